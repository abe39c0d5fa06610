"""Mountain climbing (Konno), a local search for bad outcomes.

The recourse's cost is convex in the outcome, so moving to the extreme point along its slope never lowers it.
"""

from __future__ import annotations

import numpy as np

from rocc.algorithms.bracketing import losses
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.loop import Separator
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.algorithms.column_and_constraint_generation.scenario_pool import ScenarioPool
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes, OutcomeSet
from rocc.plans.plan import Plan
from rocc.plans.second_stage import value_function
from rocc.plans.second_stage.value_function import Tangents, ValueFunction

_STEPS = 12
_ADDED = 4  # outcomes that one search adds at most


def directions(outcomes: ConvexOutcomes, count: int, rng: np.random.Generator) -> Floats:
    """Return slopes to start from: all factors up, all down, and then at random, each in proportion to its range."""
    width = np.append(1, outcomes.upper - outcomes.lower)
    random = rng.normal(size=(count, len(width))) + rng.normal(size=(count, 1))
    return np.asarray(np.vstack([np.ones(len(width)), -np.ones(len(width)), random]) / np.where(width > 0, width, 1))


def climb(function: ValueFunction, outcomes: OutcomeSet, starts: Floats, steps: int = _STEPS) -> tuple[Floats, Floats]:
    """Climb a convex function from each start. Returns where they end and the values there, the highest first."""
    points, (values, slopes) = starts.copy(), function(starts)
    active = np.flatnonzero(np.isfinite(values))
    for _ in range(steps):
        if not len(active):
            break
        moved = outcomes.maximisers(slopes[active])
        inside = outcomes.contains(moved)
        active, moved = active[inside], moved[inside]
        found: Tangents = function(moved)
        higher = found.values > values[active] + tolerances.CLIMB_GAIN * np.abs(values[active])
        active = active[higher]
        points[active], values[active], slopes[active] = moved[higher], found.values[higher], found.slopes[higher]
        active = active[np.isfinite(values[active])]
    first = np.unique(points, axis=0, return_index=True)[1]
    order = first[np.argsort(-np.nan_to_num(values[first], nan=-np.inf), kind="stable")]
    return points[order], values[order]


def search(pool: ScenarioPool, x: Floats, starts: int) -> bool:
    """Add the outcomes that break a plan's `var`s, or cost most with them, even with foresight."""
    model, grown = pool.model, False
    for name in pool.regions() if value_function.is_linear(model) else ():
        outcomes, rows = pool.outcomes(name), losses.second_stage_rows(model, name)
        known = pool.extremes.get(name, np.zeros((0, model.ambiguity.count)))[-_ADDED:]
        points = np.vstack([known, outcomes.extremes(directions(outcomes, starts, pool.rng))])
        cost = losses.worst_cost(model) if model.objective and model.objective.over == name else None
        try:
            broken, violations = climb(ValueFunction(model, x, rows, None, pool.sizes), outcomes, points)
            grown |= pool.add(name, broken[violations > tolerances.OUTCOME_BREAKS][:_ADDED])
            if cost:
                function = ValueFunction(model, x, rows, cost, pool.sizes)
                costly, values = climb(function, outcomes, points)
                seen = np.nan_to_num(function(pool.extremes[name]).values, nan=-np.inf).max(initial=-np.inf)
                grown |= pool.add(name, costly[~(values <= seen + tolerances.OUTCOME_BREAKS * abs(seen))][:_ADDED])
        except NotApplicable:  # the second stage is not linear, so extreme points alone must do
            grown |= pool.add(name, points[: 2 * _ADDED])
    return grown


def follow(pool: ScenarioPool, plan: Plan, prices: Floats | None, count: int) -> None:
    """Add the worst outcome of the objective, and of the dearest rows, under a plan's own rules."""
    model = pool.model
    for name in pool.regions():
        rows, cost = losses.hard_rows(model, name), losses.worst_cost(model)
        rows = Affine.stack([*([cost] if cost else []), rows[losses.by_shadow_price(rows.tags, prices)[:count]]])
        outcomes = pool.outcomes(name)
        centre, step = np.append(1, outcomes.middle), np.append(1, outcomes.upper - outcomes.lower) / 4
        slopes = losses.slopes(model, plan, rows, centre, np.minimum(step, pool.sizes))[0]
        scale = np.where(step > 0, np.minimum(step, pool.sizes), 1)
        # A factor that a row ignores follows the first row, so that the outcomes share their histories.
        noise = np.maximum(1e-6 * np.abs(slopes).max(axis=1, keepdims=True), 1e-200)
        slopes = np.where(np.abs(slopes) > noise, slopes, noise * np.where(slopes[:1] < 0, -1, 1))
        points = outcomes.maximisers(slopes / scale)
        pool.add(name, points[outcomes.contains(points)])


class MountainClimbing(Separator):
    """Local search for outcomes that break a plan or cost most, from so many `starts`."""

    def __init__(self, master: PoolMaster, starts: int) -> None:
        self.master, self.starts = master, starts

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        return self.master.takes_extremes and search(self.master.pool, plan.x, self.starts)
