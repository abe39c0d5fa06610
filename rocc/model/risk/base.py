"""The interface of a risk measure: a convex, monotone function of the distribution of a loss.

To add a measure, subclass `RiskMeasure` and register an instance in `catalogue`. Set `name`, `signature` and `summary`,
and write `value` and `reformulate`. A coherent measure subclasses `CoherentMeasure`, and writes `weights` in place of
`value`. The audit, `simulate` and the brackets use `value`, and the compiler uses `reformulate`.

Each method serves many uses of the measure at once: `costs` has a row for each, and so has `parameter`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Mixture


class WorstCase(Protocol):
    """What the lowering offers a measure: upper bounds on a few functionals, over all distributions that fit.

    Each call gets a worst distribution of its own. So a measure that adds up several calls is only bounded, unless
    `is_one_distribution`, and must then note a `safe` step in `builder.trace`.
    """

    builder: Builder

    @property
    def is_one_distribution(self) -> bool:
        """Whether only one distribution fits the facts."""

    def expectation(self, cost: Affine) -> Affine:
        """Bound the mean of each convex cost."""

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        """Bound the mean of each cost over its worst outcomes, which have the probability `risk`."""

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        """Bound `k log E exp(cost / k)`."""

    def neutral(self, cost: Affine) -> Affine:
        """Bound the limit of `log_mgf` as `k` grows."""

    def essential_worst(self, cost: Affine) -> Affine:
        """Bound the limit of `log_mgf` as `k` falls to 0."""

    def nested(self, cost: Affine, mixture: Mixture) -> Affine:
        """Bound each cost under a measure that is applied at every stage, given the past."""

    def root_mean(self, squares: Affine) -> Affine:
        """Bound the root of the mean of each sum of squares."""

    def fragility(self, cost: Affine, risk: Floats) -> Affine:
        """Bound the least `k` with the CVaR of `cost` at most `k` times the distance from the scenarios."""


class Periods(NamedTuple):
    """Of a measure that takes several losses: the use that each belongs to, and its weight there."""

    owner: Ints
    shares: Floats


class RiskMeasure(ABC):
    """A measure of one loss, with at most one parameter.

    A parameter named `level` lies in (0, 1), and the methods get the risk `1 - level` in its place.
    """

    name: str  # in the language
    signature: str  # such as "loss, level"
    summary: str  # what the editor says of it
    kind: int  # of its columns; `catalogue.register` gives a new measure one
    needs_mgf = False  # whether it weighs outcomes exponentially, so that even the rarest can count
    linear_relaxation: int | None = None  # the kind of a measure that is no higher, and needs no cones
    has_value = True  # whether the distribution of the loss settles it; if not, `value` is only a bound from below
    is_translation_equivariant = False  # whether a number that is added to the loss is added to its value
    rule = ""  # what `admits` asks of the parameter, in words

    @abstractmethod
    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        """Evaluate the measure of each row of `costs`, whose columns have the positive probabilities `masses`."""

    @abstractmethod
    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        """Bound the measure of each convex cost from above, under every distribution that fits."""

    def admits(self, parameter: Floats) -> Bools:
        """Return where a parameter that is no `level` is valid."""
        return np.isfinite(parameter)

    @property
    def parameter_name(self) -> str:
        """The name of its parameter; empty if it has none."""
        return self.signature.partition(", ")[2]

    def tail(self, parameter: float) -> float:
        """Return the share of the worst outcomes that counts. It guides the search for a worst distribution."""
        return parameter if self.parameter_name == "level" else 1.0

    def disutility(self, costs: Floats, parameter: float) -> Floats:
        """Return the function of some costs whose mean over the `tail` a worst distribution makes large."""
        return costs

    def value_of_periods(self, costs: Floats, masses: Floats, parameter: Floats, periods: Periods) -> Floats:
        """Do as `value` where each use may have several losses."""
        return self.value(costs, masses, parameter)

    def reformulate_periods(self, worst: WorstCase, cost: Affine, parameter: Floats, periods: Periods) -> Affine:
        """Do as `reformulate` where each use may have several losses."""
        return self.reformulate(worst, cost, parameter)


class CoherentMeasure(RiskMeasure):
    """A measure that is the largest mean over a set of reweightings, its risk envelope (Artzner et al.)."""

    is_translation_equivariant = True

    @abstractmethod
    def weights(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        """Return the probabilities in the risk envelope under which each row of `costs` has its largest mean."""

    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return np.asarray((self.weights(costs, masses, parameter) * costs).sum(axis=1))
