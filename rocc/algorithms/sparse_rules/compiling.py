"""Run the compiler with other rules than the full linear ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.errors import NotApplicable, located
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Trace
from rocc.reformulation import compiler
from rocc.reformulation.lowering.compiled import Compiled
from rocc.reformulation.passes.linear_rule import with_rules
from rocc.reformulation.passes.resolve import resolve


def is_plain(model: Model) -> bool:
    """Whether a resolved model has linear rules, one set of outcomes, a cost, and a dual to prove things by."""
    ambiguity, facts = model.ambiguity, model.ambiguity.facts
    if model.rule is not Rule.LINEAR or model.chances or ambiguity.scenarios or ambiguity.events:
        return False
    if ambiguity.lifting or facts.general or facts.products or facts.smooth or facts.integer:
        return False
    if model.columns.integer[: model.columns.size].any() or any(item.over for item in model.statements):
        return False
    return bool(model.objective and model.objective.kind == "cost")


def has_linear_rows(model: Model) -> bool:
    """Whether no function that varies with the outcome is left in any statement."""
    return not any(model.columns.is_piecewise(item.expr).any() for item in model.statements)


def attempt(
    task: Task,
    session: Session,
    suits: Callable[[Model], bool],
    solve: Callable[[Task, Session, Model, Trace], Answer | None],
) -> Answer:
    """Run the passes that precede the linear rule, and then one kind of sparse rule if it suits the model."""
    model, trace = task.resolved[0], task.resolved[1].copy()
    with task.timed():
        passes = slice(compiler.PASSES.index(resolve) + 1, compiler.PASSES.index(compiler.linear_rule))
        model = _passed(model, trace, passes)
    if suits(model) and (answer := solve(task, session, model, trace)):
        return answer
    raise NotApplicable("it has neither scenarios to decompose nor rules that prove sparse")


def compiled_with(model: Model, rules: Affine, sees: sparse.csr_array[np.float64], trace: Trace) -> Compiled:
    """Put these rules in the place of the recourse, run the remaining passes, and lower the model."""
    with located(model.origins.span(int(model.policy.tags[0]))):
        model = with_rules(model, rules, sees, trace)
    return compiler.lower(_passed(model, trace, slice(compiler.PASSES.index(compiler.linear_rule) + 1, None)), trace)


def _passed(model: Model, trace: Trace, steps: slice) -> Model:
    """Run a slice of the compiler's passes."""
    with np.errstate(over="ignore"), located(model.origins.span(int(model.policy.tags[0]))):
        for step in compiler.PASSES[steps]:
            model = step(model, trace)
    return model
