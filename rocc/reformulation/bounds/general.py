"""Bounds from the general facts that no lifted factor holds: confidence sets, second moments, and the spread of a sum
whose mean is not known."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints, changes, distinct, flags, largest, members, ranges
from rocc.common.limits import check_size
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.facts import SecondMoments
from rocc.model.ir.substitution import with_factors
from rocc.reformulation.bounds.base import Bound, free, reach, widened
from rocc.reformulation.bounds.covariance import Covariance
from rocc.reformulation.bounds.sdp import triangles
from rocc.reformulation.bounds.worst_case import worst


class MaximumBound(Bound):
    """A bound on the mean of any maximum, from which the others follow."""

    takes_maxima = is_joint = True

    def positive_part(self, a: Affine) -> Affine:
        pieces = Affine.stack([a, Affine.zeros(a.size, a.tags)])
        return self.expected_maximum(pieces, np.tile(np.arange(a.size), 2), a.tags)

    def tail(self, a: Affine, risk: Floats) -> Affine:
        level = self.builder.variables(a.tags)
        return level + self.positive_part(a - level) / risk

    def pattern(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        """Return the factors that each term depends on, with those tied to them."""
        return widened(self.ambiguity.group, pieces.sum(term, len(tags)).pattern.tagged(tags))


class InConfidence(MaximumBound):
    """The bound from confidence sets.

    `E max_i a_i <= E g + sum over levels of share * max_i S_level(a_i - g)`, for any affine `g`. This is exact.
    """

    name = "confidence sets"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        assert ambiguity.lifting is not None
        frame = ambiguity.scaling.centre, ambiguity.scaling.scale
        self.levels = [(region.standardised(*frame), share) for region, share in ambiguity.lifting.levels]
        self.chains = ambiguity.lifting.chains
        by_sets = np.logical_and.reduce([reach(region) for region, _ in self.levels])
        by_means = np.logical_or(*reach(ambiguity.means)) & np.logical_or(*by_sets)
        self.up, self.down = by_sets | by_means

    def expected_maximum(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        g = free(self.builder, self.pattern(pieces, term, tags))
        return g + self.over_levels(pieces - g[term], term, len(tags))

    def over_levels(self, pieces: Affine, term: Ints, count: int) -> Affine:
        """Bound the expected maximum by a sum of maxima, each in the factors of one chain of confidence sets."""
        pieces = pieces.merged()
        slope, chains = pieces.slope, self.chains
        first, cell = distinct(term[slope.row], chains[slope.factor])
        owner = term[slope.row[first]]
        further = ~changes(owner)  # each term's first chain keeps the constants, and hands shares of them to the others
        if not further.any():
            return self._in_one_chain(pieces, term, count)
        cells = np.flatnonzero(further)
        own, piece = members(term, owner[cells], count)
        shares, moves = self.builder.variables(pieces.tags[piece]), further[cell]
        keys = own * pieces.size + piece
        order = np.argsort(keys)
        place = order[np.searchsorted(keys[order], cells.searchsorted(cell[moves]) * pieces.size + slope.row[moves])]
        moved = Affine(len(piece), place, slope.factor[moves], slope.column[moves], slope.value[moves]) + shares
        parts = Affine.stack([pieces.intercept + slope.only(~moves) - shares.sum(piece, pieces.size), moved])
        value = self._in_one_chain(parts.merged(), np.append(term, count + own), count + len(cells))
        return value.sum(np.append(np.arange(count), owner[cells]), count)

    def _in_one_chain(self, pieces: Affine, term: Ints, count: int) -> Affine:
        """Bound the expected maximum by its worst case in each confidence set, weighted by that set's share."""
        value, leader = [], largest(term[pieces.row], pieces.factor, count, 0)
        for region, shares in self.levels:
            share = shares[leader]
            live, number = share > 0, np.cumsum(share > 0) - 1
            tops = worst(self.builder, region, pieces[live[term]])
            top = self.builder.maximum(tops, number[term[live[term]]], int(live.sum()))
            value.append((top * share[live]).sum(np.flatnonzero(live), count))
        return Affine.add(value)


