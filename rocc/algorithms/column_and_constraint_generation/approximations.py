"""Distributions to bound a model with: some to start from, and better ones for a given plan."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rocc.algorithms.base import Answer
from rocc.algorithms.bracketing import comonotone, discretisation, losses, relaxation, stated
from rocc.algorithms.bracketing.discretisation import Design, Product
from rocc.algorithms.bracketing.losses import Target
from rocc.algorithms.column_and_constraint_generation.moment_problem import Cells, Suggestion, worst_distribution
from rocc.algorithms.column_and_constraint_generation.scenario_pool import DiscreteApproximation, ScenarioPool
from rocc.common.arrays import Floats, Ints
from rocc.errors import Error
from rocc.model.ir.affine import Affine
from rocc.model.uncertainty import attained, finite
from rocc.model.uncertainty.outcome_sets import Outcomes
from rocc.plans.plan import Plan
from rocc.plans.second_stage import value_function
from rocc.plans.second_stage.value_function import ValueFunction

_TARGETS = 6  # measures that get a worst distribution of their own
_CHANCES = 24  # the same for the inequalities of chance constraints
_PIECES = 48  # of a cost, at most
_ENTRIES = 40_000  # cells times factors of one program
_PAIRED_ENTRIES = 2500  # of the semidefinite cones of one program
_ABOVE = 1 + 2e-6  # an outcome counts as likelier than a risk at this multiple of it
_WORST = "a worst distribution"


class Approximations:
    def __init__(self, pool: ScenarioPool, answer: Answer) -> None:
        self.pool, self.model, self.ambiguity = pool, pool.model, pool.model.ambiguity
        self.is_convex = value_function.is_linear(self.model)
        self.targets = self._targets(answer)
        self.prices, self.plan = answer.prices, answer.plan
        self.paired = 0  # factors up to which a search takes the stated covariances

    def _targets(self, answer: Answer) -> list[Target]:
        goal = self.model.objective
        if goal and goal.kind == "SMOS":  # its worst distribution is that of the CVaR which is 0
            risk = float(np.clip(1 - (answer.objective or 0), 1e-3, 1 - 1e-3))
            return [Target(goal.expr[np.array([row])], risk) for row in range(min(goal.expr.size, _TARGETS))]
        return losses.measured(self.model, answer.prices, _TARGETS)

    @cached_property
    def _central(self) -> Floats:
        """The mean that leaves most room for a spread."""
        ambiguity, (lower, upper) = self.ambiguity, self.ambiguity.support.hull
        if ambiguity.scenarios:
            return np.asarray(ambiguity.scenarios.weights @ ambiguity.scenarios.values)
        mean = np.clip(
            np.nan_to_num(lower / 2 + upper / 2, posinf=0, neginf=0), ambiguity.means.lower, ambiguity.means.upper
        )
        mean[0] = 1
        return (
            mean
            if self._means is None
            else np.where(ambiguity.means.group >= 0, self._means.maximisers(0 * mean[None])[0], mean)
        )

    @cached_property
    def _means(self) -> Outcomes | None:
        ambiguity = self.ambiguity
        if ambiguity.scenarios or ambiguity.mean_known.all():
            return None
        return Outcomes(ambiguity.means.written, self.model.columns, self.pool.frame)

    @cached_property
    def _step(self) -> Floats:
        (lower, upper), frame = self.ambiguity.support.hull, self.pool.frame
        step = np.minimum.reduce([self.ambiguity.std, self.ambiguity.mad, (upper - lower) / 2])
        return np.asarray(np.where(np.isfinite(step), step, np.maximum(frame.scale, np.abs(self._central) / 4)))

    @cached_property
    def _effects(self) -> tuple[Floats, Floats]:
        """Which way each factor does harm, and how much it matters."""
        rows = Affine.stack([target.cost for target in self.targets] or [chance.expr for chance in self.model.chances])
        slope, bend = losses.slopes(
            self.model, self.plan, rows[np.arange(min(rows.size, 200))], self._central, self._step
        )
        importance = np.abs(slope).sum(axis=0) + 4 * bend.sum(axis=0)
        return slope.sum(axis=0), importance + 1e-3 * (importance.max() or 1)

    @cached_property
    def mean(self) -> Floats:
        """The worst mean, or one as near to it as leaves room for the spreads."""
        if self._means is None:
            return self._central
        slope = self._effects[0] / np.where(self._step > 0, self._step, 1)
        worst = np.where(
            (slope == 0) & (self.ambiguity.means.group < 0), self._central, self._means.maximisers(slope[None])[0]
        )
        if attained.every_mean(self.ambiguity).all():
            return worst
        low, high = 0.0, 1.0
        for _ in range(40):
            middle = (low + high) / 2
            trial = discretisation.product(self.ambiguity, self._central + middle * (worst - self._central), 0 * slope)
            low, high = (middle, high) if trial.genuine else (low, middle)
        return self._central + low * (worst - self._central)

    @cached_property
    def product(self) -> Product:
        return discretisation.product(self.ambiguity, self.mean, np.zeros(self.ambiguity.count))

    @property
    def has_free_weights(self) -> bool:
        """Whether one program can take the worst weights on a list of outcomes."""
        ambiguity = self.ambiguity
        few = not stated.has_pairs(ambiguity) or ambiguity.count - 1 <= self.paired
        return (
            stated.is_linear(ambiguity)
            and few
            and not relaxation.shares_a_distribution(self.model)
            and not relaxation.is_chance(self.model)
        )

    def first(self, most: int) -> Iterator[DiscreteApproximation]:
        """Ones that need no plan, of about `most` outcomes."""
        ambiguity, free = self.ambiguity, self.has_free_weights
        if ambiguity.scenarios and not ambiguity.laws:
            values, weights, *_ = ambiguity.scenarios
            mean, how = self.mean if free else None, _WORST if free else "the scenarios"
            yield DiscreteApproximation(values, weights, np.arange(len(weights)), how, True, mean)
            return
        if free and (seed := self._seed(most)):
            yield _standin(seed, _WORST, True)._replace(mean=self.mean)
            return
        if stated.has_pairs(ambiguity) and "independent" not in stated.kinds(ambiguity) and not ambiguity.laws:
            design = discretisation.pairwise(self.product, 4 * most)
            if design and stated.is_linear(ambiguity) and self._fits(design):
                yield _standin(design, "a distribution with uncorrelated factors", True)
        if self.is_convex and comonotone.is_separable(self.model):
            yield _standin(comonotone.cells(self.product, most), "the conditional means of each factor's cells", False)
        harm, seen = np.sign(self._effects[0]), set[bytes]()
        for lean in (0 * harm, harm, -harm):
            laws = discretisation.product(ambiguity, self.mean, lean)
            key = b"".join(p.tobytes() for law in laws.laws for p in law.parameters)
            if key not in seen and (found := self._partition(laws, most)):
                seen.add(key)
                yield found

    def _partition(self, laws: Product, most: int) -> DiscreteApproximation | None:
        ambiguity, base = self.ambiguity, self.ambiguity.scenarios
        if base and ambiguity.follows("discrete", "block")[ambiguity.follows()].all():
            try:
                listed = finite.enumerated(ambiguity, self.model.origins, "a bracket", None)
                if len(listed.weights) <= 50 * most:
                    return _standin(Design(listed.values, listed.weights), "all outcomes", True)
            except Error:
                pass
        design, is_complete = discretisation.partition(
            laws, self._effects[1], max(most // (len(base.weights) if base else 1), 1)
        )
        if base:  # each scenario meets each cell
            cells = np.where(ambiguity.follows(), design.outcomes[None], base.values[:, None])
            design = Design(cells.reshape(-1, ambiguity.count), np.outer(base.weights, design.weights).ravel())
        if is_complete and laws.genuine:
            return _standin(
                design, "all outcomes" if ambiguity.follows()[1:].all() else "independent laws that fit", True
            )
        may_stand_still = (ambiguity.support.group < 0).all() and not stated.has_floors(ambiguity)
        is_attained = attained.every_mean(ambiguity).all() or may_stand_still or laws.genuine
        is_probability = self.model.objective is not None and self.model.objective.kind == "P"  # which is not convex
        if self.is_convex and is_attained and not is_probability:
            return _standin(
                design, f"the conditional means of {len(design.weights):,} cell{'s' * (len(design.weights) > 1)}", False
            )
        return None

    def _seed(self, most: int) -> Design | None:
        """Any distribution that fits."""
        point = Design(self.mean[None], np.ones(1))
        noisy = discretisation.with_noise(point, discretisation.required_covariance(self.ambiguity))
        candidates = (
            noisy,
            discretisation.pairwise(self.product, most),
            discretisation.partition(self.product, self._effects[1], most)[0],
        )
        return next((design for design in candidates if design and self._fits(design)), None)

    def _fits(self, design: Design, sample: Ints | None = None) -> bool:
        return stated.fits(self.model, *design, np.zeros(len(design.weights), np.int64) if sample is None else sample)

    def improved(
        self, approximation: DiscreteApproximation, x: Floats, weights: Floats | None, most: int
    ) -> DiscreteApproximation | None:
        """With the points of the worst distributions for these `var`s; or if its weights are fixed, one of those."""
        if not stated.is_linear(self.ambiguity) or not self.is_convex:
            return None
        live = (
            approximation.outcomes
            if weights is None
            else approximation.outcomes[weights[: len(approximation.weights)] > 1e-7]
        )
        found = [each for at in range(len(self.targets)) if (each := self._worst(at, x, approximation, live))]
        if approximation.mean is None:
            fitting = (each for each in found if self._fits(Design(each.outcomes, each.weights), each.sample))
            return next(
                (DiscreteApproximation(each.outcomes, each.weights, each.sample, _WORST, True) for each in fitting),
                None,
            )
        if not found:
            return None
        outcomes, sample = np.vstack([each.outcomes for each in found]), np.concatenate([each.sample for each in found])
        inside = self.pool.outcomes(None).holds(outcomes.T)
        return extended(approximation, outcomes[inside], sample[inside], weights, most, self.pool.sizes)

    def _worst(self, at: int, x: Floats, approximation: DiscreteApproximation, live: Floats) -> Suggestion | None:
        pool, (cost, risk), ambiguity = self.pool, self.targets[at], self.ambiguity
        support, count = pool.outcomes(None), ambiguity.count
        try:
            function = ValueFunction(self.model, x, losses.hard_rows(self.model, None), cost, pool.sizes)
        except Error:
            return None
        axes = np.diag(self._step)[1:][np.argsort(-self._effects[1][1:])[: _PIECES // 4]]
        steps = np.vstack([axes, -axes, self._step * pool.rng.normal(size=(8, count)), self._step, -self._step])
        probes = np.clip(
            self.mean + np.vstack([steps, 4 * steps]), np.append(1, support.lower), np.append(1, support.upper)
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

    def _distribution(self, cells: Cells, risk: float | None) -> Suggestion | None:
        if cells.pieces.size > _ENTRIES:
            return None
        if stated.has_pairs(self.ambiguity) and self.ambiguity.count - 1 <= self.paired:
            most = _PAIRED_ENTRIES // self.ambiguity.count**2
            cells = Cells(cells.pieces[:most], cells.sample[:most], is_paired=True)
        support, means = self.pool.outcomes(None).program, self._means.program if self._means else None
        return worst_distribution(self.model, support, means, self.mean, cells, risk, self.pool.session.clock.helping())

    def add_likely(self, plan: Plan) -> bool:
        """For the inequalities of chance constraints, the worst outcomes that can be likelier than their risks."""
        model, before = self.model, len(self.pool.likely)
        if not stated.is_linear(self.ambiguity) or self.ambiguity.scenarios or not model.chances:
            return False
        rows = Affine.stack([chance.expr for chance in model.chances])
        risks = np.concatenate([chance.risk[chance.owner] for chance in model.chances])
        by_shadow_price = losses.by_shadow_price(rows.tags, self.prices)[:_CHANCES]
        rows, risks = rows[by_shadow_price].merged(), risks[by_shadow_price]
        # Recourse can shift a burden between inequalities, but often not out of their sum.
        bare = losses.slopes(model, plan, rows.only(~model.columns.random[rows.column]), self.mean, self._step)[0]
        slopes = losses.slopes(model, plan, rows, self.mean, self._step)[0]
        slopes = np.where(slopes.any(axis=1, keepdims=True), slopes, bare)
        if len(model.recourse.columns) and len(risks) > 1:
            slopes, risks = np.vstack([slopes, bare.sum(axis=0)]), np.append(risks, risks.max())
        for slope, risk in zip(slopes / np.where(self._step > 0, self._step, 1), risks, strict=True):
            cells = Cells(slope[None], np.zeros(1, np.int64))
            found = self._distribution(cells, min(risk * _ABOVE, 1.0)) if slope.any() else None
            if found and found.in_tail.sum() == 1 and self._fits(Design(found.outcomes, found.weights)):
                self.pool.likely.append((float(found.weights @ found.in_tail), found.outcomes[found.in_tail.argmax()]))
        return len(self.pool.likely) > before


def extended(
    approximation: DiscreteApproximation,
    outcomes: Floats,
    sample: Ints,
    weights: Floats | None,
    most: int,
    sizes: Floats,
) -> DiscreteApproximation | None:
    """With those of these outcomes that are new, if any are. Past `most`, outcomes that had no weight make room."""
    old = len(approximation.weights)
    both, owners = np.vstack([approximation.outcomes, outcomes]), np.append(approximation.sample, sample)
    first = np.unique(np.column_stack([np.round(both / sizes, 8), owners]), axis=0, return_index=True)[1]
    kept = np.isin(np.arange(len(both)), first) | (np.arange(len(both)) < old)
    if not kept[old:].any():
        return None
    if kept.sum() > most and weights is not None:
        kept[:old] = (approximation.weights > 0) | (weights[:old] > 1e-8)
    return approximation._replace(
        outcomes=both[kept], weights=np.pad(approximation.weights, (0, len(outcomes)))[kept], sample=owners[kept]
    )


def _standin(design: Design, how: str, fits: bool) -> DiscreteApproximation:
    return DiscreteApproximation(*design, np.zeros(len(design.weights), np.int64), how, fits)


def _distinct(rows: Floats) -> Floats:
    """Those that differ by more than rounding, in their order."""
    return np.asarray(
        rows[np.sort(np.unique(np.round(rows / (np.abs(rows).max(initial=0) or 1), 8), axis=0, return_index=True)[1])]
    )
