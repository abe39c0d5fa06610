"""The ambiguity set: all that is known of the factors, stated or implied.

`uncertainty.derive` builds it from the facts, and the rest of rocc asks it four things:

| Question | Answered by |
|---|---|
| Which outcomes can happen? | `outcome_sets.outcome_set`, which gives an `OutcomeSet` |
| Which weights on some outcomes fit? | `moment_constraints.moments`, which gives linear constraints |
| How large can a risk measure be? | the `WorstCaseRisk` of its `kind`, in the lowering |
| Which distributions might refute a plan? | an `Adversary`, in the audit |

To add a kind of fact, read it in `elaborate.facts`, keep it in `Facts`, and answer those questions for it. A new kind
of set also needs a `SetKind`. Algorithms name the `fact_kinds` that they take, so they leave a new fact alone.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import Array, Bools, Floats, Ints, components
from rocc.errors import Span
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Ball, Facts, Scenarios
from rocc.model.ir.marginal_facts import Dispersion, Scaling, Shape
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import with_factors
from rocc.model.laws.base import FiniteLaw, Law


class MomentConstraints(NamedTuple):
    """Linear constraints on the weights `p >= 0` of listed outcomes: `low <= matrix @ p <= high`."""

    matrix: sparse.csr_array[np.float64]
    low: Floats
    high: Floats

    def joined(self, other: MomentConstraints) -> MomentConstraints:
        """Return the constraints of both."""
        matrix = sparse.csr_array(sparse.vstack([self.matrix, other.matrix]))
        return MomentConstraints(matrix, np.append(self.low, other.low), np.append(self.high, other.high))

    def hold(self, weights: Floats) -> bool:
        """Return whether a solver's weights meet them, but for a share of each row's own terms."""
        value, terms = np.asarray(self.matrix @ weights), np.asarray(abs(self.matrix) @ weights)
        slack = tolerances.WEIGHTS_FIT * terms + tolerances.NO_WEIGHT
        return bool(((value >= self.low - slack) & (value <= self.high + slack)).all())


class Listing(NamedTuple):
    """How outcomes that an algorithm has listed stand in for the ambiguity set. `ListedRisk` lowers them."""

    constraints: MomentConstraints | None = None  # on their weights, which are fixed if there are none
    within: Mapping[str | None, Bools] = {}  # the outcomes in each named set, and in the support, if not all are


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
        """Repeat factors by outcomes as those of every scenario."""
        return np.vstack([z[:1], np.tile(z[1:], (len(self.weights), 1))])


class ConfidenceLevel(NamedTuple):
    """A share of the probability that stays within a confidence set."""

    region: Region
    share: Floats  # by factor, as each chain has its own sets


class Lifting(NamedTuple):
    """Factor `plain.count + k` stands for any number that is at least `terms[k]`. See `uncertainty/lifting.py`."""

    plain: AmbiguitySet  # of the model's own factors
    columns: Columns
    terms: Affine  # convex in the model's own factors, and of about unit size
    units: Floats  # what each term has been divided by
    directions: Affine  # rows whose standard deviation is at most 1, and whose mean is not known
    levels: Sequence[ConfidenceLevel]
    chains: Ints  # for each factor, the chain of confidence sets whose levels it goes with
    ties: Ints  # for each factor, a number shared with those in one confidence set or second moment
    is_complete: bool  # whether the support, means, levels and second moments hold all that is stated
    coupled: Bools  # the factors whose means some fact limits, beyond what the scenarios say


class SetKind(Enum):
    """The kinds of ambiguity set. Each has its own `WorstCaseRisk` in the lowering."""

    MOMENTS = auto()  # a support, with any moments, shapes and laws
    FINITE = auto()  # scenarios, whose weights may move within a KL or reweighting ball
    WASSERSTEIN = auto()  # a ball around scenarios
    EVENT_WISE = auto()  # scenarios with facts inside
    LISTED = auto()  # outcomes that an algorithm has put in the place of any of these


@dataclass(frozen=True, eq=False)
class AmbiguitySet:
    """The distributions that fit the facts. Arrays have an entry for each factor, and entry 0 is the constant."""

    facts: Facts  # as stated
    tags: Ints
    support: Region
    means: Region  # where the vector of means lies
    sets: Mapping[str, Region]  # the named uncertainty sets
    dispersion: Dispersion
    shape: Shape
    scaling: Scaling
    laws: Sequence[Law]
    scenarios: Scenarios | None
    ball: Ball | None  # around the scenarios; of radius 0 only for a `fragility`
    listing: Listing | None = None
    events: Events | None = None  # not used where an algorithm has put `scenarios` in
    lifting: Lifting | None = None

    @property
    def kind(self) -> SetKind:
        """Which kind of set this is."""
        if not self.scenarios:
            return SetKind.EVENT_WISE if self.events else SetKind.MOMENTS
        if self.listing:
            return SetKind.LISTED
        return SetKind.WASSERSTEIN if self.is_wasserstein else SetKind.FINITE

    @property
    def is_wasserstein(self) -> bool:
        """Whether probability may move from the scenarios to other outcomes."""
        return self.ball is not None and self.ball.kind == "wasserstein"

    @property
    def count(self) -> int:
        """The number of factors, the constant included."""
        return len(self.tags)

    @property
    def fact_kinds(self) -> frozenset[str]:
        """Every kind of fact that is stated. A method names those that it takes, and leaves alone a model with others.

        They are the lists of `Facts`, the kinds of `Fact`, and `events` if the scenarios leave some factor open.
        """
        kinds = {name for name, value in vars(self.facts).items() if value and name != "marginals"}
        kinds |= {fact.kind for fact in self.facts.marginals}
        return frozenset(kinds | {"events"} if self.events else kinds)

    @property
    def finite(self) -> bool:
        """Whether only the scenarios can happen."""
        has_finite_laws = all(isinstance(law, FiniteLaw) for law in self.laws)
        return self.scenarios is not None and not self.is_wasserstein and has_finite_laws

    @property
    def marginal_kinds(self) -> set[str]:
        """The kinds of fact that are stated of single factors. Independence says nothing of a lone one."""
        found = {fact.kind for fact in self.facts.marginals}
        return found if self.count > 2 else found - {"independent", "uncorrelated"}

    @property
    def has_pairs(self) -> bool:
        """Whether the covariance of some pair of factors is known."""
        return self.count > 2 and bool(
            self.shape.uncorrelated[1:].any() or (self.dispersion.covariance.block >= 0).any()
        )

    @property
    def plain(self) -> AmbiguitySet:
        """The same set without its lifted factors, and in the same frame."""
        if not self.lifting or self.lifting.plain.scenarios:
            return self.lifting.plain if self.lifting else self
        own = slice(self.lifting.plain.count)
        return self.lifting.plain.standardised(self.scaling.centre[own], self.scaling.scale[own])

    def in_frame(self, expr: Affine) -> Affine:
        """Restate rows in the model's own factors in the standardised ones."""
        return with_factors(
            expr, Affine.unit(factors=np.arange(self.count)) * self.scaling.scale + self.scaling.centre
        ).merged()

    @cached_property
    def mean_known(self) -> Bools:
        """The factors whose mean is one number."""
        return np.asarray(self.means.lower == self.means.upper)

    @cached_property
    def bounded(self) -> Bools:
        """The factors that have both ends."""
        return np.isfinite(self.support.hull[0]) & np.isfinite(self.support.hull[1])

    def follows(self, *kinds: type) -> Bools:
        """Find the factors whose law is of one of these classes; by default, those with any law."""
        found = np.zeros(self.count, np.bool_)
        for law in self.laws:
            found[law.factors] = not kinds or isinstance(law, kinds)
        return found

    @cached_property
    def group(self) -> Ints:
        """Numbers that factors share when a joint support, a joint fact on means or a covariance ties them."""
        factors, others, offset = [], [], self.count
        ties = [self.lifting.ties] if self.lifting else []
        for label in (self.support.group, self.means.group, self.dispersion.covariance.block, *ties):
            factors.append(np.flatnonzero(label >= 0))
            others.append(offset + label[factors[-1]])
            offset += int(label.max()) + 1
        return components(np.concatenate(factors), np.concatenate(others), offset)[: self.count]

    @cached_property
    def std_bound(self) -> Floats:
        """A bound on the standard deviation. A support implies one, which adds something only if uncorrelated."""
        lower, upper = (np.where(self.bounded, end, 0) for end in self.support.hull)
        mean = np.clip(np.clip((lower + upper) / 2, self.means.lower, self.means.upper), lower, upper)
        implied = np.where(self.bounded & self.shape.uncorrelated, np.sqrt((upper - mean) * (mean - lower)), np.inf)
        return np.asarray(np.minimum.reduce([self.dispersion.std, implied, self.dispersion.fdev, self.dispersion.bdev]))

    def standardised(self, centre: Floats, scale: Floats) -> AmbiguitySet:
        """Restate the set for the factors `(z - centre) / scale`. One with a bound on its MGF must stay as it is."""
        return replace(
            self,
            support=self.support.standardised(centre, scale),
            means=self.means.standardised(centre, scale),
            sets={name: region.standardised(centre, scale) for name, region in self.sets.items()},
            dispersion=self.dispersion.divided(scale),
            scaling=Scaling(centre, scale),
        )
