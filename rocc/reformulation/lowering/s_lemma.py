"""The worst case of `norm(b + A w)^2 + c'w` over blocks of `w` in unit balls, by the S-lemma. It is at most `t` if

    [ t - sum(l)   -c'/2     b' ]
    [ -c/2         diag(l)   A' ]
    [ b            A         I  ]

is positive semidefinite, with one multiplier in `l` for each block. For a norm, `t I` takes the place of `I`. This is
exact for one ball. A factor that is in no ball is a block of its own, over its interval.
"""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, distinct, flags, largest, power_of_two, runs, total
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import NORM, SQUARE, Columns
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import with_factors

_ORDER = 120  # of the largest matrix that is worth its cost


def applies(columns: Columns, region: Region, parts: Affine) -> Bools:
    """Find the parts that the S-lemma can take."""
    if columns.integer[: columns.size].any():  # no solver takes integers with semidefinite cones
        return np.zeros(parts.size, np.bool_)
    kind, curved = columns.kind[parts.column], parts.only(columns.is_atom(parts))
    has_form = ~parts.any(columns.is_atom(parts) & (kind != SQUARE)) | ((parts.count() == 1) & parts.any(kind == NORM))
    owner, arguments = columns.arguments(curved.column)
    is_nested = flags(curved.row[owner[arguments.any(columns.is_atom(arguments))]], parts.size)
    factors = columns.reach(parts).pattern
    is_endless = factors.any(~np.isfinite(_frame(region)[1])[factors.factor])
    order = factors.count() + np.bincount(curved.row[owner], minlength=parts.size)
    return np.asarray(has_form & ~is_nested & ~is_endless & (order < _ORDER))


def _frame(region: Region) -> tuple[Floats, Floats, Ints, Bools]:
    """Return each factor's centre and reach, its block, and whether that block is just the set that it lies in."""
    (lower, upper), balls, count = region.hull, region.balls, len(region.lower)
    is_round = (balls.norm == 2) & (total(balls.ball, balls.rise != balls.fall, len(balls.norm)) == 0)
    balls = balls.select(is_round)
    with np.errstate(invalid="ignore"):
        centre, reach, block = lower / 2 + upper / 2, (upper - lower) / 2, np.arange(count)
    at, radius = balls.factor, balls.radius[balls.ball] / balls.rise
    centre[at], reach[at], block[at] = balls.centre, radius, count + balls.ball
    is_cut = np.minimum(region.upper[at] - balls.centre, balls.centre - region.lower[at]) < radius * (
        1 - tolerances.ROUNDED_SUM
    )
    return centre, reach, block, flags(at[~flags(balls.ball[is_cut], len(balls.norm))[balls.ball]], count)


def bound(builder: Builder, region: Region, parts: Affine) -> Affine:
    """Bound the worst case of each part by one semidefinite cone."""
    if not parts.size:
        return parts
    columns, count, tags, (centre, reach, block, is_true) = builder.columns, parts.size, parts.tags, _frame(region)
    curved, factors = parts.only(columns.is_atom(parts)), columns.reach(parts).pattern
    is_norm, (owner, entries) = parts.any(columns.kind[parts.column] == NORM), columns.arguments(curved.column)
    of = curved.row[owner]  # the part of each entry
    entries = entries * np.where(is_norm[curved.row], curved.value, np.sqrt(curved.value))[owner]
    table = Affine.unit(factors=np.arange(len(centre))) * np.nan_to_num(reach, posinf=0) + np.nan_to_num(centre)
    entries, linear = (with_factors(rows, table).merged() for rows in (entries, parts.only(~columns.is_atom(parts))))

    # Squares are divided by the size of their data, which the identity is then like.
    data = entries.only(entries.column == 0)
    unit = np.where(is_norm, 1, power_of_two(largest(of[data.row], np.abs(data.value), count, 0)))
    entries, slope = entries / unit[of], linear.slope / unit**2

    first, which = distinct(factors.row, block[factors.factor])
    t, multipliers = builder.variables(tags), builder.variables(tags[factors.row[first]], lower=0)
    width, height = factors.count(), np.bincount(of, minlength=count)
    own, line = 1 + runs(width)[1], 1 + width[of] + runs(height)[1]  # the place of each factor, and of each entry

    def place(part: Ints, factor: Ints) -> Ints:
        """Return the row of each factor in its part's matrix."""
        return own[np.searchsorted(factors.row * len(centre) + factors.factor, part * len(centre) + factor)]

    each, (row, factor, coupling), (part, moved, gradient) = (
        np.arange(count),
        entries.coefficients(),
        slope.coefficients(),
    )
    blocks = [  # entries of the upper triangle, with their matrix, row and column
        (t - multipliers.sum(factors.row[first], count), each, np.zeros_like(each), np.zeros_like(each)),
        (gradient / -2, part, np.zeros_like(part), place(part, moved)),
        (multipliers[which], factors.row, own, own),
        (entries.intercept, of, np.zeros_like(of), line),
        (coupling, of[row], place(of[row], factor), line[row]),
        (t[of] * is_norm[of] + np.where(is_norm[of], 0.0, 1.0), of, line, line),
    ]
    values, matrix, rows, places = zip(*blocks, strict=True)
    at = np.concatenate(matrix), np.concatenate(rows), np.concatenate(places)
    builder.semidefinite(Affine.stack(values), *at, 1 + width + height, tags)
    is_exact = (np.bincount(factors.row[first], minlength=count) == 1) & ~factors.any(~is_true[factors.factor])
    builder.trace.note(tags[is_exact], "a quadratic over a ball, by the S-lemma")
    builder.trace.note(tags[~is_exact], "a quadratic over several balls or intervals, by the S-lemma", "safe")
    return t * unit**2 + linear.intercept
