"""Separators that solve a moment problem: for the worst distribution of a cost, or the worst tail of a chance."""

from __future__ import annotations

import numpy as np

from rocc.algorithms.bracketing import fitting, losses
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.approximations import WORST, extended
from rocc.algorithms.column_and_constraint_generation.loop import Separator
from rocc.algorithms.column_and_constraint_generation.moment_problem import Cells, Suggestion, worst_distribution
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.algorithms.column_and_constraint_generation.scenario_pool import DiscreteApproximation
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.plans.plan import Plan
from rocc.plans.second_stage.value_function import ValueFunction

_CHANCES = 24  # the same for the inequalities of chance constraints
_PIECES = 48  # of a cost, at most
_ENTRIES = 40_000  # cells times factors of one program
_PAIRED_ENTRIES = 2500  # of the semidefinite cones of one program
_ABOVE = 1 + 2 * tolerances.FACT_HOLDS  # an outcome counts as likelier than a risk at this multiple of it


class _MomentSearch(Separator):
    """What both share. Each stops adding once the master holds `most` outcomes."""

    def __init__(self, master: PoolMaster, most: int) -> None:
        self.master, self.most, self.pool, self.known = master, most, master.pool, master.approximations
        self.model, self.ambiguity = master.model, master.model.ambiguity

    def _distribution(self, cells: Cells, risk: float | None) -> Suggestion | None:
        """Solve the moment problem for these cells, unless it is too large."""
        if cells.pieces.size > _ENTRIES:
            return None
        if self.ambiguity.has_pairs and self.ambiguity.count - 1 <= self.known.paired:
            most = _PAIRED_ENTRIES // self.ambiguity.count**2
            cells = Cells(cells.pieces[:most], cells.sample[:most], is_paired=True)
        support, means = self.pool.outcomes(None).program, self.known.means.program if self.known.means else None
        return worst_distribution(
            self.model, support, means, self.known.mean, cells, risk, self.pool.session.clock.helping()
        )


