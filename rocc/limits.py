"""Limits that refuse a runaway model before it takes the memory."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from rocc.errors import ModelError

NESTING = 100
SIZE = 25_000_000  # members of a set or a join

_size: ContextVar[int] = ContextVar("size", default=SIZE)
_decomposes: ContextVar[bool] = ContextVar("decomposes", default=False)
_DECOMPOSED = 20  # times as many combinations may be listed for a method that never stacks them in one program
_SHARES = {"members": 1.0, "terms": 4.0, "pieces": 0.04, "combinations": 0.004}


def check_size(count: float, unit: str, hint: str = "") -> None:
    """Refuse `count` members of a set, terms of an expansion, pieces or combinations, if that is too many."""
    most = int(_size.get() * _SHARES[unit])
    if unit == "combinations" and _decomposes.get():
        most *= _DECOMPOSED
    if count > most:
        shown = f"{count:,.0f}" if count < 1e15 else f"{min(count, 1e308):.3g}"
        raise ModelError(
            f"this would have {shown} {unit}; the limit is {most:,}",
            hint=f"{hint or 'make it smaller'}, or raise the limit with --max-size",
        )


@contextmanager
def size_limit(size: int) -> Iterator[None]:
    token = _size.set(size)
    try:
        yield
    finally:
        _size.reset(token)


@contextmanager
def decomposing() -> Iterator[None]:
    """Allow more combinations within."""
    token = _decomposes.set(True)
    try:
        yield
    finally:
        _decomposes.reset(token)


def memory() -> float:
    """The most bytes that this process may take: the machine's, or less under a cap or in a container."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)
