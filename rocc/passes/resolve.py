"""Settle the rule, and list or draw the outcomes where the model needs a finite distribution."""

from __future__ import annotations

from dataclasses import replace

from rocc.errors import ModelError
from rocc.ir.columns import ENTROPIC, MEAN
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.uncertainty import finite


def resolve(model: Model, trace: Trace) -> Model:
    options, knowledge, objective = model.options, model.knowledge, model.objective
    if options.samples:
        drawn = finite.sampled(knowledge, model.origins, options.samples, options.seed, options.spans.get("samples"))
        knowledge = replace(knowledge, scenarios=drawn, laws=())
        trace.note(None, f"the laws are replaced by {options.samples:,} draws with seed {options.seed}", "sampled")
    success = objective is not None and objective.kind == "P"
    counting = objective if success else next((chance for chance in model.chances if chance.exact), None)
    is_chosen = options.rule not in ("auto", "optimal")  # an optimal rule starts from the automatic one
    rule = options.rule if is_chosen else _automatic(model, knowledge.finite or counting is not None)
    needs = "rule = scenario" if rule == "scenario" else None
    needs = "maximize P(...)" if success else "'using exact'" if counting else needs
    span = counting.statement.span if counting else options.spans.get("rule")
    if needs and knowledge.scenarios and not knowledge.finite:
        raise ModelError(f"{needs} needs a finite distribution, but a Wasserstein ball holds other outcomes", span)
    if needs or (knowledge.scenarios and knowledge.laws):
        if knowledge.scenarios and not counting:
            needs, span = "mixing laws with scenarios", knowledge.scenarios.span
        outcomes = finite.enumerated(knowledge, model.origins, needs or "", span)
        if knowledge.laws:
            what = "blocks" if knowledge.follows("block").any() else "discrete laws"
            trace.note(None, f"the {what} are listed as {len(outcomes.weights):,} scenarios")
        if knowledge.follows("block").any() and (knowledge.support.group >= 0).any():
            finite.check_inside(knowledge, [outcomes], model.columns, model.origins)
        if knowledge.laws and knowledge.neighbourhood:
            trace.note(None, f"the {knowledge.neighbourhood.kind} ball moves the factors with laws too", "safe")
        knowledge = replace(knowledge, scenarios=outcomes, laws=())
    if rule != "scenario":
        hint = "add 'option rule = scenario;', with a 'scenarios' block, discrete laws or 'option samples'"
        if model.products:
            raise ModelError(
                "a random factor can multiply a recourse decision only under rule = scenario", model.products[0], hint
            )
        if (whole := model.columns.integer[model.recourse.columns]).any():
            span = model.origins.span(int(model.policy.tags[whole.argmax()]))
            raise ModelError("a recourse decision can be integer only under rule = scenario", span, hint)
    model = replace(model, knowledge=knowledge, rule=rule)
    return replace(model, unruled=model) if counting and rule != "scenario" and len(model.recourse.columns) else model


def _automatic(model: Model, is_finite: bool) -> str:
    objective = model.objective
    if is_finite and not model.recourse.staged:
        return "scenario"
    if objective is None or objective.kind == "P":
        return "linear"
    kinds = model.columns.kind[model.columns.reach(objective.expr).column]
    if (kinds == ENTROPIC).any():
        return "multideflected"
    return "deflected" if objective.kind == "SMOS" or (kinds >= MEAN).any() else "linear"
