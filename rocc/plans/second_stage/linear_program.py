"""Read the linear program that the recourse solves at one outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.backend.conic.program import Program
from rocc.backend.conic.scaling import Units
from rocc.backend.conic.units import natural
from rocc.backend.stages.problem import StageProblem, Terms
from rocc.common.arrays import Bools, Floats, Ints, largest, unique
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, RECOURSE, Columns
from rocc.model.ir.model import Model


class Reading(NamedTuple):
    """Rows that are linear in the `own` columns: the recourse, and a bound on each maximum that varies."""

    rows: Affine
    equal: Bools
    cost: Affine
    own: Ints
    lower: Floats
    upper: Floats

    def stage_problem(self, place: Ints) -> StageProblem:
        """`place` says where each of the other columns is in `x`."""

        def terms(expr: Affine, is_own: bool) -> Terms:
            expr = expr.only(np.isin(expr.column, self.own) == is_own)
            column = np.searchsorted(self.own, expr.column) if is_own else place[expr.column]
            return Terms(expr.row, expr.factor, column, expr.value)

        matrix, links, cost = terms(self.rows, True), terms(self.rows, False), terms(self.cost, True)
        return StageProblem(matrix, links, cost, self.lower, self.upper, self.equal)


def is_linear(columns: Columns, expr: Affine) -> bool:
    """Whether all that varies in these rows is continuous recourse, or a maximum that is added as it stands."""
    reached = columns.reach(expr, lambda column: columns.random[column]).column
    maxima = unique(reached[columns.random[reached] & (columns.kind[reached] == MAX)])
    terms = Affine.stack([expr, columns.arguments(maxima)[1]]).merged()
    kind, is_added = columns.kind[terms.column], (terms.factor == 0) & (terms.value > 0)
    is_fine = ((kind == RECOURSE) & ~columns.integer[terms.column]) | ((kind == MAX) & is_added)
    return bool(is_fine[columns.random[terms.column]].all())


def read(model: Model, columns: Columns, at_most: Affine, equal: Affine, cost: Affine) -> Reading:
    """The program that minimises `cost`, with the rows at most 0 or equal to 0. `columns` extends the model's."""
    reached = columns.reach(Affine.stack([at_most, equal, cost]), lambda column: columns.random[column]).column
    own = unique(np.append(model.recourse.columns, reached[columns.random[reached]]))
    lower, upper = columns.lower[own], columns.upper[own]
    recourse, is_atom = np.searchsorted(own, model.recourse.columns), columns.kind[own] == MAX
    lower[recourse], upper[recourse] = model.recourse.lower, model.recourse.upper

    atoms = own[is_atom]
    owner, pieces = columns.arguments(atoms, columns.tag[atoms])
    is_number = ~pieces.varies
    lower[is_atom], upper[is_atom] = largest(owner[is_number], pieces.constant[is_number], len(atoms)), np.inf
    rows = Affine.stack([equal, at_most, (pieces - Affine.unit(atoms[owner]))[~is_number]]).merged()
    if not rows.size:
        rows = Affine.zeros(1)
    return Reading(rows, np.arange(rows.size) < equal.size, cost.merged(), own, lower, upper)


def factor_sizes(z: Floats, weights: Floats) -> Floats:
    """The mean size of each factor; for one that is 0 at every likely outcome, its largest."""
    sizes = weights @ np.abs(z) / weights.sum()
    sizes[sizes == 0] = np.abs(z[:, sizes == 0]).max(axis=0, initial=0)
    sizes[0] = 1
    return np.asarray(sizes)


def units_of(first: Program, stage_problem: StageProblem, sizes: Floats) -> Units:
    """The natural units of the first stage's columns, and then of the second's."""
    return natural(stage_problem.typical(sizes).beside(first, np.ones(1)))
