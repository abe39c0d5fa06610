"""The dual simplex method for many right sides at once.

The program is `min costs'v` with `[W I] v = side` and `v` within bounds. Which pivot mends a row depends on the basis
and not on the right side, so all outcomes that break the same row of the same basis share one pivot.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocc.backend.stages.problem import StageProblem
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, distinct

_PIVOTS_PER_ROW = 6  # after which an outcome is taken to cycle


class Bases(NamedTuple):
    """Dual feasible bases, one in each row of these arrays."""

    basic: Ints  # the variable of each row
    resting: Floats  # the value of each other variable; 0 for the basic ones
    inverse: Floats
    reduced: Floats  # costs; those of the slacks are the duals

    def select(self, which: Ints) -> Bases:
        """Return copies of some bases."""
        return Bases(self.basic[which], self.resting[which], self.inverse[which], self.reduced[which])


class Ended(NamedTuple):
    """Outcomes that ended in one round, at the basis `which` of `bases`."""

    outcome: Ints
    bases: Bases
    which: Ints
    values: Floats  # of the basic variables


class Blocked(NamedTuple):
    """Outcomes that are infeasible, each with a ray, and how far that is broken."""

    outcome: Ints
    rays: Floats
    excess: Floats


class DualSimplex:
    """A dense stage problem with slacks, ready to pivot."""

    def __init__(self, problem: StageProblem) -> None:
        (rows, self.count), constant = problem.shape, np.ones((1, 1))
        self.matrix = np.hstack([problem.matrix.at(constant, problem.shape).toarray(), np.eye(rows)])
        self.costs = np.append(problem.costs(constant), np.zeros(rows))
        self.lower = np.append(problem.lower, np.zeros(rows))
        self.upper = np.append(problem.upper, np.where(problem.equal, 0, np.inf))

    def factored(self, basic: Ints, resting: Floats) -> Bases:
        """Invert some bases, and work out their reduced costs."""
        inverse = np.asarray(np.linalg.inv(self.matrix.T[basic].transpose(0, 2, 1)), np.float64)
        reduced = self.costs - np.einsum("ki,kij->kj", self.costs[basic], inverse) @ self.matrix
        np.put_along_axis(reduced, basic, 0, axis=1)
        return Bases(basic, resting, inverse, reduced)

    def rounds(self, bases: Bases, which: Ints, sides: Floats) -> Iterator[Ended | Blocked]:
        """Pivot each outcome from its basis to the optimum. One that cycles is never yielded."""
        outcome, rows = np.arange(len(sides)), sides.shape[1]
        values = np.matvec(bases.inverse[which], sides - (bases.resting @ self.matrix.T)[which])
        for _ in range(_PIVOTS_PER_ROW * rows + self.count):
            excess = values - np.clip(values, self.lower[bases.basic][which], self.upper[bases.basic][which])
            row = np.abs(excess).argmax(axis=1)
            excess = excess[np.arange(len(row)), row]
            if (done := np.abs(excess) <= tolerances.BASIC_FEASIBLE).any():
                yield Ended(outcome[done], bases, which[done], values[done])
                outcome, which, values, row, excess = (each[~done] for each in (outcome, which, values, row, excess))
            if not len(outcome):
                return
            first, pivot = distinct((which * rows + row) * 2 + (excess < 0))
            ray = bases.inverse[which[first], row[first]] * -np.sign(excess[first])[:, None]
            bases, leaving = bases.select(which[first]), row[first]
            entering, able = self._ratio_test(bases, ray @ self.matrix)
            if (stuck := ~able[pivot]).any():
                rays, size = ray[pivot[stuck]], np.abs(excess[stuck])
                real = size > tolerances.STAGE_FEASIBLE * np.maximum(
                    (np.abs(rays) * np.abs(sides[outcome[stuck]])).sum(axis=1), 1
                )
                if real.any():
                    yield Blocked(outcome[stuck][real], rays[real], size[real])
                values[stuck, row[stuck]] -= excess[stuck]
                excess[stuck], going = 0, np.ones(len(stuck), np.bool_)
                going[stuck] = ~real
                outcome, values, row, excess, pivot = (each[going] for each in (outcome, values, row, excess, pivot))
            column, start = self._pivot(bases, leaving, ray, entering, able)
            moved, step = np.flatnonzero(able[pivot]), excess / column[pivot, row]
            values -= step[:, None] * column[pivot]
            values[moved, row[moved]] = (start[pivot] + step)[moved]
            which = pivot

    def _ratio_test(self, bases: Bases, rates: Floats) -> tuple[Ints, Bools]:
        """The variable to enter each basis, and whether there is one. Raising one with a negative rate helps."""
        resting, size = bases.resting, np.abs(rates)
        has_room = np.where(rates < 0, resting < self.upper, resting > self.lower)
        has_room &= size > tolerances.LEAST_PIVOT * size.max(axis=1, keepdims=True)
        np.put_along_axis(has_room, bases.basic, False, axis=1)
        size *= has_room
        reduced = np.abs(bases.reduced)
        with np.errstate(divide="ignore", invalid="ignore"):
            longest = ((reduced + tolerances.TIED_COSTS) / size).min(axis=1, keepdims=True)
            entering = (size * (reduced <= longest * size)).argmax(axis=1)
        return entering, np.isfinite(longest[:, 0])

    def _pivot(self, bases: Bases, row: Ints, ray: Floats, entering: Ints, able: Bools) -> tuple[Floats, Floats]:
        """Change these bases in place. Returns each entering column, and where its variable was."""
        each = np.arange(len(row))
        leaving, inverse_row = bases.basic[each, row], bases.inverse[each, row]
        entering = np.where(able, entering, leaving)  # which changes nothing
        column = np.matvec(bases.inverse, self.matrix.T[entering])
        was_below, start = (ray * inverse_row).sum(axis=1) > 0, bases.resting[each, entering]
        inverse_row /= column[each, row][:, None]
        bases.inverse[:] -= np.einsum("ki,kj->kij", column, inverse_row)
        bases.inverse[each, row] = inverse_row
        bases.reduced[:] -= (inverse_row * bases.reduced[each, entering][:, None]) @ self.matrix
        bases.resting[each, leaving] = np.where(was_below, self.lower[leaving], self.upper[leaving])
        bases.resting[each, entering], bases.reduced[each, entering], bases.basic[each, row] = 0, 0, entering
        return column, start
