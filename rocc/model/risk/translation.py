"""Move terms into the risk measures beside them: `a + E(b)` is `E(a + b)` wherever `a` is not random."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.risk.catalogue import MEASURES


def moved_inside(columns: Columns, expr: Affine, is_moved: Bools) -> Affine:
    """Move some entries of merged rows into their translation-equivariant measures. A row without one stays."""
    kinds = [kind for kind, measure in MEASURES.items() if measure.is_translation_equivariant]
    takes = np.isin(columns.kind[expr.column], kinds) & (columns.arity[expr.column] == 1)
    takes &= expr.any(is_moved)[expr.row]
    if not takes.any():
        return expr
    is_moved = is_moved & expr.any(takes)[expr.row]
    row, value, atoms = expr.row[takes], expr.value[takes], expr.column[takes]
    shares = np.sign(value) / total(row, np.abs(value), expr.size)[row]
    owner, arguments = columns.arguments(atoms, expr.tags[row])
    twins = columns.like(atoms, arguments + expr.only(is_moved)[row] * shares, owner)
    moved: Affine = (twins * value).sum(row, expr.size)
    return (expr.only(~is_moved & ~takes) + moved).merged().tagged(expr.tags)
