"""Distributions that fit supports, moments and laws, also where they are stated inside scenarios.

A model with no scenarios counts as one scenario. Each has some candidate outcomes, whose weights a linear program
chooses within the facts. Each candidate is joined with the `cells` of the factors whose facts no weights can state.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rocc.audit.adversary import Draws, Loss, Weights
from rocc.audit.cells import Cells, cells, two_points
from rocc.audit.outcomes import ConvexSet, Membership
from rocc.audit.weights import Limits
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, flags, uncancelled
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import Columns
from rocc.model.uncertainty import attained, integer_support, moment_constraints
from rocc.model.uncertainty.frame import natural_frame
from rocc.model.uncertainty.moment_constraints import MomentRows

_STEPS = np.array([1, 2, 0.5, 4, 0.25, 1.5, 10, 0.1, 3, 30, 0.01, 100, 1e3, 1e4])  # from the mean, in factors' sizes
_CANDIDATES = 160  # of all scenarios together, unless each needs more
_FEWEST = 5  # of one scenario
_ENTRIES = 60_000  # of the limits, past which each scenario stays at its mean
_CORRELATED = 5  # factors up to which weights keep them uncorrelated; more are made independent
_AXES = 4  # factors that are moved one at a time


class MomentSet:
    """The adversary for supports, moments and laws.

    `slopes` has a row for each of some costs: first those of the losses, then some that only give outcomes.

    A column of `copies` holds one outcome of every scenario.
    """

    def __init__(self, ambiguity: AmbiguitySet, columns: Columns, slopes: Floats, losses: int, most: int) -> None:
        self.ambiguity, self.columns, self.events = ambiguity, columns, moment_constraints.as_events(ambiguity, columns)
        self._found: list[Floats] = []  # weights of scenarios by candidates
        events, given, scenarios = self.events, self.events.given, len(self.events.weights)
        self.support = ConvexSet(given.support, events.columns, *self._frame())
        self.held = moment_constraints.unweighable(ambiguity) | moment_constraints.unweighable(given)[events.copy].any(
            axis=0
        )
        if (is_lawless := ~ambiguity.follows() & (ambiguity.tags >= 0)).sum() == 1 and not ambiguity.events:
            # The cells are independent of the candidates, so a lone factor beside laws may have any weights.
            self.held[is_lawless] = bool(
                ambiguity.fact_kinds & {"symmetric", "unimodal", "fdev", "bdev", "poisson_mgf"}
            )
        elif ambiguity.count - 1 > _CORRELATED and not ambiguity.events:
            self.held |= ambiguity.shape.uncorrelated & (ambiguity.tags >= 0)
        self.mean = self._mean(slopes[0]) if losses else self.support.middle
        extremes = self._rounded(self.support.extremes(events.copies(slopes.T).T))
        copies = extremes[:, : max(most // scenarios, 2)]
        if losses:
            is_free = (given.support.lower < given.support.upper)[events.copy].any(axis=0) & ~self.held
            self.cells = self._cells(slopes[0], max(most // scenarios // (40 if is_free.any() else 1), 1))
            room = min(max(_CANDIDATES // scenarios, _FEWEST), most // scenarios // len(self.cells.weights))
            candidates = self._candidates(extremes, slopes[:losses], is_free)[:, : max(room, 1) if is_free.any() else 1]
            moves = events.copies(self.cells.moves)
            self.joined = self.support.clipped((candidates[:, :, None] + moves[:, None, :]).reshape(given.count, -1))
            copies = np.hstack([self.joined, copies])
        self.inside = self.support.membership.holds_by_scenario(copies, events.scenario)
        self.inside &= (copies == self._rounded(copies))[events.copy].all(axis=1)
        self.z = self._outcomes(copies)[:, self.inside.ravel()]

    def _frame(self) -> tuple[Floats, Floats]:
        """A centre and a size for each copy. Where its scenario states no mean, the facts beside them say more."""
        events, own = self.events, natural_frame(self.events.given)
        if not self.ambiguity.events:
            return own
        overall = events.copies(np.column_stack(natural_frame(self.ambiguity))).T
        centre, scale = np.where(events.given.mean_known, own, overall)
        return centre, scale

    def _outcomes(self, copies: Floats) -> Floats:
        """Turn columns of copies into outcomes, which run over scenarios and within each over the columns."""
        return np.asarray(copies[self.events.copy].transpose(1, 0, 2).reshape(self.ambiguity.count, -1))

    def _rounded(self, copies: Floats) -> Floats:
        """Round the integer factors."""
        is_integer = self.events.copies(integer_support.integer(self.ambiguity)[:, None])
        return np.where(is_integer, np.rint(copies), copies)

    def _mean(self, slope: Floats) -> Floats:
        """A mean for each scenario's factors: the worst for a slope, or a central one where a spread needs room."""
        given, support = self.events.given, self.support
        if given.mean_known.all():
            return np.append(1, given.means.lower[1:])
        means = ConvexSet(given.means, self.events.columns, support.middle, support.scale)
        is_free = np.isfinite(given.means.hull[1] - given.means.hull[0]) & attained.every_mean(given)
        if self.ambiguity.events:  # the facts beside the scenarios would not let all lean one way
            is_free[:] = False
        return means.extremes(self.events.copies(slope[:, None]).T * is_free)[:, 0]

    def _cells(self, slope: Floats, most: int) -> Cells:
        """Cut the held factors into at most `most` cells."""
        ambiguity = self.ambiguity
        named = self.columns.reach(Affine.stack([fact.expr for fact in ambiguity.facts.general])).factor
        varied = self.held & (ambiguity.follows() | ~(flags(named, ambiguity.count) | (ambiguity.events is not None)))
        found = cells(ambiguity, varied, self.mean[self.events.copy[0]], slope, most)
        return found._replace(is_genuine=found.is_genuine and bool((varied == self.held).all()))

    def _candidates(self, extremes: Floats, slopes: Floats, is_free: Bools) -> Floats:
        """The mean, extreme points, and steps along some lines through the mean; the most useful first."""
        events, mean, scale = self.events, self.mean[:, None], self.support.scale[:, None]
        slopes = slopes * is_free * self.support.scale[events.copy[0]]
        axes = np.argsort(-(np.abs(slopes).sum(axis=0) + tolerances.TINY * is_free))[: min(_AXES, int(is_free.sum()))]
        lines = np.vstack([slopes, np.sign(slopes), np.arange(len(is_free)) == axes[:, None]])
        lines = np.unique(
            lines[lines.any(axis=1)] / np.abs(lines[lines.any(axis=1)]).max(axis=1, keepdims=True), axis=0
        )
        lines = np.hstack([events.copies(lines.T) * scale, self._covariance_lines()])
        steps = (np.hstack([lines, -lines])[:, None, :] * _STEPS[:, None]).reshape(len(mean), -1)
        ends = extremes[:, : 2 * _AXES + 4]
        found = self.support.clipped(np.hstack([mean, ends, (ends + mean) / 2, mean + steps]))
        found = self._rounded(np.where(events.copies(self.held[:, None]), mean, found))
        return np.asarray(found[:, np.sort(np.unique(found, axis=1, return_index=True)[1])])

    def _covariance_lines(self) -> Floats:
        """Return lines on which a few points have the stated covariances."""
        given, root = self.events.given, self.events.given.dispersion.covariance.root
        factors, line = np.unique(root.factor, return_inverse=True)
        lines = np.zeros((given.count, len(factors)))
        lines[root.row, line] = root.value
        return lines[:, : _CORRELATED + 1]

    def distributions(self, losses: Sequence[Loss]) -> Iterator[Weights]:
        """Yield the worst weights on the candidates for each loss, or else the point at the mean."""
        events, count = self.events, len(self.cells.weights)
        shape = len(events.weights), self.joined.shape[1] // count, count
        usable = np.asarray(self.inside[:, : self.joined.shape[1]].reshape(shape).all(axis=2))
        is_trusted = self.cells.is_genuine or not self._confides_in_held()
        found = list(self._within_limits(losses, usable)) if is_trusted and usable.any(axis=1).all() else []
        self._found = found
        for weights in found:
            yield self._on_outcomes(weights, self.cells.is_genuine)
        if not found and events.given.mean_known.all() and usable[:, 0].all() and is_trusted:
            yield self._on_outcomes(np.outer(events.weights, np.arange(shape[1]) == 0), is_genuine=False)

    def _confides_in_held(self) -> bool:
        """Whether a confidence set names a held factor. Conditional means may meet it where no law does."""
        events, given = self.events, self.events.given
        own, overall = (
            Affine.stack([each.expr for each in known.facts.confidence]) for known in (given, self.ambiguity)
        )
        is_named = flags(events.columns.reach(own).factor, given.count)[events.copy].any(axis=0)
        return bool((self.held & (is_named | flags(self.columns.reach(overall).factor, len(self.held)))).any())

    def draws(self, count: int) -> Draws | None:
        """Draw candidates by the last weights that were found, each with the held factors drawn in place of their
        cells.
        """
        ambiguity, pairs = self.ambiguity, two_points(self.ambiguity, self.mean[self.events.copy[0]])
        is_lawless = self.held & ~ambiguity.follows()
        named = self.columns.reach(Affine.stack([fact.expr for fact in ambiguity.facts.general])).factor
        is_tied = flags(named, ambiguity.count) | (ambiguity.support.group >= 0) | integer_support.integer(ambiguity)
        if self.cells.is_genuine or not self._found or (self.held & is_tied).any():
            return None
        if (is_lawless & ~(pairs.is_genuine & (ambiguity.events is None))).any():
            return None
        rng, weights = np.random.default_rng(0), self._found[-1].ravel()
        chosen = rng.choice(len(weights), count, p=weights / weights.sum())
        z = self._outcomes(self.joined)[:, chosen * len(self.cells.weights)]
        steps = np.where(rng.random(z.shape) < pairs.rises[:, None], pairs.above[:, None], -pairs.below[:, None])
        z[is_lawless] = (self.mean[self.events.copy[0], None] + steps)[is_lawless]
        for law in ambiguity.laws:
            z[law.factors] = law.sample(count, rng).T
        return Draws(z, np.full(count, 1 / count), count)

    def _on_outcomes(self, weights: Floats, is_genuine: bool) -> Weights:
        """Spread the weights of scenarios by candidates over the outcomes."""
        every = np.zeros(self.inside.shape)
        every[:, : self.joined.shape[1]] = (weights[:, :, None] * self.cells.weights).reshape(len(weights), -1)
        return Weights(every[self.inside], is_genuine)

    def _within_limits(self, losses: Sequence[Loss], usable: Bools) -> Iterator[Floats]:
        """For each loss, the worst weights of scenarios by candidates that were found to fit."""
        if (limits := self._limits(usable)) is None:
            return
        for loss in losses if usable.shape[1] > 1 else losses[:1]:
            every = np.zeros(self.inside.shape)
            every[self.inside] = loss.values
            costs = every[:, : self.joined.shape[1]].reshape(*usable.shape, -1) @ self.cells.weights
            chosen = limits.worst(costs[usable], loss.tail) if usable.shape[1] > 1 else self.events.weights
            if chosen is not None and limits.hold(chosen):
                weights = np.zeros(usable.shape)
                weights[usable] = chosen
                if self._has_fitting_means(weights):
                    yield weights

    def _has_fitting_means(self, weights: Floats) -> bool:
        """Return whether the means of some weights fit, which the limits take on trust."""
        events, given = self.events, self.events.given
        shares = weights / weights.sum(axis=1, keepdims=True).clip(tolerances.TINY)
        candidates = self.joined.reshape(given.count, weights.shape[1], -1) @ self.cells.weights
        means = np.where(
            events.weights[events.scenario] > 0, (candidates * shares[events.scenario]).sum(axis=1), self.mean
        )
        sizes = self.support.membership.sizes
        parts = [(given, events.columns, means, sizes)]
        if self.ambiguity.events:
            parts.append((self.ambiguity, self.columns, events.weights @ means[events.copy], sizes[events.copy[0]]))
        return all(
            Membership(known.means.written, columns, size).holds(mean[:, None], tolerances.ROUNDED_FORMULA)[0]
            for known, columns, mean, size in parts
        )

    def _limits(self, usable: Bools) -> Limits | None:
        """State all facts as limits on the usable candidates' weights; None if that cannot be, or is too large."""
        ambiguity, events, given, (scenarios, width) = self.ambiguity, self.events, self.events.given, usable.shape
        parts = [(given, events.columns), (ambiguity, self.columns)]
        pairs = sum(len(each.first) for each in given.facts.covariances)
        pairs += sum(each.live.size * each.live.shape[1] for each in given.facts.second_moments)
        if (given.count + pairs) * usable.size > _ENTRIES or not all(
            moment_constraints.is_linear_in_means(*p) for p in parts
        ):
            return None
        held, is_own = events.copies(self.held[:, None])[:, 0], np.repeat(np.eye(scenarios), width, axis=1)
        own = _stated(given, events.columns, self.joined, self.mean, held, events.scenario)
        rows = [is_own, np.tile(self._over_cells(own.values, width), scenarios) * is_own[events.scenario[own.factor]]]
        equal = [np.ones(scenarios, np.bool_), own.low == 0]
        if ambiguity.events:
            z, mean = self._outcomes(self.joined), events.weights @ self.mean[events.copy]
            overall = _stated(ambiguity, self.columns, z, mean, self.held, np.zeros_like(events.copy[0]))
            rows.append(self._over_cells(overall.values, usable.size))
            equal.append(overall.low == 0)
        gaps = self._outcomes((self.joined - self.mean[:, None]) / self.support.scale[:, None])
        usual = 1 / (1 + np.abs(gaps).max(axis=0).reshape(usable.size, -1).min(axis=1) ** 2)
        matrix, kept = np.vstack(rows), usable.ravel()
        ends = np.pad(events.weights, (0, len(matrix) - scenarios))
        return Limits(matrix[:, kept], ends, np.concatenate(equal), usual[kept])

    def _over_cells(self, values: Floats, candidates: int) -> Floats:
        """The mean of each row over the cells of each candidate."""
        values, weights = values.reshape(len(values), candidates, len(self.cells.weights)), self.cells.weights
        return uncancelled(values @ weights, np.abs(values) @ weights, tolerances.ROUNDED_FORMULA)


def _stated(
    ambiguity: AmbiguitySet, columns: Columns, z: Floats, mean: Floats, held: Bools, scenario: Ints
) -> MomentRows:
    """State the facts as rows. The `held` factors are independent of the others, and meet their own facts anyway."""
    pinned = moment_constraints.centred(ambiguity, columns) & ~held
    return moment_constraints.moments(ambiguity, columns, z, mean, pinned, scenario).conditional()
