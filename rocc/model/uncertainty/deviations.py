"""Forward and backward deviations (Chen, Sim and Sun).

The forward deviation of `z` is the least `p` with `log E exp(t (z - E z)) <= p^2 t^2 / 2` for all `t >= 0`, and
the backward deviation is that of `-z`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from rocc.common.arrays import Floats
from rocc.errors import ModelError
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.laws.discrete import Discrete

_GRID = 48
_REFINEMENTS = 20


def deviations(samples: ArrayLike, weights: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """Estimate the forward and backward deviations of Chen, Sim and Sun from samples.

    Args:
        samples: A vector, or a matrix with an observation in each row and a factor in each column.
        weights: One for each observation; by default they are equal.

    Returns:
        The two deviations of the empirical distribution, for each column. They are estimates, and do not bound those
        of the distribution that the samples came from.

    Example:
        ```python
        forward, backward = rocc.deviations([80, 90, 100, 110, 140])
        ```
    """
    try:
        values = np.asarray(samples, np.float64)
        masses = np.ones(values.shape[:1]) if weights is None else np.asarray(weights, np.float64)
    except (TypeError, ValueError) as error:
        raise ModelError(f"samples and weights must be numbers: {error}") from None
    if values.ndim not in (1, 2) or not values.size or not np.isfinite(values).all():
        raise ModelError("samples must be a vector or matrix of finite numbers, with at least one")
    if masses.shape != values.shape[:1] or not (np.isfinite(masses) & (masses >= 0)).all() or not masses.any():
        raise ModelError("weights must be one for each observation, finite, not negative and not all 0")
    points = values.reshape(len(values), -1).T
    masses = np.broadcast_to(masses / masses.sum(), points.shape)
    return forward(points, masses).reshape(values.shape[1:])[()], forward(-points, masses).reshape(values.shape[1:])[()]


def known(ambiguity: AmbiguitySet) -> tuple[Floats, Floats]:
    """Return the forward and backward deviations: the least of those stated, and those from a law or from mean and
    support.
    """
    ahead, behind = ambiguity.dispersion.fdev.copy(), ambiguity.dispersion.bdev.copy()
    at = np.flatnonzero(ambiguity.bounded & ambiguity.shape.independent)
    lower, upper, least, most = (
        end[at] for end in (*ambiguity.support.hull, ambiguity.means.lower, ambiguity.means.upper)
    )
    ahead[at] = np.minimum(ahead[at], forward_in_interval(lower, upper, least, most))
    behind[at] = np.minimum(behind[at], forward_in_interval(-upper, -lower, -most, -least))
    for law in ambiguity.laws:
        if isinstance(law, Discrete):
            distinct, number = np.unique(np.hstack(law.parameters), axis=0, return_inverse=True)
            points, masses = np.hsplit(distinct, 2)
            scale = ambiguity.scaling.scale[law.factors]
            ahead[law.factors] = forward(points, masses)[number.reshape(-1)] / scale
            behind[law.factors] = forward(-points, masses)[number.reshape(-1)] / scale
    return ahead, behind


def forward(points: Floats, masses: Floats) -> Floats:
    """The forward deviation of the discrete law in each row."""
    gap = np.where(masses > 0, points - (points * masses).sum(axis=1, keepdims=True), 0)
    std = np.sqrt((gap**2 * masses).sum(axis=1))
    gap = gap / np.where(std > 0, std, 1)[:, None]
    top = np.maximum(gap.max(axis=1), 1e-3)

    def ratio(log_t: Floats) -> Floats:
        """Return twice the log-MGF over `t^2`, whose largest value is the squared deviation."""
        t = np.exp(log_t)
        shift = np.where(t * top > 30, t * top, 0)
        power = t[:, None] * gap - shift[:, None]
        near = np.log1p(np.maximum((masses * (np.expm1(power) - power)).sum(axis=1), 0))
        return np.asarray(2 * np.where(shift > 0, shift + np.log((masses * np.exp(power)).sum(axis=1)), near) / t**2)

    # The ratio tends to 1 at t = 0 and is below 1 past t = 2 top. Each peak of a grid between them is refined.
    grid = np.linspace(np.log(1e-3 / top), np.log(2 * top + 1e-3 / top), _GRID)
    heights = np.array([ratio(t) for t in grid])
    padded = np.pad(heights, ((1, 1), (0, 0)))
    peaks = np.where((heights >= padded[:-2]) & (heights >= padded[2:]), heights, 0)
    best = np.maximum(heights.max(axis=0), 1)
    for peak in np.argsort(-peaks, axis=0)[: min(3, int((peaks > 0).sum(axis=0).max(initial=0)))]:
        middle, step = grid[peak, np.arange(len(top))], grid[1] - grid[0]
        for _ in range(_REFINEMENTS):
            step = step / 2
            trials = np.array([ratio(middle - step), ratio(middle), ratio(middle + step)])
            middle, best = middle + (trials.argmax(axis=0) - 1) * step, np.maximum(best, trials.max(axis=0))
    return np.asarray(std * np.sqrt(best))


def forward_in_interval(lower: Floats, upper: Floats, least_mean: Floats, most_mean: Floats) -> Floats:
    """The largest forward deviation on a bounded interval, with a mean between the two given."""
    radius = (upper - lower) / 2
    middle = lower + radius
    mean = np.clip((np.clip(middle, least_mean, most_mean) - middle) / np.where(radius > 0, radius, 1), -1, 1)
    below = np.clip(mean, -1 + 1e-16, -1e-8)
    return np.asarray(radius * np.sqrt(np.where(mean >= 0, 1 - mean**2, (mean > -1) * below / np.arctanh(below))))
