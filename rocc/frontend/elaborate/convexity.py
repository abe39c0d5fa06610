"""Accept a statement that is convex in the decisions, though the rules of composition do not show it as written."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools
from rocc.frontend.elaborate import atoms
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import LOG, MEAN, SQRT, Columns
from rocc.model.ir.substitution import as_costs


def joined(columns: Columns, expr: Affine) -> Affine:
    """The same function, with the maxima of one expression joined in each row that bends both ways as written."""
    expr = expr.merged()
    mixed = ~columns.is_convex(expr) & ~columns.is_convex(-expr)
    if not mixed.any():
        return expr
    from rocc.frontend.elaborate import kinks, tiers

    rows = kinks.rejoined(columns, tiers.flattened(columns, expr.only(mixed[expr.row])))
    return (expr.only(~mixed[expr.row]) + rows).merged()


def convex(ev: Evaluator, expr: Affine, what: str, hint: str = "") -> Affine:
    """The same function in a form that the rules show to be convex, or else an error."""
    columns = ev.columns
    if columns.is_convex(expr).all():
        return expr

    def mended(cost: Affine) -> Affine:
        """A function of the factors alone is a number at each outcome, however it bends. A fact has no such luck."""
        cost = joined(columns, cost)
        given = columns.bends_down(cost) & columns.is_given(cost) & (not ev.in_facts)
        if not given.any():
            return cost
        functions, number = np.unique(cost.column[given], return_inverse=True)
        wrapped = atoms.times(columns, Affine.of(np.ones(len(functions))), functions, None)
        columns.site[wrapped.column] = columns.site[functions]
        return cost.replace(given, wrapped, number)

    def is_wrong_inside(cost: Affine) -> Bools:
        """Mark the entries whose atom has the right sign, but an argument that bends the wrong way."""
        kind = columns.kind[cost.column]
        is_right_outside: Bools = (kind == MEAN) | ((cost.value < 0) == np.isin(kind, (SQRT, LOG)))
        return columns.bends_down(cost) & is_right_outside

    expr = as_costs(columns, expr, mended, is_wrong_inside)
    atoms.check_convex(ev, expr, what, hint)
    return expr
