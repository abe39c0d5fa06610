"""A CSV, TSV or xlsx file as a header and columns of cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from rocc.data.labels import label
from rocc.data.numbers import is_number
from rocc.data.text import Warn, decode
from rocc.errors import ModelError, suggest
from rocc.limits import check_size

Row: TypeAlias = Sequence[Any]

_SAMPLE = 200  # rows from which the delimiter and the header are judged


class Grid(NamedTuple):
    name: str
    header: Row
    columns: list[Row]
    rows: Sequence[int]  # the row number that a spreadsheet shows for each record
    delimiter: str = ","

    def find(self, wanted: str) -> int | None:
        """The column with this heading, whatever its case and spacing."""
        headings = [str(label(cell)) for cell in self.header]
        found = [i for i, text in enumerate(headings) if text == wanted]
        found = found or [i for i, text in enumerate(headings) if _fold(text) == _fold(wanted)]
        if len(found) > 1:
            raise ModelError(f"{self.name} has {len(found)} columns headed '{wanted}'", hint="rename all but one")
        return found[0] if found else None

    def require(self, wanted: str) -> int:
        if (found := self.find(wanted)) is None:
            hint = suggest(wanted, [str(label(cell)) for cell in self.header])
            raise ModelError(f"{self.name} has no column '{wanted}'", hint=hint or f"its columns are {self.listing()}")
        return found

    def listing(self) -> str:
        return ", ".join(f"'{label(cell)}'" for cell in self.header[:12]) + (", ..." if len(self.header) > 12 else "")


def read_grid(raw: bytes, name: str, sheet: str | None, headings: Sequence[str], warn: Warn) -> Grid:
    """Read a file. `headings` are words that its header may hold, which helps to tell the header from a title."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{name} is an old or encrypted Excel workbook", hint="save it as .xlsx or CSV")
    if raw.startswith(b"PK\x03\x04"):
        rows, delimiter = _workbook(raw, name, sheet), "\t"
    elif sheet is not None or name.lower().endswith(".xlsx"):
        raise ModelError(f"{name} is not an .xlsx workbook", hint="only a workbook has sheets" if sheet else None)
    else:
        rows, delimiter = _delimited(decode(raw, name, warn), name)
    return _framed(name, rows, delimiter, headings)


def _fold(text: str) -> str:
    return re.sub(r"[\s_-]+", "", text).casefold()


def _delimited(text: str, name: str) -> tuple[list[Row], str]:
    def reader(lines: Any, delimiter: str, strict: bool = False) -> Any:
        return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)

    def regularity(delimiter: str) -> int:
        widths = Counter(len(row) for row in reader(sample, delimiter) if row)
        most = max((count for width, count in widths.items() if width > 1), default=0)
        return most if most >= widths[1] or (most > 1 and widths[1] <= 5) else 0

    rows: list[Row] = []
    try:
        if stated := re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE):
            delimiter, text = stated[1], text[stated.end() :]
        else:
            sample = list(itertools.islice(io.StringIO(text), _SAMPLE))
            delimiter = max("\t;,|", key=regularity)
            delimiter = delimiter if regularity(delimiter) else ","
        if '"' in text:  # spaces after a closing quote are harmless; any other stray quote is an error
            text = re.sub(rf'(?<=[^\s"{re.escape(delimiter)}]") +(?=[{re.escape(delimiter)}\n]|\Z)', "", text)
        rows.extend(reader(io.StringIO(text), delimiter, strict=True))
    except (csv.Error, ValueError) as error:
        raise ModelError(
            f"{name}, row {len(rows) + 1}: {error}", hint="look for a quote that is never closed"
        ) from None
    return rows, delimiter


