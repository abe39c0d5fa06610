"""A few outcomes for the factors whose facts no weights can state: laws, shapes and independence.

They are conditional means of a distribution that fits, so by Jensen's inequality no convex cost is higher on them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocc.arrays import Bools, Floats
from rocc.ir.knowledge import Knowledge
from rocc.uncertainty import attained, marginals

_PARTS = 8  # that vary; the other factors stay at their means
_MOST = 64  # cells of one factor


class Cells(NamedTuple):
    moves: Floats  # factors by cells: the distance from the mean
    weights: Floats
    is_whole: bool  # whether they are a distribution that fits, and not just its conditional means


def cells(knowledge: Knowledge, chosen: Bools, mean: Floats, slope: Floats, most: int) -> Cells:
    """At most `most` cells of the `chosen` factors, which are independent. Those with a steep `slope` are cut first."""
    lower, upper = knowledge.support.hull
    moving = chosen & (lower < upper)
    spread = np.minimum(knowledge.spread, upper - lower)
    order = np.argsort(-np.abs(slope) * np.where(np.isfinite(spread), spread, 0), kind="stable")
    factors = order[(moving & ~knowledge.follows("normal", "joint normal", "block"))[order]][:_PARTS]
    together = int(knowledge.follows("normal", "joint normal").any())
    count = int(np.clip(most ** (1 / max(len(factors) + together, 1)), 2, _MOST))
    found, covered = Cells(np.zeros((len(mean), 1)), np.ones(1), True), ~moving
    for own, part in _parts(knowledge, factors, mean, slope, count):
        if len(found.weights) * len(part.weights) <= most:
            moves = (found.moves[:, :, None] + part.moves[:, None, :]).reshape(len(mean), -1)
            found = Cells(moves, np.outer(found.weights, part.weights).ravel(), found.is_whole and part.is_whole)
            covered |= own
    return found._replace(is_whole=found.is_whole and bool(covered.all()))


def _parts(
    knowledge: Knowledge, factors: Floats, mean: Floats, slope: Floats, count: int
) -> Iterator[tuple[Bools, Cells]]:
    """The factors of each independent part, and its cells."""
    each = np.arange(knowledge.count)
    if (normal := knowledge.follows("normal", "joint normal")).any():
        means, weights = marginals.normal(0, 1).cells(count)
        yield normal, Cells(np.outer(_normal_direction(knowledge, slope), means), weights, False)
    for law in (law for law in knowledge.laws if law.kind == "block"):
        moves = np.zeros((knowledge.count, law.parameters[0].shape[1]))
        moves[law.factors] = law.parameters[0] - mean[law.factors, None]
        yield np.isin(each, law.factors), Cells(moves, law.parameters[1][0], True)
    for factor in map(int, factors):
        if own := marginals.marginal(knowledge.laws, factor):
            means, weights = own.cells(count)
            is_whole = own.points is not None and len(means) == len(own.points) and bool(np.isfinite(own.upper))
            steps = means - mean[factor]
        else:
            steps, weights, is_whole = _two_points(knowledge, factor, mean[factor])
        yield each == factor, Cells(np.outer(each == factor, steps), weights / weights.sum(), is_whole)


def _normal_direction(knowledge: Knowledge, slope: Floats) -> Floats:
    """The mean move of the normal factors, given that their sum along `slope` rises by one standard deviation."""
    slope, direction = slope if slope.any() else np.ones(len(slope)), np.zeros(len(slope))
    for kind, at, (_, spread), _ in (law for law in knowledge.laws if law.kind in ("normal", "joint normal")):
        direction[at] = spread**2 * slope[at] if kind == "normal" else spread @ (spread.T @ slope[at])
    variance = float(direction @ slope)
    return direction / np.sqrt(variance) if variance > 0 else 0 * direction


def _two_points(knowledge: Knowledge, factor: int, mean: float) -> tuple[Floats, Floats, bool]:
    """Two steps from the mean of a factor with no law, their weights, and whether that fits its facts as it is."""
    (lower, upper), even = knowledge.support.hull, np.full(2, 0.5)
    below, above = mean - lower[factor], upper[factor] - mean
    cap = min(each[factor] for each in (knowledge.std, knowledge.mad, knowledge.fdev, knowledge.bdev))
    step = min(below, above, cap)
    floor = max(attained.least_std(knowledge)[factor], attained.floor(knowledge, "mad_floor")[factor])
    is_counted, is_unimodal = np.isfinite(knowledge.poisson_mgf[factor]), knowledge.unimodal[factor]
    if is_counted or not floor <= step < np.inf or (is_unimodal and not np.isclose(below, above, 1e-12, 0)):
        return np.zeros(1), np.ones(1), False
    if is_unimodal:  # the halves of a uniform law
        return np.array([-step, step]) / 2, even, False
    if np.isinf(cap) and step > 0 and np.isfinite(below + above) and not knowledge.symmetric[factor]:
        return np.array([-below, above]), np.array([above, below]), True
    return np.array([-step, step]), even, True
