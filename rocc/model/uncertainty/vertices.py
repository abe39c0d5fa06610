"""List the vertices of a box that a few relations cut, each a sum of piecewise linear functions of single factors.

At a vertex, all factors but `k` stand at an end or a kink, and `k` relations bind. Factors are assigned one at a time,
and a partial assignment is dropped as soon as it cannot be completed. Kinks may also be asked for, to list the points
at which a convex function less a distance is largest.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.ir.region import Region


class Cuts(NamedTuple):
    """Relation `i` says that `slope[i] @ z + max(rise[i] * (z - centre), fall[i] * (centre - z)).sum() <= limit[i]`."""

    slope: Floats  # relations by factors
    rise: Floats
    fall: Floats
    centre: Floats  # by factor
    limit: Floats

    def terms(self, factor: int, values: Floats) -> Floats:
        """Return one factor's term in each relation, at each of some values."""
        gap = values[:, None] - self.centre[factor]
        bent = np.maximum(self.rise[:, factor] * gap, -self.fall[:, factor] * gap)
        return np.asarray(self.slope[:, factor] * values[:, None] + bent)


def cuts(region: Region) -> Cuts | None:
    """Read a region as a box and a few separable relations; None unless it has that form."""
    balls, joint, count = region.balls, region.joint, len(region.lower)
    rows, linear = joint.rows, joint.cones.zero + joint.cones.nonnegative
    if (balls.norm != 1).any() or linear < rows.size or (rows.factor >= count).any():
        return None
    planes = np.zeros((rows.size, count))
    np.add.at(planes, (rows.row, rows.factor), -rows.value)
    planes = np.vstack([planes, -planes[: joint.cones.zero]])
    slope, rise, fall = np.zeros((3, len(planes) + len(balls.radius), count))
    slope[: len(planes), 1:], centre = planes[:, 1:], np.zeros(count)
    rise[len(planes) + balls.ball, balls.factor], fall[len(planes) + balls.ball, balls.factor] = balls.rise, balls.fall
    centre[balls.factor] = balls.centre
    return Cuts(slope, rise, fall, centre, np.append(-planes[:, 0], balls.radius))


def vertices(region: Region, kinks: Floats, most: int) -> Floats | None:
    """A row for each, and then for each ray; None if they are too many. `kinks` has one for each factor, or NaN."""
    relations, (lower, upper), count = cuts(region), region.hull, len(region.lower)
    tied = region.group >= 0
    if relations is None or not np.isfinite((upper - lower)[tied]).all():
        return None
    centres = np.where((relations.rise > 0).any(axis=0), relations.centre, np.nan)
    candidates = np.column_stack([lower, centres, kinks, upper])
    marks = [np.unique(row[np.isfinite(row) & (row >= row[0]) & (row <= row[-1])]) for row in candidates]
    marks = [each if len(each) else np.zeros(1) for each in marks]
    states = _assignments(relations, marks, tied, most)
    points = None if states is None else _completed(relations, marks, states)
    if points is None or len(points) > most:
        return None
    rays = np.vstack([np.eye(count)[np.isinf(upper)], -np.eye(count)[np.isinf(lower)]])
    return np.vstack([points, rays])


def _assignments(relations: Cuts, marks: list[Floats], tied: Bools, most: int) -> Ints | None:
    """List the ways to put each factor at a mark or between two.

    States by factors. State `2 m` is at mark `m`, and `2 m + 1` is free between that mark and the next.
    """
    terms = [relations.terms(factor, each) for factor, each in enumerate(marks)]
    least = np.array([each.min(axis=0) for each in terms])
    room = tolerances.ON_FACET * np.sum([np.ptp(each, axis=0) for each in terms], axis=0)
    states, used, free = np.zeros((1, 1), np.int8), np.zeros((1, len(relations.limit))), np.zeros(1, np.int64)
    for factor in range(1, len(marks)):
        options = np.arange(0, 2 * len(marks[factor]) - 1, 1 if tied[factor] else 2)
        adds = np.minimum(terms[factor][options // 2], terms[factor][(options + 1) // 2])
        old, new = np.divmod(np.arange(len(states) * len(options)), len(options))
        used, free = used[old] + adds[new], free[old] + options[new] % 2
        slack = relations.limit - used - least[factor + 1 :].sum(axis=0)
        # A free factor needs a relation that it can still raise to its limit.
        kept = (slack >= -room).all(axis=1) & (
            free <= (slack > room).sum(axis=1) + (len(relations.limit) > 1) * len(relations.limit)
        )
        kept &= free <= len(relations.limit)
        states, used, free = (
            np.column_stack([states[old[kept]], options[new[kept]].astype(np.int8)]),
            used[kept],
            free[kept],
        )
        if len(states) > 20 * most:
            return None
    return states.astype(np.int64)


def _completed(relations: Cuts, marks: list[Floats], states: Ints) -> Floats | None:
    """Solve for the free factors, with each choice of as many relations, and keep the points that are inside."""
    start = np.column_stack([each[own // 2] for each, own in zip(marks, states.T, strict=True)])
    end = np.column_stack([each[(own + 1) // 2] for each, own in zip(marks, states.T, strict=True)])
    start[:, 0] = end[:, 0] = 1
    count, free = len(relations.limit), states % 2 == 1

    def by_factor(points: Floats, factors: Ints) -> Floats:
        """Return the terms of some factors in each relation, at these points."""
        gap = (points - relations.centre[factors])[..., None]
        slope, rise, fall = (each.T[factors] for each in relations[:3])
        return np.asarray(slope * points[..., None] + np.maximum(rise * gap, -fall * gap))

    slack = relations.limit - sum(relations.terms(factor, start[:, factor]) for factor in range(1, len(marks)))
    room = tolerances.ON_FACET * sum(np.ptp(relations.terms(factor, each), axis=0) for factor, each in enumerate(marks))
    found = [start[~free.any(axis=1) & (slack >= -room).all(axis=1)]]
    for size in range(1, int(free.sum(axis=1).max(initial=0)) + 1):
        at = np.flatnonzero(free.sum(axis=1) == size)
        factors = np.nonzero(free[at])[1].reshape(-1, size)
        first, last = (np.take_along_axis(each[at], factors, axis=1) for each in (start, end))
        rates = (by_factor(last, factors) - by_factor(first, factors)).transpose(0, 2, 1)  # states, relations, factors
        if len(at) * len(list(itertools.islice(itertools.combinations(range(count), size), 10**4))) > 2e7:
            return None
        for binding in map(list, itertools.combinations(range(count), size)):
            square = rates[:, binding] / np.where(room > 0, room / tolerances.ON_FACET, 1)[binding, None]
            ok = np.flatnonzero(
                np.abs(np.linalg.det(square)) > tolerances.ON_FACET * np.linalg.norm(square, axis=1).prod(axis=1)
            )
            share = np.linalg.solve(rates[ok][:, binding], slack[at[ok]][:, binding, None])[..., 0]
            left = slack[at[ok]] - np.einsum("srf,sf->sr", rates[ok], share)
            inside = ((share > tolerances.ON_FACET) & (share < 1 - tolerances.ON_FACET)).all(axis=1) & (
                left >= -room
            ).all(axis=1)
            points, ok = start[at[ok[inside]]], ok[inside]
            np.put_along_axis(points, factors[ok], first[ok] + share[inside] * (last - first)[ok], axis=1)
            found.append(points)
    return np.asarray(np.unique(np.vstack(found), axis=0))
