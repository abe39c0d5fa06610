"""Recognise norm balls among a set's relations, since they have a closed form.

A ball is `norm(max(rise * (z - centre), fall * (centre - z))) <= radius` over distinct factors, in the norm 1 or 2.
That covers budgets, scaled ellipsoids, and the sets made from forward and backward deviations.
"""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, distinct, largest, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, NORM, SQUARE, Columns
from rocc.model.ir.region import NormBalls


def as_norms(columns: Columns, rows: Affine) -> Affine:
    """Write `sum(w * e^2) <= r` as `norm2(sqrt(w) * e) <= sqrt(r)`, which stays well posed as `r` reaches 0."""
    rows = rows.merged()
    squares = columns.kind[rows.column] == SQUARE
    pure = rows.any(squares) & ~rows.only(~squares).varies & (rows.constant <= 0)
    at = squares & pure[rows.row]
    entries = columns.arguments(rows.column[at])[1] * np.sqrt(rows.value[at])
    norms = columns.atoms(NORM, entries, (np.cumsum(pure) - 1)[rows.row[at]], int(pure.sum()), None, lower=0)
    return (rows * ~pure + (norms - np.sqrt(-rows.constant[pure])).sum(np.flatnonzero(pure), rows.size)).merged()


def find(columns: Columns, rows: Affine) -> tuple[NormBalls, Ints]:
    """The rows that are balls: the balls, and the row that each is."""
    kind, varying = columns.kind[rows.column], rows.count((rows.factor > 0) | (rows.column > 0))
    euclidean = (varying == 1) & rows.any(kind == NORM)
    budget = (varying > 0) & (varying == rows.count(kind == MAX))
    at, hinges = (kind == NORM) & euclidean[rows.row], (kind == MAX) & budget[rows.row]
    owner, entries = columns.arguments(rows.column[at])
    items = Affine.stack([entries * rows.value[at][owner], Affine.unit(rows.column[hinges]) * rows.value[hinges]])
    row = np.concatenate([rows.row[at][owner], rows.row[hinges]])
    row, items = row[items.count() > 0], items[items.count() > 0].merged()
    factor, centre, rise, fall, valid = _gauges(columns, items)
    repeated = np.bincount(row[distinct(row, factor)[0]], minlength=rows.size) < np.bincount(row, minlength=rows.size)
    found = (euclidean | budget) & (total(row, ~valid, rows.size) == 0) & ~repeated
    balls = NormBalls(row, factor, centre, rise, fall, -rows.constant, np.where(euclidean, 2, 1))
    return balls.select(found), np.flatnonzero(found)


def _gauges(columns: Columns, items: Affine) -> tuple[Ints, Floats, Floats, Floats, Bools]:
    """Read each item, or its absolute value, as `max(rise * (z - centre), fall * (centre - z))` for one factor."""
    count, plain = items.size, ~items.any(items.column > 0)
    at = (columns.kind[items.column] == MAX) & (items.count() == 1)[items.row]
    owner, pieces = columns.arguments(items.column[at])
    pieces = Affine.stack([items[plain], -items[plain], pieces * np.abs(items.value[at])[owner]]).merged()
    item = np.concatenate([np.flatnonzero(plain), np.flatnonzero(plain), items.row[at][owner]])
    zero = pieces.count() == 0
    pieces, item = pieces[~zero], item[~zero]
    single = (pieces.count(pieces.factor > 0) == 1) & ~pieces.any(pieces.column > 0)
    slope, factor = pieces[single].slope.value, pieces[single].slope.factor
    root, mine = -pieces.constant[single] / slope, item[single]
    centre, chosen = largest(mine, root, count), largest(mine, factor, count, 0)
    agree = (factor == chosen[mine]) & np.isclose(root, centre[mine], rtol=tolerances.ROUNDED_MATRIX, atol=0)
    rise, fall = largest(mine, slope, count), largest(mine, -slope, count)
    valid = (total(mine, agree, count) == np.bincount(item, minlength=count)) & (rise > 0) & (fall > 0)
    return chosen, centre + 0.0, rise, fall, valid
