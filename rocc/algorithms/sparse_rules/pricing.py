"""How much the full rule could gain over a sparse one, over a box, and by which coefficients.

Give each row the price `p` that it has in the sparse program. The Lagrangian of the full program then falls apart by
factor: the coefficients `Y` on one factor minimise `sum over rows of p * worst(A Y + b)`, where `worst(a)` is the
largest `a z` in that factor's interval. The sparse rule can lose at most what it leaves of these minima.

Each minimum is bounded by its dual: maximise `b'w`, where `w / p` is in the interval and `A'w` is 0 for each element
that observes the factor. These programs differ only in their costs and bounds, so one basis serves them in turn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.conic.scaling import restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import simplex
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import magnitudes
from rocc.model.ir.model import Model
from rocc.reformulation.passes.running_sums import find_running_sums


class Gains(NamedTuple):
    """What the full rule could gain over a sparse one."""

    most: float  # that the full rule can gain, in the objective's unit
    element: Ints  # with `factor`, the coefficients that would gain it
    factor: Ints


class Pricing:
    """The pricing problems of all factors, in one loaded solver."""

    def __init__(self, model: Model, rows: Affine, equal: Bools, sees: sparse.csr_array[np.float64]) -> None:
        """The last of the `rows` is the objective's. `sees` has a row for each element."""
        self.lower, self.upper = model.ambiguity.support.lower, model.ambiguity.support.upper
        self.count, self.sees = len(model.recourse.columns), sees.T.toarray() != 0
        own, states = _with_states(model, rows)
        self.given, self.equal = rows.size, np.append(equal, np.ones(own.size - rows.size, np.bool_))
        matrix = sparse.csc_array((own.value, (own.row, own.column)), shape=(own.size, self.count + states))
        plain = rows.only(rows.column == 0)
        constants = sparse.csc_array((plain.value, (plain.row, plain.factor)), shape=(own.size, len(self.lower)))

        self.row_units, self.units, self.objective = _units(
            matrix, constants, np.append(_costs(model), np.zeros(states))
        )
        by_row = sparse.diags_array(1 / self.row_units)
        self.matrix = sparse.csr_array(by_row @ matrix @ sparse.diags_array(self.units))
        self.constants = sparse.csc_array(by_row @ constants)
        self.written = sparse.csr_array(by_row @ _on_elements(model, Affine.stack([rows, Affine.zeros(states)])))
        self.transposed = self.matrix.T.tocsc()
        nothing = np.zeros(own.size), np.zeros(len(self.units))
        self.solver = simplex.loaded(self.transposed, nothing[0], (nothing[0], nothing[0]), (nothing[1], nothing[1]))

    def gains(self, prices: Floats, rules: sparse.csr_array[np.float64], negligible: float) -> Gains:
        """Bound the full rule's gain, given the rows' `prices` and the sparse `rules` as elements by factors."""
        prices = np.append(prices, np.zeros(len(self.equal) - self.given)) * self.row_units / self.objective
        prices = np.where(self.equal, 0, np.maximum(prices, 0))
        slopes = sparse.coo_array(self.written @ rules + self.constants)
        worst = np.maximum(slopes.data * self.lower[slopes.col], slopes.data * self.upper[slopes.col])
        paid = total(slopes.col, prices[slopes.row] * worst, len(self.lower))
        factors = np.flatnonzero(self.sees.any(axis=1))
        most, elements, wanted = 0.0, [NO_INTS], [NO_INTS]
        for factor in factors.tolist():
            least, coefficients = self._least(factor, prices)
            most += (gain := max(float(paid[factor]) - least, 0) * self.objective)
            if gain > negligible / len(factors):
                elements.append(
                    np.flatnonzero((np.abs(coefficients[: self.count]) > tolerances.SOLVER_PRECISE) & self.sees[factor])
                )
                wanted.append(np.full(len(elements[-1]), factor))
        return Gains(most, np.concatenate(elements), np.concatenate(wanted))

    def _least(self, factor: int, prices: Floats) -> tuple[float, Floats]:
        """A bound from below on what the factor costs under any rule, and the coefficients of the best."""
        solver, rows, columns = self.solver, np.arange(len(prices)), np.arange(len(self.units))
        low = np.where(self.equal, -np.inf, prices * self.lower[factor])
        high = np.where(self.equal, np.inf, prices * self.upper[factor])
        is_free = np.append(self.sees[factor], np.ones(len(columns) - self.count, np.bool_))
        span, constants = slice(*self.constants.indptr[factor : factor + 2]), np.zeros(len(rows))
        constants[self.constants.indices[span]] = self.constants.data[span]
        solver.changeColsCost(len(rows), rows, -constants)
        solver.changeColsBounds(len(rows), rows, low, high)
        solver.changeRowsBounds(len(columns), columns, np.where(is_free, 0, -np.inf), np.where(is_free, 0, np.inf))
        if simplex.run(solver) != "kOptimal":
            return -np.inf, np.zeros(len(columns))
        found = solver.getSolution()
        weights, coefficients = simplex.floats(found.col_value).clip(low, high), simplex.floats(found.row_dual)
        unbalanced = np.abs(np.asarray(self.transposed @ weights)) * is_free
        return float(constants @ weights - unbalanced @ np.maximum(np.abs(coefficients), 1)), coefficients


def _on_elements(model: Model, rows: Affine) -> sparse.coo_array[np.float64]:
    """Return the coefficients of the recourse in some rows, as a matrix."""
    found, element = model.element(rows.column)
    shape = rows.size, len(model.recourse.columns)
    return sparse.coo_array((rows.value[found], (rows.row[found], element)), shape=shape)


def _costs(model: Model) -> Floats:
    """The size of each element's term in the objective, whether or not that is in a measure."""
    assert model.objective is not None
    return np.asarray(_on_elements(model, magnitudes(model.columns, model.objective.expr)).toarray()[0])


def _with_states(model: Model, rows: Affine) -> tuple[Affine, int]:
    """The rows' terms in the elements, with running sums as further columns that further rows define; and how many."""
    entries, count = _on_elements(model, rows), len(model.recourse.columns)
    row, element = (each.astype(np.int64) for each in entries.coords)
    own = Affine(rows.size, row, np.zeros_like(row), element, entries.data)
    if (sums := find_running_sums(own)) is None:
        return own, 0
    states, is_sum = Affine.unit(count + np.arange(sums.totals.size)), sums.state >= 0
    own = own.only(~is_sum[own.row]) + states[np.maximum(sums.state, 0)] * (sums.scale * is_sum)
    defined = states - states[np.maximum(sums.previous, 0)] * (sums.previous >= 0) - sums.steps
    return Affine.stack([own, defined]).merged(), states.size


def _units(
    matrix: sparse.csc_array[np.float64], constants: sparse.csc_array[np.float64], costs: Floats
) -> tuple[Floats, Floats, float]:
    """Return the natural units of the rows, the elements and the objective."""
    (rows, count), sizes = matrix.shape, abs(constants).max(axis=1).toarray().ravel()
    nowhere, matrix = np.full(rows + count, -1), sparse.csc_array(matrix)
    program = Program(matrix, sizes, costs, Cones(0, rows), np.zeros(count, np.bool_), nowhere[:rows], nowhere[:count])
    scaled = restated(program, natural(program))
    return scaled.rows, scaled.columns, scaled.objective
