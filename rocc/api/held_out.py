"""Held-out outcomes from a file, a pandas frame or a dict, each made a table for the one reader."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rocc.api.frames import index_names
from rocc.api.inputs import Elaborated, warn
from rocc.common.arrays import Floats
from rocc.common.origins import Statement
from rocc.errors import ModelError
from rocc.frontend.data.grid import Grid, read_grid
from rocc.frontend.data.labels import alike, label
from rocc.frontend.data.numbers import is_number
from rocc.frontend.data.objects import flat_columns
from rocc.frontend.data.outcomes import Factor, candidates, read_outcomes
from rocc.frontend.data.sheet import is_blank
from rocc.frontend.data.text import read_bytes
from rocc.model.ir.model import Model

_NAME = "outcomes"
_SOUGHT = 50  # factors whose headings show where a file's header is


def outcomes(elaborated: Elaborated, given: Any) -> Floats:
    """Read held-out outcomes, as factors by outcomes with the constant factor first."""
    model = elaborated.ir
    randoms, factors = _factors(model)
    if isinstance(given, str | os.PathLike):
        grid = _grid(given, factors)
    elif not factors:
        raise ModelError("this model has no random factor to give outcomes for")
    elif hasattr(given, "items"):
        indices = {each.name: index_names(elaborated, each) for each in randoms}
        grid = _Columns(factors, indices).of({given.name: given} if hasattr(given, "to_frame") else given)
    else:
        raise ModelError(f"outcomes is a DataFrame, a dict or the path of a file, not {type(given).__name__}")
    return np.vstack([np.ones(len(grid.rows)), read_outcomes(_numbered(elaborated, grid, factors), factors, warn)])


def history(elaborated: Elaborated, path: Path) -> Floats:
    """Read one outcome, in which a factor without a column or with an empty cell is not yet known, and so NaN."""
    factors = _factors(elaborated.ir)[1]
    grid = _numbered(elaborated, _grid(path, factors), factors)
    if len(grid.rows) != 1:
        raise ModelError(f"{grid.name} must have one row under its header, not {len(grid.rows)}")
    found = candidates(grid.header, factors)
    if not any(found):
        raise ModelError(
            f"{grid.name} has no column for any random factor",
            hint=f"head one {factors[0].heading}" if factors else None,
        )
    for at in sorted(set(range(len(grid.header))) - {at for own in found for at in own}):
        warn(f"{grid.name}: the column '{grid.headings[at]}' is left out, as it names no random factor", None)
    seen = [at for at, own in enumerate(found) if own and not all(is_blank(grid.columns[each][0]) for each in own)]
    z = np.append(1, np.full(len(factors), np.nan))
    z[1:][seen] = read_outcomes(grid, [factors[at] for at in seen], warn)[:, 0]
    return z


def _factors(model: Model) -> tuple[list[Statement], list[Factor]]:
    """List a model's `random`s, and all their elements."""
    randoms = [family.statement for family in model.families if family.statement.kind == "random"]
    return randoms, [Factor(each.name, tuple(key)) for each in randoms for key in model.origins.indices(each)]


def _grid(path: str | os.PathLike[str], factors: Sequence[Factor]) -> Grid:
    """Read a file whose header names factors."""
    is_one = len({factor.name for factor in factors}) == 1
    sought = [factor.heading for factor in factors[:_SOUGHT]]
    sought += [each.short for each in factors[:_SOUGHT] if is_one and not is_number(each.short)]
    return read_grid(read_bytes(Path(path)), os.fspath(path), sought, warn)


def _numbered(elaborated: Elaborated, grid: Grid, factors: Sequence[Factor]) -> Grid:
    """Put its number in the place of each named state of a Markov chain."""
    named, strings, cells = elaborated.evaluator.state_names, elaborated.ir.origins.strings, list(grid.columns)
    found = candidates(grid.header, factors) if named else []
    for factor, codes in named.items():
        numbers = {name: float(at) for at, name in enumerate(strings.labels(codes), 1)}
        for at in found[factor - 1]:
            cells[at] = [numbers.get(label(cell), cell) for cell in cells[at]]
    return replace(grid, columns=cells) if named else grid


