"""The support function `S(a) = sup a(z)` over a region. It is exact.

| part of the region | form | cones |
|---|---|---|
| box | `sum of max(a lower, a upper)` | linear |
| ball within a box | `a'centre + radius * dual norm(u) + sum(excess)` | linear, or second-order |
| `b + Gz` in `K` | `min over y in K* of b'y + S_box(a + G'y)` | those of `K` |
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, distinct, flags, members, starts
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.region import Region


def worst(builder: Builder, region: Region, expr: Affine) -> Affine:
    """An upper bound on each row over the region, which the solver can make tight."""
    expr = expr.merged()
    if not expr.factor.any():
        return expr
    if region.plain and not (lifted := expr.any(expr.factor >= len(region.plain.lower))).all():
        own = worst(builder, region.plain, expr.only(~lifted[expr.row]))
        return own + worst(builder, replace(region, plain=None), expr.only(lifted[expr.row]))
    tied = region.group[expr.factor] >= 0
    value = expr.intercept + _box(builder, region.lower, region.upper, expr.only(~tied))
    if not tied.any():
        return value
    rows = np.flatnonzero(expr.any(tied))
    terms, leading = expr.only(tied)[rows], np.ones(len(rows))
    first = number = np.arange(len(rows))
    if "shared_terms" in builder.steps:
        normal, leading = terms.normalised()
        flipped = (leading < 0) & terms.any(~_is_even(region)[terms.factor])
        first, number = distinct(flipped, normal.classes())
        terms, leading = terms[first], np.abs(leading) / np.abs(leading[first])[number]
    in_ball = region.group[terms.factor] >= region.joint.parts
    bound = _balls(builder, region, terms.only(in_ball)) + _joint(builder, region, terms.only(~in_ball))
    return value + (bound[number] * leading).sum(rows, expr.size).tagged(expr.tags)


def vanish(builder: Builder, region: Region, expr: Affine) -> None:
    """Make each row 0 at every outcome of the region."""
    expr = expr.merged()
    fixed = (expr.factor > 0) & (region.lower == region.upper)[expr.factor]
    expr = expr.replace(
        fixed, Affine.of(region.lower[expr.factor[fixed]]), np.arange(fixed.sum()), factors=True
    ).merged()
    # Where the region has an interior, each coefficient is 0. Where it is flat, the row is bounded on both sides.
    flat = np.append(~region.solid, False)[region.joint.part[expr.factor]]
    builder.zero(expr.only(~flat).coefficients()[2])
    rest, rows = expr.only(flat | (expr.factor == 0)), expr.any(flat)
    builder.zero(rest[~rows])
    builder.nonnegative(-worst(builder, region, Affine.stack([rest[rows], -rest[rows]])))


def _is_even(region: Region) -> Bools:
    """The factors in a ball that, with its box, is symmetric about 0."""
    balls = region.balls
    even = (balls.centre == 0) & (balls.rise == balls.fall) & (region.lower == -region.upper)[balls.factor]
    return flags(balls.factor[even], len(region.lower))


def _box(builder: Builder, lower: Floats, upper: Floats, expr: Affine) -> Affine:
    """Return the support function of a box."""
    rows, factors, slope = expr.coefficients()
    if not len(rows):
        return Affine.zeros(expr.size)
    (least, most), low, high = builder.signs(slope), lower[factors], upper[factors]
    capped, floored = np.isinf(high) & (most > 0), np.isinf(low) & (least < 0)  # an endless side forces a sign
    builder.zero(slope[capped & floored])
    builder.nonnegative(Affine.stack([-slope[capped & ~floored], slope[floored & ~capped]]))
    closed = np.isfinite(low) & np.isfinite(high)
    anchor = np.where(np.isinf(low) | (closed & (least >= 0)), high, low)
    anchor[np.isinf(anchor)] = 0
    unsure = closed & (low < high) & (least < 0) & (most > 0)
    low, high = low[unsure], high[unsure]
    centred, at = np.abs(low + high) <= tolerances.ROUNDED_SUM * (high - low), np.flatnonzero(unsure)
    anchor[at[centred]] = 0
    sizes = _absolute(builder, slope[at[centred]]) * np.maximum(-low, high)[centred]
    rises = builder.positive(slope[at[~centred]]) * (high - low)[~centred]
    parts = (
        ((slope * anchor).only(anchor[slope.row] != 0), rows),
        (sizes, rows[at[centred]]),
        (rises, rows[at[~centred]]),
    )
    return Affine.add([part.sum(row, expr.size) for part, row in parts]).tagged(expr.tags)


def _absolute(builder: Builder, expr: Affine) -> Affine:
    """Bound absolute values, once for all rows that are multiples of each other, such as the two sides of a chain."""
    first = number = np.arange(expr.size)
    ratio = np.ones(expr.size)
    if "shared_terms" in builder.steps and expr.size > 1:
        normal, leading = expr.normalised()
        first, number = distinct(normal.classes())
        order = np.argsort(first)
        first, number = first[order], np.argsort(order)[number]
        ratio = np.abs(leading / leading[first][number])
    terms = expr[first]
    bound = builder.variables(terms.tags)
    builder.nonnegative(Affine.stack([bound - terms, bound + terms]))
    return bound[number] * ratio


def _balls(builder: Builder, region: Region, expr: Affine) -> Affine:
    """Return the support function of norm balls.

    Only the factors in a row cost anything: the others can stay at the centre.
    """
    rows, factors, slope = expr.coefficients()
    if not len(rows):
        return Affine.zeros(expr.size)
    balls, entry = region.balls, np.zeros(len(region.lower), np.int64)
    entry[balls.factor] = np.arange(len(balls.factor))
    ball = balls.ball[entry[factors]]
    centre, rise, fall = (each[entry[factors]] for each in (balls.centre, balls.rise, balls.fall))
    first, pair = distinct(rows, ball)
    least, most = builder.signs(slope)
    sides = []  # the sign, the ball's slope, the room in the box where that binds, and where the side matters
    for sign, steep, room in (
        (1.0, rise, region.upper[factors] - centre),
        (-1.0, fall, centre - region.lower[factors]),
    ):
        matters = (room > 0) & ((most > 0) if sign > 0 else (least < 0))
        sides.append((sign, steep, np.where(matters & (room * steep < balls.radius[ball]), room, np.inf), matters))
    boxed, round_ = np.isfinite(sides[0][2]) | np.isfinite(sides[1][2]), balls.norm[ball] == 2
    up, down = sides[0][3], sides[1][3]
    direct = round_ & ~boxed & ((up & down & (rise == fall)) | (up & (least >= 0)) | (down & (most <= 0)))
    own, count = round_ & ~direct & (up | down), len(rows)
    budget = builder.variables(slope.tags[first[~round_[first]]], lower=0).sum(
        np.flatnonzero(~round_[first]), len(first)
    )
    share = builder.variables(slope.tags[own]).sum(np.flatnonzero(own), count) + budget[pair]
    share += slope * (direct / np.where(up, rise, fall))
    excess = builder.variables(slope.tags[boxed], lower=0).sum(np.flatnonzero(boxed), count)
    for sign, steep, room, matters in sides:
        binds = np.isfinite(room)
        builder.nonnegative(
            (excess * binds + (share * steep - slope * sign) * np.where(binds, room, 1))[matters & ~direct]
        )
    dual = budget + builder.norm(share[round_], pair[round_], len(first))
    value = (dual * balls.radius[ball[first]]).sum(rows[first], expr.size) + (slope * centre + excess).sum(
        rows, expr.size
    )
    return value.tagged(expr.tags)


def _joint(builder: Builder, region: Region, expr: Affine) -> Affine:
    """Return the support function of a general conic set, by duality."""
    if not len(expr.row):
        return Affine.zeros(expr.size)
    joint, cones = region.joint, region.joint.cones
    if (touches := expr.any(region.touching[joint.part[expr.factor]])).any():
        builder.trace.note(expr.tags[touches], "a curved set with no interior: its dual may overestimate", "safe")
    first = distinct(expr.row, joint.part[expr.factor])[0]
    pair, at = members(joint.cone_part[cones.owner], joint.part[expr.factor[first]], joint.parts)
    rows = expr.row[first][pair]
    linear, round_, curved = (
        flags(np.arange(joint.rows.size)[cones.rows(k)], joint.rows.size)[at]
        for k in (NONNEGATIVE, SECOND_ORDER, EXPONENTIAL)
    )
    dual, place = (
        builder.variables(expr.tags[rows], lower=np.where(linear, 0, -np.inf)),
        at - starts(cones.lengths)[cones.owner[at]],
    )
    heads = round_ & (place == 0)
    builder.second_order(dual[heads], dual[round_ & ~heads], (np.cumsum(heads) - 1)[round_ & ~heads])
    u, v, w = (dual[curved & (place == i)] for i in range(3))
    builder.exponential(u - v, -u, w)
    relaxed = (expr + dual.times(joint.rows[at].tagged(dual.tags)).sum(rows, expr.size)).merged()
    helpers = np.full(len(joint.part) - len(region.lower), np.inf)
    return relaxed.intercept + _box(
        builder, np.append(region.lower, -helpers), np.append(region.upper, helpers), relaxed
    )
