"""Index tables: the rows that an expression is evaluated for, and the lookups between them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Ints, distinct, runs, unique
from rocc.common.limits import check_size
from rocc.common.origins import Strings

EACH = "*"  # the index that bare array names run over


class Frame:
    """A table of `size` combinations of bound indices. Each name maps to label codes, one column for each part of a
    tuple.
    """

    def __init__(self, size: int = 1, bound: Mapping[str, Ints] | None = None) -> None:
        self.size, self.bound = size, bound or {}

    def take(self, rows: Ints) -> Frame:
        """Keep these rows."""
        return Frame(len(rows), {name: codes[rows] for name, codes in self.bound.items()})

    def bind(self, more: Mapping[str, Ints]) -> Frame:
        """Return the frame with more indices bound."""
        return Frame(self.size, {**self.bound, **more})

    def at(self, row: int, strings: Strings) -> str:
        """Write one row, to close a message with: ` (at i = 2, t = 5)`."""
        parts = []
        for name, codes in self.bound.items():
            shown = strings.show(codes[row]) if codes.shape[1] == 1 else f"({strings.show(codes[row])})"
            if not name.startswith("#"):
                parts.append(f"index {shown}" if name == EACH else f"{name} = {shown}")
        return f" (at {', '.join(parts)})" if parts else ""


class Members(NamedTuple):
    """A set's members. If it depends on bound indices, `owner` is the frame's row that each is for, in order."""

    keys: Ints
    owner: Ints | None = None

    def deduplicated(self) -> Members:
        """Keep the first of each owner's equal members."""
        columns = [*([] if self.owner is None else [self.owner]), *self.keys.T]
        first = np.sort(distinct(*columns)[0])
        return Members(self.keys[first], None if self.owner is None else self.owner[first])


class _Numbering:
    """Numbers the distinct values of one integer column; by a table where they lie close, else by bisection."""

    def __init__(self, values: Ints) -> None:
        self.low, self.high = int(values.min()), int(values.max())
        self.sorted = None if self.high - self.low < 8 * len(values) + 64 else unique(values)
        self.count = self.high - self.low + 1 if self.sorted is None else len(self.sorted)

    def __call__(self, values: Ints) -> Ints:
        """The number of each value, or -1."""
        if self.sorted is None:
            return np.where((values >= self.low) & (values <= self.high), values - self.low, -1)
        at = np.minimum(np.searchsorted(self.sorted, values), self.count - 1)
        return np.where(self.sorted[at] == values, at, -1)


class Index:
    """Finds rows in a table of label codes."""

    def __init__(self, keys: Ints) -> None:
        self.keys = keys

    @cached_property
    def _plan(self) -> tuple[list[tuple[_Numbering, _Numbering]], Ints]:
        """The lookup tables: a numbering for each column of the keys, and the position of each full key."""
        steps, key = [], np.zeros(len(self.keys), np.int64)
        for column in self.keys.T:
            labels = _Numbering(column)
            pairs = _Numbering(key := key * labels.count + labels(column))
            steps.append((labels, pairs))
            key = pairs(key)
        position = np.full(int(key.max()) + 2, -1)
        position[key[::-1]] = np.arange(len(key))[::-1]
        return steps, position

    def find(self, wanted: Ints) -> Ints:
        """The first row that equals each wanted one, or -1."""
        if not len(self.keys) or not len(wanted):
            return np.full(len(wanted), -1)
        steps, position = self._plan
        key = np.zeros(len(wanted), np.int64)
        for (labels, pairs), column in zip(steps, wanted.T, strict=True):
            number = labels(column)
            key = np.where((key < 0) | (number < 0), -1, pairs(key * labels.count + number))
        return position[key]


def spread(members: Members, rows: int) -> tuple[Ints, Ints]:
    """The members for each of so many rows: the row, and the keys."""
    if members.owner is not None:
        return members.owner, members.keys
    check_size(rows * len(members.keys), "members")
    owner, position = runs(np.full(rows, len(members.keys)))
    return owner, members.keys[position]
