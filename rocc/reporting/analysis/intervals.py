"""Confidence intervals for what a simulation estimates."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np


def wilson(hits: float, count: int, confidence: float = 0.95) -> tuple[float, float]:
    """The Wilson score interval for a share."""
    z2, share = NormalDist().inv_cdf((1 + confidence) / 2) ** 2, hits / count
    middle, half = hits + z2 / 2, float(np.sqrt(z2 * (hits * (1 - share) + z2 / 4)))
    low, high = (middle - half) / (count + z2), (middle + half) / (count + z2)
    return max(low, 0.0) if hits > 0 else 0.0, min(high, 1.0) if hits < count else 1.0


def student(mean: float, std: float, count: int, confidence: float = 0.95) -> tuple[float, float]:
    """The interval for a mean, by Student's t. One draw gives none, so its ends are NaN."""
    from scipy import special

    half = float(special.stdtrit(count - 1, (1 + confidence) / 2)) * std / count**0.5
    return mean - half, mean + half
