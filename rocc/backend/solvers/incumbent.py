"""The best integer point so far. Each candidate is rounded and fixed, and the rest is solved again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rocc.backend.conic import check
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.solvers.base import Solution
from rocc.common.arrays import ROUNDING, Bools, Floats, flags

Solve: TypeAlias = Callable[[Program], Solution]

_ROUNDING = 1e-12  # of its terms, by which a row with no other column may be off


class Incumbent:
    """`program` is in its natural units, and `continuous` gives a checked solution of one without integers."""

    def __init__(self, program: Program, continuous: Solve) -> None:
        self.program, self.continuous = program, continuous
        self.x: Floats | None = None
        self.value, self.size = np.inf, 1.0  # of the objective, and the size that the check measures it against
        self.error = 0.0  # of that value

    def offer(self, x: Floats) -> Solution:
        """Try the integers nearest to `x`. Returns how the solve of the other columns ended, with its dual."""
        program, point = self.program, np.where(self.program.integer, np.rint(x), 0) + 0.0
        fixed = with_fixed(program, program.integer, point)
        found = Solution("infeasible") if breaks_a_settled_row(fixed) else self.continuous(fixed)
        if found.status == "optimal" and found.x is not None:
            point[~program.integer] = found.x
            if (value := float(program.c @ point + program.constant)) < self.value:
                self.x, self.value, self.error = point, value, found.error
                self.size = check.objective_size(program, point, np.ones(len(point))) or 1.0
        return found

    def gap(self, bound: float) -> float:
        """How far above a bound it is, relative to its size."""
        return np.inf if self.x is None else max(self.value - bound, 0) / self.size


def with_fixed(program: Program, columns: Bools, x: Floats) -> Program:
    """The program in its other columns. What is left of each row is then judged alone, so that half a unit short of
    three million counts."""
    values = np.where(columns, x, 0)
    b = program.b - program.A @ values
    is_settled = ~flags(program.A.indices[~columns[program.entry_columns]], len(b))
    b[np.abs(b) <= np.where(is_settled, _ROUNDING, ROUNDING) * (abs(program.A) @ np.abs(values))] = 0
    moved = replace(program, b=b, constant=program.constant + float(program.c @ values))
    return moved.select(np.ones(len(b), np.bool_), ~columns)


def breaks_a_settled_row(program: Program) -> bool:
    """Whether a linear row with no column is false."""
    zero, linear = program.cones.zero, program.cones.rows(NONNEGATIVE).stop
    b = np.where(flags(program.A.indices, len(program.b)), 0, program.b)
    return bool(b[:zero].any() or (b[zero:linear] < 0).any())
