"""The discrete laws with the largest MGF among those that fit a factor's marginal facts.

Each function gives the worst law for a positive coefficient; that for a negative one is the same on mirrored facts.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.ir.ambiguity import AmbiguitySet

NODES = 10  # of the quadrature on each side of the mode


class MarginalFacts(NamedTuple):
    """Facts on some factors. The mean is the largest allowed, and `upper` is finite."""

    lower: Floats
    upper: Floats
    mean: Floats
    exact: Bools  # whether the mean is known
    std: Floats
    mad: Floats
    symmetric: Bools
    unimodal: Bools

    @staticmethod
    def of(ambiguity: AmbiguitySet, factors: Ints, sign: float) -> MarginalFacts:
        """The facts on `sign * z`."""
        (lower, upper), (least, most) = ambiguity.support.hull, ambiguity.means.hull
        if sign < 0:
            lower, upper, most = -upper, -lower, -least
        interval = lower[factors], upper[factors], np.minimum(most, upper)[factors], ambiguity.mean_known[factors]
        shape = ambiguity.shape.symmetric[factors], ambiguity.shape.unimodal[factors]
        return MarginalFacts(*interval, ambiguity.dispersion.std[factors], ambiguity.dispersion.mad[factors], *shape)


def by_variance(facts: MarginalFacts) -> tuple[Floats, Floats]:
    """Find the extremal laws for a bounded variance.

    Points and masses from the support, the mean, the variance, symmetry and unimodality.

    A unimodal `z` is `mode + U (Y - mode)` with `U` uniform on [0, 1] (Khintchine), so the facts pass to `Y`.
    Gauss-Lobatto nodes stand in for `U`; they overestimate an MGF.
    """
    shaped = facts.unimodal
    mode = np.where(shaped, (np.where(shaped, facts.lower, 0) + facts.upper) / 2, 0)
    offset = facts.mean - mode
    mean = np.where(shaped, np.minimum(mode + 2 * offset, facts.upper), facts.mean)
    variance = np.where(shaped, np.maximum(3 * facts.std**2 - facts.exact * offset**2, 0), facts.std**2)
    room = facts.upper - mean
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.minimum(variance, room * (mean - facts.lower))
        sure = (room <= 0) | np.isinf(variance)  # nothing keeps the mass from the top
        top = np.where(sure, 1, np.where(facts.symmetric, variance / (2 * room**2), variance / (room**2 + variance)))
        other = np.where(sure, 0, np.where(facts.symmetric, mean, mean - variance / room))
    bottom = top * (facts.symmetric & ~sure)
    middle = np.where(1 - top - bottom > tolerances.ROUNDED_MATRIX, 1 - top - bottom, 0)
    points = np.column_stack([facts.upper, other, np.where(facts.symmetric, facts.lower, 0)])
    masses = np.column_stack([top, middle, bottom])
    if not shaped.any():
        return points, masses
    nodes, weights = _lobatto()
    weights = np.where(shaped[:, None], weights, nodes == 1)
    spread = mode[:, None, None] + (points - mode[:, None])[:, :, None] * nodes
    return spread.reshape(len(mode), -1), (masses[:, :, None] * weights[:, None, :]).reshape(len(mode), -1)


def by_absolute_deviation(facts: MarginalFacts) -> tuple[Floats, Floats]:
    """Find the extremal laws for a bounded mean absolute deviation: on the two ends and the mean."""
    above, below = facts.upper - facts.mean, facts.mean - facts.lower
    with np.errstate(invalid="ignore", divide="ignore"):
        half = np.minimum(facts.mad / 2, 1 / (1 / above + 1 / below))
        top, bottom = np.where(above > 0, half / above, 0), np.where(below > 0, half / below, 0)
    middle = np.where(1 - top - bottom > tolerances.ROUNDED_MATRIX, 1 - top - bottom, 0)
    points = np.column_stack([facts.upper, facts.mean, np.where(bottom > 0, facts.lower, 0)])
    return points, np.column_stack([top, middle, bottom])


@cache
def _lobatto() -> tuple[Floats, Floats]:
    """Return the nodes and weights of Lobatto quadrature on [0, 1]."""
    legendre = np.polynomial.Legendre.basis(NODES - 1)
    nodes = np.concatenate([[-1], np.real(legendre.deriv().roots()), [1]])
    weights = 1 / legendre(nodes) ** 2
    return (nodes + 1) / 2, weights / weights.sum()
