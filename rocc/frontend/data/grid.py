"""A CSV, TSV or xlsx file as a header and columns of cells."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rocc.common.arrays import Bools
from rocc.errors import ModelError, suggest
from rocc.frontend.data import verbatim
from rocc.frontend.data.delimited import read_delimited
from rocc.frontend.data.header import find_header
from rocc.frontend.data.labels import AsWritten, Keys, fault, fold, is_date, label
from rocc.frontend.data.numbers import DECIMAL_REMEDY, Locale, Marks, is_gap, is_number
from rocc.frontend.data.sheet import SAMPLE, Row, Sheet, extent, filled_rows, is_blank, joined
from rocc.frontend.data.text import Warn, decode

_LISTED = 12  # headings that a hint shows
_UNNAMED = re.compile(r"|Unnamed: 0(?:\.[0-9]+)?|\.\.\.1")  # what pandas and R call a column without a heading
_DOUBTFUL = re.compile(r"^ *-?[1-9][0-9]{0,2}(?:[.,][0-9]{3})+ *$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Grid:
    """A table: its header, its columns of cells, and the file's number of each row."""

    name: str
    header: Row
    columns: list[Row]
    rows: Sequence[int]  # the row number that a spreadsheet shows for each record
    delimiter: str = ","
    unfiltered: Grid | None = None  # if some rows were left out. They still show the decimal mark

    @cached_property
    def headings(self) -> list[str]:
        """The header as text."""
        return [str(label(cell)) for cell in self.header]

    @cached_property
    def marks(self) -> Marks:
        """The decimal marks that the file's cells show."""
        if self.unfiltered:
            return self.unfiltered.marks
        return Marks(joined(cells) for cells in self.columns if not _is_verbatim(cells))

    @cached_property
    def counters(self) -> int:
        """How many of the first columns have no heading and hold distinct whole numbers, as row numbers do."""
        for at, (heading, cells) in enumerate(zip(self.headings, self.columns, strict=True)):
            if not (_UNNAMED.fullmatch(heading) and all(str(cell).isdigit() for cell in cells)):
                return at
            if len(set(cells)) < len(cells):
                return at
        return 0

    @cached_property
    def is_series(self) -> bool:
        """Whether it has numbers in it, for a row to sum up."""
        return not all(map(self.is_text, range(self.counters, len(self.header))))

    @cached_property
    def dated(self) -> list[int]:
        """The columns of dates."""
        return [at for at, cells in enumerate(self.columns) if any(map(is_date, cells[:2]))]

    def is_text(self, at: int) -> bool:
        """Whether a column is empty, or holds words, dates or truth values in most of its first filled cells."""
        cells = list(itertools.islice(itertools.filterfalse(is_gap, self.columns[at]), SAMPLE))
        numbers = sum(is_number(cell) and not isinstance(cell, bool) and not is_date(cell) for cell in cells)
        return 2 * numbers < len(cells) or (not cells and bool(self.rows))

    def label_columns(self, known: Sequence[int] = ()) -> list[int]:
        """List the columns in which a summary's label may stand: the `known` ones, the first two, and any of dates."""
        return sorted({*known, *range(len(self.header))[: self.counters + 2], *self.dated})

    def without(self, is_dropped: Bools) -> Grid:
        """The table without these records."""
        if not is_dropped.any():
            return self
        kept = (~is_dropped).tolist()
        columns: list[Row] = [list(itertools.compress(cells, kept)) for cells in self.columns]
        return replace(self, columns=columns, rows=list(itertools.compress(self.rows, kept)), unfiltered=self)

    def point_out_marks(self, warn: Warn) -> None:
        """Warn of a file that mixes decimal commas and points."""
        if self.marks.comma and self.marks.point:
            message = f"{self.name} has a decimal comma in '{self.marks.comma}', but a decimal point in"
            warn(f"{message} '{self.marks.point}'; each column is read by its own", DECIMAL_REMEDY)

    def locale(self, decimal: str | None = None) -> Locale:
        """Return what is known of how this file writes numbers."""
        return Locale(decimal, self.delimiter, self.marks)

    def mark(self, decimal: str | None) -> str:
        """The stated decimal mark, or the one that its cells show."""
        return decimal or ("," if self.marks.comma and not self.marks.point else ".")

    def place(self, record: int) -> str:
        """Name a record's file and row."""
        return f"{self.name}, row {self.rows[record]}"

    def find(self, wanted: str) -> int | None:
        """The column with this heading, whatever its case and spacing."""
        found = [i for i, text in enumerate(self.headings) if text == wanted]
        found = found or [i for i, text in enumerate(self.headings) if fold(text) == fold(wanted)]
        if len(found) > 1:
            raise ModelError(f"{self.name} has {len(found)} columns headed '{wanted}'", hint="rename all but one")
        return found[0] if found else None

    def require(self, wanted: str) -> int:
        """Find a column by its heading, or refuse the file."""
        if (found := self.find(wanted)) is None:
            hint = suggest(wanted, self.headings) or f"its columns are {self.listing()}"
            raise ModelError(f"{self.name} has no column '{wanted}'", hint=hint)
        return found

    def listing(self) -> str:
        """List the first headings, for a message."""
        return ", ".join(f"'{text}'" for text in self.headings[:_LISTED]) + (
            ", ..." if len(self.header) > _LISTED else ""
        )

    def labels(self, cells: Row, decimal: str | None, place: Callable[[int], str], warn: Warn) -> Keys:
        """Read some cells as labels, under the file's decimal mark."""
        if _is_verbatim(cells):
            return Keys.of(cells)
        lines = joined(cells)
        for cell in dict.fromkeys(cells) if "=" in lines or "#" in lines else ():
            if found := fault(cell):
                raise ModelError(f"{place(cells.index(cell))}: {found[0]}, not a label", hint=found[1])
        doubtful = _DOUBTFUL.search(lines) if "." in lines or "," in lines else None
        if not doubtful:
            return Keys.of(cells)
        mark = decimal or self.marks.settled or Marks([lines]).settled
        if not mark and self.delimiter == ";":
            mark = ","
            warn(f"{self.name}: the key '{doubtful[0]}' was read with the comma as the decimal mark", DECIMAL_REMEDY)
        return Keys.of(cells, mark=mark or ".")


