"""Facts as linear constraints on the weights of listed outcomes. Any weights that meet them are a distribution that
fits.

This is the one place where that is done: the brackets, the integer supports and the audit all start from here. A
spread is linear in the weights only about a given mean, so it pins that mean. Where the facts fix every such mean
themselves, and no second moment is bounded, nothing is lost.

`z` is factors by outcomes throughout. An outcome whose constant is 0 is a ray: its weight is a distance along it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, distinct, flags, largest, members, uncancelled
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Events, MomentConstraints
from rocc.model.ir.columns import MEAN, Columns
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.facts import AnyFact, Confidence, Covariances, Fact, Relation, SecondMoments, Spread
from rocc.model.uncertainty import copies
from rocc.model.uncertainty.membership import outside

LINEAR = {"std", "std_floor", "mad", "mad_floor", "uncorrelated"}  # the facts on single factors that are stated here
_POWER = {"std": 2, "std_floor": 2, "mad": 1, "mad_floor": 1}


class MomentRows(NamedTuple):
    """Functions of the outcome, whose means lie between `low` and `high`."""

    values: Floats  # functions by outcomes
    low: Floats
    high: Floats
    factor: Ints  # one of those that each is about

    @staticmethod
    def of(values: Floats, low: Floats | float, high: Floats | float, factor: Ints | int = 0) -> MomentRows:
        """Make rows whose ends may be given as one number for all."""
        each = np.zeros(len(values), np.int64)
        return MomentRows(values, np.asarray(each + low, float), np.asarray(each + high, float), each + factor)

    @staticmethod
    def stack(parts: Sequence[MomentRows]) -> MomentRows:
        """Put rows one after another."""
        values, low, high, factor = map(np.concatenate, zip(*parts, strict=True))
        return MomentRows(values, low, high, factor)

    def conditional(self) -> MomentRows:
        """Move the ends into the functions, so that the rows hold whatever the weights of the points add up to."""
        is_equal = self.low == self.high
        capped, floored = np.isfinite(self.high), np.isfinite(self.low) & ~is_equal
        above, below = self.values[capped] - self.high[capped, None], self.low[floored, None] - self.values[floored]
        at_most = MomentRows.of(above, np.where(is_equal[capped], 0, -np.inf), 0, self.factor[capped])
        return MomentRows.stack([at_most, MomentRows.of(below, -np.inf, 0, self.factor[floored])])

    def missed(self, weights: Floats, slack: float, sizes: Floats | float = 0.0) -> Bools:
        """Find the rows that some weights miss by more than this share of their terms, and of any further `sizes`."""
        means, allowed = self.values @ weights, slack * (np.abs(self.values) @ weights + sizes)
        return ~((means >= self.low - allowed) & (means <= self.high + allowed))

    def constraints(self) -> MomentConstraints:
        """Return the rows as constraints on the weights."""
        return normalised(sparse.csr_array(self.values), self.low, self.high)


def normalised(matrix: sparse.csr_array[np.float64], low: Floats, high: Floats) -> MomentConstraints:
    """Make constraints whose rows have a largest entry of 1, without those that all weights meet."""
    size = abs(matrix).max(axis=1).toarray().ravel() if matrix.shape[0] else NO_FLOATS
    kept = np.flatnonzero(np.where(size > 0, np.isfinite(low) | np.isfinite(high), (low > 0) | (high < 0)))
    size = np.where(size > 0, size, 1)[kept]
    return MomentConstraints(
        sparse.csr_array(sparse.diags_array(1 / size) @ matrix[kept]), low[kept] / size, high[kept] / size
    )


def as_events(ambiguity: AmbiguitySet, columns: Columns) -> Events:
    """The model's scenarios with facts inside; or else one scenario that holds all its facts."""
    each = np.arange(ambiguity.count)
    return ambiguity.events or Events(
        np.ones(1), np.ones((1, 1), np.int64), each[None], np.zeros_like(each), ambiguity, columns, each < 0, None
    )


