"""Remove what a solver need not see. Each step returns its map back, for primal and dual values.

The user's own variables and all integer columns stay, so that a written file has them all.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, distinct, flags, largest, ranges, total

_ROUNDS = 4

Restore: TypeAlias = Callable[[Floats, Floats, float], None]  # fills in `x` and `z`; the weight is 0 for a ray


class Reduction(NamedTuple):
    """One step of presolve: the smaller program, what it kept, and how to restore the rest."""

    program: Program
    columns: Bools  # those kept
    rows: Bools
    restore: Restore


class Presolved(NamedTuple):
    """A program after presolve, with the steps that made it."""

    program: Program
    steps: list[Reduction]

    def expand(self, x: Floats | None, z: Floats | None, ray: bool = False) -> tuple[Floats | None, Floats | None]:
        """Map a solution back to the original program. A `ray` is a certificate, which constants do not enter."""
        primal = np.zeros(len(self.program.c)) if x is None else x
        dual = np.zeros(len(self.program.b)) if z is None else z
        for step in reversed(self.steps):
            smaller, primal, dual = (primal, dual), np.zeros(len(step.columns)), np.zeros(len(step.rows))
            primal[step.columns], dual[step.rows] = smaller
            step.restore(primal, dual, 0.0 if ray else 1.0)
        return None if x is None else primal, None if z is None else dual


def presolve(program: Program, protected: Bools, enabled: frozenset[str]) -> Presolved:
    """Apply the enabled reductions until none applies, keeping the `protected` columns."""
    steps: list[Reduction] = []
    protected = protected | program.integer
    for _ in range(_ROUNDS):
        before = len(steps)
        for name, reduce in (
            ("fixed_columns", _fixed_columns),
            ("idle_columns", _idle_columns),
            ("empty_rows", _empty_rows),
        ):
            if name in enabled and (step := reduce(program, protected)):
                steps.append(step)
                program, protected = step.program, protected[step.columns]
        if len(steps) == before:
            break
    return Presolved(program, steps)


def _fixed_columns(program: Program, protected: Bools) -> Reduction | None:
    """Substitute each column that an equality with one entry fixes."""
    matrix, zero = program.A, program.cones.zero
    entries = np.flatnonzero(matrix.indices < zero)
    entries = entries[np.bincount(matrix.indices[entries], minlength=zero)[matrix.indices[entries]] == 1]
    columns = np.searchsorted(matrix.indptr, entries, side="right") - 1
    entries, columns = entries[~protected[columns]], columns[~protected[columns]]
    if not len(entries):
        return None
    once = distinct(columns)[0]
    rows, pivots, columns = matrix.indices[entries[once]], matrix.data[entries[once]], columns[once]
    values, part = program.b[rows] / pivots, matrix[:, columns]
    b = program.b - part @ values
    b[np.abs(b) <= tolerances.ROUNDED_TERMS * (abs(part) @ np.abs(values))] = 0

    def restore(x: Floats, z: Floats, weight: float) -> None:
        """Fill in the fixed columns and the prices of their rows."""
        x[columns] = weight * values
        z[rows] = -(weight * program.c[columns] + part.T @ z) / pivots

    shifted = replace(program, b=b, constant=program.constant + float(program.c[columns] @ values))
    return _without(shifted, flags(columns, len(program.c)), flags(rows, len(b)), restore)


def _idle_columns(program: Program, protected: Bools) -> Reduction | None:
    """Drop each costless column, with its rows, that can meet them whatever the others do."""
    matrix, cones, size = program.A, program.cones, len(program.c)
    counts, linear = np.diff(matrix.indptr), cones.rows(NONNEGATIVE)
    filled = np.flatnonzero(counts)
    lowest, highest, first, last = np.zeros(size), np.zeros(size), np.full(size, linear.start), np.zeros(size, np.int64)
    begin = matrix.indptr[filled]
    lowest[filled], highest[filled] = np.minimum.reduceat(matrix.data, begin), np.maximum.reduceat(matrix.data, begin)
    first[filled], last[filled] = matrix.indices[begin], matrix.indices[matrix.indptr[filled + 1] - 1]
    loose = (first >= linear.start) & (last < linear.stop) & ((lowest > 0) | (highest < 0))
    columns = np.flatnonzero(
        ~protected & (program.c == 0) & (loose | (counts == 0) | ((counts == 1) & (first < cones.zero)))
    )
    if not len(columns):
        return None
    # A row is met by one column; any other that shares it waits for the next round.
    owner, entries = ranges(matrix.indptr[columns], counts[columns])
    taken = largest(matrix.indices[entries], owner, len(program.b), -1)[matrix.indices[entries]] != owner
    columns = columns[total(owner, taken, len(columns)) == 0]
    owner, entries = ranges(matrix.indptr[columns], counts[columns])
    rows, pivots, sign = matrix.indices[entries], matrix.data[entries], np.where(highest[columns] > 0, -1.0, 1.0)

    def restore(x: Floats, z: Floats, weight: float) -> None:
        """Give each idle column a value that satisfies its rows."""
        limit = (weight * program.b - matrix @ x)[rows] / pivots
        x[columns] = np.where(counts[columns] > 0, sign * largest(owner, limit * sign[owner], len(columns)), 0)

    return _without(program, flags(columns, size), flags(rows, len(program.b)), restore)


def _empty_rows(program: Program, protected: Bools) -> Reduction | None:
    """Drop the linear rows that have no entries and hold."""
    rows, stop, zero = (
        ~flags(program.A.indices, len(program.b)),
        program.cones.rows(NONNEGATIVE).stop,
        program.cones.zero,
    )
    rows[stop:] = False
    rows[:zero] &= program.b[:zero] == 0
    rows[zero:] &= program.b[zero:] >= 0
    return (
        _without(program, np.zeros(len(program.c), np.bool_), rows, lambda x, z, weight: None) if rows.any() else None
    )


def _without(program: Program, columns: Bools, rows: Bools, restore: Restore) -> Reduction:
    """Make the reduction that removes these columns and rows."""
    return Reduction(program.select(~rows, ~columns), ~columns, ~rows, restore)
