"""Continuous laws with all their moments.

`scipy.special` is imported where it is needed, and the commonest laws do without: it takes longer to load than a small
model takes to solve.
"""

from __future__ import annotations

import math

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.laws.base import Condition, Law, MgfForm, ShiftedGamma, UnivariateLaw

_LARGEST_EXPONENT = 300  # beyond this the variance of a lognormal law is too large to hold
_LEAST_SHAPE = 0.02  # the same for a Weibull law


def normal_cdf(deviates: Floats) -> Floats:
    """Return the distribution function of the standard normal law."""
    return np.asarray(np.vectorize(math.erfc, otypes=[float])(-deviates / math.sqrt(2)) / 2)


def _both_positive(law: Law) -> Condition:
    """Return the condition that a law's two parameters are positive."""
    first, second = law.parameters
    return Condition((first > 0) & (second > 0), "both must be positive")


class Normal(UnivariateLaw):
    """The normal law."""

    name, signature = "normal", "mean, std"

    def condition(self) -> Condition:
        return Condition(self.std() >= 0, "the std of a normal law cannot be negative", parameter=1)

    def support(self) -> tuple[Floats, Floats]:
        reach = np.where(self.std() > 0, np.inf, 0)
        return self.mean() - reach, self.mean() + reach

    def mean(self) -> Floats:
        return self.parameters[0]

    def std(self) -> Floats:
        return self.parameters[1]

    def mad(self) -> Floats:
        return self.std() * math.sqrt(2 / math.pi)

    def deviations(self) -> tuple[Floats, Floats]:
        return self.std(), self.std()

    def sf(self, a: Floats) -> Floats:
        return normal_cdf((self.mean() - a) / self.std())

    def partial_mean(self, a: Floats) -> Floats:
        mean, std = self.parameters
        return np.asarray(mean * self.sf(a) + std * np.exp(-(((a - mean) / std) ** 2) / 2) / math.sqrt(2 * math.pi))

    def ppf(self, level: Floats) -> Floats:
        from statistics import NormalDist

        deviates = np.vectorize(NormalDist().inv_cdf, otypes=[float])(level.clip(tolerances.TINY, 1 - 2**-53))
        return np.asarray(self.mean() + self.std() * deviates)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.mean() + self.std() * rng.standard_normal((count, len(self.factors)))


class Uniform(UnivariateLaw):
    """The uniform law on an interval."""

    name, signature = "uniform", "a, b"
    is_symmetric_unimodal = True

    def condition(self) -> Condition:
        low, high = self.parameters
        return Condition(high >= low, "b cannot be the smaller")

    def support(self) -> tuple[Floats, Floats]:
        low, high = self.parameters
        return low, high

    def mean(self) -> Floats:
        low, high = self.parameters
        return (low + high) / 2

    def std(self) -> Floats:
        low, high = self.parameters
        return (high - low) / math.sqrt(12)

    def mad(self) -> Floats:
        low, high = self.parameters
        return (high - low) / 4

    def deviations(self) -> tuple[Floats, Floats]:
        return self.std(), self.std()

    def sf(self, a: Floats) -> Floats:
        low, high = self.parameters
        return np.clip((high - a) / (high - low), 0, 1)

    def partial_mean(self, a: Floats) -> Floats:
        low, high = self.parameters
        return self.sf(a) * (np.clip(a, low, high) + high) / 2

    def ppf(self, level: Floats) -> Floats:
        low, high = self.parameters
        return low + (high - low) * level


