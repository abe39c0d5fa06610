"""Limits that refuse a runaway model before it takes the memory, and that stop a method when its time is up."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from rocc.errors import OutOfTime, SizeError, TooManyCombinations

NESTING = 100
SIZE = 25_000_000  # members of a set or a join

_size: ContextVar[int] = ContextVar("size", default=SIZE)
_decomposes: ContextVar[bool] = ContextVar("decomposes", default=False)
_deadline: ContextVar[float] = ContextVar("deadline", default=float("inf"))
_DECOMPOSED = 20  # times as many combinations may be listed for a method that never stacks them in one program
_SHARES = {"members": 1.0, "terms": 4.0, "pieces": 0.04, "combinations": 0.004, "bytes": 4.0}


def most(unit: str) -> int:
    """The size limit, in this unit."""
    is_wider = unit == "combinations" and _decomposes.get()
    return int(_size.get() * _SHARES[unit]) * (_DECOMPOSED if is_wider else 1)


def check_size(count: float, unit: str, hint: str = "") -> None:
    """Refuse `count` members of a set, terms of an expansion, pieces or combinations, if that is too many.

    Every large step asks this first, so it is also where the time is checked.
    """
    check_time()
    if count > most(unit):
        shown = f"{count:,.0f}" if count < 1e15 else f"{min(count, 1e308):.3g}"
        kind = TooManyCombinations if unit == "combinations" else SizeError
        raise kind(
            f"this would have {shown} {unit}; the limit is {most(unit):,}",
            hint=f"{hint or 'make it smaller'}, or raise the limit with --max-size",
        )


def check_time() -> None:
    """Raise `OutOfTime` if the deadline has passed."""
    if time.monotonic() > _deadline.get():
        raise OutOfTime


def deadline() -> float:
    """The time, by `time.monotonic`, at which the work in hand must stop."""
    return _deadline.get()


@contextmanager
def until(moment: float) -> Iterator[None]:
    """Stop the work within at this time: solvers get it as their limit, and all else raises `OutOfTime`."""
    token = _deadline.set(min(moment, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


@contextmanager
def size_limit(size: int) -> Iterator[None]:
    """Use another size limit within."""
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


@contextmanager
def lifted() -> Iterator[None]:
    """Let the work within run to its end, whatever the time."""
    token = _deadline.set(math.inf)
    try:
        yield
    finally:
        _deadline.reset(token)
