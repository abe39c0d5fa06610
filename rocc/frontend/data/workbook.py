"""The cells of an xlsx workbook, as a spreadsheet shows them."""

from __future__ import annotations

import io
import itertools
import re
import warnings
import zipfile
from typing import Any

from rocc.common.limits import check_size
from rocc.errors import ModelError, suggest
from rocc.frontend.data.labels import Unsaved, fold
from rocc.frontend.data.sheet import Row, Sheet, filled_rows
from rocc.frontend.data.text import Warn

_BYTES_PER_CELL = 40
_TOP = 30  # rows that show what another sheet holds

# openpyxl streams only cells, so the rest is looked up in the sheet's XML.
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^>]*?ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row(?=[^>]*\shidden=["'](?:1|true))[^>]*?\sr=["']([0-9]+)""")
_UNCALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def read_workbook(raw: bytes, name: str, sheet: str | None, warn: Warn) -> Sheet:
    """The named sheet, or the first visible one that is not empty."""
    try:
        import openpyxl  # noqa: F401
    except ImportError:
        raise ModelError(f"reading {name} needs the openpyxl package", hint="pip install openpyxl") from None
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(sum(item.file_size for item in archive.infolist()) / _BYTES_PER_CELL, "members")
            return _first_filled(raw, archive, name, sheet, warn)
    except ModelError:
        raise
    except Exception as error:  # a damaged archive can fail anywhere in the reader
        raise ModelError(f"{name} is not a readable .xlsx workbook: {error}") from None


def _first_filled(raw: bytes, archive: zipfile.ZipFile, name: str, sheet: str | None, warn: Warn) -> Sheet:
    """Read the named sheet, or the first visible one that has cells."""
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader
    from openpyxl.utils import range_boundaries

    reader = ExcelReader(io.BytesIO(raw), read_only=True)
    reader.read()
    parts = {page.name: link.target for page, link in reader.parser.find_sheets()}
    pages = _pages(reader.wb, name, sheet)
    for number, page in enumerate(pages, 1):
        rows = _cells(page)
        if not any(cell != "" for row in rows for cell in row):
            continue
        xml = archive.read(parts[page.title])
        if _FORMULA.search(xml):
            saved = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)[page.title]
            if _put_saved_values(rows, saved) == {0} and _UNCALCULATED.search(
                archive.read(reader.parser.workbook_part_name)
            ):
                warn(f"every formula in {name} is saved as 0, so it may never have been calculated", Unsaved.REMEDY)
        width = max(map(len, rows))
        check_size(width * len(rows), "terms", "clear the cells outside the table")
        padded: list[Row] = [row + [""] * (width - len(row)) for row in rows]
        merged = [range_boundaries(cells.decode()) for cells in _MERGED.findall(xml)]
        tops = {other.title: _cells(other, _TOP) for other in pages[number:]}
        others = {title: top for title, top in tops.items() if filled_rows(top)}
        hidden = frozenset(map(int, _HIDDEN.findall(xml)))
        return Sheet(padded, "\t", hidden=hidden, merged=merged, title=page.title, others=others)
    return Sheet([], "\t")


def _cells(page: Any, most: int | None = None) -> list[list[Any]]:
    """Read up to `most` rows of a sheet."""
    page.reset_dimensions()
    rows = itertools.islice(page.iter_rows(values_only=True), most)
    return [["" if cell is None else cell for cell in row] for row in rows]


def _pages(book: Any, name: str, sheet: str | None) -> list[Any]:
    """List the sheet that is named, or else all that are visible."""
    if sheet is None:
        return [page for page in book.worksheets if page.sheet_state == "visible"]
    pages = [page for page in book.worksheets if page.title == sheet]
    pages = pages or [page for page in book.worksheets if fold(page.title) == fold(sheet)]
    if not pages:
        hint = suggest(sheet, book.sheetnames) or "its sheets are " + ", ".join(map(repr, book.sheetnames))
        raise ModelError(f"{name} has no sheet '{sheet}'", hint=hint)
    return pages


def _put_saved_values(rows: list[list[Any]], saved: Any) -> set[Any]:
    """Replace each formula by its saved value, and return those values."""
    saved.reset_dimensions()
    results = set()
    for row, cells in zip(rows, saved.iter_rows(), strict=True):
        for at, (written, cell) in enumerate(zip(row, cells, strict=True)):
            if written == "" or written == cell.value:
                continue
            if cell.value is not None:
                row[at] = cell.value
            elif cell.data_type in ("str", "s"):  # the result is text, and empty
                row[at] = ""
            else:
                row[at] = Unsaved(getattr(written, "text", None) or (written if isinstance(written, str) else "="))
            results.add(row[at])
    return results
