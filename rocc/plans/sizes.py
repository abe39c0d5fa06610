"""The sizes of a solved model's decisions and rows: what a tolerance, or a 0 in a report, is relative to.

They come from the model as written, by the same steps that give a program its units and judge its solution.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from rocc.backend.conic import check
from rocc.backend.conic.program import Cones, Program
from rocc.backend.conic.units import natural
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, largest, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE, SHIFT, SMOOTH, VAR
from rocc.model.ir.evaluate import Formula, leaves, magnitudes
from rocc.model.ir.model import Model
from rocc.plans.plan import Plan

_TOWERING = 1e3  # times its natural size, past which a term is not taken to be typical
_IDLE = 1e9  # times the largest factor and `var`, from which a limit stands for none


class Sizes:
    """The sizes of a model at a plan.

    `x` holds the value of each `var`; `factors` and `recourse` hold the typical magnitude of each of those.
    """

    def __init__(self, model: Model, x: Floats, factors: Floats, recourse: Floats) -> None:
        self.model, self.x, self.factors = model, x, factors
        self.typical = np.abs(np.nan_to_num(x))
        self.typical[model.recourse.columns] = np.nan_to_num(recourse)

    @cached_property
    def _program(self) -> Program:
        """A linear program whose entries have the sizes of the model's. It is measured, and never solved."""
        model, columns = self.model, self.model.columns
        decisions = np.flatnonzero(np.isin(columns.kind[: columns.size], (VAR, RECOURSE)))
        ends = [np.nan_to_num(np.abs(end[decisions]), posinf=0) for end in (columns.lower, columns.upper)]
        idle = _IDLE * max(self.factors.max(), np.abs(self.x[model.variables]).max(initial=0))
        bounds = [(Affine.unit(decisions) + end)[(end > 0) & (end < idle)] for end in ends]
        is_cost = bool(model.objective and model.objective.kind == "cost")
        written = [item.expr for item in model.statements[: -1 if is_cost else None]]
        rows = self._typical(Affine.stack([*written, *bounds, self._smooth_arguments()]))
        rows = rows[rows.constant < idle * largest(rows.row, rows.value * (rows.column > 0), rows.size, 0)]
        cost = self._typical(model.statements[-1].expr if is_cost else Affine.zeros(1))
        terms, width = rows.only(rows.column > 0), columns.size
        matrix = sparse.csc_array((terms.value, (terms.row, terms.column)), shape=(rows.size, width))
        c, nowhere = total(cost.column, cost.value * (cost.column > 0), width), np.full(width, -1)
        no_integers = np.zeros(width, np.bool_)
        constant = float(cost.constant[0])
        return Program(
            matrix, rows.constant, c, Cones(0, rows.size), no_integers, rows.tags, nowhere, constant=constant
        )

    def _smooth_arguments(self) -> Affine:
        """What stands in a square, root, exponential or logarithm is a row of its own."""
        columns = self.model.columns
        smooth = np.isin(columns.kind[: columns.size], SMOOTH) & columns.decided[: columns.size]
        return columns.arguments(np.flatnonzero(smooth))[1]

    def _magnitudes(self, expr: Affine) -> Affine:
        """Return the sizes of some rows' terms, without the shifts."""
        terms = magnitudes(self.model.columns, expr, self.x)
        return terms.only(self.model.columns.kind[terms.column] != SHIFT)

    def _typical(self, expr: Affine) -> Affine:
        """The sizes of the terms, with each factor's typical one put in."""
        terms = self._magnitudes(expr)
        value = terms.value * self.factors[terms.factor]
        return Affine(terms.size, terms.row, np.zeros_like(terms.factor), terms.column, value, terms.tags).merged()

    @cached_property
    def _natural(self) -> Floats:
        """The natural unit of each column."""
        return natural(self._program).columns

    @cached_property
    def columns(self) -> Floats:
        """For each decision, the least move that changes some row or the objective by its whole size."""
        return check.resolution(self._program, self.typical, self._natural)

    @cached_property
    def objective(self) -> float:
        """The size that an error in the objective is measured against."""
        return check.objective_size(self._program, self.typical, self._natural)

    def floors(self, expr: Affine) -> Floats:
        """The size that each row keeps when its terms vanish. An integer is exact, so it adds nothing to that."""
        terms = self._typical(expr)
        unit = np.maximum(self.columns, self.typical) * ~self.model.columns.integer[: len(self.x)]
        unit[0] = 1
        return check.floors(terms.row, terms.value * unit[terms.column], terms.size)

    def natural_floors(self, expr: Affine) -> Floats:
        """The same, but not raised far by a plan whose own terms are vast and cancel."""
        terms = self._typical(expr)
        unit = np.append(1, self._natural[1:])
        return np.minimum(
            self.floors(expr), _TOWERING * largest(terms.row, terms.value * unit[terms.column], terms.size, 0)
        )

    def least_terms(self, expr: Affine) -> Floats:
        """The natural size of each row's least term with a decision, or of its largest term if it has none.

        Unlike the sum of the terms, this does not grow with a penalty.
        """
        columns = self.model.columns
        terms = leaves(columns, expr)
        terms = terms.only(columns.kind[terms.column] != SHIFT)
        unit = np.append(1, np.maximum(self._natural, self.typical)[1:])
        sizes = np.abs(terms.value) * self.factors[terms.factor] * unit[terms.column]
        decided = (terms.column > 0) & (sizes > 0)
        least = -largest(terms.row[decided], -sizes[decided], terms.size)
        return np.where(np.isfinite(least), least, largest(terms.row, sizes, terms.size, 0))

    def rows(self, expr: Affine) -> Floats:
        """The size of each row at a typical outcome."""
        terms = self._typical(expr)
        return np.maximum(total(terms.row, terms.value * self.typical[terms.column], terms.size), self.floors(expr))

    def statements(self) -> Floats:
        """For each tag, the size of the largest row that has it."""
        rows = Affine.stack([item.expr for item in self.model.statements])
        return largest(rows.tags, self.rows(rows), self.model.origins.size, 0)


