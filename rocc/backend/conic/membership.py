"""How far a vector lies outside the cones, or outside their duals."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, ZERO, Cones
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, runs, starts, total


def shortfall(cones: Cones, s: Floats, dual: bool = False) -> Floats:
    """A small step that takes `s` into the cones, or into their duals."""
    step = np.zeros(len(s))
    step[cones.rows(ZERO)] = 0 if dual else -s[cones.rows(ZERO)]
    step[cones.rows(NONNEGATIVE)] = np.maximum(-s[cones.rows(NONNEGATIVE)], 0)
    if len(cones.second_order):
        part, (owner, place) = s[cones.rows(SECOND_ORDER)], runs(cones.second_order)
        heads = starts(cones.second_order)
        norms = np.sqrt(total(owner, part**2 * (place > 0), len(heads)))
        step[cones.rows(SECOND_ORDER).start + heads] = np.maximum(norms - part[heads], 0)
    if cones.exponential:
        x, y, z = s[cones.rows(EXPONENTIAL)].reshape(-1, 3).T
        moves = _into_exponential(x - y, -x, z) if dual else _into_exponential(x, y, z)
        step[cones.rows(EXPONENTIAL)] = (
            np.array([-moves[1], -moves[1] - moves[0], moves[2]]) if dual else moves
        ).T.ravel()
    for rows, diagonal, square in matrices(cones, s):
        step[rows[:, diagonal]] = np.maximum(-np.linalg.eigvalsh(square)[:, :1], 0)
    return step


def matrices(cones: Cones, s: Floats) -> Iterator[tuple[Ints, Bools, Floats]]:
    """For each order of semidefinite cone: the rows of each, those on the diagonal, and its lower triangle in `s`."""
    first = cones.rows(SEMIDEFINITE).start + starts(cones.semidefinite * (cones.semidefinite + 1) // 2)
    for order in np.unique(cones.semidefinite).tolist():
        row, column = np.tril_indices(order)
        rows = first[cones.semidefinite == order, None] + np.arange(len(row))
        square = np.zeros((len(rows), order, order))
        square[:, row, column] = s[rows] / np.where(row == column, 1, np.sqrt(2))
        yield rows, row == column, square


def _into_exponential(x: Floats, y: Floats, z: Floats) -> Floats:
    """The shortest of three ways in: lower `x`, raise `z`, or go to the face `y = 0`."""
    tiny, none = tolerances.TINY, np.zeros(len(x))
    with np.errstate(all="ignore"):
        high, wide = np.maximum(z, tiny), np.maximum(y, tiny)
        ways = np.array(
            [
                [np.minimum(wide * (np.log(high) - np.log(wide)) - x, 0), wide - y, high - z],
                [none, wide - y, np.maximum(wide * np.exp(np.minimum(x / wide, 700)) - z, 0)],
                [np.minimum(-x, 0), -y, np.maximum(-z, 0)],
            ]
        )
    return np.asarray(ways[np.abs(ways).sum(axis=1).argmin(axis=0), :, np.arange(len(x))].T)
