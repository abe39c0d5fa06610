"""The fewest states: a basis of the linear functionals of the past that later stages use."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints

_PREFERRED = 1e-3  # of the largest entry that is left, down to which an earlier column is the pivot


def row_basis(functionals: Floats, most: int) -> tuple[Floats, Ints] | None:
    """Return the reduced row echelon form of a matrix and its pivot columns; None if its rank is above `most`.

    Each functional is the sum of the form's rows, weighted by its own entries in the pivot columns. Where the rank
    allows, the rows are plain columns. Pivots are taken from the left.
    """
    left = functionals / np.abs(functionals).max(axis=1, keepdims=True, initial=tolerances.TINY)
    basis, pivots = np.zeros((0, left.shape[1])), list[int]()
    while (top := (sizes := np.abs(left).max(axis=0, initial=0)).max(initial=0)) > tolerances.SAME_STATE:
        if len(pivots) == most:
            return None
        column = int((sizes >= _PREFERRED * top).argmax())
        row = left[np.abs(left[:, column]).argmax()]
        row = row / row[column]
        left = _eliminated(left, row, column)
        basis = np.vstack([_eliminated(basis, row, column), row])
        pivots.append(column)
    order = np.argsort(pivots)
    return basis[order], np.array(pivots, np.int64)[order]


def _eliminated(rows: Floats, pivot_row: Floats, column: int) -> Floats:
    """Clear one column of some rows, and set to 0 what is only rounding."""
    found = rows - rows[:, column, None] * pivot_row
    found[np.abs(found) <= tolerances.ROUNDED_SUM * np.abs(rows)] = 0
    return np.asarray(found)
