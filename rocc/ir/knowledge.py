"""All that is known of the factors, stated or implied, as one array for each kind of fact."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.arrays import NO_FLOATS, Bools, Floats, Ints, components
from rocc.ir.affine import Affine
from rocc.ir.facts import Facts, Law, Neighbourhood, Scenarios
from rocc.ir.region import Region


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


@dataclass(frozen=True, eq=False)
class Knowledge:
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
    neighbourhood: Neighbourhood | None  # never of radius 0
    centre: Floats  # the model's own factor is `centre + scale * z`
    scale: Floats
    listing: Listing | None = None

    @property
    def count(self) -> int:
        """The number of factors, the constant included."""
        return len(self.tags)

    @property
    def finite(self) -> bool:
        """Whether only the scenarios can happen."""
        return self.scenarios is not None and not (self.neighbourhood and self.neighbourhood.kind == "wasserstein")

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
        for label in (self.support.group, self.means.group, self.covariance.block):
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

    def standardised(self, centre: Floats, scale: Floats) -> Knowledge:
        """The same knowledge, of the factors `(z - centre) / scale`. Poisson factors must stay as they are."""

        def moved(law: Law) -> Law:
            shift, unit = centre[law.factors], scale[law.factors]
            if law.kind == "discrete":
                return law._replace(
                    parameters=((law.parameters[0] - shift[:, None]) / unit[:, None], law.parameters[1])
                )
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
