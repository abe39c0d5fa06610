"""Settle the rule, and list or draw the outcomes where the model needs a finite distribution."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rocc.errors import ModelError, Span
from rocc.ir.affine import Affine
from rocc.ir.columns import ENTROPIC, MEAN, RECOURSE
from rocc.ir.facts import FINITE_LAWS, Facts
from rocc.ir.knowledge import Knowledge
from rocc.ir.model import RULES_BY_SCENARIO, Chance, Constraint, Model, Objective
from rocc.ir.trace import Trace
from rocc.passes.exposure import has_distribution, paid_for_recourse
from rocc.uncertainty import finite
from rocc.uncertainty.fit import check_inside

RELAXED = "integer factors are taken to range over all that lies between their values"

_LISTED = 50_000  # nonzeros, roughly, up to which the whole points of a support are listed
_ONLY_WAY = 20  # and how many times more where they cannot be generated


def resolve(model: Model, trace: Trace) -> Model:
    options, objective = model.options, model.objective
    success = objective is not None and objective.kind == "P"
    counting = objective if success else next((chance for chance in model.chances if chance.exact), None)
    knowledge = _sampled(model, trace) if options.samples else model.knowledge
    if knowledge.facts.whole and not knowledge.listing:
        knowledge = _on_whole_points(model, knowledge, trace)
    is_continuous = any(law.kind not in FINITE_LAWS for law in knowledge.laws)
    if knowledge.scenarios and is_continuous and not (counting or options.rule == "scenario" or _is_ball(knowledge)):
        knowledge = _with_events(model, knowledge.facts, trace)
    has_events = knowledge.events is not None and not knowledge.scenarios
    rule = _rule(model, knowledge, has_events, counting is not None, trace)

    needs = "rule = scenario" if rule == "scenario" else None
    needs = "maximize P(...)" if success else "'using exact'" if counting else needs
    span = counting.statement.span if counting else options.spans.get("rule")
    if needs and (has_events or _is_ball(knowledge)):
        what = "the scenarios leave some factors open" if has_events else "a Wasserstein ball holds other outcomes"
        hint = None if counting else "for a rule in each scenario, write 'rule = scenario + linear'"
        raise ModelError(f"{needs} needs a finite distribution, but {what}", span, hint)
    if not needs and _needs_only_outcomes(model, knowledge):
        with suppress(ModelError):  # they are too many, or some factor has no finite law
            knowledge = _listed(model, knowledge, "", None, trace)
    elif needs or (knowledge.scenarios and knowledge.laws):
        if knowledge.scenarios and not counting:
            needs, span = "mixing laws with scenarios", knowledge.scenarios.span
        knowledge = _listed(model, knowledge, needs or "", span, trace)
    _refuse_what_needs_scenarios(model, rule)
    model = replace(model, knowledge=knowledge, rule=rule)
    return replace(model, unruled=model) if counting and rule != "scenario" and len(model.recourse.columns) else model


def _needs_only_outcomes(model: Model, knowledge: Knowledge) -> bool:
    """Whether rows that need not be convex in the factors of discrete laws are all there is to take at their worst."""
    is_plain = not (len(model.recourse.columns) or has_distribution(model) or knowledge.scenarios or knowledge.events)
    return is_plain and bool(knowledge.facts.products) and bool(knowledge.follows(*FINITE_LAWS).any())


def _is_ball(knowledge: Knowledge) -> bool:
    return knowledge.neighbourhood is not None and knowledge.neighbourhood.kind == "wasserstein"


def _with_events(model: Model, facts: Facts, trace: Trace) -> Knowledge:
    from rocc.uncertainty.events import with_events

    sets = {name: region.written for name, region in model.knowledge.sets.items()}
    return with_events(facts, sets, model.columns, model.knowledge.tags, trace)


def _sampled(model: Model, trace: Trace) -> Knowledge:
    knowledge, options = model.knowledge, model.options
    count, seed, span = options.samples, options.seed, options.spans.get("samples")
    trace.note(None, f"the laws are replaced by {count:,} draws with seed {seed}", "sampled")
    if not knowledge.events or not knowledge.laws:
        return replace(knowledge, scenarios=finite.sampled(knowledge, model.origins, count, seed, span), laws=())
    facts = knowledge.facts.copy()  # the draws are one more block
    facts.laws, facts.joint_laws = [], []
    facts.blocks.append(finite.drawn_block(knowledge, count, seed, span))
    return _with_events(model, facts, trace)


def _on_whole_points(model: Model, knowledge: Knowledge, trace: Trace) -> Knowledge:
    """List the outcomes of integer factors if they are few. Else `methods.whole_points` may generate them."""
    from rocc.uncertainty import whole

    columns, holders = model.columns, [*model.holders, *model.later]
    for holder in (each for each in holders if each.over):
        if whole.integer(knowledge)[columns.reach(holder.expr).factor].any():
            message = f"'{holder.over}' takes the place of the support, so its factors need not be whole"
            trace.warn(message, holder.statement.span, "state the set in an 'ambiguity' block")
    if knowledge.scenarios:
        whole.check_scenarios(knowledge, model.origins)
    elif not (knowledge.events or _adapts_over_named_set(model) or any(holder.bounds.names for holder in holders)):
        reached = columns.reach(Affine.stack([holder.expr for holder in holders]))
        most = _LISTED // (1 + int(columns.is_random(reached)[reached.row].sum()))
        is_measured = has_distribution(model)
        is_linear = not (model.products or knowledge.facts.smooth or columns.integer[model.recourse.columns].any())
        needs_list = is_measured or model.recourse.staged or model.options.rule != "auto" or not is_linear
        if found := whole.listed(knowledge, columns, most * (_ONLY_WAY if needs_list else 1), is_measured):
            assert found.scenarios is not None
            trace.note(None, f"the support has {len(found.scenarios.weights):,} whole points, which are listed")
            return found
    if not knowledge.finite:
        trace.note(None, RELAXED, "safe")
    return knowledge


def _listed(model: Model, knowledge: Knowledge, why: str, span: Span | None, trace: Trace) -> Knowledge:
    outcomes, near = finite.enumerated(knowledge, model.origins, why, span), knowledge.neighbourhood
    if knowledge.laws:
        what = "blocks" if knowledge.follows("block").any() else "discrete laws"
        trace.note(None, f"the {what} are listed as {len(outcomes.weights):,} scenarios")
    if knowledge.follows("block").any() and (knowledge.support.group >= 0).any():
        check_inside(knowledge, [outcomes], model.columns, model.origins)
    if knowledge.laws and near and near.kind != "reweight":
        trace.note(None, f"the {near.kind} ball moves the factors with laws too", "safe")
    return replace(knowledge, scenarios=outcomes, laws=())


def _rule(model: Model, knowledge: Knowledge, has_events: bool, is_counted: bool, trace: Trace) -> str:
    asked, span = model.options.rule, model.options.spans.get("rule")
    is_open = has_events or _is_ball(knowledge)
    if asked in ("auto", "optimal"):  # an optimal rule starts from the automatic one
        if knowledge.listing or ((knowledge.finite or is_counted) and not model.recourse.staged):
            return "scenario"
        is_new = has_events or knowledge.facts.fragility is not None
        return "scenario + " * (is_new and _may_have_own_rules(model, knowledge)) + _automatic(model)
    if asked == "scenario" and has_events and not is_counted:
        asked = "scenario + constant"
    elif asked not in RULES_BY_SCENARIO:
        return asked
    if not is_open:
        return "scenario"  # nothing is left to adapt to
    if not len(model.recourse.columns):
        return "linear"
    if paid_for_recourse(model).size > 1:
        message = "the recourse shapes several risks, so no one of the scenarios' rules is the best at an outcome"
        if not has_events:
            raise ModelError(message, span, "a Wasserstein ball does not show its scenario: use one rule for all")
        if not are_told_apart(knowledge):
            trace.warn(message, span, "the promises hold if the recourse learns which scenario has come")
    return asked


def _may_have_own_rules(model: Model, knowledge: Knowledge) -> bool:
    if not len(model.recourse.columns) or _adapts_over_named_set(model):
        return False
    return paid_for_recourse(model).size <= 1 or are_told_apart(knowledge)


def _adapts_over_named_set(model: Model) -> Constraint | Chance | Objective | None:
    columns = model.columns
    for holder in (each for each in (*model.holders, *model.later) if each.over):
        if (columns.kind[columns.reach(holder.expr, lambda column: columns.random[column]).column] == RECOURSE).any():
            return holder
    return None


def are_told_apart(knowledge: Knowledge) -> bool:
    """Whether each outcome shows its scenario."""
    from rocc.passes.own_rules import clusters

    events = knowledge.events
    return events is not None and len(np.unique(clusters(events, knowledge.count), axis=0)) == len(events.weights)


def _automatic(model: Model) -> str:
    objective = model.objective
    if objective is None or objective.kind == "P":
        return "linear"
    kinds = model.columns.kind[model.columns.reach(objective.expr).column]
    if (kinds == ENTROPIC).any():
        return "multideflected"
    return "deflected" if objective.kind == "SMOS" or (kinds >= MEAN).any() else "linear"


def _refuse_what_needs_scenarios(model: Model, rule: str) -> None:
    columns = model.columns
    if rule.startswith("scenario"):
        if not model.knowledge.listing and (holder := _adapts_over_named_set(model)):
            message = f"under rule = {rule}, recourse has no value at the outcomes in '{holder.over}'"
            raise ModelError(message, holder.statement.span, "add 'option rule = linear;', or drop 'over'")
        return
    hint = "add 'option rule = scenario;', with a 'scenarios' block, discrete laws or 'option samples'"
    if model.products:
        raise ModelError(
            "a random factor can multiply a recourse decision only under rule = scenario", model.products[0], hint
        )
    if (whole := columns.integer[model.recourse.columns]).any():
        span = model.origins.span(int(model.policy.tags[whole.argmax()]))
        raise ModelError("a recourse decision can be integer only under rule = scenario", span, hint)
