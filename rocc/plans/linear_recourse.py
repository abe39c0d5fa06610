"""The best recourse at many outcomes, where that is a linear program with a feasible point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.check import FEASIBLE
from rocc.backend.conic.program import Cones, Program
from rocc.backend.stages.block import ScenarioBlock
from rocc.backend.stages.problem import NumericalFailure, Precision, StageProblem, Terms, UnboundedSubproblem
from rocc.backend.stages.workers import spans
from rocc.common.arrays import NO_FLOATS, NO_INTS, Bools, Floats, power_of_two
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model
from rocc.plans.policies.decision_rules import numeric
from rocc.plans.second_stage import linear_program

_ONE = np.ones(1)  # all that is left of the first stage
_UNBROKEN = 1e-9  # the least total violation, in natural units, of an outcome with a feasible point
_NOTHING = Program(sparse.csc_array((0, 0)), NO_FLOATS, NO_FLOATS, Cones(), NO_INTS > 0, NO_INTS, NO_INTS)


class LinearRecourse:
    def __init__(self, model: Model, x: Floats, at_most: Affine, equal: Affine, cost: Affine) -> None:
        """The rows are linear in the sense of `linear_program.is_linear`, and `x` has been put in."""
        reading = linear_program.read(model, model.columns, at_most, equal, cost)
        reading = reading._replace(rows=numeric(model, reading.rows, x))
        self.stage_problem = reading.stage_problem(np.zeros(model.columns.size, np.int64))
        self.recourse = np.searchsorted(reading.own, model.recourse.columns)

    def __call__(self, z: Floats) -> Floats:
        """Outcomes by recourse, from outcomes by factors. NaN at each outcome that this does not settle."""
        sizes = linear_program.factor_sizes(z, np.ones(len(z)))
        units = linear_program.units_of(_NOTHING, self.stage_problem, sizes)
        y_units = power_of_two(units.columns)
        scaled = self.stage_problem.restated(_ONE, y_units, units.objective, sizes)
        floors, y = scaled.floors(sizes, 0), np.full((len(z), len(y_units)), np.nan)
        for span in spans(scaled.parts(0), len(z)):
            at = np.arange(len(z))[span]
            try:
                found = _solved(scaled, z[at], floors)
                if found is None and len(at := at[_is_feasible(scaled, z[at])]):
                    found = _solved(scaled, z[at], floors)
            except (NumericalFailure, UnboundedSubproblem):
                continue
            if found is not None:
                y[at] = found * y_units
        return y[:, self.recourse]


def _solved(stage_problem: StageProblem, z: Floats, floors: Floats) -> Floats | None:
    """None if some outcome is infeasible."""
    block = ScenarioBlock(stage_problem.parts(0), z)
    if block.price(_ONE, Precision.EXACT).costs is None:
        return None
    found = block.checked(_ONE, floors)
    if not found.violation <= FEASIBLE:
        raise NumericalFailure("its point missed the check")
    return found.y


def _is_feasible(stage_problem: StageProblem, z: Floats) -> Bools:
    """By the least sum of violations, with a slack for each side of a row."""
    rows, count = stage_problem.shape
    row = np.append(np.arange(rows), np.flatnonzero(stage_problem.equal))
    slack, none = count + np.arange(len(row)), np.zeros(len(row), np.int64)
    own, signs = stage_problem.matrix, np.where(slack < count + rows, -1.0, 1.0)
    elastic = replace(
        stage_problem,
        matrix=Terms(
            np.append(own.row, row),
            np.append(own.factor, none),
            np.append(own.column, slack),
            np.append(own.value, signs),
        ),
        cost=Terms(none, none, slack, np.ones(len(row))),
        lower=np.append(stage_problem.lower, none),
        upper=np.append(stage_problem.upper, none + np.inf),
    )
    costs = ScenarioBlock(elastic.parts(0), z).price(_ONE, Precision.EXACT).costs
    return np.zeros(len(z), np.bool_) if costs is None else costs <= _UNBROKEN
