"""A stage in a sequence: it takes a state, hands one on, and pays for the future through cuts on that."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from rocc.backend.stages.problem import NO_TERMS, StageProblem, Terms, product
from rocc.common.arrays import NO_INTS, Array, Bools, Floats, Ints

_SCORES = 40_000  # in one product, which keeps it within the cache and on one thread
FAR = 1e7  # natural units, at which a solver stops a decision that would run away


@dataclass(frozen=True, eq=False)
class LinkedStage(StageProblem):
    """A stage problem in natural units, whose `x` is the state in and then a 1."""

    states: int = 0  # that come in
    carried: Terms = NO_TERMS  # the cost of the entries of `x`, in one row
    integer: Ints = field(default_factory=lambda: NO_INTS)

    def sides(self, states: Floats, z: Floats) -> Floats:
        """Return the right sides, for a state and an outcome in each row."""
        links, x = self.links, _with_one(states)
        terms = x[:, links.column] * z[:, links.factor]
        return product(terms, links.row, np.arange(len(links.row)), -links.value, len(self.equal))

    def carried_costs(self, states: Floats, z: Floats) -> Floats:
        """Return the part of the cost that no decision of this stage changes."""
        carried = self.carried
        return np.asarray((_with_one(states)[:, carried.column] * z[:, carried.factor]) @ carried.value)

    def state_slopes(self, z: Floats, duals: Floats, is_feasible: Bools) -> Floats:
        """Return the slope in each state of the cost, or of the infeasibility, that some duals prove."""
        links, carried = (terms.only(terms.column < self.states) for terms in (self.links, self.carried))
        slopes = _gathered(duals[:, links.row] * z[:, links.factor], links.column, links.value, self.states)
        if len(carried.row):
            slopes += _gathered(z[:, carried.factor] * is_feasible[:, None], carried.column, carried.value, self.states)
        return slopes

    def outcome_slopes(self, states: Floats, y: Floats, duals: Floats, count: int) -> Floats:
        """Return the slope of the cost in each of the `count` entries of `z`."""
        x, one = _with_one(states), np.ones((len(y), 1))
        parts = ((self.matrix, duals, y), (self.links, duals, x), (self.cost, one, y), (self.carried, one, x))
        slopes = [_gathered(u[:, own.row] * v[:, own.column], own.factor, own.value, count) for own, u, v in parts]
        return np.asarray(np.sum(slopes, axis=0))

    def extended(self, matrix: Terms, links: Terms, cost: Terms, columns: int, equal: Bools) -> LinkedStage:
        """Return the stage with more entries, so many more columns that are at least 0, and these further rows."""
        return replace(
            self,
            matrix=self.matrix.joined(matrix),
            links=self.links.joined(links),
            cost=self.cost.joined(cost),
            lower=np.append(self.lower, np.zeros(columns)),
            upper=np.append(self.upper, np.full(columns, np.inf)),
            equal=np.append(self.equal, equal),
        )

    def with_inputs(self, count: int) -> LinkedStage:
        """Return the stage with so many more entries of `x` after its state, which nothing uses yet."""

        def shifted(terms: Terms) -> Terms:
            """Move the entries of the constant past the new ones."""
            return terms._replace(column=terms.column + count * (terms.column == self.states))

        return replace(self, links=shifted(self.links), carried=shifted(self.carried), states=self.states + count)


def _with_one(states: Floats) -> Floats:
    """Append the constant to each state."""
    return np.concatenate([states, np.ones((len(states), 1))], axis=1)


def _gathered(entries: Floats, place: Ints, value: Floats, count: int) -> Floats:
    """For each row, add each entry times its value into its place."""
    return product(entries, place, np.arange(len(place)), value, count)


class Cuts(NamedTuple):
    """A convex cost-to-go: the least `future` with `rows @ [state, future, 1] <= 0`.

    The weight of `future` is -1 in an optimality cut, and 0 in a feasibility cut.
    """

    rows: Floats
    doubtful: Bools  # valid only if no decision needs to go past `FAR`
    numbers: Ints  # rising, and never used again

    @staticmethod
    def none(states: int) -> Cuts:
        """Return the cost-to-go of which nothing is known."""
        return Cuts(np.zeros((0, states + 2)), np.zeros(0, np.bool_), NO_INTS)

    @property
    def is_optimality(self) -> Bools:
        """Which cuts bound the cost."""
        return np.asarray(self.rows[:, -2] < 0)

    def select(self, which: Ints | Bools) -> Cuts:
        """Keep some of the cuts."""
        return Cuts(self.rows[which], self.doubtful[which], self.numbers[which])

    def heights(self, states: Floats) -> Floats:
        """Return states by cuts: the cost that an optimality cut asks, or how far a feasibility cut is broken."""
        return np.asarray(states @ self.rows[:, :-2].T + self.rows[:, -1])


class Decided(NamedTuple):
    """The solutions of a stage, with a row for each state and outcome."""

    values: Floats  # the stage's cost and the future's; infinite where no decision is feasible
    future: Floats
    y: Floats
    duals: Floats  # where it is infeasible, a Farkas ray
    excess: Floats  # by how much that ray is broken; 0 if there is none
    doubtful: Bools  # whether the value may be no lower bound: it rests on `FAR`, or the solve failed

    @staticmethod
    def nothing(count: int, rows: int, columns: int) -> Decided:
        """Return the record of so many problems that are infeasible, with no proof."""
        zeros = np.zeros(count), np.zeros((count, columns)), np.zeros((count, rows)), np.zeros(count)
        return Decided(np.full(count, np.inf), *zeros, np.zeros(count, np.bool_))

    def select(self, which: Ints | Bools) -> Decided:
        """Keep some of the solutions."""
        return Decided._make(each[which] for each in self)

    def put(self, at: Ints | slice, other: Decided) -> None:
        """Fill in some solutions. Further columns and rows of `other` are left out."""
        for mine, theirs in zip(self, other, strict=True):
            mine[at] = theirs if mine.ndim == 1 else theirs[:, : mine.shape[1]]


class Solver(Protocol):
    """A stage with some cost-to-go, ready to be solved."""

    def solve(self, states: Floats, z: Floats) -> Decided:
        """Solve it for the state and the outcome in each row."""


def highest(points: Array, planes: Array) -> Ints:
    """Return the column of `points @ planes` that is the highest in each row."""
    step, best = max(_SCORES // planes.shape[1], 1), np.empty(len(points), np.int64)
    for at in range(0, len(points), step):
        (points[at : at + step] @ planes).argmax(axis=1, out=best[at : at + step])
    return best
