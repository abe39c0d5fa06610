"""Judge a solver's answer against the program itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.arrays import Floats, largest, runs, starts, total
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
    first = cones.rows(SEMIDEFINITE).start + starts(cones.semidefinite * (cones.semidefinite + 1) // 2)
    for order in np.unique(cones.semidefinite).tolist():
        (column, row), rows = (
            np.tril_indices(order),
            first[cones.semidefinite == order, None] + np.arange(order * (order + 1) // 2),
        )
        matrices = np.zeros((len(rows), order, order))
        matrices[:, column, row] = s[rows] / np.where(row == column, 1, np.sqrt(2))
        step[rows[:, row == column]] = np.maximum(-np.linalg.eigvalsh(matrices)[:, :1], 0)
    return step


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
    matrix, cones = program.A, program.cones
    with np.errstate(all="ignore"):
        s, magnitudes = program.b - matrix @ x, abs(matrix)
        if not np.isfinite(s).all():
            return Quality(np.inf, np.inf)
        step = np.abs(shortfall(cones, s))
        # A row is measured against its terms, or against its largest coefficient where its columns are near 0.
        unit = min(1.0, max(float(np.abs(x).max(initial=0)), 1e-3))
        sizes = np.maximum(
            magnitudes @ np.abs(x) + np.abs(program.b), unit * largest(matrix.indices, magnitudes.data, len(s), 0)
        )
        sizes = np.maximum(largest(cones.owner, sizes, len(cones.lengths), 0)[cones.owner], 1e-4 * (sizes == 0))
        violation = max(
            float((step / sizes).max(initial=0)), float(np.abs(x - np.rint(x))[program.integer].max(initial=0))
        )
        if z is None or not program.c.any():
            return Quality(violation, 0.0)
        residual = program.c + matrix.T @ z
        optimism = float(np.abs(z) @ step)
        pessimism = (
            abs(float(z @ s)) + abs(float(residual @ x)) + float(np.abs(shortfall(cones, z, dual=True)) @ np.abs(s))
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
    gain, step = -float(program.c @ x), np.abs(shortfall(program.cones, -np.asarray(program.A @ x)))
    return gain > 0 and float(step.max(initial=0)) * max(1.0, float(np.abs(program.c).max())) <= 1e-4 * gain
