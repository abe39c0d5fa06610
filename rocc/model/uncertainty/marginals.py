"""One factor's law, cut into cells.

Every convex cost is lower on the cells' conditional means (Jensen), and higher on their ends (Edmundson and
Madansky). Both follow from the law's distribution function and its partial means.
The commonest laws do without `scipy.special`, which takes longer to load than a small model does to solve.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Floats, total
from rocc.model.ir.facts import Law

_TAIL = 5.0  # normal deviates that a grid reaches
_MOST_POINTS = 100_000  # of a counting law that are listed
_SUMMED_RATE = 100  # of a Poisson law, up to which its masses are added up


class SingleLaw(NamedTuple):
    lower: float
    upper: float
    mean: float
    above: Callable[[Floats], Floats]  # `P(z > a)`
    partial: Callable[[Floats], Floats]  # `E z 1(z > a)`
    quantile: Callable[[Floats], Floats]  # the least `a` with `P(z <= a)` at least this
    points: Floats | None = None  # all that it can be, if those are few; for a Poisson law, all that matter

    def excess(self, a: Floats) -> Floats:
        """`E max(z - a, 0)`."""
        return np.asarray(np.maximum(self.partial(a) - a * self.above(a), 0))

    def grid(self, count: int) -> Floats:
        """At most `count` points, or its two ends: half at even steps of probability, half far into the tails."""
        ends = [end for end in (self.lower, self.upper) if np.isfinite(end)]
        if self.points is not None and len(self.points) <= count:
            return self.points
        inner = max(count - len(ends), 0)
        far = inner // 2 if len(ends) < 2 else 0
        levels = np.append(_steps(inner - far), _below((2 * _steps(far) - 1) * min(_TAIL, 1 + far / 2)))
        return np.unique(np.append(self.quantile(levels), ends))

    def cells(self, count: int) -> tuple[Floats, Floats]:
        """The conditional mean and the probability of each of at most `count` cells."""
        if self.points is not None and len(self.points) <= count and np.isfinite(self.upper):
            return self.points, -np.diff(self.above(self.points), prepend=1)
        cuts = self.grid(count + 1 if np.isfinite([self.lower, self.upper]).all() else count - 1)
        cuts = cuts[(cuts < self.upper) & ((cuts > self.lower) | (self.points is not None))][-(count - 1) :]
        masses = -np.diff(np.concatenate([[1], self.above(cuts), [0]]))
        sums = -np.diff(np.concatenate([[self.mean], self.partial(cuts), [0]]))
        kept = masses > 1e-12  # a rarer cell's mean would be lost to rounding
        return np.clip(sums[kept] / masses[kept], self.lower, self.upper), masses[kept]

    def corners(self, grid: Floats) -> tuple[Floats, float, float]:
        """The weight of each point of a grid; and the mean distance below its first, and above its last."""
        excess = self.excess(grid)
        reached = np.clip(np.concatenate([[1], -np.diff(excess) / np.diff(grid), [0]]), 0, 1)
        below = max(float(excess[0] - self.mean + grid[0]), 0) * (grid[0] > self.lower)
        return np.maximum(-np.diff(reached), 0), below, float(excess[-1]) * (grid[-1] < self.upper)


def _steps(count: int) -> Floats:
    return np.arange(1, count + 1) / (count + 1)


def of_law(law: Law) -> list[SingleLaw]:
    """That of each factor of a law that does not tie them together."""
    return [_single(law, at) for at in range(len(law.factors))]


def _single(law: Law, at: int) -> SingleLaw:
    found = _KINDS[law.kind](*(parameter[at] for parameter in law.parameters))
    return found if found.lower < found.upper else finite(np.array([found.mean]), np.ones(1))


def marginal(laws: Sequence[Law], factor: int) -> SingleLaw | None:
    """That of a factor, if it has a law of a known kind."""
    for law in laws:
        if law.kind in _KINDS and len(at := np.flatnonzero(law.factors == factor)):
            return _single(law, int(at[0]))
    return None


def finite(values: Floats, masses: Floats) -> SingleLaw:
    points, number = np.unique(values[masses > 0], return_inverse=True)
    masses = total(number, masses[masses > 0], len(points))

    def tail(terms: Floats) -> Callable[[Floats], Floats]:
        sums = np.append(np.cumsum(terms[::-1])[::-1], 0)
        return lambda a: sums[np.searchsorted(points, a, "right")]

    def quantile(level: Floats) -> Floats:
        return np.asarray(points[np.minimum(np.searchsorted(np.cumsum(masses), level - 1e-12), len(points) - 1)])

    return SingleLaw(
        points[0], points[-1], float(points @ masses), tail(masses), tail(points * masses), quantile, points
    )


def _below(deviates: Floats) -> Floats:
    """The standard normal distribution function."""
    return np.asarray(np.vectorize(math.erfc, otypes=[float])(-deviates / math.sqrt(2)) / 2)


def normal(mean: float, std: float) -> SingleLaw:
    def above(a: Floats) -> Floats:
        return _below((mean - a) / std)

    def partial(a: Floats) -> Any:
        return mean * above(a) + std * np.exp(-(((a - mean) / std) ** 2) / 2) / np.sqrt(2 * np.pi)

    def quantile(p: Floats) -> Any:
        from statistics import NormalDist

        return mean + std * np.vectorize(NormalDist().inv_cdf, otypes=[float])(p.clip(1e-300, 1 - 2**-53))

    reach = np.inf if std else 0
    return SingleLaw(mean - reach, mean + reach, mean, above, partial, quantile)


def _uniform(low: float, high: float) -> SingleLaw:
    def above(a: Floats) -> Floats:
        return np.clip((high - a) / (high - low), 0, 1)

    def partial(a: Floats) -> Floats:
        return above(a) * (np.clip(a, low, high) + high) / 2

    return SingleLaw(low, high, (low + high) / 2, above, partial, lambda p: low + (high - low) * p)


def _exponential(low: float, mean: float) -> SingleLaw:
    def above(a: Floats) -> Floats:
        return np.exp(-np.maximum(a - low, 0) / (mean - low))

    def partial(a: Floats) -> Floats:
        return above(a) * (np.maximum(a, low) + mean - low)

    def quantile(p: Floats) -> Any:
        return low - (mean - low) * np.log1p(-p)

    return SingleLaw(low, np.inf if mean > low else low, mean, above, partial, quantile)


def _poisson(rate: float) -> SingleLaw:
    if rate > _SUMMED_RATE:
        from scipy import special

        return _counting(rate, np.sqrt(rate), np.inf, lambda k, _: special.pdtrc(k, rate))
    masses = np.exp(-rate) * np.cumprod(np.append(1, rate / np.arange(1, 4 * _SUMMED_RATE)))
    tails = np.append(np.cumsum(masses[:0:-1])[::-1], 0)
    return _counting(rate, np.sqrt(rate), np.inf, lambda k, _: tails[np.minimum(k, len(tails) - 1).astype(np.int64)])


def _lognormal(mu: float, sigma: float) -> SingleLaw:
    from scipy import special

    mean = float(np.exp(mu + sigma**2 / 2))

    def above(a: Floats, shift: float = 0) -> Any:
        return special.ndtr((mu + shift - np.log(np.maximum(a, 1e-300))) / sigma)

    lower, upper = (0, np.inf) if sigma else (mean, mean)
    return SingleLaw(
        lower, upper, mean, above, lambda a: mean * above(a, sigma**2), lambda p: np.exp(mu + sigma * special.ndtri(p))
    )


def _gamma(shape: float, scale: float) -> SingleLaw:
    from scipy import special

    def above(a: Floats, more: int = 0) -> Any:
        return special.gammaincc(shape + more, np.maximum(a, 0) / scale)

    def partial(a: Floats) -> Any:
        return shape * scale * above(a, 1)

    def quantile(p: Floats) -> Any:
        return scale * special.gammaincinv(shape, p)

    return SingleLaw(0, np.inf if scale else 0, shape * scale, above, partial, quantile)


def _weibull(shape: float, scale: float) -> SingleLaw:
    from scipy import special

    mean = scale * float(special.gamma(1 + 1 / shape))

    def power(a: Floats) -> Any:
        return (np.maximum(a, 0) / scale) ** shape

    def partial(a: Floats) -> Any:
        return mean * special.gammaincc(1 + 1 / shape, power(a))

    def quantile(p: Floats) -> Any:
        return scale * (-np.log1p(-p)) ** (1 / shape)

    return SingleLaw(0, np.inf, mean, lambda a: np.exp(-power(a)), partial, quantile)


def _beta(a: float, b: float, low: float = 0, high: float = 1) -> SingleLaw:
    from scipy import special

    width = high - low

    def above(at: Floats, more: int = 0) -> Any:
        return special.betainc(b, a + more, np.clip((high - at) / width, 0, 1))

    def partial(at: Floats) -> Any:
        return low * above(at) + width * a / (a + b) * above(at, 1)

    return SingleLaw(
        low, high, low + width * a / (a + b), above, partial, lambda p: low + width * special.betaincinv(a, b, p)
    )


def _triangular(low: float, mode: float, high: float) -> SingleLaw:
    """A rising and a falling beta law, end to end."""
    share = (mode - low) / (high - low) if high > low else 0
    rising, falling = _beta(2, 1, low, mode), _beta(1, 2, mode, high)
    parts = [(weight, part) for weight, part in ((share, rising), (1 - share, falling)) if weight]

    def quantile(p: Floats) -> Any:
        first, second = (
            low + np.sqrt(p * (high - low) * (mode - low)),
            high - np.sqrt((1 - p) * (high - low) * (high - mode)),
        )
        return np.where(p < share, first, second)

    def above(a: Floats) -> Any:
        return sum(weight * part.above(a) for weight, part in parts)

    def partial(a: Floats) -> Any:
        return sum(weight * part.partial(a) for weight, part in parts)

    return SingleLaw(low, high, (low + mode + high) / 3, above, partial, quantile)


def _counting(mean: float, std: float, upper: float, above: Callable[[Floats, int], Any]) -> SingleLaw:
    """`above(k, 1)` is the tail of the law that is weighted by `z` and shifted down by 1."""
    first, last = max(np.floor(mean - 8 * std), 0), min(np.ceil(mean + 8 * std + 12), upper)
    points = np.unique(np.rint(np.linspace(first, last, int(min(last - first + 1, _MOST_POINTS)))))
    points = np.unique(np.concatenate([[0], points, [upper] if np.isfinite(upper) else []]))

    def tail(a: Floats, shift: int = 0) -> Any:
        k = np.floor(a) - shift
        return np.where(k < 0, 1, np.where(a >= upper, 0, above(np.clip(k, 0, upper - 1 - shift), shift)))

    def quantile(p: Floats) -> Floats:
        low, high = np.full(len(p), -1.0), np.full(len(p), points[-1])
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            enough = tail(middle) <= 1 - p + 1e-12
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high

    least, most = (0, upper) if std else (mean, mean)
    return SingleLaw(least, most, mean, tail, lambda a: mean * tail(a, 1), quantile, points)


def _binomial(n: float, p: float) -> SingleLaw:
    from scipy import special

    return _counting(n * p, np.sqrt(n * p * (1 - p)), n, lambda k, shift: special.betainc(k + 1, n - shift - k, p))


_KINDS: dict[str, Callable[..., SingleLaw]] = {
    "discrete": finite,
    "normal": normal,
    "uniform": _uniform,
    "poisson": _poisson,
    "exponential": _exponential,
    "lognormal": _lognormal,
    "triangular": _triangular,
    "gamma": _gamma,
    "weibull": _weibull,
    "beta": _beta,
    "binomial": _binomial,
}
