"""The bounds that declarations put on factors and on recourse, from which the sign of an expression may follow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import NO_INTS, Floats, Ints, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE, Columns
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.intervals import enclosure, lower_bound


class DeclaredBounds:
    """The ends of each factor and each recourse element that has been declared so far."""

    def __init__(self) -> None:
        self.of_factors, self.of_recourse, self.recourse = np.ones((2, 1)), np.zeros((2, 0)), NO_INTS
        self.blocks: Sequence[Scenarios] = ()

    def add_factors(self, lower: Floats, upper: Floats) -> None:
        """Record the ends of the next factors."""
        self.of_factors = np.hstack([self.of_factors, [lower, upper]])

    def set_blocks(self, blocks: Sequence[Scenarios]) -> None:
        """Record the blocks so far, whose values are the ends of the factors that they set in every scenario."""
        self.blocks = blocks

    def add_recourse(self, own: Ints, lower: Floats, upper: Floats) -> None:
        """Record the ends of some recourse columns."""
        self.of_recourse, self.recourse = np.hstack([self.of_recourse, [lower, upper]]), np.append(self.recourse, own)

    def interval(self, columns: Columns, expr: Affine, in_scenarios: bool = False) -> tuple[Floats, Floats]:
        """Return numbers that each row lies between: as declared, or only `in_scenarios`, which a ball may leave."""
        expr, of_factors = expr.merged(), self.of_factors.copy()
        for block in self.blocks if in_scenarios else ():
            own = np.flatnonzero(~np.isnan(block.values).any(axis=0))
            of_factors[:, own] = block.values[:, own].min(axis=0), block.values[:, own].max(axis=0)
        ends = np.array([columns.lower[expr.column], columns.upper[expr.column]])
        adapts, is_given = columns.kind[expr.column] == RECOURSE, columns.is_given(expr)
        ends[:, adapts] = self.of_recourse[:, self.recourse.searchsorted(expr.column[adapts])]
        ends[:, is_given] = enclosure(columns, Affine.unit(expr.column[is_given]), *of_factors)
        with np.errstate(invalid="ignore"):
            corners = expr.value * ends[:, None] * of_factors[None, :, expr.factor]
        corners = np.where(np.isnan(corners), 0, corners)  # 0 times an endless bound
        low, high = (total(expr.row, end, expr.size) for end in (corners.min(axis=(0, 1)), corners.max(axis=(0, 1))))
        return np.maximum(low, lower_bound(columns, expr)), high
