"""One factor's law, cut into cells.

Every convex cost is lower on the cells' conditional means (Jensen), and higher on their ends (Edmundson and
Madansky). Both follow from the law's survival function and its partial means.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.laws.base import DiscreteLaw, Law, UnivariateLaw
from rocc.model.laws.continuous import Normal, normal_cdf
from rocc.model.laws.discrete import Discrete

_TAIL = 5.0  # normal deviates that a grid reaches


class Marginal:
    """The law of a single factor. `points` holds its atoms if it is discrete."""

    def __init__(self, law: UnivariateLaw) -> None:
        self.lower, self.upper = (float(end[0]) for end in law.support())
        self.mean = float(law.mean()[0])
        if self.lower == self.upper:
            law = Discrete(law.factors, (np.array([[self.lower]]), np.ones((1, 1))))
        self.law = law
        self.points = law.atoms() if isinstance(law, DiscreteLaw) else None

    def excess(self, a: Floats) -> Floats:
        """Return the expected excess `E max(z - a, 0)`."""
        return np.asarray(np.maximum(self.law.partial_mean(a) - a * self.law.sf(a), 0))

    def grid(self, count: int) -> Floats:
        """Return at most `count` points, or the two ends: half at even steps of probability, half far in the tails."""
        ends = [end for end in (self.lower, self.upper) if np.isfinite(end)]
        if self.points is not None and len(self.points) <= count:
            return self.points
        inner = max(count - len(ends), 0)
        far = inner // 2 if len(ends) < 2 else 0
        levels = np.append(_steps(inner - far), normal_cdf((2 * _steps(far) - 1) * min(_TAIL, 1 + far / 2)))
        return np.unique(np.append(self.law.ppf(levels), ends))

    def cells(self, count: int) -> tuple[Floats, Floats]:
        """Return the conditional mean and the probability of each of at most `count` cells."""
        if self.points is not None and len(self.points) <= count and np.isfinite(self.upper):
            return self.points, -np.diff(self.law.sf(self.points), prepend=1)
        cuts = self.grid(count + 1 if np.isfinite([self.lower, self.upper]).all() else count - 1)
        cuts = cuts[(cuts < self.upper) & ((cuts > self.lower) | (self.points is not None))][-(count - 1) :]
        masses = -np.diff(np.concatenate([[1], self.law.sf(cuts), [0]]))
        sums = -np.diff(np.concatenate([[self.mean], self.law.partial_mean(cuts), [0]]))
        kept = masses > tolerances.ROUNDED_SUM  # a rarer cell's mean would be lost to rounding
        return np.clip(sums[kept] / masses[kept], self.lower, self.upper), masses[kept]

    def corners(self, grid: Floats) -> tuple[Floats, float, float]:
        """Return the weight of each point of a grid; and the mean distance below its first, and above its last."""
        excess = self.excess(grid)
        reached = np.clip(np.concatenate([[1], -np.diff(excess) / np.diff(grid), [0]]), 0, 1)
        below = max(float(excess[0] - self.mean + grid[0]), 0) if grid[0] > self.lower else 0.0
        above = float(excess[-1]) if grid[-1] < self.upper else 0.0
        return np.maximum(-np.diff(reached), 0), below, above


def _steps(count: int) -> Floats:
    """Return `count` evenly spaced levels strictly between 0 and 1."""
    return np.arange(1, count + 1) / (count + 1)


def marginals_of(law: UnivariateLaw) -> list[Marginal]:
    """Return the marginal of each factor of a law."""
    return [Marginal(law.select(np.array([at]))) for at in range(len(law.factors))]


def marginal_of(laws: Sequence[Law], factor: int) -> Marginal | None:
    """Return the marginal of a factor, if it has a univariate law among these."""
    for law in laws:
        if isinstance(law, UnivariateLaw) and len(at := np.flatnonzero(law.factors == factor)):
            return Marginal(law.select(at[:1]))
    return None


def standard_normal() -> Marginal:
    """Return the marginal of a standard normal factor."""
    return Marginal(Normal(np.ones(1, np.int64), (np.zeros(1), np.ones(1))))
