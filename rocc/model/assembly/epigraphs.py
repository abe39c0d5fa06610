"""Epigraphs of the convex atoms: linear rows for `max`, second-order cones for norms, squares and roots, and
exponential cones for `exp` and `log`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rocc.common.arrays import Ints, distinct
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import EXP, LOG, MAX, MEAN, NORM, SQRT, SQUARE, TIMES

# Bounds `sign` times each of some risk atoms of one kind from above: takes the kind, columns, signs and tags.
Measure: TypeAlias = Callable[[int, Ints, Ints, Ints], Affine]


def lowered(builder: Builder, expr: Affine, measure: Measure | None = None) -> Affine:
    """An upper bound on a convex expression, with its atoms replaced, but for those that differ between outcomes.

    Without a `measure`, factors count as decisions and all atoms are replaced.
    """
    columns, expr = builder.columns, expr.merged()
    entries = columns.is_atom(expr) & (measure is None or ~columns.random[expr.column])
    if not entries.any():
        return expr
    atoms, rising = expr.column[entries], expr.value[entries] > 0
    first, number = distinct(columns.kind[atoms], atoms, rising)
    atoms, signs, tags = atoms[first], np.where(rising[first], 1, -1), expr.tags[expr.row[entries][first]]
    kinds, bounds = columns.kind[atoms], []
    for kind in np.unique(kinds).tolist():
        mine = kinds == kind
        if kind >= MEAN:
            assert measure is not None
            bounds.append(measure(kind, atoms[mine], signs[mine], tags[mine]))
        else:
            owner, arguments = columns.arguments(atoms[mine], tags[mine])
            sign = signs[mine][owner].astype(np.float64)
            bounds.append(
                epigraph(builder, kind, lowered(builder, arguments * sign, measure) * sign, owner, tags[mine])
            )
    return expr.replace(entries, Affine.stack(bounds) * signs, number)


def epigraph(builder: Builder, kind: int, arguments: Affine, owner: Ints, tags: Ints) -> Affine:
    """An upper bound on each convex atom, or on minus each concave one."""
    if kind == MAX:
        return builder.maximum(arguments, owner, len(tags))
    if kind == NORM:
        return builder.norm(arguments, owner, len(tags))
    if kind == TIMES:
        raise ModelError("a product of a decision and a function of the factors has no conic form here")
    arguments = arguments.merged()
    with np.errstate(all="ignore"):
        numbers = {SQUARE: np.square, SQRT: np.sqrt, EXP: np.exp, LOG: np.log}[kind](arguments.constant)
    if (known := ~arguments.varies & np.isfinite(numbers)).any():
        rest = epigraph(builder, kind, arguments[~known], np.arange((~known).sum()), tags[~known])
        return rest.sum(np.flatnonzero(~known), len(tags)) + np.where(known, numbers, 0) * (
            1 if kind in (SQUARE, EXP) else -1
        )
    value, one = builder.variables(tags), Affine.of(np.ones(len(tags)))
    if kind == SQUARE:
        builder.rotated(value, one, arguments, owner)
    elif kind == SQRT:
        builder.rotated(arguments, one, value, owner)
    elif kind == EXP:
        builder.exponential(arguments, one, value)
    else:
        builder.exponential(value, one, arguments)
    return value if kind in (SQUARE, EXP) else -value
