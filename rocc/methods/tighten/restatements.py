"""Tighter ways through the same compiler: other rules and bounds, listed outcomes, quantiles and binaries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.errors import ModelError
from rocc.ir.affine import Affine
from rocc.ir.facts import FINITE_LAWS
from rocc.ir.model import Choice, Model
from rocc.ir.trace import Trace
from rocc.methods import rewrites, structure
from rocc.methods.base import Answer, OtherSide, Task
from rocc.methods.bracket import quantiles, relaxation
from rocc.methods.bracket.contest import Contest
from rocc.methods.bracket.witnesses import SHOWN
from rocc.plans.policy import ByScenario
from rocc.plans.second_stage import SecondStage

_SDP_FACTORS = 25  # past which the semidefinite bound is too slow to try unasked


def attempt(contest: Contest, model: Model, method: str, is_equivalent: bool = True) -> Answer:
    """Offer the plan of a model that asks no less than the user's. If it asks the same, that may be a bound too."""
    answer = structure.solve(Task(model, Trace(model.origins)), contest.session)
    cost = relaxation.least_cost(model, answer) if is_equivalent and not contest.is_weakened else None
    answer.trace.note(None, f"tightened by {method}", "safe")  # until a bound shows more
    if answer.plan and isinstance(policy := answer.plan.policy, ByScenario) and not model.recourse.staged:
        x = answer.plan.x
        policy = policy._replace(elsewhere=lambda z: SecondStage(model, x)(z))
        answer = replace(answer, plan=answer.plan._replace(policy=policy))
    contest.offer(answer, method)
    if contest.answer.method == method and answer.rule == "scenario":  # such as that it sees the future
        contest.warn(answer.trace.warnings)
    if cost is not None:
        scenarios = answer.plan and answer.plan.knowledge.scenarios
        shown = (
            scenarios if scenarios and not model.knowledge.neighbourhood and len(scenarios.weights) <= SHOWN else None
        )
        contest.bound(OtherSide(cost, method, shown or None, weighted=relaxation.has_distribution(model)))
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
    knowledge = model.knowledge
    listed = knowledge.follows(*FINITE_LAWS) | (knowledge.support.lower == knowledge.support.upper)
    return bool((listed | (~knowledge.follows() & knowledge.finite)).all()) and knowledge.count > 1


def by_listing(contest: Contest) -> None:
    model = rewrites.with_bounds(rewrites.with_rule(contest.model, "scenario"), Choice())
    if model.chances:
        try:
            attempt(contest, relaxation.with_binaries(model, contest.high), "a binary for each scenario")
            return
        except ModelError as error:
            contest.skip("a binary for each scenario", error.message)
    attempt(contest, model, "listing the outcomes")


def by_quantiles(contest: Contest) -> None:
    model, same = safe_form(contest.model)
    attempt(contest, model, "the quantiles of single factors", same)


def has_local_optima(model: Model) -> bool:
    return bool(model.objective and model.objective.kind == "SMOS" and model.objective.expr.size > 1)


def by_restarts(contest: Contest) -> None:
    options = contest.model.options
    more = options._replace(restarts=4 * options.restarts + 4, seed=options.seed + 1)
    attempt(contest, replace(contest.model, options=more), "more restarts", is_equivalent=False)


def is_bounded(model: Model) -> bool:
    """Whether its measures go through bounds."""
    return relaxation.has_distribution(model) and not model.knowledge.finite


def has_risky_recourse(model: Model) -> bool:
    rows = Affine.stack([c.expr for c in model.constraints if model.columns.has_measure(c.expr)])
    return bool(model.element(model.columns.reach(rows).column)[0].any()) and is_bounded(model)


def has_maxima(model: Model) -> bool:
    """Whether a measure may hold a sum of maxima, written or from deflections."""
    columns = model.columns
    written = columns.random[: columns.size] & (columns.arity[: columns.size] > 1)
    return is_bounded(model) and (written.sum() > 1 or len(model.recourse.columns) > 0)


def _loosened(contest: Contest, **options: object) -> Model:
    """The model with what earlier steps have shown to help."""
    model = safe_form(contest.model)[0]
    rule = "multideflected" if contest.answer.rule == "multideflected" else "deflected"
    changed = model.options._replace(rule=rule, deflect_risks=has_risky_recourse(model))._replace(**options)  # type: ignore[arg-type]
    return replace(model, options=changed)


def by_deflection(contest: Contest) -> None:
    model = contest.model
    for rule in ("deflected", "multideflected"):
        if (has_risky_recourse(model) or rule != contest.task.rewritten[0].rule) and not contest.is_over:
            attempt(contest, _loosened(contest, rule=rule), f"a {rule} rule", safe_form(model)[1])


def by_whole_sums(contest: Contest) -> None:
    attempt(contest, _loosened(contest, whole_sums=True), "sums of maxima taken whole", safe_form(contest.model)[1])


def may_use_mgf(model: Model) -> bool:
    knowledge = model.knowledge
    return (
        is_bounded(model)
        and not knowledge.scenarios
        and bool((knowledge.independent & (knowledge.bounded | knowledge.follows()))[1:].any())
    )


def may_use_sdp(model: Model) -> bool:
    knowledge = model.knowledge
    return (
        has_maxima(model)
        and not knowledge.scenarios
        and knowledge.count <= _SDP_FACTORS + 1
        and bool(np.isfinite(knowledge.std[1:]).any())
    )


def _with_bound(contest: Contest, name: str, whole_sums: bool) -> None:
    model, knowledge = _loosened(contest, whole_sums=whole_sums), contest.model.knowledge
    names = {"support", name} | ({"covariance"} if np.isfinite(knowledge.spread[1:]).any() else set())
    choice = Choice(frozenset(names), model.origins.statements[0].span)
    attempt(contest, rewrites.with_bounds(model, choice), f"the {name} bound", safe_form(contest.model)[1])


def by_mgf(contest: Contest) -> None:
    _with_bound(contest, "mgf", whole_sums=False)


def by_sdp(contest: Contest) -> None:
    _with_bound(contest, "sdp", whole_sums=True)