def sizes_of(model: Model, plan: Plan, reached: Floats | float = np.inf) -> Sizes:
    """The sizes of a model at a plan. No recourse counts for more than it `reached`, though its terms may cancel."""
    x, policy, ambiguity, _ = plan
    if ambiguity.scenarios:
        factors = ambiguity.scenarios.weights @ np.abs(ambiguity.scenarios.values)
    else:
        factors = ambiguity.scaling.sizes
    return Sizes(model, x, factors, np.minimum(policy.magnitude(factors), reached))


class Tolerance:
    """How far some rows may be off at each outcome."""

    def __init__(self, sizes: Sizes, expr: Affine) -> None:
        model, terms = sizes.model, magnitudes(sizes.model.columns, expr, sizes.x)
        self.terms = Formula(model.columns, terms, np.abs(sizes.x), model.recourse.columns)
        self.floors = sizes.floors(expr)[:, None]
        is_integer = model.columns.integer[terms.column] | (model.columns.kind[terms.column] == SHIFT)
        counted = ~terms.any((terms.column > 0) & ~is_integer) & terms.any(model.columns.integer[terms.column])
        self.share = np.where(counted, tolerances.COUNTED_ROW, tolerances.FEASIBLE)[:, None]

    def __call__(self, z: Floats, y: Floats | None) -> Floats:
        """Return each row's tolerance at each outcome."""
        return np.asarray(self.share * np.maximum(self.terms(np.abs(z), None if y is None else np.abs(y)), self.floors))

    def exceeded(self, values: Floats, z: Floats, y: Floats) -> Bools:
        """Where the rows' values are above it. Most are not even above its least, and need no more work."""
        over = ~(values <= self.share * self.floors)
        if len(at := np.flatnonzero(over.any(axis=0))):
            over[:, at] = ~(values[:, at] <= self(z[:, at], y[:, at]))
        return over
