"""Restate a program in other units, and map a solver's answer back."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.centring import Anchored
from rocc.backend.conic.program import Matrix, Program
from rocc.common.arrays import Floats, largest, power_of_two

_LOOSE = 256.0  # a constant up to this many times a row's largest coefficient does not set its unit
_SLIGHT = 4.0  # a stretch within this factor of 1 is not worth its fill


class Units(NamedTuple):
    """The size that each column, and the objective, is expected to have. Rows follow from the columns."""

    columns: Floats
    objective: float
    stretch: Floats  # for each cone with a constant side; see `centring`


class Scaled(NamedTuple):
    """A program in other units, with the factors that lead back."""

    program: Program
    columns: Floats  # the original's `x` is this times the program's
    rows: Floats  # what each row was divided by, after `turn`
    objective: float
    turn: Matrix | None
    original: Scaled | None = None  # where the original is itself a restatement

    def back(self, x: Floats | None, z: Floats | None) -> tuple[Floats | None, Floats | None]:
        """A point and a dual of the first program of all."""
        x = None if x is None else x * self.columns
        z = None if z is None else z * self.objective / self.rows
        if z is not None and self.turn is not None:
            z = np.asarray(self.turn.T @ z)
        return self.original.back(x, z) if self.original else (x, z)

    @property
    def first_unit(self) -> Floats:
        """The units of the first restatement, in terms of this one's."""
        return self.original.first_unit / self.columns if self.original else np.ones(len(self.columns))

    @property
    def worth(self) -> float:
        """What one unit of this program's objective is in the first program of all."""
        return self.objective * (self.original.worth if self.original else 1)

    @property
    def is_same(self) -> bool:
        """Whether it changed no unit."""
        return self.turn is None and self.objective == 1 and bool((self.columns == 1).all())

    def again(self, units: Units) -> Scaled:
        """A further restatement, by units of this one's program."""
        return restated(self.program, units)._replace(original=self)


def restated(program: Program, units: Units) -> Scaled:
    """The program in these units, rounded to powers of 2. An integer keeps the unit 1."""
    turn, stretch = None, power_of_two(units.stretch, np.abs(np.log(units.stretch)) > np.log(_SLIGHT))
    if (stretch != 1).any():
        program, turn = Anchored(program).stretched(stretch)
    matrix, columns = program.A, power_of_two(units.columns, ~program.integer)
    data = matrix.data * columns[program.entry_columns]
    rows = power_of_two(_cone_units(program, np.abs(data)))[program.cones.owner]
    objective = float(power_of_two(np.array(units.objective)))
    scaled = replace(
        program,
        A=sparse.csc_array((data / rows[matrix.indices], matrix.indices, matrix.indptr), shape=matrix.shape),
        b=program.b / rows,
        c=program.c * columns / objective,
        constant=program.constant / objective,
    )
    return Scaled(scaled, columns, rows, objective, turn)


def _cone_units(program: Program, entries: Floats) -> Floats:
    """The largest term of each cone.

    With integers, a large constant or big-M value does not count where there are other terms: an integer solver's
    tolerance is absolute, and would swallow those.
    """
    cones, count = program.cones, len(program.cones.lengths)
    cone, constant = cones.owner[program.A.indices], largest(cones.owner, np.abs(program.b), count, 0)
    if not program.integer.any():
        return np.maximum(largest(cone, entries, count, 0), constant / _LOOSE)
    is_integer = program.integer[program.entry_columns]
    loose, step = (
        largest(cone[~is_integer], entries[~is_integer], count, 0),
        largest(cone[is_integer], entries[is_integer], count, 0),
    )
    return np.where(loose > 0, loose, np.where(step > 0, step, constant))
