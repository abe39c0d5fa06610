"""All that is known of the factors, stated or implied, as one array for each kind of fact."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_FLOATS, Array, Bools, Floats, Ints, components
from rocc.errors import Span
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import FINITE_LAWS, Ball, Facts, Law, Scenarios
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import with_factors


class Blocks(NamedTuple):
    """`root[f]` holds column `f` of a matrix `R` with `R'R` the covariance; its factors number the rows of `R`."""

    block: Ints  # for each factor, or -1
    root: Affine
    root_block: Ints  # for each row of `R`, from 1 on
    variance: Floats  # infinite where none is stated


class Listing(NamedTuple):
    """How scenarios that a method has listed stand in for the ambiguity set. See `lower/listed.py`."""

    features: sparse.csr_array[np.float64] | None = None  # by scenario; the weights are fixed if there are none
    low: Floats = NO_FLOATS  # what the mean of each feature lies between
    high: Floats = NO_FLOATS
    means: Region | None = None  # where the means of its tied factors lie
    within: Mapping[str | None, Bools] = {}  # the scenarios in each named set, and in the support, if not all are


class Events(NamedTuple):
    """Scenarios that do not pin every factor. Each has its own copy of the factors, with the facts that hold in it."""

    weights: Floats
    keys: Ints  # the label codes of each scenario
    copy: Ints  # scenarios by factors: the factor of `given` that stands for each
    scenario: Ints  # for each factor of `given`
    given: AmbiguitySet  # of the copies
    columns: Columns  # holds the atoms of their facts
    is_apart: Bools  # the factors that are independent of the scenario, so that their own facts hold in each
    span: Span | None
    distance: int = 0  # under a Wasserstein ball, the lifted factor that is the distance from the scenario

    def copies(self, z: Array) -> Array:
        """Factors by outcomes, as those of every scenario."""
        return np.vstack([z[:1], np.tile(z[1:], (len(self.weights), 1))])


class ConfidenceLevel(NamedTuple):
    """A share of the probability that stays within a confidence set."""

    region: Region
    share: Floats  # by factor, as each scenario has its own sets


class Lifting(NamedTuple):
    """Factor `plain.count + k` stands for any number that is at least `terms[k]`. See `uncertainty/lifting.py`."""

    plain: AmbiguitySet  # of the model's own factors
    columns: Columns
    terms: Affine  # convex in the model's own factors, and of about unit size
    units: Floats  # what each term has been divided by
    directions: Affine  # rows whose standard deviation is at most 1, and whose mean is not known
    levels: Sequence[ConfidenceLevel]
    ties: Ints  # for each factor, a number shared with those in one confidence set or second moment
    is_complete: bool  # whether the support, means, levels and second moments hold all that is stated
    coupled: Bools  # the factors whose means some fact limits, beyond what the scenarios say


@dataclass(frozen=True, eq=False)
class AmbiguitySet:
    """Arrays have an entry for each factor, from 1 on. A bound that is not known is infinite."""

    facts: Facts  # as stated
    tags: Ints
    support: Region
    means: Region  # where the vector of means lies
    sets: Mapping[str, Region]
    std: Floats
    mad: Floats
    fdev: Floats  # as stated, or from a continuous law; see `deviations.known`
    bdev: Floats
    independent: Bools
    uncorrelated: Bools
    symmetric: Bools
    unimodal: Bools
    covariance: Blocks
    poisson_mgf: Floats  # the rate that bounds the joint MGF
    mgf_fact: Ints  # the statement that gives that rate; only the factors of one are bounded jointly
    laws: Sequence[Law]
    scenarios: Scenarios | None
    ball: Ball | None  # never of radius 0
    centre: Floats  # the model's own factor is `centre + scale * z`
    scale: Floats
    listing: Listing | None = None
    events: Events | None = None  # not used where a method has put `scenarios` in
    lifting: Lifting | None = None

    @property
    def count(self) -> int:
        """The number of factors, the constant included."""
        return len(self.tags)

    @property
    def kinds(self) -> frozenset[str]:
        """Every kind of fact that is stated. A method names those that it takes, and leaves alone a model with others.

        They are the lists of `Facts`, the kinds of `Fact`, and `events` if the scenarios leave some factor open.
        """
        kinds = {name for name, value in vars(self.facts).items() if value and name != "marginals"}
        kinds |= {fact.kind for fact in self.facts.marginals}
        return frozenset(kinds | {"events"} if self.events else kinds)

    @property
    def finite(self) -> bool:
        """Whether only the scenarios can happen."""
        is_moved = self.ball is not None and self.ball.kind == "wasserstein"
        return self.scenarios is not None and not is_moved and all(law.kind in FINITE_LAWS for law in self.laws)

    @property
    def plain(self) -> AmbiguitySet:
        """Without lifted factors, and in the same frame."""
        if not self.lifting or self.lifting.plain.scenarios:
            return self.lifting.plain if self.lifting else self
        own = slice(self.lifting.plain.count)
        return self.lifting.plain.standardised(self.centre[own], self.scale[own])

    def in_frame(self, expr: Affine) -> Affine:
        """Rows in the model's own factors, restated in the standardised ones."""
        return with_factors(expr, Affine.unit(factors=np.arange(self.count)) * self.scale + self.centre).merged()

    @cached_property
    def mean_known(self) -> Bools:
        return np.asarray(self.means.lower == self.means.upper)

    @cached_property
    def bounded(self) -> Bools:
        return np.isfinite(self.support.hull[0]) & np.isfinite(self.support.hull[1])

    def follows(self, *kinds: str) -> Bools:
        """The factors with one of these laws; with any law by default."""
        found = np.zeros(self.count, np.bool_)
        for law in self.laws:
            found[law.factors] = not kinds or law.kind in kinds
        return found

    @cached_property
    def group(self) -> Ints:
        """Numbers that factors share when a joint support, a joint fact on means or a covariance ties them."""
        factors, others, offset = [], [], self.count
        ties = [self.lifting.ties] if self.lifting else []
        for label in (self.support.group, self.means.group, self.covariance.block, *ties):
            factors.append(np.flatnonzero(label >= 0))
            others.append(offset + label[factors[-1]])
            offset += int(label.max()) + 1
        return components(np.concatenate(factors), np.concatenate(others), offset)[: self.count]

    @cached_property
    def spread(self) -> Floats:
        """A bound on the standard deviation. A support implies one, which adds something only if uncorrelated."""
        lower, upper = (np.where(self.bounded, end, 0) for end in self.support.hull)
        mean = np.clip(np.clip((lower + upper) / 2, self.means.lower, self.means.upper), lower, upper)
        implied = np.where(self.bounded & self.uncorrelated, np.sqrt((upper - mean) * (mean - lower)), np.inf)
        return np.asarray(np.minimum.reduce([self.std, implied, self.fdev, self.bdev]))

    def standardised(self, centre: Floats, scale: Floats) -> AmbiguitySet:
        """The same knowledge, of the factors `(z - centre) / scale`. Poisson factors must stay as they are.

        A law that a shift would take out of its family keeps the parameters of the model's own factor.
        """

        def moved(law: Law) -> Law:
            shift, unit = centre[law.factors], scale[law.factors]
            if law.kind == "discrete":
                return law._replace(
                    parameters=((law.parameters[0] - shift[:, None]) / unit[:, None], law.parameters[1])
                )
            if law.kind not in ("normal", "uniform", "poisson", "exponential"):
                return law
            spreads = law.kind == "normal"
            return law._replace(
                parameters=tuple((p - shift * (not (i and spreads))) / unit for i, p in enumerate(law.parameters))
            )

        return replace(
            self,
            support=self.support.standardised(centre, scale),
            means=self.means.standardised(centre, scale),
            sets={name: region.standardised(centre, scale) for name, region in self.sets.items()},
            std=self.std / scale,
            mad=self.mad / scale,
            fdev=self.fdev / scale,
            bdev=self.bdev / scale,
            covariance=self.covariance._replace(root=self.covariance.root / scale),
            laws=[moved(law) for law in self.laws],
            centre=centre,
            scale=scale,
        )
