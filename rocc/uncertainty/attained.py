"""Whether some distribution that fits reaches what a bound assumes. Where that is not plain, a result is only safe."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.arrays import Bools, Floats, flags
from rocc.ir.knowledge import Knowledge
from rocc.ir.region import Region

_SLACK = 1 + 1e-9


def is_single(knowledge: Knowledge) -> bool:
    """Whether only one distribution fits."""
    if knowledge.scenarios:
        return knowledge.neighbourhood is None and not (knowledge.listing and knowledge.listing.features is not None)
    return bool((knowledge.follows() | (knowledge.support.lower == knowledge.support.upper)).all())


def every_mean(knowledge: Knowledge) -> Bools:
    """The factors whose worst mean in `knowledge.means` is not ruled out by a spread or a shape."""
    (lower, upper), (least, most) = knowledge.support.hull, knowledge.means.hull
    std, mad = _stated_floor(knowledge), floor(knowledge, "mad_floor")
    limited = np.zeros(knowledge.count, np.bool_)
    with np.errstate(all="ignore"):
        for mean in (np.maximum(least, lower), np.minimum(most, upper)):  # the room is least at one of the ends
            below, above = mean - lower, upper - mean
            limited |= knowledge.bounded & (std**2 > _SLACK * below * above)
            limited |= mad > _SLACK * 2 / (1 / below + 1 / above)
    has_floor, has_cap = (std > 0) | (mad > 0), np.isfinite(_least_cap(knowledge))
    tied = (knowledge.support.group >= 0) | ((knowledge.covariance.block >= 0) & np.isfinite(np.minimum(-lower, upper)))
    shaped = knowledge.unimodal | knowledge.symmetric
    limited = (limited & ~knowledge.mean_known) | (tied & (has_floor | shaped))
    limited |= (knowledge.unimodal & (has_floor | has_cap) | has_floor & (std > 0) & (mad > 0)) & ~knowledge.mean_known
    return knowledge.mean_known | ~flags(knowledge.group[limited], knowledge.count)[knowledge.group]


def essential_support(knowledge: Knowledge) -> tuple[Region, bool]:
    """The outcomes that some distribution comes near, or a set around them; and whether it is exactly those."""
    support = knowledge.support
    if knowledge.scenarios:  # a Wasserstein ball reaches everywhere
        return support, True
    (lower, upper), (least, most) = support.hull, knowledge.means.hull
    pinned = ((_least_cap(knowledge) == 0) | (most <= lower) | (least >= upper)) & (lower < upper)
    alone = pinned & (support.group < 0)
    narrowed = replace(
        support,
        lower=np.where(alone, np.maximum(least, lower), support.lower),
        upper=np.where(alone, np.minimum(most, upper), support.upper),
    )
    entangled = (support.joint.part[: knowledge.count] >= 0) | (knowledge.means.group >= 0)
    exact = not ((pinned & ~alone) | (entangled & (lower < upper))).any() and not knowledge.facts.covariances
    exact &= not knowledge.facts.general
    return narrowed if alone.any() else support, exact


def least_std(knowledge: Knowledge) -> Floats:
    """What each standard deviation is known to be at least."""
    return np.where(knowledge.follows(), knowledge.std, _stated_floor(knowledge))


def _stated_floor(knowledge: Knowledge) -> Floats:
    std = floor(knowledge, "std_floor")
    for first, second, values, _ in knowledge.facts.covariances:
        np.maximum.at(std, first[first == second], np.sqrt(values[first == second]))
    return std


def _least_cap(knowledge: Knowledge) -> Floats:
    return np.asarray(np.minimum.reduce([knowledge.std, knowledge.mad, knowledge.fdev, knowledge.bdev]))


def floor(knowledge: Knowledge, kind: str) -> Floats:
    values = np.zeros(knowledge.count)
    for fact in knowledge.facts.marginals:
        if fact.kind == kind:
            np.maximum.at(values, fact.factors, fact.values / knowledge.scale[fact.factors])
    return values
