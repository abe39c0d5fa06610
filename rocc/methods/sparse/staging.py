"""Run the compiler with other rules than the full linear ones."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc import compiler
from rocc.errors import located
from rocc.ir.affine import Affine
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.lower.compiled import Compiled
from rocc.passes.linear_rule import with_rules
from rocc.passes.resolve import resolve


def is_plain(model: Model) -> bool:
    """Whether a resolved model has linear rules, one set of outcomes, a cost, and a dual to prove things by."""
    knowledge, facts = model.knowledge, model.knowledge.facts
    if model.rule != "linear" or model.chances or knowledge.scenarios or knowledge.events:
        return False
    if knowledge.lifting or facts.general or facts.products or facts.smooth or facts.whole:
        return False
    if model.columns.integer[: model.columns.size].any() or any(holder.over for holder in model.holders):
        return False
    return bool(model.objective and model.objective.kind == "cost")


def has_linear_rows(model: Model) -> bool:
    """Whether no function that varies with the outcome is left in any statement."""
    return not any(model.columns.is_piecewise(holder.expr).any() for holder in model.holders)


def before_rules(model: Model, trace: Trace) -> Model:
    """A resolved model, after the other passes that precede the linear rule."""
    return _passed(model, trace, slice(compiler.PASSES.index(resolve) + 1, compiler.PASSES.index(compiler.linear_rule)))


def compiled_with(model: Model, rules: Affine, sees: sparse.csr_array[np.float64], trace: Trace) -> Compiled:
    """`model` is one from `before_rules`, with the columns of the rules added."""
    with located(model.origins.span(int(model.policy.tags[0]))):
        model = with_rules(model, rules, sees, trace)
    return compiler.lower(_passed(model, trace, slice(compiler.PASSES.index(compiler.linear_rule) + 1, None)), trace)


def _passed(model: Model, trace: Trace, steps: slice) -> Model:
    with np.errstate(over="ignore"), located(model.origins.span(int(model.policy.tags[0]))):
        for step in compiler.PASSES[steps]:
            model = step(model, trace)
    return model
