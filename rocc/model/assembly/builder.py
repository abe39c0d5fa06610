"""Collect cones, a family at a time, and assemble them into a `Program`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import (
    EXPONENTIAL,
    NONNEGATIVE,
    SECOND_ORDER,
    SEMIDEFINITE,
    ZERO,
    Cones,
    Matrix,
    Program,
)
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, flags, largest, starts, total
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import SHIFT, VAR, Columns
from rocc.model.ir.trace import Trace


class ScenarioRows(NamedTuple):
    """Rows of one kind of cone, from its `first` on, that state each of some constraints in each scenario."""

    kind: int
    first: int
    constraints: int
    scenarios: int


class Layout(NamedTuple):
    """How a program relates to the IR that it was assembled from."""

    columns: Ints  # the IR column behind each of the program's
    shifted: Ints  # the tag of each constraint element
    shifts: Matrix  # how `b`, and in a last row the objective, move with each of their right sides
    by_scenario: Sequence[ScenarioRows] = ()


class Builder:
    """The functions that return an expression return an upper bound that the solver can make tight."""

    def __init__(self, columns: Columns, trace: Trace, steps: frozenset[str]) -> None:
        self.columns, self.trace, self.steps = columns.copy(), trace, steps
        self.oriented, self.penalty = False, np.inf  # as in `Options`
        self.tag = -1  # for rows and columns that come with no tag
        self._blocks: list[list[Affine]] = [[] for _ in range(5)]
        self.by_scenario: list[ScenarioRows] = []
        self._lengths, self._orders = [NO_INTS], [NO_INTS]
        self.rounding = np.zeros(trace.origins.size + 1)  # by tag: a constant this small is what rounding left of 0

    def _tagged(self, tags: Ints) -> Ints:
        """Return some tags, with that of the statement in hand where they have none."""
        return np.where(tags < 0, self.tag, tags)

    def variables(
        self, tags: Ints, lower: Floats | float = -np.inf, upper: float = np.inf, integer: bool = False
    ) -> Affine:
        """Add one column for each tag, and return them as rows."""
        tags = self._tagged(tags)
        return Affine.unit(self.columns.new(VAR, tags, lower=lower, upper=upper, integer=integer), tags=tags)

    def signs(self, expr: Affine) -> tuple[Floats, Floats]:
        """An interval for each row, to fold it by where its sign is known."""
        low, high = self.columns.interval(expr)
        if "signs" in self.steps:
            return low, high
        return np.where(expr.merged().varies, -np.inf, low), np.where(expr.merged().varies, np.inf, high)

    def _add(self, kind: int, rows: Affine) -> None:
        """Add rows to the cones of one kind."""
        if rows.size:
            self._blocks[kind].append(rows.merged().tagged(self._tagged(rows.tags)))

    # Cones

    def zero(self, expr: Affine) -> None:
        """Require each row to be 0."""
        self._add(ZERO, expr)

    def nonnegative(self, expr: Affine) -> None:
        """Require each row to be at least 0."""
        self._add(NONNEGATIVE, expr)

    def second_order(self, bound: Affine, entries: Affine, owner: Ints) -> None:
        """The entries of each owner have a norm of at most its bound."""
        lengths = np.bincount(owner, minlength=bound.size) + 1
        place = np.empty(len(owner), np.int64)
        place[np.argsort(owner, kind="stable")] = np.arange(len(owner))
        rows = Affine.stack([bound, entries]).sum(
            np.concatenate([starts(lengths), place + owner + 1]), int(lengths.sum())
        )
        self._add(SECOND_ORDER, rows.tagged(np.repeat(bound.tags, lengths)))
        self._lengths.append(lengths)

    def rotated(self, first: Affine, second: Affine, entries: Affine, owner: Ints) -> None:
        """The squares of each owner's entries add up to at most `first * second`, and neither is negative."""
        both = np.concatenate([np.arange(first.size), owner])
        self.second_order(first + second, Affine.stack([first - second, 2.0 * entries]), both)

    def exponential(self, x: Affine, y: Affine, z: Affine) -> None:
        """Require `y exp(x / y) <= z`."""
        count, tags = x.size, np.maximum(np.maximum(x.tags, y.tags), z.tags)
        place = (np.arange(count)[:, None] + count * np.arange(3)).reshape(-1)
        self._add(EXPONENTIAL, Affine.stack([x.merged(), y.merged(), z.merged()])[place].tagged(np.repeat(tags, 3)))

    def semidefinite(self, entries: Affine, matrix: Ints, row: Ints, column: Ints, orders: Ints, tags: Ints) -> None:
        """Require matrices of these orders, given by entries of their upper triangles, to be positive semidefinite."""
        lengths = orders * (orders + 1) // 2
        place = starts(lengths)[matrix] + column * (column + 1) // 2 + row
        rows = (entries * np.where(row == column, 1, np.sqrt(2))).sum(place, int(lengths.sum()))
        self._add(SEMIDEFINITE, rows.tagged(np.repeat(tags, lengths)))
        self._orders.append(orders)

    # Epigraphs. Each folds to a number where its arguments are numbers.

    def maximum(self, pieces: Affine, owner: Ints, count: int) -> Affine:
        """Return an upper bound on the largest piece of each owner."""
        pieces = pieces.merged()
        alone = np.bincount(owner, minlength=count) == 1
        needed = ~alone & (total(owner, pieces.varies, count) > 0)
        bound = self._bounds(pieces, owner, needed)
        self.nonnegative((bound[owner] - pieces)[needed[owner]])
        numbers = np.where(alone | needed, 0, largest(owner, pieces.constant, count))
        return Affine.add([bound, (pieces * alone[owner]).sum(owner, count), Affine.of(numbers)])

    def positive(self, expr: Affine) -> Affine:
        """Return an upper bound on `max(expr, 0)`."""
        low, high = self.signs(expr)
        unsure = (low < 0) & (high > 0)
        bound = self.variables(expr.tags[unsure], lower=0)
        self.nonnegative(bound - expr[unsure])
        return expr * (low >= 0) + bound.sum(np.flatnonzero(unsure), expr.size)

    @staticmethod
    def without_numbers(entries: Affine, owner: Ints, count: int) -> tuple[Affine, Ints]:
        """Fold the entries of each owner's norm that are numbers into one. Returns the entries, and their owners."""
        entries = entries.merged()
        rest = np.sqrt(total(owner, (entries.constant * ~entries.varies) ** 2, count))
        folded = np.flatnonzero(rest)
        return Affine.stack([entries[entries.varies], Affine.of(rest[folded])]), np.append(
            owner[entries.varies], folded
        )

    def norm(self, entries: Affine, owner: Ints, count: int) -> Affine:
        """Return an upper bound on the Euclidean norm of each owner's entries."""
        entries = entries.merged()
        varies = entries.varies
        rest = np.sqrt(total(owner, (entries.constant * ~varies) ** 2, count))
        needed = total(owner, varies, count) > 0
        curved = total(owner, varies, count) + (rest > 0) > 1  # a norm of one entry is linear
        bound, lone, live = self._bounds(entries, owner, needed), varies & ~curved[owner], varies & curved[owner]
        self.nonnegative(Affine.stack([bound[owner[lone]] - entries[lone], bound[owner[lone]] + entries[lone]]))
        folded = np.flatnonzero(curved & (rest > 0))
        rows = Affine.stack([entries[live], Affine.of(rest[folded])])
        self.second_order(bound[curved], rows, (np.cumsum(curved) - 1)[np.concatenate([owner[live], folded])])
        return bound + rest * ~needed

    def log_sum_exp(self, values: Affine, weights: Floats, owner: Ints, scale: Affine) -> Affine:
        """Bound a log-sum-exp from above.

        `k log sum w exp(v / k)` for each owner, where `k` is its row of `scale`. At `k = 0` it is the maximum.
        """
        values, weights, owner = values[weights > 0].merged(), weights[weights > 0], owner[weights > 0]
        scale, count = scale.merged(), scale.size
        alone = np.bincount(owner, minlength=count) == 1
        needed = ~alone & (scale.varies | (scale.constant <= 0) | (total(owner, values.varies, count) > 0))
        bound, live = self._bounds(values, owner, needed), needed[owner]
        # Each term is k + excess. Writing it so leaves no large numbers to cancel in the sum when k is large.
        excess, k, sums = self.variables(values.tags[live]), scale[owner[live]], total(owner, weights, count)
        self.exponential(values[live] - bound[owner[live]], k, k + excess)
        self.nonnegative(-(excess * (weights / sums[owner])[live]).sum(owner[live], count)[needed])
        numbers, plain = values.constant, ~alone & ~needed
        top, tolerance = largest(owner, numbers, count), np.where(plain, scale.constant, 1)
        spread = total(owner, weights / sums[owner] * np.expm1((numbers - top[owner]) / tolerance[owner]), count)
        direct = total(owner, weights / sums[owner] * np.exp((numbers - top[owner]) / tolerance[owner]), count)
        logs = np.where(spread > -0.5, np.log1p(np.maximum(spread, -0.5)), np.log(np.maximum(direct, tolerances.TINY)))
        single = (values * alone[owner]).sum(owner, count)
        mass = np.where(np.abs(sums - 1) < tolerances.ROUNDED_SUM, 0, np.log(np.maximum(sums, tolerances.TINY)))
        return Affine.add([bound, single, scale * mass, Affine.of(np.where(plain, top + tolerance * logs, 0))])

    def _bounds(self, parts: Affine, owner: Ints, needed: Bools) -> Affine:
        """A new column for each owner that needs one."""
        tags = np.full(len(needed), -1)
        tags[owner] = parts.tags
        return self.variables(tags[needed]).sum(np.flatnonzero(needed), len(needed))

    # Assembly

    def count(self, kind: int) -> int:
        """The rows of one kind so far."""
        return sum(block.size for block in self._blocks[kind])

    def rows(self, *more: Affine) -> tuple[Affine, Cones]:
        """Return all rows so far, in the program's order and followed by `more`, with their cones."""
        lengths, orders = np.concatenate(self._lengths), np.concatenate(self._orders)
        cones = Cones(self.count(ZERO), self.count(NONNEGATIVE), lengths, self.count(EXPONENTIAL) // 3, orders)
        return Affine.stack([block for blocks in (*self._blocks, more) for block in blocks]), cones

    def finish(self, objective: Affine, keep: Ints, sense: int = 1) -> tuple[Program, Layout]:
        """The program that minimises `objective`. The columns `keep` are in it even if no row has them."""
        table = self.columns
        used = flags(
            np.concatenate([keep, objective.column, *(b.column for blocks in self._blocks for b in blocks)]), table.size
        )
        own = np.flatnonzero(used & (table.kind[: table.size] == VAR))
        self.state_bounds(own)
        shifted = np.flatnonzero(table.kind[: table.size] == SHIFT)
        position = np.full(table.size, -1)
        position[np.concatenate([own, [0], shifted])] = np.arange(len(own) + 1 + len(shifted))
        all_rows, cones = self.rows(objective.merged())
        place, n, m = position[all_rows.column], len(own), all_rows.size - 1
        assert not all_rows.factor.any() and (place >= 0).all(), "an expression was not lowered"
        if not (finite := np.isfinite(all_rows.value)).all():
            tag = int(all_rows.tags[all_rows.row[finite.argmin()]])
            origins = self.trace.origins
            raise ModelError(f"a coefficient of {origins.describe(tag)} is too large to hold", origins.span(tag))
        inside, cost, moved = (
            (place < n) & (all_rows.row < m),
            (place < n) & (all_rows.row == m),
            np.flatnonzero(place > n),
        )
        pointers = np.append(0, np.cumsum(np.bincount(all_rows.row[inside], minlength=m)))
        matrix = sparse.csr_array((-all_rows.value[inside], place[inside], pointers), shape=(m, n)).tocsc()
        shifts = sparse.csc_array(
            (all_rows.value[moved], (all_rows.row[moved], place[moved] - n - 1)), shape=(m + 1, len(shifted))
        )
        c, b = (
            total(place[cost], all_rows.value[cost], n),
            total(all_rows.row[place == n], all_rows.value[place == n], m + 1),
        )
        settled = np.flatnonzero(np.diff(pointers) == 0)
        b[settled[np.abs(b[settled]) <= self.rounding[all_rows.tags[settled]]]] = 0
        origins = self.trace.origins
        program = Program(
            matrix, b[:m], c, cones, table.integer[own], all_rows.tags[:m], table.tag[own], origins, float(b[m]), sense
        )
        return program, Layout(own, table.tag[shifted], shifts, self.by_scenario)

    def state_bounds(self, own: Ints) -> None:
        """Add the rows that state the columns' bounds."""
        lower, upper, columns = (
            self.columns.lower[own],
            self.columns.upper[own],
            Affine.unit(own, tags=self.columns.tag[own]),
        )
        fixed = lower == upper
        low, high = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        self.zero(columns[fixed] - lower[fixed])
        self.nonnegative(columns[low] - lower[low])
        self.nonnegative(upper[high] - columns[high])
