"""Outer approximation: integer variables with any cone, from HiGHS and Clarabel.

Each `z` in a cone's dual gives a valid linear cut `z'(b - Ax) >= 0`. HiGHS finds the best integers under the cuts so
far, which bounds the optimum from below. Clarabel solves for the rest with those integers fixed, which gives a
feasible point and, from its dual, the next cuts (Lubin, Yamangil, Bent and Vielma). With few
integers, or where the cuts fail, it branches instead.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.membership import matrices, shortfall
from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, Program
from rocc.backend.solvers import branch_and_bound, highs
from rocc.backend.solvers.backend import CURVED, FEW_INTEGERS, Backend, Convex
from rocc.backend.solvers.base import Clock, Settings, Solution
from rocc.backend.solvers.clarabel import Clarabel
from rocc.backend.solvers.highs import Highs
from rocc.backend.solvers.incumbent import Incumbent, Solve
from rocc.common import tolerances
from rocc.common.arrays import Floats, largest, runs, starts, total

_STALLED = 3  # visits to the same integers after which the cuts have nothing more to give


class OuterApproximation(Backend):
    """rocc's own search over integers, which takes every cone."""

    name, package, cones, integer_cones = "outer", "highspy", CURVED, CURVED
    smallest_coefficient, stands_on = Highs.smallest_coefficient, Clarabel()

    def solve(self, program: Program, settings: Settings) -> Solution:
        return self.stands_on.solve(program, replace(settings, options={}))

    def check_size(self, program: Program) -> None:
        self.stands_on.check_size(program)

    def solve_integer(self, program: Program, settings: Settings, convex: Convex) -> Solution:
        clock, gap = Clock(settings), tolerances.INTEGER_GAP if settings.gap is None else settings.gap

        def continuous(part: Program) -> Solution:
            """Solve a program without integers."""
            return convex(part, replace(clock.helping(), solver=self.stands_on.name))

        def mixed(master: Program) -> Solution:
            """Solve a linear master."""
            return highs.solve(master, replace(clock.left(), gap=gap / 2))

        relaxed = continuous(program.relaxed())
        if relaxed.status != "optimal":
            return relaxed if relaxed.status != "limit" else replace(relaxed, x=None)
        best = Incumbent(program, continuous)
        if program.integer.sum() > FEW_INTEGERS:
            found = _by_cuts(best, relaxed, mixed, gap)
            if found.status not in ("failed", "inaccurate"):
                return found
        return branch_and_bound.solve(best, lambda node: continuous(node.relaxed()), gap)


def _by_cuts(best: Incumbent, relaxed: Solution, mixed: Solve, gap: float) -> Solution:
    """Alternate between the linear master and the convex subproblem, until the gap closes."""
    assert relaxed.x is not None and relaxed.z is not None
    program = best.program
    linear = np.arange(len(program.b)) < program.cones.rows(NONNEGATIVE).stop
    master = _cut(program.select(linear), program, relaxed.z)
    floor = float(program.c @ relaxed.x)  # rounding in the cuts could otherwise leave a ray
    master = _bounded(master, -program.c, tolerances.INTEGER_GAP * abs(floor) - floor)
    low, high, _ = program.bounds()
    binary = bool(((low >= 0) & (high <= 1))[program.integer].all())
    lower, visits = -np.inf, dict[bytes, int]()
    while (found := mixed(master)).status == "optimal" and found.x is not None:
        lower, key = max(lower, found.bound(program)), (np.rint(found.x[program.integer]) + 0.0).tobytes()
        visits[key] = visits.get(key, 0) + 1
        if visits[key] == 1:
            rest = best.offer(found.x)
            master = master if rest.z is None else _cut(master, program, rest.z)
            if binary and rest.status in ("optimal", "infeasible"):  # these binaries are settled, and are cut off
                ones = np.rint(found.x) * program.integer
                master = _bounded(master, 2 * ones - program.integer, float(ones.sum()) - 1)
        master = _cut(master, program, _separating(program, found.x))
        left = best.bounds.gap_to(lower)
        if left <= gap or (visits[key] >= _STALLED and left <= 10 * max(gap, tolerances.INTEGER_GAP)):
            return replace(best.solution("optimal", lower, "gap closed"), iterations=sum(visits.values()))
        if visits[key] >= 10 * _STALLED:
            return Solution("failed", detail="the cuts stalled")
    if best.x is not None and binary and found.status == "infeasible":
        return Solution("optimal", best.x, detail="no binaries are left", iterations=len(visits), gap=0.0)
    if found.status == "limit":
        return best.solution("limit", lower, found.detail)
    return Solution("infeasible" if best.x is None and found.status == "infeasible" else "failed", detail=found.detail)


def _bounded(master: Program, row: Floats, most: float) -> Program:
    """Return the master with one more inequality."""
    return master.extended(NONNEGATIVE, sparse.csc_array(row[None, :]), np.array([most]))


def _cut(master: Program, program: Program, z: Floats) -> Program:
    """Add a cut for each curved cone in which `z` has weight."""
    cones, z = program.cones, z + shortfall(program.cones, z, dual=True)
    z[: cones.rows(NONNEGATIVE).stop] = 0
    size = largest(cones.owner, np.abs(z), len(cones.lengths), 0)
    rows = np.flatnonzero(size[cones.owner] > tolerances.NO_EFFECT * size.max(initial=0))
    used, cut = np.unique(cones.owner[rows], return_inverse=True)
    weights = sparse.csr_array((100 * z[rows] / size[cones.owner[rows]], (cut, rows)), shape=(len(used), len(z)))
    return master.extended(NONNEGATIVE, sparse.csc_array(weights @ program.A), np.asarray(weights @ program.b))


def _separating(program: Program, x: Floats) -> Floats:
    """The tangent plane of each curved cone that `x` breaks."""
    cones, s = program.cones, program.b - program.A @ x
    z, part, (owner, place) = np.zeros(len(s)), s[cones.rows(SECOND_ORDER)], runs(cones.second_order)
    norms = np.sqrt(total(owner, part**2 * (place > 0), len(cones.second_order)))
    broken = norms > part[starts(cones.second_order)] + tolerances.SOLVER_PRECISE
    z[cones.rows(SECOND_ORDER)] = broken[owner] * np.where(
        place == 0, 1, -part / np.maximum(norms, tolerances.TINY)[owner]
    )
    top, scale, _ = s[cones.rows(EXPONENTIAL)].reshape(-1, 3).T
    ratio = np.clip(top / np.maximum(scale, 1e-9), -12, 12)
    broken = np.abs(shortfall(cones, s)[cones.rows(EXPONENTIAL)]).reshape(-1, 3).sum(axis=1) > tolerances.SOLVER_PRECISE
    z[cones.rows(EXPONENTIAL)] = (
        np.column_stack([-np.ones(len(ratio)), ratio - 1, np.exp(-ratio)]) * broken[:, None]
    ).ravel()
    for rows, diagonal, square in matrices(cones, s):
        (values, vectors), (row, column) = np.linalg.eigh(square), np.tril_indices(square.shape[1])
        below = (vectors * (values < -tolerances.SOLVER_PRECISE)[:, None, :]) @ vectors.transpose(0, 2, 1)
        z[rows] = below[:, row, column] * np.where(diagonal, 1, np.sqrt(2))
    return z