def _is_verbatim(cells: Row) -> bool:
    """Whether a column is to be kept as written."""
    return len(cells) > 0 and isinstance(cells[0], AsWritten)


def read_grid(raw: bytes, name: str, headings: Sequence[str], warn: Warn) -> Grid:
    """Read a file that no statement describes. The `headings` that are wanted show the sheet, and the header in it."""
    cells, wanted = read_sheet(raw, name, None, None, warn), {fold(heading) for heading in headings} - {""}
    tops = {cells.title: cells.rows[:SAMPLE], **cells.others} if cells.others else {}
    fitting = [title for title, rows in tops.items() if wanted & _words(rows)]
    if len(fitting) > 1:
        warn(
            f"{name}: the sheet '{fitting[0]}' is read, but '{fitting[1]}' fits too", "put the one that is meant first"
        )
    if fitting and fitting[0] != cells.title:
        cells = read_sheet(raw, name, fitting[0], None, warn)
    return framed(cells, name, find_header(cells, name, headings, warn), warn)


def point_out_sheets(sheet: Sheet, grid: Grid, warn: Warn) -> None:
    """Warn if a later sheet holds a table, or has the same headings. One of notes in a single column does not."""
    headings = {fold(heading) for heading in grid.headings} - {""}
    for title, rows in sheet.others.items():
        is_table = sum(sum(not is_blank(cell) for cell in row) > 1 for row in rows) > 1
        if is_table or headings & _words(rows):
            taken = f"its first sheet, '{sheet.title}', is read, but '{title}' holds a table too"
            warn(f"{grid.name}: {taken}", f'name the one that is meant: sheet "{sheet.title}"')
            return


def _words(rows: Sequence[Row]) -> set[str]:
    """Collect the cells of these rows as folded text."""
    return {fold(str(label(verbatim.unmarked(cell)))) for row in rows for cell in row}


def read_sheet(raw: bytes, name: str, sheet: str | None, decimal: str | None, warn: Warn) -> Sheet:
    """Read the cells of a workbook or of delimited text."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{name} is an old or encrypted Excel workbook", hint="save it as .xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        from rocc.frontend.data.workbook import read_workbook

        return read_workbook(raw, name, sheet, warn)
    if sheet is not None or name.lower().endswith(".xlsx"):
        raise ModelError(f"{name} is not an .xlsx workbook", hint="only a workbook has sheets" if sheet else None)
    return read_delimited(decode(raw, name, warn), name, decimal)


def framed(sheet: Sheet, name: str, top: int, warn: Warn) -> Grid:
    """The table whose header is row `top`, without its empty rows and columns."""
    rows = sheet.unmerged()
    header, numbers = rows[top - 1], [number for number in filled_rows(rows) if number > top]
    width, body = extent(header), [rows[number - 1] for number in numbers]
    if set(map(len, body)) - {width}:
        for number, row in zip(numbers, body, strict=True):
            if len(row) > width and extent(row) > width:
                hint = "put quotes around a label or number that holds a comma" if sheet.delimiter == "," else None
                raise ModelError(f"{name}, row {number}: {extent(row)} cells, but the header has {width}", hint=hint)
        body = [[*row[:width], *[""] * (width - len(row))] for row in body]
    if hidden := sorted(sheet.hidden.intersection(numbers)):
        more = f", like {len(hidden) - 1} more" if len(hidden) > 1 else ""
        warn(f"{name}, row {hidden[0]} is hidden{more}, and is read all the same", "delete rows that should not count")
    columns: list[Row] = [[row[i] for row in body] for i in range(width)]

    def is_spare(i: int) -> bool:
        """Whether a column is empty, or only continues merged cells."""
        merged_with_last = bool(sheet.merged) and i > 0 and (header[i], columns[i]) == (header[i - 1], columns[i - 1])
        return merged_with_last or (is_blank(header[i]) and all(map(is_blank, columns[i])))

    used = [i for i in range(width) if not is_spare(i)]
    cells = [verbatim.read(columns[i]) if verbatim.is_marked(header[i]) else columns[i] for i in used]
    return Grid(name, [verbatim.unmarked(header[i]) for i in used], cells, numbers, sheet.delimiter)
