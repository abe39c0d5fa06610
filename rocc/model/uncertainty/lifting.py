"""General moment facts, as facts on the support and the means of more factors (Wiesemann, Kuhn and Sim).

`E f(z) <= b` holds just if some new factor `u` has `f(z) <= u` at every outcome and `E u <= b`. The support bound is
exact for that. All else that is known of `z` stays, so the other bounds still apply, and rules may observe `u`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, components, distinct, flags, largest
from rocc.errors import ModelError, Span
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, ConfidenceLevel, Lifting
from rocc.model.ir.columns import CONCAVE, MAX, MEAN, SQUARE, Columns
from rocc.model.ir.facts import Facts, Relation, Spread
from rocc.model.ir.intervals import enclosure
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import substituted
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import consistency, copies
from rocc.model.uncertainty.confidence import Nest, nest
from rocc.model.uncertainty.moment_constraints import leaders
from rocc.model.uncertainty.terms import LiftedTerms


class Lifter:
    """It adds lifted factors to an ambiguity set.

    Functions that statements need go into `terms` first. `lifted` then adds those of the facts.
    """

    def __init__(self, ambiguity: AmbiguitySet, columns: Columns, trace: Trace, span: Span) -> None:
        self.ambiguity, self.columns, self.trace, self.span = ambiguity, columns, trace, span
        self.terms = LiftedTerms(ambiguity, columns)
        self.limits: list[Relation] = []  # on the means of all factors
        self.directions, self.has_facts = [Affine.zeros(0)], False
        self.is_exact = True  # whether the terms say all that the spreads do

    def add_facts(self) -> None:
        """Add a term for each spread and each convex function whose mean is limited."""
        self.ambiguity = ambiguity = replace(self.ambiguity, facts=self._not_settled_by_laws())
        facts, self.has_facts = ambiguity.facts, True
        for kind, values in (("std", ambiguity.dispersion.std), ("mad", ambiguity.dispersion.mad)):
            moves = ambiguity.support.lower < ambiguity.support.upper
            at = np.flatnonzero(np.isfinite(values) & ~ambiguity.follows() & moves)
            self._spread(Spread(kind, Affine.unit(factors=at), values[at], False, self.span))
        for spread in facts.spreads:
            self._spread(spread)
        self.limits += [fact._replace(expr=self._without_means(fact.expr)) for fact in facts.moments]
        self.is_exact &= not any(fact.kind in ("std_floor", "mad_floor") for fact in facts.marginals)

    @property
    def _has_other_facts(self) -> bool:
        """Whether some fact is not stated by the lifted support and means."""
        ambiguity, facts = self.ambiguity, self.ambiguity.facts
        kinds = {fact.kind for fact in facts.marginals if len(fact.factors)} - {"std", "mad"}
        kinds -= {"independent", "uncorrelated"} if ambiguity.count == 2 else set()
        return bool(kinds or ambiguity.laws or facts.covariances or (facts.confidence and facts.second_moments))

    def _not_settled_by_laws(self) -> Facts:
        """Return the facts without those that only concern factors with laws, and warn of each."""
        ambiguity, facts = self.ambiguity, self.ambiguity.facts.copy()
        for spread in facts.spreads:
            consistency.check_spread(ambiguity, spread)
        for field in ("moments", "spreads", "second_moments", "confidence"):
            for fact in getattr(ambiguity.facts, field):
                if ambiguity.follows()[copies.factors_of(fact, self.columns)].all():
                    self.trace.warn("the laws fix the distribution, so this fact is not used", fact.span)
                    setattr(facts, field, [other for other in getattr(facts, field) if other is not fact])
        return facts

    def _spread(self, spread: Spread) -> None:
        """Add the terms that bound a spread.

        The distance of `e` from the range of its mean is at most that from the mean itself.
        """
        columns, (kind, expr, values, equal, span) = self.columns, spread
        low, high = _range_of_mean(self.ambiguity, columns, expr)
        with np.errstate(invalid="ignore"):
            is_known = high - low <= tolerances.ROUNDED_SUM * (np.abs(high) + values)
        is_known &= np.isfinite(high)
        self.is_exact &= bool(is_known.all()) and not equal
        if kind == "std" and (open_ := ~is_known & (expr.count() > 1)).any():
            self.directions.append(
                (expr / np.maximum(values, tolerances.ROUNDED_SUM * np.abs(expr.value).max()))[open_]
            )
        usable = np.isfinite(low) | np.isfinite(high)
        if not usable.any():
            return
        expr, low, high, values, is_known = expr[usable], low[usable], high[usable], values[usable], is_known[usable]
        squared = (values > 0) & (kind == "std")
        kinked = np.flatnonzero(~(squared & is_known))
        above, below = (np.flatnonzero(np.isfinite(end[kinked])) for end in (high, low))
        apart = np.flatnonzero(~is_known[kinked])
        pieces = [(expr[kinked[above]] - high[kinked[above]]), low[kinked[below]] - expr[kinked[below]]]
        pieces.append(Affine.zeros(len(apart)))
        gaps = columns.atoms(
            MAX, Affine.stack(pieces), np.concatenate([above, below, apart]), len(kinked), span, lower=0
        )
        gaps = gaps.sum(kinked, expr.size) + (expr - np.where(is_known, low, 0)) * (squared & is_known)
        squares = columns.atoms(SQUARE, gaps[squared], np.arange(squared.sum()), int(squared.sum()), span, lower=0)
        budget = np.where(squared, values**2, values)
        lifted = self.terms.add(squares.sum(np.flatnonzero(squared), expr.size) + gaps * ~squared, budget)
        self.limits.append(Relation(lifted - budget, False, span))

    def _without_means(self, expr: Affine) -> Affine:
        """A relation between expectations as one on the means of the factors, new ones included."""
        columns = self.columns

        def opened(rows: Affine, _: Ints) -> Affine:
            """Replace each expectation by the mean of its affine part and of a new factor."""
            entries = columns.kind[rows.column] == MEAN
            atoms, budget = rows.column[entries], np.abs(rows.constant[rows.row[entries]] / rows.value[entries])
            inner, sign = columns.arguments(atoms)[1], np.where(columns.convex[atoms], 1.0, -1.0)
            curved = columns.is_atom(inner)
            at = np.flatnonzero(inner.any(curved))
            is_bare = ~inner.any(~curved) & (rows.count((rows.factor > 0) | (rows.column > 0)) == 1)[rows.row[entries]]
            lifted = self.terms.add((inner.only(curved) * sign)[at], (budget * is_bare)[at]).sum(at, len(atoms))
            return rows.replace(entries, inner.only(~curved) + lifted * sign, np.arange(len(atoms)))

        def is_outside_means(rows: Affine) -> Bools:
            """Find the atoms that are no expectation."""
            return np.asarray(columns.is_atom(rows) & (columns.kind[rows.column] != MEAN))

        return substituted(columns, expr, np.zeros(expr.size, np.int64), opened, is_outside_means)

    def lifted(self, scenario: Ints, stated: int) -> AmbiguitySet:
        """Return the ambiguity set with a factor for each term.

        `scenario` is that of each factor. The first `stated` terms stand in statements, and no fact limits them.
        """
        ambiguity, columns, terms, facts = self.ambiguity, self.columns, self.terms.functions, self.ambiguity.facts
        count, extra = ambiguity.count + terms.size, terms.size
        above = Relation(terms - Affine.unit(factors=np.arange(ambiguity.count, count)), False, self.span)
        leader = leaders(columns, terms)

        def with_terms(region: Region, limit: int = extra) -> Region:
            """Extend a region to the lifted factors."""
            _check_domains(columns, terms[np.arange(limit)], region)
            if not extra:
                return region
            return replace(consistency.met([*region.written, above], columns, count, region.solid.all()), plain=region)

        found = Nest([], np.full_like(scenario, -1), scenario, True)
        if facts.confidence and self.has_facts:
            found = nest(ambiguity, columns, scenario, terms)
        levels = [
            ConfidenceLevel(with_terms(region), np.append(share, share[leader])) for region, share in found.levels
        ]
        jensen = [above._replace(expr=above.expr[np.arange(stated)])] if stated else []
        means = _lifted_means(ambiguity.means, self.limits, jensen, columns, count)
        directions = Affine.stack(self.directions)
        ties = _ties(ambiguity, directions, found.ties, count)
        is_complete = self.is_exact and found.is_exact and not self._has_other_facts
        limited = [*facts.means, *facts.mean_sets, *self.limits]
        coupled = flags(columns.reach(Affine.stack([fact.expr for fact in limited])).slope.factor, count)
        return replace(
            ambiguity,
            tags=np.append(ambiguity.tags, ambiguity.tags[leader]),
            support=with_terms(ambiguity.support),
            means=means,
            sets={name: with_terms(region, stated) for name, region in ambiguity.sets.items()},
            dispersion=ambiguity.dispersion.padded(extra),
            shape=ambiguity.shape.padded(extra),
            scaling=ambiguity.scaling.padded(extra),
            lifting=Lifting(
                ambiguity,
                columns,
                terms,
                self.terms.units,
                directions,
                levels,
                np.append(found.chains, found.chains[leader]),
                ties,
                is_complete,
                coupled,
            ),
        )


def _lifted_means(
    means: Region, limits: Sequence[Relation], jensen: Sequence[Relation], columns: Columns, count: int
) -> Region:
    """Where the stated relations have come down to a box, that stands for them."""
    if count == len(means.lower):
        return means
    own = np.arange(1, len(means.lower))
    box = Relation.interval(own, means.lower[own], means.upper[own], [*limits, *jensen][0].span)
    relations = [*([box] if (means.group < 0).all() else means.written), *limits]
    is_solid = means.solid.all() and all(r.expr.count(r.expr.factor > 0).max(initial=0) <= 1 for r in limits)
    return replace(
        consistency.met([*relations, *jensen], columns, count, is_solid), written=[*means.written, *limits, *jensen]
    )


def _range_of_mean(ambiguity: AmbiguitySet, columns: Columns, expr: Affine) -> tuple[Floats, Floats]:
    """An interval for the mean of each row: from those of its factors, and from any fact on the mean of that row."""
    low, high = enclosure(columns, expr, *ambiguity.means.hull)
    stated = Affine.stack([side for r in ambiguity.facts.means for side in (r.expr, -r.expr)[: 1 + r.equal]]).merged()
    shapes, leading = Affine.stack([expr, stated.slope]).normalised()
    first, group = distinct(shapes.classes())
    (mine, theirs), (own, other) = np.split(group, [expr.size]), np.split(leading, [expr.size])
    end = -stated.constant / other
    ends = (
        largest(theirs[other < 0], end[other < 0], len(first)),
        -largest(theirs[other > 0], -end[other > 0], len(first)),
    )
    least, most = np.sort([each[mine] * own for each in ends], axis=0)
    return np.maximum(low, least), np.minimum(high, most)


def _check_domains(columns: Columns, terms: Affine, region: Region) -> None:
    """Refuse a lifted `sqrt` or `log` that has no value at some outcome, as it would quietly cut that off."""
    reached = columns.reach(terms).column
    atoms = reached[np.isin(columns.kind[reached], CONCAVE)]
    arguments = columns.arguments(atoms)[1]
    least = enclosure(columns, arguments, *region.hull)[0]
    if (wrong := least < -tolerances.FACTS_AGREE).any():
        hint = "bound the factors so that its argument is never negative"
        raise ModelError("this has no value at some outcomes", columns.span(atoms[wrong.argmax()]), hint)


def _ties(ambiguity: AmbiguitySet, directions: Affine, chains: Ints, count: int) -> Ints:
    """Number the groups of factors that the general facts tie.

    Factors share a number if they are in one direction, one second moment or one chain of confidence sets.
    """
    vectors = [
        f.expr.sum(np.arange(f.expr.size) // f.live.shape[1], len(f.live)) for f in ambiguity.facts.second_moments
    ]
    named = np.flatnonzero(chains >= 0)
    in_sets = Affine.unit(factors=named).sum(chains[named], int(chains.max()) + 1)
    rows = Affine.stack([directions, in_sets, *vectors]).slope
    label = components(rows.factor, count + rows.row, count + rows.size)[:count]
    return np.where(flags(np.append(NO_INTS, rows.factor), count), label, -1)
