"""A confidence bound on a mean."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from rocc.common.arrays import Floats


def upper_margin(values: Floats, risk: float, unseen: float = 0.0) -> float:
    """Return how far the true mean may lie above that of some independent values, but for this risk.

    It is the normal margin with Johnson's correction for skewness, plus room for a rare value that the sample lacks: as
    bad as its worst, or `unseen` above the mean if that is more.
    """
    count, gaps = len(values), values - values.mean()
    std, deviate = float(gaps.std(ddof=1)), NormalDist().inv_cdf(1 - risk)
    skewness = max(float(((gaps / std) ** 3).mean()), 0) if std else 0.0
    deviate += (deviate**3 + deviate) / (4 * (count - 1)) + skewness * (2 * deviate**2 + 1) / (6 * np.sqrt(count))
    return float(deviate * std / np.sqrt(count) - np.log(risk) * max(gaps.max(), unseen) / count)
