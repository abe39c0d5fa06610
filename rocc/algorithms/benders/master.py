"""The master: the first stage in natural units, the estimates of the second stage's cost, and the cuts so far."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms.benders.multicut import Estimates
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.solvers import simplex
from rocc.backend.solvers.base import Solution
from rocc.backend.stages.problem import Rowwise
from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Bools, Floats
from rocc.errors import NumericalFailure

_IDLE = 8  # solves that a cut may go unused before it is dropped
_STATUS = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}


class Proposal(NamedTuple):
    """How a solve of the master ended, with its point and value."""

    status: str
    point: Floats = NO_FLOATS  # the first stage, and then the estimates
    value: float = -np.inf


class Master:
    """The first stage with the cuts so far. A linear one stays loaded, so that each solve starts warm."""

    def __init__(self, first: Program, estimates: Estimates, solve: Callable[[Program], Solution]) -> None:
        """Load the first stage. `solve` gives a checked solution of any program."""
        self.first, self.estimates, self.checked, self.count = first, estimates, solve, len(first.c)
        self.lower, self.upper, is_bound = first.bounds()
        more = len(estimates.costs)
        self.cuts: Rowwise = sparse.csr_array((0, estimates.width + more))  # over `x`, and then the estimates
        self.columns = np.append(np.arange(self.count), estimates.width + np.arange(more))  # those of the master
        self.idle, self.is_lasting = NO_INTS, np.zeros(0, np.bool_)
        self.has_estimates = False  # until the first cuts bound them, they cost nothing
        self.solver = None
        if first.is_linear:
            rest = first.select(~is_bound)
            matrix = sparse.csc_array(sparse.hstack([rest.A, sparse.csc_array((len(rest.b), more))]))
            bounds = np.append(self.lower, estimates.lower), np.append(self.upper, np.full(more, np.inf))
            self.solver = simplex.loaded(
                matrix, self._costs(), bounds, (np.where(rest.is_inequality, -np.inf, rest.b), rest.b)
            )
            self.solver.setOptionValue("primal_feasibility_tolerance", tolerances.BASIC_FEASIBLE)
            self.own_rows = len(rest.b)

    def _costs(self) -> Floats:
        """Return the costs of the first stage, and then of the estimates."""
        return np.append(self.first.c, self.estimates.costs * self.has_estimates)

    def _excess(self, cuts: Rowwise, point: Floats) -> Floats:
        """How far a point of the master breaks each cut."""
        spread = np.zeros(self.cuts.shape[1])
        spread[self.columns], spread[self.count] = point, 1
        return np.asarray(cuts @ spread)

    def _rows(self, cuts: Rowwise) -> tuple[Rowwise, Floats]:
        """Return some cuts as a matrix over the master's columns, and their right sides."""
        return cuts[:, self.columns], -self._excess(cuts, np.zeros(len(self.columns)))

    def add(self, cuts: Rowwise, is_lasting: bool, against: Floats | None = None) -> int:
        """Add the cuts, or those that a point breaks, and count them. Feasibility cuts last."""
        cuts = sparse.csr_array((cuts.data, cuts.indices, cuts.indptr), shape=(cuts.shape[0], self.cuts.shape[1]))
        if against is not None and (self.has_estimates or is_lasting):
            cuts = cuts[np.flatnonzero(self._excess(cuts, against) > tolerances.BASIC_FEASIBLE)]
        cuts.data[(cuts.indices <= self.count) & (np.abs(cuts.data) < tolerances.ROUNDED_TERMS)] = 0
        cuts.eliminate_zeros()
        count = cuts.shape[0]
        self.cuts = sparse.csr_array(sparse.vstack([self.cuts, cuts]))
        self.idle = np.append(self.idle, np.zeros(count, np.int64))
        self.is_lasting = np.append(self.is_lasting, np.full(count, is_lasting))
        is_first, self.has_estimates = not (self.has_estimates or is_lasting), self.has_estimates or not is_lasting
        if self.solver:
            rows, sides = self._rows(cuts)
            self.solver.addRows(count, np.full(count, -np.inf), sides, rows.nnz, rows.indptr, rows.indices, rows.data)
            if is_first:
                self.solver.changeColsCost(len(self.columns), np.arange(len(self.columns)), self._costs())
        return count

    def keep_tight(self) -> None:
        """Keep the active cuts for good, and drop the other optimality cuts."""
        self.is_lasting |= self.idle == 0
        self.drop_idle(0)

    def drop_idle(self, solves: int = _IDLE) -> None:
        """Drop the optimality cuts that have been slack for more than so many solves."""
        dropped = (self.idle > solves) & ~self.is_lasting
        if dropped.any():
            kept = np.flatnonzero(~dropped)
            self.cuts, self.idle, self.is_lasting = self.cuts[kept], self.idle[kept], self.is_lasting[kept]
            if self.solver:
                self.solver.deleteRows(int(dropped.sum()), self.own_rows + np.flatnonzero(dropped))

    def propose(self, lower: Floats, upper: Floats) -> Proposal:
        """The best point within these further bounds, with integers relaxed. It is not checked."""
        if self.solver:
            box = np.maximum(lower, self.lower), np.minimum(upper, self.upper)
            self.solver.changeColsBounds(self.count, np.arange(self.count), *box)
            status = _STATUS.get(simplex.run(self.solver), "failed")
            point = simplex.floats(self.solver.getSolution().col_value)
        if not self.solver or status == "failed":
            found = self.checked(within(self.program(), lower, upper).relaxed())
            status, point = found.status, NO_FLOATS if found.x is None else found.x
        if status in ("infeasible", "unbounded", "limit"):
            return Proposal(status)
        if not len(point):
            raise NumericalFailure(f"the master ended as {status}")
        self.idle = np.where(self._excess(self.cuts, point) > -tolerances.ACTIVE_CUT, 0, self.idle + 1)
        return Proposal("optimal", point, float(self._costs() @ point) + self.first.constant)

    def program(self, cuts: Bools | None = None) -> Program:
        """The master as it stands, with all cuts or with these. They are its last linear rows."""
        first, more, lower = self.first, len(self.estimates.costs), self.estimates.lower
        pointers = np.append(first.A.indptr, np.full(more, first.A.nnz))
        wide = replace(
            first,
            A=sparse.csc_array((first.A.data, first.A.indices, pointers), shape=(len(first.b), self.count + more)),
            c=self._costs(),
            integer=np.append(first.integer, np.zeros(more, np.bool_)),
            column_tags=np.append(first.column_tags, np.full(more, -1)),
        )
        wide = within(wide, np.append(np.full(self.count, -np.inf), lower), NO_FLOATS)
        rows, sides = self._rows(self.cuts if cuts is None else self.cuts[np.flatnonzero(cuts)])
        return wide.extended(NONNEGATIVE, rows.tocsc(), sides)

    def duals(self, program: Program, z: Floats, cuts: Bools) -> tuple[Floats, Floats]:
        """Split a dual of `program(cuts)` into that of the first stage's rows, and the cuts' slope in each shift."""
        first, last = self.first.cones.rows(NONNEGATIVE).stop, program.cones.rows(NONNEGATIVE).stop
        slopes = np.asarray(z[last - int(cuts.sum()) : last] @ self.cuts[np.flatnonzero(cuts)])
        return np.delete(z, np.s_[first:last]), slopes[self.count + 1 : self.estimates.width]


def within(program: Program, lower: Floats, upper: Floats) -> Program:
    """The program with these bounds on its first columns."""
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    signs = np.append(-np.ones(len(low)), np.ones(len(high)))
    rows = sparse.csc_array((signs, (np.arange(len(signs)), np.append(low, high))), (len(signs), len(program.c)))
    return program.extended(NONNEGATIVE, rows, np.append(-lower[low], upper[high]))
