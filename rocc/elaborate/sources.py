"""The tables that statements read from files. What one statement settles about a file holds for later ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import TypeAlias

import numpy as np

from rocc.arrays import Floats, Label
from rocc.data import histories, layouts, members
from rocc.data.grid import Grid, framed, point_out_sheets, read_sheet
from rocc.data.header import find_header
from rocc.data.labels import label
from rocc.data.sheet import Sheet
from rocc.data.tables import Request, Table
from rocc.data.text import Warn
from rocc.errors import ModelError, located
from rocc.syntax.tree import FileSource

_File: TypeAlias = tuple[str, str | None, str | None]  # a path, a sheet and a decimal mark


class Sources:
    def __init__(self, read: Callable[[str], bytes], warn: Callable[[FileSource], Warn]) -> None:
        self.read, self.warn = read, warn
        self._sheets: dict[_File, Sheet] = {}
        self._named: dict[tuple[str, str | None], set[str]] = {}  # the headings asked of each sheet so far
        self._headers: dict[tuple[_File, frozenset[str]], int] = {}
        self._grids: dict[tuple[_File, int], Grid] = {}
        self._labels: dict[str, set[str]] = {}  # for each file, the headings that sets were read from
        self._dropped: dict[tuple[str, str, str | None], set[int]] = {}  # rows, by set, file and sheet

    @contextmanager
    def reading(self, source: FileSource) -> Iterator[None]:
        """Point an error at the statement, and at the sheet if another might have been meant."""
        try:
            with located(source.span):
                yield
        except ModelError as error:
            if (sheet := self._sheets.get((source.path, source.sheet, source.decimal))) and sheet.others:
                choice = f"the sheet '{sheet.title}' was read, and sheet \"{next(iter(sheet.others))}\" reads the next"
                error.hint = "; ".join(filter(None, [error.hint, choice]))
            raise

    def members(self, source: FileSource, name: str) -> tuple[Table, list[str], list[Label]]:
        """A set's members, the headings of their columns, and the labels of any single column that it drops."""
        grid, warn = self._grid(source), self.warn(source)
        known = self._labels.setdefault(source.path, set())
        if source.headings:
            labels = [at for at, heading in enumerate(grid.headings) if heading in known]
            return histories.headings(grid, labels, source.decimal, warn), [""], []
        columns = members.label_columns(grid, name, source.columns, warn)
        known |= {grid.headings[at] for at in columns}
        is_dropped = histories.dropped(grid, columns, source.drops, warn)
        if is_dropped.any():
            self._dropped[name, source.path, source.sheet] = set(np.array(grid.rows)[is_dropped].tolist())
        table = members.members(grid.without(is_dropped), columns, source.decimal, warn)
        lost = [label(cell) for cell in compress(grid.columns[columns[0]], is_dropped) if len(columns) == 1]
        return table, [grid.headings[at] for at in columns], lost

    def values(self, source: FileSource, request: Request, size: int, sets: Sequence[str]) -> Table | Floats:
        """A parameter with `size` elements, without the rows that the `sets` of its domain drop."""
        grid, warn = self._grid(source), self.warn(source)
        rows = [row for name in sets for row in self._dropped.get((name, source.path, source.sheet), ())]
        grid = grid.without(np.isin(grid.rows, rows)) if rows else grid
        if source.by_row:
            return layouts.by_row(grid, request, size, warn)
        return layouts.keyed(layouts.without_summaries(grid, request, warn), request, warn)

    def _grid(self, source: FileSource) -> Grid:
        """The table in a file. Headings that one statement names settle the header for later ones too."""
        path, warn, key = source.path, self.warn(source), (source.path, source.sheet, source.decimal)
        if key not in self._sheets:
            self._sheets[key] = read_sheet(self.read(path), path, source.sheet, source.decimal, warn)
        named = self._named.setdefault((path, source.sheet), set())
        named |= {*source.keys, *source.columns}
        if (asked := (key, frozenset(named))) not in self._headers:
            self._headers[asked] = find_header(self._sheets[key], path, sorted(named), warn)
        if (key, top := self._headers[asked]) not in self._grids:
            self._grids[key, top] = framed(self._sheets[key], path, top, warn)
            point_out_sheets(self._sheets[key], self._grids[key, top], warn)
        return self._grids[key, top]
