"""Lift scenarios with facts inside. A term of the whole model has a copy in each scenario, beside that one's own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import MAX, NORM, Columns
from rocc.model.ir.facts import AnyFact, Relation
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import copies
from rocc.model.uncertainty.lifting import Lifter
from rocc.model.uncertainty.moment_constraints import leaders


def usable_over_all(ambiguity: AmbiguitySet, trace: Trace) -> AmbiguitySet:
    """Keep the facts beside the scenarios that can be used, and warn of the others.

    Of the facts beside the scenarios, those on means and on the means of convex functions tie them together.
    """
    assert ambiguity.events is not None
    facts, is_apart = ambiguity.facts.copy(), ambiguity.events.is_apart
    kept = ("std", "mad", "std_floor", "mad_floor")
    unused = [f.span for f in facts.marginals if f.kind not in kept and not is_apart[f.factors].all()]
    joint: list[AnyFact] = [*facts.covariances, *facts.second_moments, *facts.confidence]
    for span in [*unused, *(fact.span for fact in joint)]:
        trace.warn("beside scenarios with facts inside, this fact is not used", span, "state it inside the scenarios")
        trace.note(None, "some facts are not used", "safe")
    facts.marginals = [f for f in facts.marginals if f.kind in kept and not is_apart[f.factors].all()]
    facts.covariances, facts.second_moments, facts.confidence = [], [], []
    std, mad = (np.where(is_apart, np.inf, each) for each in (ambiguity.dispersion.std, ambiguity.dispersion.mad))
    return replace(ambiguity, facts=facts, dispersion=replace(ambiguity.dispersion, std=std, mad=mad))


def lifted(lifter: Lifter, plain: AmbiguitySet, is_measured: bool) -> AmbiguitySet:
    """Lift the overall set and the scenarios' copies together.

    `plain` is the ambiguity set as the model has it. If that is a Wasserstein ball, the distance is a term too.
    """
    columns, trace, count, events = lifter.columns, lifter.trace, lifter.ambiguity.count, lifter.ambiguity.events
    assert events is not None
    stated, ball, scenarios = lifter.terms.functions.size, plain.ball, len(events.weights)
    if plain.scenarios and ball:
        typical = ball.radius or float(np.ptp(plain.scenarios.values, axis=0).max())
        distance = lifter.terms.add(Affine.zeros(1), np.array([typical]))
        lifter.limits.append(Relation(distance - ball.radius, False, ball.span))
        events = events._replace(distance=count + stated)
    if is_measured:
        lifter.add_facts()
        if not lifter.is_exact:
            trace.note(None, "a spread over all scenarios is used only as far as the mean is known", "safe")
    overall = lifter.lifted(np.zeros(count, np.int64), stated)
    assert overall.lifting is not None

    terms = overall.lifting.terms
    scenario, term = np.divmod(np.arange(scenarios * terms.size), max(terms.size, 1))
    functions = copies.shifted(columns, terms[term], scenario * (count - 1))
    if plain.scenarios and ball:
        distances = _distances(columns, plain.scenarios.values, ball.norm) / overall.lifting.units[stated]
        functions += distances.sum(np.flatnonzero(term == stated), functions.size)
    inner = Lifter(events.given, columns, trace, lifter.span)
    copy = inner.terms.add(functions, np.ones(functions.size)).factor.reshape(scenarios, terms.size)
    if is_measured:
        inner.add_facts()
    given = inner.lifted(events.scenario, functions.size)
    own = events.scenario[leaders(columns, inner.terms.functions)]
    events = events._replace(
        given=given, columns=columns, copy=np.hstack([events.copy, copy]), scenario=np.append(events.scenario, own)
    )
    coupled = overall.lifting.coupled.copy()
    # A fact on a mean needs no price if it holds in each scenario, or if the scenarios settle that mean.
    is_settled = given.mean_known[events.copy[:, :count]].all(axis=0) & (overall.ball is None)
    coupled[:count] &= ~((events.is_apart | is_settled) & (overall.means.group[:count] < 0))
    return replace(overall, events=events, lifting=overall.lifting._replace(plain=plain, coupled=coupled))


def _distances(columns: Columns, values: Floats, norm: float) -> Affine:
    """How far each scenario's copies are from its values."""
    scenarios, gaps = len(values), Affine.unit(factors=1 + np.arange(values[:, 1:].size)) - values[:, 1:].ravel()
    owner = np.repeat(np.arange(scenarios), values.shape[1] - 1)
    if norm == 2:
        return columns.atoms(NORM, gaps, owner, scenarios, None, lower=0)
    both = Affine.stack([gaps, -gaps])
    if norm == 1:
        return columns.atoms(MAX, both, np.tile(np.arange(gaps.size), 2), gaps.size, None, lower=0).sum(
            owner, scenarios
        )
    return columns.atoms(MAX, both, np.tile(owner, 2), scenarios, None, lower=0)
