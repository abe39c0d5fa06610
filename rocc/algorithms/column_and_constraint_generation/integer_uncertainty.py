"""Column-and-constraint generation for integer factors whose outcomes are too many to list.

The model on the outcomes so far gives a plan and a bound. An integer program then finds an outcome that breaks the
plan, or proves that none does, and so that the plan is optimal. The loop is imported only for such a model.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rocc.algorithms import deterministic_equivalent
from rocc.algorithms.algorithm import Method
from rocc.algorithms.answer import Answer
from rocc.algorithms.column_and_constraint_generation import GENERATING
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic.program import Program
from rocc.common.arrays import Floats
from rocc.errors import NotApplicable, SizeError
from rocc.model.ir.columns import RECOURSE
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Code, Trace
from rocc.plans.policies.tabular import ScenarioTable, WaitAndSee
from rocc.reformulation.passes import exposure

_ROUNDS = 500


class IntegerUncertainty(Method):
    """It generates the outcomes where it can. Else the compiler lists them, or relaxes the factors, which is safe."""

    name = GENERATING

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        return None if ambiguity.facts.integer and not ambiguity.scenarios else "no integer factor ranges over a set"

    def solve(self, task: Task, session: Session) -> Answer:
        return _generated(task, session)[1] if _generates(task) else deterministic_equivalent.solve(task, session)

    def exported(self, task: Task, session: Session) -> Program:
        """Return the model on the outcomes that settle its optimum."""
        return self.program(_generated(task, session)[0] if _generates(task) else task)

    def steps(self, task: Task) -> Trace:
        if _generates(task):
            trace = task.trace.copy()
            trace.note(None, "outcomes of the integer factors are generated until none breaks the plan")
            return trace
        trace = super().steps(task)
        if not task.rewritten[0].ambiguity.finite:
            trace.note(None, f"their outcomes are not listed or generated: {obstacle(task.model)}", "safe")
        return trace


def obstacle(model: Model) -> str | None:
    """Say why the outcomes cannot be generated, if so."""
    from rocc.model.uncertainty import integer_support
    from rocc.plans.second_stage import value_function

    ambiguity, columns = model.ambiguity, model.columns
    if exposure.has_distribution(model) or ambiguity.scenarios or ambiguity.events:
        return "that takes a model of worst cases alone"
    if ambiguity.facts.smooth or not value_function.is_linear(model):
        return "the statements are not linear at each outcome"
    lower, upper = integer_support.ends(ambiguity)
    if not np.isfinite(upper - lower).all():
        return "the support is not bounded"
    if not len(model.recourse.columns):
        return None
    if model.recourse.staged or model.options.rule not in (Rule.AUTO, Rule.OPTIMAL):
        return "the recourse follows a rule"
    if any(
        (columns.kind[columns.reach(each.expr).column] == RECOURSE).any()
        for each in (*model.statements, *model.later)
        if each.over
    ):
        return "some recourse stands in a statement over a named set"
    if model.later:
        return "the recourse serves several objectives"
    return (
        "continuous factors are tied to others"
        if (~integer_support.integer(ambiguity) & (ambiguity.support.group >= 0)).any()
        else None
    )


def _generates(task: Task) -> bool:
    """Return whether the outcomes are too many to list, and can be generated."""
    return task.rewritten[1].has(Code.INTEGERS_RELAXED) and obstacle(task.model) is None


def _generated(task: Task, session: Session) -> tuple[Task, Answer]:
    """Return the last task that was solved, and its answer; if the search fails, those of the safe relaxation."""
    from rocc.algorithms.column_and_constraint_generation.loop import Stop, generate
    from rocc.algorithms.column_and_constraint_generation.separators.integer import IntegerMaster, IntegerSeparator

    task.warn(task.rewritten[1].warnings)
    if session.settings.time_limit is not None:
        session.kept = deterministic_equivalent.solve(task, session)
    with session.progress("outcomes") as report, suppress(NotApplicable, SizeError):
        master = IntegerMaster(task, session, report)
        last, is_converged = generate(master, [IntegerSeparator(master)], Stop(_ROUNDS))
        if is_converged:
            return master.last, _proven(task, last.answer, master.outcomes)
        if last.answer.status == "infeasible":
            return master.last, last.answer
    relaxed = session.kept or deterministic_equivalent.solve(task, session)
    relaxed.trace.note(None, "generating their outcomes did not end in a proof", "safe")
    return task, relaxed


def _proven(task: Task, answer: Answer, outcomes: Floats) -> Answer:
    """Return the answer for the whole support, from that on outcomes which no other makes worse."""
    from rocc.plans.second_stage.optimal_recourse import OptimalRecourse

    assert answer.plan is not None
    model, plan = task.model, answer.plan._replace(ambiguity=task.rewritten[0].ambiguity, ruled=None)
    if isinstance(table := plan.policy, ScenarioTable):
        solve = OptimalRecourse(model, plan.x)
        plan = plan._replace(policy=WaitAndSee(table.recourse, table.scenarios, solve(outcomes.T), solve))
    answer.trace.note(
        None, f"{len(outcomes):,} outcomes of the integer factors are generated, and no other breaks the plan"
    )
    return replace(
        answer, plan=plan, rule=Rule.OPTIMAL if len(model.recourse.columns) else answer.rule, method=GENERATING
    )
