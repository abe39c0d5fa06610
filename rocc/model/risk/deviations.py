"""Deviation measures: the standard deviation and semi-deviations, as the root of the mean of a sum of squares."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, flags
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import FUNCTION, LOOKUP, MAX, MEAN, ROOT_MEAN, SQUARE, TIMES, Columns
from rocc.model.risk.base import RiskMeasure, WorstCase


class Entries(NamedTuple):
    """The terms of some sums of squares. Each is `expr`, or where it `is_centred` that less its mean."""

    expr: Affine
    is_centred: Bools
    owner: Ints
    sums: int


class RootMean(RiskMeasure):
    """The root of the mean of a sum of squares. `std` and `sqrt(E(e^2))` are made of it."""

    name, signature, kind = "sqrt E", "squares", ROOT_MEAN
    summary = "the root of the mean of a sum of squares"

    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return np.asarray(np.sqrt((costs @ masses).clip(0)))

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        return worst.root_mean(cost)


def is_centred(columns: Columns, rows: Affine) -> Bools:
    """Find the rows that are a random expression less its own mean, and some term that is not random."""
    rows = rows.merged()
    means = columns.kind[rows.column] == MEAN
    opened = rows.replace(means, columns.arguments(rows.column[means])[1], np.arange(means.sum())).merged()
    return rows.any(means) & ~columns.is_random(opened) & ~columns.is_measured(opened)


def entries_of(columns: Columns, squares: Affine, one_sided: bool = False) -> Entries:
    """Return what is squared in each row, without the `abs` of an affine expression or of its deviation.

    With `one_sided`, the positive part of either is left out too, which can only raise its square.
    """
    squares = squares.merged()
    assert (columns.kind[squares.column] == SQUARE).all() and not squares.factor.any()
    expr = (columns.arguments(squares.column, squares.tags[squares.row])[1] * np.sqrt(squares.value)).merged()
    is_pair = (columns.kind[expr.column] == MAX) & (columns.arity[expr.column] == 2) & (expr.count() == 1)[expr.row]
    pairs, each = expr.only(is_pair), np.arange(is_pair.sum())
    pieces = columns.arguments(pairs.column, expr.tags[pairs.row])[1]
    first, second = ((pieces[2 * each + side] * pairs.value).merged() for side in (0, 1))
    is_even = (first + second).merged().count() == 0
    is_hinge = one_sided & ((first.count() == 0) | (second.count() == 0))
    inner = (first + second * is_hinge).merged()
    is_mean = columns.kind[inner.column] == MEAN
    whole = inner.replace(is_mean, columns.arguments(inner.column[is_mean])[1], np.arange(is_mean.sum())).merged()
    is_deviation, rest = inner.any(is_mean) & (whole.count() == 0), inner.only(~is_mean)
    is_affine = ~rest.any(columns.is_atom(rest) & ~np.isin(columns.kind[rest.column], (TIMES, LOOKUP, FUNCTION)))
    opens = (is_even | is_hinge) & is_affine & (is_deviation | ~inner.any(is_mean))
    opened = flags(pairs.row[opens], expr.size)
    expr = expr * ~opened + (rest * opens).sum(pairs.row, expr.size)
    return Entries(expr.merged(), flags(pairs.row[opens & is_deviation], expr.size), squares.row, squares.size)
