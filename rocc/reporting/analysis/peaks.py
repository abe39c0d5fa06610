"""Where rows that are concave in the factors peak inside a set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import Floats, flags
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import TIMES
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.facts import Relation
from rocc.model.ir.model import Model
from rocc.model.uncertainty import search

_PEAKS = 200  # rows that are maximised one by one


def peaks(model: Model, rows: Affine, x: Floats, relations: Sequence[Relation]) -> Floats:
    """Find where each row is largest that is concave in the factors and has no recourse, as factors by outcomes."""
    columns, count, rows = model.columns, model.ambiguity.count, fixed(rows, x)
    products = columns.kind[rows.column] == TIMES
    k, function = columns.multiplied(rows.column[products])
    k = fixed(k, x)
    opened = rows.replace(products, Affine.unit(function) * k.constant, np.arange(products.sum())).merged()
    reached = columns.reach(opened)
    is_known = ~flags(rows.row[products][k.varies], rows.size) & ~reached.any(columns.kind[reached.column] >= TIMES)
    is_concave = (
        is_known & rows.any(products) & columns.is_convex(-opened) & ~opened.any(columns.decided[opened.column])
    )
    found, slope = [np.zeros((0, count))], np.append(np.zeros(count), 1)
    for row in np.flatnonzero(is_concave)[:_PEAKS]:
        below = Relation(Affine.unit(factors=np.array([count])) - opened[np.array([row])], False, relations[0].span)
        point = search.maximiser(search.program_of([*relations, below], columns, count + 1), slope)
        found += [] if point is None else [point[None, :count]]
    return np.vstack(found).T
