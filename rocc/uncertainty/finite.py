"""Finite distributions: check a `scenarios` block, list or draw the outcomes of laws, and take moments."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from rocc.arrays import NO_INTS, Bools, Floats, total
from rocc.errors import ModelError, Span, located
from rocc.ir.columns import Columns
from rocc.ir.evaluate import Formula, magnitudes
from rocc.ir.facts import Covariances, Facts, Relation, Scenarios
from rocc.ir.knowledge import Knowledge
from rocc.ir.trace import Trace
from rocc.limits import check_size
from rocc.origins import Origins
from rocc.uncertainty import laws

_SLACK = 1e-9  # of a relation's terms, by which an outcome may miss it
_CANCELLED = 1e-6  # of its largest value, below which a factor may be a 0 that came out of a subtraction
_ROUNDED = 1e-6  # the same for a moment, which is often typed with few digits


def outside(
    relation: Relation, columns: Columns, z: Floats, slack: float = _SLACK, least: Floats | None = None
) -> Bools:
    """For each row of a relation and each outcome, whether it is broken by more than rounding.

    Among the terms that this is relative to, no factor counts for less than `least`.
    """
    least = _CANCELLED * np.abs(z).max(axis=1, keepdims=True) if least is None else least
    values = Formula(columns, relation.expr, np.ones(1), NO_INTS)(z)
    terms = Formula(columns, magnitudes(columns, relation.expr), np.ones(1), NO_INTS)(np.maximum(np.abs(z), least))
    return np.asarray(~((np.abs(values) if relation.equal else values) <= slack * terms))


def checked(knowledge: Knowledge, columns: Columns, trace: Trace) -> Knowledge:
    """Refuse scenarios that leave a factor unset, lie outside the support, or contradict another fact."""
    facts, origins = knowledge.facts, trace.origins
    if facts.neighbourhood and not facts.scenarios:
        hint = "add 'scenarios s in S { z[i] == history[s, i] for i in I; }'"
        raise ModelError(f"{facts.neighbourhood.kind}(...) needs scenarios to be near", facts.neighbourhood.span, hint)
    if not (scenarios := facts.scenarios):
        return knowledge

    def name(factor: int) -> str:
        return origins.describe(int(knowledge.tags[factor]))

    values = np.full((len(scenarios.weights), knowledge.count), np.nan)
    values[:, : scenarios.values.shape[1]] = scenarios.values
    lawful = knowledge.follows()
    if (both := lawful & ~np.isnan(values).all(axis=0)).any():
        raise ModelError(f"{name(int(both.argmax()))} has both a law and scenarios", scenarios.span, "keep one of them")
    if (unset := np.isnan(values) & ~lawful).any():
        scenario, factor = np.argwhere(unset)[0]
        message = f"scenario {origins.strings.show(scenarios.keys[scenario])} leaves {name(factor)} unset"
        raise ModelError(message, scenarios.span, "give every random factor a value in every scenario")
    values[:, lawful] = knowledge.means.lower[lawful]  # until the laws are listed or drawn
    for relation in knowledge.support.written:
        if (broken := outside(relation, columns, values.T)).any():
            row, scenario = np.argwhere(broken)[0]
            factors = np.unique(columns.reach(relation.expr[np.array([row])]).slope.factor)
            shown = ", ".join(f"{name(f)} = {values[scenario, f]:g}" for f in factors[:3]) + ", ..." * (
                len(factors) > 3
            )
            message = f"scenario {origins.strings.show(scenarios.keys[scenario])} lies outside the support: {shown}"
            raise ModelError(message, scenarios.span, f"the support is stated on line {relation.span.line}")
    scenarios = scenarios._replace(values=values)
    _check_other_facts(knowledge, scenarios, columns, trace)
    return replace(knowledge, scenarios=scenarios)


def _check_other_facts(knowledge: Knowledge, scenarios: Scenarios, columns: Columns, trace: Trace) -> None:
    facts, mean = knowledge.facts, scenarios.weights @ scenarios.values
    if knowledge.neighbourhood:
        for span in (
            [f.span for f in facts.means] + [f.span for f in facts.marginals] + [f.span for f in facts.covariances]
        ):
            message = f"beside {knowledge.neighbourhood.kind}(...) only the support is used, not this fact"
            trace.warn(message, span, "the result is safe, but may be tighter with it")
            trace.note(None, "some facts are not used", "safe")
        return
    gap = scenarios.values - mean
    spread = {"std": np.sqrt(scenarios.weights @ gap**2), "mad": scenarios.weights @ np.abs(gap)}
    size = scenarios.weights @ np.abs(scenarios.values)
    wrong = []
    for expr, equal, span in facts.means:
        off = total(expr.row, expr.value * mean[expr.factor], expr.size)
        terms = total(expr.row, np.abs(expr.value) * size[expr.factor], expr.size)
        wrong += [span] * bool(((np.abs(off) if equal else off) > _ROUNDED * terms).any())
    for fact in facts.marginals:
        kind, _, floor = fact.kind.partition("_")
        own = ~knowledge.follows()[fact.factors]
        excess = (spread[kind][fact.factors] - fact.values) * (-1 if floor else 1) if kind in spread else 0
        if (own & (excess > _ROUNDED * fact.values + _SLACK * size[fact.factors])).any():
            wrong.append(fact.span)
        elif kind in ("independent", "uncorrelated") and knowledge.count > 2 and own.any():
            trace.warn("the scenarios fix the joint distribution, so this fact is not used", fact.span)
    for pairs in facts.covariances:
        found = scenarios.weights @ (gap[:, pairs.first] * gap[:, pairs.second])
        noise = _SLACK * size + spread["std"]
        if (np.abs(found - pairs.values) > _ROUNDED * np.maximum(noise[pairs.first], noise[pairs.second]) ** 2).any():
            wrong.append(pairs.span)
    if wrong:
        raise ModelError("the scenarios contradict this fact", wrong[0], "they fix the distribution, so leave it out")


def enumerated(knowledge: Knowledge, origins: Origins, why: str, span: Span | None) -> Scenarios:
    """Every combination of the `discrete` laws and the scenarios. `why` says what needs them."""
    listed = knowledge.follows("discrete") | (~knowledge.follows() & (knowledge.scenarios is not None))
    if (open_ := ~listed & (knowledge.support.lower < knowledge.support.upper)).any():
        name = origins.describe(int(knowledge.tags[open_.argmax()]))
        hint = (
            "add 'option samples = 1000;'"
            if knowledge.follows()[open_].all()
            else "give it a discrete law, or add scenarios"
        )
        raise ModelError(f"{why} needs a finite distribution, but {name} has none", span, hint)
    base = _base(knowledge)
    discrete = [law for law in knowledge.laws if law.kind == "discrete"]
    if not discrete:
        return base
    sizes = np.concatenate([[len(base.weights)], *((law.parameters[1] > 0).sum(axis=1) for law in discrete)])
    with located(span or discrete[0].span):
        check_size(
            math.exp(min(np.log(sizes).sum(), 700)) - 1e-6, "combinations", "draw some with 'option samples = 1000;'"
        )
        count = int(sizes.prod())
        check_size(count * knowledge.count, "terms")
    digits = np.arange(count)[:, None] // (count // np.cumprod(sizes)) % sizes
    values, weights, offset = base.values[digits[:, 0]], base.weights[digits[:, 0]], 1
    for law in discrete:
        order, own = np.argsort(law.parameters[1] <= 0, axis=1, kind="stable"), np.arange(len(law.factors))
        picks = order[own, digits[:, offset : offset + len(own)]]
        values[:, law.factors] = law.parameters[0][own, picks]
        weights, offset = weights * law.parameters[1][own, picks].prod(axis=1), offset + len(own)
    return Scenarios(values, weights, np.arange(1, count + 1)[:, None], span)


def sampled(knowledge: Knowledge, origins: Origins, count: int, seed: int, span: Span | None) -> Scenarios:
    """`count` draws from the laws, each joined with every scenario if there are any."""
    free = ~knowledge.follows() & (knowledge.support.lower < knowledge.support.upper) & (knowledge.scenarios is None)
    if free.any() or not knowledge.laws:
        name = origins.describe(int(knowledge.tags[free.argmax()])) if free.any() else "this model"
        raise ModelError(
            f"samples are drawn from laws, but {name} has none", span, "declare it as 'random z ~ normal(0, 1);'"
        )
    base, rng = _base(knowledge), np.random.default_rng(seed)
    with located(span):
        check_size(count * len(base.weights) * max(knowledge.count, 16), "terms")
    values = np.repeat(base.values, count, axis=0)
    for law in knowledge.laws:
        values[:, law.factors] = np.tile(laws.draw(law, count, rng), (len(base.weights), 1))
    return Scenarios(values, np.repeat(base.weights, count) / count, np.arange(1, len(values) + 1)[:, None], span)


def _base(knowledge: Knowledge) -> Scenarios:
    fixed = np.where(knowledge.support.lower == knowledge.support.upper, knowledge.support.lower, 0)
    fixed[0] = 1
    return knowledge.scenarios or Scenarios(fixed[None, :], np.ones(1), np.ones((1, 1), np.int64), None)


def moments(scenarios: Scenarios, span: Span) -> Facts:
    """The range, means and covariances of a finite distribution, as facts."""
    values, facts = scenarios.values[:, 1:], Facts()
    factors, lower, upper = np.arange(1, values.shape[1] + 1), values.min(axis=0), values.max(axis=0)
    mean = np.clip(scenarios.weights @ values, lower, upper)
    facts.bounds.append(Relation.interval(factors, lower, upper, span))
    facts.means.append(Relation.interval(factors, mean, mean, span))
    matrix = (values - mean).T @ ((values - mean) * scenarios.weights[:, None])
    first, second = np.triu_indices(len(factors))
    facts.covariances.append(Covariances(factors[first], factors[second], matrix[first, second], span))
    return facts
