"""The best plan and the best bound so far. All values here are costs: the objective, or minus it if it is maximised."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from rocc.errors import Error, printable
from rocc.ir.knowledge import Knowledge
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.layout import number
from rocc.methods.base import Answer, Bracket, Narrowing, OtherSide, Session, Task
from rocc.methods.bracket.relaxation import sense
from rocc.plans.sizes import Sizes
from rocc.solvers import driver

log = logging.getLogger("rocc")

EXACT = 1e-6  # a proven gap up to this makes the guarantee `exact`
CONFIDENCE = 0.99  # of a bracket that rests on draws
DEFECT = "a defect in rocc"
_NOISE = 1e-7  # relative: sides this close are one number
_CROSSED = 2e-5  # relative: by how much the sides may cross from the solvers' tolerances alone
_ZERO = 1e-8  # of the objective's terms; and a side that counts as 0 is also below `_NOISE` itself


class Contest:
    def __init__(
        self, task: Task, session: Session, first: Answer, target: float, report: Callable[[str], None]
    ) -> None:
        self.session, self.target, self.report = session, target, report
        self.model: Model = replace(task.model, options=task.model.options._replace(samples=0))  # whose truth is sought
        self.samples = task.model.options.samples
        self.task = task.of(self.model) if self.samples else task
        self.sense, self.answer, self.started = sense(self.model), first, time.monotonic()
        self.high, self.confidence = self.cost_of(first), None  # type: tuple[float, float | None]
        self.sides: dict[bool, OtherSide] = {}  # the best that is proven, and the best that is not
        self.history: list[Narrowing] = []
        self.reason = "no outcome or distribution that fits gave a finite bound"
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
    def frame(self) -> Knowledge:
        """The knowledge of the true outcomes, as the passes leave it."""
        try:
            return self.task.rewritten[0].knowledge
        except Error:
            return self.model.knowledge

    @cached_property
    def _size(self) -> float:
        """Of the objective's terms."""
        plan, goal = self.answer.plan, self.model.objective
        if plan is None or goal is None or goal.kind != "cost":
            return 1.0
        known = plan.knowledge
        factors = (
            known.scenarios.weights @ np.abs(known.scenarios.values)
            if known.scenarios
            else np.abs(known.centre) + known.scale
        )
        return Sizes(self.model, plan.x, factors, plan.policy.magnitude(factors)).objective

    def offer(self, answer: Answer, method: str, cost: float | None = None, confidence: float | None = None) -> None:
        """Keep a plan if it promises more. It may come from a model with further columns."""
        cost = self.cost_of(answer) if cost is None else cost
        if answer.plan and cost < self.high - (_NOISE * abs(self.high) if np.isfinite(self.high) else 0):
            plan = answer.plan._replace(x=answer.plan.x[: self.model.columns.size])
            plan = plan._replace(knowledge=self.frame) if plan.knowledge.listing else plan
            self.answer = replace(answer, plan=plan, method=method, status="optimal", gap=None)
            self.high, self.confidence = cost, confidence
            self._record(method)

    def bound(self, side: OtherSide) -> None:
        """Keep a bound if it is higher, or if it is as high and shows why. Its value is a cost."""
        is_proven = side.confidence is None
        best = self.sides.get(is_proven)
        if is_proven and self.confidence is None and side.value > self.high + self._tolerance(_CROSSED):
            log.warning("note: the bound from %s passes the plan's own value, so one of them is inexact", side.how)
        elif (
            best is None
            or side.value > best.value
            or (side.outcomes and not best.outcomes and self._is_tie(side, best))
        ):
            self.sides[is_proven] = side._replace(value=max(side.value, best.value)) if best else side
            self._record(side.how)

    def _is_tie(self, side: OtherSide, best: OtherSide) -> bool:
        return side.value >= best.value - self._tolerance(_CROSSED)

    def _tolerance(self, share: float) -> float:
        """A share of the plan's cost, unless that is 0 but for rounding."""
        if not np.isfinite(self.high):
            return 0.0
        zero = min(_ZERO * self._size, _NOISE) if abs(self.high) <= _NOISE else 0.0
        return 2 * zero if abs(self.high) <= zero else share * abs(self.high)

    @property
    def side(self) -> OtherSide | None:
        """The proven bound, unless only draws come near."""
        proven, drawn = self.sides.get(True), self.sides.get(False)
        if proven and (not drawn or drawn.value <= proven.value or self._gap(proven.value) <= self.target):
            return proven
        return drawn

    def _low(self, cost: float) -> float:
        return self.high if cost >= self.high - self._tolerance(_NOISE) else cost

    def _gap(self, cost: float) -> float:
        low = self._low(cost)
        if not np.isfinite([low, self.high]).all():
            return np.inf
        return 0.0 if low == self.high else (self.high - low) / max(abs(low), abs(self.high))

    @property
    def gap(self) -> float:
        return self._gap(side.value) if (side := self.side) else np.inf

    @property
    def is_infeasible(self) -> bool:
        return True in self.sides and self.sides[True].value == np.inf

    @property
    def is_over(self) -> bool:
        return self.gap <= self.target or self.is_infeasible or self.session.clock.expired

    @contextmanager
    def trying(self, method: str) -> Iterator[None]:
        """A method that cannot take the model, or would pass the size limit, is skipped."""
        self.report(f"{self._state()}; {method}")
        try:
            with driver.quietly(), np.errstate(all="ignore"):
                yield
        except Error as error:
            self.skip(method, error.message)
        except Exception as error:  # the plan and the bound so far are still true
            log.warning("note: %s met %s; please report it: %r", method, DEFECT, error)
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
        return f"{low} to {high}" + f", gap {self.gap:.3%}" * bool(np.isfinite(self.gap))

    def _record(self, method: str, remark: str = "") -> None:
        self.history.append(Narrowing(time.monotonic() - self.started, method, *self._ends(), remark))
        self.report(self._state())
        self.session.kept = self.result()

    def result(self) -> Answer:
        answer, side, gap = self.answer, self.side, self.gap
        confidence = self.confidence or (side.confidence if side else None)
        reason = ""
        if self.is_infeasible:
            side, reason = None, f"no plan exists at all, as {self.sides[True].how} show"
        elif side is None:
            reason = self.reason
        elif not np.isfinite(self.high):
            reason = "no plan is known to keep every promise"
        if gap <= EXACT and confidence is None and answer.trace.guarantee() == "safe":
            answer = replace(answer, trace=_proven(answer.trace))
        bracket = Bracket(
            *self._ends(), float(gap) if np.isfinite(gap) else None, confidence, reason, tuple(self.history)
        )
        return replace(answer, bracket=bracket, other_side=side and side._replace(value=self.sense * side.value))


def _proven(trace: Trace) -> Trace:
    exact = trace.copy()
    exact.steps = {step._replace(guarantee="exact"): None for step in trace.steps}
    exact.note(None, "a bound from the other side proves this optimal")
    return exact
