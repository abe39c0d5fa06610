"""Whether some distribution that fits reaches what a bound assumes. Where that is not plain, a result is only safe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, flags
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.region import Region

_SLACK = 1 + tolerances.FACTS_AGREE


def is_single(ambiguity: AmbiguitySet) -> bool:
    """Whether only one distribution fits."""
    if ambiguity.scenarios:
        return ambiguity.ball is None and not (ambiguity.listing and ambiguity.listing.constraints is not None)
    return bool((ambiguity.follows() | (ambiguity.support.lower == ambiguity.support.upper)).all())


def every_mean(ambiguity: AmbiguitySet) -> Bools:
    """The factors whose worst mean in `ambiguity.means` is not ruled out by a spread or a shape."""
    (lower, upper), (least, most) = ambiguity.support.hull, ambiguity.means.hull
    std, mad = ambiguity.dispersion.std_floor, ambiguity.dispersion.mad_floor
    limited = np.zeros(ambiguity.count, np.bool_)
    with np.errstate(all="ignore"):
        for mean in (np.maximum(least, lower), np.minimum(most, upper)):  # the room is least at one of the ends
            below, above = mean - lower, upper - mean
            limited |= ambiguity.bounded & (std**2 > _SLACK * below * above)
            limited |= mad > _SLACK * 2 / (1 / below + 1 / above)
    has_floor, has_cap = (std > 0) | (mad > 0), np.isfinite(ambiguity.dispersion.cap)
    tied = (ambiguity.support.group >= 0) | (
        (ambiguity.dispersion.covariance.block >= 0) & np.isfinite(np.minimum(-lower, upper))
    )
    shaped = ambiguity.shape.unimodal | ambiguity.shape.symmetric
    limited = (limited & ~ambiguity.mean_known) | (tied & (has_floor | shaped))
    limited |= (
        ambiguity.shape.unimodal & (has_floor | has_cap) | has_floor & (std > 0) & (mad > 0)
    ) & ~ambiguity.mean_known
    return ambiguity.mean_known | ~flags(ambiguity.group[limited], ambiguity.count)[ambiguity.group]


def essential_support(ambiguity: AmbiguitySet) -> tuple[Region, bool]:
    """The outcomes that some distribution comes near, or a set around them; and whether it is exactly those."""
    support = ambiguity.support
    if ambiguity.scenarios:  # a Wasserstein ball reaches everywhere
        return support, True
    (lower, upper), (least, most) = support.hull, ambiguity.means.hull
    pinned = ((ambiguity.dispersion.cap == 0) | (most <= lower) | (least >= upper)) & (lower < upper)
    alone = pinned & (support.group < 0)
    narrowed = replace(
        support,
        lower=np.where(alone, np.maximum(least, lower), support.lower),
        upper=np.where(alone, np.minimum(most, upper), support.upper),
    )
    entangled = (support.joint.part[: ambiguity.count] >= 0) | (ambiguity.means.group >= 0)
    exact = not ((pinned & ~alone) | (entangled & (lower < upper))).any() and not ambiguity.facts.covariances
    exact &= not ambiguity.facts.general
    return narrowed if alone.any() else support, exact


def least_std(ambiguity: AmbiguitySet) -> Floats:
    """What each standard deviation is known to be at least."""
    return np.where(ambiguity.follows(), ambiguity.dispersion.std, ambiguity.dispersion.std_floor)
