"""Distributions to bound a model with: some to start from, and better ones for a given plan."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from rocc.algorithms.answer import Answer
from rocc.algorithms.bracketing import comonotone, discretisation, fitting, losses, relaxation
from rocc.algorithms.bracketing.discretisation import Design, Product
from rocc.algorithms.bracketing.losses import Target
from rocc.algorithms.column_and_constraint_generation.scenario_pool import DiscreteApproximation, ScenarioPool
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints
from rocc.common.layout import counted
from rocc.errors import Error
from rocc.model.ir.affine import Affine
from rocc.model.laws.discrete import Discrete
from rocc.model.laws.joint import ScenarioLaw
from rocc.model.uncertainty import attained, finite
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes
from rocc.plans.second_stage import value_function

_TARGETS = 6  # measures that get a worst distribution of their own
WORST = "a worst distribution"


class Approximations:
    """Discrete distributions that fit the facts, or lie below one that does, to start a master from."""

    def __init__(self, pool: ScenarioPool, answer: Answer) -> None:
        self.pool, self.model, self.ambiguity = pool, pool.model, pool.model.ambiguity
        self.is_convex = value_function.is_linear(self.model)
        self.targets = self._targets(answer)
        self.prices, self.plan = answer.prices, answer.plan
        self.paired = 0  # factors up to which a search takes the stated covariances

    def _targets(self, answer: Answer) -> list[Target]:
        """List the costs whose worst distributions are looked for."""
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
            if self.means is None
            else np.where(ambiguity.means.group >= 0, self.means.maximisers(np.zeros_like(mean[None]))[0], mean)
        )

    @cached_property
    def means(self) -> ConvexOutcomes | None:
        """The set in which the means lie, if they are not all known."""
        ambiguity = self.ambiguity
        if ambiguity.scenarios or ambiguity.mean_known.all():
            return None
        return ConvexOutcomes(ambiguity.means.written, self.model.columns, self.pool.frame)

    @cached_property
    def step(self) -> Floats:
        """A typical distance of each factor from its mean."""
        (lower, upper), frame = self.ambiguity.support.hull, self.pool.frame
        step = np.minimum.reduce([self.ambiguity.dispersion.std, self.ambiguity.dispersion.mad, (upper - lower) / 2])
        return np.asarray(np.where(np.isfinite(step), step, np.maximum(frame.scaling.scale, np.abs(self._central) / 4)))

    @cached_property
    def effects(self) -> tuple[Floats, Floats]:
        """Which way each factor does harm, and how much it matters."""
        rows = Affine.stack([target.cost for target in self.targets] or [chance.expr for chance in self.model.chances])
        slope, bend = losses.slopes(
            self.model, self.plan, rows[np.arange(min(rows.size, 200))], self._central, self.step
        )
        importance = np.abs(slope).sum(axis=0) + 4 * bend.sum(axis=0)
        return slope.sum(axis=0), importance + 1e-3 * (importance.max() or 1)

    @cached_property
    def mean(self) -> Floats:
        """The worst mean, or one as near to it as leaves room for the spreads."""
        if self.means is None:
            return self._central
        slope = self.effects[0] / np.where(self.step > 0, self.step, 1)
        worst = np.where(
            (slope == 0) & (self.ambiguity.means.group < 0), self._central, self.means.maximisers(slope[None])[0]
        )
        if attained.every_mean(self.ambiguity).all():
            return worst
        low, high = 0.0, 1.0
        for _ in range(40):
            middle = (low + high) / 2
            trial = discretisation.product(
                self.ambiguity, self._central + middle * (worst - self._central), np.zeros_like(slope)
            )
            low, high = (middle, high) if trial.genuine else (low, middle)
        return self._central + low * (worst - self._central)

    @cached_property
    def product(self) -> Product:
        """Independent laws that fit, at the worst mean."""
        return discretisation.product(self.ambiguity, self.mean, np.zeros(self.ambiguity.count))

    @property
    def has_free_weights(self) -> bool:
        """Whether one program can take the worst weights on a list of outcomes."""
        ambiguity = self.ambiguity
        few = not ambiguity.has_pairs or ambiguity.count - 1 <= self.paired
        return (
            fitting.is_linear(ambiguity)
            and few
            and not relaxation.shares_a_distribution(self.model)
            and not relaxation.is_chance(self.model)
        )

    def first(self, most: int) -> Iterator[DiscreteApproximation]:
        """Yield approximations of about `most` outcomes that need no plan, the most promising first."""
        ambiguity, free = self.ambiguity, self.has_free_weights
        if ambiguity.scenarios and not ambiguity.laws:
            values, weights, *_ = ambiguity.scenarios
            mean, how = self.mean if free else None, WORST if free else "the scenarios"
            yield DiscreteApproximation(values, weights, np.arange(len(weights)), how, True, mean)
            return
        if free and (seed := self._seed(most)):
            yield _with_fixed_weights(seed, WORST, True)._replace(mean=self.mean)
            return
        if ambiguity.has_pairs and "independent" not in ambiguity.marginal_kinds and not ambiguity.laws:
            design = discretisation.pairwise(self.product, 4 * most)
            if design and fitting.is_linear(ambiguity) and fitting.fits(self.model, *design):
                yield _with_fixed_weights(design, "a distribution with uncorrelated factors", True)
        if self.is_convex and comonotone.is_separable(self.model):
            yield _with_fixed_weights(
                comonotone.cells(self.product, most), "the conditional means of each factor's cells", False
            )
        harm, seen = np.sign(self.effects[0]), set[bytes]()
        for lean in (np.zeros_like(harm), harm, -harm):
            laws = discretisation.product(ambiguity, self.mean, lean)
            key = b"".join(p.tobytes() for law in laws.laws for p in law.parameters)
            if key not in seen and (found := self._partition(laws, most)):
                seen.add(key)
                yield found

    def _partition(self, laws: Product, most: int) -> DiscreteApproximation | None:
        """Discretise independent laws by conditional means, if a bound on those is valid for the model."""
        ambiguity, base = self.ambiguity, self.ambiguity.scenarios
        if base and ambiguity.follows(Discrete, ScenarioLaw)[ambiguity.follows()].all():
            try:
                listed = finite.enumerated(ambiguity, self.model.origins, "a bracket", None)
                if len(listed.weights) <= 50 * most:
                    return _with_fixed_weights(Design(listed.values, listed.weights), "all outcomes", True)
            except Error:
                pass
        design, is_complete = discretisation.partition(
            laws, self.effects[1], max(most // (len(base.weights) if base else 1), 1)
        )
        if base:  # each scenario meets each cell
            cells = np.where(ambiguity.follows(), design.outcomes[None], base.values[:, None])
            design = Design(cells.reshape(-1, ambiguity.count), np.outer(base.weights, design.weights).ravel())
        if is_complete and laws.genuine:
            return _with_fixed_weights(
                design, "all outcomes" if ambiguity.follows()[1:].all() else "independent laws that fit", True
            )
        may_stand_still = (ambiguity.support.group < 0).all() and not ambiguity.dispersion.floor.any()
        is_attained = attained.every_mean(ambiguity).all() or may_stand_still or laws.genuine
        is_probability = self.model.objective is not None and self.model.objective.kind == "P"  # which is not convex
        if self.is_convex and is_attained and not is_probability:
            return _with_fixed_weights(
                design, f"the conditional means of {counted(len(design.weights), 'cell')}", False
            )
        return None

    def _seed(self, most: int) -> Design | None:
        """Find any distribution that fits, whose weights a master can then move."""
        point = Design(self.mean[None], np.ones(1))
        noisy = discretisation.with_noise(point, discretisation.required_covariance(self.ambiguity))
        candidates = (
            noisy,
            discretisation.pairwise(self.product, most),
            discretisation.partition(self.product, self.effects[1], most)[0],
        )
        return next((design for design in candidates if design and fitting.fits(self.model, *design)), None)


def extended(
    approximation: DiscreteApproximation,
    outcomes: Floats,
    sample: Ints,
    weights: Floats | None,
    most: int,
    sizes: Floats,
) -> DiscreteApproximation | None:
    """Add the new ones of some outcomes to an approximation; None if none is new. Past `most`, those of no weight make
    room.
    """
    old = len(approximation.weights)
    both, owners = np.vstack([approximation.outcomes, outcomes]), np.append(approximation.sample, sample)
    first = np.unique(np.column_stack([np.round(both / sizes, 8), owners]), axis=0, return_index=True)[1]
    kept = np.isin(np.arange(len(both)), first) | (np.arange(len(both)) < old)
    if not kept[old:].any():
        return None
    if kept.sum() > most and weights is not None:
        kept[:old] = (approximation.weights > 0) | (weights[:old] > tolerances.NO_WEIGHT)
    return approximation._replace(
        outcomes=both[kept], weights=np.pad(approximation.weights, (0, len(outcomes)))[kept], sample=owners[kept]
    )


def _with_fixed_weights(design: Design, how: str, fits: bool) -> DiscreteApproximation:
    """Wrap a design as an approximation with fixed weights."""
    return DiscreteApproximation(*design, np.zeros(len(design.weights), np.int64), how, fits)
