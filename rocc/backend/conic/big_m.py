"""Big-M values so large that an integer solver's tolerance would open a switch for free.

They are cut down to what the bounds imply. A row whose value stays too large is left out until its switch is fixed.
All of this is for a program in its natural units.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Program
from rocc.backend.conic.propagate import bounds_of
from rocc.common.arrays import Bools, Floats, flags, total

STEEP = 1e6  # the reciprocal of the solvers' tolerance on whole numbers


def steep_rows(program: Program) -> Bools:
    """The rows of each cone in which an integer has a coefficient above `STEEP`."""
    owner = program.cones.owner
    return flags(owner[program.A.indices[_steep(program)]], len(program.cones.lengths))[owner]


def tightened(program: Program, cutoff: float = np.inf) -> Program:
    """The same integer points, as far as they cost at most `cutoff`, with big-M values no larger than needed."""
    lower, upper = bounds_of(program, cutoff)
    matrix, column = program.A, program.entry_columns
    highest = matrix.data * np.where(matrix.data > 0, upper[column], lower[column])
    return _cut_down(program, total(matrix.indices, np.where(_steep(program), 0, highest), len(program.b)))


def restricted(program: Program) -> Program:
    """Restrict the program to the integer points at which the rest of each steep row is of a moderate size."""
    return _cut_down(program, np.full(len(program.b), STEEP / 100))


def _steep(program: Program) -> Bools:
    """Mark the entries of integer columns that are big-M values."""
    return program.integer[program.entry_columns] & (np.abs(program.A.data) > STEEP)


def _cut_down(program: Program, rest: Floats) -> Program:
    """Let a lone binary with a big-M value relax its row by only the given limit on the rest of that row."""
    matrix, row, steep = program.A, program.A.indices, _steep(program)
    lower, upper, _ = program.bounds()
    binary = ((lower > -1) & (upper < 2))[program.entry_columns]
    inequality = program.is_inequality[row]
    at = np.flatnonzero(steep & binary & inequality & (total(row, steep, len(rest)) == 1)[row])
    row, data, b = row[at], matrix.data.copy(), program.b.copy()
    at_zero, at_one = np.minimum(b[row], rest[row]), np.minimum(b[row] - data[at], rest[row])  # limits on the rest
    b[row], data[at] = at_zero, at_zero - at_one
    smaller = sparse.csc_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)
    smaller.eliminate_zeros()
    return replace(program, A=smaller, b=b)
