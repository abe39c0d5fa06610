"""A stage problem: from a state `x` and an outcome `z`, to decisions `y` and the next state.

    minimise cost(z)'y  over  lower <= y <= upper,  where each row of  W(z) y + T(z) x  is at most 0, or is 0

Every number is linear in `z`, whose first entry is 1. The right side is the column of `T` for an entry of `x` that is
1, which follows the state. The state out is some entries of `y`. To have a stage solved, fill in a `StageProblem` and
give it to a `StageSolver`. Arrays over outcomes have a row for each outcome.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from rocc.backend.conic import check
from rocc.backend.conic.program import NONNEGATIVE, ZERO, Program
from rocc.backend.conic.scaling import Units
from rocc.backend.conic.units import natural
from rocc.common import tolerances
from rocc.common.arrays import (
    NO_FLOATS,
    NO_INTS,
    Bools,
    Floats,
    Ints,
    components,
    distinct,
    flags,
    largest,
    power_of_two,
    total,
)
from rocc.errors import NumericalFailure

Rowwise: TypeAlias = "sparse.csr_array[np.float64]"

_MOST_PARTS = 2000  # further ones are solved together with these
_DENSE = 20_000  # entries up to which a product is faster with a dense matrix

_IDLE = 1e10  # natural units, past which a bound stands for none


class Precision(IntEnum):
    """How exactly the costs are wanted."""

    ESTIMATE = 0  # by the duals that are known
    PROBE = 1  # the same, after learning the duals of a sample of the outcomes
    EXACT = 2


class UnboundedSubproblem(Exception):
    """At some outcome the cost falls without end, if there is a feasible point."""


class Terms(NamedTuple):
    """A matrix whose entry in `row` and `column` is the sum of `value * z[factor]`."""

    row: Ints
    factor: Ints
    column: Ints
    value: Floats

    @staticmethod
    def fixed(row: Ints, column: Ints, value: float) -> Terms:
        """Return entries that all have one value, whatever the outcome."""
        return Terms(row, np.zeros_like(row), column, np.full(len(row), value))

    def joined(self, other: Terms) -> Terms:
        """Return the sum of two matrices."""
        row, factor, column = (np.append(mine, theirs) for mine, theirs in zip(self[:3], other[:3], strict=True))
        return Terms(row, factor, column, np.append(self.value, other.value))

    def only(self, keep: Bools) -> Terms:
        """Return the matrix with only these entries."""
        return Terms(self.row[keep], self.factor[keep], self.column[keep], self.value[keep])

    def at(self, z: Floats, shape: tuple[int, int]) -> sparse.csc_array[np.float64]:
        """The matrix at each of these outcomes, down a diagonal."""
        copy = np.arange(len(z))[:, None]
        places = (self.row + shape[0] * copy).ravel(), (self.column + shape[1] * copy).ravel()
        size = shape[0] * len(z), shape[1] * len(z)
        matrix = sparse.csc_array(((self.value * z[:, self.factor]).ravel(), places), shape=size)
        matrix.eliminate_zeros()
        return matrix

    def typical(self, sizes: Floats) -> Terms:
        """Return constant terms as large as these are where the factors have these sizes, with nothing cancelled."""
        first, number = distinct(self.row, self.column)
        terms = self.value * sizes[self.factor]
        value = np.copysign(total(number, np.abs(terms), len(first)), total(number, terms, len(first)))
        return Terms(self.row[first], np.zeros_like(first), self.column[first], value).only(value != 0)


NO_TERMS = Terms(NO_INTS, NO_INTS, NO_INTS, NO_FLOATS)


class Solutions(NamedTuple):
    """What is found at each outcome. Whatever `x` is, the least cost is at least `duals' T(z) x + constants`."""

    costs: Floats
    duals: Floats
    constants: Floats
    y: Floats


class Estimated(NamedTuple):
    """Bounds on the costs from below. Each outcome has the row `vertex` of `duals` and `constants`."""

    costs: Floats
    duals: Floats
    constants: Floats
    vertex: Ints


class FarkasCertificates(NamedTuple):
    """Proofs that some outcomes have no feasible point. At any `x` that gives them one, `rays' T(z) x + constants`
    is at most 0, when added up over the entries with one `proof`."""

    outcome: Ints
    proof: Ints
    rays: Floats
    constants: Floats


def product(z: Floats, row: Ints, factor: Ints, value: Floats, rows: int) -> Floats:
    """For each outcome and row, the sum of `value * z[factor]`."""
    factors = z.shape[1]
    if rows * factors <= _DENSE:
        return np.asarray(z @ total(factor * rows + row, value, factors * rows).reshape(factors, rows))
    return np.ascontiguousarray(z @ sparse.csc_array((value, (factor, row)), shape=(factors, rows)))


@dataclass(frozen=True, eq=False)
class StageProblem:
    """The arrays of one stage, as the top of this file defines them."""

    matrix: Terms  # W
    links: Terms  # T
    cost: Terms  # in one row
    lower: Floats
    upper: Floats
    equal: Bools  # the rows that are 0
    outgoing: Ints = field(default_factory=lambda: NO_INTS)  # the entries of `y` that are the next state

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of decisions."""
        return len(self.equal), len(self.lower)

    @property
    def is_fixed(self) -> bool:
        """Whether only the right side differs between outcomes."""
        return not (self.matrix.factor.any() or self.cost.factor.any())

    def right_sides(self, x: Floats, z: Floats) -> Floats:
        """Return the right sides `-T(z) x` at each outcome."""
        links = self.links
        return product(z, links.row, links.factor, -links.value * x[links.column], len(self.equal))

    def costs(self, z: Floats) -> Floats:
        """Return the costs of the decisions at each outcome."""
        return product(z, self.cost.column, self.cost.factor, self.cost.value, len(self.lower))

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, Rowwise]:
        """Each row and factor that meet in `T`, and their coefficient on each entry of `x`."""
        links = self.links
        first, number = distinct(links.row, links.factor)
        shape = len(first), int(links.column.max(initial=0)) + 1
        return links.row[first], links.factor[first], sparse.csr_array((links.value, (number, links.column)), shape)

    def slopes(self, weights: Rowwise, duals: Floats, z: Floats) -> Floats:
        """For each row of `weights`, the weighted sum over the outcomes of `duals' T(z)`."""
        row, factor, coefficients = self._pairs
        sums, random = np.asarray(weights @ duals)[:, row], factor > 0
        sums[:, random] = weights @ (duals.take(row[random], axis=1) * z.take(factor[random], axis=1))
        return np.asarray(sums @ coefficients)

    def least(self, costs: Floats | float, priced: Floats, sizes: Floats) -> Floats:
        """The least of `(costs + priced)'y` within the bounds. `sizes` adds up the terms of `priced`."""
        reduced, terms = costs + priced, np.abs(costs) + sizes
        unseen = np.where(
            costs == 0,
            tolerances.ZERO_REDUCED_COST,
            np.minimum(tolerances.ZERO_REDUCED_COST, tolerances.UNPRICED * terms),
        )
        matters = np.abs(reduced) > np.maximum(tolerances.ZERO_REDUCED_COST * terms, unseen)
        nearest = np.clip(0, self.lower, self.upper)
        ends = np.where(matters, np.where(reduced > 0, self.lower, self.upper), nearest)
        constants = np.einsum("sj,sj->s", reduced, ends)
        if not np.isfinite(constants).all():
            raise NumericalFailure("a dual of the second stage missed the check")
        return np.asarray(constants)

    def violations(self, x: Floats, z: Floats, y: Floats, floors: Floats) -> tuple[Floats, Floats]:
        """How far each row is broken, and that as a share of its terms, or of its floor where those vanish."""
        matrix, links, rows = self.matrix, self.links, len(self.equal)
        adder = sparse.csc_array((matrix.value, (np.arange(len(matrix.row)), matrix.row)), (len(matrix.row), rows))
        entries = y.take(matrix.column, axis=1)
        if matrix.factor.any():
            entries *= z.take(matrix.factor, axis=1)
        excess = entries @ adder - self.right_sides(x, z)
        excess = np.where(self.equal, np.abs(excess), np.maximum(excess, 0))
        terms = np.abs(entries) @ abs(adder)
        terms += product(np.abs(z), links.row, links.factor, np.abs(links.value * x[links.column]), rows)
        return excess, excess / np.maximum(np.maximum(terms, floors), np.finfo(float).tiny)

    def floors(self, sizes: Floats, width: int) -> Floats:
        """The least size of each row, as the check takes it. Entries of `x` past `width` are no decisions."""
        own, links = self.matrix.typical(sizes), self.links.only(self.links.column <= width).typical(sizes)
        return check.floors(np.append(own.row, links.row), np.abs(np.append(own.value, links.value)), len(self.equal))

    def typical(self, sizes: Floats) -> StageProblem:
        """Return the problem at one outcome that shows how large each number is."""
        matrix, links, cost = (terms.typical(sizes) for terms in (self.matrix, self.links, self.cost))
        return replace(self, matrix=matrix, links=links, cost=cost)

    def beside(self, first: Program, z: Floats) -> Program:
        """Join a first stage, whose columns and then a 1 begin `x`, with this problem at one outcome."""
        (rows, count), width, z = self.shape, len(first.c), z[None, :]
        links = self.links.only(self.links.column <= width).at(z, (rows, width + 1))
        low, high = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        pointers = np.append(first.A.indptr, np.full(count, first.A.nnz))
        both = replace(
            first,
            A=sparse.csc_array((first.A.data, first.A.indices, pointers), shape=(len(first.b), width + count)),
            c=np.append(first.c, self.costs(z)),
            integer=np.append(first.integer, np.zeros(count, np.bool_)),
            column_tags=np.append(first.column_tags, np.full(count, -1)),
        )
        own = sparse.csr_array(sparse.hstack([links[:, :width], self.matrix.at(z, self.shape)]))
        sides, each = -links[:, [width]].toarray().ravel(), sparse.eye_array(count, width + count, k=width).tocsr()
        at_most = sparse.vstack([own[np.flatnonzero(~self.equal)], -each[low], each[high]])
        limits = np.concatenate([sides[~self.equal], -self.lower[low], self.upper[high]])
        both = both.extended(ZERO, own[np.flatnonzero(self.equal)].tocsc(), sides[self.equal])
        return both.extended(NONNEGATIVE, sparse.csc_array(at_most), limits)

    def natural_units(self, first: Program, sizes: Floats) -> Units:
        """Return the natural units of a first stage's columns, and then of the entries of `y`."""
        return natural(self.typical(sizes).beside(first, np.ones(1)))

    def restated(self, x_units: Floats, y_units: Floats, cost_unit: float, sizes: Floats) -> StageProblem:
        """The same in these units. Each row takes that of its largest term in `y`, or else in `x`.

        A bound that is vast in these units is left out: a simplex method would start there, and lose all other digits.
        """
        matrix = self.matrix._replace(value=self.matrix.value * y_units[self.matrix.column])
        is_decision = self.links.column < len(x_units)
        linked = np.where(is_decision, x_units.take(self.links.column, mode="clip"), 1)
        links = self.links._replace(value=self.links.value * linked)
        own, other = (
            largest(terms.row, np.abs(terms.value) * sizes[terms.factor], len(self.equal), 0)
            for terms in (matrix, links.only(is_decision))
        )
        rows = power_of_two(np.where(own > 0, own, other))
        lower, upper = self.lower / y_units, self.upper / y_units
        return StageProblem(
            matrix._replace(value=matrix.value / rows[matrix.row]),
            links._replace(value=links.value / rows[links.row]),
            self.cost._replace(value=self.cost.value * y_units[self.cost.column] / cost_unit),
            np.where(lower < -_IDLE, -np.inf, lower),
            np.where(upper > _IDLE, np.inf, upper),
            self.equal,
            self.outgoing,
        )

    def recession(self) -> StageProblem:
        """Return the problem with its finite bounds at 0, whose points are the rays of this one."""
        lower, upper = (np.where(np.isfinite(end), 0, end) for end in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)

    def inequalities(self) -> StageProblem:
        """Return the same problem with each equality as two inequalities."""

        def both_sides(terms: Terms) -> Terms:
            """Append the negative of each equality's terms, as a new row."""
            own = terms.only(self.equal[terms.row])
            rows = len(self.equal) + np.cumsum(self.equal) - 1
            return terms.joined(own._replace(row=rows[own.row], value=-own.value))

        equal = np.zeros(len(self.equal) + int(self.equal.sum()), np.bool_)
        return replace(self, matrix=both_sides(self.matrix), links=both_sides(self.links), equal=equal)

    def elastic(self, by_part: bool) -> StageProblem:
        """Return the problem that minimises the largest violation of an inequality, which is at least -1.

        With `by_part`, equalities count too, and each independent part has its own violation that is at least 0.
        """
        sides = self.inequalities()
        rows, count = sides.shape
        part = np.unique(sides.labels()[:rows], return_inverse=True)[1] if by_part else np.zeros(rows, np.int64)
        slacks, soft = count + np.arange(part.max() + 1), np.arange(rows)
        if not by_part:
            soft = soft[~np.append(self.equal, np.ones(rows - len(self.equal), np.bool_))]
        return replace(
            sides,
            matrix=sides.matrix.joined(Terms.fixed(soft, count + part[soft], -1.0)),
            cost=Terms.fixed(np.zeros_like(slacks), slacks, 1.0),
            lower=np.append(self.lower, np.full(len(slacks), 0.0 if by_part else -1.0)),
            upper=np.append(self.upper, np.full(len(slacks), np.inf)),
        )

    def farkas_rows(self, x: Floats, factors: int) -> tuple[Rowwise, Rowwise]:
        """Return matrices `W` and `H`, such that `y` is feasible at `z` just if `W y + H z <= 0`. `W` must be fixed."""
        sides = self.inequalities()
        (rows, count), links = sides.shape, sides.links
        low, high = np.flatnonzero(np.isfinite(self.lower)), np.flatnonzero(np.isfinite(self.upper))
        each, ends = sparse.eye_array(count, format="csr"), np.append(self.lower[low], -self.upper[high])
        recourse = sparse.vstack([sides.matrix.at(np.ones((1, 1)), sides.shape), -each[low], each[high]])
        effect = sparse.csr_array((links.value * x[links.column], (links.row, links.factor)), shape=(rows, factors))
        constants = sparse.csr_array(ends[:, None] * np.eye(1, factors))
        return sparse.csr_array(recourse), sparse.csr_array(sparse.vstack([effect, constants]))

    def labels(self) -> Ints:
        """The part that each row, and then each entry of `y`, is in."""
        rows, count = self.shape
        label = components(self.matrix.row, rows + self.matrix.column, rows + count)
        return np.where(flags(label[:rows], rows + count)[label], label, 0) % _MOST_PARTS

    def parts(self, one: int) -> list[Part]:
        """Split it into problems that share no row and no entry of `y`. `x[one]` is the constant."""
        of_rows, of_columns = np.split(self.labels(), [len(self.equal)])
        return [self._part(of_rows == at, of_columns == at, one) for at in np.unique(of_rows).tolist()]

    def _part(self, rows: Bools, columns: Bools, one: int) -> Part:
        """Cut out the problem on some rows and columns."""
        matrix, links = self.matrix.only(rows[self.matrix.row]), self.links.only(rows[self.links.row])
        cost, row_place, place = self.cost.only(columns[self.cost.column]), np.cumsum(rows) - 1, np.cumsum(columns) - 1
        factors = np.unique(np.concatenate([[0], matrix.factor, links.factor, cost.factor]))
        linked = np.unique(np.append(links.column, one))
        factor = factors.searchsorted
        own = StageProblem(
            Terms(row_place[matrix.row], factor(matrix.factor), place[matrix.column], matrix.value),
            Terms(row_place[links.row], factor(links.factor), linked.searchsorted(links.column), links.value),
            Terms(cost.row, factor(cost.factor), place[cost.column], cost.value),
            self.lower[columns],
            self.upper[columns],
            self.equal[rows],
        )
        return Part(own, np.flatnonzero(rows), np.flatnonzero(columns), factors, linked, int(linked.searchsorted(one)))


class Part(NamedTuple):
    """A subproblem within a larger one, and where its rows and its entries of `y`, `z` and `x` are in that."""

    own: StageProblem
    rows: Ints
    columns: Ints
    factors: Ints
    linked: Ints
    one: int  # the place of the constant in `linked`
