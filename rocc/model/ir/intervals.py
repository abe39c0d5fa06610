"""Interval arithmetic: numbers that an expression is sure to lie between."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints, changes, flags, largest, total
from rocc.model.ir import functions
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CONCAVE, FUNCTION, LOOKUP, MAX, NORM, POWER, SQUARE, TIMES, Columns
from rocc.model.ir.functions import Operation

_DEPTH = 2  # of the maxima whose pieces may cancel other terms


def enclosure(columns: Columns, expr: Affine, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return numbers that each function of the factors lies between, while each factor stays within its interval."""
    expr = expr.merged()
    low, high = (np.where(expr.factor > 0, end[expr.factor], 1.0) for end in (lower, upper))
    kinds = columns.kind[expr.column]
    for kind in np.unique(kinds[columns.is_atom(expr)]).tolist():
        atoms = expr.column[kinds == kind]
        owner, arguments = columns.arguments(atoms)
        with np.errstate(all="ignore"):
            ends = _of_atoms(kind, *enclosure(columns, arguments, lower, upper), owner, columns.parameter[atoms])
        low[kinds == kind], high[kinds == kind] = ends
    ends = expr.value * low, expr.value * high
    return total(expr.row, np.minimum(*ends), expr.size), total(expr.row, np.maximum(*ends), expr.size)


def _of_atoms(kind: int, least: Floats, most: Floats, owner: Ints, parameter: Floats) -> tuple[Floats, Floats]:
    """Return the ends of some atoms of one kind, from those of their arguments."""
    first, count = np.flatnonzero(changes(owner)), len(parameter)
    if kind == LOOKUP:
        entries = ~changes(owner)
        return -largest(owner[entries], -least[entries], count), largest(owner[entries], most[entries], count)
    if kind == FUNCTION:
        is_plain, is_test = parameter == Operation.IDENTITY, parameter == Operation.AT_MOST
        return np.select([is_plain, is_test], [least[first], 0], -np.inf), np.select(
            [is_plain, is_test], [most[first], 1], np.inf
        )
    if kind >= TIMES:
        return np.full(count, -np.inf), np.full(count, np.inf)
    if kind in (NORM, SQUARE):
        least, most = np.maximum(np.maximum(least, -most), 0), np.maximum(-least, most)
    elif kind in (*CONCAVE, POWER):
        least, most = least.clip(0), most.clip(0)
    low, high = functions.apply(kind, np.column_stack([least, most]), first, np.ones(len(owner)), parameter).T
    return low, np.where(np.isnan(high), np.inf, high)


def lower_bound(columns: Columns, expr: Affine, depth: int = _DEPTH) -> Floats:
    """Return a number that each row is at least, from the bounds of its columns. It sees that `max(a, b) - b >= 0`."""
    expr = expr.merged()
    lower = columns.interval(expr)[0]
    at = np.flatnonzero((columns.kind[expr.column] == MAX) & (expr.value > 0) & (lower < 0)[expr.row])
    if not depth or not len(at):
        return lower
    at = at[changes(expr.row[at])]
    owner, pieces = columns.arguments(expr.column[at])
    rows = expr.row[at][owner]
    opened = expr.only(~flags(at, len(expr.row)))[rows] + pieces * expr.value[at][owner]
    return np.maximum(lower, largest(rows, lower_bound(columns, opened, depth - 1), expr.size))