def unweighable(ambiguity: AmbiguitySet) -> Bools:
    """The factors with a fact that no limit on weights can state."""
    found = ambiguity.follows() | (ambiguity.shape.independent & (ambiguity.count > 2))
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
    found |= ambiguity.count > 2 and bool(ambiguity.shape.uncorrelated[1:].any())
    found[0] = False
    return np.asarray(found)


def on_outcomes(ambiguity: AmbiguitySet, columns: Columns, z: Floats, mean: Floats, sample: Ints) -> MomentConstraints:
    """State all the facts on some outcomes of the support, with the `centred` factors at this `mean`.

    Under a Wasserstein ball each outcome has been moved from a `sample`, whose weight they share.
    """
    if not ambiguity.scenarios:
        rows = moments(ambiguity, columns, z, mean, centred(ambiguity, columns))
        return MomentRows.stack([MomentRows.of(z[:1], 1, 1), rows]).constraints()
    weights = ambiguity.scenarios.weights
    shares = sparse.csr_array((z[0], (sample, np.arange(len(sample)))), shape=(len(weights), len(sample)))
    return transport(ambiguity, z, sample).constraints().joined(MomentConstraints(shares, weights, weights))


def transport(ambiguity: AmbiguitySet, z: Floats, sample: Ints) -> MomentRows:
    """State that the mean distance from each outcome's `sample` is within the Wasserstein ball."""
    assert ambiguity.scenarios is not None and ambiguity.ball is not None
    moves = (z - z[0] * ambiguity.scenarios.values[sample].T)[1:]
    return MomentRows.of(np.linalg.norm(moves, ambiguity.ball.norm, axis=0)[None], -np.inf, ambiguity.ball.radius)


def moments(
    ambiguity: AmbiguitySet, columns: Columns, z: Floats, mean: Floats, pinned: Bools, scenario: Ints | None = None
) -> MomentRows:
    """State the facts on means and moments. The `pinned` factors have this `mean`, which must fit.

    Where the factors are copies for several scenarios, `scenario` tells them apart.
    """
    facts, dispersion, gap = ambiguity.facts, ambiguity.dispersion, gaps(z, mean)
    at = 1 + np.flatnonzero(pinned[1:])
    found = [MomentRows.of(gap[at], 0, 0, at)]
    for fact in facts.means:
        is_open = fact.expr.any(~pinned[fact.expr.factor] & (fact.expr.factor > 0))
        found.append(of_fact(fact._replace(expr=fact.expr[is_open]), columns, z, mean))
    general: list[Relation | Spread | Confidence] = [*facts.moments, *facts.spreads, *facts.confidence]
    found += [of_fact(each, columns, z, mean) for each in general]
    found += [_second_moments(fact, columns, gap, mean) for fact in facts.second_moments]
    for power, least, most in ((2, dispersion.std_floor, dispersion.std), (1, dispersion.mad_floor, dispersion.mad)):
        at = np.flatnonzero((np.isfinite(most) | (least > 0)) & pinned & ~ambiguity.follows())
        found.append(_spread(gap[at], power, least[at], most[at], at))
    for first, second, values, span in facts.covariances:
        once = distinct(np.minimum(first, second), np.maximum(first, second))[0]
        once = once[first[once] != second[once]]
        found.append(of_fact(Covariances(first[once], second[once], values[once], span), columns, z, mean))
    scenario = np.zeros(len(z), np.int64) if scenario is None else scenario
    found.append(_uncorrelated(ambiguity.shape.uncorrelated, scenario, gap * pinned[:, None]))
    return MomentRows.stack(found)


def gaps(z: Floats, mean: Floats) -> Floats:
    """Return each outcome's distance from the mean, which is 0 where the two differ only by rounding."""
    centre = np.outer(mean, z[0])
    return uncancelled(z - centre, np.abs(centre), tolerances.ROUNDED_SUM)


