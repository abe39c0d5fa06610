"""Facts as linear limits on the weights of listed outcomes. Any weights within them are a distribution that fits.

A spread is linear in the weights only about a given mean, so it pins that mean. Where the facts fix every such mean
themselves, and no second moment is bounded, nothing is lost.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, flags, largest, members
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Events, Listing
from rocc.model.ir.columns import MEAN, Columns
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.facts import AnyFact, Relation
from rocc.model.uncertainty import attained, copies
from rocc.model.uncertainty.fit import outside

Sparse: TypeAlias = "sparse.csr_array[np.float64]"

_SLACK, _FLOOR = 1e-5, 1e-9
LINEAR = {"std", "std_floor", "mad", "mad_floor", "uncorrelated"}  # the facts on one factor that limits can state


class Limit(NamedTuple):
    """The mean of each row of `values` is at most 0, or equal to 0."""

    values: Floats  # by outcomes
    equal: bool
    factor: Ints  # one of those that each row is about


def as_events(ambiguity: AmbiguitySet, columns: Columns) -> Events:
    """The model's scenarios with facts inside; or else one scenario that holds all its facts."""
    each = np.arange(ambiguity.count)
    return ambiguity.events or Events(
        np.ones(1), np.ones((1, 1), np.int64), each[None], 0 * each, ambiguity, columns, each < 0, None
    )


def unweighable(ambiguity: AmbiguitySet) -> Bools:
    """The factors with a fact that no limit on weights can state."""
    found = ambiguity.follows() | (ambiguity.independent & (ambiguity.count > 2))
    for fact in ambiguity.facts.marginals:
        found[fact.factors] |= fact.kind not in (*LINEAR, "independent")
    return np.asarray(found & (ambiguity.tags >= 0))


def is_linear_in_means(ambiguity: AmbiguitySet, columns: Columns) -> bool:
    """Whether each general fact adds up its expectations, and applies no function to them."""
    entries = [fact.expr.column[columns.is_atom(fact.expr)] for fact in ambiguity.facts.moments]
    return bool((columns.kind[np.concatenate([NO_INTS, *entries])] == MEAN).all())


def curved(ambiguity: AmbiguitySet, columns: Columns) -> Bools:
    """The factors in a convex relation on means, but for those relations that a general fact on means implies."""
    implied = {fact.span: fact.expr.size for fact in ambiguity.facts.moments}
    stated = [fact.expr for fact in ambiguity.facts.mean_sets if implied.get(fact.span) != fact.expr.size]
    return flags(columns.reach(Affine.stack(stated)).slope.factor, ambiguity.count)


def centred(ambiguity: AmbiguitySet, columns: Columns) -> Bools:
    """The factors whose facts are about their mean."""
    facts = ambiguity.facts
    about_mean: list[AnyFact] = [fact for fact in facts.marginals if fact.kind not in ("independent", "uncorrelated")]
    about_mean += [*facts.covariances, *facts.spreads]
    named = [copies.factors_of(fact, columns) for fact in about_mean]
    named.append(np.flatnonzero(curved(ambiguity, columns)))
    found = flags(np.concatenate([NO_INTS, *named]), ambiguity.count) | ambiguity.mean_known | ambiguity.follows()
    found |= ambiguity.count > 2 and bool(ambiguity.uncorrelated[1:].any())
    found[0] = False
    return np.asarray(found)


def limits(ambiguity: AmbiguitySet, columns: Columns, z: Floats, mean: Floats, pinned: Bools) -> Iterator[Limit]:
    """`z` is factors by outcomes, all in the support. The `pinned` factors have this `mean`, which must fit."""
    facts, gap = ambiguity.facts, z - mean[:, None]

    def at(expr: Affine, where: Floats = z) -> Floats:
        return Formula(columns, expr, np.ones(1), NO_INTS)(where)

    def leaders(expr: Affine) -> Ints:
        reached = columns.reach(expr)
        return largest(reached.row, reached.factor, expr.size, 0)

    yield Limit(gap[pinned], True, np.flatnonzero(pinned))
    for expr, equal, _ in facts.means:
        expr = expr[expr.any(~pinned[expr.factor] & (expr.factor > 0))]
        yield Limit(at(expr), equal, leaders(expr))
    for fact in facts.moments:  # a formula takes each `E` off
        yield Limit(at(fact.expr), False, leaders(fact.expr))
    for kind, expr, values, equal, _ in facts.spreads:
        power = 2 if kind == "std" else 1
        yield Limit(np.abs(at(expr, gap)) ** power - values[:, None] ** power, equal, leaders(expr))
    for expr, owner, levels, span in facts.confidence:
        missed = np.zeros((len(levels), z.shape[1]), np.bool_)
        np.logical_or.at(missed, owner, outside(Relation(expr, False, span), columns, z))
        yield Limit(levels[:, None] - ~missed, False, largest(owner, leaders(expr), len(levels), 0))
    for expr, live, _ in facts.second_moments:
        yield from _second_moments(at(expr, gap), at(expr, mean[:, None]), live, leaders(expr))
    yield from _marginals(ambiguity, gap, pinned)


