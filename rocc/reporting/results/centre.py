"""A typical outcome, about which rules are shown."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import NO_INTS, Bools, Floats
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.ir.region import Region
from rocc.model.uncertainty.membership import outside

_STEPS = 64  # along the diagonal of a set's box


def regions(ambiguity: AmbiguitySet) -> list[Region]:
    """Where outcomes lie: in the support, or in the named sets if only those say anything."""
    support = ambiguity.support
    is_free = not (np.isfinite(support.lower[1:]) | np.isfinite(support.upper[1:]) | (support.group[1:] >= 0)).any()
    return list(ambiguity.sets.values()) if is_free and ambiguity.sets else [support]


def centre(model: Model) -> Floats:
    """Return each factor's mean where that is known, and otherwise the middle of where it lies."""
    ambiguity = model.ambiguity
    if ambiguity.scenarios:
        return np.append(1, (ambiguity.scenarios.weights @ ambiguity.scenarios.values)[1:])
    region, means = regions(ambiguity)[0], ambiguity.means
    (lower, upper), balls = region.hull, region.balls
    point = _middle(lower, upper, np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0)))
    point[balls.factor] = np.clip(balls.centre, lower[balls.factor], upper[balls.factor])
    is_stated = (means.lower > lower) & (means.upper < upper)
    point = np.where(is_stated, _middle(means.lower, means.upper, point), point)
    point[0] = 1
    is_movable = (region.group >= 0) & ~ambiguity.mean_known
    if not is_movable.any() or _are_inside(model, region, point[:, None])[0]:
        return point
    # The middle of each interval breaks a relation that ties factors together.
    inner = _inner(model, region, point, is_movable)
    for digits in range(1, 7):  # as round a point as will do
        rounded = np.where(is_movable, [float(f"{value:.{digits}g}") for value in inner], point)
        if _are_inside(model, region, rounded[:, None])[0]:
            return rounded
    return inner


def _middle(lower: Floats, upper: Floats, otherwise: Floats) -> Floats:
    """Return the middle of each bounded range, and `otherwise` for the rest."""
    is_bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.where(is_bounded, np.where(is_bounded, lower, 0) / 2 + np.where(is_bounded, upper, 0) / 2, otherwise)


def _are_inside(model: Model, region: Region, z: Floats) -> Bools:
    """Mark the outcomes that lie in a region."""
    broken = [outside(relation, model.columns, z).any(axis=0) for relation in region.written]
    return np.asarray(~np.any(broken, axis=0))


def _inner(model: Model, region: Region, point: Floats, is_movable: Bools) -> Floats:
    """Find a point of a region: half way along the part of the box's diagonal that is in it, or else the solver's
    choice.
    """
    lower, upper = (np.where(is_movable & np.isfinite(end), end, point) for end in region.hull)
    shares, ends = np.linspace(0, 1, _STEPS + 1)[1:-1], np.column_stack([lower, upper])
    for relation in (each for each in region.written if each.equal):  # the diagonal meets an equality at one point
        start, stop = Formula(model.columns, relation.expr, np.ones(1), NO_INTS)(ends).T
        shares = np.append(shares, (start[start != stop] / (start - stop)[start != stop])[:1])
    diagonal = lower[:, None] + np.outer(upper - lower, shares)
    if (is_inside := _are_inside(model, region, diagonal)).any():
        return np.asarray(diagonal[:, is_inside].mean(axis=1))
    from rocc.model.uncertainty.outcome_sets import ConvexOutcomes

    found = ConvexOutcomes(region.written, model.columns, model.ambiguity).maximisers(np.zeros((1, len(point))))[0]
    return np.where(is_movable & np.isfinite(found), found, point)
