"""Read the linear program that the recourse solves at one outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.backend.stages.problem import StageProblem, Terms
from rocc.common.arrays import Bools, Floats, Ints, largest, total, unique
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, RECOURSE, SHIFT, Columns
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.model import Model
from rocc.plans.policies.decision_rules import numeric


class Reading(NamedTuple):
    """Rows that are linear in the `own` columns: the recourse, and a bound on each maximum that varies."""

    rows: Affine
    equal: Bools
    cost: Affine
    own: Ints
    lower: Floats
    upper: Floats

    def stage_problem(self, place: Ints) -> StageProblem:
        """Return the rows as a stage problem. `place` says where each of the other columns is in `x`."""

        def terms(expr: Affine, is_own: bool) -> Terms:
            """Return the entries on the own columns, or on the others."""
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


def at_plan(model: Model, x: Floats, at_most: Affine, equal: Affine, cost: Affine) -> tuple[StageProblem, Ints]:
    """Return the stage problem with the `var`s at `x`, and where each recourse element is in it. It has no state.

    Raises `NotApplicable` if it is not a linear program.
    """
    x = np.pad(x, (0, max(model.columns.size - len(x), 0)), constant_values=np.nan)
    x[np.flatnonzero(model.columns.kind[: model.columns.size] == SHIFT)] = 0
    at_most, equal, cost = (fixed(each, x) for each in (at_most, equal, cost))
    if not is_linear(model.columns, Affine.stack([at_most, equal, -equal, cost])):
        raise NotApplicable("the second stage is not a linear program")
    reading = read(model, model.columns, at_most[~_is_within_bounds(model, at_most)], equal, cost)
    reading = reading._replace(rows=numeric(model, reading.rows, x))
    assert np.isin(reading.rows.column, np.append(0, reading.own)).all(), "the plan leaves a column open"
    return reading.stage_problem(np.zeros(model.columns.size, np.int64)), np.searchsorted(
        reading.own, model.recourse.columns
    )


def _is_within_bounds(model: Model, rows: Affine) -> Bools:
    """Find the rows that only repeat a bound of the recourse."""
    found, element = model.element(rows.column)
    own = rows.only(found)
    ends = np.where(own.value > 0, model.recourse.upper[element], model.recourse.lower[element])
    is_single = (rows.count((rows.column > 0) | (rows.factor > 0)) == 1) & own.any(own.factor == 0)
    return np.asarray(is_single & (total(own.row, own.value * ends, rows.size) + rows.constant <= 0))
