"""Show that an expression is convex by the rules of composition, or point at the part that stands in the way."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rocc.common.arrays import Bools
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CONCAVE, ENTROPIC, MAX, MEAN, TIMES, Columns


def joined(columns: Columns, expr: Affine) -> Affine:
    """The same function, with the maxima of one expression joined in each row that bends both ways as written."""
    expr = expr.merged()
    mixed = ~columns.is_convex(expr) & ~columns.is_convex(-expr)
    if not mixed.any():
        return expr
    from rocc.model.ir import kinks, tiers

    rows = kinks.rejoined(columns, tiers.flattened(columns, expr.only(mixed[expr.row])))
    return (expr.only(~mixed[expr.row]) + rows).merged()


def is_wrong_inside(columns: Columns, cost: Affine) -> Bools:
    """Mark the entries whose atom has the right sign, but an argument that bends the wrong way."""
    kind = columns.kind[cost.column]
    is_right_outside: Bools = (kind == MEAN) | ((cost.value < 0) == np.isin(kind, CONCAVE))
    return np.asarray(columns.bends_down(cost) & is_right_outside & (kind != TIMES))


def check_convex(
    columns: Columns, expr: Affine, what: str, hint: str = "", place: Callable[[int], str] = lambda row: "here"
) -> None:
    """Refuse rows that the rules do not show to be convex, pointing at the smallest part that bends the wrong way."""
    expr = expr.merged()
    wrong = columns.bends_down(expr)
    if not wrong.any():
        return
    column, rising = int(expr.column[wrong][0]), bool(expr.value[wrong][0] > 0)
    where = place(int(expr.row[wrong][0]))
    while True:
        kind = int(columns.kind[column])
        if kind == TIMES or (kind != MEAN and rising == (kind in CONCAVE)):
            break
        if kind == ENTROPIC:
            hint = "the payoff in CARA must be affine or concave, such as a min(...)"
        inner = columns.arguments(np.array([column]))[1] * (1.0 if rising else -1.0)
        wrong = columns.bends_down(inner)
        column, rising = int(inner.column[wrong][0]), bool(inner.value[wrong][0] > 0)
    span = columns.span(column)
    written = span.text if span else ""
    concave = kind in (*CONCAVE, ENTROPIC) or (kind == MAX and written.lstrip("( ").startswith("min"))
    shape, allowed = ("concave", "maximised or bounded below") if concave else ("convex", "minimised or bounded above")
    text = written if 0 < len(written) <= 40 and "\n" not in written else "this term"
    raise ModelError(
        f"rocc cannot tell that {what} is convex: {text} bends the wrong way {where}",
        span,
        hint or f"it is {shape}, so it can only be {allowed}",
    )
