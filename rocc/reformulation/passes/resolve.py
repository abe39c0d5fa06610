"""Settle the rule, and list or draw the outcomes where the model needs a finite distribution."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rocc.errors import ModelError, Span
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import ENTROPIC, MEAN, RECOURSE
from rocc.model.ir.facts import Facts
from rocc.model.ir.model import Chance, Constraint, Model, Objective, Rule
from rocc.model.ir.trace import Code, Trace
from rocc.model.laws.base import FiniteLaw
from rocc.model.laws.joint import ScenarioLaw
from rocc.model.uncertainty import finite
from rocc.model.uncertainty.fit import check_inside
from rocc.reformulation.passes.exposure import has_distribution, paid_for_recourse

_LISTED = 50_000  # nonzeros, roughly, up to which the whole points of a support are listed
_ONLY_WAY = 20  # and how many times more where they cannot be generated


def resolve(model: Model, trace: Trace) -> Model:
    """Choose the rule, and list or draw the outcomes if it needs them."""
    options, objective = model.options, model.objective
    success = objective is not None and objective.kind == "P"
    counting = objective if success else next((chance for chance in model.chances if chance.exact), None)
    if model.ambiguity.is_wasserstein and not success:  # its binaries are for the distance of each scenario
        counting = None
    ambiguity = _sampled(model, trace) if options.samples else model.ambiguity
    if ambiguity.facts.integer and not ambiguity.listing:
        ambiguity = _on_integer_points(model, ambiguity, trace)
    only_listed = ambiguity.facts.needs_outcomes
    is_continuous = any(not isinstance(law, FiniteLaw) for law in ambiguity.laws)
    if (
        ambiguity.scenarios
        and is_continuous
        and not (counting or only_listed or options.rule is Rule.SCENARIO or ambiguity.is_wasserstein)
    ):
        ambiguity = _with_events(model, ambiguity.facts, trace)
    if _is_better_listed(model, ambiguity):
        with suppress(ModelError):  # they are too many, or some factor has no finite law
            ambiguity = _listed(model, ambiguity, "", None, trace)
    has_events = ambiguity.events is not None and not ambiguity.scenarios
    rule = _rule(model, ambiguity, has_events, counting is not None, trace)

    needs = "rule = scenario" if rule is Rule.SCENARIO else None
    needs = "maximize P(...)" if success else "'using exact'" if counting else needs
    span = counting.statement.span if counting else options.spans.get("rule")
    if only_listed and not counting:
        needs, span = only_listed
    if needs and (has_events or ambiguity.is_wasserstein):
        what = "the scenarios leave some factors open" if has_events else "a Wasserstein ball holds other outcomes"
        hint = None if counting or only_listed else "for a rule in each scenario, write 'rule = scenario + linear'"
        raise ModelError(f"{needs} needs a finite distribution, but {what}", span, hint)
    if not needs and _needs_only_outcomes(model, ambiguity):
        with suppress(ModelError):  # they are too many, or some factor has no finite law
            ambiguity = _listed(model, ambiguity, "", None, trace)
    elif needs or (ambiguity.scenarios and ambiguity.laws):
        if ambiguity.scenarios and not (counting or only_listed):
            needs, span = "mixing laws with scenarios", ambiguity.scenarios.span
        ambiguity = _listed(model, ambiguity, needs or "", span, trace)
    _refuse_what_needs_scenarios(model, rule)
    model = replace(model, ambiguity=ambiguity, rule=rule)
    return (
        replace(model, unruled=model)
        if counting and rule is not Rule.SCENARIO and len(model.recourse.columns)
        else model
    )


def needs_scenario_rule(model: Model) -> bool:
    """Return whether some recourse is integer, or is multiplied by a factor."""
    return bool(model.products or model.columns.integer[model.recourse.columns].any())


def _is_better_listed(model: Model, ambiguity: AmbiguitySet) -> bool:
    """Return whether `rule = auto` lists finite laws: for recourse that no rule takes, or a function that needs it."""
    is_free = model.options.rule in (Rule.AUTO, Rule.OPTIMAL) and not ambiguity.events and not ambiguity.is_wasserstein
    is_wanted = model.prefers_outcomes or needs_scenario_rule(model)
    return is_free and is_wanted and bool(ambiguity.laws) and not any(item.bounds.names for item in model.statements)


def _needs_only_outcomes(model: Model, ambiguity: AmbiguitySet) -> bool:
    """Whether rows that need not be convex in the factors of discrete laws are all there is to take at their worst."""
    is_plain = not (len(model.recourse.columns) or has_distribution(model) or ambiguity.scenarios or ambiguity.events)
    return is_plain and bool(ambiguity.facts.products) and bool(ambiguity.follows(FiniteLaw).any())


def _with_events(model: Model, facts: Facts, trace: Trace) -> AmbiguitySet:
    """Derive the ambiguity set of these facts, with the model's named sets."""
    from rocc.model.uncertainty.events import with_events

    sets = {name: region.written for name, region in model.ambiguity.sets.items()}
    return with_events(facts, sets, model.columns, model.ambiguity.tags, trace)


