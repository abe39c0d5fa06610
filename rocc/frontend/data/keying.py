"""Which column of a long table holds which index."""

from __future__ import annotations

from collections.abc import Sequence

from rocc.frontend.data.grid import Grid
from rocc.frontend.data.labels import Keys, alike, fold
from rocc.frontend.data.tables import Axis, Request
from rocc.frontend.data.text import Warn

_BACKWARDS = {("to", "from"), ("destination", "origin"), ("dest", "origin"), ("destination", "source")}
_BACKWARDS |= {("target", "source"), ("dst", "src"), ("head", "tail")}


def key_columns(grid: Grid, request: Request, free: list[int], spare: int, warn: Warn) -> list[int]:
    """A column for each index among the `free` ones, of which `spare` must be left for the values."""
    axes = request.axes
    named, is_stated = _by_heading(grid, axes, free)
    plain = free[: len(axes)]
    if any(at is not None and at != usual for at, usual in zip(named, plain, strict=True)):
        pairs = [(at, axis) for at, axis in zip(named, axes, strict=True) if at is not None]
        if not all(any(_hits(grid, at, axis, request)) for at, axis in pairs) and _fit(grid, plain, request):
            return plain  # the heading is a namesake that holds something else
    rest = [at for at in free if at not in named]
    chosen = _completed(named, rest)
    displaced = [at for at in plain if at not in chosen and at >= grid.counters]
    if displaced and not is_stated and _fit(grid, plain, request):
        chosen = plain if spare else chosen  # the set's namesake may be the values, as in a table of successors
        _say(grid, request, chosen, "but other columns could be its keys", warn)
        return chosen
    if None not in named:
        return chosen
    uncounted = [at for at in rest if at >= grid.counters]
    if set(chosen) - set(named) - set(uncounted) and len(uncounted) >= named.count(None) + spare:
        return _past_row_numbers(grid, request, chosen, _completed(named, uncounted), warn)
    if sorted(chosen) == plain != chosen and _fit(grid, plain, request):
        if not _fit(grid, chosen, request):
            return plain
        chosen = chosen if is_stated else plain
        _say(grid, request, chosen, "but the headings leave the order in doubt", warn)
    elif tuple(fold(grid.headings[at]) for at in chosen) in _BACKWARDS:
        _say(grid, request, chosen, "in that order", warn)
    return chosen


def names(heading: str, axis: Axis) -> bool:
    """Whether a heading is one of an index's names."""
    return any(alike(heading, word) for word in (*axis.naming.stated, *axis.naming.likely))


def _by_heading(grid: Grid, axes: Sequence[Axis], free: list[int]) -> tuple[list[int | None], bool]:
    """The column that each index's names point to, and whether the model stated any of those names."""
    named: list[int | None] = [None] * len(axes)
    is_stated = False
    for stated in (True, False):
        claims: dict[int, list[int]] = {}
        for index, axis in enumerate(axes):
            for word in () if named[index] is not None else axis.naming.stated if stated else axis.naming.likely:
                found = [at for at in free if fold(grid.headings[at]) == fold(word)]
                found = found or [at for at in free if alike(grid.headings[at], word)]
                if len(found) == 1 and found[0] not in named and not _is_shared(word, axes):
                    claims.setdefault(found[0], []).append(index)
                    break
        for at, claimants in claims.items():
            if len(claimants) == 1:
                named[claimants[0]], is_stated = at, is_stated or stated
    return named, is_stated


def _is_shared(word: str, axes: Sequence[Axis]) -> bool:
    """A set that serves two indices does not say which of them its column is."""
    return any(sum(word in words for words in tier) > 1 for tier in zip(*(axis.naming for axis in axes), strict=True))


def _completed(named: list[int | None], rest: list[int]) -> list[int]:
    """Give each index without a column the next of the remaining ones."""
    others = iter(rest)
    return [next(others) if at is None else at for at in named]


def _past_row_numbers(grid: Grid, request: Request, counted: list[int], other: list[int], warn: Warn) -> list[int]:
    """Choose key columns past a column of row numbers, which is a key only if the others cannot be."""
    if not _fit(grid, counted, request):
        return other
    if _fit(grid, other, request):
        if any(grid.columns[a] != grid.columns[b] for a, b in zip(counted, other, strict=True)):
            _say(grid, request, other, "not by the first column, which seems to number the rows", warn)
        return other
    if all(any(_hits(grid, at, axis, request)) for at, axis in zip(other, request.axes, strict=True)):
        _say(grid, request, counted, "though the first column may only number the rows", warn)
    return counted


def _hits(grid: Grid, at: int, axis: Axis, request: Request) -> list[bool]:
    """Mark the distinct cells of a column that are labels of an index."""
    keys = Keys.of(list(dict.fromkeys(grid.columns[at])), mark=grid.mark(request.decimal))
    return axis.has(keys.labels, keys.mark)


def _fit(grid: Grid, columns: list[int], request: Request) -> bool:
    """Whether these columns could be the keys: their labels are known, and no two rows have the same."""
    if not all(all(_hits(grid, at, axis, request)) for at, axis in zip(columns, request.axes, strict=True)):
        return False
    return len(set(zip(*(grid.columns[at] for at in columns), strict=True))) == len(grid.rows)


def _say(grid: Grid, request: Request, columns: list[int], doubt: str, warn: Warn) -> None:
    """Warn which columns were taken for keys."""
    listed = ", ".join(f'"{grid.headings[at]}"' for at in columns)
    warn(f"{grid.name}: '{request.name}' is keyed by {listed}, {doubt}", f"name the key columns in order: key {listed}")
