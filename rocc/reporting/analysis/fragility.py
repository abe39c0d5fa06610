"""The fragility that some moves of the scenarios show. The true one is no less, so it can refute a promise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.ir.facts import Scenarios
from rocc.model.risk.cvar import CVaR
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes

_FACTORS = 200  # that are moved one at a time


def shown(
    loss: Callable[[Floats], Floats], risk: float, given: Scenarios, norm: float, support: ConvexOutcomes
) -> float:
    """Find a lower bound on the fragility of a loss.

    Each scenario is moved to an extreme point: along one factor, or along the slope of its loss.
    """

    def tail(losses: Floats) -> float:
        """Return the CVaR of these losses."""
        return float(CVaR().value(losses[None], given.weights, np.array([risk]))[0])

    z, count = given.values.T, given.values.shape[1]
    before = loss(z)
    noise = tolerances.SOLVER_NOISE * float(np.abs(before).max())
    if tail(before) > noise:
        return np.inf
    steps = 1e-4 * np.append(0, np.minimum(support.upper - support.lower, support.sizes[1:]))
    slope = np.array([given.weights @ (loss(z + step[:, None]) - before) for step in np.diag(steps)[:_FACTORS]])
    slope = np.pad(slope, (0, count - len(slope))) / np.where(steps > 0, steps, 1)
    extreme = support.maximisers(slope[None])[0][:, None]
    moves = [np.where((np.arange(count) == factor)[:, None], extreme, z) for factor in np.flatnonzero(slope)]
    ratios = [0.0]
    for moved in (np.repeat(extreme, z.shape[1], axis=1), *moves):
        distance = given.weights @ np.linalg.norm((moved - z)[1:], norm, axis=0)
        if distance > 0 and support.contains(moved.T).all():
            ratios.append((tail(loss(moved)) - noise) / distance)
    return float(max(ratios))
