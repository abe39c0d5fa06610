"""Join maxima of one expression whose sum is convex, or concave, though its terms bend both ways.

A maximum of lines in `e` is a line plus a rise in slope at each kink. The rises at one kink add up, and the sum is
one maximum again if those that are left have one sign.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, changes, distinct, flags, largest, members, starts, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, Columns

_DIGITS = 40  # binary ones, to which two expressions must agree


class Kinked(NamedTuple):
    """Maximum `m` is `left[m]` plus `rise * max(along[m] - place, 0)` for each kink with that `owner`."""

    left: Affine
    along: Affine
    owner: Ints
    place: Floats
    rise: Floats


def rejoined(columns: Columns, expr: Affine) -> Affine:
    """The same function. Rows whose maxima all bend one way are left as they are."""
    expr = expr.merged()
    maxima = columns.kind[expr.column] == MAX
    maxima &= (expr.any(maxima & (expr.value > 0)) & expr.any(maxima & (expr.value < 0)))[expr.row]
    if not maxima.any():
        return expr
    entries = np.flatnonzero(maxima)
    entries = entries[is_of_one_expression(columns, expr.column[entries])]
    if not len(entries):
        return expr
    found, row, weight = kinked(columns, expr.column[entries]), expr.row[entries], expr.value[entries]
    leader, group = distinct(row, rounded(found.along).classes())
    along, count = found.along[leader], len(leader)

    # Add up the rises at each kink of each group.
    order = np.lexsort((found.place, group[found.owner]))
    of, place, rise = group[found.owner][order], found.place[order], (found.rise * weight[found.owner])[order]
    new = changes(of) | ~np.isclose(place, np.roll(place, 1), rtol=tolerances.ROUNDED_FORMULA, atol=0)
    net, gross = (total(np.cumsum(new) - 1, each, int(new.sum())) for each in (rise, np.abs(rise)))
    kept = np.abs(net) > tolerances.ROUNDED_FORMULA * gross
    of, place, net = of[new][kept], place[new][kept], net[kept]
    rises, falls = flags(of[net > 0], count), flags(of[net < 0], count)
    chosen = ~(rises & falls) & flags(group[weight > 0], count) & flags(group[weight < 0], count)
    of, place, net = of[chosen[of]], place[chosen[of]], np.abs(net[chosen[of]])

    # The piece after a kink is the sum of the hinges up to it.
    later, earlier = members(of, of, count)
    later, earlier = later[earlier <= later], earlier[earlier <= later]
    slope, level = (total(later, each[earlier], len(of)) for each in (net, net * place))
    bent, number = np.unique(of, return_inverse=True)
    pieces = Affine.stack([Affine.zeros(len(bent)), along[of] * slope - level])
    made = columns.atoms(MAX, pieces, np.append(np.arange(len(bent)), number), len(bent), None, lower=0)
    columns.site[made.column] = columns.site[expr.column[entries[leader[bent]]]]
    lines = (found.left * (weight * chosen[group])).sum(row, expr.size)
    hinges = (made * np.where(falls[bent], -1.0, 1.0)).sum(row[leader[bent]], expr.size)
    return (expr.only(~flags(entries[chosen[group]], len(expr.row))) + lines + hinges).merged()


def rounded(expr: Affine) -> Affine:
    """Round coefficients, so that rows which differ only by rounding have one fingerprint."""
    fraction, exponent = np.frexp(expr.value)
    value = np.ldexp(np.rint(np.ldexp(fraction, _DIGITS)), exponent - _DIGITS)
    return Affine(expr.size, expr.row, expr.factor, expr.column, value)


def _lines(columns: Columns, atoms: Ints) -> tuple[Ints, Affine, Affine, Floats, Floats]:
    """Write the pieces of maxima as lines along one expression.

    Each piece is its maximum's first plus `slope * along + level`. Returns its owner, itself, and those three.
    """
    owner, pieces = columns.arguments(atoms)
    gaps = (pieces - pieces[starts(columns.arity[atoms])[owner]]).merged()
    along, leading = gaps.only((gaps.factor > 0) | (gaps.column > 0)).normalised()
    return owner, pieces, along, leading * gaps.varies, gaps.constant


def is_of_one_expression(columns: Columns, atoms: Ints) -> Bools:
    """The maxima of affine pieces that differ only by multiples of one expression."""
    owner, pieces, along, slope, _ = _lines(columns, atoms)
    moving = slope != 0
    directions = owner[moving][distinct(owner[moving], rounded(along[moving]).classes())[0]]
    nested = flags(owner[pieces.any(columns.is_atom(pieces))], len(atoms))
    return np.asarray((np.bincount(directions, minlength=len(atoms)) == 1) & ~nested)


def kinked(columns: Columns, atoms: Ints) -> Kinked:
    """Find the kinks of maxima that are functions of one expression."""
    owner, pieces, along, slope, level = _lines(columns, atoms)
    along = along[largest(owner, np.arange(len(owner)) * (slope != 0), len(atoms), 0)]

    # A piece is on top from where it passes all flatter ones to where a steeper one passes it.
    mine, other = members(owner, owner, len(atoms))
    steeper = slope[mine] - slope[other]
    crossing = (level[other] - level[mine]) / np.where(steeper != 0, steeper, 1)
    start = largest(mine[steeper > 0], crossing[steeper > 0], len(owner))
    end = -largest(mine[steeper < 0], -crossing[steeper < 0], len(owner))
    below = (level[other] > level[mine]) | ((level[other] == level[mine]) & (other < mine))
    top = np.flatnonzero((start < end) & ~flags(mine[(steeper == 0) & below], len(owner)))
    top = top[np.lexsort((slope[top], owner[top]))]
    first = changes(owner[top])
    rise = np.diff(slope[top], prepend=0)
    return Kinked(pieces[top[first]], along, owner[top[~first]], start[top[~first]] + 0.0, rise[~first])
