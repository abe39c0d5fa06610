"""Integer factors whose outcomes are too many to list: generate those that matter.

The model on the outcomes so far gives a plan and a bound. An integer program then finds an outcome that breaks the
plan, or proves that none does, and so that the plan is optimal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import deterministic_equivalent, rewrites
from rocc.algorithms.base import Answer, Session, Task
from rocc.algorithms.column_and_constraint_generation.separators.integer import Breaker, obstacle
from rocc.backend.conic.program import Program
from rocc.common.arrays import Floats
from rocc.errors import ModelError
from rocc.model.ir.ambiguity import Listing
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.plans.policies.decision_rules import ScenarioTable
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.reformulation.passes.resolve import RELAXED

_ROUNDS = 500
_UNBOUNDED = 20  # rounds in which the outcomes so far may leave the objective unbounded


def solve(task: Task, session: Session) -> Answer:
    return _generated(task, session)[1] if _generates(task) else deterministic_equivalent.solve(task, session)


def program(task: Task) -> Program:
    return deterministic_equivalent.program(task)


def exported(task: Task, session: Session) -> Program:
    """The model on the outcomes that settle its optimum."""
    return deterministic_equivalent.program(_generated(task, session)[0] if _generates(task) else task)


def steps(task: Task) -> Trace:
    if _generates(task):
        return _noted(task.trace.copy(), "outcomes of the integer factors are generated until none breaks the plan")
    trace = deterministic_equivalent.steps(task)
    if not task.rewritten[0].ambiguity.finite:
        trace.note(None, f"their outcomes are not listed or generated: {obstacle(task.model)}", "safe")
    return trace


def _noted(trace: Trace, text: str) -> Trace:
    trace.note(None, text)
    return trace


def _generates(task: Task) -> bool:
    return any(step.text == RELAXED for step in task.rewritten[1].steps) and obstacle(task.model) is None


def _on(model: Model, outcomes: Floats) -> Model:
    listed = rewrites.on_outcomes(model, rewrites.listed(outcomes))
    return replace(listed, ambiguity=replace(listed.ambiguity, listing=Listing()))


def _generated(task: Task, session: Session) -> tuple[Task, Answer]:
    """The last task that was solved, and its answer. If the search fails, those of the relaxation, which is safe."""
    model, frame = task.model, task.rewritten[0].ambiguity
    task.warn(task.rewritten[1].warnings)
    if session.settings.time_limit is not None:
        session.kept = deterministic_equivalent.solve(task, session)
    breaker = Breaker(model, frame, session)
    outcomes = breaker.extremes(2)
    with session.progress("outcomes") as report:
        for round_ in range(_ROUNDS):
            master = task.of(_on(model, outcomes))
            answer = deterministic_equivalent.solve(master, session)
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
    relaxed = session.kept or deterministic_equivalent.solve(task, session)
    relaxed.trace.note(None, "generating their outcomes did not end in a proof", "safe")
    return task, relaxed


def _proven(task: Task, answer: Answer, outcomes: Floats) -> Answer:
    assert answer.plan is not None and answer.objective is not None
    model, plan = task.model, answer.plan._replace(ambiguity=task.rewritten[0].ambiguity, ruled=None)
    if isinstance(policy := plan.policy, ScenarioTable):
        afresh = OptimalRecourse(model, plan.x)
        plan = plan._replace(policy=policy._replace(kind="optimal", values=afresh(outcomes.T), elsewhere=afresh))
    text = f"{len(outcomes):,} outcomes of the integer factors are generated, and no other breaks the plan"
    rule = "optimal" if len(model.recourse.columns) else answer.rule
    return replace(answer, plan=plan, trace=_noted(answer.trace, text), rule=rule, method="generating outcomes")
