"""Where each factor lies, and how far it moves."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, power_of_two
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.laws.discrete import Poisson

_LOPSIDED = 1e6  # times the other end of an interval, past which its middle would lose that end's digits
_IDLE = 1e15  # an end that stands for none, unless the other is as vast


def _is_far(end: Floats, other: Floats) -> Bools:
    """The ends of intervals that say nothing of where a factor lies."""
    is_vast = (np.abs(end) > _LOPSIDED * np.abs(other)) & ((other != 0) | (np.abs(end) >= _IDLE))
    return np.asarray(np.isinf(end) | is_vast)


def natural_frame(ambiguity: AmbiguitySet) -> tuple[Floats, Floats]:
    """A centre for each factor, and a power of 2 near its size."""
    centre, size = np.zeros(ambiguity.count), np.full(ambiguity.count, np.inf)
    for region in (ambiguity.support, *ambiguity.sets.values()):
        low, high = ~_is_far(region.lower, region.upper), ~_is_far(region.upper, region.lower)
        lower, upper = np.where(low, region.lower, 0), np.where(high, region.upper, 0)
        tied = region.joint.part[: ambiguity.count] >= 0  # duality is sparsest with 0 at an end of the interval
        own = np.where(low & high & ~tied, lower / 2 + upper / 2, np.where(low, lower, np.where(high, upper, centre)))
        own[region.balls.factor] = region.balls.centre
        least, most = region.hull
        width, near = (most - least) / 2, np.clip(own, least, most)
        width[(_is_far(least, most) | _is_far(most, least)) & (width >= _IDLE / 2)] = np.inf
        own = np.where(np.isfinite(width) & (np.abs(own - near) > 4 * width), near, own)
        tightest = np.where(width > 0, width <= size, np.isinf(size))
        centre, size = np.where(tightest, own, centre), np.where(tightest & (width > 0), width, size)
    means = ambiguity.means
    stated = np.isfinite(means.upper - means.lower) & (
        means.upper - means.lower < ambiguity.support.upper - ambiguity.support.lower
    )
    centre[stated] = means.lower[stated] / 2 + means.upper[stated] / 2
    for spread in (
        ambiguity.dispersion.std,
        ambiguity.dispersion.mad,
        ambiguity.dispersion.fdev,
        ambiguity.dispersion.bdev,
    ):
        size = np.where(spread > 0, np.minimum(size, spread), size)
    if ambiguity.facts.mean_sets:  # where nothing else gives a size, the room that they leave the mean does
        least, most = means.hull
        sized = np.isinf(size) & np.isfinite(most - least) & (most > least)
        centre[sized], size[sized] = least[sized] / 2 + most[sized] / 2, (most[sized] - least[sized]) / 2
    size = np.where(np.isfinite(size), size, np.abs(centre))
    scale = power_of_two(size, size > 1e-100)
    centre[np.abs(centre) < tolerances.ROUNDING * size] = 0
    counts = ambiguity.follows(Poisson) | np.isfinite(ambiguity.dispersion.poisson_mgf)
    counts[0] = True
    counts[ambiguity.lifting.plain.count if ambiguity.lifting else ambiguity.count :] = True  # of unit size already
    return np.where(counts, 0, centre), np.where(counts, 1, scale)
