"""Charge the recourse for the room that a tolerance leaves it.

A row may be off by a millionth, but with a penalty of 1e9 that room is worth far more than a millionth of the cost.
So the recourse is moved onto its bounds, and each row that is still off gets the cheapest moves of its elements that
mend it. The objective is taken there. Those moves may break other rows, so a true repair costs no less.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, changes, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE
from rocc.model.ir.model import Model
from rocc.plans.realised import without_measures

_PENALTY = 300.0  # times the least cost, from which the price of a recourse is a penalty


class Repair:
    """The cheapest moves of the recourse that make `rows` at most 0 at every outcome."""

    def __init__(self, model: Model, rows: Affine) -> None:
        columns, count = model.columns, len(model.recourse.columns)
        self.model, self.prices, self.is_needed = model, np.zeros(count), False
        if not count or not model.objective or model.objective.kind != "cost":
            return
        cost = without_measures(model, model.objective.expr)
        cost = cost.only((cost.factor == 0) & (cost.column > 0))
        found, element = model.element(cost.column)
        self.prices = total(element, cost.value[found], count)
        self.is_needed = bool(np.abs(self.prices).max() > _PENALTY * np.abs(cost.value).min(initial=np.inf))
        if self.is_needed:
            rows = rows.merged()
            reached = columns.reach(rows.only(columns.is_atom(rows) | (rows.factor > 0)))
            is_linear = ~reached.any(columns.kind[reached.column] == RECOURSE)
            self.terms = rows.only((columns.kind[rows.column] == RECOURSE) & is_linear[rows.row])

    def __call__(self, y: Floats, values: Floats) -> Floats:
        """Return the repaired recourse by outcomes, given the value of each row at each outcome."""
        if not self.is_needed:
            return y
        terms, recourse = self.terms, self.model.recourse
        element, slope = self.model.element(terms.column)[1], terms.value[:, None]
        lower, upper = recourse.lower[:, None] - y, recourse.upper[:, None] - y  # how far each element can move
        alone = (terms.count() == 1)[terms.row]  # such a row is a bound too
        for limit, ends, side in ((np.minimum, upper, terms.value > 0), (np.maximum, lower, terms.value < 0)):
            limit.at(ends, element[alone & side], (-values[terms.row] / slope)[alone & side])
        shift = np.minimum(np.maximum(lower, 0), upper)
        y, lower, upper, values = y + shift, lower - shift, upper - shift, values.copy()
        np.add.at(values, terms.row, slope * shift[element])

        # Each row that is off takes what its elements can give, from the cheapest on, until it holds.
        entry, outcome = np.nonzero(values[terms.row] > 0)
        order = np.lexsort((-self.prices[element[entry]] / terms.value[entry], outcome, terms.row[entry]))
        entry, outcome = entry[order], outcome[order]
        at, rate, needed = (element[entry], outcome), terms.value[entry], values[terms.row[entry], outcome]
        offered = np.minimum(np.where(rate > 0, -lower[at], upper[at]).clip(0) * np.abs(rate) / needed, 1)
        first = changes(terms.row[entry]) | changes(outcome)
        before = np.cumsum(offered) - offered
        taken = np.minimum(offered, 1 - (before - before[first][np.cumsum(first) - 1])).clip(0)
        rises, falls = np.zeros((2, *y.shape))
        np.maximum.at(rises, at, -taken * needed / rate)
        np.minimum.at(falls, at, -taken * needed / rate)
        return np.asarray(y + rises + falls)
