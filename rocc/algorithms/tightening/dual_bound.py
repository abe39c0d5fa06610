"""Raise the bound from the other side: solve on listed outcomes, find worse ones for that plan, and go round again."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms import rewrites
from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import comonotone, fitting, quantiles, relaxation
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation import candidates
from rocc.algorithms.column_and_constraint_generation.loop import Stop, generate
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.algorithms.column_and_constraint_generation.separators import mountain_climbing
from rocc.algorithms.column_and_constraint_generation.separators.mountain_climbing import MountainClimbing
from rocc.algorithms.column_and_constraint_generation.separators.worst_distribution import (
    LikelyOutcomes,
    WorstDistribution,
)
from rocc.algorithms.sample_average_approximation import confidence_bounds
from rocc.algorithms.task import Task
from rocc.model.ir.model import Model

_MANY = 8  # factors with laws, past which a partition cuts too few of them to come near
_STALLED = 3  # rounds in a row that gain next to nothing


class Budget(NamedTuple):
    """How much work a search for a lower bound may take."""

    work: int  # nonzeros of one program, roughly
    rounds: int
    starts: int  # of a climb
    seconds: float  # for one program with binaries
    paired: int  # factors up to which a search for a distribution takes the stated covariances


LIGHT = Budget(40_000, 8, 4, 10.0, 6)
HEAVY = Budget(600_000, 30, 24, 120.0, 14)


class QuickDualBound(Refinement):
    """The bound on a light budget, without draws."""

    name = "a bound from the other side"
    budget, draws = LIGHT, False

    def refusal(self, task: Task) -> None:
        return None

    def refine(self, tracker: BoundsTracker) -> None:
        raise_bound(tracker, self.budget, draws=self.draws)


class SampledDualBound(QuickDualBound):
    """The same, and then from draws."""

    draws = True


class ThoroughDualBound(SampledDualBound):
    """The same on a heavy budget."""

    budget = HEAVY


def raise_bound(tracker: BoundsTracker, budget: Budget, shown: bool = False, draws: bool = True) -> None:
    """Give the tracker the best lower bounds that a budget allows.

    With `shown` it goes on until the bound has outcomes to show, even if the gap is closed.
    """
    model = tracker.model
    if tracker.is_weakened:
        tracker.reason = "some facts are not used in full, so no distribution is known to fit them"
        return
    if fitting.obstacle(model.ambiguity):
        candidates.bound(tracker, budget.work)
    else:
        with tracker.trying("listed outcomes"):
            _on_outcomes(tracker.shared(PoolMaster), budget, shown)
    if model.chances and not tracker.is_over and model.ambiguity.is_wasserstein:
        with tracker.trying("the scenarios alone"):
            _on_scenarios(tracker, budget.seconds)
    if model.chances and not tracker.is_over and not model.ambiguity.finite:
        with tracker.trying("each inequality alone"):
            _each_alone(tracker)
    if draws and not tracker.is_over and (laws := _drawable(tracker)):
        with tracker.trying("batches of draws"):
            count = tracker.samples or int(np.clip(budget.work // relaxation.work(model), 20, 20_000))
            left = tracker.enough - time.process_time() if tracker.side else np.inf
            session = tracker.session.within(np.inf if tracker.samples else np.clip(left, 0, 10 * budget.seconds))
            if side := confidence_bounds.from_below(laws, tracker.answer.plan, count, tracker.risk("low"), session):
                tracker.bound(side)


def _on_outcomes(master: PoolMaster, budget: Budget, shown: bool) -> None:
    """Generate outcomes, starting from those that are worst for the best plan."""
    model, pool, answer = master.model, master.pool, master.tracker.answer
    most, is_measured = max(budget.work // relaxation.work(model), 4), relaxation.has_distribution(model)
    pool.most, climbing = max(most, 8 * budget.rounds), MountainClimbing(master, budget.starts)
    if answer.plan and not is_measured:
        mountain_climbing.follow(pool, answer.plan, answer.prices, most // 2 if model.recourse.staged else 0)
    if answer.plan:
        mountain_climbing.search(pool, answer.plan.x, budget.starts)
    if not is_measured:
        master.start(None, budget.seconds, shown)
        generate(master, [climbing], Stop(budget.rounds, _STALLED))
        return
    master.approximations.paired = budget.paired
    worst, likely = WorstDistribution(master, most), LikelyOutcomes(master, most)
    for first in (
        [master.adjustable] if master.adjustable else master.approximations.first(min(most, budget.work // 20))
    ):
        may_improve = first.mean is not None or not first.fits or model.ambiguity.scenarios
        better = worst.improved(first, answer.plan.x, None) if answer.plan and may_improve else None
        if answer.plan:
            likely.add_likely(answer.plan)
        patience = _STALLED - 1 if first.mean is None else _STALLED  # fixed weights have less to gain
        for start in filter(None, (better, first)):  # the second serves if the solver fails on the first
            master.start(start, budget.seconds, shown)
            if generate(master, [climbing, worst, likely], Stop(budget.rounds, patience)).last.cost is not None:
                break
        if master.tracker.is_over:
            return


def _on_scenarios(tracker: BoundsTracker, seconds: float) -> None:
    """Bound the optimum over a ball by that under its centre, with a binary for each scenario."""
    scenarios = tracker.model.ambiguity.scenarios
    assert scenarios is not None
    model = relaxation.with_binaries(rewrites.on_outcomes(tracker.model, scenarios), tracker.high)
    if (cost := relaxation.solved(model, tracker.session.within(seconds)).cost) is not None:
        tracker.bound(DualBound(cost, "the scenarios alone", scenarios, weighted=True))


def _each_alone(tracker: BoundsTracker) -> None:
    """Bound the optimum with each chance inequality alone.

    The compiler is exact for single inequalities in normal factors, or with only means and covariances.
    """
    alone = quantiles.at_quantiles(quantiles.each_alone(tracker.model))
    if not len(alone.recourse.columns) and (cost := relaxation.solved(alone, tracker.session).cost) is not None:
        tracker.bound(DualBound(cost, "each inequality alone at the whole risk"))


def _drawable(tracker: BoundsTracker) -> Model | None:
    """The model under laws that fit, if it has too many for a partition or is solved from draws anyway."""
    model, ambiguity = tracker.model, tracker.model.ambiguity
    if fitting.obstacle(ambiguity):
        return None
    if tracker.samples:
        return model
    if ambiguity.ball or not relaxation.has_distribution(model):
        return None
    if ambiguity.scenarios or ambiguity.follows()[1:].all():
        is_many = ambiguity.follows().sum() > _MANY and not comonotone.is_separable(model)
        has_chances = model.chances and quantiles.at_quantiles(quantiles.each_alone(model)).chances
        return model if ambiguity.laws and (is_many or has_chances) else None
    product = tracker.shared(PoolMaster).approximations.product
    if "independent" in ambiguity.marginal_kinds and product.genuine and ambiguity.count - 1 > _MANY:
        return replace(model, ambiguity=replace(ambiguity, laws=product.laws))
    return None