class Exponential(UnivariateLaw):
    """The exponential law that starts at `low`."""

    name, signature = "exponential", "low, mean"

    def condition(self) -> Condition:
        return Condition(self.std() >= 0, "mean cannot be the smaller")

    def support(self) -> tuple[Floats, Floats]:
        low, mean = self.parameters
        return low, np.where(mean > low, np.inf, low)

    def mean(self) -> Floats:
        return self.parameters[1]

    def std(self) -> Floats:
        low, mean = self.parameters
        return mean - low

    def mad(self) -> Floats:
        return 2 * self.std() / math.e

    def deviations(self) -> tuple[Floats, Floats]:
        return np.where(self.std() > 0, np.inf, 0), self.std()

    def mgf(self) -> MgfForm:
        return ShiftedGamma(self.parameters[0], self.filled(1), self.std())

    def sf(self, a: Floats) -> Floats:
        return np.exp(-np.maximum(a - self.parameters[0], 0) / self.std())

    def partial_mean(self, a: Floats) -> Floats:
        return self.sf(a) * (np.maximum(a, self.parameters[0]) + self.std())

    def ppf(self, level: Floats) -> Floats:
        return self.parameters[0] - self.std() * np.log1p(-level)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.parameters[0] + self.std() * rng.standard_exponential((count, len(self.factors)))


class Lognormal(UnivariateLaw):
    """The law whose logarithm is normal, with the mean `mu` and the standard deviation `sigma`."""

    name, signature = "lognormal", "mu, sigma"

    def condition(self) -> Condition:
        mu, sigma = self.parameters
        fits = np.abs(mu) + sigma**2 < _LARGEST_EXPONENT
        return Condition((sigma > 0) & fits, "sigma must be positive, and both are those of the logarithm")

    def support(self) -> tuple[Floats, Floats]:
        return self.filled(0), self.filled(np.inf)

    def mean(self) -> Floats:
        mu, sigma = self.parameters
        return np.exp(mu + sigma**2 / 2)

    def std(self) -> Floats:
        return self.mean() * np.sqrt(np.expm1(self.parameters[1] ** 2))

    def sf(self, a: Floats) -> Floats:
        from scipy import special

        mu, sigma = self.parameters
        return special.ndtr((mu - np.log(np.maximum(a, tolerances.TINY))) / sigma)

    def partial_mean(self, a: Floats) -> Floats:
        mu, sigma = self.parameters
        return self.mean() * Lognormal(self.factors, (mu + sigma**2, sigma)).sf(a)

    def ppf(self, level: Floats) -> Floats:
        from scipy import special

        mu, sigma = self.parameters
        return np.exp(mu + sigma * special.ndtri(level))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        mu, sigma = self.parameters
        return np.exp(sigma * rng.standard_normal((count, len(self.factors)))) * np.exp(mu)


class Gamma(UnivariateLaw):
    """The gamma law."""

    name, signature = "gamma", "shape, scale"

    def condition(self) -> Condition:
        return _both_positive(self)

    def support(self) -> tuple[Floats, Floats]:
        return self.filled(0), self.filled(np.inf)

    def mean(self) -> Floats:
        shape, scale = self.parameters
        return shape * scale

    def std(self) -> Floats:
        shape, scale = self.parameters
        return np.sqrt(shape) * scale

    def deviations(self) -> tuple[Floats, Floats]:
        """Return only the backward deviation: the lower tail is lighter than a normal one."""
        return self.filled(np.nan), self.std()

    def mgf(self) -> MgfForm:
        shape, scale = self.parameters
        return ShiftedGamma(self.filled(0), shape, scale)

    def sf(self, a: Floats) -> Floats:
        from scipy import special

        shape, scale = self.parameters
        return special.gammaincc(shape, np.maximum(a, 0) / scale)

    def partial_mean(self, a: Floats) -> Floats:
        shape, scale = self.parameters
        return self.mean() * Gamma(self.factors, (shape + 1, scale)).sf(a)

    def ppf(self, level: Floats) -> Floats:
        from scipy import special

        shape, scale = self.parameters
        return scale * special.gammaincinv(shape, level)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        shape, scale = self.parameters
        return rng.standard_gamma(shape, (count, len(self.factors))) * scale


