"""Choose a back end for a program, and return a checked solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.backend.conic import second_order
from rocc.backend.conic.program import Program
from rocc.backend.solvers import continuous, integers
from rocc.backend.solvers.attempts import quietly
from rocc.backend.solvers.backend import Backend, Effort
from rocc.backend.solvers.base import Clock, Settings, Solution
from rocc.backend.solvers.registry import INTERIOR_POINT, SIMPLEX, choose
from rocc.common import limits

__all__ = ["quietly", "solve", "solve_unchecked", "solve_unscaled"]


def solve(program: Program, settings: Settings, lowered: bool = False) -> Solution:
    """Solve a program, and check the answer. With `lowered`, exponential cones become second-order ones."""
    limits.check_time()
    lowered, clock = lowered and program.cones.exponential > 0, Clock(settings)
    backend = choose(program, settings, lowered)
    if program.integer.any():
        with np.errstate(all="ignore"):
            solution = (_lowered_integers if lowered else integers.solve)(program, backend, settings)
    else:
        solution = continuous.solve(program, backend, settings, lowered)
    if solution.status == "unbounded":  # a ray means nothing unless some point is feasible
        feasible = solve(program.without_objective(), clock.left(), lowered)
        solution = replace(solution, start=feasible.x) if feasible.status == "optimal" else feasible
    return replace(solution, solver=solution.solver or backend.name)


def solve_unchecked(program: Program, effort: Effort = Effort.DEFAULT, seconds: float | None = None) -> Solution:
    """Make one attempt by an interior-point method, for a caller that has scaled the program and checks the point."""
    return INTERIOR_POINT.solve(program, Settings(time_limit=seconds, options=INTERIOR_POINT.options(effort)))


def solve_unscaled(program: Program, settings: Settings, precision: float | None = None) -> Solution:
    """Solve an integer program whose numbers are all near 1; if it is linear, as it stands and without the check.

    With a `precision`, the search also ends once it is within that absolute gap.
    """
    with quietly():
        if not program.is_linear:
            return solve(program, settings)
        options = {} if precision is None else SIMPLEX.integer_options(precision)
        return SIMPLEX.solve(program, replace(settings, options=options))


def _lowered_integers(program: Program, backend: Backend, settings: Settings) -> Solution:
    """Solve an integer program with second-order cones in place of its exponential ones."""
    inner = second_order.lowered(program)
    found = integers.solve(inner.program, backend, settings)
    if found.status == "infeasible":
        return Solution("failed", detail="the second-order form is infeasible, but it is only an approximation")
    return replace(found, x=inner.back(found.x, None)[0])