def _combinations(ambiguity: AmbiguitySet, a: Affine, vectors: Affine, length: int) -> tuple[Ints, Ints]:
    """Pair each row of `a` with each of the vectors, of this length, that are tied to its factors."""
    assert ambiguity.lifting is not None
    ties, slope = ambiguity.lifting.ties, a.slope
    slope = slope.only(ties[slope.factor] >= 0)
    first = distinct(slope.row, ties[slope.factor])[0]
    own = largest(vectors.row // length, ties[vectors.factor], vectors.size // length, -1)
    at, vector = members(own + 1, ties[slope.factor[first]] + 1, int(ties.max()) + 2)
    return slope.row[first][at], vector


class AlongDirections(Covariance):
    """If `a` is a combination `sum y_k e_k` of rows with a standard deviation of at most 1, its own is `sum |y_k|`."""

    name = "spread"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        assert ambiguity.lifting is not None
        self.directions = ambiguity.in_frame(ambiguity.lifting.directions).slope
        self.up, self.down = (side & flags(self.directions.factor, ambiguity.count) for side in reach(ambiguity.means))

    def _entries(self, a: Affine) -> tuple[Affine, Ints]:
        row, direction = _combinations(self.ambiguity, a, self.directions, 1)
        y = self.builder.variables(a.tags[row])
        self.builder.zero((a - y.times(self.directions[direction]).sum(row, a.size)).coefficients()[2])
        return self.builder.norm(y, np.arange(y.size), y.size).sum(row, a.size), np.arange(a.size)

    def radii(self, factors: Ints, risk: Floats) -> None:
        return None


class WithinMoments(MaximumBound):
    """With `E v v' <= I`, the mean of `g + v'Qv` is at most `E g + trace Q` (Delage and Ye).

    That lies above a piece `g + y'v - t` if the matrix `[Q, y/2; y'/2, t]` is positive semidefinite.
    """

    name = "moment2"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet, fact: SecondMoments) -> None:
        super().__init__(builder, ambiguity)
        self.vectors, self.live = ambiguity.in_frame(fact.expr), fact.live
        self.up = self.down = flags(self.vectors.slope.factor, ambiguity.count)

    def _coordinates(self, a: Affine, row: Ints, vector: Ints) -> tuple[Affine, Affine]:
        """Make new `y` for these rows and vectors such that `a - y'v` has no factor. Returns them, and that rest."""
        order = self.live.shape[1]
        pair, entry = ranges(vector * order, np.full(len(vector), order))
        y = self.builder.variables(a.tags[row[pair]])
        rest = (a - y.times(self.vectors[entry]).sum(row[pair], a.size)).merged()
        self.builder.zero(rest.coefficients()[2])
        return y * self.live.ravel()[entry], rest.intercept

    def positive_part(self, a: Affine) -> Affine:
        """Bound `E max(a, 0)`. Known means leave a bound on the covariance, and so second-order cones."""
        ambiguity, order = self.ambiguity, self.live.shape[1]
        if not ambiguity.mean_known[self.up].all():
            return super().positive_part(a)
        builder, (row, vector) = self.builder, _combinations(ambiguity, a, self.vectors, order)
        y, pair = self._coordinates(a, row, vector)[0], np.repeat(np.arange(len(row)), order)

        # The root of `I - m m'` is `I - m m' / (1 + sqrt(1 - m'm))`.
        means = with_factors(self.vectors, Affine.of(ambiguity.means.lower)).constant.reshape(-1, order)[vector]
        along = builder.variables(a.tags[row])
        builder.zero(along - (y * means.ravel()).sum(pair, len(row)))
        shrink = 1 / (1 + np.sqrt((1 - (means**2).sum(axis=1)).clip(0)))
        std = builder.norm(y - along[pair] * (means * shrink[:, None]).ravel(), pair, len(row)).sum(row, a.size)
        mean = self.mean(a)
        return (mean + builder.norm(Affine.stack([mean, std]), np.tile(np.arange(a.size), 2), a.size)) / 2

    def expected_maximum(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        builder, order, pattern = self.builder, self.live.shape[1], self.pattern(pieces, term, tags)
        g = free(builder, pattern.only(self.up[pattern.factor]), constant=True)
        own, vector = _combinations(self.ambiguity, g, self.vectors, order)  # a matrix `Q` for each
        piece, which = members(own, term, len(tags))
        check_size(len(piece) * float(order) ** 4 / 400, "terms", "state the means exactly, or use fewer factors")
        y, rest = self._coordinates(pieces - g[term], piece, vector[which])
        corner = builder.variables(pieces.tags[piece])
        builder.nonnegative(-rest - corner.sum(piece, pieces.size))

        of, i, j = triangles(np.full(len(own), order))
        quadratic, size = builder.variables(tags[own[of]]), order * (order + 1) // 2
        matrix, at = ranges(which * size, np.full(len(which), size))
        each, edge = np.arange(len(piece)), np.arange(y.size)
        builder.semidefinite(
            Affine.stack([quadratic[at], y / 2, corner]),
            np.concatenate([matrix, edge // order, each]),
            np.concatenate([i[at], edge % order, np.zeros_like(each) + order]),
            np.concatenate([j[at], np.zeros_like(edge) + order, np.zeros_like(each) + order]),
            np.full(len(piece), order + 1),
            pieces.tags[piece],
        )
        return g + quadratic[i == j].sum(own[of[i == j]], len(tags))
