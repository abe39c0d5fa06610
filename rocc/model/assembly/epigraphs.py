"""Epigraphs of the convex atoms: linear rows for `max` and `sum_largest`, and cones for the smooth functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rocc.common.arrays import NO_FLOATS, Floats, Ints, distinct
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.power_cones import below_geometric_mean
from rocc.model.ir import functions
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import (
    CONCAVE,
    EXP,
    MAX,
    MEAN,
    NORM,
    PNORM,
    POWER,
    ROOT,
    SMOOTH,
    SQRT,
    SQUARE,
    SUM_LARGEST,
)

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
            arguments = lowered(builder, arguments * sign, measure) * sign
            bounds.append(epigraph(builder, kind, arguments, owner, tags[mine], columns.parameter[atoms[mine]]))
    return expr.replace(entries, Affine.stack(bounds) * signs, number)


def epigraph(
    builder: Builder, kind: int, arguments: Affine, owner: Ints, tags: Ints, parameter: Floats = NO_FLOATS
) -> Affine:
    """An upper bound on each convex atom, or on minus each concave one."""
    count = len(tags)
    if kind == MAX:
        return builder.maximum(arguments, owner, count)
    if kind == NORM:
        return builder.norm(arguments, owner, count)
    if kind == SUM_LARGEST:
        level = builder.variables(tags)
        return level * parameter + builder.positive(arguments - level[owner]).sum(owner, count)
    if kind == PNORM:
        norm, shares = builder.variables(tags), builder.variables(tags[owner])
        below_geometric_mean(builder, arguments.tagged(shares.tags), shares, norm[owner], 1 / parameter[owner])
        builder.nonnegative(norm - shares.sum(owner, count))
        return norm
    if kind not in SMOOTH:
        raise ModelError("a product of a decision and a function of the factors has no conic form here")
    arguments, parameter = arguments.merged(), parameter if len(parameter) else np.zeros(count)
    with np.errstate(all="ignore"):
        numbers = functions.smooth(kind, arguments.constant.clip(0 if kind == POWER else -np.inf), parameter)
    known = ~arguments.varies & np.isfinite(numbers)
    rest = np.flatnonzero(~known)
    value = _of_smooth(builder, kind, arguments[rest], tags[rest], parameter[rest]).sum(rest, count)
    return (value + np.where(known, numbers, 0)) * (-1.0 if kind in CONCAVE else 1.0)


def _of_smooth(builder: Builder, kind: int, arguments: Affine, tags: Ints, exponents: Floats) -> Affine:
    """Bound each convex function of one argument from above, or each concave one from below."""
    value, one, each = builder.variables(tags), Affine.of(np.ones(len(tags))), np.arange(len(tags))
    if kind == SQUARE:
        builder.rotated(value, one, arguments, each)
    elif kind == SQRT:
        builder.rotated(arguments, one, value, each)
    elif kind == POWER:
        below_geometric_mean(builder, arguments.tagged(tags), value, one, 1 / exponents)
    elif kind == ROOT:
        below_geometric_mean(builder, value, arguments, one, exponents)
    elif kind == EXP:
        builder.exponential(arguments, one, value)
    else:
        builder.exponential(value, one, arguments)
    return value
