"""Lexicographic optimisation: each objective is optimised among the optima of those before it."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from rocc.algorithms import registry
from rocc.algorithms.algorithm import Method
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic.program import Program
from rocc.errors import Notice
from rocc.model.ir.model import Model, Objective
from rocc.model.ir.trace import Trace
from rocc.plans.sizes import Sizes

log = logging.getLogger("rocc")

# The shares of its size by which an objective may fall short of its optimum, tried in turn. Cones need some room.
_LINEAR = (0.0, 1e-8, 1e-6)
_CONIC = (1e-8, 1e-7, 1e-6)


class Lexicographic(Method):
    """A sequence of programs, one for each objective."""

    name = "lexicographic optimisation"

    def refusal(self, task: Task) -> str | None:
        model = task.model
        if not model.later or model.attained:
            return "it has one objective to optimise"
        return "a bound is on the first objective alone" if model.ambiguity.listing else None

    def _single(self, task: Task) -> Method:
        """Return the method for the first objective that a model has not attained."""
        return registry.in_one_piece(task, besides=self)

    def program(self, task: Task) -> Program:
        """Return the program of the first objective: the others need its optimum."""
        return self._single(task).program(task)

    def exported(self, task: Task, session: Session) -> Program:
        log.warning("note: this is the program of the first objective; each later one needs the optimum before it")
        return self._single(task).exported(task, session)

    def steps(self, task: Task) -> Trace:
        last = task.of(replace(task.model, attained=[0.0] * len(task.model.later)))
        return _noted(task.model, self._single(last).steps(last))

    def solve(self, task: Task, session: Session) -> Answer:
        model, first = task.model, self._single(task).solve(task, session)
        assert model.objective is not None
        if first.status != "optimal":
            return first
        goals, last, found = [model.objective, *model.later], task, first
        shares = _CONIC if self.program(task).cones.counts[2:].any() else _LINEAR
        for before, goal in zip(goals, model.later, strict=False):
            assert found.objective is not None
            session.kept = _answer(last.model, goals, first, found)
            optimum, size = before.sense * found.objective, _size(model, before, found)
            for share in shares:
                stage = Task(
                    replace(model, attained=[*last.model.attained, optimum + share * size]), task.trace, task.warn
                )
                answer = self._single(stage).solve(stage, session)
                task.seconds += stage.seconds
                if answer.status in ("optimal", "unbounded", "limit"):
                    break
            if answer.status == "unbounded":
                return answer
            if answer.status != "optimal":
                why = (
                    "is infinite at every optimum before it"
                    if answer.status == "infeasible"
                    else "could not be optimised"
                )
                task.warn([Notice(f"{goal.statement.name} {why}, so it is left out", goal.statement.span)])
                return replace(session.kept, status="limit" if answer.status == "limit" else "optimal")
            last, found = stage, answer
        return _answer(last.model, goals, first, found)


def _noted(model: Model, trace: Trace) -> Trace:
    """Note in a trace that each later objective takes a further program."""
    for goal in model.later:
        trace.note(goal.statement.tags, "optimised in a further program, among the optima of the objectives before it")
    return trace


def _size(model: Model, goal: Objective, found: Answer) -> float:
    """Return the size of an optimum, or of its terms where they cancel. A penalty that is not paid adds nothing."""
    assert found.plan is not None and found.objective is not None
    x, policy, ambiguity, _ = found.plan
    factors = np.abs(ambiguity.scenarios.values).max(axis=0) if ambiguity.scenarios else ambiguity.scaling.sizes
    if goal.kind != "cost":
        return 1.0
    sizes = Sizes(model, x, factors, policy.magnitude(factors))
    terms = min(1e-2 * sizes.rows(goal.expr).max(initial=0), sizes.least_terms(goal.expr).max(initial=0))
    return max(abs(found.objective), float(terms))


def _answer(model: Model, goals: list[Objective], first: Answer, found: Answer) -> Answer:
    """Join the answers of all objectives: the plan of the last, with the prices of the first."""
    assert found.plan is not None and found.objective is not None
    values = [goal.sense * cost + 0.0 for goal, cost in zip(goals, model.attained, strict=False)] + [found.objective]
    x = found.plan.x.copy()
    x[[goal.column for goal in model.later]] = (values + [np.nan] * len(goals))[1 : len(goals)]
    named = {goal.statement.name: value for goal, value in zip(goals, values, strict=False)}
    trace = _noted(model, found.trace)
    trace.steps |= first.trace.steps
    return replace(
        found,
        objective=values[0],
        objectives=named,
        prices=first.prices,
        scenario_prices=first.scenario_prices,
        error=first.error,
        plan=found.plan._replace(x=x),
        trace=trace,
    )
