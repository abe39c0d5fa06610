"""The master problem on a pool of outcomes and a discrete approximation. Each solve gives the tracker a bound."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from rocc.algorithms import rewrites
from rocc.algorithms.answer import Answer
from rocc.algorithms.bracketing import quantiles, relaxation, wait_and_see
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation import GENERATING
from rocc.algorithms.column_and_constraint_generation.approximations import Approximations
from rocc.algorithms.column_and_constraint_generation.loop import Master
from rocc.algorithms.column_and_constraint_generation.scenario_pool import DiscreteApproximation, ScenarioPool
from rocc.errors import ModelError
from rocc.model.ir.model import Model, Rule

_TARGETS = 12  # of an S-MOS that are each tried alone
_BINARIES = 400  # outcomes times elements of chance constraints, on a distribution that the user did not list


class PoolMaster(Master):
    """One for each tracker, so that each algorithm goes on from the outcomes of those before it."""

    def __init__(self, tracker: BoundsTracker) -> None:
        self.tracker, self.model = tracker, tracker.model
        self.pool = ScenarioPool(tracker.model, tracker.frame, tracker.session)
        self.approximation: DiscreteApproximation | None = None  # of the distribution, if the model depends on that
        self.adjustable: DiscreteApproximation | None = None  # the last one solved whose weights vary
        self.seconds = math.inf  # for one program with binaries
        self.must_show = False  # whether to go on until the bound has outcomes to show, even if the gap is closed

    @cached_property
    def approximations(self) -> Approximations:
        """The source of discrete approximations."""
        return Approximations(self.pool, self.tracker.answer)

    def start(self, approximation: DiscreteApproximation | None, seconds: float, must_show: bool = False) -> None:
        """Prepare for a run of the loop."""
        self.approximation, self.seconds, self.must_show = approximation, seconds, must_show

    @property
    def upper(self) -> float:
        return self.tracker.high

    @property
    def is_finished(self) -> bool:
        tracker, side = self.tracker, self.tracker.side
        is_shown = not self.must_show or bool(side and side.outcomes)
        return tracker.is_over and (is_shown or tracker.session.clock.expired)

    @property
    def takes_extremes(self) -> bool:
        """Whether extreme outcomes may stand beside the approximation's.

        A policy may be averaged over cells beside them only if the support is a box, or it has one stage.
        """
        is_box = bool((self.model.ambiguity.support.group < 0).all())
        return self.approximation is None or self.approximation.fits or not self.model.recourse.staged or is_box

    def solve(self) -> Relaxation:
        """Solve one round. An S-MOS is bounded by each target alone."""
        goal, models = self.model.objective, [self.model]
        if self.approximation and self.approximation.mean is not None:
            self.adjustable = self.approximation
        if not self.takes_extremes:
            self.pool.extremes.pop(None, None)
        if goal and goal.kind == "SMOS" and goal.expr.size > 1:
            rows = np.arange(min(goal.expr.size, _TARGETS))[:, None]
            models = [replace(self.model, objective=goal._replace(expr=goal.expr[row])) for row in rows]
        return max(map(self._solve, models), key=lambda each: -np.inf if each.cost is None else each.cost)

    def _solve(self, model: Model) -> Relaxation:
        """Solve one model. Its chances get binaries on a distribution that fits, or else keep only their quantiles."""
        tracker, approximation, found = self.tracker, self.approximation, None
        elements = sum(len(chance.risk) for chance in model.chances)
        is_fixed = approximation and approximation.fits and approximation.mean is None
        is_few = approximation and (model.ambiguity.finite or elements * len(approximation.weights) <= _BINARIES)
        if elements and is_fixed and is_few:
            with suppress(ModelError):  # some decision lacks the bounds that big-M values need
                exact = relaxation.with_binaries(model, tracker.high)
                found, side = self.pool.solve(exact, approximation, tracker.session.within(self.seconds))
        if found is None or found.cost is None:
            loose = replace(quantiles.at_quantiles(quantiles.each_alone(model)), chances=())
            found, side = self.pool.solve(loose, approximation, tracker.session)
        if side:
            tracker.bound(side)
        return found

    def offer(self, answer: Answer, cost: float) -> None:
        """Offer a round's `var`s with wait-and-see recourse, once a separator has proved what they cost."""
        tracker, plan = self.tracker, answer.plan
        assert plan is not None and plan.ambiguity.scenarios is not None
        if cost >= tracker.high:
            return
        values, plan = plan.ambiguity.scenarios.values, plan._replace(ruled=None)
        if len(self.model.recourse.columns):
            listed = rewrites.listed(values[values[:, 0] > 0])
            plan = plan._replace(policy=wait_and_see.policy(self.model, plan.x, listed))
        answer.trace.note(None, f"tightened by {GENERATING}: the recourse is solved afresh at each outcome", "safe")
        tracker.offer(replace(answer, plan=plan, objective=tracker.sense * cost, rule=Rule.OPTIMAL), GENERATING)
