"""Columns of names that must stay as they are written, such as `007`, `1.0` or `=A1`.

An apostrophe before a heading marks its column, as one before a cell marks text in a spreadsheet.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rocc.frontend.data.labels import AsWritten, label, names_summary

MARK = "'"


def is_marked(heading: Any) -> bool:
    """A heading in single quotes is not."""
    return isinstance(heading, str) and heading.startswith(MARK) and not heading.rstrip().endswith(MARK)


def unmarked(heading: Any) -> Any:
    """Remove the mark that says that a column is kept as written."""
    return heading.removeprefix(MARK) if is_marked(heading) else heading


def read(cells: Sequence[Any]) -> list[Any]:
    """The cells of a marked column, each without a first apostrophe of its own."""
    return [AsWritten(cell.strip(" ").removeprefix(MARK)) if isinstance(cell, str) else cell for cell in cells]


def marked(column: Sequence[Any]) -> Sequence[Any]:
    """A heading and its cells, to be written: marked, if any text in them could be taken for something else."""
    heading, *cells = column
    if all(_is_plain(cell) for cell in set(cells) if isinstance(cell, str)):
        return column
    return [MARK + heading, *(MARK + cell if str(cell).startswith(MARK) else cell for cell in cells)]


def _is_plain(text: str) -> bool:
    """Whether text reads back unchanged without a mark."""
    return text[:1].isalpha() and label(text) == text and not names_summary(text)
