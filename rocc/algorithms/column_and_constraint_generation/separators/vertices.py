"""Exact separators that try a plan at every vertex of a polytope, where a convex cost is worst."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.algorithms.bracketing import losses, relaxation
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.approximations import extended
from rocc.algorithms.column_and_constraint_generation.loop import Separator
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.algorithms.column_and_constraint_generation.scenario_pool import ScenarioPool
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import MomentConstraints
from rocc.model.ir.evaluate import Formula
from rocc.model.risk.catalogue import MEASURES
from rocc.model.uncertainty import moment_constraints
from rocc.model.uncertainty.vertices import vertices
from rocc.model.uncertainty.weights import worst_weights
from rocc.plans.plan import Plan
from rocc.plans.second_stage.value_function import ValueFunction
from rocc.reformulation.passes.exposure import signed_measures

MOST_VERTICES = 60_000  # up to which a plan is tried at each
_ADDED = 8  # outcomes that one round adds at most, beside those of a distribution


class Vertices(NamedTuple):
    """The vertices and rays of a set. Under a Wasserstein ball, each sample has its own."""

    outcomes: Floats  # a row for each
    sample: Ints


def listed_vertices(pool: ScenarioPool, name: str | None) -> Vertices | None:
    """List the vertices of a named set or the support, with the kinks of any facts; None if they are too many."""
    ambiguity = pool.model.ambiguity
    region, kinks = ambiguity.sets[name] if name else ambiguity.support, np.full((1, ambiguity.count), np.nan)
    if relaxation.has_distribution(pool.model):
        at_means = np.where(np.isfinite(ambiguity.dispersion.mad), ambiguity.means.lower, kinks)
        kinks = ambiguity.scenarios.values if ambiguity.scenarios else at_means
    found = []
    for own in kinks:
        if (points := vertices(region, own, MOST_VERTICES // len(kinks))) is None:
            return None
        found.append(points)
    outcomes = np.vstack(found)
    outcomes *= np.where(outcomes[:, :1] == 0, pool.sizes, 1)  # a ray is as long as its factor is large
    return Vertices(outcomes, np.repeat(np.arange(len(found)), list(map(len, found))))


class _AtVertices(Separator):
    """What both share. `name` is that of the set, or None for the support."""

    is_exact = True

    def __init__(self, master: PoolMaster, name: str | None, listed: Vertices) -> None:
        self.master, self.model, self.name, self.vertices = master, master.model, name, listed
        self.rows = losses.second_stage_rows(master.model, name)

    def _costs(self, x: Floats, cost: Affine) -> Floats:
        """Return the least cost of the recourse at each vertex."""
        costs = ValueFunction(self.model, x, self.rows, cost, self.master.pool.sizes)(self.vertices.outcomes).values
        if np.isnan(costs).any():
            raise NotApplicable("the second stage has no finite optimum at some outcome")
        return costs


class WorstVertices(_AtVertices):
    """For a worst case: it offers the plan at its largest cost, and adds the dearest vertices."""

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        goal, outcomes = self.model.objective, self.vertices.outcomes
        cost = goal.expr if goal and losses.worst_cost(self.model) else Affine.zeros(1)
        values = self._costs(plan.x, cost)
        rises = values > tolerances.FLAT_RAY * np.abs(values[np.isfinite(values)]).max(initial=0)
        values = np.where(outcomes[:, 0] > 0, values, np.where(rises, np.inf, -np.inf))
        if values.max() < np.inf:
            worst = float(values.max()) if len(cost.row) else self.master.tracker.cost_of(relaxed.answer)
            self.master.offer(relaxed.answer, worst)
        return self.master.pool.add(self.name, outcomes[np.argsort(-values)[:_ADDED]])


class WorstWeights(_AtVertices):
    """For a sum of means and CVaRs: it offers the plan at its worst weights, and adds the vertices that have any."""

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        master, (outcomes, sample), chosen = self.master, self.vertices, self._hardest(relaxed, plan)
        assert master.approximation is not None
        better = extended(
            master.approximation, outcomes[chosen], sample[chosen], None, MOST_VERTICES, master.pool.sizes
        )
        master.approximation = better or master.approximation
        return better is not None

    @cached_property
    def _constraints(self) -> MomentConstraints:
        """The facts, as constraints on the weights of the vertices."""
        ambiguity, (outcomes, sample) = self.model.ambiguity, self.vertices
        mean = np.append(1, np.where(ambiguity.mean_known, ambiguity.means.lower, 0)[1:])
        return moment_constraints.on_outcomes(ambiguity, self.model.columns, outcomes.T, mean, sample)

    def _hardest(self, relaxed: Relaxation, plan: Plan) -> Ints:
        """Return some vertices that break the plan; or else offer it, and return those that its measures weigh."""
        model, goal, columns, mass = self.model, self.model.objective, self.model.columns, self.vertices.outcomes[:, 0]
        assert goal is not None
        x, is_weighed = plan.x.copy(), np.zeros(len(mass), np.bool_)
        for signed in signed_measures(columns, goal.expr)[0].tolist():
            atom, sign = abs(signed), float(np.sign(signed))
            costs = self._costs(plan.x, columns.arguments(np.array([atom]))[1] * sign)
            if len(broken := np.flatnonzero(np.isinf(costs))):
                return broken[:: max(len(broken) // _ADDED, 1)]
            risk = MEASURES[int(columns.kind[atom])].tail(float(columns.parameter[atom]))
            settings = self.master.tracker.session.clock.helping("vertex")
            if (found := worst_weights(self._constraints, mass, costs, risk, settings)) is None:
                raise NotApplicable("the worst weights on the vertices were not found")
            x[atom], is_weighed = sign * found[0], is_weighed | (found[1] > tolerances.ROUNDED_SUM)
        cost = Formula(columns, goal.expr, x, model.recourse.columns)(np.ones((model.ambiguity.count, 1)))
        self.master.offer(relaxed.answer, float(cost[0, 0]))
        return np.flatnonzero(is_weighed)