class Weibull(UnivariateLaw):
    """The Weibull law."""

    name, signature = "weibull", "shape, scale"

    def condition(self) -> Condition:
        shape, scale = self.parameters
        rule = f"the shape is at least {_LEAST_SHAPE}, and the scale positive"
        return Condition((shape >= _LEAST_SHAPE) & (scale > 0), rule)

    def support(self) -> tuple[Floats, Floats]:
        return self.filled(0), self.filled(np.inf)

    def mean(self) -> Floats:
        from scipy import special

        shape, scale = self.parameters
        return scale * special.gamma(1 + 1 / shape)

    def std(self) -> Floats:
        from scipy import special

        shape, scale = self.parameters
        return scale * np.sqrt(np.maximum(special.gamma(1 + 2 / shape) - special.gamma(1 + 1 / shape) ** 2, 0))

    def _hazard(self, a: Floats) -> Floats:
        """Return the cumulative hazard, which is minus the logarithm of `sf`."""
        shape, scale = self.parameters
        return (np.maximum(a, 0) / scale) ** shape

    def sf(self, a: Floats) -> Floats:
        return np.exp(-self._hazard(a))

    def partial_mean(self, a: Floats) -> Floats:
        from scipy import special

        return self.mean() * special.gammaincc(1 + 1 / self.parameters[0], self._hazard(a))

    def ppf(self, level: Floats) -> Floats:
        shape, scale = self.parameters
        return scale * (-np.log1p(-level)) ** (1 / shape)


class Beta(UnivariateLaw):
    """The beta law on [0, 1]."""

    name, signature = "beta", "a, b"

    def condition(self) -> Condition:
        return _both_positive(self)

    def support(self) -> tuple[Floats, Floats]:
        return self.filled(0), self.filled(1)

    def mean(self) -> Floats:
        first, second = self.parameters
        return first / (first + second)

    def std(self) -> Floats:
        first, second = self.parameters
        return np.sqrt(first * second / (first + second + 1)) / (first + second)

    def sf(self, a: Floats) -> Floats:
        from scipy import special

        first, second = self.parameters
        return np.asarray(special.betainc(second, first, np.clip(1 - a, 0, 1)), np.float64)

    def partial_mean(self, a: Floats) -> Floats:
        first, second = self.parameters
        return self.mean() * Beta(self.factors, (first + 1, second)).sf(a)

    def ppf(self, level: Floats) -> Floats:
        from scipy import special

        first, second = self.parameters
        return np.asarray(special.betaincinv(first, second, level), np.float64)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        first, second = self.parameters
        return rng.beta(first, second, (count, len(self.factors)))


class Triangular(UnivariateLaw):
    """The triangular law."""

    name, signature = "triangular", "low, mode, high"

    def condition(self) -> Condition:
        low, mode, high = self.parameters
        return Condition((low <= mode) & (mode <= high) & (low < high), "low <= mode <= high, and low < high")

    def support(self) -> tuple[Floats, Floats]:
        return self.parameters[0], self.parameters[2]

    def mean(self) -> Floats:
        low, mode, high = self.parameters
        return (low + mode + high) / 3

    def std(self) -> Floats:
        low, mode, high = self.parameters
        return np.sqrt(((mode - low) ** 2 + (high - mode) ** 2 + (high - low) ** 2) / 36)

    def _tails(self, a: Floats) -> tuple[Floats, Floats]:
        """Return the probability below `a` on the rising side, and that above `a` on the falling side."""
        low, mode, high = self.parameters
        rise, fall = np.clip(a, low, mode) - low, high - np.clip(a, mode, high)
        below = rise / np.maximum(mode - low, tolerances.TINY) * rise / (high - low)
        above = fall / np.maximum(high - mode, tolerances.TINY) * fall / (high - low)
        return below, above

    def sf(self, a: Floats) -> Floats:
        below, above = self._tails(a)
        return np.where(a < self.parameters[1], 1 - below, above)

    def partial_mean(self, a: Floats) -> Floats:
        low, mode, high = self.parameters
        below, above = self._tails(a)
        inside = np.clip(a, low, high)
        return np.where(a < mode, self.mean() - below * (low + 2 * inside) / 3, above * (high + 2 * inside) / 3)

    def ppf(self, level: Floats) -> Floats:
        low, mode, high = self.parameters
        rising = low + np.sqrt(level * (high - low) * (mode - low))
        falling = high - np.sqrt((1 - level) * (high - low) * (high - mode))
        return np.where(level < (mode - low) / (high - low), rising, falling)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        low, mode, high = self.parameters
        return rng.triangular(0, (mode - low) / (high - low), 1, (count, len(self.factors))) * (high - low) + low
