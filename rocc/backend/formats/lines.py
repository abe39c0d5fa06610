"""Many lines of text from arrays."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.common.arrays import Array, Floats

_CHUNK = 200_000


def numbers(values: Floats) -> Array:
    """The shortest text that reads back as each value. Each distinct one is formatted once."""
    distinct, which = np.unique(values + 0.0, return_inverse=True)
    return np.array(list(map(repr, distinct.tolist())), object)[which]


def counting(size: int) -> Array:
    """Return the numbers below `size` as text."""
    return np.array(list(map(str, range(size))), object)


def lines(*fields: Array, start: str = "") -> Iterator[str]:
    """A line for each row of these columns of text, in chunks."""
    for first in range(0, len(fields[0]), _CHUNK):
        rows = zip(*(field[first : first + _CHUNK].tolist() for field in fields), strict=True)
        yield start + f"\n{start}".join(map(" ".join, rows)) + "\n"
