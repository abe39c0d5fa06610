"""A convex set of outcomes, as a box, norm balls, and a general conic rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE, SECOND_ORDER, ZERO, Cones
from rocc.backend.conic.propagate import implied_bounds
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, flags, largest, power_of_two, runs, starts
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Relation

_LOOSE = 16  # a side of the box more than this many widths beyond the rest of the set is brought in


class NormBalls(NamedTuple):
    """An entry for each factor of each ball, and a radius and norm for each ball."""

    ball: Ints
    factor: Ints
    centre: Floats
    rise: Floats
    fall: Floats
    radius: Floats
    norm: Ints

    def select(self, keep: Bools) -> NormBalls:
        """Return some of the balls."""
        at = keep[self.ball]
        entries = self.factor[at], self.centre[at], self.rise[at], self.fall[at]
        return NormBalls((np.cumsum(keep) - 1)[self.ball[at]], *entries, self.radius[keep], self.norm[keep])


class Joint(NamedTuple):
    """`rows` lies in `cones`. Factors past the model's own are free helpers. Parts share no factor."""

    rows: Affine
    cones: Cones
    part: Ints  # for each factor and helper, or -1
    cone_part: Ints

    @property
    def parts(self) -> int:
        """The number of its parts."""
        return int(self.cone_part.max(initial=-1)) + 1

    def normalised(self) -> Joint:
        """Scale each cone so that its largest coefficient is near 1."""
        slope, cones = self.rows.slope, self.cones
        size = largest(cones.owner[slope.row], np.abs(slope.value), len(cones.lengths), 0)
        return self._replace(rows=self.rows / power_of_two(size)[cones.owner])


@dataclass(frozen=True, eq=False)
class Region:
    """Each factor lies in its interval, and in at most one ball or joint part."""

    lower: Floats
    upper: Floats
    balls: NormBalls
    joint: Joint
    solid: Bools  # the joint parts that have an interior
    written: Sequence[Relation]  # as the model states it, in the model's own factors
    plain: Region | None = None  # the same set without its lifted factors, which is cheaper for rows that have none

    @cached_property
    def group(self) -> Ints:
        """For each factor, a number that it shares with those it is tied to; -1 if it is only in the box."""
        group = self.joint.part[: len(self.lower)].copy()
        group[self.balls.factor] = self.joint.parts + self.balls.ball
        return group

    @cached_property
    def ties(self) -> Ints:
        """The same from 0 on, with a number of its own for each factor that is only in the box."""
        own = np.where(self.group < 0, np.arange(len(self.group)), len(self.group) + self.group)
        return np.asarray(np.unique(own, return_inverse=True)[1])

    @cached_property
    def touching(self) -> Bools:
        """The joint parts that are curved and have no interior, though no equality says so."""
        part, kinds, parts = self.joint.cone_part, self.joint.cones.kinds, self.joint.parts
        return ~self.solid & flags(part[kinds >= SECOND_ORDER], parts) & ~flags(part[kinds == ZERO], parts)

    @cached_property
    def hull(self) -> tuple[Floats, Floats]:
        """An interval for each factor, from the box, the balls, the linear rows and the sides of norms."""
        balls, rows, cones = self.balls, self.joint.rows, self.joint.cones
        helpers = np.full(len(self.joint.part) - len(self.lower), np.inf)
        lower, upper = np.concatenate([self.lower, -helpers]), np.concatenate([self.upper, helpers])
        lower[balls.factor] = np.maximum(lower[balls.factor], balls.centre - balls.radius[balls.ball] / balls.fall)
        upper[balls.factor] = np.minimum(upper[balls.factor], balls.centre + balls.radius[balls.ball] / balls.rise)
        if self.joint.parts:
            owner, place = runs(cones.second_order)
            heads = cones.rows(SECOND_ORDER).start + starts(cones.second_order)[owner[place > 0]]
            bound, entry = rows[heads], rows[heads + place[place > 0]]
            flat = [rows[np.arange(cones.rows(NONNEGATIVE).stop)], -rows[np.arange(cones.zero)]]
            linear = Affine.stack([*flat, bound - entry, bound + entry]).merged()
            slope = linear.slope
            lower, upper = implied_bounds(slope.row, slope.factor, -slope.value, linear.constant, lower, upper)
        return lower[: len(self.lower)], upper[: len(self.lower)]

    def standardised(self, centre: Floats, scale: Floats) -> Region:
        """The same set, for the factors `(z - centre) / scale`."""
        at, rows, count = self.balls.factor, self.joint.rows, len(centre)
        balls = self.balls._replace(
            centre=(self.balls.centre - centre[at]) / scale[at],
            rise=self.balls.rise * scale[at],
            fall=self.balls.fall * scale[at],
        )
        moved = (rows.factor > 0) & (rows.factor < count)
        table = Affine.unit(factors=np.arange(count)) * scale + centre
        rows = rows.replace(moved, table, rows.factor[moved], factors=True)
        joint = self.joint._replace(rows=rows.merged()).normalised()
        # A side of the box that is far beyond the rest of the set is brought in, though still not to where it binds.
        low, high = self.hull
        room = np.where((high > low) & (self.joint.part[:count] >= 0), _LOOSE * (high - low), np.inf)
        lower = np.where(np.isinf(self.lower), self.lower, np.maximum(self.lower, low - room))
        upper = np.where(np.isinf(self.upper), self.upper, np.minimum(self.upper, high + room))
        own = slice(len(self.plain.lower) if self.plain else 0)
        plain = self.plain and self.plain.standardised(centre[own], scale[own])
        lower, upper = (lower - centre) / scale, (upper - centre) / scale
        lower, upper = (
            np.where((np.abs(end) < tolerances.ROUNDING) & (upper - lower >= 1), 0, end) for end in (lower, upper)
        )
        return Region(lower, upper, balls, joint, self.solid, self.written, plain)
