"""What the audit asks of an ambiguity set: some outcomes, and on them some distributions that fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from rocc.common.arrays import Floats


class Loss(NamedTuple):
    """A cost that a distribution should make large."""

    values: Floats  # by outcome
    tail: float = 1.0  # the share of the worst outcomes that counts


class Weights(NamedTuple):
    """A distribution on the outcomes."""

    values: Floats
    is_genuine: bool = True  # if not, it has only the conditional means of one that fits, and serves convex costs alone
    distance: float | None = None  # from the scenarios, if it is beyond their ball and serves `fragility` alone


class Draws(NamedTuple):
    """Random outcomes of a distribution that fits."""

    z: Floats  # factors by outcomes
    weights: Floats
    independent: int  # how many were drawn; each may be joined with every scenario


class Adversary(Protocol):
    """The audit's view of an ambiguity set: outcomes, and distributions on them that are hard on a plan."""

    z: Floats  # factors by outcomes, all in the support

    def distributions(self, losses: Sequence[Loss]) -> Iterator[Weights]:
        """Yield some distributions that fit the facts, and are bad for these losses."""

    def draws(self, count: int) -> Draws | None:
        """Draw about so many outcomes from a distribution that fits, if it has too many to list."""
