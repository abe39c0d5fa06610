"""The best plan and the best bound so far. All values here are costs: the objective, or minus it if it is maximised."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.algorithms import auditing
from rocc.algorithms.base import Answer, Bracket, DualBound, Progress, Session, Task
from rocc.algorithms.bracketing.relaxation import sense
from rocc.audit.dual_bound import misfit
from rocc.backend.solvers import driver
from rocc.common import limits
from rocc.common.layout import number
from rocc.errors import Error, printable
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.plans.sizes import sizes_of

log = logging.getLogger("rocc")

EXACT = 1e-6  # a proven gap up to this makes the guarantee `exact`
CONFIDENCE = 0.99  # of a bracket that rests on draws
DEFECT = "a defect in rocc"
_NOISE = 1e-7  # relative: sides this close are one number
_CROSSED = 2e-5  # relative: by how much the sides may cross from the solvers' tolerances alone
_ZERO = 1e-8  # of the objective's terms; and a side that counts as 0 is also below `_NOISE` itself
_GRACE = 0.3  # seconds past the time limit, in which a method may hand over what it has found


class Offer(NamedTuple):
    """A plan, and what it costs at most."""

    answer: Answer
    cost: float
    confidence: float | None = None  # if that rests on draws


class BoundsTracker:
    """Plans and bounds that are proven are kept apart from those that rest on draws, and never give way to them."""

    def __init__(
        self, task: Task, session: Session, first: Answer, target: float, report: Callable[[str], None]
    ) -> None:
        self.session, self.target, self.report, self.warn = session, target, report, task.warn
        self.model: Model = replace(task.model, options=task.model.options._replace(samples=0))  # whose truth is sought
        self.samples = task.model.options.samples
        self.task = task.of(self.model) if self.samples else task
        self.sense, self.started = sense(self.model), time.monotonic()
        self.plans = {True: Offer(first, self.cost_of(first))}  # the best that is proven, and the best that is not
        self.sides: dict[bool, DualBound] = {}  # likewise
        self.history: list[Progress] = []
        self.reason = "no outcome or distribution that fits gave a finite bound"
        self.grid_seconds = 0.0  # that the last grid took
        self._trials = {"low": 0, "high": 0}  # bounds from draws so far
        self._record(first.method)

    def cost_of(self, answer: Answer) -> float:
        """What its plan is sure to cost at most."""
        is_sure = answer.status in ("optimal", "limit") and answer.trace.guarantee() != "sampled"
        return self.sense * answer.objective if is_sure and answer.objective is not None else np.inf

    def risk(self, side: str) -> float:
        """The chance of being wrong that one more bound from draws may take. Each side has half of the whole; as
        `tighten` keeps the best of many, its `k`th gets `1 / (k (k + 1))` of that."""
        k = self._trials[side] = self._trials[side] + 1
        return (1 - CONFIDENCE) / 2 / (1 if self.model.options.tighten is None else k * (k + 1))

    @property
    def is_weakened(self) -> bool:
        """Whether some facts were set aside when the model was read, so that what fits the rest proves nothing."""
        return self.task.trace.guarantee() != "exact"

    @cached_property
    def frame(self) -> AmbiguitySet:
        """The knowledge of the true outcomes, as the passes leave it."""
        try:
            return self.task.rewritten[0].ambiguity
        except Error:
            return self.model.ambiguity

    @property
    def best(self) -> Offer:
        """The plan that promises most. One from draws counts only while no proven bound contradicts it."""
        proven, drawn = self.plans[True], self.plans.get(False)
        return drawn if drawn and self._proven_low < drawn.cost < proven.cost else proven

    @property
    def answer(self) -> Answer:
        return self.best.answer

    @property
    def high(self) -> float:
        return self.best.cost

    @property
    def _proven_low(self) -> float:
        return self.sides[True].value if True in self.sides else -np.inf

    def offer(self, answer: Answer, method: str, cost: float | None = None, confidence: float | None = None) -> None:
        """Keep a plan if it promises more, and survives the audit. It may come from a model with further columns."""
        cost, is_proven = self.cost_of(answer) if cost is None else cost, confidence is None
        best = self.plans[is_proven].cost if is_proven in self.plans else np.inf
        if not answer.plan or cost >= best - (_NOISE * abs(best) if np.isfinite(best) else 0):
            return
        plan = answer.plan._replace(x=answer.plan.x[: self.model.columns.size])
        plan = plan._replace(ambiguity=self.frame) if plan.ambiguity.listing else plan
        answer = replace(answer, plan=plan, method=method, status="optimal", gap=None)
        answer = auditing.checked(self.model, answer, self.session)
        if answer.status == "optimal":
            self.plans[is_proven] = Offer(answer, cost, confidence)
            self._record(method)
        else:
            self._refuse(method, auditing.trouble(answer))

    def bound(self, side: DualBound) -> None:
        """Keep a bound if it is higher, or if it is as high and shows why. Its value is a cost."""
        is_proven = side.confidence is None
        best = self.sides.get(is_proven)
        shows_more = best and side.outcomes and not best.outcomes and self._is_tie(side, best)
        if best and side.value <= best.value and not shows_more:
            return
        if side.outcomes and self.session.settings.audit and (why := misfit(self.model, side.outcomes, side.weighted)):
            self._refuse(side.how, f"the audit refutes its bound: {why}")
            return
        self.sides[is_proven] = side._replace(value=max(side.value, best.value)) if best else side
        self._record(side.how)

    def _refuse(self, method: str, why: str) -> None:
        log.warning("note: %s: %s", method, printable(why))
        self.skip(method, why)

    def _is_tie(self, side: DualBound, best: DualBound) -> bool:
        return side.value >= best.value - self._tolerance(_CROSSED)

    def _tolerance(self, share: float) -> float:
        """A share of the plan's cost, unless that is 0 but for rounding."""
        if not np.isfinite(self.high):
            return 0.0
        plan, goal, zero = self.answer.plan, self.model.objective, 0.0
        if abs(self.high) <= _NOISE:
            size = sizes_of(self.model, plan).objective if plan and goal and goal.kind == "cost" else 1.0
            zero = min(_ZERO * size, _NOISE)
        return 2 * zero if abs(self.high) <= zero else share * abs(self.high)

    @property
    def is_crossed(self) -> bool:
        """Whether a proven bound rules out a plan that is proven too. Then one of them is wrong."""
        answer, cost, _ = self.plans[True]
        if self._proven_low <= cost + _CROSSED * abs(cost):
            return False
        return answer.plan is None or self._proven_low > cost + _CROSSED * auditing.least_size(self.model, answer.plan)

    @property
    def side(self) -> DualBound | None:
        """The proven bound, unless only draws come near. Those count only while they stay clear of the plan."""
        proven, drawn = self.sides.get(True), self.sides.get(False)
        if not drawn or drawn.value >= self.high - self._tolerance(_CROSSED):
            return proven
        return proven if proven and (drawn.value <= proven.value or self._gap(proven.value) <= self.target) else drawn

    def _low(self, cost: float) -> float:
        """A proven bound that differs from a proven plan only by the solvers' tolerances is one number with it."""
        is_one = self.best.confidence is None and cost >= self.high - self._tolerance(_NOISE) and not self.is_crossed
        return self.high if is_one else cost

    def _gap(self, cost: float) -> float:
        low = self._low(cost)
        if not np.isfinite([low, self.high]).all() or low > self.high:
            return np.inf
        return 0.0 if low == self.high else (self.high - low) / max(abs(low), abs(self.high))

    @property
    def gap(self) -> float:
        return self._gap(side.value) if (side := self.side) else np.inf

    @property
    def is_infeasible(self) -> bool:
        return self._proven_low == np.inf

    @property
    def is_over(self) -> bool:
        return self.gap <= self.target or self.is_infeasible or self.is_crossed or self.session.clock.expired

    @contextmanager
    def trying(self, method: str) -> Iterator[None]:
        """A method that cannot take the model, would pass the size limit or runs out of time is skipped."""
        self.report(f"{self._state()}; {method}")
        try:
            with driver.quietly(), np.errstate(all="ignore"), limits.until(self.session.clock.deadline + _GRACE):
                yield
        except limits.OutOfTime:
            self.skip(method, "the time ran out")
        except Error as error:
            self.skip(method, error.message)
        except Exception as error:  # the plan and the bound so far are still true
            log.warning("note: %s met %s; please report it: %r", method, DEFECT, error, extra={"defect": error})
            self.skip(method, DEFECT)

    def skip(self, method: str, why: str) -> None:
        if all((step.method, step.remark) != (method, why) for step in self.history):
            self._record(method, printable(why))

    def _ends(self) -> tuple[float | None, float | None]:
        """The bracket in the model's own sense."""
        costs = self._low(side.value) if (side := self.side) else np.inf, self.high
        low, high = (self.sense * float(cost) + 0.0 if np.isfinite(cost) else None for cost in costs)
        return (low, high) if self.sense > 0 else (high, low)

    def _state(self) -> str:
        low, high = ("?" if end is None else number(end) for end in self._ends())
        return f"{low} to {high}" + (f", gap {self.gap:.3%}" if np.isfinite(self.gap) else "")

    def _record(self, method: str, remark: str = "") -> None:
        self.history.append(Progress(time.monotonic() - self.started, method, *self._ends(), remark))
        self.report(self._state())
        self.session.kept = self.result()

    def result(self) -> Answer:
        answer, side, gap = self.answer, self.side, self.gap
        confidence = self.best.confidence or (side.confidence if side else None)
        reason = ""
        if self.is_crossed:
            reason = f"the bound from {self.sides[True].how} rules out this plan, so one of the two is wrong"
            answer = replace(answer, status="inaccurate", detail="the sides of the bracket cross")
        elif self.is_infeasible:
            side, reason = None, f"no plan exists at all, as {self.sides[True].how} show"
            answer = self._infeasible(answer) if self.model.options.tighten is not None else answer
        elif side is None:
            reason = self.reason
        elif not np.isfinite(self.high):
            reason = "no plan is known to keep every promise"
        if gap <= EXACT and confidence is None and answer.trace.guarantee() == "safe":
            answer = replace(answer, trace=_proven(answer.trace))
        bracket = Bracket(
            *self._ends(), float(gap) if np.isfinite(gap) else None, confidence, reason, tuple(self.history)
        )
        return replace(answer, bracket=bracket, dual_bound=side and side._replace(value=self.sense * side.value))

    def _infeasible(self, answer: Answer) -> Answer:
        """Any plan so far was for draws alone."""
        trace = Trace(self.model.origins)
        trace.note(None, "a bound from the other side proves that no plan exists")
        return Answer("infeasible", trace, answer.solver, answer.size, answer.rule, method=answer.method)


def _proven(trace: Trace) -> Trace:
    exact = trace.copy()
    exact.steps = {step._replace(guarantee="exact"): None for step in trace.steps}
    exact.note(None, "a bound from the other side proves this optimal")
    return exact
