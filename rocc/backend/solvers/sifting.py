"""Solve a linear program with far more columns than rows: start without most, and bring in those that would gain."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.backend.conic import check
from rocc.backend.conic.program import Matrix, Program
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import highs, simplex
from rocc.backend.solvers.base import Clock, Solution
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, runs

_PER_FAMILY = 3  # columns that one round brings in
_PIVOTS_PER_ROW = 60  # in all rounds; a program that takes more is better left to an interior-point method
_PRIMAL = 4  # HiGHS's name for the primal simplex method, whose point stays feasible as columns come in


def solve(program: Program, family: Ints, clock: Clock) -> Solution | None:
    """A checked optimum, or at the time limit the best point so far. None if there is none, or the work runs out.

    A column with a `family` of 0 or more is only bounded below, by 0, and starts there.
    """
    scaled = restated(program, natural(program))
    sieve = _Sieve(scaled.program, family, clock)
    status = sieve.run(scaled.program.c)
    if status == "kInfeasible" and sieve.reach_feasibility():
        status = sieve.run(scaled.program.c)
    if status not in ("kOptimal", "kTimeLimit"):
        return None
    x, z = sieve.solution()
    is_optimal = status == "kOptimal"
    with np.errstate(all="ignore"):
        passes = check.quality(scaled.program, x, z if is_optimal else None, np.ones(len(x))).excess <= 1
    if is_optimal:
        return Solution("optimal", *scaled.back(x, z), status, sieve.pivots, solver="highs") if passes else None
    return Solution("limit", scaled.back(x, None)[0] if passes else None, detail=status, solver="highs")


class _Sieve:
    """A restricted program in HiGHS. It holds the columns `active`, of which those of -1 are artificial."""

    def __init__(self, program: Program, family: Ints, clock: Clock) -> None:
        self.program, self.family, self.clock, self.pivots = program, family, clock, 0
        lower, upper, self.single = program.bounds()
        self.rest = program.select(~self.single)
        self.lower, self.upper, self.waiting = lower, upper, (family >= 0) & (lower == 0) & (upper > 0)
        self.active = np.flatnonzero(~self.waiting)
        bounds = lower[self.active], upper[self.active]
        sides = np.where(self.rest.is_inequality, -np.inf, self.rest.b), self.rest.b
        self.solver = simplex.loaded(self.rest.A[:, self.active], program.c[self.active], bounds, sides)

    def run(self, costs: Floats) -> str:
        """Minimise, and name HiGHS's status."""
        solver = self.solver
        while True:
            solver.setOptionValue(
                "simplex_iteration_limit", max(_PIVOTS_PER_ROW * len(self.rest.b) - self.pivots, 1000)
            )
            if (left := self.clock.left().time_limit) is not None:
                solver.setOptionValue("time_limit", solver.getRunTime() + left)
            solver.run()
            solver.setOptionValue("simplex_strategy", _PRIMAL)
            self.pivots += solver.getInfo().simplex_iteration_count
            if (status := solver.getModelStatus().name) != "kOptimal":
                return str(status)
            reduced = costs - simplex.floats(solver.getSolution().row_dual) @ self.rest.A
            if not len(new := self._entering(reduced)):
                return str(status)
            self._add(self.rest.A[:, new], costs[new], self.upper[new], new)
            self.waiting[new] = False

    def _entering(self, reduced: Floats) -> Ints:
        """The most gainful columns of each family."""
        gainful = np.flatnonzero(self.waiting & (reduced < -tolerances.SOLVER_PRECISE))
        gainful = gainful[np.lexsort((reduced[gainful], self.family[gainful]))]
        return gainful[runs(np.bincount(self.family[gainful]))[1] < _PER_FAMILY]

    def _add(self, matrix: Matrix, costs: Floats, upper: Floats, columns: Ints) -> None:
        """Bring columns into the restricted program."""
        self.solver.addCols(
            len(costs), costs, np.zeros_like(costs), upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )
        self.active = np.append(self.active, columns)

    def reach_feasibility(self) -> bool:
        """Bring in columns until the rows can hold, by minimising how far they are broken."""
        each, solver = sparse.eye_array(len(self.rest.b), format="csc"), self.solver
        slack = sparse.csc_array(sparse.hstack([-each, each[:, : self.rest.cones.zero]]))
        count, held = slack.shape[1], len(self.active)
        solver.changeColsCost(held, np.arange(held), np.zeros(held))
        self._add(slack, np.ones(count), np.full(count, np.inf), np.full(count, -1))
        if (
            self.run(np.zeros_like(self.program.c)) != "kOptimal"
            or solver.getInfo().objective_function_value > tolerances.FEASIBLE
        ):
            return False
        solver.changeColsBounds(count, held + np.arange(count), np.zeros(count), np.zeros(count))
        costs = np.append(self.program.c, 0)[self.active]
        solver.changeColsCost(len(costs), np.arange(len(costs)), costs)
        return True

    def solution(self) -> tuple[Floats, Floats]:
        """The point and the dual, in all the program's columns and rows."""
        found, x = self.solver.getSolution(), np.zeros(len(self.program.c) + 1)
        x[self.active], rows = found.col_value, simplex.floats(found.row_dual)
        reduced = self.program.c - rows @ self.rest.A
        return x[:-1].clip(self.lower, self.upper), highs.duals(self.program, self.single, rows, reduced)
