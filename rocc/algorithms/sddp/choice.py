"""SDDP as the first method: for a long horizon, under `rule = optimal`, and for a model that no rule takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

import numpy as np

from rocc.algorithms import auditing, rewrites
from rocc.algorithms.answer import OWN_SOLVER, Answer
from rocc.algorithms.bracketing import refinement, wait_and_see
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.sddp.algorithm import lattice_of, run
from rocc.algorithms.sddp.search import METHOD
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import ModelError, Obstacle
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Trace
from rocc.plans.multistage.lattice import Lattice
from rocc.plans.policies.base import Policy
from rocc.reformulation.passes.resolve import needs_scenario_rule

DEFAULT_GAP, OPTIMAL_GAP = 0.01, 0.001  # where no gap is stated: by default, and under `rule = optimal`
SMALL_TREE = 2000  # paths, up to which a tree is solved exactly
_TREE = "listing the outcomes"
_SHORT = 4  # stages, up to which grids are tried first
_EFFORT, _TREE_EFFORT = 4e7, 1e5  # stage problems: without a time limit, and before a small tree is solved whole


def first(task: Task) -> Callable[[Session], Answer] | None:
    """Return the way to solve a model by SDDP, if that is to come before any rule."""
    model, options = task.model, task.model.options
    is_asked = options.rule is Rule.OPTIMAL and wait_and_see.obstacle(model) is not None
    is_only_way = options.rule is not Rule.SCENARIO and model.ambiguity.facts.needs_outcomes is not None
    try:
        with task.timed():
            lattice = lattice_of(model)
    except Obstacle as obstacle:
        if is_asked and model.recourse.staged:
            message, span = (
                f"rule = optimal cannot take this model: {obstacle}",
                obstacle.span or options.spans.get("rule"),
            )
            raise ModelError(message, span, obstacle.hint or "use 'option tighten = 0.001;'") from None
        return None
    is_only_way |= options.rule is Rule.AUTO and needs_scenario_rule(model) and is_long(lattice)
    if is_asked or is_only_way or (options.tighten is not None and is_long(lattice)):
        return partial(lead, task, lattice=lattice, has_rule=options.tighten is not None and not is_only_way)
    return None


def instead(task: Task, refusal: ModelError) -> Callable[[Session], Answer]:
    """Return the way to solve by SDDP a model that was refused. If there is none, raise the refusal with the reason."""
    try:
        with task.timed():
            return partial(lead, task, lattice=lattice_of(task.model), has_rule=False)
    except Obstacle as obstacle:
        if len(task.model.recourse.columns) and task.model.ambiguity.follows().any():
            line = f" (line {obstacle.span.line})" if obstacle.span else ""
            refusal.hint = "; ".join(filter(None, [refusal.hint, f"SDDP cannot take it either, as {obstacle}{line}"]))
        raise refusal from None


def is_long(lattice: Lattice) -> bool:
    """Return whether a model has too many stages and paths for the methods that list outcomes."""
    last = lattice.staging.timeline.last
    return lattice.path_count() > SMALL_TREE and last > (_SHORT if lattice.axes else 1)


def lead(task: Task, session: Session, lattice: Lattice, has_rule: bool) -> Answer:
    """Solve a model by SDDP. If that leaves the gap open, try its rule if it `has_rule`, and the other refinements."""
    options, is_small = task.model.options, lattice.path_count() <= SMALL_TREE
    gap = options.tighten
    if is_small or gap is None:
        gap = tolerances.ACCURATE / 2 if is_small else OPTIMAL_GAP if options.rule is Rule.OPTIMAL else DEFAULT_GAP
    with tracking(task, session, lattice, gap) as tracker:
        with tracker.trying(METHOD):
            run(tracker, lattice, _TREE_EFFORT if is_small else _EFFORT if session.clock.deadline == np.inf else np.inf)
        if is_small and not tracker.is_over:
            with tracker.trying(_TREE):
                _on_tree(tracker)
        if has_rule and not tracker.is_over:
            with tracker.trying("the rule"), suppress(ModelError):  # no rule takes it
                tracker.offer(answer := auditing.solve(tracker.task, session), answer.method)
                refinement.tighten(tracker)
    return finished(tracker, task.model)


@contextmanager
def tracking(task: Task, session: Session, lattice: Lattice, gap: float) -> Iterator[BoundsTracker]:
    """Yield a tracker that has no plan yet, and seeks this gap under the laws as written."""
    gap = max(gap, tolerances.ACCURATE / 10)
    model = replace(task.model, options=task.model.options._replace(tighten=gap, samples=0))
    nothing = Answer("failed", task.trace, OWN_SOLVER, lattice.staging.size, Rule.OPTIMAL, method=METHOD)
    with session.progress(METHOD) as report:
        yield BoundsTracker(Task(model, task.trace, task.warn), session, nothing, gap, report)


def finished(tracker: BoundsTracker, written: Model) -> Answer:
    """Return a tracker's answer. Without `tighten`, one that the time limit keeps from its gap is at a `limit`."""
    answer, is_late = tracker.result(), tracker.is_out_of_time
    if answer.status == "failed":
        why = next((f": {step.remark}" for step in tracker.history if step.remark), "")
        return replace(answer, status="limit" if is_late else "failed", detail=f"SDDP found no policy{why}")
    is_short = answer.status == "optimal" and is_late and tracker.gap > tracker.target
    return replace(answer, status="limit") if is_short and written.options.tighten is None else answer


def adaptive(model: Model, x: Floats) -> Policy | None:
    """Train the best policy for the `var`s at `x`, so that it has a decision on any path. None if SDDP finds none."""
    model = rewrites.with_rule(rewrites.with_plan(model, x), Rule.AUTO)
    task = Task(replace(model, options=model.options._replace(tighten=OPTIMAL_GAP)), Trace(model.origins))
    try:
        plan = lead(task, Session(Settings(audit=False), model.options), lattice_of(task.model), has_rule=False).plan
    except Obstacle:
        return None
    return plan.policy if plan and plan.policy.follows_paths else None


def _on_tree(tracker: BoundsTracker) -> None:
    """Solve the whole scenario tree, which is exact for integer recourse too."""
    from rocc.algorithms.tightening.restatements import attempt

    attempt(tracker, rewrites.with_rule(tracker.model, Rule.SCENARIO), _TREE)
