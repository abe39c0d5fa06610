"""Give a factor of its own to each convex function that a general fact limits, or that a statement subtracts.

`a(z) - k f(z) <= 0` holds at every outcome just if `a(z) - k u <= 0` holds wherever `f(z) <= u`, for `k >= 0`.
"""

from __future__ import annotations

from dataclasses import replace

from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace


def lift(model: Model, trace: Trace) -> Model:
    """Lift the model's factors, if its facts or its rule need that."""
    ambiguity, columns = model.ambiguity, model.columns
    if ambiguity.finite:
        return model
    by_scenario = model.rule.is_by_scenario and len(model.recourse.columns) > 0
    has_terms = (
        (by_scenario or model.options.uses_facts_beside_ball)
        if ambiguity.scenarios
        else ambiguity.events or ambiguity.facts.general
    )
    if not (has_terms or ambiguity.facts.products):
        return model
    from rocc.reformulation.passes.lifted_model import lifted_model

    return lifted_model(replace(model, columns=columns.copy()), trace)
