"""A statistical upper bound on a policy's mean cost, from the Bellman residuals along random paths.

A path's cost, less the surprise in each stage's value, has the policy's mean. What is left is the first stage's value
plus, at each stage, how far the mean of its values lies above what the stage before had allowed for them. That varies
far less than the cost. Under a law that is cut into cells, the surprise is that of the tangent at the cell's mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from rocc.algorithms.sddp.expansion import Expansion, Visits, proposal
from rocc.backend.stages.linked import Decided, Solver
from rocc.common import limits, tolerances
from rocc.common.arrays import Floats, Ints, chosen
from rocc.plans.multistage.approximations import at_nodes
from rocc.plans.multistage.lattice import Lattice, Outcomes

_RARE = 0.5  # outcomes that a path meets only because rare ones are drawn more often, at most


class Estimate(NamedTuple):
    """The estimates of a policy's cost along independent paths, and the states that those visited."""

    costs: Floats  # infinite if some path met an outcome without a feasible decision
    visits: list[Visits]

    @property
    def mean(self) -> float:
        """The estimate of the policy's cost."""
        return float(self.costs.mean())

    def margin(self, risk: float, unseen: float) -> float:
        """Return how far the cost may lie above the mean, but for this risk.

        It is the normal margin with Johnson's correction for skewness, plus room for a rare path that the sample
        lacks: as bad as its worst, or `unseen` above the mean if that is more.
        """
        count, gaps = len(self.costs), self.costs - self.mean
        std, deviate = float(gaps.std(ddof=1)), NormalDist().inv_cdf(1 - risk)
        skewness = max(float(((gaps / std) ** 3).mean()), 0) if std else 0.0
        deviate += (deviate**3 + deviate) / (4 * (count - 1)) + skewness * (2 * deviate**2 + 1) / (6 * np.sqrt(count))
        return float(deviate * std / np.sqrt(count) - np.log(risk) * max(gaps.max(), unseen) / count)


def estimate(
    lattice: Lattice,
    solvers: Sequence[Sequence[Solver]],
    first: Decided,
    outcomes: Sequence[Outcomes],
    count: int,
    rng: np.random.Generator,
) -> Estimate:
    """Follow a policy along `count` paths of the laws as written. `outcomes` must stand at the cells' means."""
    stages, each = lattice.staging.stages, np.arange(count)
    visits = [Visits(np.repeat(first.y[:, stages[0].problem.outgoing], count, axis=0), np.zeros(count, np.int64))]
    costs, allowed, likelihood = np.full(count, first.values[0]), np.full(count, first.future[0]), np.ones(count)
    for number, stage in enumerate(stages[1:], 1):
        own, (states, nodes) = outcomes[number], visits[-1]
        expansion = Expansion(stage, solvers[number], own, visits[-1])
        if expansion.is_infeasible.any():
            return Estimate(np.full(count, np.inf), visits)
        costs += likelihood * (np.vecdot(own.masses[nodes], expansion.values) - allowed)
        drawn_with = proposal(own, _RARE / len(stages))
        outcome = chosen(drawn_with[nodes], rng.random(count))
        likelihood = likelihood * own.masses[nodes, outcome] / drawn_with[nodes, outcome]
        found = expansion.found.select(expansion.place[each, outcome])
        if own.axes:
            z = lattice.staging.coefficients(number, _within_cells(lattice, own, outcome, rng))
            slopes = np.nan_to_num(stage.problem.outcome_slopes(states, found.y, found.duals, z.shape[1]))
            is_factor = stage.coefficients < lattice.staging.count  # a function's mean is not its value at the mean
            tangent = found.values + np.vecdot(slopes * is_factor, z - own.z[outcome])
            found = at_nodes(stage, solvers[number], states, z, own.node[outcome])
            if np.isinf(found.values).any():
                return Estimate(np.full(count, np.inf), visits)
            costs += likelihood * (found.values - tangent)
        visits.append(Visits(found.y[:, stage.problem.outgoing], own.node[outcome]))
        allowed = found.future
        limits.check_time()
    return Estimate(costs, visits[:-1])


def _within_cells(lattice: Lattice, outcomes: Outcomes, outcome: Ints, rng: np.random.Generator) -> Floats:
    """Draw an outcome of the model within the cells of each of these outcomes. A corner stays as it is."""
    values = lattice.completed(outcomes.factors, outcomes.values[outcome])
    for axis, (point, start, end) in zip(outcomes.axes, outcomes.cells[outcome].transpose(1, 2, 0), strict=True):
        level = np.clip(start + (end - start) * rng.random(len(outcome)), tolerances.ROUNDING, 1 - tolerances.ROUNDING)
        values[:, axis.factors] += (
            np.where(end > start, axis.marginal.law.ppf(level) - point, 0)[:, None] * axis.direction
        )
    return values
