"""A few outcomes for the factors whose facts no weights can state: laws, shapes and independence.

They are conditional means of a distribution that fits, so by Jensen's inequality no convex cost is higher on them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.laws.continuous import Normal
from rocc.model.laws.joint import JointLaw, JointNormal, ScenarioLaw
from rocc.model.laws.marginal import marginal_of, standard_normal
from rocc.model.uncertainty import attained

_PARTS = 8  # that vary; the other factors stay at their means
_MOST = 64  # cells of one factor


class Cells(NamedTuple):
    """A finite distribution of moves from the mean."""

    moves: Floats  # factors by cells: the distance from the mean
    weights: Floats
    is_genuine: bool  # whether they are a distribution that fits, and not just its conditional means


def cells(ambiguity: AmbiguitySet, chosen: Bools, mean: Floats, slope: Floats, most: int) -> Cells:
    """Cut the `chosen` factors, which are independent, into at most `most` cells. Those with a steep `slope` are cut
    first.
    """
    lower, upper = ambiguity.support.hull
    moving = chosen & (lower < upper)
    spread = np.minimum(ambiguity.std_bound, upper - lower)
    order = np.argsort(-np.abs(slope) * np.where(np.isfinite(spread), spread, 0), kind="stable")
    factors = order[(moving & ~ambiguity.follows(Normal, JointLaw))[order]][:_PARTS]
    together = int(ambiguity.follows(Normal, JointNormal).any())
    count = int(np.clip(most ** (1 / max(len(factors) + together, 1)), 2, _MOST))
    found, covered = Cells(np.zeros((len(mean), 1)), np.ones(1), True), ~moving
    for own, part in _parts(ambiguity, factors, mean, slope, count):
        if len(found.weights) * len(part.weights) <= most:
            moves = (found.moves[:, :, None] + part.moves[:, None, :]).reshape(len(mean), -1)
            found = Cells(moves, np.outer(found.weights, part.weights).ravel(), found.is_genuine and part.is_genuine)
            covered |= own
    return found._replace(is_genuine=found.is_genuine and bool(covered.all()))


def _parts(
    ambiguity: AmbiguitySet, factors: Ints, mean: Floats, slope: Floats, count: int
) -> Iterator[tuple[Bools, Cells]]:
    """The factors of each independent part, and its cells."""
    each, pairs = np.arange(ambiguity.count), two_points(ambiguity, mean)
    if (normal := ambiguity.follows(Normal, JointNormal)).any():
        means, weights = standard_normal().cells(count)
        yield normal, Cells(np.outer(_normal_direction(ambiguity, slope), means), weights, False)
    for law in (law for law in ambiguity.laws if isinstance(law, ScenarioLaw)):
        moves = np.zeros((ambiguity.count, law.parameters[0].shape[1]))
        moves[law.factors] = law.parameters[0] - mean[law.factors, None]
        yield np.isin(each, law.factors), Cells(moves, law.parameters[1][0], True)
    for factor in factors.tolist():
        if own := marginal_of(ambiguity.laws, factor):
            means, weights = own.cells(count)
            is_genuine = own.points is not None and len(means) == len(own.points) and bool(np.isfinite(own.upper))
            steps = means - mean[factor]
        else:
            steps, rises = np.array([-pairs.below[factor], pairs.above[factor]]), pairs.rises[factor]
            weights, is_genuine = np.array([1 - rises, rises]), bool(pairs.is_genuine[factor])
        yield each == factor, Cells(np.outer(each == factor, steps), weights / weights.sum(), is_genuine)


def _normal_direction(ambiguity: AmbiguitySet, slope: Floats) -> Floats:
    """The mean move of the normal factors, given that their sum along `slope` rises by one standard deviation."""
    slope, direction = slope if slope.any() else np.ones(len(slope)), np.zeros(len(slope))
    for law in (law for law in ambiguity.laws if isinstance(law, Normal | JointNormal)):
        at, spread = law.factors, law.parameters[1]
        direction[at] = spread**2 * slope[at] if isinstance(law, Normal) else spread @ (spread.T @ slope[at])
    variance = float(direction @ slope)
    return direction / np.sqrt(variance) if variance > 0 else np.zeros_like(direction)


class TwoPoints(NamedTuple):
    """For each factor with no law, a step down from its mean and a step up, which have the mean 0."""

    below: Floats
    above: Floats
    is_genuine: Bools  # whether they fit its facts as they are, and are not just conditional means

    @property
    def rises(self) -> Floats:
        """The probability of each step up."""
        return np.where(self.below == self.above, 0.5, self.below / (self.below + self.above).clip(tolerances.TINY))


def two_points(ambiguity: AmbiguitySet, mean: Floats) -> TwoPoints:
    """Choose two points for each factor: both ends where nothing limits the spread, and else even steps as long as the
    facts allow.
    """
    lower, upper = ambiguity.support.hull
    below, above = mean - lower, upper - mean
    cap = ambiguity.dispersion.cap
    step = np.minimum.reduce([below, above, cap])
    floor = np.maximum(attained.least_std(ambiguity), ambiguity.dispersion.mad_floor)
    stays = np.isfinite(ambiguity.dispersion.poisson_mgf) | (floor > step) | np.isinf(step)
    stays |= ambiguity.shape.unimodal & ~np.isclose(below, above, tolerances.ROUNDED_SUM, 0)
    is_free = np.isinf(cap) & (step > 0) & ambiguity.bounded & ~(ambiguity.shape.symmetric | ambiguity.shape.unimodal)
    step = np.where(ambiguity.shape.unimodal, step / 2, step)  # to the middle of each half of a uniform law
    below, above = (np.where(stays, 0, np.where(is_free, end, step)) for end in (below, above))
    return TwoPoints(below, above, ~stays & ~ambiguity.shape.unimodal)
