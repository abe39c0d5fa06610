"""What all ambiguity sets with infinite support share: each measure becomes the mean of a sum of maxima."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, flags
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import EXP, LOG, MAX, POWER, SQUARE
from rocc.model.ir.piecewise import PIECES, Piecewise, unfold
from rocc.model.ir.substitution import as_costs
from rocc.reformulation.bounds.base import free, reach, widened
from rocc.reformulation.lowering.worst_case_risk import Link, WorstCaseRisk


def linked(link: Link, base: Affine, target: Ints, excess: Affine, names: Ints) -> tuple[Affine, Affine]:
    """A target's weight multiplies its intercept, each coefficient of its slope, and the mean of its excess.

    `target` is that of each row of `base`, and `names` holds the model's factor for each of theirs.
    """
    rows, factors, slope = base.coefficients()
    parts, each = [base.intercept, excess, slope], np.arange(excess.size)
    owners, named = (
        np.concatenate([target, each, target[rows]]),
        np.concatenate([np.zeros_like(target), np.zeros_like(each), names[factors]]),
    )
    intercept, excess, slope = link(Affine.stack(parts), owners, named).split([part.size for part in parts])
    return intercept + slope.on(factors).sum(rows, base.size), excess


class ContinuousRisk(WorstCaseRisk):
    """A set whose measures all reduce to the expectation of a piecewise affine function."""

    unfolded = 0  # the most pieces of a sum of maxima that are always taken as one maximum

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet, unfold_sums: bool = False) -> None:
        super().__init__(builder, ambiguity)
        self.unfold_sums = unfold_sums

    @abstractmethod
    def expect(self, cost: Piecewise) -> Affine:
        """Bound the mean of a sum of maxima of affine pieces."""

    def piecewise(self, cost: Affine) -> Piecewise:
        """The cost as a sum of maxima of affine pieces."""
        cost, most = self._without_smooth(self.convex(cost)), PIECES if self.unfold_sums else self.unfolded
        if most:
            pieces, source = unfold(self.builder.columns, cost, most)
            if not self.builder.columns.is_piecewise(pieces).any() and (self.unfolded or pieces.size > cost.size):
                return Piecewise.maximum(self.convex(pieces), source, cost.size)
        found = Piecewise.split(self.builder.columns, cost)
        pieces, source = unfold(self.builder.columns, found.pieces)
        return found._replace(pieces=self.majorant(pieces, self.ambiguity.support), term=found.term[source])

    def _without_smooth(self, cost: Affine) -> Affine:
        """Put an affine function that lies above them, over the support, in place of the smooth functions."""
        columns, support = self.builder.columns, self.ambiguity.support

        def holds_smooth(rows: Affine) -> Bools:
            """Find the entries that hold a smooth function at some depth."""
            reached = columns.reach(Affine.unit(rows.column), lambda column: columns.random[column])
            return reached.any(columns.is_smooth(reached))

        def above(rows: Affine) -> Affine:
            """Replace the smooth functions of some rows by an affine majorant."""
            entries = columns.is_smooth(rows)
            at = np.flatnonzero(rows.any(entries))
            curved = rows.only(entries)[at]
            self._refuse_endless_growth(curved)
            self._refuse_endless_logarithm(curved)
            self.trace.note(curved.tags, "smooth functions are bounded by an affine one over the support", "safe")
            bound = free(self.builder, widened(support.ties, columns.reach(curved)), constant=True)
            self.builder.nonnegative(-self.worst(curved - bound))
            return rows.only(~entries) + bound.sum(at, rows.size)

        if not (columns.kind[columns.reach(cost).column] > MAX).any() or not holds_smooth(cost).any():
            return cost
        return self.convex(as_costs(columns, cost, above, holds_smooth))

    def _refuse_endless_growth(self, curved: Affine) -> None:
        """Refuse a square or an exponential of a factor without bounds, as no affine function lies above it."""
        columns, (up, down) = self.builder.columns, reach(self.ambiguity.plain.support)
        atoms = curved.column[np.isin(columns.kind[curved.column], (SQUARE, POWER, EXP))]
        owner, arguments = columns.arguments(atoms)
        own = arguments.only((arguments.column == 0) & (arguments.factor > 0) & (arguments.factor < len(up)))
        is_even = columns.kind[atoms[owner[own.row]]] == SQUARE
        endless = (~up[own.factor] & (is_even | (own.value > 0))) | (~down[own.factor] & (is_even | (own.value < 0)))
        if endless.any():
            name = self.trace.origins.describe(int(self.ambiguity.tags[own.factor[endless][0]]))
            hint = f"bound {name}, or use scenarios or samples; E of a square also takes its mean and std({name}) <= s"
            span = columns.span(atoms[owner[own.row[endless][0]]])
            raise ModelError(f"no finite bound is known for this here, as {name} has no bounds", span, hint)

    def _refuse_endless_logarithm(self, curved: Affine) -> None:
        """Refuse a logarithm whose argument reaches 0, as no affine function lies below it."""
        from rocc.reformulation.lowering.smooth_means import lowest

        columns, support = self.builder.columns, self.ambiguity.support
        atoms = curved.column[(columns.kind[curved.column] == LOG) & ~columns.decided[curved.column]]
        arguments = columns.arguments(atoms)[1]
        is_boxed = ~arguments.any((arguments.column > 0) | (support.group[arguments.factor] >= 0))
        if (endless := lowest(columns, arguments[is_boxed], self.ambiguity) <= 0).any():
            hint = "keep its argument above 0, or use scenarios or samples"
            span = columns.span(atoms[is_boxed][endless][0])
            raise ModelError("no finite bound is known for this here, as its argument reaches 0", span, hint)

    def expectation(self, cost: Affine) -> Affine:
        return self.expect(self.piecewise(cost))

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        return self.piecewise_cvar(self.piecewise(cost), risk)

    def piecewise_cvar(self, cost: Piecewise, risk: Floats) -> Affine:
        """Bound the CVaR of a sum of maxima, by the formula of Rockafellar and Uryasev."""
        level = self.builder.variables(cost.base.tags)
        return level + self.over_risk(self.expect(self.positive(cost._replace(base=cost.base - level))), risk)

    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        cost, target = self.piecewise(losses), np.arange(losses.size)
        if link is None:
            return self.expect(self.positive(cost._replace(base=cost.base + unit)))
        base, excess = self.linearised(cost, np.ones(len(cost.row), np.bool_))
        weighted, mean_excess = linked(link, base, target, self.expect(excess), np.arange(self.ambiguity.count))
        first = np.zeros_like(target)
        pieces = Affine.stack([weighted + unit[first], Affine.zeros(unit.size, unit.tags)]).merged()
        return self.expect(Piecewise.maximum(pieces, np.zeros(pieces.size, np.int64), 1)) + mean_excess.sum(first, 1)

    def linearised(self, cost: Piecewise, terms: Bools) -> tuple[Affine, Piecewise]:
        """Split some maxima into an affine part and an excess.

        `a` and `e >= 0` with `a + e` at least the base plus these terms: `max p_i <= g + sum max(p_i - g, 0)`.

        A settled term is never negative already, so it joins `e` as it is.
        """
        size, settled, shifted = cost.base.size, terms & cost.settled, terms & ~cost.settled
        if terms.any():
            self.trace.note(cost.base.tags[cost.row[terms]], "the maxima of a sum are bounded one at a time", "safe")

        # A free `g` for each shifted term, and what each of its pieces exceeds that by.
        moved = shifted[cost.term]  # by piece
        g_of_piece = (np.cumsum(shifted) - 1)[cost.term[moved]]
        pattern = widened(self.ambiguity.group, cost.pieces[moved].sum(g_of_piece, int(shifted.sum())))
        g = free(self.builder, pattern, constant=True)
        excess = cost.pieces[moved] - g[g_of_piece]

        # The terms of `e`: the settled ones, then `max(excess, 0)` for each moved piece.
        kept, new = settled[cost.term], settled.sum() + np.arange(excess.size)
        pieces = Affine.stack([cost.pieces[kept], excess, Affine.zeros(excess.size, excess.tags)])
        term = np.concatenate([(np.cumsum(settled) - 1)[cost.term[kept]], new, new])
        order, row = np.argsort(term, kind="stable"), np.concatenate([cost.row[settled], cost.row[cost.term[moved]]])
        e = Piecewise(Affine.zeros(size, cost.base.tags), pieces[order], term[order], row, np.ones(len(row), np.bool_))
        return (cost.base + g.sum(cost.row[shifted], size)).merged(), e

    def positive(self, cost: Piecewise) -> Piecewise:
        """A bound on `max(cost, 0)`, which is exact for rows of at most one maximum."""
        size, lone = cost.base.size, (cost.terms == 1)[cost.row] & ~cost.settled  # by term
        base, excess = self.linearised(cost, ~lone)

        # Each row's first term is the largest of 0 and its base, with the pieces of its lone maximum if it has one.
        opened, plain = lone[cost.term], np.flatnonzero(~flags(cost.row[lone], size))
        rows = cost.row[cost.term[opened]]
        pieces = Affine.stack([Affine.zeros(size, base.tags), base[plain], base[rows] + cost.pieces[opened]])
        head = Piecewise.maximum(pieces.merged(), np.concatenate([np.arange(size), plain, rows]), size)

        term, row = np.append(head.term, excess.term + size), np.append(head.row, excess.row)
        return Piecewise(head.base, Affine.stack([head.pieces, excess.pieces]), term, row, np.ones(len(row), np.bool_))
