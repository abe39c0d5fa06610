"""What a model states about its random factors, before anything is derived from it."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import Span
from rocc.model.ir.affine import Affine
from rocc.model.laws.base import Law
from rocc.model.laws.markov import MarkovChain


class Relation(NamedTuple):
    """Each row of `expr` is at most 0, or equal to 0."""

    expr: Affine
    equal: bool
    span: Span

    @staticmethod
    def interval(factors: Ints, lower: Floats, upper: Floats, span: Span) -> Relation:
        """Make the relation that keeps some factors between their ends."""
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
    """The covariances of some pairs of factors."""

    first: Ints
    second: Ints
    values: Floats
    span: Span


class Scenarios(NamedTuple):
    """A finite distribution: `values[s, f]` is factor `f` in scenario `s`, and 1 for factor 0."""

    values: Floats
    weights: Floats
    keys: Ints  # the label codes of each scenario
    span: Span | None


class Ball(NamedTuple):
    """The distributions near the scenarios."""

    kind: str  # wasserstein, kl or reweight
    radius: float
    norm: float
    span: Span


class Spread(NamedTuple):
    """The `std` or `mad` of each row of `expr`, which is affine in the factors, is at most its value."""

    kind: str
    expr: Affine
    values: Floats
    equal: bool
    span: Span


class SecondMoments(NamedTuple):
    """Vectors `v` of one length, end to end in `expr`, with `E v v'` at most the identity; 0 where not `live`."""

    expr: Affine
    live: Bools  # vectors by entries
    span: Span


class Confidence(NamedTuple):
    """The rows of `expr` with one `owner` are all at most 0, with at least the probability `levels[owner]`."""

    expr: Affine
    owner: Ints
    levels: Floats
    span: Span


AnyFact: TypeAlias = Relation | Fact | Covariances | Spread | SecondMoments | Confidence | Law


class Conditional(NamedTuple):
    """A fact that holds given a scenario. Each of its elements has its own."""

    field: str  # the list of `Facts` that it belongs in
    fact: AnyFact
    block: int  # the position of its `scenarios` block
    scenario: Ints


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
        self.ball: Ball | None = None  # a Wasserstein or KL ball
        self.reweighting: Ball | None = None
        self.conditional: list[Conditional] = []  # all in `scenarios` blocks but the values that they set
        self.joint_laws: list[Law] = []
        self.chains: list[MarkovChain] = []
        self.integer: list[Fact] = []  # the integer factors
        self.moments: list[Relation] = []  # as written, with `E` of a convex function
        self.mean_sets: list[Relation] = []  # convex, on the vector of means: as stated, or as other facts imply
        self.spreads: list[Spread] = []
        self.second_moments: list[SecondMoments] = []
        self.confidence: list[Confidence] = []
        self.fragility: Ball | None = None  # the distance that the model's `fragility` measures take
        self.smooth: list[Span] = []  # the statements with a smooth function of recourse or factors
        self.products: list[Span] = []  # and those that need not be convex in the factors
        self.lookups: list[Span] = []  # where statements index data by a factor
        self.functions: list[Span] = []  # where they take any other function that is only a number at each outcome
        self.casewise: list[Span] = []  # where their convexity is judged at each outcome
        self.nested: list[Span] = []  # and where they take a nested risk measure

    def copy(self) -> Facts:
        """A twin whose lists can grow on their own."""
        twin = Facts()
        vars(twin).update({name: value[:] if isinstance(value, list) else value for name, value in vars(self).items()})
        return twin

    @property
    def needs_outcomes(self) -> tuple[str, Span] | None:
        """The first thing in the model that has a meaning only on listed outcomes, and its place."""
        chains = [chain.span for chain in self.chains]
        named = (
            ("nested(...)", self.nested),
            ("data indexed by a factor", self.lookups),
            ("markov(...)", chains),
            ("this function of the random factors", self.functions),
            ("judging the convexity of this", self.casewise),
        )
        return next(((what, spans[0]) for what, spans in named if spans), None)

    @property
    def beyond_support(self) -> list[Relation | Fact | Covariances | Spread | SecondMoments | Confidence]:
        """The facts on means, spreads, shapes and confidence sets."""
        return [*self.means, *self.marginals, *self.covariances, *self.mean_sets, *self.general]

    @property
    def general(self) -> list[Relation | Spread | SecondMoments | Confidence]:
        """The facts on moments that `AmbiguitySet` has no array for."""
        return [*self.moments, *self.spreads, *self.second_moments, *self.confidence]
