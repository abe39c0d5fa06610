"""Models whose expected costs are sums of parts with one factor each, such as a newsvendor's for many products.

How the factors move together then changes nothing. So let them rise together: that needs as many outcomes as their
points add up to, and not their product.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.algorithms.bracketing import losses, relaxation
from rocc.algorithms.bracketing.discretisation import Design, Product
from rocc.common.arrays import Floats, components
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MEAN
from rocc.model.ir.model import Model
from rocc.model.laws.marginal import marginal_of
from rocc.reformulation.passes.exposure import signed_measures

_FACTORS = 500  # past which even a few points for each are too many outcomes


def is_separable(model: Model) -> bool:
    """Whether several factors all have laws, the only measure is `E`, and nothing ties two factors together."""
    ambiguity, columns, statements = model.ambiguity, model.columns, Affine.stack([h.expr for h in model.statements])
    if not 2 < ambiguity.count <= _FACTORS or ambiguity.scenarios or not ambiguity.follows()[1:].all():
        return False
    if model.chances or relaxation.is_chance(model) or model.recourse.staged or any(h.over for h in model.statements):
        return False
    signed, nested = signed_measures(columns, statements)
    if len(nested) or not len(signed) or (columns.kind[np.abs(signed)] != MEAN).any():
        return False
    if any(columns.has_measure(each) and columns.is_random(each).any() for each in (h.expr for h in model.statements)):
        return False
    if losses.worst_cost(model) or (np.diff(model.recourse.sees.indptr) < ambiguity.count - 1).any():
        return False

    # Each term of a mean, and each hard row, ties together the factors and the recourse that it holds.
    costs = columns.arguments(np.abs(signed))[1].merged()
    terms = Affine(len(costs.row), np.arange(len(costs.row)), costs.factor, costs.column, costs.value)
    ties = columns.reach(Affine.stack([terms, losses.hard_rows(model, None)]))
    has_factor, has_column = ties.factor > 0, columns.random[ties.column]
    first = ambiguity.count + columns.size + np.append(ties.row[has_factor], ties.row[has_column])
    second = np.append(ties.factor[has_factor], ambiguity.count + ties.column[has_column])
    parts = components(first, second, ambiguity.count + columns.size + ties.size)[1 : ambiguity.count]
    return len(np.unique(parts)) == len(parts) and all(
        marginal_of(ambiguity.laws, f) for f in range(1, ambiguity.count)
    )


def rising_together(axes: Sequence[Floats], masses: Sequence[Floats]) -> Design:
    """Build comonotone outcomes, in which each factor has its points with these masses. The first and last have all at
    their ends.
    """
    reached = [np.cumsum(own) / own.sum() for own in masses]
    edges = np.unique(np.round(np.concatenate([[0], *reached]), 13))
    middles = (edges[:-1] + edges[1:]) / 2
    places = [np.minimum(np.searchsorted(own, middles), len(own) - 1) for own in reached]
    points = [axis[np.concatenate([[0], place, [-1]])] for axis, place in zip(axes, places, strict=True)]
    return Design(np.column_stack([np.ones(len(middles) + 2), *points]), np.pad(np.diff(edges), 1))


def cells(laws: Product, most: int) -> Design:
    """Discretise separable laws by their conditional means, in about `most` outcomes."""
    known = [marginal_of(laws.laws, factor) for factor in range(1, len(laws.mean))]
    means, masses = zip(*(own.cells(max(most // len(known), 2)) for own in known if own), strict=True)
    outcomes, weights = rising_together(means, masses)
    return Design(outcomes[1:-1], weights[1:-1])
