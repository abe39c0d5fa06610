"""Find rows that are an earlier row plus a few terms.

Under a linear rule, `T` running sums written out have `O(T^3)` entries. Given a state each, defined as the last
state plus the difference, they have `O(T^2)`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Ints, changes, distinct
from rocc.model.ir.affine import Affine

_SHORTEST = 6  # terms in a sum that is worth a state


class RunningSums(NamedTuple):
    """Rows as multiples of states, each of which is an earlier state plus a step."""

    state: Ints  # for each given row, or -1: the row is `scale` times that total
    scale: Floats
    totals: Affine  # `totals[i] = totals[previous[i]] + steps[i]`, where -1 has nothing before it
    previous: Ints
    steps: Affine


def find_running_sums(rows: Affine) -> RunningSums | None:
    """Find the running sums among these rows, if there are enough to matter."""
    rows = rows.merged()
    long = np.flatnonzero(rows.count() >= _SHORTEST)
    if len(long) < 3:
        return None
    normal, leading = rows[long].normalised()
    # Sums of one chain start at the same column and grow, or start ever later, so this order puts them in a line.
    first, number = distinct(normal.column[changes(normal.row)], normal.count(), normal.classes())
    totals = normal[first]
    before = np.arange(totals.size) - 1
    steps = (totals - totals[np.maximum(before, 0)] * (before >= 0)).merged()
    linked = steps.count() + 2 <= 0.6 * totals.count()
    if linked.sum() < 2:
        return None
    kept = linked | np.append(linked[1:], False)
    position = np.where(kept, np.cumsum(kept) - 1, -1)
    state, scale = np.full(rows.size, -1), np.ones(rows.size)
    state[long], scale[long] = position[number], leading
    steps = (steps.only(linked[steps.row]) + totals.only(~linked[totals.row]))[kept]
    return RunningSums(state, scale, totals[kept], np.where(linked, position - 1, -1)[kept], steps)
