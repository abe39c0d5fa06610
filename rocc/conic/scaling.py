"""Rescale a program's rows, columns and objective, in powers of 2."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.arrays import Floats, largest, power_of_two, total
from rocc.conic.program import Program


class Scaled(NamedTuple):
    program: Program
    rows: Floats
    columns: Floats
    cost: float

    def back(self, x: Floats | None, z: Floats | None) -> tuple[Floats | None, Floats | None]:
        return None if x is None else x * self.columns, None if z is None else z * self.rows / self.cost


def unscaled(program: Program) -> Scaled:
    return Scaled(program, np.ones(len(program.b)), np.ones(len(program.c)), 1.0)


def raised(program: Program) -> Scaled:
    """Scale up the cones, and the objective, whose entries are all small: integer solvers' tolerances are absolute."""
    sizes = np.append(program.cone_sizes(), np.abs(program.c).max(initial=0))
    scales = 1 / power_of_two(sizes, sizes < 1)
    return _apply(program, scales[program.cones.owner], np.ones(len(program.c)), scales[-1])


def balanced(program: Program) -> Scaled:
    """Bring the entries of `A`, `b` and `c` near 1 in geometric mean. The rows of a cone share one scale."""
    entries, owner, (m, n) = program.A.tocoo(), program.cones.owner, (len(program.cones.lengths), len(program.c))
    given, costly = np.flatnonzero(program.b), np.flatnonzero(program.c)
    row = np.concatenate([owner[entries.row], owner[given], np.full(len(costly), m)])
    column = np.concatenate([entries.col, np.full(len(given), n), costly])
    logs = np.log2(np.abs(np.concatenate([entries.data, program.b[given], program.c[costly]])))
    across, down = (np.maximum(np.bincount(each, minlength=size + 1), 1) for each, size in ((row, m), (column, n)))
    rows, columns = np.zeros(m + 1), np.zeros(n + 1)
    for _ in range(12):
        rows = -total(row, logs + columns[column], m + 1) / across
        columns = -total(column, logs + rows[row], n + 1) / down
    return _apply(
        program,
        2 ** np.rint(rows[:m] + columns[n])[owner],
        2 ** np.rint(columns[:n] - columns[n]),
        2 ** np.rint(rows[m] + columns[n]),
    )


def around(program: Program, x: Floats) -> Scaled:
    """Scale so that a rough solution `x`, and the terms of each cone there, are near 1."""
    sizes = np.abs(x)
    typical = float(np.median(sizes[sizes > 1e-7 * sizes.max()])) if sizes.any() else 1.0
    columns = power_of_two(np.maximum(sizes, typical))
    entries, cones = program.A.tocoo(), program.cones
    terms = np.maximum(
        largest(entries.row, np.abs(entries.data) * columns[entries.col], len(program.b), 0), np.abs(program.b)
    )
    terms = largest(cones.owner, terms, len(cones.lengths), 0)
    cost = float((np.abs(program.c) * columns).max(initial=0)) or 1.0
    return _apply(
        program,
        1 / power_of_two(terms)[cones.owner],
        columns,
        2 ** -np.rint(np.log2(cost)),
    )


def _apply(program: Program, rows: Floats, columns: Floats, cost: float) -> Scaled:
    matrix, columns = program.A, np.where(program.integer, 1, columns)
    data = matrix.data * rows[matrix.indices] * np.repeat(columns, np.diff(matrix.indptr))
    scaled = replace(
        program,
        A=sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape),
        b=program.b * rows,
        c=program.c * columns * cost,
        constant=program.constant * cost,
    )
    return Scaled(scaled, rows, columns, float(cost))