def _workbook(raw: bytes, name: str, sheet: str | None) -> list[Row]:
    try:
        import openpyxl
    except ImportError:
        raise ModelError(f"reading {name} needs the openpyxl package", hint="pip install openpyxl") from None
    import zipfile

    def cells(values: bool) -> list[Row]:
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
        pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            pages = [page for page in book.worksheets if page.title == sheet]
            pages = pages or [page for page in book.worksheets if _fold(page.title) == _fold(sheet)]
            if not pages:
                hint = suggest(sheet, book.sheetnames) or "its sheets are " + ", ".join(map(repr, book.sheetnames))
                raise ModelError(f"{name} has no sheet '{sheet}'", hint=hint)
        for page in pages:
            page.reset_dimensions()
            if any(rows := [["" if x is None else x for x in row] for row in page.iter_rows(values_only=True)]):
                return list(rows)
        return []

    try:
        with warnings.catch_warnings(action="ignore"):
            check_size(sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(raw)).infolist()) / 40, "members")
            written = cells(values=False)
            if not any(str(x)[:1] == "=" or "Formula" in type(x).__name__ for row in written for x in row):
                return written
            # A formula that was never calculated keeps its text, so that it is not taken for a blank.
            pairs = (zip(a, b, strict=True) for a, b in zip(cells(values=True), written, strict=True))
            return [[formula if value == "" else value for value, formula in row] for row in pairs]
    except ModelError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the reader
        raise ModelError(f"{name} is not a readable .xlsx workbook: {error}") from None


def _blank(cell: Any) -> bool:
    return isinstance(cell, str) and label(cell) == ""


def _extent(row: Row) -> int:
    return next((i for i in range(len(row), 0, -1) if not _blank(row[i - 1])), 0)


def _framed(name: str, rows: list[Row], delimiter: str, headings: Sequence[str]) -> Grid:
    """Drop empty rows and columns and any title, and split the rest into header and columns."""
    numbers = [i + 1 for i, row in enumerate(rows) if row and (str(row[0]).strip() or _extent(row))]
    if not numbers:
        raise ModelError(f"{name} is empty")
    top = _header(name, [rows[n - 1] for n in numbers[:_SAMPLE]], numbers, headings)
    header, numbers = rows[numbers[top] - 1], numbers[top + 1 :]
    width, body = _extent(header), [rows[n - 1] for n in numbers]
    if set(map(len, body)) - {width}:
        for number, row in zip(numbers, body, strict=True):
            if len(row) > width and _extent(row) > width:
                hint = "put quotes around a label or number that holds a comma" if delimiter == "," else None
                raise ModelError(f"{name}, row {number}: {_extent(row)} cells, but the header has {width}", hint=hint)
        body = [[*row[:width], *[""] * (width - len(row))] for row in body]
    columns: list[Row] = [[row[i] for row in body] for i in range(width)]
    used = [i for i in range(width) if not (_blank(header[i]) and all(map(_blank, columns[i])))]
    return Grid(name, [header[i] for i in used], [columns[i] for i in used], numbers, delimiter)


def _header(name: str, rows: list[Row], numbers: list[int], headings: Sequence[str]) -> int:
    """The position of the header among the first filled rows."""
    extents = [_extent(row) for row in rows]
    width = max(Counter(extents).items(), key=lambda pair: (pair[1], pair[0]))[0]
    filled = [sum(not _blank(cell) for cell in row) for row in rows]
    alone = max(filled) == 1
    top = next((i for i in range(len(rows)) if extents[i] >= width and (alone or filled[i] > 1)), 0)
    top = next((i for i in range(top) if filled[i] > 1 and numbers[i + 1] == numbers[i] + 1), top)
    wanted = {_fold(word).rstrip("s") for word in headings}
    wordy = [*itertools.takewhile(lambda i: not any(map(is_number, rows[i])), range(top, min(len(rows), top + 6)))]
    below = [i for i in range(top + 1, min(len(rows), top + 2)) if not any(map(is_number, rows[i])) and filled[i] > 1]
    for i in wordy or below:  # a title may hold a number, as in "Costs, 2024"
        if any(_fold(str(label(cell))).rstrip("s") in wanted for cell in rows[i]):
            return i
    # A title as wide as the table shows only by the empty row under it.
    apart = [i for i in wordy[1:] if numbers[i] > numbers[i - 1] + 1]
    if len(apart) == 1 and apart[0] + 1 < len(rows) and numbers[apart[0] + 1] == numbers[apart[0]] + 1:
        if apart[0] == wordy[-1] and any(map(is_number, rows[apart[0] + 1])):
            return apart[0]
        if apart[0] == top + 1:
            raise ModelError(
                f"{name}: row {numbers[top]} may be the header, or a title above the header in row {numbers[top + 1]}",
                hint='name the column with column "...", or remove the empty row or the title',
            )
    return top
