"""Limits that refuse a runaway model before it takes the memory."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rocc.errors import ModelError

NESTING = 100
SIZE = 25_000_000  # members of a set or a join

_size: ContextVar[int] = ContextVar("size", default=SIZE)
_SHARES = {"members": 1.0, "terms": 4.0, "combinations": 0.004}


def check_size(count: float, unit: str, hint: str = "") -> None:
    """Refuse `count` members of a set, terms of an expansion or combinations of outcomes, if that is too many."""
    most = int(_size.get() * _SHARES[unit])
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