def of_fact(
    fact: Relation | Fact | Covariances | Spread | Confidence, columns: Columns, z: Floats, mean: Floats
) -> MomentRows:
    """State one fact, about this `mean`. A relation is one between means or expectations, and is linear in them."""
    if isinstance(fact, Fact):
        least, most = (fact.values, np.inf) if fact.kind in ("std_floor", "mad_floor") else (0.0, fact.values)
        return _spread(gaps(z, mean)[fact.factors], _POWER[fact.kind], least, most, fact.factors)
    if isinstance(fact, Covariances):
        gap = gaps(z, mean)
        return MomentRows.of(gap[fact.first] * gap[fact.second], fact.values, fact.values, fact.first)
    factor = leaders(columns, fact.expr)
    if isinstance(fact, Relation):  # a formula takes each `E` off
        return MomentRows.of(_values(columns, fact.expr, z), 0 if fact.equal else -np.inf, 0, factor)
    if isinstance(fact, Spread):
        gap = gaps(
            np.vstack([z[:1], _values(columns, fact.expr, z)]), np.append(1, _values(columns, fact.expr, mean[:, None]))
        )
        return _spread(gap[1:], _POWER[fact.kind], fact.values if fact.equal else 0.0, fact.values, factor)
    missed = np.zeros((len(fact.levels), z.shape[1]), np.bool_)
    np.logical_or.at(missed, fact.owner, outside(Relation(fact.expr, False, fact.span), columns, z))
    return MomentRows.of(
        missed.astype(np.float64), -np.inf, 1 - fact.levels, largest(fact.owner, factor, len(fact.levels), 0)
    )


def leaders(columns: Columns, expr: Affine) -> Ints:
    """Return one factor of each row."""
    reached = columns.reach(expr)
    return largest(reached.row, reached.factor, expr.size, 0)


def _values(columns: Columns, expr: Affine, z: Floats) -> Floats:
    """Evaluate functions of the factors alone."""
    return Formula(columns, expr, np.ones(1), NO_INTS)(z)


def _spread(gap: Floats, power: int, least: Floats | float, most: Floats | float, factor: Ints) -> MomentRows:
    """State that a standard deviation, or with a `power` of 1 a mean absolute deviation, lies between two numbers."""
    low = np.where(np.asarray(least) > 0, np.minimum(least, most) ** power, -np.inf)
    return MomentRows.of(np.abs(gap) ** power, low, most**power, factor)


def _uncorrelated(is_apart: Bools, scenario: Ints, gap: Floats) -> MomentRows:
    """State that each factor which `is_apart` is uncorrelated with every other of its scenario."""
    moving = np.flatnonzero(gap.any(axis=1))
    apart = moving[is_apart[moving]]
    mine, other = members(scenario[moving], scenario[apart], int(scenario.max()) + 1)
    first, second = apart[mine], moving[other]
    once = (first < second) | ((first > second) & ~is_apart[second])
    return MomentRows.of(gap[first[once]] * gap[second[once]], 0, 0, first[once])


def _second_moments(fact: SecondMoments, columns: Columns, gap: Floats, mean: Floats) -> MomentRows:
    """State enough for `E v v' <= I`: the entries of `v` are uncorrelated, with variances of at most `1 - |E v|^2`."""
    count, order = fact.live.shape
    moves = _values(columns, fact.expr, gap).reshape(count, order, -1)
    factor = leaders(columns, fact.expr).reshape(count, order).max(axis=1)
    squares = (_values(columns, fact.expr, mean[:, None]).reshape(count, order) ** 2).sum(axis=1, keepdims=True)
    room, (i, j) = (1 - squares).clip(0) * fact.live, np.triu_indices(order, 1)
    variances = MomentRows.of((moves**2).reshape(count * order, -1), -np.inf, room.ravel(), np.repeat(factor, order))
    products = (moves[:, i] * moves[:, j]).reshape(count * len(i), gap.shape[1])
    return MomentRows.stack([variances, MomentRows.of(products, 0, 0, np.repeat(factor, len(i)))])
