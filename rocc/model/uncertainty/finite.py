"""Finite distributions: check a `scenarios` block, list or draw the outcomes of laws, and take moments."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rocc.common.arrays import Floats, Ints, flags
from rocc.common.limits import check_size
from rocc.common.origins import Origins
from rocc.errors import ModelError, Span, located
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Covariances, Facts, Relation, Scenarios
from rocc.model.ir.trace import Trace
from rocc.model.laws.base import FiniteLaw
from rocc.model.laws.joint import JointLaw, ScenarioLaw
from rocc.model.laws.markov import MarkovChain
from rocc.model.uncertainty.fit import check_against_scenarios, check_inside


def checked(ambiguity: AmbiguitySet, columns: Columns, trace: Trace) -> AmbiguitySet:
    """Refuse scenarios that leave a factor unset, lie outside the support, or contradict another fact."""
    facts, origins = ambiguity.facts, trace.origins
    near = facts.ball or facts.reweighting or facts.fragility
    if near and not facts.scenarios:
        hint = "add 'scenarios s in S { z[i] == history[s, i] for i in I; }'"
        name = "fragility" if near is facts.fragility else near.kind
        raise ModelError(f"{name}(...) needs scenarios to be near", near.span, hint)
    if not facts.scenarios:
        return ambiguity
    refuse_ball_around_several(facts)

    # Each block is checked with all other factors at their means.
    blocks, mean = [facts.scenarios, *facts.blocks], np.where(ambiguity.follows(), ambiguity.means.lower, 1.0)
    owned = _factors_of(blocks, ambiguity, origins)
    for block, factors in zip(blocks, owned, strict=True):
        mean[factors] = block.weights @ block.values[:, factors]
    for at, (block, factors) in enumerate(zip(blocks, owned, strict=True)):
        values = np.tile(mean, (len(block.weights), 1))
        values[:, factors] = block.values[:, factors]
        blocks[at] = block._replace(values=values)
    check_inside(ambiguity, blocks, columns, origins)
    check_against_scenarios(ambiguity, blocks, mean, columns, trace)
    further = [
        ScenarioLaw(own, (block.values[:, own].T, np.tile(block.weights, (len(own), 1))), block.span)
        for block, own in zip(blocks[1:], owned[1:], strict=True)
        if len(own) and block.span
    ]
    return replace(ambiguity, scenarios=blocks[0], laws=[*ambiguity.laws, *further])


def refuse_ball_around_several(facts: Facts) -> None:
    """Refuse a ball around more than one `scenarios` block."""
    if facts.blocks and (near := facts.ball or facts.reweighting):
        message = f"{near.kind}(...) is a ball around one 'scenarios' block, but there are several"
        raise ModelError(message, near.span, "set all factors in one block")


def leaves_open(facts: Facts, columns: Columns, count: int) -> bool:
    """Whether some scenario holds more than values, or leaves a factor to range over what other facts allow."""
    if facts.conditional or not facts.scenarios or (facts.ball and facts.ball.kind != "kl"):
        return bool(facts.conditional)
    unset = ~flags(
        np.concatenate([[0], *(law.factors for law in (*facts.laws, *facts.joint_laws, *facts.chains))]), count
    )
    for block in (facts.scenarios, *facts.blocks):
        unset[: block.values.shape[1]] &= np.isnan(block.values).any(axis=0)
    if not unset.any():
        return False
    stated = [*facts.bounds, *facts.support, *facts.means, *facts.mean_sets, *facts.general]
    return bool(flags(columns.reach(Affine.stack([fact.expr for fact in stated])).factor, count)[unset].all())


def _factors_of(blocks: Sequence[Scenarios], ambiguity: AmbiguitySet, origins: Origins) -> list[Ints]:
    """The factors that each block sets. Every factor has one block, or else a law."""

    def name(factor: int) -> str:
        """Name a factor."""
        return origins.describe(int(ambiguity.tags[factor]))

    lawful, owned = ambiguity.follows(), []
    taken = lawful | (np.arange(ambiguity.count) == 0)
    for block in blocks:
        own = 1 + np.flatnonzero(~np.isnan(block.values[:, 1:]).all(axis=0))
        if taken[own].any():
            factor = int(own[taken[own].argmax()])
            both = "both a law and scenarios" if lawful[factor] else "values in two 'scenarios' blocks"
            raise ModelError(f"{name(factor)} has {both}", block.span, "keep one of them")
        taken[own] = True
        owned.append(own)
    for block, own in zip(blocks, owned, strict=True):
        unset = np.tile(~taken, (len(block.weights), 1))
        unset[:, own] = np.isnan(block.values[:, own])
        if unset.any():
            scenario, factor = np.argwhere(unset)[0]
            message = f"scenario {origins.strings.show(block.keys[scenario])} leaves {name(factor)} unset"
            raise ModelError(message, block.span, "give every random factor a value in every scenario")
    return owned


def enumerated(ambiguity: AmbiguitySet, origins: Origins, why: str, span: Span | None) -> Scenarios:
    """List every combination of the finite laws and the scenarios. `why` says what needs them."""
    listed = ambiguity.follows(FiniteLaw) | (~ambiguity.follows() & (ambiguity.scenarios is not None))
    if (open_ := ~listed & (ambiguity.support.lower < ambiguity.support.upper)).any():
        name = origins.describe(int(ambiguity.tags[open_.argmax()]))
        hint = (
            "add 'option samples = 1000;'"
            if ambiguity.follows()[open_].all()
            else "give it a discrete law, or add scenarios"
        )
        raise ModelError(f"{why} needs a finite distribution, but {name} has none", span, hint)
    base = _base(ambiguity)
    discrete = [law for law in ambiguity.laws if isinstance(law, FiniteLaw)]
    if not discrete:
        return base
    sizes = np.concatenate([[len(base.weights)], *(_choices(law) for law in discrete)])
    with located(span or discrete[0].span):
        check_size(
            math.exp(min(np.log(sizes).sum(), 700)) - 1e-6, "combinations", "draw some with 'option samples = 1000;'"
        )
        count = int(sizes.prod())
        check_size(count * ambiguity.count, "terms")
    values, weights = base.values, base.weights
    for law in discrete:
        table, masses = _outcomes_of(law)
        values, weights = np.repeat(values, len(masses), axis=0), np.outer(weights, masses).ravel()
        values.reshape(-1, len(masses), ambiguity.count)[:, :, law.factors] = table
    return Scenarios(values, weights, np.arange(1, count + 1)[:, None], span)


def _choices(law: FiniteLaw) -> Ints:
    """Count the values that each independent part of a finite law takes."""
    if isinstance(law, MarkovChain):
        return np.array([int(min(law.path_count(), 2.0**62))])
    masses = law.table()[1]
    return np.array([masses.shape[1]]) if isinstance(law, JointLaw) else (masses > 0).sum(axis=1)


def _outcomes_of(law: FiniteLaw) -> tuple[Floats, Floats]:
    """List all outcomes of one finite law, by its factors, and their probabilities."""
    points, masses = law.table()
    if isinstance(law, JointLaw):
        return points.T, masses[0]
    sizes, own = _choices(law), np.arange(len(points))
    digits = np.arange(sizes.prod())[:, None] // (sizes.prod() // np.cumprod(sizes)) % sizes
    picks = np.argsort(masses <= 0, axis=1, kind="stable")[own, digits]
    return points[own, picks], masses[own, picks].prod(axis=1)


def sampled(ambiguity: AmbiguitySet, origins: Origins, count: int, seed: int, span: Span | None) -> Scenarios:
    """Draw `count` outcomes of the laws, each joined with every scenario of a lone block.

    Several blocks are drawn too.
    """
    free = ~ambiguity.follows() & (ambiguity.support.lower < ambiguity.support.upper) & (ambiguity.scenarios is None)
    if free.any() or not ambiguity.laws:
        name = origins.describe(int(ambiguity.tags[free.argmax()])) if free.any() else "this model"
        raise ModelError(
            f"samples are drawn from laws, but {name} has none", span, "declare it as 'random z ~ normal(0, 1);'"
        )
    base, rng = _base(ambiguity), np.random.default_rng(seed)
    if ambiguity.facts.blocks:
        with located(span):
            check_size(count * max(ambiguity.count, 16), "terms")
        return Scenarios(
            independent_draws(ambiguity, count, rng), np.full(count, 1 / count), np.arange(1, count + 1)[:, None], span
        )
    with located(span):
        check_size(count * len(base.weights) * max(ambiguity.count, 16), "terms")
    values = np.repeat(base.values, count, axis=0)
    for law in ambiguity.laws:
        values[:, law.factors] = np.tile(law.sample(count, rng), (len(base.weights), 1))
    return Scenarios(values, np.repeat(base.weights, count) / count, np.arange(1, len(values) + 1)[:, None], span)


def independent_draws(ambiguity: AmbiguitySet, count: int, rng: np.random.Generator) -> Floats:
    """Draw outcomes of the blocks and the laws, one in each row."""
    base = _base(ambiguity)
    values = base.values[rng.choice(len(base.weights), count, p=base.weights)]
    for law in ambiguity.laws:
        values[:, law.factors] = law.sample(count, rng)
    return np.asarray(values)


def drawn_block(ambiguity: AmbiguitySet, count: int, seed: int, span: Span | None) -> Scenarios:
    """Draw from the laws, as a block that sets no other factor."""
    with located(span):
        check_size(count * max(ambiguity.count, 16), "terms")
    values, rng = np.full((count, ambiguity.count), np.nan), np.random.default_rng(seed)
    for law in ambiguity.laws:
        values[:, law.factors] = law.sample(count, rng)
    return Scenarios(values, np.full(count, 1 / count), np.arange(1, count + 1)[:, None], span)


def _base(ambiguity: AmbiguitySet) -> Scenarios:
    """Return the scenarios, or else one scenario with the factors that cannot move."""
    fixed = np.where(ambiguity.support.lower == ambiguity.support.upper, ambiguity.support.lower, 0)
    fixed[0] = 1
    return ambiguity.scenarios or Scenarios(fixed[None, :], np.ones(1), np.ones((1, 1), np.int64), None)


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