def _marginals(ambiguity: AmbiguitySet, gap: Floats, pinned: Bools) -> Iterator[Limit]:
    floors = attained.least_std(ambiguity), attained.floor(ambiguity, "mad_floor")
    for power, least, most in zip((2, 1), floors, (ambiguity.std, ambiguity.mad), strict=True):
        for sign, bound, is_stated in ((1, most, np.isfinite(most)), (-1, least, least > 0)):
            at = np.flatnonzero(is_stated & pinned & ~ambiguity.follows())
            yield Limit(sign * (np.abs(gap[at]) ** power - bound[at, None] ** power), False, at)
    for first, second, values, _ in ambiguity.facts.covariances:
        yield Limit(gap[first] * gap[second] - values[:, None], True, first)


def uncorrelated(apart: Bools, scenario: Ints, gap: Floats) -> Limit:
    """Each of these factors with every other of its scenario. `gap` is about their means, for which all are pinned."""
    moving = np.flatnonzero(gap.any(axis=1))
    mine, other = members(scenario[moving], scenario[moving[apart[moving]]], int(scenario.max()) + 1)
    first, second = moving[apart[moving]][mine], moving[other]
    once = (first < second) | ((first > second) & ~apart[second])
    return Limit(gap[first[once]] * gap[second[once]], True, first[once])


def _second_moments(gap: Floats, mean: Floats, live: Bools, leaders: Ints) -> Iterator[Limit]:
    """`E v v' <= I` holds if the entries of `v` are uncorrelated, with variances of at most `1 - |E v|^2`."""
    count, order = live.shape
    gap, factor = gap.reshape(count, order, -1), leaders.reshape(count, order).max(axis=1)
    room = (1 - (mean.reshape(count, order) ** 2).sum(axis=1, keepdims=True)).clip(0) * live
    yield Limit((gap**2 - room[:, :, None]).reshape(count * order, -1), False, np.repeat(factor, order))
    i, j = np.triu_indices(order, 1)
    yield Limit((gap[:, i] * gap[:, j]).reshape(count * len(i), gap.shape[2]), True, np.repeat(factor, len(i)))


def listing(rows: Sequence[tuple[Sparse, bool]], masses: Sparse, weights: Floats) -> Listing:
    """Rows by outcomes, each with whether its mean is equal to 0. The rows of `masses` have these `weights`."""
    matrix = sparse.csr_array(sparse.vstack([masses, *(part for part, _ in rows)]))
    low = np.concatenate([weights, *(np.full(part.shape[0], 0 if equal else -np.inf) for part, equal in rows)])
    high = np.append(weights, np.zeros(len(low) - len(weights)))
    size = abs(matrix).max(axis=1).toarray().ravel()
    matrix = sparse.csr_array(sparse.diags_array(1 / size[size > 0]) @ matrix[np.flatnonzero(size)])
    return Listing(matrix, low[size > 0], high[size > 0])


def meets(limits: Listing, weights: Floats | None) -> bool:
    """Whether a solver's weights, if it gave any, are within the limits but for a share of each row's own terms."""
    if limits.features is None or weights is None:
        return True
    value, terms = np.asarray(limits.features @ weights), np.asarray(abs(limits.features) @ weights)
    slack = _SLACK * terms + _FLOOR
    return bool(((value >= limits.low - slack) & (value <= limits.high + slack)).all())


def fitting(limits: Listing) -> Floats | None:
    """Some weights within the limits, if there are any."""
    assert limits.features is not None
    count, equal = limits.features.shape[1], limits.low == limits.high
    same, capped, floored = (np.flatnonzero(each) for each in (equal, ~equal, ~equal & np.isfinite(limits.low)))
    parts = [limits.features[same], limits.features[capped], -limits.features[floored], -sparse.eye_array(count)]
    b = np.concatenate([limits.high[same], limits.high[capped], -limits.low[floored], np.zeros(count)])
    cones, none = Cones(int(equal.sum()), len(b) - int(equal.sum())), np.zeros(count, np.bool_)
    matrix = sparse.csc_array(sparse.vstack(parts))
    with driver.quietly():
        found = driver.solve(
            Program(matrix, b, np.zeros(count), cones, none, np.full(len(b), -1), np.full(count, -1)), Settings()
        )
    return found.x.clip(0) if found.status == "optimal" and found.x is not None else None


def possible(limits: Listing) -> Bools | None:
    """The outcomes that some weights within the limits give more than 0; None if the solver fails.

    The limits are scaled by a free number, so that each of those weights can reach 1 at once.
    """
    assert limits.features is not None
    count, eye = limits.features.shape[1], sparse.eye_array(limits.features.shape[1])
    ends = np.concatenate([limits.high, -limits.low])
    told = np.flatnonzero(np.isfinite(ends))
    sides = sparse.csr_array(sparse.vstack([limits.features, -limits.features]))[told]
    blocks = [
        [sides, None, sparse.csr_array(-ends[told, None])],
        [-eye, eye, None],
        [None, eye, None],
        [None, -eye, None],
    ]
    b = np.concatenate([np.zeros(len(told) + count), np.ones(count), np.zeros(count)])
    c = np.concatenate([np.zeros(count), -np.ones(count), [0]])
    matrix, none = sparse.csc_array(sparse.block_array(blocks)), np.zeros(len(c), np.bool_)  # type: ignore[arg-type]
    with driver.quietly():
        found = driver.solve(
            Program(matrix, b, c, Cones(0, len(b)), none, np.full(len(b), -1), np.full(len(c), -1)), Settings("highs")
        )
    return found.x[count:-1] > 0.5 if found.status == "optimal" and found.x is not None else None
