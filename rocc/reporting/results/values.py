"""One number for each element of a family, as a list or as a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Ints, distinct, largest
from rocc.common.layout import number
from rocc.common.origins import TEXT, Origins, Statement
from rocc.reporting.results.panels import SEE_ALL, Panel, largest_few

_FILLED = 0.3  # the least share of a matrix's cells that are elements
_FLAT = 3  # a matrix with this many times fewer rows than allowed may have twice the columns


class Matrix(NamedTuple):
    """The part of a family that is shown. The first index runs down, and the second across."""

    down: list[str]
    across: list[str]
    elements: Ints
    places: tuple[Ints, Ints]  # the row and the column of each of those
    note: str

    def panel(self, title: str, texts: Sequence[str]) -> Panel:
        """Lay out these texts as the matrix."""
        cells = np.full((len(self.down), len(self.across)), "", object)
        cells[self.places] = texts
        rows = [[label, *row] for label, row in zip(self.down, cells.tolist(), strict=True)]
        return Panel([[title, *self.across], *rows], heads=1, note=self.note)


def panel(origins: Origins, statement: Statement, values: Floats, most: int | None, remark: str = "") -> Panel:
    """Make the table of a family's values, as a matrix if it can be one."""
    if found := matrix(origins, statement, np.abs(values), most):
        title = f"{statement.name} ({remark})" if remark else statement.name
        return found.panel(title, [number(value) for value in values[found.elements].tolist()])
    shown = largest_few(np.abs(values), most)
    if len(shown) < len(values):
        shown = shown[values[shown] != 0]
    rows = [[origins.describe(statement.tag + at), number(values[at]), remark] for at in shown.tolist()]
    if len(shown) < len(values):
        rows.append([f"{statement.name}[...]", "", _rest(np.abs(np.delete(values, shown)))])
    return Panel(rows, has_remarks=True)


def _rest(sizes: Floats) -> str:
    """Say how many values are not shown, and how large they are."""
    if not sizes.any():
        return f"{len(sizes):,} more: all 0"
    return f"{len(sizes):,} more, none above {number(sizes.max())} in size: {SEE_ALL}"


def matrix(origins: Origins, statement: Statement, sizes: Floats, most: int | None) -> Matrix | None:
    """It keeps the rows and columns with the largest sizes. None where a list would say more."""
    if statement.keys.shape[1] != 2 or not statement.size:
        return None
    (down, row), (across, column) = _axis(statement.keys[:, 0]), _axis(statement.keys[:, 1])
    if np.array_equal(np.sort(down), np.sort(across)):  # one order for both, even with no diagonal
        order = np.argsort(down)
        across, column = down, order[np.searchsorted(down[order], statement.keys[:, 1])]
    if min(len(down), len(across)) < 2 or statement.size < _FILLED * len(down) * len(across):
        return None
    rows = largest_few(largest(row, sizes, len(down)), most)
    widest = most if most is None or _FLAT * len(rows) <= most else most // 2
    in_rows = np.isin(row, rows)
    columns = largest_few(largest(column, sizes * in_rows, len(across)), widest)
    inside, note = in_rows & np.isin(column, columns), ""
    if most is not None and not inside.all():
        is_scattered = int(np.count_nonzero(sizes[inside])) < min(int(np.count_nonzero(sizes)), most)
        if is_scattered or not sizes.any():
            return None
        rest = SEE_ALL if sizes[~inside].any() else "the rest is 0"
        note = f"the largest {len(rows)} of {len(down):,} rows and {len(columns)} of {len(across):,} columns: {rest}"
    places = np.searchsorted(rows, row[inside]), np.searchsorted(columns, column[inside])
    down_labels, across_labels = (list(map(str, origins.strings.labels(c))) for c in (down[rows], across[columns]))
    return Matrix(down_labels, across_labels, np.flatnonzero(inside), places, note)


def _axis(codes: Ints) -> tuple[Ints, Ints]:
    """The labels in the order that they appear, or rising if they are numbers; and each element's place among them."""
    first, place = distinct(codes)
    order = np.argsort(first) if codes.max() >= TEXT else np.arange(len(first))
    return codes[first[order]], np.argsort(order)[place]
