"""Distributions that fit a model whose scenarios are single outcomes: their own, and some within a ball."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rocc.audit.adversary import Draws, Loss, Weights
from rocc.audit.cells import cells
from rocc.audit.outcomes import ConvexSet
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.common.origins import Origins
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.facts import Ball, Scenarios
from rocc.model.risk.evar import tilted
from rocc.model.uncertainty import finite

_WITHIN = 1 - tolerances.FACTS_AGREE  # of a ball's radius
_STEPS = (1.0, 10.0, 1e3)  # in radii, by which samples are moved


class FiniteScenarios:
    """The adversary for scenarios that are single outcomes.

    Each scenario is joined with some cells of the laws. The weights may move within a KL or reweighting ball.
    """

    def __init__(self, ambiguity: AmbiguitySet, slopes: Floats, most: int) -> None:
        assert ambiguity.scenarios is not None
        self.ambiguity, (values, self.weights, *_) = ambiguity, ambiguity.scenarios
        self.z, self.is_genuine = values.T, True
        if ambiguity.laws:
            mean = self.weights @ values
            found = cells(ambiguity, ambiguity.follows(), mean, slopes[0], max(most // len(values), 1))
            self.z = (values.T[:, :, None] + found.moves[:, None, :]).reshape(ambiguity.count, -1)
            self.weights, self.is_genuine = np.outer(self.weights, found.weights).ravel(), found.is_genuine

    def distributions(self, losses: Sequence[Loss]) -> Iterator[Weights]:
        """Yield the stated weights, and the worst within the ball for each loss."""
        yield Weights(self.weights, self.is_genuine)
        ball, stated = self.ambiguity.ball, self.ambiguity.facts.scenarios
        if ball is None or stated is None:
            return
        joined = self.weights.reshape(len(stated.weights), -1).sum(axis=0)  # the laws keep their weights
        for loss in losses:
            costs = _excess(loss, self.weights).reshape(len(stated.weights), -1) @ joined
            yield Weights(np.outer(reweighted(stated.weights, costs, ball), joined).ravel(), self.is_genuine)

    def draws(self, count: int) -> Draws | None:
        """Draw the laws, joined with the scenarios, unless the cells are all their outcomes."""
        ambiguity = self.ambiguity
        assert ambiguity.scenarios is not None
        count //= 1 if ambiguity.facts.blocks else len(ambiguity.scenarios.weights)
        if self.is_genuine or not count:
            return None
        values, weights, *_ = finite.sampled(ambiguity, Origins(), count, 0, None)
        return Draws(values.T, weights, count)


def _excess(loss: Loss, weights: Floats) -> Floats:
    """How far a loss lies in its tail."""
    if loss.tail >= 1:
        return loss.values
    order = np.argsort(-loss.values)
    edge = order[min(int(np.searchsorted(np.cumsum(weights[order]), loss.tail)), len(order) - 1)]
    return np.asarray(np.maximum(loss.values - loss.values[edge], 0) + 1e-6 * loss.values)


def reweighted(weights: Floats, costs: Floats, ball: Ball) -> Floats:
    """Find weights within a KL or reweighting ball that give these costs a high mean."""
    radius = _WITHIN * ball.radius
    if ball.kind == "kl":
        return np.asarray(tilted(costs[None], weights, np.array([radius]))[0])
    if ball.norm == 2:
        move = costs - costs.mean()
        move *= radius / max(float(np.linalg.norm(move)), tolerances.TINY)
        return np.asarray(weights + move * (weights[move < 0] / -move[move < 0]).min(initial=1))
    # The cheapest scenarios give, and the dearest take: one takes all in the 1-norm, and the dearer half in the other.
    order, moved = np.argsort(costs), weights.copy()
    givers, takers = np.split(order, [len(order) - 1 if ball.norm == 1 else len(order) // 2])
    if ball.norm == 1:
        given = np.diff(np.minimum(np.cumsum(weights[givers]), radius / 2), prepend=0)
    else:
        given = np.minimum(weights[givers], radius)
    moved[givers] -= given
    moved[takers] += given.sum() / len(takers)
    return moved.clip(0)


class MovedScenarios:
    """The scenarios, and copies of them moved within the support, for a Wasserstein ball or a `fragility`."""

    def __init__(self, ambiguity: AmbiguitySet, support: ConvexSet, slopes: Floats, most: int) -> None:
        assert ambiguity.scenarios is not None and ambiguity.ball is not None
        self.ball, self.has_fragility = ambiguity.ball, ambiguity.facts.fragility is not None
        self.scenarios: Scenarios = ambiguity.scenarios
        samples, count = self.scenarios.values.T, len(self.scenarios.weights)
        length = self.ball.radius or float(support.scale[1:].min())
        moves = [length * step * direction for direction in self._directions(slopes) for step in _STEPS]
        copies = [support.clipped(samples + move[:, None]) for move in moves[: max(most // count, len(_STEPS))]]
        moved, sample = np.hstack(copies), np.tile(np.arange(count), len(copies))
        moved = np.where(support.membership.holds(moved), moved, samples[:, sample])
        self.z = np.hstack([samples, moved])
        self.distances = np.linalg.norm(moved - samples[:, sample], self.ball.norm, axis=0).reshape(-1, count)

    def _directions(self, slopes: Floats) -> Iterator[Floats]:
        """For each slope, the move of unit length along which it rises most, and the opposite one."""
        for slope in slopes:
            steepest = np.sign(slope) * (np.arange(len(slope)) == np.abs(slope).argmax())
            direction = {1.0: steepest, 2.0: slope}.get(self.ball.norm, np.sign(slope))
            direction = direction / max(float(np.linalg.norm(direction, self.ball.norm)), tolerances.TINY)
            yield from (direction, -direction)

    def distributions(self, losses: Sequence[Loss]) -> Iterator[Weights]:
        """Yield the stated weights, the worst transport for each loss, and plain moves for a `fragility`."""
        weights = self.scenarios.weights
        yield Weights(np.pad(weights, (0, self.distances.size)))
        for loss in losses if self.ball.radius else ():
            yield self._transported(loss, _WITHIN * self.ball.radius)
        for at, distances in enumerate(self.distances if self.has_fragility else ()):
            if (distance := float(distances @ weights)) > 0:
                yield Weights(np.outer(np.arange(-1, len(self.distances)) == at, weights).ravel(), distance=distance)

    def draws(self, count: int) -> None:
        """Draw nothing, as its distributions are all listed."""

    def _transported(self, loss: Loss, radius: float) -> Weights:
        """Spend the radius on the moves that gain most for their distance."""
        weights, each = self.scenarios.weights, np.arange(len(self.scenarios.weights))
        stated = np.pad(weights, (0, self.distances.size))
        costs = _excess(loss, stated).reshape(-1, len(weights))
        rates = np.divide(
            costs[1:] - costs[0], self.distances, out=np.zeros_like(self.distances), where=self.distances > 0
        )
        best = (rates * (1 + 1e-9 * np.arange(len(rates))[:, None])).argmax(axis=0)  # of equal moves, the longest
        order, price = np.argsort(-rates[best, each]), self.distances[best, each] * weights
        spent = np.diff(np.minimum(np.cumsum(price[order]), radius), prepend=0)
        share = np.zeros(len(weights))
        share[order] = np.divide(spent, price[order], out=np.zeros_like(spent), where=price[order] > 0).clip(0, 1)
        stated[each] -= share * weights
        stated[(best + 1) * len(weights) + each] = share * weights
        return Weights(stated)
