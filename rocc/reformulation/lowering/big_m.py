"""Big-M values: how large a loss can be in each scenario, from the bounds and the linear constraints."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE
from rocc.backend.conic.propagate import implied_bounds
from rocc.common.arrays import Floats, largest, total
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, TIMES


class Limits(NamedTuple):
    """Big-M values."""

    values: Floats  # for each loss, and within it each scenario
    lacking: tuple[int, str] | None  # if some are infinite: the tag of a column to blame, and the bound that it lacks


def upper_limits(builder: Builder, realised: Callable[[Affine], Affine], count: int, losses: Affine) -> Limits:
    """Return numbers that the losses cannot exceed, in each of `count` scenarios, at any point that meets the rows so
    far.
    """
    columns, (rows, cones) = builder.columns, builder.rows()
    linear = Affine.stack([-rows[np.arange(cones.rows(NONNEGATIVE).stop)], rows[np.arange(cones.zero)]]).merged()
    terms, size = linear.only(linear.column > 0), columns.size
    lower, upper = implied_bounds(
        terms.row, terms.column, terms.value, -linear.constant, columns.lower[:size], columns.upper[:size]
    )
    lacking: list[tuple[int, str]] = []

    def limit(expr: Affine) -> Floats:
        """Bound some rows from above in each scenario."""
        expr = expr.merged()
        is_linear = columns.is_given(expr) | ((columns.kind[expr.column] == TIMES) & columns.convex[expr.column])
        atoms = columns.is_atom(expr) & ~is_linear
        if (other := atoms & (columns.kind[expr.column] != MAX)).any():
            raise ModelError(
                "an exact chance takes inequalities that are piecewise affine in the decisions",
                columns.span(expr.column[other][0]),
            )
        plain = realised(expr.only(~atoms))
        ends = plain.value * np.where(plain.value > 0, upper[plain.column], lower[plain.column])
        if np.isinf(ends).any():
            at = int(np.isinf(ends).argmax())
            lacking.append((int(columns.tag[plain.column[at]]), "an upper" if plain.value[at] > 0 else "a lower"))
        found = total(plain.row, ends, plain.size).reshape(expr.size, count)
        if atoms.any():
            owner, pieces = columns.arguments(expr.column[atoms])
            cells = (owner[:, None] * count + np.arange(count)).ravel()
            tops = largest(cells, limit(pieces), int(atoms.sum()) * count).reshape(-1, count)
            np.add.at(found, expr.row[atoms], tops * expr.value[atoms, None])
        return found.ravel()

    values = limit(losses)
    return Limits(values, lacking[0] if lacking else None)
