"""A typical outcome, about which rules are shown."""

from __future__ import annotations

import numpy as np

from rocc.arrays import Floats
from rocc.ir.knowledge import Knowledge
from rocc.ir.model import Model
from rocc.ir.region import Region
from rocc.uncertainty.finite import outside


def regions(knowledge: Knowledge) -> list[Region]:
    """Where outcomes lie: in the support, or in the named sets if only those say anything."""
    support = knowledge.support
    is_free = not (np.isfinite(support.lower[1:]) | np.isfinite(support.upper[1:]) | (support.group[1:] >= 0)).any()
    return list(knowledge.sets.values()) if is_free and knowledge.sets else [support]


def centre(model: Model) -> Floats:
    """Each factor's mean where that is known, and otherwise the middle of where it lies."""
    knowledge = model.knowledge
    if knowledge.scenarios:
        return np.append(1, (knowledge.scenarios.weights @ knowledge.scenarios.values)[1:])
    region, means = regions(knowledge)[0], knowledge.means
    lower, upper = region.hull
    corner = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0))
    is_stated = (means.lower > lower) & (means.upper < upper)

    def with_means(point: Floats) -> Floats:
        return np.append(1, np.where(is_stated, _middle(means.lower, means.upper, point), point)[1:])

    def is_inside(point: Floats) -> bool:
        return not any(outside(relation, model.columns, point[:, None]).any() for relation in region.written)

    middle = _middle(lower, upper, corner)
    middle[region.balls.factor] = np.clip(region.balls.centre, lower[region.balls.factor], upper[region.balls.factor])
    if is_inside(point := with_means(middle)):
        return point
    # The middle of each interval breaks a relation that ties factors together, so ask the solver for a point inside.
    from rocc.plans.outcomes import Outcomes

    inner = Outcomes(region.written, model.columns, knowledge).maximisers(np.zeros((1, knowledge.count)))[0]
    is_moved = (region.group >= 0) & np.isfinite(inner) & ~knowledge.mean_known
    for digits in range(1, 7):  # as round a point as will do
        if is_inside(rounded := np.where(is_moved, [float(f"{value:.{digits}g}") for value in inner], point)):
            return rounded
    return np.where(is_moved, inner, point)


def _middle(lower: Floats, upper: Floats, otherwise: Floats) -> Floats:
    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.where(is_bounded, np.where(is_bounded, lower, 0) / 2 + np.where(is_bounded, upper, 0) / 2, otherwise)
