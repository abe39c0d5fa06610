"""Solve a model, and then bracket its true optimum or close in on it."""

from __future__ import annotations

import time
from dataclasses import replace

from rocc.algorithms import auditing
from rocc.algorithms.answer import Answer, Bracket, DualBound
from rocc.algorithms.bracketing import refinement, wait_and_see
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.sample_average_approximation import confidence_bounds
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.algorithms.tightening import dual_bound
from rocc.common import tolerances
from rocc.errors import ModelError
from rocc.model.ir.model import Rule

_SOLVES, _SECONDS = 2.2, 0.75  # after the longer of these, a plain bracket starts no further round


def solve(task: Task, session: Session) -> Answer:
    """Solve a model, and then bound its true optimum or close in on it."""
    options = task.model.options
    is_afresh = options.rule is Rule.OPTIMAL and len(task.model.recourse.columns) > 0
    if is_afresh:
        wait_and_see.require_two_stages(task.model)
    started = time.process_time()
    is_tightened = options.tighten is not None or (is_afresh and not options.samples)
    first = (refinement.first_answer if is_tightened else auditing.solve)(task, session)
    if first.status == "unbounded":
        return replace(first, bracket=Bracket(None, None, None, reason="the model is unbounded"))
    if first.objectives and len(first.objectives) > 1 and options.tighten is not None:
        raise ModelError("tighten takes a model with one objective", options.spans.get("tighten"))
    target = tolerances.ACCURATE / 2 if options.tighten is None else max(options.tighten, tolerances.ACCURATE / 10)
    with session.progress("tighten" if options.tighten is not None else "bracket") as report:
        tracker = BoundsTracker(task, session, first, target, report)
        _start(tracker, first)
        if is_tightened:
            refinement.tighten(tracker)
        elif not session.clock.expired:
            tracker.enough = started + max(_SOLVES * (time.process_time() - started), _SECONDS)
            dual_bound.raise_bound(tracker, dual_bound.LIGHT, shown=True)
    answer = tracker.result()
    if not is_afresh:
        return answer
    optimal = wait_and_see.with_optimal_recourse(task.model, answer)
    return optimal if optimal.plan is answer.plan else auditing.checked(task.model, optimal, session)


def _start(tracker: BoundsTracker, first: Answer) -> None:
    """Give the tracker what the first answer shows by itself, or by fresh draws."""
    model, guarantee = tracker.model, first.trace.guarantee()
    if guarantee == "exact" and first.status == "infeasible":
        tracker.bound(DualBound(float("inf"), "exact steps"))
    elif first.status == "optimal" and (guarantee == "exact" or model.objective is None) and guarantee != "sampled":
        tracker.bound(DualBound(tracker.high, "an exact reformulation"))
    elif guarantee == "sampled" and first.plan and first.status == "optimal" and confidence_bounds.can_evaluate(model):
        with tracker.trying("fresh draws"):
            count = len(first.plan.ambiguity.scenarios.weights) if first.plan.ambiguity.scenarios else 0
            cost = confidence_bounds.from_above(
                model, first.plan, min(max(count, 200), 20_000), tracker.risk("high"), tracker.session
            )
            if cost is not None:
                tracker.offer(first, first.method, cost, is_drawn=True)
