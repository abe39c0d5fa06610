"""Whether outcomes, or a finite distribution, meet the stated facts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import NO_INTS, Bools, Floats, largest, runs, total, unique
from rocc.common.origins import Origins
from rocc.errors import ModelError
from rocc.model.ir.ambiguity import AmbiguitySet, Events
from rocc.model.ir.columns import MEAN, Columns
from rocc.model.ir.evaluate import Formula, magnitudes
from rocc.model.ir.facts import Confidence, Relation, Scenarios, SecondMoments, Spread
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty.frame import natural_frame

_SLACK = 1e-9  # of a relation's terms, by which an outcome may miss it
_CANCELLED = 1e-6  # of its largest value, below which a factor may be a 0 that came out of a subtraction
_FLOOR = 0.1  # the share of its size that a factor near 0 counts for, in the search for its scenario
_ROUNDED = 1e-6  # the same for a moment, which is often typed with few digits


def outside(
    relation: Relation, columns: Columns, z: Floats, slack: float = _SLACK, least: Floats | None = None
) -> Bools:
    """For each row of a relation and each outcome, whether it is broken by more than rounding."""
    return np.asarray(~(excess(relation, columns, z, least) <= slack))


def excess(relation: Relation, columns: Columns, z: Floats, least: Floats | None = None) -> Floats:
    """By how much it is broken, as a share of its terms. Among those, no factor counts for less than `least`."""
    least = _CANCELLED * np.abs(z).max(axis=1, keepdims=True) if least is None else least
    values = Formula(columns, relation.expr, np.ones(1), NO_INTS)(z)
    terms = Formula(columns, magnitudes(columns, relation.expr), np.ones(1), NO_INTS)(np.maximum(np.abs(z), least))
    with np.errstate(all="ignore"):
        return np.where(values == 0, 0, (np.abs(values) if relation.equal else values) / terms)


def distances(events: Events, copies: Floats) -> Floats:
    """Scenarios by outcomes: how far each lies outside the support of each scenario, as a share of its terms."""
    given = events.given.lifting.plain if events.given.lifting else events.given
    centre, scale = natural_frame(given)
    away, least = np.zeros((len(events.weights), copies.shape[1])), (_FLOOR * (np.abs(centre) + scale))[:, None]
    for relation in (each for each in given.support.written if each.expr.size):
        reached = events.columns.reach(relation.expr)
        scenario = events.scenario[largest(reached.row, reached.factor, reached.size, 0)]
        np.fmax.at(away, scenario, excess(relation, events.columns, copies, least))
    return away


def check_inside(ambiguity: AmbiguitySet, blocks: Sequence[Scenarios], columns: Columns, origins: Origins) -> None:
    """Refuse a scenario that lies outside the support."""
    values, sizes = np.vstack([block.values for block in blocks]), np.array([len(block.weights) for block in blocks])
    for relation in ambiguity.support.written:
        if relation.expr.size and (broken := outside(relation, columns, values.T)).any():
            row, at = np.argwhere(broken)[0]
            block, scenario = (int(each[at]) for each in runs(sizes))
            factors = np.unique(columns.reach(relation.expr[np.array([row])]).slope.factor)
            shown = [f"{origins.describe(int(ambiguity.tags[f]))} = {values[at, f]:g}" for f in factors[:3]]
            listing = ", ".join(shown + ["..."] * (len(factors) > 3))
            message = (
                f"scenario {origins.strings.show(blocks[block].keys[scenario])} lies outside the support: {listing}"
            )
            raise ModelError(message, blocks[block].span, f"the support is stated on line {relation.span.line}")


def check_against_scenarios(
    ambiguity: AmbiguitySet, blocks: Sequence[Scenarios], mean: Floats, columns: Columns, trace: Trace
) -> None:
    """Refuse a fact that the scenarios contradict, and warn of one that a ball around them leaves unused."""
    facts = ambiguity.facts
    if ambiguity.ball:
        for span in [
            f.span for f in (*facts.means, *facts.marginals, *facts.covariances, *facts.mean_sets, *facts.general)
        ]:
            message = f"beside {ambiguity.ball.kind}(...) only the support is used, not this fact"
            trace.warn(message, span, "the result is safe, but may be tighter with it")
            trace.note(None, "some facts are not used", "safe")
        return
    # A factor leaves its mean only in its own block, so the blocks' moments about the mean add up.
    gap = np.vstack([block.values for block in blocks]) - mean
    weights = np.concatenate([block.weights for block in blocks])
    spread = {"std": np.sqrt(weights @ gap**2), "mad": weights @ np.abs(gap)}
    size = np.maximum(np.abs(mean), spread["mad"])
    wrong = []
    for expr, equal, span in facts.means:
        off = total(expr.row, expr.value * mean[expr.factor], expr.size)
        terms = total(expr.row, np.abs(expr.value) * size[expr.factor], expr.size)
        wrong += [span] * bool(((np.abs(off) if equal else off) > _ROUNDED * terms).any())
    for fact in facts.marginals:
        kind, _, floor = fact.kind.partition("_")
        own = ~ambiguity.follows()[fact.factors]
        excess = (spread[kind][fact.factors] - fact.values) * (-1 if floor else 1) if kind in spread else 0
        if (own & (excess > _ROUNDED * fact.values + _SLACK * size[fact.factors])).any():
            wrong.append(fact.span)
        elif kind in ("independent", "uncorrelated") and ambiguity.count > 2 and own.any():
            trace.warn("the scenarios fix the joint distribution, so this fact is not used", fact.span)
    for pairs in facts.covariances:
        found = weights @ (gap[:, pairs.first] * gap[:, pairs.second])
        noise = _SLACK * size + spread["std"]
        if (np.abs(found - pairs.values) > _ROUNDED * np.maximum(noise[pairs.first], noise[pairs.second]) ** 2).any():
            wrong.append(pairs.span)
    wrong += [fact.span for fact in facts.mean_sets if outside(fact, columns, mean[:, None], _ROUNDED).any()]
    for general in facts.general:
        if len(blocks) > 1 or ambiguity.follows()[columns.reach(general.expr).factor].any():
            trace.warn("the scenarios and laws fix the distribution, so this fact is not used", general.span)
        elif not holds(general, columns, blocks[0]):
            wrong.append(general.span)
    if wrong:
        raise ModelError("the scenarios contradict this fact", wrong[0], "they fix the distribution, so leave it out")


def holds(
    fact: Relation | Spread | SecondMoments | Confidence, columns: Columns, given: Scenarios, slack: float = _ROUNDED
) -> bool:
    """Whether a finite distribution meets one of the general facts, but for this share of its size."""
    z, weights, x = given.values.T, given.weights, np.append(1, np.full(columns.size - 1, np.nan))
    if isinstance(fact, Confidence):
        missed = np.zeros((len(fact.levels), len(weights)), np.bool_)
        np.logical_or.at(missed, fact.owner, outside(Relation(fact.expr, False, fact.span), columns, z))
        return bool((~missed @ weights >= fact.levels - slack / 4).all())
    if isinstance(fact, Relation):
        reached = unique(columns.reach(fact.expr).column)
        means = reached[columns.kind[reached] == MEAN]
        x[means] = Formula(columns, columns.arguments(means)[1], x, NO_INTS)(z) @ weights
        excess = Formula(columns, fact.expr, x, NO_INTS)(z[:, :1])[:, 0]
        terms = total(fact.expr.row, np.abs(fact.expr.value * np.nan_to_num(x[fact.expr.column])), fact.expr.size)
        return bool((excess <= slack * terms).all())
    values = Formula(columns, fact.expr, x, NO_INTS)(z)
    if isinstance(fact, SecondMoments):
        vectors = values.reshape(*fact.live.shape, -1)
        moments = (vectors * weights) @ vectors.transpose(0, 2, 1)
        room = np.eye(fact.live.shape[1]) * fact.live[:, None, :] - moments
        return bool(np.linalg.eigvalsh(room).min(initial=0) >= -slack)
    gap = np.abs(values - (values @ weights)[:, None])
    excess = (np.sqrt(gap**2 @ weights) if fact.kind == "std" else gap @ weights) - fact.values
    allowed = slack * fact.values + _SLACK * np.abs(values) @ weights
    return bool(((np.abs(excess) if fact.equal else excess) <= allowed).all())
