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

from rocc.backend.conic.program import Cones, Program
from rocc.backend.conic.propagate import bounds_of
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import continuous, highs
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Floats
from rocc.errors import ModelError

_HOLDS = 1e-6  # the largest violation, in natural units, that counts as none
_FLAT = 1e-7  # a row with less room than this holds with equality throughout


class Polytope(NamedTuple):
    """`facets @ u <= limits` and `planes @ u == levels`. The first entries of `u`, times `units`, are the factors."""

    facets: Floats
    limits: Floats
    planes: Floats
    levels: Floats
    lower: Floats
    upper: Floats
    room: Floats  # of each facet, at one point inside
    units: Floats


def polytope(region: Program) -> Polytope:
    scaled = restated(region, natural(region))
    program, zero = scaled.program, region.cones.zero
    lower, upper = bounds_of(program)
    if not region.is_linear or not np.isfinite(upper - lower).all():
        raise ModelError("the set is not a bounded polytope")
    matrix, points = program.A.toarray(), []
    for row in matrix[zero:]:  # the mean of the points with most room in each row has room in all that have any
        found = continuous.quietly_solved(replace(program, c=row.copy()), Settings("highs"))
        if found.x is None:
            raise ModelError("the set could not be searched")
        points.append(found.x)
    room = program.b - matrix @ np.mean(points, axis=0)
    flat = (np.arange(len(room)) < zero) | (room < _FLAT)
    return Polytope(
        matrix[~flat], program.b[~flat], matrix[flat], program.b[flat], lower, upper, room[~flat], scaled.columns
    )


def worst_outcome(stage: Program, sizes: Floats, shape: Polytope, settings: Settings) -> tuple[bool, Floats | None]:
    """Whether every outcome can be met; and if that is not proven, one that may not be.

    `stage` is a `value_function.second_stage` with these `sizes`, and no cost.
    """
    count, units = len(sizes), natural(stage)
    units.columns[:count] = 1
    stage = restated(stage, units).program
    rows = stage.A.tocsr()[stage.cones.zero :]
    recourse, effect = rows[:, count:], rows[:, :count].toarray()  # `effect @ z + recourse @ y <= 0`
    (facets, width), planes, weights = shape.facets.shape, len(shape.levels), rows.shape[0]
    slope = np.zeros((width, weights))
    slope[: count - 1] = (effect[:, 1:] * shape.units[: count - 1] / sizes[1:]).T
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
    c = -np.concatenate([effect[:, 0] / sizes[0], np.zeros(width), shape.limits, shape.levels, np.zeros(facets)])
    matrix = sparse.csc_array(sparse.block_array(blocks))  # type: ignore[arg-type]
    matrix.eliminate_zeros()
    cones, integer = Cones(equal + planes, matrix.shape[0] - equal - planes), np.arange(len(c)) >= len(c) - facets
    program = Program(matrix, np.concatenate(b), c, cones, integer, np.full(matrix.shape[0], -1), np.full(len(c), -1))
    options = {"mip_abs_gap": _HOLDS / 2, "mip_feasibility_tolerance": 1e-9, "mip_rel_gap": 0.5}
    found = highs.solve(program, replace(settings, options=options))
    if found.x is None:
        return False, None
    if -float(c @ found.x) <= _HOLDS / 2:
        return found.status == "optimal", None
    return False, np.append(1, found.x[weights : weights + count - 1] * shape.units[: count - 1])