def _sampled(model: Model, trace: Trace) -> AmbiguitySet:
    """Replace the laws by draws from them."""
    ambiguity, options = model.ambiguity, model.options
    count, seed, span = options.samples, options.seed, options.spans.get("samples")
    if ambiguity.facts.nested and (model.recourse.staged or model.stages is not None):
        raise ModelError("nested(...) needs a scenario tree, but draws share no past", span, "leave 'samples' out")
    trace.note(None, f"the laws are replaced by {count:,} draws with seed {seed}", "sampled")
    if not ambiguity.events or not ambiguity.laws:
        return replace(ambiguity, scenarios=finite.sampled(ambiguity, model.origins, count, seed, span), laws=())
    facts = ambiguity.facts.copy()  # the draws are one more block
    facts.laws, facts.joint_laws = [], []
    facts.blocks.append(finite.drawn_block(ambiguity, count, seed, span))
    return _with_events(model, facts, trace)


def _on_integer_points(model: Model, ambiguity: AmbiguitySet, trace: Trace) -> AmbiguitySet:
    """List the outcomes of integer factors if they are few. Else `IntegerUncertainty` may generate them."""
    from rocc.model.uncertainty import integer_support

    columns, statements = model.columns, [*model.statements, *model.later]
    for item in (each for each in statements if each.over):
        if integer_support.integer(ambiguity)[columns.reach(item.expr).factor].any():
            message = f"'{item.over}' takes the place of the support, so its factors need not be whole"
            trace.warn(message, item.statement.span, "state the set in an 'ambiguity' block")
    if ambiguity.scenarios:
        integer_support.check_scenarios(ambiguity, model.origins)
    elif not (ambiguity.events or _adapts_over_named_set(model) or any(item.bounds.names for item in statements)):
        reached = columns.reach(Affine.stack([item.expr for item in statements]))
        most = _LISTED // (1 + int(columns.is_random(reached)[reached.row].sum()))
        is_measured = has_distribution(model)
        is_linear = not (model.products or ambiguity.facts.smooth or columns.integer[model.recourse.columns].any())
        needs_list = is_measured or model.recourse.staged or model.options.rule is not Rule.AUTO or not is_linear
        if found := integer_support.listed(ambiguity, columns, most * (_ONLY_WAY if needs_list else 1), is_measured):
            assert found.scenarios is not None
            trace.note(None, f"the support has {len(found.scenarios.weights):,} whole points, which are listed")
            return found
    if not ambiguity.finite:
        text = "integer factors are taken to range over all that lies between their values"
        trace.note(None, text, "safe", Code.INTEGERS_RELAXED)
    return ambiguity


def _listed(model: Model, ambiguity: AmbiguitySet, why: str, span: Span | None, trace: Trace) -> AmbiguitySet:
    """Replace discrete laws and blocks by all combinations of their outcomes."""
    outcomes, near = finite.enumerated(ambiguity, model.origins, why, span), ambiguity.ball
    if ambiguity.laws:
        what = "blocks" if ambiguity.follows(ScenarioLaw).any() else "discrete laws"
        trace.note(None, f"the {what} are listed as {len(outcomes.weights):,} scenarios")
    if ambiguity.follows(ScenarioLaw).any() and (ambiguity.support.group >= 0).any():
        check_inside(ambiguity, [outcomes], model.columns, model.origins)
    if ambiguity.laws and near and near.kind != "reweight":
        trace.note(None, f"the {near.kind} ball moves the factors with laws too", "safe")
    return replace(ambiguity, scenarios=outcomes, laws=())


