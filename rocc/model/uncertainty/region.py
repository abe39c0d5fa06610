"""Sort the relations of a set into a box, norm balls, and a general conic rest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, flags, largest, power_of_two, total, unique
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import NORM, SQUARE, Columns
from rocc.model.ir.facts import Relation
from rocc.model.ir.piecewise import unfold
from rocc.model.ir.region import Region
from rocc.model.uncertainty import balls as ball_forms
from rocc.model.uncertainty import joint as joint_forms

# Words an error from the number of a relation, a factor in it or else 0, and whether that factor alone is at fault.
Empty: TypeAlias = Callable[[int, int, bool], ModelError]


def region_of(
    relations: Sequence[Relation], columns: Columns, count: int, empty: Empty, is_solid: bool = False
) -> Region:
    """Sort relations on `count` factors. If the set `is_solid`, it is known to have an interior."""
    columns = columns.copy() if any(columns.is_atom(r.expr).any() for r in relations) else columns
    tagged = [(r.expr.tagged(np.full(r.expr.size, at)), r.equal) for at, r in enumerate(relations)]
    equal = Affine.stack([expr for expr, is_equal in tagged if is_equal]).merged()
    rows = Affine.stack([expr for expr, is_equal in tagged if not is_equal]).merged()
    if columns.is_atom(rows).any():
        rows, equal = _unfolded(columns, rows, equal)
    single, pinned = (
        rows.count(rows.factor > 0) + 2 * rows.any(rows.column > 0) < 2,
        equal.count(equal.factor > 0) < 2,
    )
    box = [rows[single], equal[pinned], -equal[pinned]]
    rows, equal = rows[~single], equal[~pinned]
    balls, source = ball_forms.find(columns, rows)
    if (balls.radius < 0).any():
        worst = balls.radius.argmin()
        raise empty(int(rows.tags[source[worst]]), int(balls.factor[(balls.ball == worst).argmax()]), False)
    point = balls.radius[balls.ball] == 0
    centres = Affine.unit(factors=balls.factor[point], tags=rows.tags[source[balls.ball[point]]]) - balls.centre[point]
    lower, upper = _box(Affine.stack([*box, centres, -centres]), count, empty)
    # A ball keeps its closed form if nothing else ties its factors, and its centre is in the box.
    rest = ~flags(source[balls.radius == 0], rows.size)
    reached = columns.reach(Affine.stack([rows[rest], equal])).slope
    ties = np.bincount(unique(reached.row * count + reached.factor) % count, minlength=count)
    fits = (ties[balls.factor] == 1) & (lower[balls.factor] <= balls.centre) & (balls.centre <= upper[balls.factor])
    closed = (total(balls.ball, ~fits, len(source)) == 0) & (balls.radius > 0)
    rest[source[closed]] = False
    joint = joint_forms.lift(columns, rows[rest], equal, count)
    hollow, solid = np.zeros(joint.parts, np.bool_), np.ones(joint.parts, np.bool_)
    if joint.parts and not is_solid:
        hollow, solid = joint_forms.probe(joint, lower, upper)
    if hollow.any():
        last = joint.rows.tags[(joint.cone_part == hollow.argmax())[joint.cones.owner]].max()
        raise empty(int(last), int((joint.part[:count] == hollow.argmax()).argmax()), False)
    return Region(lower, upper, balls.select(closed), joint, solid, relations)


def _unfolded(columns: Columns, rows: Affine, equal: Affine) -> tuple[Affine, Affine]:
    """Open every lone maximum, and turn a norm of at most 0 into equalities."""
    rows = _sized(columns, ball_forms.as_norms(columns, unfold(columns, rows, most=1, every=True)[0]))
    at = (columns.kind[rows.column] == NORM) & (rows.count() == 1)[rows.row]
    entries = columns.arguments(rows.column[at], rows.tags[rows.row[at]])[1]
    curved = entries.any(columns.is_atom(entries))  # such an entry is never negative
    opened = unfold(columns, entries[curved], most=1, every=True)[0]
    return Affine.stack([rows[~rows.any(at)], opened]).merged(), Affine.stack([equal, entries[~curved]]).merged()


def _sized(columns: Columns, rows: Affine) -> Affine:
    """Write `w e^2` as `w s^2 (e / s)^2`, with `s` the size that its row allows `e`, so that its cone is balanced."""
    at = columns.kind[rows.column] == SQUARE
    if not at.any():
        return rows
    row, weight, (owner, inner) = rows.row[at], rows.value[at], columns.arguments(rows.column[at])
    width = int(max(rows.factor.max(), inner.factor.max(initial=0))) + 1
    keys, wanted = rows.row * width + rows.factor, row[inner.row] * width + inner.factor
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    linear = np.where((keys[found] == wanted) & (inner.factor > 0), np.abs(rows.value[found] / inner.value), 0)
    size = np.maximum(np.sqrt(np.abs(rows.constant[row] / weight)), largest(inner.row, linear, inner.size, 0) / weight)
    size = power_of_two(size)
    squares = columns.atoms(SQUARE, inner / size, owner, inner.size, None, lower=0) * size**2
    return rows.replace(at, squares, np.arange(inner.size)).merged()


def _box(rows: Affine, count: int, empty: Empty) -> tuple[Floats, Floats]:
    """The intervals from rows of at most one factor."""
    rows = rows.merged()
    if (false := ~rows.varies & (rows.constant > tolerances.ROUNDED_SUM)).any():
        raise empty(int(rows.tags[false][0]), 0, False)
    slope = rows.slope
    end, lower, upper = -rows.constant[slope.row] / slope.value + 0.0, np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(lower, slope.factor[slope.value < 0], end[slope.value < 0])
    np.minimum.at(upper, slope.factor[slope.value > 0], end[slope.value > 0])
    crossed = (lower > upper) & ~np.isclose(lower, upper, rtol=tolerances.ROUNDED_SUM, atol=0)
    if crossed.any():
        factor = int(crossed.argmax())
        raise empty(int(rows.tags[slope.row[slope.factor == factor]].max()), factor, True)
    lower[0] = upper[0] = 0
    return np.minimum(lower, upper), upper
