"""Expectations over the type-1 Wasserstein ball around scenarios `z_s` (Mohajerin Esfahani and Kuhn):

`sup E max_i a_i = min radius * price + sum_s w_s max_i (a_i(z_s) + S(r) - r'z_s)`, over `r` for each piece and
scenario with `dual norm(slope of a_i - r) <= price`. Without a support `r` is 0. This is exact for one maximum, so
a sum of few is unfolded into one. A longer sum shares one price, from the summed slopes of its steepest pieces.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints, distinct
from rocc.common.limits import check_size
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.piecewise import Piecewise
from rocc.reformulation.bounds.base import free, reach, widened
from rocc.reformulation.bounds.worst_case import worst
from rocc.reformulation.lowering.continuous import ContinuousRisk


class WassersteinRisk(ContinuousRisk):
    """Risk measures over a Wasserstein ball."""

    unfolded = 32

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        raise ModelError("CARA and EVaR are not available over a Wasserstein ball", hint="use kl(radius), or E or CVaR")

    def expect(self, cost: Piecewise) -> Affine:
        assert self.ambiguity.ball
        value, price = self._priced(cost)
        return value + price * self.ambiguity.ball.radius

    def fragility(self, cost: Affine, risk: Floats) -> Affine:
        """Bound a fragility, as the price of moving probability at which its target is just met."""
        found, tail, value = self.piecewise(cost), risk < 1, []
        for rows, is_tail in ((~tail, False), (tail, True)):
            if rows.any():
                part, level = found.select(rows), self.builder.variables(cost.tags[rows]) * float(is_tail)
                mean, price = self._priced(self.positive(part._replace(base=part.base - level)) if is_tail else part)
                self.builder.nonnegative(-level - mean / risk[rows])
                value.append((price / risk[rows]).sum(np.flatnonzero(rows), cost.size))
        return Affine.add(value)

    def _priced(self, cost: Piecewise) -> tuple[Affine, Affine]:
        """A new price for each row, after a bound on its mean less that price times the distance."""
        builder, ambiguity, size = self.builder, self.ambiguity, cost.base.size
        assert ambiguity.scenarios and ambiguity.ball
        (values, weights, *_), norm = ambiguity.scenarios, ambiguity.ball.norm
        single = cost.terms.max(initial=0) <= 1
        self.trace.note(
            cost.base.tags,
            f"dual of the Wasserstein ball around {len(weights):,} scenarios",
            "exact" if single else "safe",
        )
        if single:
            pieces, term = cost.flattened()
            row = np.arange(size)
        else:
            pieces, term = Affine.stack([cost.pieces, cost.base]), np.append(cost.term, len(cost.row) + np.arange(size))
            row = np.append(cost.row, np.arange(size))
        pieces, count = pieces.merged(), len(weights)
        check_size(float(len(pieces.row)) * count, "terms", "use fewer scenarios")
        piece, scenario = np.divmod(np.arange(pieces.size * count), count)
        limited, pattern = np.logical_or(*reach(ambiguity.support)), widened(ambiguity.group, pieces)
        pattern = pattern.only(limited[pattern.factor])
        relief = free(builder, pattern[piece])
        slopes = (pieces[piece] - relief).merged()
        at_scenario = slopes.value * values[scenario[slopes.row], slopes.factor]
        level = Affine(slopes.size, slopes.row, np.zeros_like(slopes.factor), slopes.column, at_scenario, slopes.tags)
        best = builder.maximum(
            level + worst(builder, ambiguity.support, relief), term[piece] * count + scenario, len(row) * count
        )
        price = builder.variables(cost.base.tags, lower=0)
        steep, of, within = (slopes, term[piece], scenario) if len(pattern.row) else (pieces, term, np.zeros_like(term))
        if single:
            self.bound_norm(steep, price[of], norm)
        else:
            copies = int(within.max()) + 1
            summed = self._steepest(
                steep,
                of * copies + within,
                np.repeat(row, copies) * copies + np.tile(np.arange(copies), len(row)),
                size * copies,
            )
            self.bound_norm(summed, price[np.arange(size * copies) // copies], norm)
        return (best * np.tile(weights, len(row))).sum(np.repeat(row, count), size), price

    def _steepest(self, pieces: Affine, term: Ints, row: Ints, size: int) -> Affine:
        """For each row and factor, a bound on how fast the sum of its terms can change either way."""
        builder = self.builder
        at, factors, slope = pieces.coefficients()
        first, number = distinct(term[at], factors)
        partial = np.flatnonzero(np.bincount(number) < np.bincount(term)[term[at][first]])  # some piece is flat in it
        owner, rows = np.append(number, partial), row[term[at][first]]
        leader, cell = distinct(rows, factors[first])
        sides = [
            builder.maximum(Affine.stack([slope * sign, Affine.zeros(len(partial))]), owner, len(first))
            for sign in (1.0, -1.0)
        ]
        bound = builder.variables(slope.tags[first[leader]], lower=0)
        builder.nonnegative(Affine.stack([bound - side.sum(cell, len(leader)) for side in sides]))
        return bound.on(factors[first[leader]]).sum(rows[leader], size)

    def bound_norm(self, expr: Affine, limit: Affine, norm: float) -> None:
        """Keep the dual norm of each row's slope within its limit."""
        rows, _, slope = expr.coefficients()
        if norm == 1:
            self.builder.nonnegative(Affine.stack([limit[rows] - slope, limit[rows] + slope]))
        else:
            sizes = self.builder.norm(
                slope, rows if norm == 2 else np.arange(len(rows)), expr.size if norm == 2 else len(rows)
            )
            self.builder.nonnegative(limit - (sizes if norm == 2 else sizes.sum(rows, expr.size)))
