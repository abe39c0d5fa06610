"""Audit an answer against its model, and solve in other ways where it is refuted or did not settle."""

from __future__ import annotations

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rocc.algorithms import registry
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.audit.report import Audit, Refutation
from rocc.backend.solvers import driver
from rocc.common import tolerances
from rocc.errors import Error, NotApplicable, printable
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Trace
from rocc.plans.plan import Plan
from rocc.plans.sizes import sizes_of
from rocc.reformulation.passes.resolve import resolve

log = logging.getLogger("rocc.solvers")  # so that a solve which serves another can be quiet

_SETTLED = ("optimal", "infeasible", "unbounded")


def solve(task: Task, session: Session) -> Answer:
    """Return the first answer that settles the model and survives the audit; if none does, the first of all."""
    with session.preferring("vertex" if _is_tree(task.model, session) else None):
        first = checked(task.model, registry.solve(task, session), session)
    if first.status in (*_SETTLED, "limit"):
        return first
    from rocc.algorithms.retries.sequence import ways

    def exactingly(model: Model) -> Answer:
        """Solve a model at the tightest tolerances, and audit the answer."""
        own = Session(replace(session.clock.left(), exacting=True, prefer="vertex"), model.options)
        return checked(model, registry.solve(task.of(model), own), own)

    for how, way in ways(task.model, first, exactingly):
        if session.clock.expired:
            break
        log.warning("note: %s; %s", printable(trouble(first)), how)
        with suppress(Error, NotApplicable), driver.quietly():  # a way may not take the model
            answer = way()
            if answer and (answer := checked(task.model, _own(task.model, answer), session)).status in _SETTLED:
                return answer
    return first


def _own(model: Model, answer: Answer) -> Answer:
    """Cut an answer to a rewritten model back to the columns of the model as written."""
    plan = answer.plan and answer.plan._replace(x=answer.plan.x[: model.columns.size])
    return replace(answer, plan=plan)


def _is_tree(model: Model, session: Session) -> bool:
    """Return whether the model is solved on a scenario tree of several stages.

    A tree repeats each early row in every scenario. A simplex presolve drops the copies; interior points stall.
    """
    is_staged = model.options.rule is Rule.SCENARIO and model.recourse.sees.shape[0] > 1
    return is_staged and not session.settings.options and bool(model.objective and model.objective.kind == "cost")


def trouble(answer: Answer) -> str:
    """Say why an answer does not settle its model."""
    if answer.audit and not answer.audit.ok:
        return f"the audit refutes this answer: {answer.audit.refuted[0]}"
    return f"the solver's answer is {answer.status}" if answer.status == "inaccurate" else "the solver failed"


def checked(model: Model, answer: Answer, session: Session) -> Answer:
    """Attach the audit to an answer, unless that is switched off. A refuted answer becomes `inaccurate`."""
    if answer.status == "optimal" and _is_swamped(model, answer):
        answer = replace(answer, status="inaccurate")
    if not session.settings.audit:
        return answer
    if answer.plan:
        answer = replace(answer, audit=_audit_of_plan(model, answer, answer.plan, answer.objective))
    elif answer.ray:
        answer = replace(answer, audit=_audit_of_ray(model, answer))
    return replace(answer, status="inaccurate") if answer.audit and not answer.audit.ok else answer


def least_size(model: Model, plan: Plan) -> float:
    """The size that an objective keeps when its value is near 0. It does not grow with terms that cancel."""
    goal = model.objective
    return float(sizes_of(model, plan).least_terms(goal.expr)[0]) if goal and goal.kind == "cost" else 1.0


def _is_swamped(model: Model, answer: Answer) -> bool:
    """Whether the solver's error is small only beside terms of its program that cancel."""
    if answer.plan is None or answer.objective is None or answer.error <= tolerances.AUDIT_OFF * abs(answer.objective):
        return False
    if model.objective is None or model.objective.kind != "cost":  # a chance has no terms
        return False
    size = least_size(model, answer.plan)
    return (
        answer.error
        > (
            tolerances.NEAR_ZERO_OBJECTIVE
            if abs(answer.objective) < tolerances.NEAR_ZERO_OBJECTIVE * size
            else tolerances.AUDIT_OFF
        )
        * size
    )


def _audit_of_plan(model: Model, answer: Answer, plan: Plan, objective: float | None) -> Audit:
    """Audit a plan against the objective that it promises."""
    from rocc.audit.plan import audit

    return audit(model, _known(model, plan, answer.trace), plan, objective, answer.prices, answer.size["nonzeros"])


def _known(model: Model, plan: Plan, trace: Trace) -> AmbiguitySet:
    """The facts that a plan makes its promise under: the model's own, or any list or draws of its laws."""
    if (model.ambiguity.scenarios and not model.ambiguity.laws) or plan.policy.follows_paths:
        return model.ambiguity
    if plan.ambiguity.scenarios and not plan.ambiguity.listing:
        return plan.ambiguity
    return resolve(model, Trace(model.origins)).ambiguity if trace.guarantee() == "sampled" else model.ambiguity


def _audit_of_ray(model: Model, answer: Answer) -> Audit:
    """Audit the claim that a model is unbounded.

    An unbounded model has a plan far along its ray. That must move some decision, and keep its promise.
    """
    assert answer.ray is not None and model.objective is not None
    plan, objective, moves = answer.ray
    if not moves:
        reason = "is unbounded along a ray that moves no decision"
        return Audit(1, 0, [Refutation(model.objective.statement.name, reason)])
    columns = model.columns.copy()
    columns.integer = np.zeros_like(columns.integer)  # the ray is that of the relaxation
    return _audit_of_plan(replace(model, columns=columns, later=()), answer, plan, objective)
