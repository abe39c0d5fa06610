"""Discrete laws of single factors."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, total
from rocc.common.limits import check_size
from rocc.model.laws.base import Condition, DiscreteLaw, FiniteLaw, MgfForm, PoissonCount, SumOfDraws, UnivariateLaw

_MOST_POINTS = 100_000  # of a counting law that are listed
_SUMMED_RATE = 100  # of a Poisson law, up to which its masses are added up without `scipy.special`


class Discrete(UnivariateLaw, FiniteLaw):
    """A table of values and probabilities. Its parameters are laid out as `table` returns them."""

    name, signature = "discrete", "[values], [probabilities]"

    def condition(self) -> Condition:
        return Condition(np.min(self.parameters[1], axis=1) >= 0, "a probability cannot be negative")

    def support(self) -> tuple[Floats, Floats]:
        points, masses = self.parameters
        return np.where(masses > 0, points, np.inf).min(axis=1), np.where(masses > 0, points, -np.inf).max(axis=1)

    def mean(self) -> Floats:
        points, masses = self.parameters
        return np.asarray(np.clip((points * masses).sum(axis=1), *self.support()))

    def _central_moment(self, function: Callable[[Floats], Floats]) -> Floats:
        """Return the mean of a function of each factor's distance from its mean."""
        points, masses = self.parameters
        return np.asarray((function(points - self.mean()[:, None]) * masses).sum(axis=1))

    def std(self) -> Floats:
        return np.sqrt(self._central_moment(np.square))

    def mad(self) -> Floats:
        return self._central_moment(np.abs)

    def may_be_symmetric(self) -> Bools:
        lower, upper = self.support()
        skew = np.abs(self._central_moment(lambda gap: gap**3)) + np.abs(self.mean() - (lower + upper) / 2) ** 3
        return np.asarray(skew <= tolerances.FACTS_AGREE * self.std() ** 3)

    def may_be_unimodal(self) -> Bools:
        return np.asarray(self.std() == 0)

    def mgf(self) -> MgfForm:
        return SumOfDraws(*self.table(), self.filled(1))

    @cached_property
    def _sorted(self) -> tuple[Floats, Floats]:
        """The distinct values of a single factor in rising order, and their probabilities."""
        (values,), (masses,) = self.parameters
        points, number = np.unique(values[masses > 0], return_inverse=True)
        return points, total(number, masses[masses > 0], len(points))

    def atoms(self) -> Floats:
        return self._sorted[0]

    def _sum_above(self, terms: Floats, a: Floats) -> Floats:
        """Add up the terms of the atoms that lie above each `a`."""
        sums = np.append(np.cumsum(terms[::-1])[::-1], 0)
        return sums[np.searchsorted(self.atoms(), a, "right")]

    def sf(self, a: Floats) -> Floats:
        return self._sum_above(self._sorted[1], a)

    def partial_mean(self, a: Floats) -> Floats:
        points, masses = self._sorted
        return self._sum_above(points * masses, a)

    def ppf(self, level: Floats) -> Floats:
        points, masses = self._sorted
        at = np.searchsorted(np.cumsum(masses), level - tolerances.ROUNDED_SUM)
        return np.asarray(points[np.minimum(at, len(points) - 1)])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        points, masses = self.parameters
        each, edges = np.arange(len(points)), np.cumsum(masses, axis=1)
        edges = edges / edges[:, -1:] + each[:, None]  # all factors' distribution functions, end to end
        levels = rng.random((count, len(points))) * (1 - tolerances.BELOW_ONE) + each
        return np.asarray(points.reshape(-1)[np.searchsorted(edges.reshape(-1), levels, side="right")])


