"""What every bound provides, its mirror image, and the split that unifies several.

A bound returns an affine function of the factors whose *expectation* is at least the quantity bounded, under every
distribution that fits the facts. The caller adds up all such functions, and takes their worst mean once.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, distinct, members
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.region import Region
from rocc.reformulation.bounds.worst_case import worst


class Radii(NamedTuple):
    """A tail bound of the form `E a + norm(max(up * a, -down * a))`, by entry."""

    up: Floats
    down: Floats
    norm: int

    def beats(self, other: Radii) -> bool:
        """Whether these radii give a tail bound that is nowhere worse than the other's."""
        return self.norm >= other.norm and bool((self.up <= other.up).all() and (self.down <= other.down).all())


class Bound(ABC):
    """One way to bound expectations and tails of affine functions, from one kind of fact."""

    name: str
    up: Bools  # the factors whose positive coefficients it can bound
    down: Bools
    takes_maxima = False  # whether it takes a maximum of many pieces at once, by `expected_maximum`
    is_joint = False  # whether each piece's share may then hold the factors of the others

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        self.builder, self.ambiguity = builder, ambiguity

    @property
    def takes(self) -> Bools:
        """The factors that its share of a positive part may hold."""
        return self.up | self.down

    @abstractmethod
    def positive_part(self, a: Affine) -> Affine:
        """Bound `E max(a, 0)`."""

    @abstractmethod
    def tail(self, a: Affine, risk: Floats) -> Affine:
        """Bound the mean of the worst `risk` of the outcomes of `a`."""

    def one_sided(self, a: Affine) -> Affine:
        """Bound `E max(a, 0)` as `positive_part` does, but hand none of `a` back."""
        return self.positive_part(a)

    def expected_maximum(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        """Bound the expected largest piece of each term, if the bound `takes_maxima`."""
        raise NotImplementedError

    def radii(self, factors: Ints, risk: Floats) -> Radii | None:
        """The form of `tail`, by which one bound is seen to dominate another."""
        return None

    def mean(self, a: Affine) -> Affine:
        """Return the largest mean of each row."""
        return worst(self.builder, self.ambiguity.means, a)


class Mirror(Bound):
    """Another bound applied to `-a`, since `max(a, 0) = a + max(-a, 0)`."""

    def __init__(self, inner: Bound) -> None:
        super().__init__(inner.builder, inner.ambiguity)
        self.inner, self.name = inner, inner.name
        up, down = reach(self.ambiguity.means)
        self.up, self.down = inner.down & up, inner.up & down

    @property
    def takes(self) -> Bools:
        """The factors that the mirrored bound takes.

        It hands `a` back, so a mean that has no bound may yet cancel against the caller's other terms.
        """
        return self.inner.takes

    def positive_part(self, a: Affine) -> Affine:
        return a + self.inner.positive_part(-a)

    def tail(self, a: Affine, risk: Floats) -> Affine:
        return a / risk + self.inner.tail(-a, 1 - risk) * (1 / risk - 1)

    def radii(self, factors: Ints, risk: Floats) -> Radii | None:
        found = self.inner.radii(factors, 1 - risk)
        return found and Radii(found.down * (1 / risk - 1), found.up * (1 / risk - 1), found.norm)


def reach(region: Region) -> tuple[Bools, Bools]:
    """The factors that a region may bound above, and below."""
    tied = region.joint.part[: len(region.lower)] >= 0
    return np.isfinite(region.hull[1]) | tied, np.isfinite(region.hull[0]) | tied


def widened(group: Ints, a: Affine) -> Affine:
    """The pattern of the factors in each row, with all those tied to them."""
    slope = a.slope
    first = distinct(slope.row, group[slope.factor])[0]
    owner, factors = members(group, group[slope.factor[first]], len(group))
    return Affine.unit(factors=factors).sum(slope.row[first][owner], a.size).tagged(a.tags).merged()


def free(builder: Builder, pattern: Affine, constant: bool = False) -> Affine:
    """A new affine function for each row, of the factors in its pattern."""
    slope = (
        builder.variables(pattern.tags[pattern.row])
        .on(pattern.factor)
        .sum(pattern.row, pattern.size)
        .tagged(pattern.tags)
    )
    return slope + builder.variables(pattern.tags) if constant else slope


def split(builder: Builder, a: Affine, pattern: Affine, takes: Sequence[Bools], constant: bool) -> list[Affine]:
    """Split each row among several bounds.

    Shares that add up to `a`, for the solver to choose. Share `i` may hold the entries `takes[i]` of the pattern.

    The last share that takes an entry gets what the others leave, so a lone one costs nothing. An entry that none
    takes must be 0. The intercept is shared too if `constant`; otherwise it is left out.
    """
    last = np.full(len(pattern.row), -1)
    for at, taken in enumerate(takes):
        last[taken] = at
    shares = [
        free(builder, pattern.only(taken & (last > at)), constant and at < len(takes) - 1)
        for at, taken in enumerate(takes)
    ]
    rest = (a - Affine.add(shares)).merged() if shares else a.merged()
    width = int(pattern.factor.max(initial=0)) + 1
    place = np.searchsorted(pattern.row * width + pattern.factor, rest.row * width + rest.factor)
    home = np.where(rest.factor > 0, np.append(last, -1)[place], len(takes) - 1 if constant else -2)
    builder.zero(rest.only(home == -1).coefficients()[2])
    return [(share + rest.only(home == at)).merged() for at, share in enumerate(shares)]
