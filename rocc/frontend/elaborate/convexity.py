"""Accept a statement that is convex in the decisions, though the rules of composition do not show it as written."""

from __future__ import annotations

from functools import partial

import numpy as np

from rocc.common.arrays import largest
from rocc.frontend.elaborate import atoms
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CASEWISE, TIMES, Columns
from rocc.model.ir.convexity import check_convex, is_wrong_inside, joined
from rocc.model.ir.substitution import as_costs


def convex(ev: Evaluator, expr: Affine, what: str, hint: str = "") -> Affine:
    """The same function in a form that the rules show to be convex, or else an error."""
    columns = ev.columns
    if columns.is_convex(expr).all():
        return expr

    def mended(cost: Affine) -> Affine:
        """Join maxima, and leave to each outcome what only it can settle. A fact must be convex as it stands."""
        cost = joined(columns, cost)
        return cost if ev.in_facts else _casewise(columns, _as_numbers(columns, cost))

    expr = as_costs(columns, expr, mended, partial(is_wrong_inside, columns))
    check_convex(columns, expr, what, hint)
    return expr


def _as_numbers(columns: Columns, cost: Affine) -> Affine:
    """Mark each function of the factors alone that bends the wrong way as a number at each outcome."""
    given = columns.bends_down(cost) & columns.is_given(cost)
    if not given.any():
        return cost
    functions, number = np.unique(cost.column[given], return_inverse=True)
    wrapped = atoms.times(columns, Affine.of(np.ones(len(functions))), functions, None)
    columns.site[wrapped.column] = columns.site[functions]
    return cost.replace(given, wrapped, number).merged()


def _casewise(columns: Columns, cost: Affine) -> Affine:
    """Wrap the random atoms of each row whose convexity hangs on the value of a function of the factors."""
    wrong = columns.bends_down(cost) & columns.random[cost.column] & ~is_wrong_inside(columns, cost)
    if not wrong.any():
        return cost
    reached = columns.reach(cost.only(columns.random[cost.column]))
    is_open = cost.any(wrong) & reached.any(columns.is_given(reached))
    is_scaled = wrong & (columns.kind[cost.column] == TIMES)
    is_scaled[is_scaled] = ~columns.is_random(columns.multiplied(cost.column[is_scaled])[0])
    entries, rows = columns.is_piecewise(cost) & is_open[cost.row], np.flatnonzero(is_open)
    needs_outcomes = cost.any(wrong & ~is_scaled)[rows]
    made = columns.atoms(
        CASEWISE, cost.only(entries)[rows], np.arange(len(rows)), len(rows), None, parameter=needs_outcomes
    )
    columns.site[made.column] = largest(cost.row[wrong], columns.site[cost.column[wrong]], cost.size, 0)[rows]
    return cost.only(~entries) + made.sum(rows, cost.size)
