"""The covariance bound, in second-order cones. With `m` the mean of `a` and `s` its standard deviation:

`E max(a, 0) <= (m + norm(m, s)) / 2` and `CVaR(a) <= m + sqrt((1 - g) / g) s`. Standard deviations add in squares
where factors are uncorrelated, and add outright where their correlation is not known.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints, distinct, flags
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.reformulation.bounds.base import Bound, Radii, reach, split


class Covariance(Bound):
    """The bound from means and covariances."""

    name = "covariance"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        known = np.isfinite(ambiguity.std_bound)
        self.up, self.down = (side & known for side in reach(ambiguity.means))

    def whitened(self, a: Affine) -> tuple[Affine, Ints]:
        """The slope in coordinates of unit variance, and each coordinate's cluster.

        Coordinates of one cluster are uncorrelated; those of cluster -1 are so with all others too.
        """
        ambiguity, blocks = self.ambiguity, self.ambiguity.dispersion.covariance
        own, alone = np.arange(ambiguity.count), (blocks.block < 0) & np.isfinite(ambiguity.std_bound)
        root = blocks.root
        table = Affine.unit(factors=own) * np.where(alone, ambiguity.std_bound, 0)
        table += Affine(root.size, root.row, root.factor + ambiguity.count, root.column, root.value)
        cluster = np.concatenate([np.where(ambiguity.shape.uncorrelated, -1, own), ambiguity.count + blocks.root_block])
        slope = a.slope
        return slope.replace(slope.factor > 0, table.merged(), slope.factor, factors=True).merged(), cluster

    def _entries(self, a: Affine) -> tuple[Affine, Ints]:
        """Return entries whose norm bounds the standard deviation of each row, and the row of each."""
        white, cluster = self.whitened(a)
        rows, coordinates, slope = white.coefficients()
        cluster = cluster[coordinates]
        loose = np.flatnonzero(cluster >= 0)
        several = np.bincount(rows[loose[distinct(rows[loose], cluster[loose])[0]]], minlength=a.size) > 1
        added = (cluster >= 0) & several[rows]
        first, number = distinct(rows[added], cluster[added])
        sums = self.builder.norm(slope[added], number, len(first)).sum(rows[added][first], a.size)
        return Affine.stack([slope[~added], sums[several]]), np.concatenate([rows[~added], np.flatnonzero(several)])

    def positive_part(self, a: Affine) -> Affine:
        """Where means are not known, the caller's other terms may be worst at other ones.

        So the solver chooses how much of `a` to hand back as it is: none, all or half, in three shares.
        """
        if self.ambiguity.mean_known[a.slope.factor].all():
            return self.one_sided(a)
        pattern = a.pattern
        rising, falling, even = split(self.builder, a, pattern, [pattern.factor > 0] * 3, constant=True)
        farthest = self.builder.maximum(self.mean(Affine.stack([even, -even])), np.tile(np.arange(a.size), 2), a.size)
        halves = (even + self._root_mean_square(even, farthest)) / 2
        return Affine.add([self.one_sided(rising), falling, self.one_sided(-falling), halves])

    def one_sided(self, a: Affine) -> Affine:
        """Bound `E max(a, 0)`.

        At the largest mean. The bound is a column: as half of `m + norm(m, s)`, it is lost if `m` is far below 0.
        """
        mean, (entries, rows) = self.mean(a), self._entries(a)
        rest = self.builder.without_numbers(entries, rows, a.size)
        is_curved = flags(rest[1], a.size)
        at, number = np.flatnonzero(is_curved), np.cumsum(is_curved) - 1
        bound = self.builder.variables(a.tags[at])
        self.builder.second_order(
            2.0 * bound - mean[at], Affine.stack([mean[at], rest[0]]), np.append(number[at], number[rest[1]])
        )
        return bound.sum(at, a.size) + self.builder.positive(mean[~is_curved]).sum(np.flatnonzero(~is_curved), a.size)

    def _root_mean_square(self, a: Affine, mean: Affine) -> Affine:
        """Bound the norm of each row's mean and standard deviation."""
        entries, rows = self._entries(a)
        return self.builder.norm(Affine.stack([mean, entries]), np.append(np.arange(a.size), rows), a.size)

    def tail(self, a: Affine, risk: Floats) -> Affine:
        return a + self.std(a) * np.sqrt(1 / risk - 1)

    def std(self, a: Affine) -> Affine:
        """Bound the standard deviation of each row."""
        return self.builder.norm(*self._entries(a), a.size)

    def radii(self, factors: Ints, risk: Floats) -> Radii | None:
        radius = self.ambiguity.std_bound[factors] * np.sqrt(1 / risk - 1)
        return Radii(radius, radius, 2) if self.ambiguity.shape.uncorrelated[factors].all() else None
