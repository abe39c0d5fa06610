"""The corners of the parts of a region that are polytopes, where they are few. A convex function is largest at one."""

from __future__ import annotations

import itertools
import math

import numpy as np

from rocc.backend.conic.program import SECOND_ORDER, ZERO
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints
from rocc.model.ir.region import Region

_BASES = 100_000  # the most sets of rows that are tried for meeting in a corner


def corners(region: Region, group: int, most: int) -> tuple[Ints, Floats] | None:
    """The factors of one group of a region, and its corners in rows; None if it is curved, endless or has too many."""
    factors = np.flatnonzero(region.group == group)
    if not np.isfinite(region.hull[1] - region.hull[0])[factors].all():
        return None
    is_ball = group >= region.joint.parts
    points = (
        _of_budget(region, factors, group - region.joint.parts, most) if is_ball else _of_rows(region, factors, group)
    )
    return None if points is None or not 0 < len(points) <= most else (factors, points)


def _of_budget(region: Region, factors: Ints, ball: int, most: int) -> Floats | None:
    """List the corners of a budget set.

    In a corner each factor is at the centre or at an end, but for one that takes what is left of the budget.
    """
    balls = region.balls
    if balls.norm[ball] != 1 or len(factors) > most:
        return None
    own = np.flatnonzero(balls.ball == ball)
    own, count, radius = own[np.argsort(balls.factor[own])], len(own), balls.radius[ball]
    centre, steep = balls.centre[own], np.stack([balls.rise[own], balls.fall[own]])
    room = np.stack([region.upper[factors] - centre, centre - region.lower[factors]])
    axes, sides = np.eye(count), np.array([1.0, -1.0])
    steps, left = np.zeros((1, count)), np.array([radius])
    for axis, reach, price in zip(axes, room.T, (room * steep).T, strict=True):
        row, side = np.nonzero((left[:, None] >= price) & (reach > 0))
        steps = np.vstack([steps, steps[row] + np.outer(sides[side] * reach[side], axis)])
        left = np.append(left, left[row] - price[side])
        if len(left) > 4 * most:
            return None
    is_spent = left <= tolerances.ON_FACET * radius
    is_corner = is_spent | ((steps != 0) | (room == 0).any(axis=0)).all(axis=1)
    row, side, at = np.nonzero(
        ~is_spent[:, None, None] & (steps == 0)[:, None, :] & (left[:, None, None] < room * steep)
    )
    if len(row) > most:
        return None
    partial = steps[row] + axes[at] * (sides[side] * left[row] / steep[side, at])[:, None]
    return np.asarray(centre + np.vstack([steps[is_corner], partial]))


def _of_rows(region: Region, factors: Ints, part: int) -> Floats | None:
    """Solve every square system of the rows, and keep the solutions that meet all of them."""
    joint, cones = region.joint, region.joint.cones
    if (cones.kinds[joint.cone_part == part] >= SECOND_ORDER).any():
        return None
    mine, own = (joint.cone_part == part)[cones.owner], np.flatnonzero(joint.part == part)
    rows, order = joint.rows[mine], len(own)
    if order > math.log2(_BASES):
        return None
    matrix, slope = np.zeros((rows.size, order)), rows.slope
    matrix[slope.row, np.searchsorted(own, slope.factor)] = -slope.value
    is_equal, box = (cones.kinds[cones.owner] == ZERO)[mine], np.eye(len(factors), order)
    matrix = np.vstack([matrix, -matrix[is_equal], box, -box])
    limit = np.concatenate([rows.constant, -rows.constant[is_equal], region.upper[factors], -region.lower[factors]])
    matrix, limit = matrix[np.isfinite(limit)], limit[np.isfinite(limit)]
    if math.comb(len(limit), order) > _BASES:
        return None

    # In these units the factors range over about 1, and each row's largest entry is 1.
    lower, upper = (end[factors] for end in region.hull)
    unit = np.append(np.where(upper > lower, upper - lower, 1), np.ones(order - len(factors)))
    origin = np.append(lower, np.zeros(order - len(factors)))
    limit, matrix = limit - matrix @ origin, matrix * unit
    size = np.abs(matrix).max(axis=1)
    limit, matrix = limit / size, matrix / size[:, None]
    bases = np.array(list(itertools.combinations(range(len(limit)), order)), np.int64).reshape(-1, order)
    bases = bases[np.abs(np.linalg.det(matrix[bases])) > tolerances.ROUNDED_FORMULA]
    points = np.linalg.solve(matrix[bases], limit[bases][:, :, None])[:, :, 0]
    points = points[
        (points @ matrix.T <= limit + tolerances.ON_FACET * (1 + np.abs(limit))).all(axis=1), : len(factors)
    ]
    once = np.unique(points.round(10) + 0.0, axis=0, return_index=True)[1]
    return np.asarray(lower + points[once] * unit[: len(factors)])
