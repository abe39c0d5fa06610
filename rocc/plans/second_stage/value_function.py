"""The recourse function: the least cost of the recourse at an outcome, with the `var`s fixed.

It is convex and homogeneous in the outcome, so its slope anywhere gives an affine function that lies below it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.backend.stages.problem import Rowwise
from rocc.backend.stages.solver import StageSolver
from rocc.common.arrays import NO_FLOATS, Floats, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE, SHIFT
from rocc.model.ir.model import Model
from rocc.plans.policies.decision_rules import numeric
from rocc.plans.second_stage import linear_program


class Tangents(NamedTuple):
    """The values of a convex function at some outcomes, and its slopes there."""

    values: Floats  # for each outcome; infinite where no recourse is feasible, and NaN where the solve failed
    slopes: Floats  # outcomes by factors


def is_linear(model: Model) -> bool:
    """Whether the recourse's cost is convex in the outcome: its matrix is not random, and it is not integer."""
    return not model.products and not model.columns.integer[model.recourse.columns].any()


class ValueFunction:
    """The least `cost` with `rows` at most 0. `sizes` holds the magnitude of each factor.

    Without a `cost`, it is the least violation of `rows` in natural units, which is negative where they have room.
    """

    def __init__(self, model: Model, x: Floats, rows: Affine, cost: Affine | None, sizes: Floats) -> None:
        given = numeric(model, Affine.zeros(1) if cost is None else cost, x)
        equal = Affine.zeros(0)
        if cost is None:
            rows, equal = _plain_equalities(model, rows)
        problem, _ = linear_program.at_plan(model, x, rows, equal, given)
        self.solver = StageSolver(problem, sizes, is_elastic=cost is None)
        plain = given.only(given.column == 0)
        self.direct = total(plain.factor, plain.value, len(sizes))  # the part of the cost that no decision changes

    def __call__(self, outcomes: Floats) -> Tangents:
        """Evaluate it at each row of `outcomes`, whose first entry is 1, or 0 for a ray."""
        found = self.solver.solve(NO_FLOATS, outcomes)
        return Tangents(found.costs + outcomes @ self.direct, found.outcome_slopes + self.direct)

    def farkas_rows(self) -> tuple[Rowwise, Rowwise]:
        """Return matrices `W` and `H` in natural units: some recourse meets the rows at `z` if `W y + H z <= 0`."""
        return self.solver.problem.farkas_rows(np.ones(1), len(self.direct))


def _plain_equalities(model: Model, rows: Affine) -> tuple[Affine, Affine]:
    """Take out the pairs of rows that state an equality of recourse alone. Returns the others, and the equalities.

    Were those relaxed too, the violation would be flat at 0 wherever the other rows have room.
    """
    own = rows.only(model.columns.kind[rows.column] != SHIFT).merged()
    is_plain = ~own.any((own.factor > 0) | ((own.column > 0) & (model.columns.kind[own.column] != RECOURSE)))
    mine, opposite = np.split(Affine.stack([own, -own]).classes(), 2)
    is_paired = is_plain & own.varies & np.isin(mine, opposite)
    return rows[~is_paired], rows[is_paired & (mine < opposite)]