class CountingLaw(UnivariateLaw, DiscreteLaw):
    """A law on 0, 1, 2 and so on, which follows from its tail."""

    @abstractmethod
    def _tail(self, k: Floats, shift: int) -> Floats:
        """Return `P(z > k)`; with a `shift` of 1, that of the law which is weighted by `z` and moved down by 1."""

    def _sf(self, a: Floats, shift: int) -> Floats:
        """Return `_tail` at any numbers, also those beyond the support."""
        k, upper = np.floor(a) - shift, self.support()[1]
        return np.where(k < 0, 1, np.where(a >= upper, 0, self._tail(np.clip(k, 0, upper - 1 - shift), shift)))

    def sf(self, a: Floats) -> Floats:
        return self._sf(a, 0)

    def partial_mean(self, a: Floats) -> Floats:
        return self.mean() * self._sf(a, 1)

    def atoms(self) -> Floats:
        (mean,), (std,), (upper,) = self.mean(), self.std(), self.support()[1]
        first, last = max(np.floor(mean - 8 * std), 0), min(np.ceil(mean + 8 * std + 12), upper)
        points = np.rint(np.linspace(first, last, int(min(last - first + 1, _MOST_POINTS))))
        return np.unique(np.concatenate([[0], points, [upper] if np.isfinite(upper) else []]))

    def ppf(self, level: Floats) -> Floats:
        """Find the quantile by bisection."""
        low, high = np.full(len(level), -1.0), np.full(len(level), self.atoms()[-1])
        while (high - low > 1).any():
            middle = np.ceil((low + high) / 2)
            is_enough = self.sf(middle) <= 1 - level + tolerances.ROUNDED_SUM
            low, high = np.where(is_enough, low, middle), np.where(is_enough, middle, high)
        return high


class Poisson(CountingLaw):
    """The Poisson law."""

    name, signature = "poisson", "rate"

    def condition(self) -> Condition:
        return Condition(self.mean() >= 0, "the rate of a poisson law cannot be negative", parameter=0)

    def support(self) -> tuple[Floats, Floats]:
        return self.filled(0), np.where(self.mean() > 0, np.inf, 0)

    def mean(self) -> Floats:
        return self.parameters[0]

    def std(self) -> Floats:
        return np.sqrt(self.mean())

    def deviations(self) -> tuple[Floats, Floats]:
        return self.support()[1], self.std()

    def mgf(self) -> MgfForm:
        return PoissonCount(self.mean())

    @cached_property
    def _summed_tails(self) -> Floats:
        """`P(z > k)` for `k` from 0 on, of a single factor with a small rate."""
        (rate,) = self.mean()
        masses = np.exp(-rate) * np.cumprod(np.append(1, rate / np.arange(1, 4 * _SUMMED_RATE)))
        return np.append(np.cumsum(masses[:0:-1])[::-1], 0)

    def _tail(self, k: Floats, shift: int) -> Floats:
        if self.mean()[0] <= _SUMMED_RATE:
            return np.asarray(self._summed_tails[np.minimum(k, len(self._summed_tails) - 1).astype(np.int64)])
        from scipy import special

        return special.pdtrc(k, self.mean())

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.poisson(self.mean(), (count, len(self.factors))).astype(np.float64)


class Binomial(CountingLaw, FiniteLaw):
    """The number of successes in `n` trials."""

    name, signature = "binomial", "n, p"

    def condition(self) -> Condition:
        n, p = self.parameters
        return Condition((n >= 0) & (n % 1 == 0) & (p >= 0) & (p <= 1), "n is whole, and p lies in [0, 1]")

    def support(self) -> tuple[Floats, Floats]:
        n, p = self.parameters
        return np.where(p == 1, n, 0), np.where(p > 0, n, 0)

    def mean(self) -> Floats:
        n, p = self.parameters
        return n * p

    def std(self) -> Floats:
        n, p = self.parameters
        return np.sqrt(n * p * (1 - p))

    def mgf(self) -> MgfForm:
        n, p = self.parameters
        return SumOfDraws(np.tile([0.0, 1.0], (len(p), 1)), np.column_stack([1 - p, p]), n)

    def table(self) -> tuple[Floats, Floats]:
        from scipy import stats

        n, p = self.parameters
        count = int(n.max(initial=0)) + 1
        check_size(count * len(n), "terms")
        points = np.tile(np.arange(count, dtype=np.float64), (len(n), 1))
        lower, upper = self.support()
        can_happen = (points >= lower[:, None]) & (points <= upper[:, None])  # though its probability may underflow
        return points, np.maximum(stats.binom.pmf(points, n[:, None], p[:, None]), can_happen * tolerances.TINY)

    def _tail(self, k: Floats, shift: int) -> Floats:
        from scipy import special

        n, p = self.parameters
        return np.asarray(special.betainc(k + 1, n - shift - k, p), np.float64)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        n, p = self.parameters
        return rng.binomial(n.astype(np.int64), p, (count, len(n))).astype(np.float64)
