"""Big-M values: how large each target's loss can be, from the bounds and the linear constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rocc.arrays import Floats, largest, total
from rocc.conic.program import NONNEGATIVE
from rocc.conic.propagate import implied_bounds
from rocc.errors import ModelError
from rocc.ir.affine import Affine
from rocc.ir.columns import MAX

if TYPE_CHECKING:
    from rocc.lower.scenarios import Finite


def upper_limits(finite: Finite, losses: Affine) -> Floats:
    """For each loss and scenario, a number that it cannot exceed at any feasible point."""
    builder, columns = finite.builder, finite.builder.columns
    rows, cones = builder.rows()
    linear = Affine.stack([-rows[np.arange(cones.rows(NONNEGATIVE).stop)], rows[np.arange(cones.zero)]]).merged()
    terms, size = linear.only(linear.column > 0), columns.size
    lower, upper = implied_bounds(
        terms.row, terms.column, terms.value, -linear.constant, columns.lower[:size], columns.upper[:size]
    )

    def limit(expr: Affine) -> Floats:
        expr, origins = expr.merged(), builder.trace.origins
        atoms = columns.is_atom(expr)
        if (other := atoms & (columns.kind[expr.column] != MAX)).any():
            raise ModelError(
                "maximize P(...) takes affine and piecewise affine targets", columns.span(expr.column[other][0])
            )
        plain = finite.realised(expr.only(~atoms))
        ends = plain.value * np.where(plain.value > 0, upper[plain.column], lower[plain.column])
        if np.isinf(ends).any():
            at = int(np.isinf(ends).argmax())
            tag, side = int(columns.tag[plain.column[at]]), "an upper" if plain.value[at] > 0 else "a lower"
            message = f"maximize P(...) needs {side} bound on {origins.describe(tag)}, to derive its big-M values"
            raise ModelError(message, origins.span(tag), "declare it 'in [low, high]'")
        found = total(plain.row, ends, plain.size).reshape(expr.size, finite.count)
        if atoms.any():
            owner, pieces = columns.arguments(expr.column[atoms])
            cells = (owner[:, None] * finite.count + np.arange(finite.count)).ravel()
            tops = largest(cells, limit(pieces), int(atoms.sum()) * finite.count).reshape(-1, finite.count)
            np.add.at(found, expr.row[atoms], tops * expr.value[atoms, None])
        return found.ravel()

    return limit(losses)
