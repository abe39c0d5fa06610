"""One target, or several with fixed weights.

The compiled program minimises `R(x, t) = E max(0, t + u_i loss_i(x))`, and the criterion is `1 - min R(x, t) / t`.
Dividing all columns by `t` makes that one conic program (Lam, Ng, Sim and Song, Theorem 7). Integer columns cannot
be divided; then `R - g t < 0`, which says that the CVaR at tail `g` is negative, is bisected on `g`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from rocc.backend.conic import check
from rocc.backend.conic.program import NONNEGATIVE, ZERO, Program
from rocc.backend.solvers.base import Solution
from rocc.common import tolerances
from rocc.reformulation.lowering.compiled import Scaffold

Solve: TypeAlias = Callable[[Program], Solution]  # for any program with the compiled one's columns


class Level(NamedTuple):
    """A value of the criterion, with the solution that attains it."""

    value: float
    solution: Solution  # in the compiled program's columns
    program: Program  # the one that was solved last


def scaled(program: Program, scaffold: Scaffold) -> Program:
    """Return the program in the columns divided by `t`. The column of `t` and the constants change places, so it holds
    `1 / t`.
    """
    unit, row = scaffold.unit, scaffold.unit_row
    constants, column = -program.A[:, [unit]].toarray().ravel(), -program.b
    constants[row], column[row] = 0, -1
    matrix = sparse.csc_array(
        sparse.hstack([program.A[:, :unit], sparse.csc_array(column[:, None]), program.A[:, unit + 1 :]])
    )
    matrix.sort_indices()
    c = program.c.copy()
    c[unit] = program.constant
    return replace(program, A=matrix, b=constants + 0.0, c=c, constant=float(program.c[unit]) - 1)


def _row(program: Program, scaffold: Scaffold, kind: int, value: float) -> Program:
    """Return the program with one more row, which fixes or caps `t`."""
    return program.extended(
        kind, sparse.csc_array(([1.0], ([0], [scaffold.unit])), shape=(1, len(program.c))), np.array([value])
    )


def at_unit(program: Program, scaffold: Scaffold, solve: Solve, unit: float) -> Level:
    """Minimise with `t` fixed. At 0 that is the least expected shortfall, which says where to start."""
    fixed = replace(_row(program, scaffold, ZERO, unit), constant=program.constant - unit)
    found = replace(solve(fixed), z=None)
    return Level(fixed.objective(found.x) / unit if unit and found.x is not None else 0.0, found, fixed)


def by_scaling(program: Program, scaffold: Scaffold, solve: Solve) -> Level:
    """Maximise the criterion by one program, in which all columns are divided by `t`."""
    homogeneous = scaled(program, scaffold)
    found = solve(homogeneous)
    if found.status == "limit":
        return Level(0.0, replace(found, x=None), homogeneous)
    if found.status == "optimal" and found.x is not None:
        value, size = homogeneous.objective(found.x), float(found.x[scaffold.unit])
        if value <= tolerances.SOLVER_NOISE:
            return Level(0.0, replace(found, x=None, z=None), homogeneous)
        x = found.x / max(size, tolerances.TINY)
        x[scaffold.unit] = 1 / max(size, tolerances.TINY)
        if size > 1e-100 and check.quality(program, x, None).excess <= 1:
            return Level(
                min(value, 1.0), replace(found, x=x, z=None if found.z is None else found.z * size), homogeneous
            )
    return by_bisection(program, scaffold, solve)._replace(
        program=homogeneous
    )  # the optimum is not attained, or not found


def by_bisection(program: Program, scaffold: Scaffold, solve: Solve) -> Level:
    """Maximise the criterion by bisection on the CVaR level.

    Each success gives the point's own ratio, and every other trial asks whether that is already the best.
    """
    low, high, trial, probing, capped = 0.0, 1.0, 0.5, True, program
    best = Level(0.0, Solution("optimal"), program)
    while high - low > (2 * tolerances.SOLVER_NOISE if high < 1 else tolerances.SMOS_FAINT):
        c = program.c.copy()
        c[scaffold.unit] -= trial
        found = solve(replace(capped, c=c))
        if found.status == "unbounded" and capped is program:
            capped = _row(program, scaffold, NONNEGATIVE, 1e4 * max(1.0, float(np.abs(program.b).max())))
            continue
        if found.status != "optimal" or found.x is None:
            kept = best.solution.x if found.status in ("limit", "inaccurate") else None
            return Level(best.value, replace(found, x=kept, z=None), program)
        unit, shortfall = float(found.x[scaffold.unit]), float(program.c @ found.x + program.constant)
        if unit > tolerances.SOLVER_NOISE * min(1.0, float(np.abs(found.x).max())) and shortfall < trial * unit:
            high = max(shortfall, 0) / unit
            best = Level(1 - high, replace(found, z=None), replace(capped, c=c))
        else:
            low, best = trial, best._replace(solution=replace(best.solution, solver=found.solver))
        probing = not probing
        trial = 1 - (1 - low) / 30 if high == 1 else (low + high) / 2 if probing else high - tolerances.SOLVER_NOISE
    return best
