"""A bound on a model with chance constraints, from the order statistics of many draws.

An inequality `g(x) + h(z) <= 0` that holds but for a risk needs `g(x)` below minus that quantile of `h`. Joint
inequalities with one `g` count as their maximum. An order statistic lies below the quantile with a stated confidence.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import fitting, relaxation
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import CONFIDENCE, BoundsTracker
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.algorithms.task import Task
from rocc.common.arrays import NO_INTS, Floats, changes, distinct
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import SHIFT
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.kinks import rounded
from rocc.model.ir.model import Chance, Constraint, Model
from rocc.model.ir.piecewise import unfold
from rocc.model.uncertainty import finite

_DRAWS, _NUMBERS = 1_000_000, 20_000_000  # at most, and at most in all factors and rows together


def has_laws(ambiguity: AmbiguitySet) -> bool:
    """Return whether one distribution is stated, which has laws to draw from."""
    is_single = (
        not ambiguity.events and not ambiguity.ball and bool(ambiguity.scenarios or ambiguity.follows()[1:].all())
    )
    return is_single and bool(ambiguity.laws) and not ambiguity.facts.needs_outcomes and not ambiguity.facts.products


def many_draws(model: Model, ambiguity: AmbiguitySet, rows: int, use: int) -> Floats:
    """Draw as many outcomes as so many rows can afford, as factors by outcomes. Each `use` gets others."""
    count = min(_DRAWS, _NUMBERS // (rows + ambiguity.count))
    return np.ascontiguousarray(
        finite.independent_draws(ambiguity, count, np.random.default_rng([model.options.seed, 7, use])).T
    )


class OrderStatistics(Refinement):
    """It takes the inequalities in which no factor multiplies a decision, under laws that fit."""

    name = "order statistics"

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        is_independent = (
            "independent" in ambiguity.marginal_kinds and not ambiguity.scenarios and not fitting.obstacle(ambiguity)
        )
        return (
            None if task.model.chances and (has_laws(ambiguity) or is_independent) else "it has no chance to draw for"
        )

    def refine(self, tracker: BoundsTracker) -> None:
        model, ambiguity = tracker.model, tracker.model.ambiguity
        if not has_laws(ambiguity):
            product = tracker.shared(PoolMaster).approximations.product
            if tracker.is_weakened or not product.genuine:
                return
            ambiguity = replace(ambiguity, laws=product.laws)
        risk, constraints = tracker.risk("low") / len(model.chances), list(model.constraints)
        for use, chance in enumerate(model.chances):
            constraints.append(Constraint(chance.statement, _at_order_statistics(model, ambiguity, chance, risk, use)))
        if any(each.expr.size for each in constraints[len(model.constraints) :]):
            cost = relaxation.solved(replace(model, constraints=constraints, chances=()), tracker.session).cost
            if cost is not None and cost < np.inf:
                tracker.bound(DualBound(cost, self.name, confidence=CONFIDENCE))


def _at_order_statistics(model: Model, ambiguity: AmbiguitySet, chance: Chance, risk: float, use: int) -> Affine:
    """Return rows without factors that every plan meets if it keeps a chance constraint, but for this risk."""
    columns, (rows, source) = model.columns, unfold(model.columns, chance.expr)
    rows = rows.merged()
    rows = rows.only(columns.kind[rows.column] != SHIFT)
    is_data = columns.is_data(rows)
    is_apart = ~rows.any(~is_data & ((rows.factor > 0) | columns.random[rows.column])) & rows.any(~is_data)
    if not is_apart.any():
        return Affine.zeros(0)
    (shapes, leading), owner = rows.only(~is_data)[is_apart].normalised(), chance.owner[source[is_apart]]
    first, group = distinct(owner, leading > 0, rounded(shapes).classes())
    z, order = many_draws(model, ambiguity, 2 * shapes.size, 2 + use), np.argsort(group, kind="stable")
    values = Formula(columns, (rows.only(is_data)[is_apart] / np.abs(leading))[order], np.ones(1), NO_INTS)(z)
    values = np.sort(np.maximum.reduceat(values, np.flatnonzero(changes(group[order]))), axis=1)
    rank = np.floor(special.bdtrik(risk / len(first), z.shape[1], 1 - chance.risk[owner[first]])).astype(np.int64)
    ends = np.where(rank > 0, values[np.arange(len(first)), rank], np.nan)
    return (shapes[first] * np.sign(leading[first]) + np.nan_to_num(ends))[np.isfinite(ends)]
