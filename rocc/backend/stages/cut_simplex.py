"""The dual simplex method on many small stage problems with cuts, which all pivot together as arrays.

A vertex has at most one tight cut for each state and one for the future's cost. So each problem holds its cuts in a
few *slots*, and its basis stays small however many cuts there are. The columns are the decisions, the future's cost,
the slacks of the rows and the slacks of the slots. A column without a bound rests at `FAR` until it enters the basis.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.backend.stages.linked import FAR, Cuts, Decided, LinkedStage, highest
from rocc.backend.stages.problem import product
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints

_PIVOTS_PER_ROW, _LEAST_PIVOTS = 12, 60  # after which a problem is taken to cycle


class Bases(NamedTuple):
    """Dual feasible bases, one in each row of these arrays."""

    basic: Ints  # the column of each row
    resting: Floats  # the value of each other column; 0 for the basic ones
    moves: Floats  # 1 if a column can only rise, -1 if it can only fall, and 0 if it is basic or fixed
    inverse: Floats
    slots: Floats  # the cut in each slot
    held: Ints  # twice its number, plus 1 if it is doubtful

    def select(self, which: Ints | Bools) -> Bases:
        """Return copies of some bases."""
        return Bases._make(each[which] for each in self)


class Batch(NamedTuple):
    """The numbers that differ between problems. An array with one row serves them all."""

    sides: Floats
    costs: Floats  # as perturbed
    stated: Floats  # and as they are
    matrix: Floats  # problems by rows and slots by columns, with the slots' own entries left out

    def select(self, which: Ints | Bools) -> Batch:
        """Keep some of the problems."""
        return Batch(self.sides[which], *(each if len(each) == 1 else each[which] for each in self[1:]))


class Pivoted(NamedTuple):
    """How some problems ended. `found` leaves out the cost of the state in."""

    found: Decided
    bases: Bases
    is_settled: Bools  # if not, it cycled or failed the check
    is_fresh: Bools  # whether it is optimal, and exact enough to start from


class CutSimplex:
    """A dense stage, ready to pivot. Without a future it has no slots."""

    def __init__(self, stage: LinkedStage, has_future: bool) -> None:
        self.stage, (self.rows, self.count) = stage, stage.shape
        self.slots = len(stage.outgoing) + 2 if has_future else 0
        self.order, self.first_slot = self.rows + self.slots, self.count + 1 + self.rows
        self.width, endless = self.first_slot + self.slots, np.inf if has_future else 0.0
        fixed, self.random = (stage.matrix.only((stage.matrix.factor > 0) == each) for each in (False, True))
        self.matrix = np.eye(self.order, self.width, self.count + 1)
        np.add.at(self.matrix, (fixed.row, fixed.column), fixed.value)
        self.lower = np.concatenate([stage.lower, [-endless], np.zeros(self.order)])
        self.upper = np.concatenate([stage.upper, [endless], np.where(stage.equal, 0, np.inf), [np.inf] * self.slots])
        self.floor = np.where(np.arange(self.width) < self.first_slot, self.lower, -np.inf)  # the cuts guard the slots
        self.movable = 1.0 * (self.lower < self.upper)
        self.watched = np.append(stage.outgoing, self.count)[: self.slots]  # the columns of a cut
        self.place = np.full(self.width, len(self.watched))
        self.place[self.watched] = np.arange(len(self.watched))
        self.is_low, self.is_high = self.lower > -FAR, self.upper < FAR  # whether a column may rest at that bound
        self.free = np.flatnonzero(~self.is_low[: self.count] & ~self.is_high[: self.count])
        self.least_cost = float(np.abs(stage.cost.value).min(initial=1))
        noise = 1 + np.arange(self.width) * (np.sqrt(5) - 1) / 2 % 1
        inwards = np.where(self.is_low, 1.0, np.where(self.is_high, -1.0, 0.0)) * (np.arange(self.width) < self.count)
        self.perturbation = tolerances.COST_PERTURBATION * self.least_cost * noise * inwards

    def batch(self, sides: Floats, z: Floats) -> Batch:
        """Return the numbers of the problems with these right sides, at these outcomes."""
        own = self.stage.costs(z if self.stage.cost.factor.any() else z[:1])
        costs = np.zeros((len(own), self.width))
        costs[:, : self.count], costs[:, self.count] = own, 1
        matrix, random = self.matrix[None], self.random
        if len(random.row):
            entries = product(z, random.row * self.width + random.column, random.factor, random.value, matrix.size)
            matrix = matrix + entries.reshape(len(z), self.order, self.width)
        return Batch(sides, costs + self.perturbation, costs, matrix)

    def cold(self, batch: Batch) -> Bases:
        """Return the bases of slacks, with each other column at its cheapest end."""
        count = len(batch.sides)
        costs = np.broadcast_to(batch.costs, (count, self.width))
        falls = (costs < 0) | ((costs == 0) & self.is_high & ~self.is_low)
        low, high = np.maximum(self.lower, np.minimum(-FAR, self.upper - FAR)), self.upper
        resting = np.where(falls, np.minimum(high, np.maximum(FAR, self.lower + FAR)), low)
        resting = np.where(falls & self.is_high, high, np.where(~falls & self.is_low, self.lower, resting))
        resting[:, self.free] *= costs[:, self.free] != 0
        moves = np.where(falls, -self.movable, self.movable)
        resting[:, self.count + 1 :] = moves[:, self.count + 1 :] = 0
        basic = np.tile(np.arange(self.count + 1, self.width), (count, 1))
        inverse = np.tile(np.eye(self.order), (count, 1, 1))
        slots = np.zeros((count, self.slots, len(self.watched) + 1))
        return Bases(basic, resting, moves, inverse, slots, np.zeros((count, self.slots), np.int64))

    def solve(self, bases: Bases, batch: Batch, cuts: Cuts) -> Pivoted:
        """Pivot each problem from its basis, which is changed, to its optimum or to a proof that it has none."""
        count, whole, final = len(batch.sides), batch, bases
        left, allowed = np.arange(count), np.full(count, tolerances.CUT_FEASIBLE)
        rays, excesses, has_ended = np.zeros((count, self.order)), np.zeros(count), np.zeros(count, np.bool_)
        prices = cuts.rows.T.copy()
        prices[-1] -= tolerances.ROUNDED_SUM * np.abs(prices[-1])
        for _ in range(_PIVOTS_PER_ROW * self.order + _LEAST_PIVOTS):
            row, gap = self._leaving(bases, batch, allowed, cuts, prices)
            if (done := (gap == 0) | has_ended[left]).any():
                for mine, theirs in zip(final, bases, strict=True) if bases is not final else ():
                    mine[left[done]] = theirs[done]
                has_ended[left[done]] = True
                if done.all():
                    break
                going = np.flatnonzero(~done)
                bases, batch = bases.select(going), batch.select(going)
                left, allowed, row, gap = left[going], allowed[going], row[going], gap[going]
            ray = bases.inverse[np.arange(len(left)), row] * np.sign(gap)[:, None]
            entering, is_stuck = self._entering(bases, batch, ray)
            if is_stuck.any():
                is_real = is_stuck & (np.abs(gap) > tolerances.STAGE_AT_PLAN)
                allowed[is_stuck] = tolerances.STAGE_AT_PLAN
                rays[left[is_real]], excesses[left[is_real]] = ray[is_real], np.abs(gap[is_real])
                has_ended[left[is_real]] = True
            self._pivot(bases, batch, row, gap, entering, is_stuck)
        return self._result(final, whole, rays, excesses, has_ended)

    def _basic_values(self, bases: Bases, batch: Batch) -> tuple[Floats, Floats]:
        """Return the value of each basic column, and the right sides that give it."""
        sides = -self._times(bases, batch, bases.resting)
        sides[:, : self.rows] += batch.sides
        return np.matvec(bases.inverse, sides), sides

    def _times(self, bases: Bases, batch: Batch, point: Floats) -> Floats:
        """Multiply each problem's matrix by a point, and add the constants of its cuts."""
        found = point @ batch.matrix[0].T if len(batch.matrix) == 1 else np.matvec(batch.matrix, point)
        if self.slots:
            found[:, self.rows :] += np.matvec(bases.slots[:, :, :-1], point[:, self.watched]) + bases.slots[:, :, -1]
        return np.asarray(found)

    def _priced(self, bases: Bases, batch: Batch, weights: Floats) -> Floats:
        """Add up each problem's rows with these weights."""
        found = weights @ batch.matrix[0] if len(batch.matrix) == 1 else np.vecmat(weights, batch.matrix)
        if self.slots:
            found[:, self.watched] += np.vecmat(weights[:, self.rows :], bases.slots[:, :, :-1])
        return np.asarray(found)

    def _multipliers(self, bases: Bases, batch: Batch) -> Floats:
        """Return the slope of each problem's cost in its right sides."""
        rows = 0 if len(batch.costs) == 1 else np.arange(len(bases.basic))[:, None]
        return np.asarray(np.vecmat(batch.costs[rows, bases.basic], bases.inverse))

    def _leaving(self, bases: Bases, batch: Batch, allowed: Floats, cuts: Cuts, prices: Floats) -> tuple[Ints, Floats]:
        """Choose the row whose basic column is furthest beyond a bound, or else bring in the most broken cut.

        Returns the row, and the signed distance to the bound, which is 0 at the optimum.
        """
        values, sides = self._basic_values(bases, batch)
        beyond = values - np.minimum(np.maximum(values, self.floor[bases.basic]), self.upper[bases.basic])
        row, each = np.abs(beyond).argmax(axis=1), np.arange(len(values))
        gap = beyond[each, row]
        allowed = allowed + tolerances.ROUNDED_MATRIX * np.sqrt(np.vecdot(sides, sides))
        gap[np.abs(gap) <= allowed] = 0
        if not len(cuts.numbers) or not len(at := np.flatnonzero(gap == 0)):
            return row, gap
        each, places = each[: len(at)], self.place[bases.basic[at]]
        point = np.zeros((len(at), len(self.watched) + 1))
        point[each[:, None], places] = values[at]
        point[:, :-1] += bases.resting[at[:, None], self.watched]
        point[:, -1] = 1
        best = highest(point, prices)
        broken = np.vecdot(point, prices.T[best])
        if (is_broken := broken > allowed[at]).any():
            at = at[is_broken]
            row[at], gap[at] = self._insert(bases, at, cuts, best[is_broken], places[is_broken]), -broken[is_broken]
        return row, gap

    def _insert(self, bases: Bases, at: Ints, cuts: Cuts, chosen: Ints, places: Ints) -> Ints:
        """Put a cut into a slot whose slack is basic, in each of some problems. Returns that slack's row."""
        each, new = np.arange(len(at)), cuts.rows[chosen]
        row = bases.basic[at].argmax(axis=1)
        slot = bases.basic[at, row] - self.first_slot
        bases.slots[at, slot], bases.held[at, slot] = new, 2 * cuts.numbers[chosen] + cuts.doubtful[chosen]
        new[:, -1] = 0
        inverse = -np.vecmat(new[each[:, None], places], bases.inverse[at])
        inverse[each, self.rows + slot] = 1
        bases.inverse[at, row] = inverse
        return np.asarray(row)

    def _entering(self, bases: Bases, batch: Batch, ray: Floats) -> tuple[Ints, Bools]:
        """Run the ratio test. Returns the column to enter each basis, and where there is none."""
        rates = self._priced(bases, batch, ray)
        if len(free := self.free):  # one that has yet to leave 0 may go either way
            is_loose = (bases.resting[:, free] == 0) & (bases.moves[:, free] != 0)
            bases.moves[:, free] = np.where(is_loose, np.copysign(1, rates[:, free]), bases.moves[:, free])
        reduced = self._priced(bases, batch, self._multipliers(bases, batch))
        reduced -= batch.costs
        np.abs(reduced, out=reduced)
        reduced += tolerances.ROUNDED_SUM * self.least_cost
        rates *= bases.moves
        rates -= tolerances.ROUNDED_SUM * np.sqrt(np.vecdot(ray, ray))[:, None]
        rates /= reduced
        entering = rates.argmax(axis=1)
        return entering, rates[np.arange(len(ray)), entering] <= 0

    def _pivot(self, bases: Bases, batch: Batch, row: Ints, gap: Floats, entering: Ints, is_stuck: Bools) -> None:
        """Exchange a column of each basis, in place."""
        each = np.arange(len(row))
        leaving = bases.basic[each, row]
        entering = np.where(is_stuck, leaving, entering)  # which changes nothing
        column = batch.matrix[0].T[entering] if len(batch.matrix) == 1 else batch.matrix[each, :, entering]
        if self.slots:
            place = self.place[entering]
            column[:, self.rows :] += bases.slots[each, :, place] * (place < len(self.watched))[:, None]
        column = np.matvec(bases.inverse, column)
        pivot_row = bases.inverse[each, row] / column[each, row][:, None]
        np.subtract(bases.inverse, np.einsum("ki,kj->kij", column, pivot_row), out=bases.inverse)
        bases.inverse[each, row] = pivot_row
        bases.resting[each, leaving] = np.where(gap > 0, self.upper[leaving], self.lower[leaving])
        bases.moves[each, leaving] = -np.sign(gap) * self.movable[leaving]
        bases.resting[each, entering], bases.moves[each, entering], bases.basic[each, row] = 0, 0, entering

    def _result(self, bases: Bases, batch: Batch, rays: Floats, excesses: Floats, has_ended: Bools) -> Pivoted:
        """Read the solutions off the final bases, and check each against its own rows and costs."""
        each, is_optimal = np.arange(len(rays))[:, None], excesses == 0
        point, (values, sides) = bases.resting.copy(), self._basic_values(bases, batch)
        point[each, bases.basic] = values
        residual = self._times(bases, batch, point)
        residual[:, : self.rows] -= batch.sides
        drift = np.abs(residual).max(axis=1, initial=0) / (1 + np.sqrt(np.vecdot(sides, sides)))
        weights = np.where(is_optimal[:, None], self._multipliers(bases, batch), rays)
        reduced = batch.costs * is_optimal[:, None] - self._priced(bases, batch, weights)
        noise = tolerances.ROUNDED_FORMULA * (self.least_cost * is_optimal + np.sqrt(np.vecdot(weights, weights)))
        is_right = (reduced * bases.moves).min(axis=1) >= -noise
        is_right &= (np.abs(reduced[each, bases.basic]) > noise[:, None]).sum(
            axis=1
        ) <= ~is_optimal  # a ray has its own
        held_back = (np.abs(bases.resting) >= FAR) & (bases.resting != self.lower) & (bases.resting != self.upper)
        is_far = np.zeros(len(rays), np.bool_)
        if held_back.any():
            is_far = (held_back & (np.abs(reduced) > tolerances.ROUNDED_SUM * self.least_cost)).any(axis=1)
        doubtful = is_far | ((bases.held % 2 == 1) & (np.abs(weights[:, self.rows :]) > tolerances.ROUNDED_SUM)).any(1)
        is_settled = has_ended & is_right & (drift <= tolerances.CUT_FEASIBLE) & (is_optimal | ~is_far)
        y = np.minimum(np.maximum(point[:, : self.count], self.stage.lower), self.stage.upper)
        future = point[:, self.count]
        stated = batch._replace(costs=batch.stated)  # the perturbation only chooses among optimal bases
        costs = np.vecdot(stated.costs[:, : self.count], point[:, : self.count]) + future
        duals = -np.where(is_optimal[:, None], self._multipliers(bases, stated), rays)[:, : self.rows]
        found = Decided(np.where(is_optimal, costs, np.inf), future, y, duals, excesses, doubtful & is_optimal)
        return Pivoted(found, bases, is_settled, is_settled & is_optimal & (drift <= tolerances.FRESH_BASIS))
