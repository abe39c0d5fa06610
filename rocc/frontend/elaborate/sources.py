"""The tables that statements read from files. What one statement settles about a file holds for later ones."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

import numpy as np

from rocc.common.arrays import NO_INTS, Floats, Ints
from rocc.errors import ModelError, located
from rocc.frontend.data import histories, layouts, members
from rocc.frontend.data.grid import Grid, framed, point_out_sheets, read_sheet
from rocc.frontend.data.header import find_header
from rocc.frontend.data.labels import Keys
from rocc.frontend.data.sheet import Sheet
from rocc.frontend.data.tables import Request, Table
from rocc.frontend.data.text import Warn
from rocc.frontend.syntax.tree import FileSource

_File: TypeAlias = tuple[str, str | None, str | None]  # a path, a sheet and a decimal mark


class SetReading(NamedTuple):
    """The members read from a file, with their headings and what was dropped."""

    members: Table
    headings: list[str]  # of their columns
    dropped: Ints  # row numbers
    lost: list[Keys]  # the labels in those rows


class Sources:
    """Reads data files, each of them once."""

    def __init__(self, read: Callable[[str], bytes], warn: Callable[[FileSource], Warn]) -> None:
        self.read, self.warn = read, warn
        self._sheets: dict[_File, Sheet] = {}
        self._named: dict[tuple[str, str | None], set[str]] = {}  # the headings asked of each sheet so far
        self._headers: dict[tuple[_File, frozenset[str]], int] = {}
        self._grids: dict[tuple[_File, int], Grid] = {}
        self._labels: dict[str, set[str]] = {}  # for each file, the headings that sets were read from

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

    def members(self, source: FileSource, name: str) -> SetReading:
        """Read a set's members from a file."""
        grid, warn = self._grid(source), self.warn(source)
        known = self._labels.setdefault(source.path, set())
        if source.headings:
            labels = [at for at, heading in enumerate(grid.headings) if heading in known]
            return SetReading(histories.headings(grid, labels, source.decimal, warn), [""], NO_INTS, [])
        columns = members.label_columns(grid, name, source.columns, warn)
        known |= {grid.headings[at] for at in columns}
        is_dropped = histories.dropped(grid, columns, source.drops, warn)
        table = members.members(grid.without(is_dropped), columns, source.decimal, warn)
        records = np.flatnonzero(is_dropped).tolist()
        mark = grid.mark(source.decimal) if records else ""
        lost = [Keys.of([grid.columns[at][record] for record in records], mark=mark) for at in columns]
        rows = np.array([grid.rows[record] for record in records], np.int64)
        return SetReading(table, [grid.headings[at] for at in columns], rows, lost)

    def values(self, source: FileSource, request: Request, size: int, spare: Sequence[int]) -> Table | Floats:
        """A parameter with `size` elements, from the file without its `spare` rows."""
        grid, warn = self._grid(source), self.warn(source)
        grid = grid.without(np.isin(grid.rows, spare)) if spare else grid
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
