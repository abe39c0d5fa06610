"""The best integer point so far. Each candidate is rounded and fixed, and the rest is solved again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rocc.backend.conic import check
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.solvers.base import Solution, Status
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, flags
from rocc.common.bounds import Bounds, relative_gap

Solve: TypeAlias = Callable[[Program], Solution]


class Incumbent:
    """The best integer point of a program, which is in its natural units.

    `continuous` gives a checked solution of a program without integers.
    """

    def __init__(self, program: Program, continuous: Solve) -> None:
        self.program, self.continuous = program, continuous
        self.bounds: Bounds[Floats, None] = Bounds(size=1.0)
        self.error = 0.0  # of the incumbent's value

    @property
    def x(self) -> Floats | None:
        """The best point so far."""
        return self.bounds.incumbent

    def offer(self, x: Floats) -> Solution:
        """Try the integers nearest to `x`. Returns how the solve of the other columns ended, with its dual."""
        program, point = self.program, np.where(self.program.integer, np.rint(x), 0) + 0.0
        fixed = with_fixed(program, program.integer, point)
        found = Solution("infeasible") if breaks_a_settled_row(fixed) else self.continuous(fixed)
        if found.status == "optimal" and found.x is not None:
            point[~program.integer] = found.x
            size = check.objective_size(program, point, np.ones(len(point))) or 1.0
            if self.bounds.offer(point, float(program.c @ point + program.constant), size):
                self.error = found.error
        return found

    def solution(self, status: Status, bound: float, detail: str) -> Solution:
        """Return the end of a search that has proved this bound.

        A search closes its gap beside the objective's terms, which may cancel, so what is left counts as an error. The
        gap at a limit is a share of the value itself, as `Solution.bound` takes it.
        """
        if self.x is None:
            return Solution(status, detail=detail)
        closed = self.bounds.gap_to(bound)
        gap = relative_gap(self.bounds.upper, bound) if status == "limit" else closed
        error = min(closed, tolerances.INTEGER_GAP) * self.bounds.size
        return Solution(status, self.x, detail=detail, gap=gap if gap < np.inf else None, error=error)


def with_fixed(program: Program, columns: Bools, x: Floats) -> Program:
    """The program in its other columns. What is left of each row is then judged alone, so that half a unit short of
    three million counts."""
    values = np.where(columns, x, 0)
    b = program.b - program.A @ values
    is_settled = ~flags(program.A.indices[~columns[program.entry_columns]], len(b))
    b[
        np.abs(b)
        <= np.where(is_settled, tolerances.ROUNDED_SUM, tolerances.ROUNDING) * (abs(program.A) @ np.abs(values))
    ] = 0
    moved = replace(program, b=b, constant=program.constant + float(program.c @ values))
    return moved.select(np.ones(len(b), np.bool_), ~columns)


def breaks_a_settled_row(program: Program) -> bool:
    """Whether a linear row with no column is false."""
    zero, linear = program.cones.zero, program.cones.rows(NONNEGATIVE).stop
    b = np.where(flags(program.A.indices, len(program.b)), 0, program.b)
    return bool(b[:zero].any() or (b[zero:linear] < 0).any())
