"""Prove that some recourse meets a set of rows at every outcome of a polytope, or find an outcome where none does.

By Farkas's lemma none does where weights `w` on the rows cancel the recourse and leave `g(w)'z` positive. The largest
`g'z` over the polytope is written by its optimality conditions, with a binary for each facet (after Zeng and Zhao). The
weights are at most 1, and a point inside the polytope bounds its multipliers, so no big-M value is a guess.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms.bracketing import losses
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.loop import Separator
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.backend.conic.program import Cones, Program
from rocc.backend.conic.propagate import bounds_of
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import continuous, driver
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.plans.plan import Plan
from rocc.plans.second_stage.value_function import ValueFunction

_SECONDS = 300.0  # for one proof


class Polytope(NamedTuple):
    """The set `facets @ u <= limits`, `planes @ u == levels`.

    The first entries of `u`, times `units`, are the factors.
    """

    facets: Floats
    limits: Floats
    planes: Floats
    levels: Floats
    lower: Floats
    upper: Floats
    room: Floats  # of each facet, at one point inside
    units: Floats


def polytope(region: Program) -> Polytope:
    """Sort the rows of a bounded linear set into facets and planes, in natural units."""
    scaled = restated(region, natural(region))
    program, zero = scaled.program, region.cones.zero
    lower, upper = bounds_of(program)
    if not region.is_linear or not np.isfinite(upper - lower).all():
        raise NotApplicable("the set is not a bounded polytope")
    matrix, points = program.A.toarray(), []
    for row in matrix[zero:]:  # the mean of the points with most room in each row has room in all that have any
        found = continuous.quietly_solved(replace(program, c=row.copy()), Settings(prefer="vertex"))
        if found.x is None:
            raise NotApplicable("the set could not be searched")
        points.append(found.x)
    room = program.b - matrix @ np.mean(points, axis=0)
    flat = (np.arange(len(room)) < zero) | (room < tolerances.THIN_SET)
    return Polytope(
        matrix[~flat], program.b[~flat], matrix[flat], program.b[flat], lower, upper, room[~flat], scaled.columns
    )


def worst_outcome(function: ValueFunction, shape: Polytope, settings: Settings) -> tuple[bool, Floats | None]:
    """Return whether every outcome has a feasible recourse; and if that is not proven, one that may not."""
    recourse, sparse_effect = function.farkas_rows()
    effect, count = sparse_effect.toarray(), sparse_effect.shape[1]
    (facets, width), planes, weights = shape.facets.shape, len(shape.levels), recourse.shape[0]
    slope = np.zeros((width, weights))
    slope[: count - 1] = (effect[:, 1:] * shape.units[: count - 1]).T
    gain = np.abs(slope).sum(axis=1) @ (shape.upper - shape.lower)
    most_price = gain / shape.room
    most_room = shape.limits - np.minimum(shape.facets * shape.lower, shape.facets * shape.upper).sum(axis=1)

    # Columns: the weights, the point, the prices of facets and of planes, and which facets bind.
    eye, some = sparse.eye_array, sparse.csr_array
    blocks = [
        [some(recourse.T), None, None, None, None],
        [some(-slope), None, some(shape.facets.T), some(shape.planes.T), None],
        [None, some(shape.planes), None, some((planes, planes)), None],
        [None, some(shape.facets), None, None, None],
        [None, some(-shape.facets), None, None, sparse.diags_array(most_room)],
        [None, None, eye(facets), None, sparse.diags_array(-most_price)],
        [sparse.vstack([eye(weights), -eye(weights)]), None, None, None, None],
        [None, None, -eye(facets), None, None],
        [None, None, None, None, sparse.vstack([eye(facets), -eye(facets)])],
    ]
    equal = recourse.shape[1] + width
    b = [np.zeros(equal), shape.levels, shape.limits, most_room - shape.limits, np.zeros(facets)]
    b += [np.ones(weights), np.zeros(weights + facets), np.ones(facets), np.zeros(facets)]
    c = -np.concatenate([effect[:, 0], np.zeros(width), shape.limits, shape.levels, np.zeros(facets)])
    matrix = sparse.csc_array(sparse.block_array(blocks))  # type: ignore[arg-type]
    matrix.eliminate_zeros()
    cones, integer = Cones(equal + planes, matrix.shape[0] - equal - planes), np.arange(len(c)) >= len(c) - facets
    program = Program(matrix, np.concatenate(b), c, cones, integer, np.full(matrix.shape[0], -1), np.full(len(c), -1))
    found = driver.solve_unscaled(program, replace(settings, gap=0.5), tolerances.NO_OUTCOME_BREAKS / 2)
    if found.x is None:
        return False, None
    if -float(c @ found.x) <= tolerances.NO_OUTCOME_BREAKS:
        return found.status == "optimal", None
    return False, np.append(1, found.x[weights : weights + count - 1] * shape.units[: count - 1])


class PolytopeSeparator(Separator):
    """An exact separator for a worst case over a bounded polytope, by one integer program."""

    is_exact = True

    def __init__(self, master: PoolMaster, name: str | None) -> None:
        self.master, self.name, ambiguity = master, name, master.model.ambiguity
        lower, upper = (ambiguity.sets[name] if name else ambiguity.support).hull
        if not np.isfinite(upper - lower).all():
            raise NotApplicable("the set is not a bounded polytope")
        self.shape = polytope(master.pool.outcomes(name).program)

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        """Try the plan at a cost a little above its bound, so that the proof has room."""
        master, model, tracker = self.master, self.master.model, self.master.tracker
        rows, cost = losses.second_stage_rows(model, self.name), tracker.cost_of(relaxed.answer)
        if model.objective and losses.worst_cost(model):
            cost += tracker.target / 2 * abs(cost)
            rows = Affine.stack([rows, model.objective.expr - cost])
        function = ValueFunction(model, plan.x, rows, Affine.zeros(1), master.pool.sizes)
        holds, outcome = worst_outcome(function, self.shape, tracker.session.within(_SECONDS).clock.helping())
        if holds:
            master.offer(relaxed.answer, cost)
        elif outcome is None:
            raise NotApplicable("the integer program that proves the worst outcome did not end in time")
        return outcome is not None and master.pool.add(self.name, outcome[None])
