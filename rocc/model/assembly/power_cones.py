"""The power cone `z <= x^a y^(1 - a)`, written exactly in the cones that every back end and format has.

A fraction `a` with a small denominator takes a tower of second-order cones (Ben-Tal and Nemirovski). Any other takes
two exponential cones, as `a z log(x / z) + (1 - a) z log(y / z) >= 0`.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine

_DENOMINATOR = 128  # the largest that takes a tower
_TOWERS = 8  # the most different exponents of one family that each get one


def below_geometric_mean(builder: Builder, z: Affine, x: Affine, y: Affine, shares: Floats) -> None:
    """Require `z <= x^a y^(1 - a)` with `x, y >= 0`, where each `a` in `shares` lies between 0 and 1."""
    size = builder.variables(z.tags, lower=0)
    builder.nonnegative(size - z)
    values, is_left = np.unique(shares), np.ones(z.size, np.bool_)
    for share in values.tolist() if len(values) <= _TOWERS else ():
        fraction = Fraction(share).limit_denominator(_DENOMINATOR)
        if 0 < fraction < 1 and abs(fraction - share) <= tolerances.ROUNDING:
            mine, (first, whole) = shares == share, fraction.as_integer_ratio()
            leaves = [0] * first + [1] * (whole - first) + [2] * (2 ** (whole - 1).bit_length() - whole)
            builder.nonnegative(_mean(builder, [x[mine], y[mine], size[mine]], leaves) - size[mine])
            is_left &= ~mine
    if is_left.any():
        size, shares = size[is_left], shares[is_left]
        of_x, of_y = builder.variables(size.tags), builder.variables(size.tags)
        builder.exponential(of_x, size, x[is_left])
        builder.exponential(of_y, size, y[is_left])
        builder.nonnegative(of_x * shares + of_y * (1 - shares))


def _mean(builder: Builder, terms: Sequence[Affine], leaves: list[int]) -> Affine:
    """Bound from below the geometric mean of some terms, which `leaves` lists in order, a power of two in all."""
    if leaves[0] == leaves[-1]:
        return terms[leaves[0]]
    mean, half = builder.variables(terms[-1].tags), len(leaves) // 2
    halves = _mean(builder, terms, leaves[:half]), _mean(builder, terms, leaves[half:])
    builder.rotated(halves[0].tagged(mean.tags), halves[1], mean, np.arange(mean.size))
    return mean
