"""Tighter ways through the same compiler: other rules and bounds, listed outcomes, quantiles and binaries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import registry, rewrites
from rocc.algorithms.base import Answer, DualBound, Task
from rocc.algorithms.bracketing import quantiles, relaxation
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation.scenario_pool import SHOWN
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import FINITE_LAWS
from rocc.model.ir.model import Choice, Model
from rocc.model.ir.trace import Trace
from rocc.plans.policies.decision_rules import ScenarioTable
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse

_SDP_FACTORS = 25  # past which the semidefinite bound is too slow to try unasked


def attempt(tracker: BoundsTracker, model: Model, method: str, is_equivalent: bool = True) -> Answer:
    """Offer the plan of a model that asks no less than the user's. If it asks the same, that may be a bound too."""
    answer = registry.solve(Task(model, Trace(model.origins)), tracker.session)
    cost = relaxation.least_cost(model, answer) if is_equivalent and not tracker.is_weakened else None
    answer.trace.note(None, f"tightened by {method}", "safe")  # until a bound shows more
    if answer.plan and isinstance(policy := answer.plan.policy, ScenarioTable) and not model.recourse.staged:
        x = answer.plan.x
        policy = policy._replace(elsewhere=lambda z: OptimalRecourse(model, x)(z))
        answer = replace(answer, plan=answer.plan._replace(policy=policy))
    tracker.offer(answer, method)
    if tracker.answer.method == method and answer.rule == "scenario":  # such as that it sees the future
        tracker.warn(answer.trace.warnings)
    if cost is not None:
        scenarios = answer.plan and answer.plan.ambiguity.scenarios
        shown = scenarios if scenarios and not model.ambiguity.ball and len(scenarios.weights) <= SHOWN else None
        tracker.bound(DualBound(cost, method, shown or None, weighted=relaxation.has_distribution(model)))
    return answer


def safe_form(model: Model) -> tuple[Model, bool]:
    """The model with its inequalities in single factors at their quantiles, and whether that asks no more."""
    if not quantiles.applies(model):
        return model, True
    shares = [quantiles.even_shares(model, chance) for chance in model.chances]
    same = all((own == chance.risk[chance.owner]).all() for chance, own in zip(model.chances, shares, strict=True))
    chances = [quantiles.split(chance, own) for chance, own in zip(model.chances, shares, strict=True)]
    return quantiles.at_quantiles(replace(model, chances=chances)), same


def is_listable(model: Model) -> bool:
    ambiguity = model.ambiguity
    listed = ambiguity.follows(*FINITE_LAWS) | (ambiguity.support.lower == ambiguity.support.upper)
    return bool((listed | (~ambiguity.follows() & ambiguity.finite)).all()) and ambiguity.count > 1


def by_listing(tracker: BoundsTracker) -> None:
    model = rewrites.with_bounds(rewrites.with_rule(tracker.model, "scenario"), Choice())
    if model.chances:
        try:
            attempt(tracker, relaxation.with_binaries(model, tracker.high), "a binary for each scenario")
            return
        except ModelError as error:
            tracker.skip("a binary for each scenario", error.message)
    attempt(tracker, model, "listing the outcomes")


def by_quantiles(tracker: BoundsTracker) -> None:
    model, same = safe_form(tracker.model)
    attempt(tracker, model, "the quantiles of single factors", same)


def has_local_optima(model: Model) -> bool:
    return bool(model.objective and model.objective.kind == "SMOS" and model.objective.expr.size > 1)


def by_restarts(tracker: BoundsTracker) -> None:
    options = tracker.model.options
    more = options._replace(restarts=4 * options.restarts + 4, seed=options.seed + 1)
    attempt(tracker, replace(tracker.model, options=more), "more restarts", is_equivalent=False)


def is_bounded(model: Model) -> bool:
    """Whether its measures go through bounds."""
    return relaxation.has_distribution(model) and not model.ambiguity.finite


def has_risky_recourse(model: Model) -> bool:
    rows = Affine.stack([c.expr for c in model.constraints if model.columns.has_measure(c.expr)])
    return bool(model.element(model.columns.reach(rows).column)[0].any()) and is_bounded(model)


def has_maxima(model: Model) -> bool:
    """Whether a measure may hold a sum of maxima, written or from deflections."""
    columns = model.columns
    written = columns.random[: columns.size] & (columns.arity[: columns.size] > 1)
    return is_bounded(model) and (written.sum() > 1 or len(model.recourse.columns) > 0)


def _loosened(tracker: BoundsTracker, **options: object) -> Model:
    """The model with what earlier steps have shown to help."""
    model = safe_form(tracker.model)[0]
    rule = "multideflected" if tracker.answer.rule == "multideflected" else "deflected"
    changed = model.options._replace(rule=rule, deflect_risks=has_risky_recourse(model))._replace(**options)  # type: ignore[arg-type]
    return replace(model, options=changed)


def by_deflection(tracker: BoundsTracker) -> None:
    model = tracker.model
    for rule in ("deflected", "multideflected"):
        if (has_risky_recourse(model) or rule != tracker.task.rewritten[0].rule) and not tracker.is_over:
            attempt(tracker, _loosened(tracker, rule=rule), f"a {rule} rule", safe_form(model)[1])


def by_whole_sums(tracker: BoundsTracker) -> None:
    attempt(tracker, _loosened(tracker, unfold_sums=True), "sums of maxima taken whole", safe_form(tracker.model)[1])


def may_use_mgf(model: Model) -> bool:
    ambiguity = model.ambiguity
    return (
        is_bounded(model)
        and not ambiguity.scenarios
        and bool((ambiguity.independent & (ambiguity.bounded | ambiguity.follows()))[1:].any())
    )


def may_use_sdp(model: Model) -> bool:
    ambiguity = model.ambiguity
    return (
        has_maxima(model)
        and not ambiguity.scenarios
        and ambiguity.count <= _SDP_FACTORS + 1
        and bool(np.isfinite(ambiguity.std[1:]).any())
    )


def _with_bound(tracker: BoundsTracker, name: str, unfold_sums: bool) -> None:
    model, ambiguity = _loosened(tracker, unfold_sums=unfold_sums), tracker.model.ambiguity
    names = {"support", name} | ({"covariance"} if np.isfinite(ambiguity.spread[1:]).any() else set())
    choice = Choice(frozenset(names), model.origins.statements[0].span)
    attempt(tracker, rewrites.with_bounds(model, choice), f"the {name} bound", safe_form(tracker.model)[1])


def by_mgf(tracker: BoundsTracker) -> None:
    _with_bound(tracker, "mgf", unfold_sums=False)


def by_sdp(tracker: BoundsTracker) -> None:
    _with_bound(tracker, "sdp", unfold_sums=True)
