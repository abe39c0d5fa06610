"""Keyed tables, and the long and matrix layouts that a grid can hold one in."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rocc.arrays import NO_FLOATS, Floats, Label
from rocc.data.grid import Grid
from rocc.data.labels import Keys, label, spellings
from rocc.data.numbers import Locale, is_number, read_numbers
from rocc.data.text import Warn
from rocc.errors import ModelError

_TOTAL = re.compile(r"(?:grand |sub-?)?totals?:?|sum(?:me)?:?|gesamt:?", re.IGNORECASE)


class Table(NamedTuple):
    """Records of labels, with a value each for a parameter. NaN stands for a blank cell."""

    name: str
    keys: list[Keys]
    values: Floats
    place: Callable[[int], str]  # where a record stands, as "costs.csv, row 7"

    def where(self, record: int) -> str:
        shown = ", ".join(f'"{x}"' if isinstance(x, str) else str(x) for x in (keys.at(record) for keys in self.keys))
        return f"{self.place(record)} (key {shown})" if self.keys else self.place(record)

    def checked(self) -> Table:
        for keys in self.keys:
            if "" in keys.labels:
                blank = np.array([x == "" for x in keys.labels])[keys.codes]
                raise ModelError(f"{self.place(int(blank.argmax()))}: a label is empty", hint="fill in every label")
        return self


def members(grid: Grid, columns: Sequence[str], warn: Warn) -> Table:
    """The labels in the named columns, or in the first."""
    chosen = [grid.require(column) for column in columns] or [0]
    if not columns and is_number(grid.header[0]):
        raise _no_header(grid)
    keys = [Keys.of(grid.columns[i]) for i in chosen]
    if grid.rows and _TOTAL.fullmatch(str(last := keys[0].at(-1))):
        warn(
            f"{grid.name}, row {grid.rows[-1]}: '{last}' is taken for a member",
            "if this row adds up the others, remove it",
        )
    return Table(grid.name, keys, NO_FLOATS, lambda i: f"{grid.name}, row {grid.rows[i]}").checked()


def values(
    grid: Grid, name: str, column: str | None, arity: int, across: Sequence[Label], decimal: str | None, warn: Warn
) -> Table:
    """A parameter with `arity` indices. `across` holds the labels of the second, which head a matrix."""
    width = len(grid.header)
    chosen = grid.find(name) if column is None else grid.require(column)
    locale = Locale(decimal, grid.delimiter, itertools.chain.from_iterable(grid.columns[arity:]))
    if column is None and arity == 2 and _heads_matrix(grid, across, chosen is not None):
        return _matrix(grid, across, locale._replace(others=()), warn)
    if width <= arity:
        raise ModelError(
            f"{grid.name} has {width} column{'s' * (width != 1)}, but '{name}' needs {arity} of keys and one of values",
            hint="separate columns by commas, semicolons or tabs" if width == 1 else None,
        )
    if chosen is None and width > arity + 1:
        matrix = "; no heading is a label of the second index, so it is not a matrix" * (arity == 2)
        raise ModelError(
            f"{grid.name} has several columns that could hold '{name}'{matrix}",
            hint=f'choose with column "..." among {grid.listing()}',
        )
    if chosen is None and is_number(grid.header[arity]):
        raise _no_header(grid)
    chosen = arity if chosen is None else chosen
    keys = [Keys.of(cells) for cells in [cells for i, cells in enumerate(grid.columns) if i != chosen][:arity]]
    table = Table(grid.name, keys, NO_FLOATS, lambda i: f"{grid.name}, row {grid.rows[i]}").checked()
    return table._replace(values=read_numbers(grid.columns[chosen], locale, table.where, warn))


def _heads_matrix(grid: Grid, across: Sequence[Label], named: bool) -> bool:
    known = {*across, *spellings(across), *(x.casefold() for x in across if isinstance(x, str))}
    headings = spellings([label(cell) for cell in grid.header[1:]])
    hits = [(x.casefold() if isinstance(x, str) else x) in known for x in headings]
    return bool(hits) and (all(hits) if named else hits[0] or sum(hits) > 1)


def _matrix(grid: Grid, known: Sequence[Label], locale: Locale, warn: Warn) -> Table:
    down, across, count = Keys.of(grid.columns[0]), Keys.of(grid.header[1:]), len(grid.rows)
    alike: dict[str, list[Label]] = {}
    for each in known:
        alike.setdefault(str(each).casefold(), []).append(each)
    matches = [alike.get(str(heading).casefold(), []) for heading in across.labels]
    across = across._replace(labels=[m[0] if len(m) == 1 else x for m, x in zip(matches, across.labels, strict=True)])
    keys = [down._replace(codes=np.tile(down.codes, len(across.codes)))]
    keys.append(across._replace(codes=np.repeat(across.codes, count)))
    table = Table(grid.name, keys, NO_FLOATS, lambda i: f"{grid.name}, row {grid.rows[i % count]}")
    cells = list(itertools.chain.from_iterable(grid.columns[1:]))
    return table._replace(values=read_numbers(cells, locale, table.where, warn)).checked() if count else table


def _no_header(grid: Grid) -> ModelError:
    return ModelError(
        f"{grid.name} starts with data, not a header",
        hint='add a first row that names the columns, or name one with column "..."',
    )
