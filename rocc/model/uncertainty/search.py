"""Search a set of outcomes, given by its relations, with a solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Bools, Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Relation
from rocc.model.uncertainty import joint


def program_of(relations: Sequence[Relation], columns: Columns, count: int, is_integer: Bools | None = None) -> Program:
    """Write a set as a program without an objective.

    Its first columns are the factors from 1 on, and may be integer.
    """
    at_most, equal = (Affine.stack([r.expr for r in relations if r.equal == kind]).merged() for kind in (False, True))
    rows, cones, part, _ = joint.lift(columns, at_most, equal, count).normalised()
    slope, width = rows.slope, len(part) - 1
    matrix = sparse.csc_array((-slope.value, (slope.row, slope.factor - 1)), shape=(rows.size, width))
    integer = np.zeros(width, np.bool_)
    integer[: count - 1] = False if is_integer is None else is_integer[1:]
    return Program(matrix, rows.constant, np.zeros(width), cones, integer, np.full(rows.size, -1), np.full(width, -1))


def toward(program: Program, slope: Floats) -> Program:
    """The program that maximises a linear function of the factors, whose first entry is that of the constant."""
    return replace(program, c=np.append(-slope[1:], np.zeros(len(program.c) + 1 - len(slope))))


def nearest(relations: Sequence[Relation], columns: Columns, centre: Floats, scale: Floats) -> Floats | None:
    """The outcome of a set that is nearest to a point, by the sum of its factors' distances in their own sizes."""
    count, own = len(centre), np.arange(1, len(centre))
    gap, size = (Affine.unit(factors=own) - centre[1:]) / scale[1:], Affine.unit(factors=own + count - 1)
    above = [Relation(Affine.stack([gap - size, -gap - size]), False, relations[0].span)] if relations else []
    slope = np.append(np.zeros(count), -np.ones(count - 1))
    found = maximiser(program_of([*relations, *above], columns, len(slope)), slope) if above else centre
    return None if found is None else found[:count]


def maximiser(program: Program, slope: Floats) -> Floats | None:
    """An outcome at which a linear function is largest, if the solver finds one."""
    with driver.quietly():
        found = driver.solve(toward(program, slope), Settings())
    return np.append(1, found.x[: len(slope) - 1]) if found.status == "optimal" and found.x is not None else None
