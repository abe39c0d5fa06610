"""Rows and columns that sum up the others, such as `Total` or `Average`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.frontend.data.grid import Grid
from rocc.frontend.data.labels import STATISTIC, TOTAL, AsWritten, is_date, label, names_summary
from rocc.frontend.data.numbers import is_number
from rocc.frontend.data.sheet import SAMPLE, Row, joined
from rocc.frontend.data.text import Warn

_TOTAL_WORDS = ("total", "sum", "gesamt")
_MOST = 16  # rows of statistics at the end of a table
_LEAST_ADDED = 3  # rows, for their sum to be no accident
_REMEDY = "if this row sums up the others, remove it"


def summaries(grid: Grid, columns: Sequence[int]) -> dict[int, str]:
    """The records that seem to be summaries by their label in one of these columns, each with that label."""
    found: dict[int, str] = {}
    for cells in (grid.columns[at] for at in columns):
        if len(cells) and not isinstance(cells[0], AsWritten) and (text := joined(cells)):
            undated = [at for at in _statistics(cells, grid.is_series) if not _is_dated(grid, at)]
            records = [*_totals(cells, text), *undated]
            found = {record: str(cells[record]).strip() for record in records} | found
    return dict(sorted(found.items()))


def _is_dated(grid: Grid, record: int) -> bool:
    """Whether a record holds a date."""
    return any(is_date(cells[record]) for cells in grid.columns)


def _totals(cells: Row, text: str) -> list[int]:
    """Find the totals and subtotals, wherever they stand."""
    if not any(word in text.lower() for word in _TOTAL_WORDS):
        return []
    named = {cell for cell in set(cells) if isinstance(cell, str) and TOTAL.fullmatch(cell.strip())}
    return [record for record, cell in enumerate(cells) if cell in named]


def _statistics(cells: Row, is_series: bool) -> list[int]:
    """Find any word among dates, and the name of a statistic among numbers or at the end of a series."""
    sample = [cell for cell in cells[:SAMPLE] if label(cell) != ""]
    if any(map(is_date, sample)) and all(map(_is_word, (cell for cell in sample if not is_date(cell)))):
        words = {cell for cell in set(cells) if _is_word(cell)}
        is_dated = 2 * sum(map(is_date, sample)) >= len(sample)
        return [at for at, cell in enumerate(cells) if cell in words and (is_dated or _is_statistic(cell))]
    if any(map(is_number, sample)):
        named = {cell for cell in set(cells) if _is_word(cell) and _is_statistic(cell)}
        return [at for at, cell in enumerate(cells) if cell in named] if named else []
    last = len(cells)
    while last > max(len(cells) - _MOST, 0) and names_summary(str(cells[last - 1]).strip()):
        last -= 1
    return list(range(last, len(cells))) if last > 1 and is_series else []


def _is_word(cell: object) -> bool:
    """Whether a cell is text that does not start with a digit."""
    return isinstance(cell, str) and (_is_statistic(cell) or (bool(cell.strip()) and not cell.lstrip()[0].isdigit()))


def _is_statistic(cell: str) -> bool:
    """Whether a cell names a statistic, such as `Average`."""
    return bool(STATISTIC.fullmatch(cell.strip()))


def point_out(grid: Grid, found: dict[int, str], fate: str, warn: Warn, remedy: str = _REMEDY) -> None:
    """Warn of these summaries. `fate` says what becomes of them."""
    firsts = sorted({text: record for record, text in reversed(found.items())}.items(), key=lambda each: each[1])
    if firsts:
        others = ", ".join(f"'{text}' in row {grid.rows[record]}" for text, record in firsts[1:4])
        also = f", as is {others}{', ...' if len(firsts) > 4 else ''}" if others else ""
        warn(f"{grid.place(firsts[0][1])}: '{firsts[0][0]}' is {fate}{also}", remedy)


def point_out_sum(grid: Grid, values: Floats, fate: str, warn: Warn) -> None:
    """A last row that adds up the others needs no label to be a total. `values` are columns by records."""
    above, last = values[:, :-1], values[:, -1]
    is_telling = ((np.count_nonzero(above, axis=1) >= _LEAST_ADDED) & (last != 0)).any()
    if is_telling and np.allclose(above.sum(axis=1), last, tolerances.FACTS_AGREE, 0):
        warn(f"{grid.place(-1)} is {fate}, but is the sum of the rows above it", _REMEDY)
