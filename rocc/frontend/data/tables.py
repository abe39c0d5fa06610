"""Keyed tables, and what a parameter asks of one."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Label
from rocc.errors import ModelError
from rocc.frontend.data.labels import Keys, spellings


class Table(NamedTuple):
    """Records of labels, with a value each for a parameter. NaN stands for a blank cell."""

    name: str
    keys: list[Keys]
    values: Floats
    place: Callable[[int], str]  # where a record stands, as "costs.csv, row 7"
    across: int | None = None  # in a matrix, the index whose labels head the columns

    def where(self, record: int) -> str:
        """Name a record's row and key."""
        shown = ", ".join(f'"{x}"' if isinstance(x, str) else str(x) for x in (keys.at(record) for keys in self.keys))
        return f"{self.place(record)} (key {shown})" if self.keys else self.place(record)

    def checked(self) -> Table:
        """Return the table, or refuse it if a label is empty."""
        for keys in self.keys:
            if "" in keys.labels:
                blank = np.array([x == "" for x in keys.labels])[keys.codes]
                raise ModelError(f"{self.place(int(blank.argmax()))}: a label is empty", hint="fill in every label")
        return self


class Naming(NamedTuple):
    """The headings that may stand for one index."""

    stated: tuple[str, ...] = ()  # the column that its set named, and the index's own name
    likely: tuple[str, ...] = ()  # the heading that its set was found under, and the set's name


@dataclass(frozen=True, eq=False)
class Axis:
    """One index of a parameter."""

    naming: Naming
    listed: Callable[[], list[Label]]  # its distinct labels in the domain's order, which few layouts need

    @cached_property
    def labels(self) -> list[Label]:
        """The labels that this index can have."""
        return self.listed()

    @cached_property
    def _known(self) -> set[Label]:
        """Every spelling of the labels, without case."""
        return {_caseless(x) for x in (*self.labels, *spellings(self.labels))}

    def has(self, labels: Sequence[Label], mark: str = "") -> list[bool]:
        """For each label, whether it is one of this index in any spelling."""
        return [_caseless(x) in self._known for x in spellings(labels, mark)]


class Request(NamedTuple):
    """A parameter, and what its statement says of the table."""

    name: str
    axes: Sequence[Axis]
    keys: Sequence[str] = ()
    columns: Sequence[str] = ()
    decimal: str | None = None


def _caseless(label: Label) -> Label:
    """Fold the case of a label."""
    return label.casefold() if isinstance(label, str) else label
