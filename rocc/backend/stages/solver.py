"""Solve a stage problem at given outcomes, each with its own cost, decisions and slopes."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import simplex
from rocc.backend.stages.block import CHECKED, ScenarioBlock
from rocc.backend.stages.problem import Part, Precision, Solutions, StageProblem, UnboundedSubproblem, product
from rocc.backend.stages.workers import spans
from rocc.common import limits, tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, power_of_two
from rocc.errors import NumericalFailure

_FEW = 64  # outcomes, below which solving them one after another beats setting up a block


class StageSolution(NamedTuple):
    """What is found at each outcome, in the problem's own units."""

    costs: Floats  # infinite where no decision is feasible, and NaN where the solve failed
    decisions: Floats  # NaN where the cost is not finite
    state_out: Floats
    state_slopes: Floats  # of the cost, in each entry of the state in
    outcome_slopes: Floats  # of the cost, in each factor. Only where the matrix and the costs are fixed


class _Found(NamedTuple):
    """The costs, decisions and duals at some outcomes, in natural units."""

    costs: Floats
    y: Floats
    duals: Floats

    @staticmethod
    def nothing(problem: StageProblem, count: int) -> _Found:
        """Return the record of so many outcomes that have not been solved."""
        rows, columns = problem.shape
        return _Found(np.full(count, np.nan), np.full((count, columns), np.nan), np.zeros((count, rows)))

    def put(self, at: Ints, other: _Found | Solutions) -> None:
        """Fill in some outcomes."""
        self.costs[at], self.y[at], self.duals[at] = other.costs, other.y, other.duals


