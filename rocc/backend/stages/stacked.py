"""Any subproblem, by HiGHS. Outcomes are stacked into programs, and each starts from its own last basis."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from rocc.backend.solvers import simplex
from rocc.backend.stages.problem import FarkasCertificates, Precision, Solutions, StageProblem, UnboundedSubproblem
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats
from rocc.errors import NumericalFailure

_STACK = 12_000  # rows and columns in one program: enough to hide the cost of a call, and within the cache
_LOADED = 6  # stacks of one block that stay loaded; the others keep only their bases, to bound the memory


class StackedSolver:
    """It solves many outcomes as a few large programs."""

    def __init__(self, problem: StageProblem, z: Floats) -> None:
        self.problem, self.z, self.step = problem, z, max(_STACK // sum(problem.shape), 1)
        self.loaded: dict[int, _Stack] = {}  # by their first outcome
        self.bases: dict[int, Any] = {}  # of the others
        self.pilot: _Stack | None = None  # the first outcome alone, whose basis all others start from

    def solve(self, x: Floats, precision: Precision = Precision.EXACT) -> Solutions | FarkasCertificates:
        """Solve all outcomes at `x`. It has no cheaper answer than the exact one."""
        sides, firsts = self.problem.right_sides(x, self.z), range(0, len(self.z), self.step)
        found = [self._solve_stack(at, sides[at : at + self.step]) for at in firsts]
        refused = [
            each._replace(outcome=each.outcome + at, proof=each.proof + at)
            for at, each in zip(firsts, found, strict=True)
            if isinstance(each, FarkasCertificates)
        ]
        if refused:
            return FarkasCertificates(*map(np.concatenate, zip(*refused, strict=True)))
        return Solutions(*map(np.concatenate, zip(*found, strict=True)))

    def _solve_stack(self, first: int, sides: Floats) -> Solutions | FarkasCertificates:
        """Solve the stack that starts at one outcome, from its last basis or the pilot's."""
        if stack := self.loaded.get(first):
            return stack.solve(sides)
        if not self.pilot:
            self.pilot = _Stack(self.problem, self.z[:1])
            self.pilot.solve(sides[:1])
        stack = _Stack(self.problem, self.z[first : first + self.step])
        if (basis := self.bases.get(first) or self.pilot.repeated(len(sides))).valid:
            stack.solver.setBasis(basis)
        found = stack.solve(sides)
        if len(self.loaded) < _LOADED:
            self.loaded[first] = stack
        else:
            self.bases[first] = stack.solver.getBasis()
        return found


class _Stack:
    """Several outcomes down the diagonal of one loaded program."""

    def __init__(self, problem: StageProblem, z: Floats) -> None:
        self.problem, self.count = problem, len(z)
        matrix, self.costs = problem.matrix.at(z, problem.shape), problem.costs(z)
        self.transposed, self.sizes = matrix.T, abs(matrix).T
        self.equal = np.tile(problem.equal, self.count)
        self.rows = np.arange(len(self.equal), dtype=np.int32)
        bounds = np.tile(problem.lower, self.count), np.tile(problem.upper, self.count)
        self.solver = simplex.loaded(matrix, self.costs.ravel(), bounds, self._ranges(np.zeros(len(self.rows))))
        self.solver.setOptionValue("primal_feasibility_tolerance", tolerances.STAGE_FEASIBLE)
        self.solver.setOptionValue("simplex_dual_edge_weight_strategy", 1)  # Devex, which needs no set-up

    def repeated(self, count: int) -> Any:
        """Return its basis for a stack of so many copies."""
        basis = self.solver.getBasis()
        basis.col_status, basis.row_status = (each * count for each in self._statuses)
        return basis

    @cached_property
    def _statuses(self) -> tuple[list[Any], list[Any]]:
        """Its first basis, as lists."""
        basis = self.solver.getBasis()
        return basis.col_status, basis.row_status

    def _ranges(self, sides: Floats) -> tuple[Floats, Floats]:
        """Return the lower and the upper side of each row."""
        return np.where(self.equal, sides, -np.inf), sides

    def solve(self, sides: Floats) -> Solutions | FarkasCertificates:
        """Solve the stack with these right sides."""
        self.solver.changeRowsBounds(len(self.rows), self.rows, *self._ranges(sides.ravel()))
        status = simplex.run(self.solver)
        if status == "kInfeasible":
            return self._certificates(sides)
        if status in ("kUnbounded", "kUnboundedOrInfeasible"):
            raise UnboundedSubproblem
        if status != "kOptimal":
            raise NumericalFailure(f"HiGHS ended a second stage with {status}")
        found, problem = self.solver.getSolution(), self.problem
        y = simplex.floats(found.col_value).reshape(self.count, -1).clip(problem.lower, problem.upper)
        duals, constants = self._priced(-simplex.floats(found.row_dual), self.costs)
        return Solutions(np.einsum("sj,sj->s", self.costs, y), duals, constants, y)

    def _priced(self, duals: Floats, costs: Floats | float) -> tuple[Floats, Floats]:
        """Clip the duals to their signs, and return them by outcome with the constants of their cuts."""
        duals = np.where(self.equal, duals, np.maximum(duals, 0))
        priced, sizes = np.asarray(self.transposed @ duals), np.asarray(self.sizes @ np.abs(duals))
        constants = self.problem.least(costs, priced.reshape(self.count, -1), sizes.reshape(self.count, -1))
        return duals.reshape(self.count, -1), constants

    def _certificates(self, sides: Floats) -> FarkasCertificates:
        """Turn HiGHS's dual ray into a proof that some outcomes are infeasible."""
        rays, constants = self._priced(farkas_ray(self.solver, self.transposed.T, self.equal, sides.ravel()), 0.0)
        outcome = np.flatnonzero(rays.any(axis=1))
        return FarkasCertificates(outcome, np.zeros_like(outcome), rays[outcome], constants[outcome])


def farkas_ray(solver: Any, matrix: sparse.csc_array[np.float64], equal: Bools, sides: Floats) -> Floats:
    """Return the weights of the rows that prove HiGHS's program infeasible. The largest has the size 1."""
    _, exists, ray = solver.getDualRay()
    if not exists:  # HiGHS gives none where a row has no entries
        is_empty = np.bincount(matrix.indices, minlength=len(sides)) == 0
        ray = is_empty * np.where(equal, sides, np.minimum(sides, 0))
    if not np.any(ray):
        raise NumericalFailure("HiGHS gave no proof that a second stage is infeasible")
    weights: Floats = -np.asarray(ray) / np.abs(ray).max()
    return np.asarray(np.where(equal, weights, np.maximum(weights, 0)))
