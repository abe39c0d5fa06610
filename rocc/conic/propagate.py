"""Bounds on columns that linear rows imply."""

from __future__ import annotations

import numpy as np

from rocc.arrays import Floats, Ints, total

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
        slack = 1e-12 * (total(row, np.abs(least), len(limit)) + np.abs(limit))  # against rounding
        bound = ((limit + slack - total(row, least, len(limit)))[row] + least) / value
        np.minimum.at(upper, column[known & (value > 0)], bound[known & (value > 0)])
        np.maximum.at(lower, column[known & (value < 0)], bound[known & (value < 0)])
        if np.array_equal(lower, before[0]) and np.array_equal(upper, before[1]):
            break
    return lower, upper
