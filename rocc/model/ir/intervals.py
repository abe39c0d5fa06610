"""Interval arithmetic on functions of the factors alone."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, largest, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import EXP, MAX, NORM, SQRT, SQUARE, Columns


def enclosure(columns: Columns, expr: Affine, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return numbers that each row lies between, while each factor stays within its interval."""
    expr = expr.merged()
    low, high = (np.where(expr.factor > 0, end[expr.factor], 1.0) for end in (lower, upper))
    if (entries := columns.is_atom(expr)).any():
        owner, arguments = columns.arguments(expr.column[entries])
        least, most = enclosure(columns, arguments, lower, upper)
        nearest, farthest = np.maximum(np.maximum(least, -most), 0), np.maximum(-least, most)
        kind, count = columns.kind[expr.column[entries]], int(entries.sum())
        kinds = [kind == MAX, kind == NORM, kind == SQUARE, kind == SQRT, kind == EXP]
        for end, signed, size in ((low, least, nearest), (high, most, farthest)):
            top, squares = largest(owner, signed, count), total(owner, size**2, count)
            with np.errstate(all="ignore"):
                values = [top, np.sqrt(squares), squares, np.sqrt(top.clip(0)), np.exp(top)]
                end[entries] = np.select(kinds, values, np.log(top.clip(0)))
    ends = expr.value * low, expr.value * high
    return total(expr.row, np.minimum(*ends), expr.size), total(expr.row, np.maximum(*ends), expr.size)
