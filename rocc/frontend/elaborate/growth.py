"""Refuse nested functions whose pieces multiply past the size limit, before they are written out."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import NO_FLOATS, distinct, largest, total
from rocc.common.limits import check_size
from rocc.model.ir.columns import MAX, Columns

_REUSE = 10  # pieces for each one written, from which they count as multiplying
_HINT = "give an expression that is used twice a var or recourse decision of its own, bounded by it"


class Growth:
    """Estimates the number of pieces that each atom is written out as.

    A random maximum is unfolded, so it has all the pieces of all its arguments. Under any other atom, inner atoms of
    one kind are lowered together, but each kind on its own.
    """

    def __init__(self, columns: Columns) -> None:
        self._columns, self._pieces = columns, NO_FLOATS
        self._written = 0  # pieces that the model spells out itself, which other limits bound

    def check(self) -> None:
        """Count the atoms that are new since the last call."""
        columns, known = self._columns, len(self._pieces)
        new = known + np.flatnonzero(columns.depth[known : columns.size])
        self._pieces = pieces = np.append(self._pieces, np.zeros(columns.size - known))
        if not len(new) or columns.depth[new].max() == 1:
            pieces[new] = np.where(columns.random[new], columns.arity[new], 1)
            self._written += int(columns.arity[new].sum())
            return
        owner, arguments = columns.arguments(new)
        unfolds = (columns.kind[new] == MAX) & columns.random[new]
        first, group = distinct(owner[arguments.row], columns.kind[arguments.column].astype(np.int64))
        while True:  # one round for each level that the new atoms are nested in one another
            inner = pieces[arguments.column]
            unfolded = total(owner, np.maximum(total(arguments.row, inner, arguments.size), 1), len(new))
            by_kind = total(owner[arguments.row[first]], largest(group, inner, len(first)), len(new))
            counts = np.where(unfolds, unfolded, np.maximum(by_kind, 1))
            if np.array_equal(counts, pieces[new]):
                break
            pieces[new] = counts
        self._written += arguments.size + len(arguments.row)
        if counts.max() > _REUSE * self._written:
            check_size(float(counts.max()), "pieces", _HINT)
