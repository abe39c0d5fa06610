"""The conic program: minimise `c'x + constant` subject to `b - Ax` in `K`."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rocc.arrays import NO_INTS, Bools, Floats, Ints
from rocc.origins import Origins

Matrix: TypeAlias = "sparse.csc_array[np.float64]"

ZERO, NONNEGATIVE, SECOND_ORDER, EXPONENTIAL, SEMIDEFINITE = range(5)
KINDS = ("zero", "nonnegative", "second-order", "exponential", "semidefinite")


@dataclass(frozen=True, eq=False)
class Cones:
    """`K`, whose rows come in the order of these fields, in Clarabel's conventions.

    A second-order cone has its bound first. An exponential cone `(x, y, z)` means `y exp(x / y) <= z`.
    A semidefinite cone lists its upper triangle by columns, with off-diagonal entries times the root of 2.
    """

    zero: int = 0
    nonnegative: int = 0
    second_order: Ints = field(default_factory=lambda: NO_INTS)  # the length of each
    exponential: int = 0
    semidefinite: Ints = field(default_factory=lambda: NO_INTS)  # the order of each

    @cached_property
    def counts(self) -> Ints:
        """The number of cones of each kind, where a linear row is a cone."""
        return np.array([self.zero, self.nonnegative, len(self.second_order), self.exponential, len(self.semidefinite)])

    @cached_property
    def lengths(self) -> Ints:
        """The number of rows in each cone."""
        linear, triangles = np.ones(self.zero + self.nonnegative, np.int64), self.semidefinite * (self.semidefinite + 1)
        return np.concatenate([linear, self.second_order, np.full(self.exponential, 3), triangles // 2])

    @cached_property
    def owner(self) -> Ints:
        """The cone that each row is in."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @cached_property
    def _edges(self) -> list[int]:
        ends = np.concatenate([[0], np.cumsum(self.lengths)])
        return [0, *map(int, ends[np.cumsum(self.counts)])]

    def rows(self, kind: int) -> slice:
        """The rows of all cones of one kind."""
        return slice(self._edges[kind], self._edges[kind + 1])

    def select(self, keep: Bools) -> Cones:
        """The cones whose entry in `keep` is true."""
        zero, nonnegative, second_order, exponential, semidefinite = np.split(keep, np.cumsum(self.counts)[:-1])
        return Cones(
            int(zero.sum()),
            int(nonnegative.sum()),
            self.second_order[second_order],
            int(exponential.sum()),
            self.semidefinite[semidefinite],
        )


@dataclass(frozen=True, eq=False)
class Program:
    """The model's objective is `sense * (c'x + constant)`. All numbers are finite; `A` is sorted and merged.

    Columns are free: a bound is a row with one entry. A `var`'s own column is the first with its tag.
    """

    A: Matrix
    b: Floats
    c: Floats
    cones: Cones
    integer: Bools
    row_tags: Ints
    column_tags: Ints
    origins: Origins = field(default_factory=Origins, repr=False)
    constant: float = 0.0
    sense: int = 1  # 1 if the model minimises, -1 if it maximises

    @property
    def size(self) -> dict[str, int]:
        return {"columns": len(self.c), "rows": len(self.b), "nonzeros": int(self.A.nnz)}

    def objective(self, x: Floats) -> float:
        return self.sense * float(self.c @ x + self.constant) + 0.0
