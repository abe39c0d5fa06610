"""What a model states about its random factors, before anything is derived from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.arrays import Floats, Ints
from rocc.errors import Span
from rocc.ir.affine import Affine


class Relation(NamedTuple):
    """Each row of `expr` is at most 0, or equal to 0."""

    expr: Affine
    equal: bool
    span: Span

    @staticmethod
    def interval(factors: Ints, lower: Floats, upper: Floats, span: Span) -> Relation:
        low, high, z = np.isfinite(lower), np.isfinite(upper), Affine.unit(factors=factors)
        return Relation(Affine.stack([lower[low] - z[low], z[high] - upper[high]]), False, span)


class Fact(NamedTuple):
    """A number, or just a property, for each of some factors.

    The kinds are `std`, `std_floor`, `mad`, `mad_floor`, `fdev`, `bdev`, `poisson_mgf`,
    `independent`, `uncorrelated`, `symmetric` and `unimodal`.
    """

    kind: str
    factors: Ints
    values: Floats
    span: Span


class Covariances(NamedTuple):
    first: Ints
    second: Ints
    values: Floats
    span: Span


class Law(NamedTuple):
    """`parameters` has a row for each factor. For `discrete` it holds the values, padded with probability 0.

    The kind `block` is a further `scenarios` block. It is laid out as `discrete`, but its factors move together.
    """

    kind: str
    factors: Ints
    parameters: tuple[Floats, ...]
    span: Span


class Scenarios(NamedTuple):
    """A finite distribution: `values[s, f]` is factor `f` in scenario `s`, and 1 for factor 0."""

    values: Floats
    weights: Floats
    keys: Ints  # the label codes of each scenario
    span: Span | None


class Neighbourhood(NamedTuple):
    """The distributions near the scenarios."""

    kind: str  # wasserstein or kl
    radius: float
    norm: float
    span: Span


class Facts:
    """All `random` declarations and `ambiguity` blocks, added up."""

    def __init__(self) -> None:
        self.bounds: list[Relation] = []  # from the declarations
        self.support: list[Relation] = []
        self.means: list[Relation] = []  # hold for the vector of means
        self.marginals: list[Fact] = []
        self.covariances: list[Covariances] = []
        self.laws: list[Law] = []
        self.scenarios: Scenarios | None = None
        self.blocks: list[Scenarios] = []  # the `scenarios` blocks after the first
        self.neighbourhood: Neighbourhood | None = None