class WorstDistribution(_MomentSearch):
    """It improves the master's discrete approximation."""

    answered = 0  # plans so far, each with a distribution of fixed weights

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        assert self.master.approximation is not None
        better = self.improved(self.master.approximation, plan.x, relaxed.weights)
        self.master.approximation = better or self.master.approximation
        return better is not None

    def improved(
        self, approximation: DiscreteApproximation, x: Floats, weights: Floats | None
    ) -> DiscreteApproximation | None:
        """Add the points of the worst distributions for these `var`s to an approximation; if its weights are fixed,
        replace it.
        """
        if not fitting.is_linear(self.ambiguity) or not self.known.is_convex:
            return None
        live = (
            approximation.outcomes
            if weights is None
            else approximation.outcomes[weights[: len(approximation.weights)] > tolerances.SOLVER_NOISE]
        )
        found = [each for at in range(len(self.known.targets)) if (each := self._worst(at, x, approximation, live))]
        if approximation.mean is None:
            fit = (each for each in found if fitting.fits(self.model, each.outcomes, each.weights, each.sample))
            return next((self._mixed(approximation, each) for each in fit), None)
        if not found:
            return None
        outcomes, sample = np.vstack([each.outcomes for each in found]), np.concatenate([each.sample for each in found])
        inside = self.pool.outcomes(None).contains(outcomes)
        return extended(approximation, outcomes[inside], sample[inside], weights, self.most, self.pool.sizes)

    def _mixed(self, last: DiscreteApproximation, new: Suggestion) -> DiscreteApproximation:
        """Return a worst distribution, or from the third on its mixture with the last.

        A plan can dodge any one of them, so that they would take turns for ever. It cannot dodge their mixture.
        """
        self.answered += 1
        if self.answered > 2 and last.fits and len(last.weights) + len(new.weights) <= self.most:
            outcomes, weights = np.vstack([last.outcomes, new.outcomes]), np.append(last.weights, new.weights) / 2
            if fitting.fits(self.model, outcomes, weights, sample := np.append(last.sample, new.sample)):
                return DiscreteApproximation(outcomes, weights, sample, WORST, True)
        return DiscreteApproximation(new.outcomes, new.weights, new.sample, WORST, True)

    def _worst(self, at: int, x: Floats, approximation: DiscreteApproximation, live: Floats) -> Suggestion | None:
        """Find a worst distribution for one target, from tangents of its cost."""
        pool, (cost, risk), ambiguity = self.pool, self.known.targets[at], self.ambiguity
        support, count = pool.outcomes(None), ambiguity.count
        try:
            function = ValueFunction(self.model, x, losses.hard_rows(self.model, None), cost, pool.sizes)
        except NotApplicable:
            return None
        axes = np.diag(self.known.step)[1:][np.argsort(-self.known.effects[1][1:])[: _PIECES // 4]]
        steps = np.vstack(
            [axes, -axes, self.known.step * pool.rng.normal(size=(8, count)), self.known.step, -self.known.step]
        )
        probes = np.clip(
            self.known.mean + np.vstack([steps, 4 * steps]), np.append(1, support.lower), np.append(1, support.upper)
        )
        values, slopes = function(np.vstack([live[: 4 * _PIECES], probes]))
        pieces = _distinct(slopes[np.isfinite(values)] * pool.sizes) / pool.sizes
        if not ambiguity.scenarios:
            cells = Cells(pieces[:_PIECES], np.zeros(len(pieces[:_PIECES]), np.int64))
        else:  # each sample has its own piece, and the steepest of all
            samples, (values, own) = np.arange(len(ambiguity.scenarios.weights)), function(ambiguity.scenarios.values)
            steep = pieces[
                np.argsort(-np.abs(pieces[:, 1:]).max(axis=1))[: max(_ENTRIES // (8 * count * len(samples)), 1)]
            ]
            cells = Cells(np.vstack([own, np.repeat(steep, len(samples), axis=0)]), np.tile(samples, len(steep) + 1))
        return self._distribution(cells, risk) if len(cells.pieces) else None


class LikelyOutcomes(_MomentSearch):
    """It finds outcomes that a chance constraint cannot give up."""

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        return len(self.pool.likely) < self.most and not len(self.model.recourse.columns) and self.add_likely(plan)

    def add_likely(self, plan: Plan) -> bool:
        """Add, for each chance inequality, the worst outcome that can be likelier than its risk."""
        model, before = self.model, len(self.pool.likely)
        if not fitting.is_linear(self.ambiguity) or self.ambiguity.scenarios or not model.chances:
            return False
        rows = Affine.stack([chance.expr for chance in model.chances])
        risks = np.concatenate([chance.risk[chance.owner] for chance in model.chances])
        by_shadow_price = losses.by_shadow_price(rows.tags, self.known.prices)[:_CHANCES]
        rows, risks = rows[by_shadow_price].merged(), risks[by_shadow_price]
        # Recourse can shift a burden between inequalities, but often not out of their sum.
        bare = losses.slopes(
            model, plan, rows.only(~model.columns.random[rows.column]), self.known.mean, self.known.step
        )[0]
        slopes = losses.slopes(model, plan, rows, self.known.mean, self.known.step)[0]
        slopes = np.where(slopes.any(axis=1, keepdims=True), slopes, bare)
        if len(model.recourse.columns) and len(risks) > 1:
            slopes, risks = np.vstack([slopes, bare.sum(axis=0)]), np.append(risks, risks.max())
        for slope, risk in zip(slopes / np.where(self.known.step > 0, self.known.step, 1), risks, strict=True):
            cells = Cells(slope[None], np.zeros(1, np.int64))
            found = self._distribution(cells, min(risk * _ABOVE, 1.0)) if slope.any() else None
            if found and found.in_tail.sum() == 1 and fitting.fits(self.model, found.outcomes, found.weights):
                self.pool.likely.append((float(found.weights @ found.in_tail), found.outcomes[found.in_tail.argmax()]))
        return len(self.pool.likely) > before


def _distinct(rows: Floats) -> Floats:
    """Drop the rows that repeat an earlier one but for rounding."""
    return np.asarray(
        rows[np.sort(np.unique(np.round(rows / (np.abs(rows).max(initial=0) or 1), 8), axis=0, return_index=True)[1])]
    )
