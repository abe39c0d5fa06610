"""The cells of a file as they stand, before any is taken for a header, a label or a number."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rocc.frontend.data.labels import label

Row: TypeAlias = Sequence[Any]

SAMPLE = 200  # rows from which the delimiter and the header are judged


class Sheet(NamedTuple):
    """Rows are numbered from 1, as a spreadsheet shows them."""

    rows: list[Row]
    delimiter: str
    prose: frozenset[int] = frozenset()  # rows with a space after a comma, where the table has none
    hidden: frozenset[int] = frozenset()
    merged: Sequence[tuple[int, int, int, int]] = ()  # the left, top, right and bottom of each merged cell
    title: str = ""  # in a workbook
    others: Mapping[str, Sequence[Row]] = {}  # the first rows of its other sheets, unless this one was asked for

    def unmerged(self) -> list[Row]:
        """The rows, with each merged cell's value throughout its range."""
        if not self.merged:
            return self.rows
        rows = [list(row) for row in self.rows]
        for left, top, right, bottom in self.merged:
            block = rows[top - 1 : bottom]
            if block and left <= len(block[0]):
                for row in block:
                    row[left - 1 : right] = [block[0][left - 1]] * len(row[left - 1 : right])
        return list(rows)


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty or only spaces."""
    return isinstance(cell, str) and label(cell) == ""


def joined(cells: Row) -> str:
    """The cells that hold text, one a line, to be searched at once."""
    if isinstance(cells, np.ndarray):
        return ""
    try:
        return "\n".join(cells)
    except TypeError:
        return "\n".join([cell for cell in cells if isinstance(cell, str)])


def extent(row: Row) -> int:
    """The length of a row without its trailing blanks."""
    return next((i for i in range(len(row), 0, -1) if not is_blank(row[i - 1])), 0)


def filled_rows(rows: Sequence[Row]) -> list[int]:
    """The numbers of the rows that hold anything."""
    return [i + 1 for i, row in enumerate(rows) if row and (str(row[0]).strip() or extent(row))]
