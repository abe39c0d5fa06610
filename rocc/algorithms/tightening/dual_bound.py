"""Raise the bound from the other side: solve on listed outcomes, find worse ones for that plan, and go round again."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.algorithms.base import DualBound
from rocc.algorithms.bracketing import comonotone, quantiles, relaxation, stated
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation import candidates
from rocc.algorithms.column_and_constraint_generation.approximations import Approximations
from rocc.algorithms.column_and_constraint_generation.scenario_pool import DiscreteApproximation, ScenarioPool
from rocc.algorithms.sample_average_approximation import confidence_bounds
from rocc.errors import ModelError
from rocc.model.ir.model import Model

_TARGETS = 12  # of an S-MOS that are each tried alone
_MANY = 8  # factors with laws, past which a partition cuts too few of them to come near
_STALLED = 3  # rounds in a row that gain next to nothing
_BINARIES = 400  # outcomes times elements of chance constraints, on a distribution that the user did not list


class Effort(NamedTuple):
    work: int  # nonzeros of one program, roughly
    rounds: int
    starts: int  # of a climb
    seconds: float  # for one program with binaries
    paired: int  # factors up to which a search for a distribution takes the stated covariances


LIGHT = Effort(40_000, 8, 4, 10.0, 6)
HEAVY = Effort(600_000, 30, 24, 120.0, 14)


class Bounder:
    def __init__(self, tracker: BoundsTracker) -> None:
        self.tracker, self.model = tracker, tracker.model
        self.pool = ScenarioPool(tracker.model, tracker.frame, tracker.session)
        self.approximation: DiscreteApproximation | None = None  # the last whose weights vary

    @cached_property
    def approximations(self) -> Approximations:
        return Approximations(self.pool, self.tracker.answer)

    def run(self, effort: Effort, shown: bool = False, draws: bool = True) -> None:
        """With `shown` it goes on until the bound has outcomes to show, even if the gap is closed."""
        tracker = self.tracker
        if tracker.is_weakened:
            tracker.reason = "some facts are not used in full, so no distribution is known to fit them"
            return
        if stated.unhandled(self.model.ambiguity):
            candidates.bound(tracker, effort.work)
        else:
            with tracker.trying("listed outcomes"):
                self._on_outcomes(effort, shown)
        if self.model.chances and not tracker.is_over and not self.model.ambiguity.finite:
            with tracker.trying("each inequality alone"):
                self._each_alone()
        if draws and not tracker.is_over and (laws := self._drawable()):
            with tracker.trying("batches of draws"):
                count = tracker.samples or int(np.clip(effort.work // relaxation.work(self.model), 20, 20_000))
                session = tracker.session.within(np.inf if tracker.samples else 10 * effort.seconds)
                if side := confidence_bounds.from_below(laws, tracker.answer.plan, count, tracker.risk("low"), session):
                    tracker.bound(side)

    def _each_alone(self) -> None:
        """The compiler is exact for single inequalities in normal factors, or with only means and covariances."""
        alone = quantiles.at_quantiles(quantiles.each_alone(self.model))
        if (
            not len(alone.recourse.columns)
            and (cost := relaxation.solved(alone, self.tracker.session).cost) is not None
        ):
            self.tracker.bound(DualBound(cost, "each inequality alone at the whole risk"))

    def _drawable(self) -> Model | None:
        """The model under laws that fit, if it has too many for a partition or is solved from draws anyway."""
        model, ambiguity = self.model, self.model.ambiguity
        if stated.unhandled(ambiguity):
            return None
        if self.tracker.samples:
            return model
        if ambiguity.ball or not relaxation.has_distribution(model):
            return None
        if ambiguity.scenarios or ambiguity.follows()[1:].all():
            is_many = ambiguity.follows().sum() > _MANY and not comonotone.is_separable(model)
            has_chances = model.chances and quantiles.at_quantiles(quantiles.each_alone(model)).chances
            return model if ambiguity.laws and (is_many or has_chances) else None
        product = self.approximations.product
        if "independent" in stated.kinds(ambiguity) and product.genuine and ambiguity.count - 1 > _MANY:
            return replace(model, ambiguity=replace(ambiguity, laws=product.laws))
        return None

    def _on_outcomes(self, effort: Effort, shown: bool) -> None:
        tracker, pool, plan = self.tracker, self.pool, self.tracker.answer.plan
        most = max(effort.work // relaxation.work(self.model), 4)
        pool.most = max(most, 8 * effort.rounds)
        if plan and not relaxation.has_distribution(self.model):
            pool.follow(plan, tracker.answer.prices, most // 2 if self.model.recourse.staged else 0)
        if plan:
            pool.search(plan.x, effort.starts)
        if not relaxation.has_distribution(self.model):
            self._rounds(None, effort, most, shown)
            return
        self.approximations.paired = effort.paired
        for approximation in (
            [self.approximation] if self.approximation else self.approximations.first(min(most, effort.work // 20))
        ):
            if plan and (approximation.mean is not None or not approximation.fits or self.model.ambiguity.scenarios):
                approximation = self.approximations.improved(approximation, plan.x, None, most) or approximation
            if plan:
                self.approximations.add_likely(plan)
            self._rounds(approximation, effort, most, shown)
            if tracker.is_over:
                return

    def _rounds(self, approximation: DiscreteApproximation | None, effort: Effort, most: int, shown: bool) -> None:
        tracker, best, stalled = self.tracker, -np.inf, 0
        for _ in range(effort.rounds):
            found = self.solve(approximation, effort)
            side = tracker.side
            if (
                found.cost is None
                or found.answer.plan is None
                or (tracker.is_over and (not shown or (side and side.outcomes) or tracker.session.clock.expired))
            ):
                return
            left = tracker.high - found.cost if np.isfinite(tracker.high) else abs(found.cost)
            stalled, best = (stalled + 1 if found.cost - best < 0.01 * left else 0), max(best, found.cost)
            if stalled >= _STALLED - (approximation is not None and approximation.mean is None):
                return
            x = found.answer.plan.x
            grown = self._may_add_extremes(approximation) and self.pool.search(x, effort.starts)
            better = approximation and self.approximations.improved(approximation, x, found.weights, most)
            if approximation and len(self.pool.likely) < most and not len(self.model.recourse.columns):
                grown |= self.approximations.add_likely(found.answer.plan)
            if not grown and not better:
                return
            approximation = better or approximation

    def _may_add_extremes(self, approximation: DiscreteApproximation | None) -> bool:
        """A policy may be averaged over cells beside extreme outcomes if the support is a box, or it has one stage."""
        return (
            approximation is None
            or approximation.fits
            or not self.model.recourse.staged
            or bool((self.model.ambiguity.support.group < 0).all())
        )

    def solve(self, approximation: DiscreteApproximation | None, effort: Effort) -> Relaxation:
        """One round. An S-MOS is bounded by each target alone."""
        self.approximation, goal = (
            approximation if approximation and approximation.mean is not None else self.approximation,
            self.model.objective,
        )
        if not self._may_add_extremes(approximation):
            self.pool.extremes.pop(None, None)
        models = [self.model]
        if goal and goal.kind == "SMOS" and goal.expr.size > 1:
            models = [
                replace(self.model, objective=goal._replace(expr=goal.expr[np.array([row])]))
                for row in range(min(goal.expr.size, _TARGETS))
            ]
        found = [self._solve(model, approximation, effort) for model in models]
        return max(found, key=lambda each: -np.inf if each.cost is None else each.cost)

    def _solve(self, model: Model, approximation: DiscreteApproximation | None, effort: Effort) -> Relaxation:
        """Chance constraints get binaries on a distribution that fits, or else keep only what their quantiles say."""
        tracker, pool, found = self.tracker, self.pool, None
        elements = sum(len(chance.risk) for chance in model.chances)
        is_few = approximation and (model.ambiguity.finite or elements * len(approximation.weights) <= _BINARIES)
        if elements and approximation and approximation.fits and approximation.mean is None and is_few:
            with suppress(ModelError):  # some decision lacks the bounds that big-M values need
                exact, session = relaxation.with_binaries(model, tracker.high), tracker.session.within(effort.seconds)
                found, side = pool.solve(exact, approximation, session)
        if found is None or found.cost is None:
            loose = replace(quantiles.at_quantiles(quantiles.each_alone(model)), chances=())
            found, side = pool.solve(loose, approximation, tracker.session)
        if side:
            tracker.bound(side)
        return found
