"""Recourse between the points of a grid: the multilinear mean of the corners around an outcome.

The corners' weights have the outcome as their mean, so every convex constraint that holds at the corners holds there
too. A weight depends on each factor through that factor's own entry, so no decision sees more than it observes.
Beyond the grid, the recourse runs on along a ray for each side of each factor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rocc.common.arrays import Floats


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The recourse on a grid, and along the rays beyond it."""

    axes: Sequence[Floats]  # the grid's points for each factor, ascending
    corners: Floats  # recourse by grid points; the last factor runs fastest
    directions: Floats  # rays by factors, the constant included
    rays: Floats  # recourse by rays

    def __call__(self, z: Floats) -> Floats:
        """Interpolate the recourse at each column of `z`."""
        outcome, corner, weight = np.arange(z.shape[1]), np.zeros(z.shape[1], np.int64), np.ones(z.shape[1])
        beyond = np.zeros(z.shape)
        for factor, axis in enumerate(self.axes, 1):
            inside = np.clip(z[factor], axis[0], axis[-1])
            beyond[factor] = z[factor] - inside
            place = np.interp(inside, axis, np.arange(len(axis)))[outcome]
            below, share = np.floor(place).astype(np.int64), place % 1
            split = np.flatnonzero(share)
            outcome = np.append(outcome, outcome[split])
            corner = np.append(corner * len(axis) + below, (corner * len(axis) + below + 1)[split])
            weight = np.append(weight * (1 - share), (weight * share)[split])
        y = np.zeros((z.shape[1], len(self.corners)))
        np.add.at(y, outcome, self.corners.T[corner] * weight[:, None])
        distance = np.maximum(self.directions @ beyond, 0) / (self.directions**2).sum(axis=1, keepdims=True)
        return np.asarray(y.T + self.rays @ distance)
