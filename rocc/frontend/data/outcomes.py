"""Held-out outcomes: a table with a row for each outcome, and a column for each factor."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Label
from rocc.errors import ModelError, suggest
from rocc.frontend.data import summaries
from rocc.frontend.data.grid import Grid
from rocc.frontend.data.labels import label, spellings
from rocc.frontend.data.numbers import read_numbers
from rocc.frontend.data.text import Warn

_FATE = "taken for an outcome"


class Factor(NamedTuple):
    """One random factor, by its name and its labels."""

    name: str  # of its `random`
    key: tuple[Label, ...]

    @property
    def short(self) -> str:
        """The labels alone."""
        return ",".join(map(str, self.key))

    def __str__(self) -> str:
        labels = ", ".join(f'"{part}"' if isinstance(part, str) else str(part) for part in self.key)
        return f"{self.name}[{labels}]" if self.key else self.name

    @property
    def heading(self) -> str:
        """The factor as a model writes it."""
        return f"{self.name}[{self.short}]" if self.key else self.name


def read_outcomes(grid: Grid, factors: Sequence[Factor], warn: Warn) -> Floats:
    """Read factors by outcomes. A column is headed `demand[3]`, or just `3` if all factors are of one `random`."""
    if not grid.rows:
        raise ModelError(f"{grid.name} has no outcomes under its header")
    columns, values = matched(grid, factors, warn), np.empty((len(factors), len(grid.rows)))
    for row, factor, at in zip(values, factors, columns, strict=True):

        def where(record: int, factor: Factor = factor) -> str:
            """Name a cell's row and factor."""
            return f"{grid.place(record)} ({factor})"

        row[:] = read_numbers(grid.columns[at], grid.locale(), where, warn)
        if not np.isfinite(row).all():
            hint = "fill it in, or remove its row"
            raise ModelError(f"{where(int(np.isfinite(row).argmin()))}: the cell is empty or infinite", hint=hint)
    grid.point_out_marks(warn)
    found = summaries.summaries(grid, sorted(set(range(len(grid.header))) - set(columns)))
    summaries.point_out(grid, found, _FATE, warn)
    if len(grid.rows) - 1 not in found:
        summaries.point_out_sum(grid, values, _FATE, warn)
    return values


def matched(grid: Grid, factors: Sequence[Factor], warn: Warn) -> list[int]:
    """The column of each factor. No column serves two."""
    taken: dict[int, Factor] = {}
    for factor, found in zip(factors, candidates(grid.header, factors), strict=True):
        if len(found) != 1:
            hint = suggest(str(factor), grid.headings) or f"its columns are {grid.listing()}"
            raise ModelError(f"{grid.name} has {'several columns' if found else 'no column'} for {factor}", hint=hint)
        if (other := taken.setdefault(found[0], factor)) != factor:
            message = f"{grid.name} has one column, '{grid.headings[found[0]]}', for both {other} and {factor}"
            raise ModelError(message, hint="give each a column, spelt as in the model")
    numbered = all(grid.headings[at].isdigit() for at in taken)
    if numbered and any(heading == "0" and at not in taken for at, heading in enumerate(grid.headings)):
        warn(f"{grid.name}: the column '0' is left out, as no factor has that label", "head each column by its label")
    return list(taken)


def candidates(header: Sequence[Any], factors: Sequence[Factor]) -> list[list[int]]:
    """For each factor, the columns whose heading is closest to its name."""
    headings = [_parts(cell) for cell in header]
    forms = [[_parts((factor.name, *factor.key)) for factor in factors]]
    if len({factor.name for factor in factors}) == 1:
        forms.append([_parts(factor.key) for factor in factors])
    found: list[list[int]] = [[] for _ in factors]
    for wanted in forms:
        for spelt in _SPELLINGS:
            if all(found):
                return found
            columns: dict[object, list[int]] = {}
            for at, heading in enumerate(spelt(headings)):
                columns.setdefault(heading, []).append(at)
            columns.pop((), None)
            found = [mine or columns.get(name, []) for mine, name in zip(found, spelt(wanted), strict=True)]
    return found


def _parts(heading: Any) -> tuple[str, ...]:
    """Split a heading into a name and labels: `ship["a", 1]` and `("ship", "a", 1)` alike."""
    text = ",".join(str(label(part)) for part in (heading if isinstance(heading, tuple) else (heading,)))
    parts = (re.sub(r"""["']""", "", part).strip() for part in re.split(r"[\[\](),]", text))
    return tuple(part for part in parts if part)


def _loosely(names: Sequence[tuple[str, ...]]) -> list[tuple[Label, ...]]:
    """Normalise names, so that they match in any case and spacing, and with any spelling of a date or a number."""
    meant = iter(spellings([part for name in names for part in name]))
    return [tuple(re.sub(r"\s", "", str(next(meant))).casefold() for _ in name) for name in names]


_SPELLINGS: list[Callable[[Sequence[tuple[str, ...]]], Sequence[object]]] = [list, _loosely]
