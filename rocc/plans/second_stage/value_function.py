"""The least cost of the recourse at an outcome, with the `var`s fixed, and how that changes with the outcome.

It is one linear program in which the factors, the constant included, are columns that each solve pins. So it is
convex and homogeneous: its slope at any outcome gives an affine function that lies below it everywhere.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import highs
from rocc.backend.solvers.base import Settings
from rocc.common import limits
from rocc.common.arrays import Floats
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import VAR
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.plans.policies.decision_rules import numeric


class Tangents(NamedTuple):
    values: Floats  # for each outcome; infinite where no recourse is feasible, and NaN where the solve failed
    slopes: Floats  # outcomes by factors


def is_linear(model: Model) -> bool:
    """Whether the recourse's cost is convex in the outcome: its matrix is not random, and it is not integer."""
    return not model.products and not model.columns.integer[model.recourse.columns].any()


def second_stage(model: Model, x: Floats, rows: Affine, cost: Affine, sizes: Floats) -> Program:
    """Minimise `cost` with `rows` at most 0, in natural units, where a factor's unit is its entry in `sizes`.

    The first columns are the factors, and the first rows pin each at 1.
    """
    columns, count = model.columns.with_arguments(fixed(model.columns.all_arguments(), x)), len(sizes)
    rows, cost = numeric(model, rows, x), numeric(model, cost, x)
    builder = Builder(columns, Trace(model.origins), frozenset())
    builder.columns.kind[model.recourse.columns] = VAR
    z = builder.variables(np.full(count, -1))

    def in_columns(expr: Affine) -> Affine:
        plain = expr.column == 0
        return expr.replace(plain, z * sizes, expr.factor[plain], factors=True)

    builder.columns = builder.columns.with_arguments(in_columns(builder.columns.all_arguments()))
    builder.zero(z - 1.0)
    builder.nonnegative(-lowered(builder, in_columns(rows)))
    program, layout = builder.finish(lowered(builder, in_columns(cost)), z.column)
    if not program.is_linear:
        raise ModelError("the second stage is not a linear program")
    order = np.argsort(~np.isin(layout.columns, z.column), kind="stable")
    matrix = sparse.csc_array(program.A[:, order])
    return Program(
        matrix,
        program.b,
        program.c[order],
        program.cones,
        program.integer[order],
        program.row_tags,
        program.column_tags[order],
    )


class ValueFunction:
    """Without a `cost`, it is the least violation of `rows`, which is negative where they have room."""

    def __init__(self, model: Model, x: Floats, rows: Affine, cost: Affine | None, sizes: Floats) -> None:
        program, count = second_stage(model, x, rows, Affine.zeros(1) if cost is None else cost, sizes), len(sizes)
        units = natural(program)
        units.columns[:count] = 1
        scaled = restated(program, units)
        self.sizes, self.unit = sizes, 1.0 if cost is None else scaled.objective
        self.program = scaled.program if cost is not None else _elastic(scaled.program, count)
        self._solver = highs.load(self.program, Settings(options={"presolve": "off"}))[0]

    def __call__(self, outcomes: Floats) -> Tangents:
        """`outcomes` has a row for each, whose first entry is 1, or 0 for a ray."""
        solver, count = self._solver, len(self.sizes)
        own, found = np.arange(count), Tangents(np.full(len(outcomes), np.nan), np.zeros(outcomes.shape))
        for at, pins in enumerate(outcomes / self.sizes):
            limits.check_time()
            solver.changeColsBounds(count, own, pins, pins)
            solver.run()
            status = solver.getModelStatus().name
            if status == "kOptimal":
                found.values[at] = solver.getObjectiveValue() * self.unit
                found.slopes[at] = np.array(solver.getSolution().col_dual[:count]) * self.unit / self.sizes
            elif status == "kInfeasible":
                found.values[at] = np.inf
        return found


def _elastic(program: Program, pins: int) -> Program:
    """Every row but the pins and the columns' signs may be broken by one amount, at least -1, which is minimised."""
    lengths = np.bincount(program.A.indices, minlength=len(program.b))
    is_sign = (lengths == 1) & (np.bincount(program.A[:, :pins].indices, minlength=len(lengths)) == 0)
    slack = -(program.is_inequality & ~is_sign).astype(np.float64)
    matrix = sparse.csc_array(sparse.hstack([program.A, sparse.csc_array(slack[:, None])]))
    last = sparse.csc_array(sparse.eye_array(1, matrix.shape[1], k=matrix.shape[1] - 1))
    wider = Program(
        matrix,
        program.b,
        last.toarray().ravel(),
        program.cones,
        np.append(program.integer, False),
        program.row_tags,
        np.append(program.column_tags, -1),
    )
    return wider.extended(NONNEGATIVE, -last, np.ones(1))
