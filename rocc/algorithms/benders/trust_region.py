"""The state of one descent: its centre, and the trust region around it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.algorithms.benders.subproblems import Evaluation
from rocc.common.arrays import Bools, Floats

_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 1e-4  # in natural units
_HORIZON = 1e5  # a box this wide suggests that the cost falls without end
_ACCEPTED, _TRUSTED = 1e-4, 0.5  # shares of the promised gain that move the centre, and that widen the box
_AT_EDGE = 0.99  # of the radius
_NARROWER = 0.7  # after a point that is worse than the centre
_LEAP = 6.0  # times the longest step so far
_SHARPER = 0.1  # estimates are followed until they promise less than this share of their last error


class TrustRegionDiverged(Exception):
    """The cost keeps falling, far beyond the natural units."""


class Box(NamedTuple):
    """Bounds on the first stage."""

    lower: Floats
    upper: Floats


class TrustRegion:
    """The centre, and the box around it."""

    def __init__(self, centre: Evaluation, is_linked: Bools) -> None:
        self.centre, self.is_linked = centre, is_linked
        self.anchor = centre if centre.is_exact else Evaluation(centre.x, np.inf, True)  # the best exact point
        self.radius, self.stride, self.probes = _FIRST_RADIUS, _FIRST_RADIUS, 0
        self.blur = 0.0  # the least gain that estimates are trusted with
        self.is_stalled = False  # the last point gave no gain and no cut, so the master can tell no more

    def box(self, limits: Box) -> Box:
        """Return the trust region, cut to these limits."""
        x, reach = self.centre.x, np.where(self.is_linked, self.radius, np.inf)
        return Box(np.maximum(x - reach, limits.lower), np.minimum(x + reach, limits.upper))

    def distance(self, x: Floats) -> float:
        """Return how far a point is from the centre, in the columns that the second stage depends on."""
        return float(np.abs(x - self.centre.x)[self.is_linked].max(initial=0))

    def leaps_to(self, x: Floats) -> bool:
        """Whether this step is far longer than any before. Estimates may fall without end, so it needs a probe."""
        if is_leap := self.distance(x) > self.stride * _LEAP:
            self.stride = self.distance(x)
        return is_leap

    def widen(self, factor: float) -> None:
        """Multiply the radius, and give up once it is far beyond the natural units."""
        self.radius, self.is_stalled = self.radius * factor, False
        if self.radius > _HORIZON:
            raise TrustRegionDiverged

    def correct(self, found: Evaluation) -> None:
        """Take a better value for the centre. If that is worse than an exact point's, go back there."""
        self.blur, self.is_stalled = _SHARPER * (found.value - self.centre.value) if found.is_feasible else 0.0, False
        self.centre = found if found.value <= self.anchor.value else self.anchor
        if self.centre.is_exact:
            self.anchor = self.centre

    def weigh(self, found: Evaluation, promise: float) -> bool:
        """Make a point the centre if it gained enough, and resize the region by how well the master foresaw that."""
        centre = self.centre
        if found.is_exact and found.value < self.anchor.value:
            self.anchor = found
        if not centre.is_feasible:
            self.centre = found
        elif found.is_feasible:
            kept = (centre.value - found.value) / (centre.value - promise)
            if kept >= _TRUSTED and self.distance(found.x) > _AT_EDGE * self.radius:
                self.widen(2.0)
            if kept >= _ACCEPTED:
                self.centre = found
            elif kept < 0:
                self.radius = max(_NARROWER * min(self.radius, self.distance(found.x)), _LEAST_RADIUS)
        return self.centre is found