class StageSolver:
    """A stage problem with so many `states`, in its natural units. `sizes` holds the magnitude of each factor.

    If it `is_elastic`, its cost is the largest violation of a row in those units, which is negative where all have
    room.
    """

    def __init__(self, problem: StageProblem, sizes: Floats, states: int = 0, is_elastic: bool = False) -> None:
        units = problem.natural_units(without_rows(states), sizes)
        self.state_units, self.units = np.split(power_of_two(units.columns), [states])
        self.sizes, self.cost_unit = sizes, 1.0 if is_elastic else units.objective
        self.problem = problem.restated(np.append(self.state_units, 1), self.units, units.objective, sizes)
        if is_elastic:
            self.problem = self.problem.elastic(by_part=False)

    def solve(self, state: Floats, z: Floats, checked: bool = False) -> StageSolution:
        """Solve at each row of `z`. One whose first entry is 0 is a ray, and gets the cost per unit along it.

        If `checked`, an outcome whose decisions miss the check counts as failed.
        """
        problem, x = self.problem, np.append(state / self.state_units, 1)
        found, is_ray = _Found.nothing(problem, len(z)), z[:, 0] == 0
        if len(rays := np.flatnonzero(is_ray)):
            found.put(rays, self._along_rays.solve(x, z[rays]))
        points = np.flatnonzero(~is_ray)
        if len(points) >= _FEW or not problem.is_fixed:
            for span in spans(self._parts, len(points)) if len(points) and len(problem.lower) else ():
                limits.check_time()
                with suppress(NumericalFailure, UnboundedSubproblem):
                    found.put(points[span], self._in_block(x, z[points[span]]))
        if problem.is_fixed and len(left := points[np.isnan(found.costs[points])]):
            found.put(left, self._in_turn.solve(x, z[left]))
        if checked:
            self._check(x, z, found)
        return self._in_own_units(x, z, found)

    @cached_property
    def _parts(self) -> list[Part]:
        """The independent parts of the problem."""
        return self.problem.parts(len(self.state_units))

    @cached_property
    def _in_turn(self) -> _WarmSimplex:
        """The solver for few outcomes."""
        return _WarmSimplex(self.problem)

    @cached_property
    def _along_rays(self) -> _WarmSimplex:
        """The solver for rays."""
        return _WarmSimplex(self.problem.recession())

    def _in_block(self, x: Floats, z: Floats) -> _Found:
        """Solve outcomes together. One that is only just infeasible is left unsolved."""
        found, at, block = _Found.nothing(self.problem, len(z)), np.arange(len(z)), ScenarioBlock(self._parts, z)
        if block.price(x, Precision.EXACT).costs is None:
            elastic = ScenarioBlock(self.problem.elastic(by_part=True).parts(len(x) - 1), z)
            violations = elastic.solutions(x).costs
            found.costs[violations > tolerances.OUTCOME_BREAKS] = np.inf
            at = np.flatnonzero(violations <= tolerances.STAGE_UNBROKEN)
            block = ScenarioBlock(self._parts, z[at])
        if len(at):
            found.put(at, block.solutions(x))
        return found

    def _check(self, x: Floats, z: Floats, found: _Found) -> None:
        """Mark as failed each outcome whose decisions break a row by more than the check allows."""
        solved, floors = np.flatnonzero(np.isfinite(found.costs)), self.problem.floors(self.sizes, len(x) - 1)
        for at in np.array_split(solved, 1 + len(solved) * len(self.problem.matrix.row) // CHECKED):
            shares = self.problem.violations(x, z[at], found.y[at], floors)[1]
            missed = at[~(shares.max(axis=1, initial=0) <= tolerances.FEASIBLE)]
            found.costs[missed] = found.y[missed] = np.nan

    def _in_own_units(self, x: Floats, z: Floats, found: _Found) -> StageSolution:
        """Turn the duals into slopes, and undo the scaling."""
        links, states = self.problem.links, len(self.state_units)
        by_factor = product(found.duals, links.factor, links.row, links.value * x[links.column], z.shape[1])
        by_factor[:, 0] = found.costs - (by_factor * z)[:, 1:].sum(axis=1)  # which takes in the bounds' share
        by_factor[~np.isfinite(found.costs)] = 0
        own = links.only(links.column < states)
        by_state = product(
            found.duals[:, own.row] * z[:, own.factor], own.column, np.arange(len(own.row)), own.value, states
        )
        y = found.y[:, : len(self.units)] * self.units
        return StageSolution(
            found.costs * self.cost_unit,
            y,
            y[:, self.problem.outgoing],
            by_state * self.cost_unit / self.state_units,
            by_factor * self.cost_unit,
        )


class _WarmSimplex:
    """A problem in which only the right side varies, solved at one outcome after another from the last basis."""

    def __init__(self, problem: StageProblem) -> None:
        self.problem, one, (rows, count) = problem, np.ones((1, 1)), problem.shape
        self.rows = np.arange(rows, dtype=np.int32)
        matrix = problem.matrix.at(one, (rows, count + 1))  # HiGHS takes no program without columns
        costs, lower, upper = (np.append(each, 0) for each in (problem.costs(one), problem.lower, problem.upper))
        self.solver = simplex.loaded(matrix, costs, (lower, upper), (np.zeros(rows), np.zeros(rows)))
        self.solver.setOptionValue("primal_feasibility_tolerance", tolerances.STAGE_AT_PLAN)

    def solve(self, x: Floats, z: Floats) -> _Found:
        """Solve at each row of `z`."""
        problem, solver, found = self.problem, self.solver, _Found.nothing(self.problem, len(z))
        for at, sides in enumerate(problem.right_sides(x, z)):
            limits.check_time()
            solver.changeRowsBounds(len(self.rows), self.rows, np.where(problem.equal, sides, -np.inf), sides)
            status = simplex.run(solver)
            if status == "kOptimal":
                solution = solver.getSolution()
                found.costs[at], found.y[at] = solver.getObjectiveValue(), solution.col_value[:-1]
                found.duals[at] = solution.row_dual
            elif status == "kInfeasible":
                found.costs[at] = np.inf
        return _Found(found.costs, found.y.clip(problem.lower, problem.upper), -found.duals)


def without_rows(count: int) -> Program:
    """Return a program that has so many columns, and nothing else."""
    none = np.zeros(count, np.bool_)
    return Program(sparse.csc_array((0, count)), NO_FLOATS, np.zeros(count), Cones(), none, NO_INTS, np.full(count, -1))
