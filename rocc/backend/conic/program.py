"""The conic program: minimise `c'x + constant` subject to `b - Ax` in `K`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, largest, starts
from rocc.common.origins import Origins
from rocc.errors import Span

Matrix: TypeAlias = "sparse.csc_array[np.float64]"

ZERO, NONNEGATIVE, SECOND_ORDER, EXPONENTIAL, SEMIDEFINITE = range(5)
KINDS = ("zero", "nonnegative", "second-order", "exponential", "semidefinite")


@dataclass(frozen=True, eq=False)
class Cones:
    """The sizes of the cones.

    `K`, whose rows come in the order of these fields, in Clarabel's conventions.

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
    def kinds(self) -> Ints:
        """The kind of each cone."""
        return np.repeat(np.arange(len(KINDS)), self.counts)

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
        """The first row of each kind of cone, and the end of the last."""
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
        """The numbers of columns, rows and nonzeros."""
        return {"columns": len(self.c), "rows": len(self.b), "nonzeros": int(self.A.nnz)}

    @cached_property
    def entry_columns(self) -> Ints:
        """The column of each entry of `A`."""
        return np.repeat(np.arange(len(self.c)), np.diff(self.A.indptr))

    @property
    def is_linear(self) -> bool:
        """Whether all rows are equalities or inequalities."""
        return not self.cones.counts[SECOND_ORDER:].any()

    @property
    def is_inequality(self) -> Bools:
        """The rows that are linear inequalities."""
        return np.asarray(self.cones.kinds[self.cones.owner] == NONNEGATIVE)

    def objective(self, x: Floats) -> float:
        """Return the objective at `x`, in the model's own sense."""
        return self.sense * float(self.c @ x + self.constant) + 0.0

    def relaxed(self) -> Program:
        """Return the program without integrality."""
        return replace(self, integer=np.zeros_like(self.integer))

    def without_objective(self) -> Program:
        """Return the problem of finding any feasible point."""
        return replace(self, c=np.zeros(len(self.c)))

    def select(self, rows: Bools, columns: Bools | None = None) -> Program:
        """The program with only these rows, which must be whole cones, and these columns."""
        columns = np.ones(len(self.c), np.bool_) if columns is None else columns
        part = self.A if columns.all() else self.A[:, np.flatnonzero(columns)]
        kept = rows[part.indices]
        pointers = np.concatenate([[0], np.cumsum(kept)])[part.indptr]
        entries = part.data[kept], (np.cumsum(rows) - 1)[part.indices[kept]], pointers
        return replace(
            self,
            A=sparse.csc_array(entries, shape=(int(rows.sum()), part.shape[1])),
            b=self.b[rows],
            c=self.c[columns],
            cones=self.cones.select(rows[starts(self.cones.lengths)]),
            integer=self.integer[columns],
            row_tags=self.row_tags[rows],
            column_tags=self.column_tags[columns],
        )

    def extended(self, kind: int, rows: Matrix, b: Floats, tag: int = -1) -> Program:
        """The program with more linear rows, after the others of their kind."""
        at, more = self.cones.rows(kind).stop, len(b)
        cones = replace(self.cones, zero=self.cones.zero + more * (kind == ZERO))
        matrix = sparse.csc_array(sparse.vstack([self.A[:at], rows, self.A[at:]]))
        matrix.sort_indices()
        return replace(
            self,
            A=matrix,
            b=np.insert(self.b, at, b),
            cones=replace(cones, nonnegative=cones.nonnegative + more * (kind == NONNEGATIVE)),
            row_tags=np.insert(self.row_tags, at, np.full(more, tag)),
        )

    def bounds(self) -> tuple[Floats, Floats, Bools]:
        """The lower and upper bounds that linear rows with one entry put on the columns, and those rows."""
        matrix, size = self.A, len(self.c)
        single = np.bincount(matrix.indices, minlength=len(self.b)) == 1
        single[self.cones.rows(NONNEGATIVE).stop :] = False
        entries = np.flatnonzero(single[matrix.indices])
        row, column, value = matrix.indices[entries], self.entry_columns[entries], matrix.data[entries]
        end, equal = self.b[row] / value + 0.0, row < self.cones.zero
        low, high = equal | (value < 0), equal | (value > 0)
        return largest(column[low], end[low], size), -largest(column[high], -end[high], size) + 0.0, single

    def needs(self, kind: int | None) -> tuple[str, Span | None]:
        """The first statement with a cone of this kind, or else with an integer column: its name and place."""
        tags = self.column_tags[self.integer] if kind is None else self.row_tags[self.cones.rows(kind)]
        statement = self.origins.statement(int(tags[0]))
        return (f"'{statement.name}'", statement.span) if statement else ("the program", None)
