"""The stated facts with those that the laws add, and the errors that point at them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, flags, total
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Covariances, Fact, Facts, Relation
from rocc.model.ir.region import Region
from rocc.model.ir.trace import Trace
from rocc.model.laws.base import Law, UnivariateLaw
from rocc.model.uncertainty.region import region_of


class StatedFacts:
    """The facts on each factor, with what its law implies."""

    def __init__(
        self, facts: Facts, columns: Columns, tags: Ints, trace: Trace, slack: float, place: Callable[[int], str]
    ) -> None:
        self.facts, self.columns, self.tags, self.origins, self.count = facts, columns, tags, trace.origins, len(tags)
        self.marginals, self.slack, self.trace, self.place = list(facts.marginals), slack, trace, place
        self.lawful = flags(np.concatenate([[0], *(law.factors for law in facts.laws)]), self.count)
        self.lawful[0] = False

    def exceeds(self, left: Floats, right: Floats) -> Bools:
        """Return where one number is above another by more than rounding."""
        return np.asarray((left > right) & ~np.isclose(left, right, rtol=self.slack, atol=tolerances.TINY))

    def name(self, factor: int) -> str:
        """Name a factor for an error."""
        return self.origins.describe(int(self.tags[factor])) + self.place(factor)

    def stated(self, kind: str, default: float = np.inf) -> Floats:
        """The tightest number of this kind for each factor."""
        values = np.full(self.count, default, np.float64)
        for fact in self.marginals:
            if fact.kind == kind:
                (np.minimum if default > 0 else np.maximum).at(values, fact.factors, fact.values)
        return values

    def refuse(
        self, wrong: Bools, kinds: Sequence[str], message: str, *numbers: Floats, hint: str | None = None
    ) -> None:
        """Raise for the first such factor, pointing at the last fact of these kinds about it.

        In the message, `@` stands for the factor and each `{:g}` for its entry in one of `numbers`.
        """
        if wrong[1:].any():
            factor = int(wrong[1:].argmax()) + 1
            spans = [fact.span for fact in self.marginals if fact.kind in kinds and factor in fact.factors]
            span = max(spans, key=lambda s: s.start, default=self.origins.span(int(self.tags[factor])))
            raise ModelError(
                message.format(*(each[factor] for each in numbers)).replace("@", self.name(factor)), span, hint
            )

    def region(self, relations: Sequence[Relation], message: Callable[[int], str], hint: str | None = None) -> Region:
        """Return the region of some relations, and refuse an empty one with this message."""

        def empty(relation: int, factor: int, is_alone: bool) -> ModelError:
            """Word the error for an empty region."""
            text = message(factor) if is_alone else message(0) + (self.place(factor) if factor else "")
            return ModelError(text, relations[relation].span, hint)

        return region_of(relations, self.columns, self.count, empty)

    def add_laws(self, support: Region) -> None:
        """Add what the laws imply to the facts, and refuse a fact that contradicts a law."""
        for law in self.facts.laws:
            assert isinstance(law, UnivariateLaw)
            self._add(law, "law", law.mean())
            self._check_law(law, support)
            for kind, deviation in zip(("fdev", "bdev"), law.deviations(), strict=True):
                is_contradicted = np.isinf(deviation) & np.isfinite(self.stated(kind)[law.factors])
                self.refuse(flags(law.factors[is_contradicted], self.count), [kind], "this contradicts the law of @")
                self._add(law, kind, deviation)
            self._add(law, "std", law.std())
            self._add(law, "std_floor", law.std())
            self._add(law, "mad_floor", law.mad())
            if np.isfinite(law.tail_index()).any():  # its variance is large or infinite, and bounds little
                self._add(law, "mad", law.mad())
            if law.is_symmetric_unimodal:
                self._add(law, "symmetric", law.filled(1))
                self._add(law, "unimodal", law.filled(1))

    def _add(self, law: Law, kind: str, values: Floats) -> None:
        """Add a fact that a law implies, for the factors where its value is known."""
        if (is_known := ~np.isnan(values)).any():
            self.marginals.append(Fact(kind, law.factors[is_known], values[is_known], law.span))

    def _check_law(self, law: UnivariateLaw, support: Region) -> None:
        """Refuse a stated support or shape that a law does not have."""
        at, (lower, upper) = law.factors, law.support()
        outside = self.exceeds(support.lower[at], lower) | self.exceeds(upper, support.upper[at])
        hint = "drop the bounds, or state a mean and a spread in place of the law"
        self.refuse(
            flags(at[outside], self.count), ["law"], "the law of @ reaches outside its stated support", hint=hint
        )
        unlike = (self.stated("symmetric", 0)[at] > 0) & ~law.may_be_symmetric() & np.isfinite(upper)
        unlike |= (self.stated("unimodal", 0)[at] > 0) & ~law.may_be_unimodal()
        self.refuse(flags(at[unlike], self.count), ["symmetric", "unimodal"], "this contradicts the law of @")

    def within_laws(self, stated: Region) -> Region:
        """The support with each law's own. A joint relation may name a law's factor only if it cuts nothing off."""
        ends = [Relation.interval(law.factors, *law.support(), law.span) for law in self.facts.laws]
        box = self.region(
            ends + self._lawless(self.facts.bounds), lambda f: f"the law of {self.name(f)} is outside its support"
        )
        for relation in self.facts.support:
            reached = self.columns.reach(relation.expr)
            tied = reached.any(self.lawful[reached.factor] & (stated.group[reached.factor] >= 0))
            expr = relation.expr
            slope = expr.slope
            ends_of = np.where(slope.value > 0, box.upper[slope.factor], box.lower[slope.factor])
            worst = total(slope.row, slope.value * ends_of, expr.size)
            if (tied & (self.exceeds(worst, -expr.constant) | expr.any(expr.column > 0) | relation.equal)).any():
                message = "this ties a factor that has a law, but such a factor is independent of all else"
                raise ModelError(message, relation.span, "for a worst case over it, put it in an 'uncertainty' set")
        return self.region(
            ends + self._lawless([*self.facts.bounds, *self.facts.support]),
            lambda f: f"the law of {self.name(f)} is outside its support",
        )

    def _lawless(self, relations: Sequence[Relation]) -> list[Relation]:
        """The rows with no factor that has a law; the others have been found to cut nothing off."""
        reached = [self.columns.reach(relation.expr) for relation in relations]
        return [
            r._replace(expr=r.expr[~found.any(self.lawful[found.factor])])
            for r, found in zip(relations, reached, strict=True)
        ]

    def with_law_means(self, stated: list[Relation]) -> list[Relation]:
        """The laws' means, and the stated relations with those put in. One that they settle is checked and dropped."""
        mean, size, kept = np.zeros(self.count), np.zeros(self.count), []
        for law in self.facts.laws:
            spread = np.where(np.isfinite(law.tail_index()), law.mad(), law.std())
            mean[law.factors], size[law.factors] = law.mean(), np.abs(law.mean()) + spread
            kept.append(Relation(Affine.unit(factors=law.factors) - law.mean(), True, law.span))
        for relation in stated:
            expr, at = relation.expr, self.lawful[relation.expr.factor]
            rest = expr.replace(at, Affine.of(mean), expr.factor[at], factors=True).merged()
            settled, off = expr.any(at) & ~rest.varies, np.abs(rest.constant) if relation.equal else rest.constant
            if (
                wrong := settled
                & (off > self.slack * total(expr.row, np.abs(expr.value) * size[expr.factor], expr.size))
            ).any():
                factor = int(expr.factor[at & wrong[expr.row]][0])
                raise ModelError(
                    f"the law of {self.name(factor)} has the mean {mean[factor]:g}, against a stated fact",
                    relation.span,
                )
            kept.append(relation._replace(expr=rest[~settled]))
        return kept


def with_moments_of_joint_laws(facts: Facts) -> Facts:
    """Return the facts, with the moments and the support that each joint normal law and Markov chain implies."""
    facts = facts.copy()
    for law in facts.joint_laws:
        (mean, root), at, span = law.parameters, law.factors, law.span
        covariance, (first, second) = root @ root.T, np.triu_indices(len(at))
        facts.means.append(Relation(Affine.unit(factors=at) - mean, True, span))
        facts.covariances.append(Covariances(at[first], at[second], covariance[first, second], span))
        facts.marginals += [Fact(kind, at, np.sqrt(covariance.diagonal()), span) for kind in ("fdev", "bdev")]
    for chain in facts.chains:
        facts.bounds.append(Relation.interval(chain.factors, *chain.support(), chain.span))
        facts.means.append(Relation(Affine.unit(factors=chain.factors) - chain.mean(), True, chain.span))
        facts.marginals += [Fact(kind, chain.factors, chain.std(), chain.span) for kind in ("std", "std_floor")]
    return facts
