"""The incumbent plan and the best bound on the true optimum.

All values here are costs: the objective, or minus it if it is maximised.
"""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rocc.algorithms import auditing, rewrites
from rocc.algorithms.algorithm import Algorithm
from rocc.algorithms.answer import Answer, Bracket, DualBound, Progress
from rocc.algorithms.bracketing.relaxation import sense
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.audit.dual_bound import misfit
from rocc.backend.solvers import driver
from rocc.common import limits, tolerances
from rocc.common.bounds import Bounds, relative_gap
from rocc.common.layout import number
from rocc.errors import Error, NotApplicable, OutOfTime, printable
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.trace import Code, Trace
from rocc.plans.sizes import sizes_of

log = logging.getLogger("rocc")

CONFIDENCE = 0.99  # of a bracket that rests on draws
NO_BOUND = "no outcome or distribution that fits gave a finite bound"
DEFECT = "a defect in rocc"
_GRACE = 0.3  # seconds past the time limit, in which a method may hand over what it has found


State = TypeVar("State")


class BoundsTracker:
    """Both sides of the bracket, as algorithms offer plans and bounds.

    Those that are `proven` are kept apart from those that are `drawn`, and never give way to them.
    """

    def __init__(
        self, task: Task, session: Session, first: Answer, target: float, report: Callable[[str], None]
    ) -> None:
        self.session, self.target, self.report, self.warn = session, target, report, task.warn
        self.model, self.samples = rewrites.without_samples(task.model), task.model.options.samples
        self.task = task.of(self.model) if self.samples else task  # whose true optimum is sought
        self.sense, self.started = sense(self.model), time.monotonic()
        self.proven: Bounds[Answer, DualBound] = Bounds(first, self.cost_of(first))
        self.drawn: Bounds[Answer, DualBound] = Bounds()
        self.running: Algorithm | None = None
        self.leader: Algorithm | None = None  # the one that gave the last plan that was kept
        self.history: list[Progress] = []
        self.is_late = False
        self.enough = np.inf  # the processor time from which any bound will do
        self.reason, self.expected = NO_BOUND, np.inf
        self._trials = {"low": 0, "high": 0}  # bounds from draws so far
        self._states: dict[object, Any] = {}
        self._record(first.method)

    def shared(self, kind: Callable[[BoundsTracker], State]) -> State:
        """Return what several algorithms keep between their turns, such as a pool of outcomes. It is made once."""
        if kind not in self._states:
            self._states[kind] = kind(self)
        state: State = self._states[kind]
        return state

    def cost_of(self, answer: Answer) -> float:
        """Return what an answer's plan is sure to cost at most."""
        is_sure = answer.status in ("optimal", "limit") and answer.trace.guarantee() != "sampled"
        return self.sense * answer.objective if is_sure and answer.objective is not None else np.inf

    def risk(self, side: str) -> float:
        """Return the chance of being wrong that one more bound from draws may take.

        Each side has half of the total. As `tighten` keeps the best of many, its `k`th gets `1 / (k (k + 1))` of that.
        """
        k = self._trials[side] = self._trials[side] + 1
        return (1 - CONFIDENCE) / 2 / (1 if self.model.options.tighten is None else k * (k + 1))

    @property
    def is_weakened(self) -> bool:
        """Whether some facts were set aside when the model was read, so that what fits the rest proves nothing."""
        return self.task.trace.guarantee() != "exact"

    @cached_property
    def frame(self) -> AmbiguitySet:
        """The ambiguity set of the true outcomes, as the passes leave it."""
        try:
            return self.task.rewritten[0].ambiguity
        except Error:
            return self.model.ambiguity

    @property
    def is_plan_drawn(self) -> bool:
        """Whether the best plan rests on draws. Such a plan counts only while no proven bound contradicts it."""
        low, drawn = self.proven.lower, self.drawn.upper
        if (answer := self.drawn.incumbent) and answer.trace.has(Code.TESTED_ON_DRAWS):
            low -= tolerances.SOLVER_NOISE * (1 + abs(drawn))  # its cost is sure, so it may meet the bound
        return low < drawn < self.proven.upper

    @property
    def answer(self) -> Answer:
        """The answer whose plan promises most."""
        answer = (self.drawn if self.is_plan_drawn else self.proven).incumbent
        assert answer is not None
        return answer

    @property
    def high(self) -> float:
        """What that plan costs at most."""
        return (self.drawn if self.is_plan_drawn else self.proven).upper

    def offer(self, answer: Answer, method: str, cost: float | None = None, is_drawn: bool = False) -> bool:
        """Keep a plan if it promises more, and survives the audit. Returns whether it was kept.

        It may come from a model with further columns.
        """
        cost, bounds = self.cost_of(answer) if cost is None else cost, self.drawn if is_drawn else self.proven
        if not answer.plan or cost >= bounds.upper - (
            tolerances.SOLVER_NOISE * abs(bounds.upper) if np.isfinite(bounds.upper) else 0
        ):
            return False
        plan = answer.plan._replace(x=answer.plan.x[: self.model.columns.size])
        plan = plan._replace(ambiguity=self.frame) if plan.ambiguity.listing else plan
        answer = replace(answer, plan=plan, method=method, status="optimal", gap=None)
        answer = auditing.checked(self.model, answer, self.session)
        if answer.status != "optimal":
            self._refuse(method, auditing.trouble(answer))
            return False
        bounds.offer(answer, cost)
        self.leader = self.running
        self._record(method)
        return True

    def bound(self, side: DualBound) -> None:
        """Keep a bound if it is higher, or if it is as high and shows why. Its value is a cost."""
        bounds = self.proven if side.confidence is None else self.drawn
        best, is_tie = bounds.proof, side.value >= bounds.lower - self._tolerance(tolerances.SIDES_CROSS)
        shows_more = best and side.outcomes and not best.outcomes and is_tie
        if best and side.value <= bounds.lower and not shows_more:
            return
        if side.outcomes and self.session.settings.audit and (why := misfit(self.model, side.outcomes, side.weighted)):
            self._refuse(side.how, f"the audit refutes its bound: {why}")
            return
        value = max(side.value, bounds.lower)
        bounds.raise_to(value, side._replace(value=value))
        self._record(side.how)

    def expect(self, method: str, cost: float) -> None:
        """Record in the history that an algorithm holds a plan of this cost, which it will offer unless it finds
        better.
        """
        self.expected = min(self.expected, cost)
        self._record(method)

    def _refuse(self, method: str, why: str) -> None:
        """Say and record that the audit has refuted what an algorithm offered."""
        log.warning("note: %s: %s", method, printable(why))
        self.skip(method, why)

    def _tolerance(self, share: float) -> float:
        """Return a share of the plan's cost, unless that is 0 but for rounding."""
        if not np.isfinite(self.high):
            return 0.0
        plan, goal, zero = self.answer.plan, self.model.objective, 0.0
        if abs(self.high) <= tolerances.SOLVER_NOISE:
            size = sizes_of(self.model, plan).objective if plan and goal and goal.kind == "cost" else 1.0
            zero = min(tolerances.ZERO_SIDE * size, tolerances.SOLVER_NOISE)
        return 2 * zero if abs(self.high) <= zero else share * abs(self.high)

    @property
    def is_crossed(self) -> bool:
        """Whether a proven bound rules out a plan that is proven too. Then one of them is wrong."""
        answer, low, high = self.proven.incumbent, self.proven.lower, self.proven.upper
        if low <= high + tolerances.SIDES_CROSS * abs(high):
            return False
        return not (answer and answer.plan) or low > high + tolerances.SIDES_CROSS * auditing.least_size(
            self.model, answer.plan
        )

    @property
    def side(self) -> DualBound | None:
        """The proven bound, unless only draws come near. Those count only while they stay clear of the plan."""
        proven, drawn = self.proven.proof, self.drawn.proof
        if not drawn or drawn.value >= self.high - self._tolerance(tolerances.SIDES_CROSS):
            return proven
        return proven if proven and (drawn.value <= proven.value or self._gap(proven.value) <= self.target) else drawn

    def _low(self, cost: float) -> float:
        """Return a bound, moved onto the plan's cost if it differs from that only by the solvers' tolerances."""
        if self.is_plan_drawn:
            return min(cost, self.high)
        is_one = cost >= self.high - self._tolerance(tolerances.SOLVER_NOISE) and not self.is_crossed
        return self.high if is_one else cost

    def _gap(self, cost: float) -> float:
        """Return the gap to a bound, as a share of the larger side. It is infinite where the sides cross."""
        low = self._low(cost)
        return np.inf if low > self.high else relative_gap(self.high, low, abs(low))

    @property
    def gap(self) -> float:
        """The relative gap between the best plan and the best bound."""
        return self._gap(side.value) if (side := self.side) else np.inf

    @property
    def is_infeasible(self) -> bool:
        """Whether a bound proves that no plan exists."""
        return self.proven.lower == np.inf

    @property
    def is_over(self) -> bool:
        """Whether the gap is closed, or there is no point or no time to go on."""
        is_enough = time.process_time() > self.enough and self.proven.proof is not None and not self.samples
        return is_enough or self.gap <= self.target or self.is_infeasible or self.is_crossed or self.is_out_of_time

    @property
    def is_out_of_time(self) -> bool:
        """Whether the time is up, or an algorithm has stopped because it nearly is."""
        return self.is_late or self.session.clock.expired

    @contextmanager
    def trying(self, method: str) -> Iterator[None]:
        """Run an algorithm, and skip it if it cannot take the model, would pass the size limit or runs out of time."""
        self.report(f"{self._state()}; {method}")
        try:
            with driver.quietly(), np.errstate(all="ignore"), limits.until(self.session.clock.deadline + _GRACE):
                yield
        except OutOfTime:
            self.skip(method, "the time ran out")
        except NotApplicable as refusal:
            self.skip(method, str(refusal))
        except Error as error:  # the compiler refuses a model that the algorithm made
            self.skip(method, error.message)
        except Exception as error:  # the plan and the bound so far are still true
            log.warning("note: %s met %s; please report it: %r", method, DEFECT, error, extra={"defect": error})
            self.skip(method, DEFECT)
        finally:
            self.expected = np.inf

    def skip(self, method: str, why: str) -> None:
        """Record, once, why an algorithm gave nothing."""
        if all((step.method, step.remark) != (method, why) for step in self.history):
            self._record(method, printable(why))

    def _ends(self, expected: float = np.inf) -> tuple[float | None, float | None]:
        """Return the bracket in the model's own sense, with any plan that is `expected`."""
        costs = self._low(side.value) if (side := self.side) else np.inf, min(self.high, expected)
        low, high = (self.sense * float(cost) + 0.0 if np.isfinite(cost) else None for cost in costs)
        return (low, high) if self.sense > 0 else (high, low)

    def _state(self) -> str:
        """Return the bracket as text for the progress line."""
        ends = self._ends(self.expected)
        low, high = ("?" if end is None else number(end) for end in ends)
        gap = np.inf if ends[0] is None or ends[1] is None else relative_gap(ends[1], ends[0], abs(ends[0]))
        return f"{low} to {high}" + (f", gap {gap:.3%}" if np.isfinite(gap) else "")

    def _record(self, method: str, remark: str = "") -> None:
        """Add to the history, and keep the result so far in case of Ctrl-C."""
        self.history.append(Progress(time.monotonic() - self.started, method, *self._ends(self.expected), remark))
        self.report(self._state())
        self.session.kept = self.result()

    def result(self) -> Answer:
        """Return the best answer, with its bracket."""
        answer, side, gap, proof = self.answer, self.side, self.gap, self.proven.proof
        confidence = CONFIDENCE if self.is_plan_drawn else side.confidence if side else None
        reason = ""
        if proof and self.is_crossed:
            reason = f"the bound from {proof.how} rules out this plan, so one of the two is wrong"
            answer = replace(answer, status="inaccurate", detail="the sides of the bracket cross")
        elif proof and self.is_infeasible:
            side, reason = None, f"no plan exists at all, as {proof.how} show"
            answer = self._infeasible(answer) if self.model.options.tighten is not None else answer
        elif side is None:
            reason = self.reason
        elif not np.isfinite(self.high):
            reason = "no plan is known to keep every promise"
        if gap <= tolerances.ACCURATE and confidence is None and answer.trace.guarantee() == "safe":
            answer = replace(answer, trace=_proven(answer.trace))
        bracket = Bracket(
            *self._ends(), float(gap) if np.isfinite(gap) else None, confidence, reason, tuple(self.history)
        )
        if self.is_plan_drawn and np.isfinite(self.proven.upper):
            answer = replace(answer, proven=self.proven.incumbent)
        return replace(answer, bracket=bracket, dual_bound=side and side._replace(value=self.sense * side.value))

    def _infeasible(self, answer: Answer) -> Answer:
        """Return the answer that no plan exists. Any plan so far was for draws alone."""
        trace = Trace(self.model.origins)
        trace.note(None, "a bound from the other side proves that no plan exists")
        return Answer("infeasible", trace, answer.solver, answer.size, answer.rule, method=answer.method)


def _proven(trace: Trace) -> Trace:
    """Return a trace in which every step is exact, as a bound has proved the plan optimal."""
    exact = trace.copy()
    exact.steps = {step._replace(guarantee="exact"): None for step in trace.steps}
    exact.note(None, "a bound from the other side proves this optimal")
    return exact
