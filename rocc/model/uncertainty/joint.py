"""The part of a set that ties factors together and has no closed form: a conic system in factors and helpers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE, Cones, Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Solution
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, components, flags, largest, starts, total
from rocc.common.origins import Origins
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.region import Joint
from rocc.model.ir.trace import Trace

_ZOOMS = (1.0, 1e-4, 1e-8)


def lift(columns: Columns, at_most: Affine, equal: Affine, count: int) -> Joint:
    """The conic form of convex relations on `count` factors, the constant included. Rows keep their tags."""
    builder = Builder(columns, Trace(Origins()), frozenset())
    first = builder.columns.size
    builder.nonnegative(-lowered(builder, at_most))
    builder.zero(equal)
    builder.state_bounds(np.arange(first, builder.columns.size))
    rows, cones = builder.rows()
    factor = np.where(rows.column > 0, rows.column - first + count, rows.factor)
    rows = Affine(rows.size, rows.row, factor, np.zeros_like(factor), rows.value, rows.tags).merged()
    slope, size = rows.slope, count + builder.columns.size - first
    label = components(slope.factor, size + cones.owner[slope.row], size + len(cones.lengths))
    used, cone_part = np.unique(label[size:], return_inverse=True)
    part = np.where(flags(slope.factor, size), np.searchsorted(used, label[:size]), -1)
    return Joint(rows, cones, part, cone_part)


def probe(joint: Joint, lower: Floats, upper: Floats) -> tuple[Bools, Bools]:
    """Which parts are empty within the box, and which have an interior there.

    Every row of a part is pulled in by one amount, and that is maximised. Equalities count as two inequalities.
    A part that shows no room either way is looked at more closely, around the point found.
    """
    rows, cones, part, cone_part = joint.normalised()
    parts, size, factors = joint.parts, len(part), np.flatnonzero(part[: len(lower)] >= 0)
    fixed = flags(factors[lower[factors] == upper[factors]], size)
    held = fixed[rows.factor]
    rows = rows.replace(held, Affine.of(lower[rows.factor[held]]), np.arange(held.sum()), factors=True).merged()
    low, high = (factors[np.isfinite(end[factors]) & ~fixed[factors]] for end in (lower, upper))
    equal, rest = np.arange(cones.zero), np.arange(cones.zero, rows.size)
    box = [Affine.unit(factors=low) - lower[low], upper[high] - Affine.unit(factors=high)]
    all_rows = Affine.stack([*box, -rows[equal], rows[equal], rows[rest]])
    owner = np.concatenate([part[low], part[high], cone_part[equal], cone_part[cones.owner]])
    extent = largest(owner, np.abs(all_rows.constant), parts, 0)
    extent[extent == 0] = 1
    lead = starts(cones.lengths) + 2 * (np.arange(len(cones.lengths)) >= len(cones.lengths) - cones.exponential)
    pulled = np.concatenate([np.arange(all_rows.size - rows.size), all_rows.size - rows.size + lead])
    linear = all_rows.size - (rows.size - cones.rows(NONNEGATIVE).stop)
    cones, slope, x = Cones(0, linear, cones.second_order, cones.exponential), all_rows.slope, np.zeros(size)
    hollow, solid = np.zeros((2, parts), np.bool_)
    for zoom in _ZOOMS:
        unit, terms = extent * zoom, slope.value * x[slope.factor]
        values = (all_rows.constant + total(slope.row, terms, all_rows.size)) / unit[owner]
        shrink = np.maximum(largest(cones.owner, np.abs(values) / 100, len(cones.lengths), 0), 1)[cones.owner]
        found = _most_room((slope + values) / shrink, cones, pulled, owner[pulled], size, parts)
        if found.x is None or found.status not in (("optimal", "inaccurate") if zoom == 1 else ("optimal",)):
            return hollow | (zoom == 1 and found.status == "infeasible"), solid
        noise = np.maximum(
            tolerances.THIN_SET, tolerances.ROUNDED_SUM * largest(owner[slope.row], np.abs(terms), parts, 0) / unit
        )
        hollow, solid = hollow | (~solid & (found.x[size:] < -noise)), solid | (~hollow & (found.x[size:] > noise))
        if (hollow | solid).all():
            break
        x += found.x[:size] * np.append(unit, 0)[part]
    return hollow, solid


def _most_room(rows: Affine, cones: Cones, pulled: Ints, part: Ints, size: int, parts: int) -> Solution:
    """The columns are the factors, then the room of each part, which is at most 1."""
    room = Affine.unit(factors=size + np.arange(parts))
    all_rows = Affine.stack([1.0 - room, rows - room[part].sum(pulled, rows.size)])
    slope = all_rows.slope
    program = Program(
        sparse.csc_array((-slope.value, (slope.row, slope.factor)), shape=(all_rows.size, size + parts)),
        all_rows.constant,
        np.concatenate([np.zeros(size), -np.ones(parts)]),
        replace(cones, nonnegative=cones.nonnegative + parts),
        np.zeros(size + parts, np.bool_),
        all_rows.tags,
        np.full(size + parts, -1),
    )
    return driver.solve_unchecked(program)
