"""A table of observations as people keep it: dates and remarks beside the numbers, gaps, and summaries."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from rocc.common.arrays import NO_FLOATS, Bools, flags
from rocc.errors import ModelError
from rocc.frontend.data import summaries
from rocc.frontend.data.grid import Grid
from rocc.frontend.data.labels import fold, is_date, label, names_summary
from rocc.frontend.data.numbers import is_gap, is_number
from rocc.frontend.data.tables import Table
from rocc.frontend.data.text import Warn

_TIME = re.compile(
    r"(?:trading|work|business)?(?:date|datum|day|week|month|quarter|year|hour|time|timestamp|period|history|observation"
    r"|obs|sample)s?"
)
_TICKER = 4  # letters
_NAMED = 5  # rows that a warning lists


def names_time(word: str) -> bool:
    """Whether a heading is a word for a time, such as `date`."""
    return bool(_TIME.fullmatch(fold(word)))


def headings(grid: Grid, labels: Sequence[int], decimal: str | None, warn: Warn) -> Table:
    """The headings of the columns of numbers, as the members of a set. Those that `labels` lists label the rows."""
    chosen, others = [], [at for at in range(grid.counters, len(grid.header)) if at not in labels]
    is_labelled = (
        bool(labels) or bool(grid.counters) or any(is_date(cell) for cells in grid.columns for cell in cells[:1])
    )
    for at in others:
        is_member, doubt = _judged(grid, at, may_label=at == 0 and not is_labelled)
        if is_member:
            chosen.append(at)
        if doubt:
            fate = "is taken for a member" if is_member else "is left out of the set"
            warn(
                f"{grid.name}: the heading '{grid.headings[at]}' {fate}, {doubt}", "change that with 'union' or 'diff'"
            )
    if not chosen:
        raise ModelError(f"{grid.name} has no column of numbers", hint=f"its columns are {grid.listing()}")
    keys = grid.labels([grid.header[at] for at in chosen], decimal, lambda _: f"{grid.name}, header", warn)
    return Table(grid.name, [keys], NO_FLOATS, lambda at: f"{grid.name}, column {chosen[at] + 1}").checked()


def _judged(grid: Grid, at: int, may_label: bool) -> tuple[bool, str]:
    """Whether a column is a member's, and any reason to doubt that."""
    heading, cells = grid.headings[at], grid.columns[at]
    if grid.is_text(at):
        filled = {str(label(cell)) for cell in set(cells) if not is_gap(cell) and not isinstance(cell, bool)}
        if not filled:
            return False, "as its column is empty"
        has_numbers = any(is_number(text) or (text[0].isdigit() and not is_date(text)) for text in filled)
        return False, ("as most of its cells are not numbers" if has_numbers else "")
    if names_time(heading):
        return False, ("as it seems to count time" if not may_label else "")
    if names_summary(heading):
        is_ticker = heading.isupper() and len(heading) <= _TICKER  # ALL, MAX and SUM are all on a stock exchange
        return is_ticker, f"{'but it may' if is_ticker else 'as it seems to'} sum up the other columns"
    counts = [count for cell in cells if may_label and isinstance(count := label(cell), int)]
    return True, (
        "but it may label the rows" if len(counts) == len(cells) and counts == sorted(set(counts)) and may_label else ""
    )


def dropped(grid: Grid, labels: Sequence[int], drops: Mapping[str, Sequence[str]], warn: Warn) -> Bools:
    """The records that `drop summaries` and `drop gaps` leave out. `labels` are the columns that the set reads."""
    count = len(grid.rows)
    is_summary = np.zeros(count, np.bool_)
    if "summaries" in drops:
        is_summary = flags(np.array([*summaries.summaries(grid, grid.label_columns(labels))], np.int64), count)
        _count(grid, is_summary, "as summaries", warn)
    if "gaps" not in drops:
        return is_summary
    columns = [grid.require(heading) for heading in drops["gaps"]]
    columns = columns or [at for at in range(len(grid.header)) if not grid.is_text(at)]
    has_gap = np.zeros(count, np.bool_)
    for cells in (grid.columns[at] for at in {*columns, *labels}):
        gaps = {cell for cell in set(cells) if is_gap(cell)}
        has_gap |= np.fromiter((cell in gaps for cell in cells), np.bool_, count)
    if count and (has_gap | is_summary).all():
        hint = 'name the columns that count: drop gaps "a", "b"'
        raise ModelError(f"every row of {grid.name} has a gap, so none is left", hint=hint)
    has_gap = _with_namesakes(grid, labels, has_gap)
    _count(grid, has_gap & ~is_summary, "for gaps", warn)
    return has_gap | is_summary


def _with_namesakes(grid: Grid, labels: Sequence[int], is_dropped: Bools) -> Bools:
    """Extend the dropped rows to all rows of the same members, as a long table needs."""
    members = list(zip(*(map(label, grid.columns[at]) for at in labels), strict=True))
    lost = set(itertools.compress(members, is_dropped.tolist()))
    return np.fromiter((member in lost for member in members), np.bool_, len(members))


def _count(grid: Grid, is_dropped: Bools, why: str, warn: Warn) -> None:
    """Warn how many rows were dropped, and why."""
    if len(records := np.flatnonzero(is_dropped)):
        rows = ", ".join(str(grid.rows[record]) for record in records[:_NAMED]) + (
            ", ..." if len(records) > _NAMED else ""
        )
        verb, noun = ("is", "row") if len(records) == 1 else ("are", "rows")
        warn(f"{grid.name}: {len(records):,} of {len(grid.rows):,} rows {verb} dropped {why} ({noun} {rows})", None)
