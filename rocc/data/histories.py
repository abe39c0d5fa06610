"""A table of observations as people keep it: dates and remarks beside the numbers, gaps, and summaries."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from rocc.arrays import NO_FLOATS, Bools, flags
from rocc.data import summaries
from rocc.data.grid import Grid
from rocc.data.labels import fault, fold, label
from rocc.data.numbers import is_missing
from rocc.data.tables import Table
from rocc.data.text import Warn
from rocc.errors import ModelError

_TIME = re.compile(
    r"(?:trading|work|business)?(?:date|datum|day|week|month|quarter|year|hour|time|timestamp|period|history|observation"
    r"|obs|sample)s?"
)
_NAMED = 5  # rows that a warning lists


def names_time(word: str) -> bool:
    return bool(_TIME.fullmatch(fold(word)))


def headings(grid: Grid, labels: Sequence[int], decimal: str | None, warn: Warn) -> Table:
    """The headings of the columns of numbers, as the members of a set. Those that `labels` lists label the rows."""
    numeric = [at for at in range(grid.counters, len(grid.header)) if not grid.is_text(at) and at not in labels]
    doubtful = [
        at for at in numeric if names_time(grid.headings[at]) or summaries.is_summary_heading(grid.headings[at])
    ]
    spare = [at for at in doubtful if not _is_ticker(grid.headings[at]) or names_time(grid.headings[at])]
    chosen = [at for at in numeric if at not in spare]
    if not chosen:
        raise ModelError(f"{grid.name} has no column of numbers", hint=f"its columns are {grid.listing()}")
    for at in (at for at in doubtful if at or at in chosen):
        fate = "is left out of the set" if at in spare else "is taken for a member, but may sum up the other columns"
        warn(f"{grid.name}: the heading '{grid.headings[at]}' {fate}", "change that with 'union' or 'diff'")
    keys = grid.labels([grid.header[at] for at in chosen], decimal, lambda _: f"{grid.name}, header", warn)
    return Table(grid.name, [keys], NO_FLOATS, lambda at: f"{grid.name}, column {chosen[at] + 1}").checked()


def _is_ticker(heading: str) -> bool:
    """`ALL`, `MAX` and `SUM` are all on a stock exchange."""
    return heading.isupper() and len(heading) <= 4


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
        gaps = {cell for cell in set(cells) if isinstance(cell, str) and _is_gap(cell)}
        has_gap |= np.fromiter((cell in gaps for cell in cells), np.bool_, count)
    if count and (has_gap | is_summary).all():
        hint = 'name the columns that count: drop gaps "a", "b"'
        raise ModelError(f"every row of {grid.name} has a gap, so none is left", hint=hint)
    has_gap = _with_namesakes(grid, labels, has_gap)
    _count(grid, has_gap & ~is_summary, "for gaps", warn)
    return has_gap | is_summary


def _with_namesakes(grid: Grid, labels: Sequence[int], is_dropped: Bools) -> Bools:
    """In a long table, a member goes with all of its rows."""
    members = list(zip(*(map(label, grid.columns[at]) for at in labels), strict=True))
    lost = set(itertools.compress(members, is_dropped.tolist()))
    return np.fromiter((member in lost for member in members), np.bool_, len(members))


def _is_gap(cell: str) -> bool:
    return is_missing(cell) or cell.strip() == "." or (bool(fault(cell)) and cell.lstrip().startswith("#"))


def _count(grid: Grid, is_dropped: Bools, why: str, warn: Warn) -> None:
    if len(records := np.flatnonzero(is_dropped)):
        rows = ", ".join(str(grid.rows[record]) for record in records[:_NAMED]) + ", ..." * (len(records) > _NAMED)
        verb, noun = ("is", "row") if len(records) == 1 else ("are", "rows")
        warn(f"{grid.name}: {len(records):,} of {len(grid.rows):,} rows {verb} dropped {why} ({noun} {rows})", None)
