"""The best recourse at many outcomes, where that is a linear program with a feasible point."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.arrays import NO_FLOATS, NO_INTS, Bools, Floats, power_of_two
from rocc.conic.check import FEASIBLE
from rocc.conic.program import Cones, Program
from rocc.ir.affine import Affine
from rocc.ir.model import Model
from rocc.plans import recourse_program
from rocc.plans.policy import numeric
from rocc.solvers.recourse.block import ScenarioBlock
from rocc.solvers.recourse.subproblem import EndlessRecourse, Precision, Subproblem, Terms, Unsettled
from rocc.solvers.recourse.workers import spans

_ONE = np.ones(1)  # all that is left of the first stage
_UNBROKEN = 1e-9  # the least total violation, in natural units, of an outcome with a feasible point
_NOTHING = Program(sparse.csc_array((0, 0)), NO_FLOATS, NO_FLOATS, Cones(), NO_INTS > 0, NO_INTS, NO_INTS)


class LinearRecourse:
    def __init__(self, model: Model, x: Floats, at_most: Affine, equal: Affine, cost: Affine) -> None:
        """The rows are linear in the sense of `recourse_program.is_linear`, and `x` has been put in."""
        reading = recourse_program.read(model, model.columns, at_most, equal, cost)
        reading = reading._replace(rows=numeric(model, reading.rows, x))
        self.subproblem = reading.subproblem(np.zeros(model.columns.size, np.int64))
        self.recourse = np.searchsorted(reading.own, model.recourse.columns)

    def __call__(self, z: Floats) -> Floats:
        """Outcomes by recourse, from outcomes by factors. NaN at each outcome that this does not settle."""
        sizes = recourse_program.factor_sizes(z, np.ones(len(z)))
        units = recourse_program.units_of(_NOTHING, self.subproblem, sizes)
        y_units = power_of_two(units.columns)
        scaled = self.subproblem.restated(_ONE, y_units, units.objective, sizes)
        floors, y = scaled.floors(sizes, 0), np.full((len(z), len(y_units)), np.nan)
        for span in spans(scaled.parts(0), len(z)):
            at = np.arange(len(z))[span]
            try:
                found = _solved(scaled, z[at], floors)
                if found is None and len(at := at[_is_feasible(scaled, z[at])]):
                    found = _solved(scaled, z[at], floors)
            except (Unsettled, EndlessRecourse):
                continue
            if found is not None:
                y[at] = found * y_units
        return y[:, self.recourse]


def _solved(subproblem: Subproblem, z: Floats, floors: Floats) -> Floats | None:
    """None if some outcome is infeasible."""
    block = ScenarioBlock(subproblem.parts(0), z)
    if block.price(_ONE, Precision.EXACT).costs is None:
        return None
    found = block.checked(_ONE, floors)
    if not found.violation <= FEASIBLE:
        raise Unsettled("its point missed the check")
    return found.y


def _is_feasible(subproblem: Subproblem, z: Floats) -> Bools:
    """By the least sum of violations, with a slack for each side of a row."""
    rows, count = subproblem.shape
    row = np.append(np.arange(rows), np.flatnonzero(subproblem.equal))
    slack, none = count + np.arange(len(row)), np.zeros(len(row), np.int64)
    own, signs = subproblem.matrix, np.where(slack < count + rows, -1.0, 1.0)
    elastic = replace(
        subproblem,
        matrix=Terms(
            np.append(own.row, row),
            np.append(own.factor, none),
            np.append(own.column, slack),
            np.append(own.value, signs),
        ),
        cost=Terms(none, none, slack, np.ones(len(row))),
        lower=np.append(subproblem.lower, none),
        upper=np.append(subproblem.upper, none + np.inf),
    )
    costs = ScenarioBlock(elastic.parts(0), z).price(_ONE, Precision.EXACT).costs
    return np.zeros(len(z), np.bool_) if costs is None else costs <= _UNBROKEN