class _Columns:
    """Gathers the columns of a frame, or of the arrays, series, frames and dicts in a dict."""

    def __init__(self, factors: Sequence[Factor], indices: Mapping[str, Sequence[str]]) -> None:
        """Prepare to name columns by these factors. `indices` has the names of each `random`'s indices."""
        self.factors, self.indices, self.header, self.cells = factors, indices, list[Any](), list[Any]()

    def of(self, table: Any) -> Grid:
        """Turn a frame or a dict into a grid."""
        for heading, value in self._in_index_order(table).items():
            self._add(heading, value)
        used = {at for found in candidates(self.header, self.factors) for at in found}
        if len(lengths := {len(self.cells[at]) for at in used}) > 1:
            raise ModelError(f"the columns of {_NAME} differ in length")
        count, index = max(lengths, default=1), self._aligned(sorted(used))
        kept = [at for at, cells in enumerate(self.cells) if len(cells) == count or not used]
        header, columns = [self.header[at] for at in kept], [_plain(self.cells[at]) for at in kept]
        for level in range(0 if index is None or index.dtype.kind in "iuM" else index.nlevels):  # it may show summaries
            header, columns = [*header, ""], [*columns, index.get_level_values(level).tolist()]
        return Grid(_NAME, header, columns, range(1, count + 1), "\t")

    def _in_index_order(self, table: Any) -> Any:
        """A frame whose levels of headings are named like indices, with those levels in the model's order."""
        levels = list(table.columns.names) if hasattr(table, "itertuples") else []
        for names in (each for each in self.indices.values() if 1 < len(each) <= len(levels)):
            first = len(levels) - len(names)
            order = [at for name in names for at in range(first, len(levels)) if alike(str(levels[at]), name)]
            if sorted(order) == list(range(first, len(levels))):
                return table.reorder_levels([*range(first), *order], axis=1)
        if sum(level is not None for level in levels) > 1:
            named = ", ".join(f"'{level}'" for level in levels if level is not None)
            warn(f"the levels {named} of {_NAME} are taken in this order", "name each level like the model's index")
        return table

    def _add(self, heading: Any, value: Any) -> None:
        """Add the columns that one entry of the table holds."""
        if isinstance(value, list | tuple) and value and all(hasattr(row, "keys") for row in value):  # labelled rows
            labels = dict.fromkeys(key for row in value for key in row.keys())  # noqa: SIM118
            value = {key: [row.get(key) for row in value] for key in labels}
        own = self._named(heading) if _is_table(value) else []
        if hasattr(value, "itertuples") or isinstance(value, Mapping):
            if hasattr(value, "itertuples"):
                value = flat_columns(self._in_index_order(value), str(heading))
            parts = list(value.items())
            keys = self._keys([key for key, _ in parts], own)
            named = [((heading, *key) if isinstance(key, tuple) else (heading, key)) for key in keys]
            for name, (_, cells) in zip(named, parts, strict=True):
                self._add(name, cells)
        elif own and np.prod(np.shape(value)[1:]) == len(own):
            self.header += [(factor.name, *factor.key) for factor in own]
            self.cells += list(np.asarray(value).reshape(-1, len(own)).T)
        elif own:
            hint = f"give a row for each outcome, and in it a value for each of the {len(own):,} elements"
            raise ModelError(
                f"{_NAME} has no column for {own[0]}: its array has the shape {np.shape(value)}", hint=hint
            )
        elif _depth(value) == 1:
            self.header.append(heading)
            self.cells.append(value)

    def _named(self, heading: Any) -> list[Factor]:
        """The factors of the `random` with this name, or else with this name in another case."""
        own = [factor for factor in self.factors if factor.name == heading]
        return own or [factor for factor in self.factors if factor.name.casefold() == str(heading).casefold()]

    def _keys(self, headings: list[Any], own: Sequence[Factor]) -> list[Any]:
        """The labels that the columns of one `random` stand for. Only columns that name none go by position."""
        found = candidates(headings, own)
        if all(found):
            labels = {at: factor.key for factor, columns in zip(own, found, strict=True) for at in columns}
            return [labels.get(at, heading) for at, heading in enumerate(headings)]
        is_numbered = headings == list(range(len(headings)))
        if len(headings) != len(own) or (any(found) and not is_numbered):
            return headings
        if not is_numbered and len(own) > 1:
            message = f"no heading in {_NAME} is a label of '{own[0].name}', so its columns are taken in their order"
            warn(message, "head each column by its label")
        return [factor.key for factor in own]

    def _aligned(self, used: Sequence[int]) -> Any:
        """Put the rows of pandas objects in the order of the first, and return its index."""
        indexed = [at for at in used if hasattr(self.cells[at], "reindex")]
        index = self.cells[indexed[0]].index if indexed else None
        others = [at for at in indexed if not self.cells[at].index.equals(index)]
        if index is None or not others:
            return index
        if index.is_unique and all(index.isin(self.cells[at].index).all() for at in others):
            for at in others:
                self.cells[at] = self.cells[at].reindex(index)
        else:
            warn(f"the columns of {_NAME} have different indices, so their rows are paired by position", None)
        return index


def _depth(value: Any) -> int:
    """Return how deeply a value's lists are nested."""
    try:
        return int(np.ndim(value))
    except ValueError:
        raise ModelError(f"{_NAME} holds a list that is not a regular array") from None


def _is_table(value: Any) -> bool:
    """Whether a value holds more than one column."""
    return isinstance(value, Mapping) or _depth(value) > 1


def _plain(cells: Any) -> Any:
    """Return numbers as an array, for speed, and anything else as a list, as from a file."""
    if np.asarray(cells).dtype.kind in "biuf":
        return np.asarray(np.ma.filled(np.ma.asarray(cells, np.float64), np.nan))
    return list(cells)
