"""From the stated facts to `AmbiguitySet`, refusing facts that no distribution meets."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, flags
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Fact, Facts, Relation
from rocc.model.ir.marginal_facts import CovarianceBlocks, Dispersion, Scaling, Shape
from rocc.model.ir.region import Region
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import covariance, finite
from rocc.model.uncertainty.stated_facts import StatedFacts, with_moments_of_joint_laws


class Shapes(NamedTuple):
    """The factors that are symmetric or unimodal."""

    symmetric: Bools
    unimodal: Bools
    middle: Floats  # what each is about
    centred: Bools  # whether that is the middle of the support too, as the bounds assume


def derive(
    facts: Facts,
    sets: Mapping[str, Sequence[Relation]],
    columns: Columns,
    tags: Ints,
    trace: Trace,
    slack: float = tolerances.FACTS_AGREE,
    place: Callable[[int], str] = lambda factor: "",
) -> AmbiguitySet:
    """Derive the ambiguity set from the facts. `place` follows the name of a factor in an error."""
    implied = with_moments_of_joint_laws(facts)
    with np.errstate(invalid="ignore", over="ignore"):  # unknown bounds are infinite
        ambiguity = _Derivation(implied, columns, tags, trace, slack, place).run(sets)
    return finite.checked(replace(ambiguity, facts=facts), columns, trace)


class _Derivation(StatedFacts):
    """The steps from stated facts to an ambiguity set."""

    def run(self, sets: Mapping[str, Sequence[Relation]]) -> AmbiguitySet:
        """Derive the support, the means, the shapes and the spreads."""

        def emptiness(what: str) -> Callable[[int], str]:
            """Return the wording for an empty set."""
            return lambda f: (
                f"{what} is empty: " + (f"no value of {self.name(f)} fits" if f else "no outcome meets this")
            )

        support = self.region([*self.facts.bounds, *self.facts.support], emptiness("the support"))
        for law in self.facts.joint_laws:
            limited = np.isfinite(support.lower) | np.isfinite(support.upper) | (support.group >= 0)
            message = "the law of @ reaches outside its stated support"
            self.refuse(limited & flags(law.factors, self.count), [], message, hint="drop the bounds")
        for chain in self.facts.chains:
            at, (lower, upper) = chain.factors, chain.support()
            is_cut = (support.lower[at] > lower) | (support.upper[at] < upper) | (support.group[at] >= 0)
            message = "the law of @ reaches outside its stated support"
            self.refuse(flags(at[is_cut], self.count), [], message, hint="drop the bounds")
        if self.facts.laws:
            self.add_laws(support)
            support = self.within_laws(support)
        shapes = self._shapes(support)
        symmetric, unimodal = shapes.symmetric & shapes.centred, shapes.unimodal & shapes.centred
        means = self._means(support, shapes)
        independent = self._all_if_one_left(self.lawful | (self.stated("independent", 0) > 0))
        for law in (*self.facts.joint_laws, *(chain for chain in self.facts.chains if len(chain.factors) > 1)):
            self.refuse(independent & flags(law.factors, self.count), ["independent"], "@ has a joint law")
        uncorrelated = self._all_if_one_left(independent | (self.stated("uncorrelated", 0) > 0))
        blocks = covariance.blocks(self.facts.covariances, self.stated("std"), uncorrelated, self.name)
        for first, second, values, span in self.facts.covariances:
            own = first == second
            self.marginals += [Fact(kind, first[own], np.sqrt(values[own]), span) for kind in ("std", "std_floor")]
        self._check_spread(support, means, unimodal)
        near = self.facts.ball or self.facts.reweighting
        return AmbiguitySet(
            facts=self.facts,
            tags=self.tags,
            support=support,
            means=means,
            sets={name: self.region(relations, emptiness(f"the set '{name}'")) for name, relations in sets.items()},
            dispersion=self._dispersion(blocks, independent),
            shape=Shape(independent, uncorrelated, symmetric, unimodal),
            scaling=Scaling(np.zeros(self.count), np.ones(self.count)),
            laws=[*self.facts.laws, *self.facts.joint_laws, *self.facts.chains],
            scenarios=self.facts.scenarios,
            ball=near if near and near.radius > 0 else self.facts.fragility,
        )

    def _dispersion(self, blocks: CovarianceBlocks, independent: Bools) -> Dispersion:
        """Collect the tightest stated or implied bound of each kind."""
        std, has_law = self.stated("std"), self.lawful.copy()
        for law in self.facts.joint_laws:
            has_law[law.factors] = True
        return Dispersion(
            std=std,
            mad=self.stated("mad"),
            std_floor=np.where(has_law, 0, self.stated("std_floor", 0)),
            mad_floor=np.where(has_law, 0, self.stated("mad_floor", 0)),
            fdev=np.where(std == 0, 0, self.stated("fdev")),
            bdev=np.where(std == 0, 0, self.stated("bdev")),
            covariance=blocks,
            poisson_mgf=np.where(self.lawful, np.inf, self.stated("poisson_mgf")),
            mgf_fact=self._mgf_facts(independent),
        )

    def _shapes(self, support: Region) -> Shapes:
        """Settle which shapes can be used.

        A shape is about the middle of the declared interval, or of the support where none is declared.
        """
        lower, upper = support.hull
        symmetric, unimodal = self.stated("symmetric", 0) > 0, self.stated("unimodal", 0) > 0
        middle = (lower + upper) / 2
        if not (symmetric | unimodal).any():
            return Shapes(symmetric, unimodal, middle, ~symmetric)
        declared = self.region(self.facts.bounds, lambda _: "the support is empty")
        own = np.isfinite(declared.upper - declared.lower) & ~self.lawful
        centred = ~own | (np.abs(declared.lower + declared.upper - 2 * middle) <= self.slack * (upper - lower))
        middle = np.where(centred, middle, (declared.lower + declared.upper) / 2)
        for kind, shaped in (("symmetric", symmetric), ("unimodal", unimodal)):
            hint = "it is meant about the middle of the support: declare the factor 'in [low, high]'"
            self.refuse(shaped & ~np.isfinite(upper - lower), [kind], f"{kind}(@) needs a bounded support", hint=hint)
            outside = shaped & (self.exceeds(lower, middle) | self.exceeds(middle, upper))
            self.refuse(outside, [kind], f"{kind}(@) is about {{:g}}, which lies outside its support", middle)

        # Where a relation with other factors moves the ends, the interval that is left is only an estimate.
        boxed = np.isfinite(support.upper - support.lower)
        implied = (support.group < 0) | np.where(boxed, (lower == support.lower) & (upper == support.upper), True)
        implied &= boxed | (support.joint.part[: self.count] < 0)
        for fact in self.facts.marginals:
            if fact.kind in ("symmetric", "unimodal") and len(cut := fact.factors[~(implied & centred)[fact.factors]]):
                use = "bounds only the mean" if implied[cut[0]] else "is not used"
                message = f"{fact.kind}({self.name(int(cut[0]))}) {use}: other relations move the ends of its support"
                self.trace.warn(message, fact.span, "declare it 'in [low, high]', with the ends that it can reach")
                self.trace.note(None, "some facts are not used", "safe")
        return Shapes(symmetric & implied, unimodal & implied, middle, centred)

    def _mgf_facts(self, independent: Bools) -> Ints:
        """Number the statement that bounds each factor's MGF.

        An independent factor may join any statement's factors.
        """
        rate, number = self.stated("poisson_mgf"), np.zeros(self.count, np.int64)
        stated = [fact for fact in self.marginals if fact.kind == "poisson_mgf"]
        for at, fact in enumerate(stated):
            number[fact.factors[fact.values == rate[fact.factors]]] = at
        used = np.unique(number[np.isfinite(rate) & ~independent])
        if len(used) > 1:
            message = "this bounds the joint MGF of its own factors only, which may depend on those of other mgf facts"
            self.trace.warn(message, stated[used[1]].span, "to bound them jointly, name them in one fact with 'for'")
        return np.where(independent, used.max(initial=0), number)

    def _all_if_one_left(self, known: Bools) -> Bools:
        """Extend a property to the last factor without it.

        A factor is independent, or uncorrelated, if all others are so of it.
        """
        return known | bool((~known[1:]).sum() == 1)

    def _means(self, support: Region, shapes: Shapes) -> Region:
        """Return the region in which the means lie."""
        (lower, upper), (symmetric, unimodal, middle, _) = support.hull, shapes
        # A unimodal law mixes uniform ones from its mode, whose means reach halfway to each end.
        least, most = (np.where(symmetric, middle, (middle + end) / 2) for end in (lower, upper))
        known = []
        for fact in self.facts.marginals:
            at = fact.factors[(symmetric | unimodal)[fact.factors] & ~self.lawful[fact.factors]]
            if fact.kind in ("symmetric", "unimodal"):
                known.append(Relation.interval(at, least[at], most[at], fact.span))
            elif fact.kind == "poisson_mgf":
                known.append(
                    Relation.interval(fact.factors, np.full(len(fact.values), -np.inf), fact.values, fact.span)
                )
        stated = sorted([*known, *self.facts.means], key=lambda relation: relation.span.start)
        stated = [*(self.with_law_means(stated) if self.facts.laws else stated), *self.facts.mean_sets]
        if not stated:
            return support

        def contradiction(f: int) -> str:
            """Word the error for facts on a mean that contradict each other."""
            if self.facts.mean_sets and not f:
                return "no distribution meets this together with the other facts"
            return f"the facts on the mean{f' of {self.name(f)}' if f > 0 else ''} contradict each other"

        alone = self.region(stated, contradiction)

        def outside(f: int) -> str:
            """Word the error for a mean outside the support."""
            if not f:
                return "the mean lies outside the support"
            mean = alone.lower[f] if alone.lower[f] > upper[f] else alone.upper[f]
            return f"the mean of {self.name(f)}, {mean:g}, lies outside its support [{lower[f]:g}, {upper[f]:g}]"

        means = self.region([*support.written, *stated], outside)
        if (means.lower == means.upper)[
            means.group >= 0
        ].all():  # the joint relations have been checked, and add nothing
            empty = self.region([], outside)
            return replace(empty, lower=means.lower, upper=means.upper, written=means.written)
        return means

    def _check_spread(self, support: Region, means: Region, unimodal: Bools) -> None:
        """Refuse a floor on a spread that a cap, the mean or the support rules out."""
        lower, upper = support.hull
        mean = np.clip(np.nan_to_num((lower + upper) / 2), means.lower, means.upper)
        room = np.where((mean == lower) | (mean == upper), 0, (upper - mean) * (mean - lower))
        room = np.where(np.isfinite(upper - lower) | (means.lower == means.upper), room, np.inf)
        room = np.where(unimodal, np.minimum(room, (upper - lower) ** 2 / 12), room)
        std, mad = (self.stated(kind, 0) for kind in ("std_floor", "mad_floor"))
        typed = 1 - tolerances.TYPED_DIGITS
        for least, kind, limits in (
            (std, "std", ("std", "fdev", "bdev")),
            (mad, "mad", ("mad", "std", "fdev", "bdev")),
        ):
            for other in limits:
                most = self.stated(other)
                message = f"these facts contradict each other: {kind}(@) is at least {{:g}}, but {other}(@) <= {{:g}}"
                self.refuse(self.exceeds(least * typed, most), [f"{kind}_floor", other], message, least, most)
        widest = np.where(
            np.isfinite(upper - lower) & (upper > lower),
            2 * room / np.where(upper > lower, upper - lower, 1),
            np.sqrt(room),
        )
        for least, most, kind in ((std, np.sqrt(room), "std"), (mad, widest, "mad")):
            message = f"{kind}(@) = {{:g}} contradicts its mean and support, which allow {{:g}}"
            self.refuse(self.exceeds(least * typed, most) & ~self.lawful, [f"{kind}_floor"], message, least, most)
        off = np.abs(mean - (lower + upper) / 2) * unimodal
        self.refuse(
            self.exceeds(off, np.sqrt(3) * self.stated("std")), ["std"], "std(@) is too small for its mean and mode"
        )
