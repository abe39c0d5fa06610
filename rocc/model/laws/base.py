"""The interface of a probability law.

To add a law, subclass `UnivariateLaw` and register it in `catalogue`. Set `name` and `signature`, and write
`condition`, `support`, `mean`, `std`, `sf`, `partial_mean` and `ppf`. Draws, bounds, brackets, the audit and the editor
all follow from those. A law whose tails fall like a power must also write `tail_index` and `mad`. The other methods
are optional, and make bounds tighter or draws faster.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import NOWHERE, Span


class Condition(NamedTuple):
    """What the parameters of a law must meet."""

    holds: Bools  # for each factor
    rule: str  # in words, for the error
    parameter: int | None = None  # the one at fault, if the rule is a sentence about it alone


class SumOfDraws(NamedTuple):
    """The form of a log-MGF: the factor is the sum of `copies` independent draws from a table."""

    points: Floats  # factors by values
    masses: Floats
    copies: Floats


class ShiftedGamma(NamedTuple):
    """The form of a log-MGF: the factor is `shift` plus a gamma variable."""

    shift: Floats
    shape: Floats
    scale: Floats


class PoissonCount(NamedTuple):
    """The form of a log-MGF: the factor is a Poisson variable."""

    rate: Floats


MgfForm: TypeAlias = SumOfDraws | ShiftedGamma | PoissonCount


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """The law of some factors, which are independent of all others. It is always in the model's own units.

    Each array in `parameters` has a row for each factor, and so has each array that a method returns.
    """

    factors: Ints
    parameters: tuple[Floats, ...]
    span: Span = NOWHERE

    @abstractmethod
    def support(self) -> tuple[Floats, Floats]:
        """Return the least and the largest value of each factor."""

    @abstractmethod
    def mean(self) -> Floats:
        """Return the mean of each factor, which must be finite."""

    @abstractmethod
    def std(self) -> Floats:
        """Return the standard deviation of each factor, which may be infinite."""

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` independent outcomes, one in each row."""

    def mad(self) -> Floats:
        """Return the mean absolute deviation of each factor; NaN where it is not known."""
        return self.filled(np.nan)

    def deviations(self) -> tuple[Floats, Floats]:
        """Return the forward and backward deviations (Chen, Sim and Sun); NaN where they are not known."""
        return self.filled(np.nan), self.filled(np.nan)

    def tail_index(self) -> Floats:
        """Return the order from which the moments of each factor are infinite."""
        return self.filled(np.inf)

    def mgf(self) -> MgfForm | None:
        """Return the form of the moment-generating function, if exponential cones can state it."""
        return None

    def select(self, which: Ints | Bools) -> Self:
        """Return the law of some of its factors, by their positions."""
        return replace(self, factors=self.factors[which], parameters=tuple(each[which] for each in self.parameters))

    def filled(self, value: float) -> Floats:
        """Return one number for each factor."""
        return np.full(len(self.factors), value, np.float64)


class UnivariateLaw(Law):
    """A law under which each factor is independent of the others too.

    `sf`, `partial_mean` and `ppf` take arrays that broadcast against the parameters.
    """

    name: ClassVar[str]  # in the language
    signature: ClassVar[str]  # its parameters, such as "mean, std"
    is_symmetric_unimodal: ClassVar[bool] = False  # about the middle of a bounded support

    @abstractmethod
    def condition(self) -> Condition:
        """Return where the parameters are valid, and the rule that says so."""

    @abstractmethod
    def sf(self, a: Floats) -> Floats:
        """Return the survival function `P(z > a)`."""

    @abstractmethod
    def partial_mean(self, a: Floats) -> Floats:
        """Return the upper partial mean `E z 1(z > a)`."""

    @abstractmethod
    def ppf(self, level: Floats) -> Floats:
        """Return the quantile: the least `a` with `P(z <= a) >= level`."""

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw by inverse transform."""
        return self.ppf(rng.random((count, len(self.factors))))

    def may_be_symmetric(self) -> Bools:
        """Return where a stated `symmetric` does not contradict the law."""
        lower, upper = self.support()
        with np.errstate(invalid="ignore"):
            return np.abs(self.mean() - (lower + upper) / 2) <= tolerances.ROUNDED_SUM * (upper - lower)

    def may_be_unimodal(self) -> Bools:
        """Return where a stated `unimodal` does not contradict the law."""
        return np.ones(len(self.factors), np.bool_)


class DiscreteLaw(Law):
    """A law with gaps between its values. Where it is univariate, `sf`, `partial_mean`, `ppf` and `atoms` are only
    asked of one factor at a time."""

    def atoms(self) -> Floats:
        """Return the values of a single factor in rising order; of an endless law, all that matter."""
        raise NotImplementedError


class FiniteLaw(DiscreteLaw):
    """A law with finitely many outcomes, which `rule = scenario` can list."""

    def table(self) -> tuple[Floats, Floats]:
        """Return the values and their probabilities, as factors by values. Rows are padded with probability 0."""
        points, masses = self.parameters
        return points, masses