def _rule(model: Model, ambiguity: AmbiguitySet, has_events: bool, is_counted: bool, trace: Trace) -> Rule:
    """Return the rule that is asked for, or choose one."""
    asked, span = model.options.rule, model.options.spans.get("rule")
    is_open = has_events or ambiguity.is_wasserstein
    if asked in (Rule.AUTO, Rule.OPTIMAL):  # an optimal rule starts from the automatic one
        is_finite = ambiguity.finite or is_counted
        if (
            ambiguity.listing
            or ambiguity.facts.needs_outcomes
            or (is_finite and (not model.recourse.staged or needs_scenario_rule(model)))
        ):
            return Rule.SCENARIO
        is_new = has_events or ambiguity.facts.fragility is not None
        return _automatic(model).event_wise() if is_new and _may_have_own_rules(model, ambiguity) else _automatic(model)
    if asked is Rule.SCENARIO and has_events and not is_counted:
        asked = Rule.EVENT_WISE_CONSTANT
    elif not asked.is_event_wise:
        return asked
    if not is_open:
        return Rule.SCENARIO  # nothing is left to adapt to
    if not len(model.recourse.columns):
        return Rule.LINEAR
    if paid_for_recourse(model).size > 1:
        message = "the recourse shapes several risks, so no one of the scenarios' rules is the best at an outcome"
        if not has_events:
            raise ModelError(message, span, "a Wasserstein ball does not show its scenario: use one rule for all")
        if not are_told_apart(ambiguity):
            trace.warn(message, span, "the promises hold if the recourse learns which scenario has come")
    return asked


def _may_have_own_rules(model: Model, ambiguity: AmbiguitySet) -> bool:
    """Whether each scenario can have its own rule."""
    if not len(model.recourse.columns) or _adapts_over_named_set(model):
        return False
    return paid_for_recourse(model).size <= 1 or are_told_apart(ambiguity)


def _adapts_over_named_set(model: Model) -> Constraint | Chance | Objective | None:
    """Find a statement that holds recourse and ranges over a named set."""
    columns = model.columns
    for item in (each for each in (*model.statements, *model.later) if each.over):
        if (columns.kind[columns.reach(item.expr, lambda column: columns.random[column]).column] == RECOURSE).any():
            return item
    return None


def are_told_apart(ambiguity: AmbiguitySet) -> bool:
    """Whether each outcome shows its scenario."""
    from rocc.reformulation.passes.own_rules import clusters

    events = ambiguity.events
    return events is not None and len(np.unique(clusters(events, ambiguity.count), axis=0)) == len(events.weights)


def _automatic(model: Model) -> Rule:
    """Choose between linear and deflected rules."""
    objective = model.objective
    if objective is None or objective.kind == "P":
        return Rule.LINEAR
    kinds = model.columns.kind[model.columns.reach(objective.expr).column]
    if (kinds == ENTROPIC).any():
        return Rule.MULTIDEFLECTED
    return Rule.DEFLECTED if objective.kind == "SMOS" or (kinds >= MEAN).any() else Rule.LINEAR


def _refuse_what_needs_scenarios(model: Model, rule: Rule) -> None:
    """Refuse what this rule cannot take, such as integer recourse without scenarios."""
    columns = model.columns
    if rule.is_by_scenario:
        if not model.ambiguity.listing and (item := _adapts_over_named_set(model)):
            message = f"under rule = {rule}, recourse has no value at the outcomes in '{item.over}'"
            raise ModelError(message, item.statement.span, "add 'option rule = linear;', or drop 'over'")
        return
    hint = "that needs a finite distribution: a 'scenarios' block, few discrete laws or 'option samples = 1000;'"
    hint = (
        hint
        if model.options.rule in (Rule.AUTO, Rule.OPTIMAL)
        else "set 'option rule = scenario;', or leave the rule out"
    )
    if model.products:
        if not has_distribution(model) and not model.ambiguity.laws:
            hint = "for a worst case over a polytope, add 'option tighten = 0.001;'"
        raise ModelError(
            "a random factor can multiply a recourse decision only under rule = scenario", model.products[0], hint
        )
    if (is_integer := columns.integer[model.recourse.columns]).any():
        span = model.origins.span(int(model.policy.tags[is_integer.argmax()]))
        raise ModelError("a recourse decision can be integer only under rule = scenario", span, hint)
