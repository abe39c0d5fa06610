"""Bounds on columns that linear rows imply."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, total

_ROUNDS = 8


def implied_bounds(
    row: Ints, column: Ints, value: Floats, limit: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Tighten `lower` and `upper`, given that each row's entries times their columns add up to at most `limit`."""
    lower, upper = lower.copy(), upper.copy()
    for _ in range(_ROUNDS):
        least = value * np.where(value > 0, lower[column], upper[column])
        open_, before = np.isinf(least), (lower.copy(), upper.copy())
        least[open_] = 0
        known = total(row, open_, len(limit))[row] == open_  # every other entry of the row is bounded
        slack = tolerances.ROUNDED_SUM * (total(row, np.abs(least), len(limit)) + np.abs(limit))  # against rounding
        bound = ((limit + slack - total(row, least, len(limit)))[row] + least) / value
        np.minimum.at(upper, column[known & (value > 0)], bound[known & (value > 0)])
        np.maximum.at(lower, column[known & (value < 0)], bound[known & (value < 0)])
        if np.array_equal(lower, before[0]) and np.array_equal(upper, before[1]):
            break
    return lower, upper


def bounds_of(program: Program, cutoff: float = np.inf) -> tuple[Floats, Floats]:
    """What a program's linear rows imply of the points that cost at most `cutoff`."""
    rows, linear, zero = program.A.tocsr(), program.cones.rows(NONNEGATIVE).stop, program.cones.zero
    parts, limits = [rows[:linear], -rows[:zero]], [program.b[:linear], -program.b[:zero]]
    if np.isfinite(cutoff):
        parts.append(sparse.csr_array(program.c[None, :]))
        limits.append(np.array([cutoff - program.constant]))
    entries, (lower, upper, _) = sparse.coo_array(sparse.vstack(parts)), program.bounds()
    row, column = entries.row.astype(np.int64), entries.col.astype(np.int64)
    with np.errstate(all="ignore"):
        return implied_bounds(row, column, entries.data, np.concatenate(limits), lower, upper)
