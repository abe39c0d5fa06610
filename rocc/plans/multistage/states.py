"""The fewest states: a basis of the linear functionals of the past that later stages use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints

_PREFERRED = 1e-3  # of the largest entry that is left, down to which an earlier column is the pivot


class RowBasis(NamedTuple):
    """A basis of some functionals. Each of them is the sum of its rows, weighted by its own entries at the pivots."""

    rows: Floats
    pivots: Ints
    originals: Floats  # those weights, for as many of the functionals as span the rest

    def spans(self, functionals: Floats) -> bool:
        """Return whether these are sums of the rows, up to rounding."""
        functionals = _normalised(functionals)
        missed = functionals - functionals[:, self.pivots] @ self.rows
        return bool(np.abs(missed).max(initial=0) <= tolerances.SAME_STATE)


def state_basis(functionals: Floats, of_state: Ints, originals: Floats, most: int) -> RowBasis | None:
    """Return a basis of what a stage takes from the past; None if that is more than `most` states.

    `of_state` is the outgoing state that each functional defines, or -1. A basis of bases would multiply their rounding
    from stage to stage, so the `originals` that those states came from stand in for them.
    """
    is_state = of_state >= 0
    carried = originals[:, of_state[is_state]] @ functionals[is_state]
    found = row_basis(np.vstack([functionals[~is_state], carried]), most)
    return found if found is not None and found.spans(functionals) else row_basis(functionals, most)


def row_basis(functionals: Floats, most: int) -> RowBasis | None:
    """Return the reduced row echelon form of a matrix; None if its rank is above `most`.

    Where the rank allows, the form's rows are plain columns. Pivots are taken from the left.
    """
    functionals = left = _normalised(functionals)
    basis, pivots, chosen = np.zeros((0, left.shape[1])), list[int](), list[int]()
    while (top := (sizes := np.abs(left).max(axis=0, initial=0)).max(initial=0)) > tolerances.SAME_STATE:
        if len(pivots) == most:
            return None
        pivots.append(column := int((sizes >= _PREFERRED * top).argmax()))
        chosen.append(int(np.abs(left[:, column]).argmax()))
        row = left[chosen[-1]] / left[chosen[-1], column]
        left = _eliminated(left, row, column)
        basis = np.vstack([_eliminated(basis, row, column), row])
    order = np.argsort(pivots)
    columns = np.array(pivots, np.int64)[order]
    return RowBasis(basis[order], columns, functionals[np.array(chosen, np.int64)][:, columns])


def _normalised(rows: Floats) -> Floats:
    return np.asarray(rows / np.abs(rows).max(axis=1, keepdims=True, initial=tolerances.TINY))


def _eliminated(rows: Floats, pivot_row: Floats, column: int) -> Floats:
    """Clear one column of some rows, and set to 0 what is only rounding."""
    found = rows - rows[:, column, None] * pivot_row
    found[np.abs(found) <= tolerances.ROUNDED_SUM * np.abs(rows)] = 0
    return np.asarray(found)
