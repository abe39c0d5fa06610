"""Write nested maxima and minima of one expression, such as `min(max(e - 4, 0), 3)`, as a line plus hinges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, changes, distinct, flags, largest, members, total
from rocc.model.ir import kinks
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, Columns


class Bent(NamedTuple):
    """Piece `p` is `level[p] + slope[p] * e`, plus `rise * max(e - place, 0)` for each kink with that `piece`."""

    level: Floats
    slope: Floats
    piece: Ints
    place: Floats
    rise: Floats

    def lines(self, pieces: Ints, at: Floats) -> tuple[Floats, Floats]:
        """The level and the slope of the line that each of these pieces follows around a point."""
        own, kink = members(self.piece, pieces, len(self.level))
        rise = self.rise[kink] * (at[own] > self.place[kink])
        return self.level[pieces] - total(own, rise * self.place[kink], len(at)), self.slope[pieces] + total(
            own, rise, len(at)
        )


def flattened(columns: Columns, expr: Affine) -> Affine:
    """The same function. A nested maximum of several expressions stays as it is."""
    expr = expr.merged()
    entries = np.flatnonzero((columns.kind[expr.column] == MAX) & (columns.depth[expr.column] > 1))
    if not len(entries):
        return expr
    atoms, count = expr.column[entries], len(entries)
    owner, pieces = columns.arguments(atoms)
    pieces = flattened(columns, pieces)
    inner = pieces.only(columns.is_atom(pieces))
    is_flat = columns.kind[inner.column] == MAX
    is_flat[is_flat] = kinks.is_of_one_expression(columns, inner.column[is_flat])
    fits, inner = ~flags(owner[inner.row[~is_flat]], count), inner.only(is_flat)
    found = kinks.kinked(columns, inner.column)

    # The lines and the hinges of one maximum must all be in one expression.
    lines = (pieces.only(~columns.is_atom(pieces)) + (found.left * inner.value).sum(inner.row, pieces.size)).merged()
    shapes, slope = lines.only((lines.factor > 0) | (lines.column > 0)).normalised()
    shapes, of = Affine.stack([shapes[lines.varies], found.along]), np.append(owner[lines.varies], owner[inner.row])
    first = distinct(of, kinks.rounded(shapes).classes())[0]
    fits &= np.bincount(of[first], minlength=count) == 1
    if not fits.any():
        return expr
    along = shapes[largest(of[first], first, count, 0)]
    rises = found.rise * inner.value[found.owner]
    bent = Bent(lines.constant, slope * lines.varies, inner.row[found.owner], found.place, rises)

    value = _top(columns, bent, owner, along, atoms)
    return expr.replace(flags(entries[fits], len(expr.row)), value, np.flatnonzero(fits)).merged()


def _top(columns: Columns, bent: Bent, owner: Ints, along: Affine, atoms: Ints) -> Affine:
    """The largest piece of each owner can bend only where a piece does, or where two of their lines cross."""
    count = len(atoms)
    of, at, _ = _between(owner[bent.piece], bent.place, count)
    probe, piece = members(owner, of, count)
    level, slope = bent.lines(piece, at[probe])
    one, other = members(probe, probe, len(at))
    one, other = one[slope[one] > slope[other]], other[slope[one] > slope[other]]
    crossings = (level[other] - level[one]) / (slope[one] - slope[other])

    of, at, place = _between(np.append(owner[bent.piece], of[probe[one]]), np.append(bent.place, crossings), count)
    probe, piece = members(owner, of, count)
    level, slope = bent.lines(piece, at[probe])
    order = np.lexsort((-(level + slope * at[probe]), probe))
    level, slope, first = level[order[changes(probe)]], slope[order[changes(probe)]], changes(of)
    rise = np.diff(slope, prepend=0)
    bends: Bools = ~first & (np.abs(rise) > tolerances.ROUNDED_FORMULA * largest(of, np.abs(slope), count)[of])
    each = np.arange(bends.sum())
    both = Affine.stack([along[of[bends]] - place[bends], Affine.zeros(len(each))])
    hinges = columns.atoms(MAX, both, np.tile(each, 2), len(each), None, lower=0)
    columns.site[hinges.column] = columns.site[atoms[of[bends]]]
    return Affine.add([along * slope[first], Affine.of(level[first]), (hinges * rise[bends]).sum(of[bends], count)])


def _between(owner: Ints, places: Floats, count: int) -> tuple[Ints, Floats, Floats]:
    """For each interval that an owner's places cut the line into, in order: the owner, a point in it, and its start."""
    reach = largest(owner, np.abs(places), count, 0)
    reach[reach == 0] = 1
    owner, places = np.append(np.arange(count), owner), np.append(-3 * reach, places)
    order = np.lexsort((places, owner))
    owner, places = owner[order], places[order]
    new = changes(owner) | (np.diff(places, prepend=0) > tolerances.ROUNDED_FORMULA * reach[owner])
    owner, places = owner[new], places[new]
    ends = np.where(np.roll(changes(owner), -1), 3 * reach[owner], np.roll(places, -1))
    return owner, (places + ends) / 2, places
