"""Products of a convex or concave term and a function of the factors whose sign is known, such as `price * x^2`."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CASEWISE, TIMES, Columns
from rocc.model.ir.intervals import enclosure


def without_casewise(columns: Columns, cost: Affine) -> Affine:
    """Put the argument of each `CASEWISE` in these rows in its place."""
    while (entries := columns.kind[cost.column] == CASEWISE).any():
        cost = cost.replace(entries, columns.arguments(cost.column[entries])[1], np.arange(entries.sum())).merged()
    return cost


def sides_of_products(columns: Columns, cost: Affine, entries: Bools, lower: Floats, upper: Floats) -> Floats:
    """Judge some `TIMES` entries of a cost whose first argument is an atom, given the ends of the factors.

    Each gets 1 if that atom is convex and raises the cost, -1 if it is concave and lowers it, and else 0.
    """
    k, function = columns.multiplied(cost.column[entries])
    least, most = enclosure(columns, Affine.unit(function) * cost.value[entries], lower, upper)
    return np.select([(least >= 0) & columns.is_convex(k), (most <= 0) & columns.is_convex(-k)], [1.0, -1.0], 0.0)


def is_curved_product(columns: Columns, cost: Affine) -> Bools:
    """Find the `TIMES` entries whose first argument is an atom."""
    return np.asarray((columns.kind[cost.column] == TIMES) & ~columns.convex[cost.column])
