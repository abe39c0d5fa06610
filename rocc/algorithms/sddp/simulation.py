"""A statistical upper bound on a policy's mean cost, from the Bellman residuals along random paths.

A path's cost, less the surprise in each stage's value, has the policy's mean. What is left is the first stage's value
plus, at each stage, how far the mean of its values lies above what the stage before had allowed for them. That varies
far less than the cost. Under a law that is cut into cells, the surprise is that of the tangent at the cell's mean.
Rare and costly outcomes are drawn more often than they happen, and weighted back. So are the cells with a kink.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.algorithms.sddp.expansion import Expansion, Visits, proposals
from rocc.algorithms.sddp.probes import probes
from rocc.algorithms.sddp.training import Trainer
from rocc.backend.stages.linked import Decided, Solver
from rocc.common import limits, tolerances
from rocc.common.arrays import Floats, Ints, chosen
from rocc.plans.multistage.approximations import at_nodes
from rocc.plans.multistage.lattice import Lattice, Outcomes

_LEANINGS = (0.0, 1.5)  # as in training; a path that does not lean bounds each likelihood ratio
_RARE = 0.5  # outcomes that a path meets only because rare ones are drawn more often, at most


class Estimate(NamedTuple):
    """The estimates of a policy's cost along independent paths, and the states that those visited."""

    costs: Floats  # infinite if some path met an outcome without a feasible decision
    visits: list[Visits]
    shortfall: float = 0.0  # the part of the mean that is owed to cells, and to bounds in the place of solves

    @property
    def mean(self) -> float:
        """The estimate of the policy's cost."""
        return float(self.costs.mean())


def estimate(
    trainer: Trainer,
    solvers: Sequence[Sequence[Solver]],
    bounding: Sequence[Sequence[Solver]],
    first: Decided,
    outcomes: Sequence[Outcomes],
    count: int,
    rng: np.random.Generator,
) -> Estimate:
    """Follow a policy along `count` paths of the laws as written. `outcomes` must stand at the cells' means.

    The surprises are measured by the `bounding` solvers. Any will do, but the nearer the better.
    """
    lattice, stages, each = trainer.lattice, trainer.stages, np.arange(count)
    kind, ratios = rng.integers(len(_LEANINGS), size=count), np.ones((len(_LEANINGS), count))
    visits = [trainer.after(first, count)]
    costs, allowed, likelihood = np.full(count, first.values[0]), np.full(count, first.future[0]), np.ones(count)
    shortfall = 0.0
    for number, stage in enumerate(stages[1:], 1):
        own, nodes = outcomes[number], visits[-1].nodes
        expansion = Expansion(stage, bounding[number], own, visits[-1])
        if expansion.is_infeasible.any():
            return Estimate(np.full(count, np.inf), visits)
        costs += likelihood * (np.vecdot(own.masses[nodes], expansion.values) - allowed)
        drawn_with = proposals(own, _RARE / len(stages), np.outer(_LEANINGS, trainer.leaning(number, own)))
        outcome = chosen(drawn_with[kind, nodes], rng.random(count))
        ratios *= drawn_with[:, nodes, outcome] / own.masses[nodes, outcome]
        before, likelihood = likelihood, 1 / ratios.mean(axis=0)
        found = expansion.found.select(expansion.place[each, outcome])
        if own.axes or bounding[number] is not solvers[number]:
            levels = rng.random((len(own.axes), count))
            found, excess = _beyond_tangents(lattice, number, expansion, solvers[number], outcome, levels)
            excess = likelihood * excess
            if own.axes:
                probed, levels, weights = probes(expansion, rng)
                excess = (
                    before * weights * _beyond_tangents(lattice, number, expansion, solvers[number], probed, levels)[1]
                )
            if np.isinf(found.values).any() or not np.isfinite(excess).all():
                return Estimate(np.full(count, np.inf), visits)
            costs += excess
            shortfall += float(excess.mean())
        visits.append(Visits(found.y[:, stage.problem.outgoing], own.node[outcome]))
        allowed = found.future
        limits.check_time()
    return Estimate(costs, visits[:-1], shortfall)


def _beyond_tangents(
    lattice: Lattice, number: int, expansion: Expansion, solvers: Sequence[Solver], outcome: Ints, levels: Floats
) -> tuple[Decided, Floats]:
    """Solve a stage at these levels within the cells of an outcome for each visit.

    Also returns how far each value lies above the tangent at the cell's mean.
    """
    stage, own, states = expansion.stage, expansion.outcomes, expansion.visits.states
    at_mean = expansion.found.select(expansion.place[np.arange(len(outcome)), outcome])
    values = lattice.completed(own.factors, own.values[outcome])
    for axis, (point, start, end), level in zip(own.axes, own.cells[outcome].transpose(1, 2, 0), levels, strict=True):
        drawn = axis.marginal.law.ppf(
            np.clip(start + (end - start) * level, tolerances.ROUNDING, 1 - tolerances.ROUNDING)
        )
        values[:, axis.factors] += np.where(end > start, drawn - point, 0)[:, None] * axis.direction
    z = lattice.staging.coefficients(number, values)
    slopes = np.nan_to_num(stage.problem.outcome_slopes(states, at_mean.y, at_mean.duals, z.shape[1]))
    is_factor = stage.coefficients < lattice.staging.count  # a function's mean is not its value at the mean
    found = at_nodes(stage, solvers, states, z, own.node[outcome])
    return found, found.values - at_mean.values - np.vecdot(slopes * is_factor, z - own.z[outcome])
