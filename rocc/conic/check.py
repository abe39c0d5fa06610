"""Judge a solver's answer against the program itself."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocc.arrays import Bools, Floats, Ints, largest, runs, starts, total
from rocc.conic.centring import Anchored
from rocc.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, ZERO, Cones, Program

FEASIBLE = 1e-6  # the largest violation of a cone, relative to the size of its terms
ACCURATE = 1e-6  # the largest estimated error of the objective, relative to the size of its terms


class Quality(NamedTuple):
    violation: float
    error: float  # 0 where there is no dual to estimate it from

    @property
    def excess(self) -> float:
        """At most 1 if the point passes."""
        worst = max(self.violation / FEASIBLE, self.error / ACCURATE)
        return worst if np.isfinite([self.violation, self.error]).all() else np.inf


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
    tiny, none = 1e-300, np.zeros(len(x))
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


def quality(program: Program, x: Floats, z: Floats | None) -> Quality:
    """The error estimate is to first order: each violation times its price, on both sides, plus the duality gap."""
    anchored = Anchored(program)
    if len(anchored.squares) and np.isfinite(x).all():
        stretch = np.maximum(anchored.stretch(x), 1)
        stretch[len(anchored.squares) :] = 1
        if (stretch > 1).any():  # a large square is judged by its root, which its cone would otherwise dwarf
            return Quality(_quality(anchored.stretched(stretch)[0], x, None).violation, _quality(program, x, z).error)
    return _quality(program, x, z)


def _quality(program: Program, x: Floats, z: Floats | None) -> Quality:
    matrix, cones = program.A, program.cones
    with np.errstate(all="ignore"):
        s, magnitudes = program.b - matrix @ x, abs(matrix)
        if not np.isfinite(s).all():
            return Quality(np.inf, np.inf)
        step = np.abs(shortfall(cones, s))
        # A row is measured against its terms, or against its largest coefficient where its columns are near 0.
        # An integer at 0 is exactly there, so a big-M value excuses nothing.
        unit = min(1.0, max(float(np.abs(x).max(initial=0)), 1e-3))
        loose = magnitudes.data * np.repeat(~program.integer, np.diff(matrix.indptr))
        sizes = np.maximum(magnitudes @ np.abs(x) + np.abs(program.b), unit * largest(matrix.indices, loose, len(s), 0))
        sizes = np.maximum(largest(cones.owner, sizes, len(cones.lengths), 0)[cones.owner], 1e-4 * (sizes == 0))
        violation = max(
            float((step / sizes).max(initial=0)), float(np.abs(x - np.rint(x))[program.integer].max(initial=0))
        )
        if z is None or not program.c.any():
            return Quality(violation, 0.0)
        residual = program.c + matrix.T @ z
        optimism = float(np.abs(z) @ step)
        pessimism = (
            abs(float(z @ s))
            + float(np.abs(residual) @ np.abs(x))
            + float(np.abs(shortfall(cones, z, dual=True)) @ np.abs(s))
        )
        value = abs(float(program.c @ x + program.constant))
        scale = max(
            value,
            0.1 * float(np.abs(program.c) @ np.abs(x) + abs(program.constant)),
            1e-2 * unit * min(1.0, float(np.abs(program.c).max())),
        )
        return Quality(violation, max(optimism, pessimism) / scale)


def proves_infeasible(program: Program, z: Floats) -> bool:
    """Whether `z` shows that no point of a plausible size is feasible."""
    gain, noise = -float(program.b @ z), np.abs(np.asarray(program.A.T @ z))
    size = max(1.0, float(np.abs(program.b).max(initial=0)))
    return gain > 0 and float(noise.max(initial=0)) * size <= 1e-4 * gain * max(
        1.0, float(np.abs(program.A.data).min(initial=1))
    )


def proves_unbounded(program: Program, x: Floats) -> bool:
    """Whether `x` is a ray along which the objective falls."""
    matrix, cones = program.A, program.cones
    gain, step = -float(program.c @ x), np.abs(shortfall(cones, -np.asarray(matrix @ x)))
    step /= np.clip(program.cone_sizes(), 1e-300, 1)[cones.owner]
    return gain > 0 and float(step.max(initial=0)) * max(1.0, float(np.abs(program.c).max())) <= 1e-4 * gain
