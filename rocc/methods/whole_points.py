"""Integer factors whose outcomes are too many to list: generate those that matter.

The model on the outcomes so far gives a plan and a bound. An integer program then finds an outcome that breaks the
plan, or proves that none does, and so that the plan is optimal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.arrays import Floats
from rocc.conic.program import Program
from rocc.errors import ModelError
from rocc.ir.knowledge import Listing
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.methods import direct, rewrites
from rocc.methods.base import Answer, Session, Task
from rocc.methods.whole_search import Breaker, obstacle
from rocc.passes.resolve import RELAXED
from rocc.plans.policy import ByScenario
from rocc.plans.second_stage import SecondStage

_ROUNDS = 500
_UNBOUNDED = 20  # rounds in which the outcomes so far may leave the objective unbounded


def solve(task: Task, session: Session) -> Answer:
    return _generated(task, session)[1] if _generates(task) else direct.solve(task, session)


def program(task: Task) -> Program:
    return direct.program(task)


def exported(task: Task, session: Session) -> Program:
    """The model on the outcomes that settle its optimum."""
    return direct.program(_generated(task, session)[0] if _generates(task) else task)


def steps(task: Task) -> Trace:
    if _generates(task):
        return _noted(task.trace.copy(), "outcomes of the integer factors are generated until none breaks the plan")
    trace = direct.steps(task)
    if not task.rewritten[0].knowledge.finite:
        trace.note(None, f"their outcomes are not listed or generated: {obstacle(task.model)}", "safe")
    return trace


def _noted(trace: Trace, text: str) -> Trace:
    trace.note(None, text)
    return trace


def _generates(task: Task) -> bool:
    return any(step.text == RELAXED for step in task.rewritten[1].steps) and obstacle(task.model) is None


def _on(model: Model, outcomes: Floats) -> Model:
    listed = rewrites.on_outcomes(model, rewrites.listed(outcomes))
    return replace(listed, knowledge=replace(listed.knowledge, listing=Listing()))


def _generated(task: Task, session: Session) -> tuple[Task, Answer]:
    """The last task that was solved, and its answer. If the search fails, those of the relaxation, which is safe."""
    model, frame = task.model, task.rewritten[0].knowledge
    task.warn(task.rewritten[1].warnings)
    if session.settings.time_limit is not None:
        session.kept = direct.solve(task, session)
    breaker = Breaker(model, frame, session)
    outcomes = breaker.extremes(2)
    with session.progress("outcomes") as report:
        for round_ in range(_ROUNDS):
            master = task.of(_on(model, outcomes))
            answer = direct.solve(master, session)
            task.seconds += master.seconds
            report(f"{len(outcomes):,} outcomes")
            if answer.status == "infeasible":
                return master, answer
            if answer.status == "unbounded" and round_ < _UNBOUNDED:
                outcomes = np.unique(np.vstack([outcomes, breaker.extremes(4)]), axis=0)
                continue
            try:
                found = breaker.against(answer, outcomes) if answer.status == "optimal" else None
            except ModelError:
                break
            if found is not None and not len(found):
                return master, _proven(task, answer, outcomes)
            if found is None or len(more := np.unique(np.vstack([outcomes, found]), axis=0)) == len(outcomes):
                break
            outcomes = more
    relaxed = session.kept or direct.solve(task, session)
    relaxed.trace.note(None, "generating their outcomes did not end in a proof", "safe")
    return task, relaxed


def _proven(task: Task, answer: Answer, outcomes: Floats) -> Answer:
    assert answer.plan is not None and answer.objective is not None
    model, plan = task.model, answer.plan._replace(knowledge=task.rewritten[0].knowledge, ruled=None)
    if isinstance(policy := plan.policy, ByScenario):
        afresh = SecondStage(model, plan.x)
        plan = plan._replace(policy=policy._replace(kind="optimal", values=afresh(outcomes.T), elsewhere=afresh))
    text = f"{len(outcomes):,} outcomes of the integer factors are generated, and no other breaks the plan"
    rule = "optimal" if len(model.recourse.columns) else answer.rule
    return replace(answer, plan=plan, trace=_noted(answer.trace, text), rule=rule, method="generating outcomes")
