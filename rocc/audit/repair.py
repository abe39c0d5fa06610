"""Charge the recourse for the room that a tolerance leaves it.

A row may be off by a millionth, but with a penalty of 1e9 that room is worth far more than a millionth of the cost.
So each row that is off gets the cheapest move of one element that would mend it, and the objective is taken there.
That move may break other rows, so a true repair costs no less.
"""

from __future__ import annotations

import numpy as np

from rocc.arrays import Floats, distinct, total
from rocc.ir.affine import Affine
from rocc.ir.columns import RECOURSE
from rocc.ir.model import Model
from rocc.plans.second_stage import without_measures

_PENALTY = 300.0  # times the least cost, from which the price of a recourse is a penalty


class Repair:
    """`rows` are at most 0 at every outcome."""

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
        """Recourse by outcomes, given the value of each row at each outcome."""
        if not self.is_needed:
            return y
        terms, recourse = self.terms, self.model.recourse
        element, slope = self.model.element(terms.column)[1], terms.value[:, None]
        moves = -values[terms.row] / slope  # that would bring each row to 0
        lower, upper = recourse.lower[:, None] - y, recourse.upper[:, None] - y
        alone = (terms.count() == 1)[terms.row]  # such a row is a bound too
        np.minimum.at(upper, element[alone & (terms.value > 0)], moves[alone & (terms.value > 0)])
        np.maximum.at(lower, element[alone & (terms.value < 0)], moves[alone & (terms.value < 0)])
        has_room = (lower.clip(None, 0)[element] <= moves / 2) & (moves / 2 <= upper.clip(0)[element])
        entry, outcome = np.nonzero((values[terms.row] > 0) & has_room)
        order = np.argsort(moves[entry, outcome] * self.prices[element[entry]], kind="stable")
        chosen = order[distinct(terms.row[entry[order]], outcome[order])[0]]
        entry, outcome = entry[chosen], outcome[chosen]
        rises, falls = np.zeros((2, *y.shape))
        np.maximum.at(rises, (element[entry], outcome), moves[entry, outcome])
        np.minimum.at(falls, (element[entry], outcome), moves[entry, outcome])
        return np.asarray(y + rises + falls)
