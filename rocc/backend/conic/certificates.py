"""Check a solver's proof that a program, in its natural units, is infeasible or unbounded.

A proof that fails often points at a solution far larger than those units, so each comes with the point to try next.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.backend.conic.centring import Anchored
from rocc.backend.conic.membership import shortfall
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, flags, largest

_HORIZON = 1e5  # a proof of infeasibility rules out every point up to this many units
_DEAR = 100.0  # times the largest cost, that a price may be in natural units
_NOISE = (0.0, 1e-9, 1e-6, 1e-4)  # interior-point methods leave small entries that are no part of a proof
_LEAP = 1e6  # how much larger a solution is tried where a proof shows only that it is larger


def proves_infeasible(program: Program, z: Floats) -> bool:
    """Whether `z` weights the rows so that all columns cancel, and the constants do not hold."""
    for weights in _cleaned(z):
        for whole_cones in (False, False, True, True, True):
            weights = weights + shortfall(program.cones, weights, dual=True)
            gain, residual, terms = _farkas(program, weights)
            uncancelled = residual > tolerances.UNPRICED * terms + tolerances.LOG_FLOOR
            if gain > _HORIZON * residual.sum() and not uncancelled.any():
                return True
            # Such a column could grow until its rows hold, so they are no part of the proof.
            escaping, owner = program.A.indices[uncancelled[program.entry_columns]], program.cones.owner
            dropped = flags(owner[escaping], len(owner))[owner] if whole_cones else flags(escaping, len(owner))
            weights = np.where(dropped, 0, weights)
    return False


def escapable(program: Program, z: Floats) -> Bools:
    """The rows of each cone with a column that a failed proof of infeasibility leaves uncancelled."""
    (_, residual, terms), owner = _farkas(program, z), program.cones.owner
    escaping = program.A.indices[(residual > tolerances.UNPRICED * terms)[program.entry_columns]]
    return flags(owner[escaping], len(owner))[owner]


def beyond_proof(program: Program, z: Floats) -> Floats:
    """How large each column must be to escape a failed proof of infeasibility; 0 if the proof covers it."""
    gain, residual, terms = _farkas(program, z + shortfall(program.cones, z, dual=True))
    escapes = (residual > tolerances.UNPRICED * terms) & (residual >= tolerances.UNPRICED * residual.max(initial=0))
    return np.where(escapes, max(gain, 0) / np.where(escapes, residual, 1), 0)


def proves_unbounded(program: Program, x: Floats) -> bool:
    """Whether `x` is a ray along which the objective falls."""
    for ray in _cleaned(x):
        # The fall must not be what the ray's own departure from the cones could buy.
        bought = (
            _DEAR
            * np.abs(program.c).max(initial=0)
            * np.abs(shortfall(program.cones, -np.asarray(program.A @ ray))).sum()
        )
        falls = -float(program.c @ ray) > max(tolerances.RAY_IN_CONE * float(np.abs(program.c) @ np.abs(ray)), bought)
        if falls and (_departure(program, ray) <= tolerances.RAY_IN_CONE).all():
            return True
    return False


def end_of_ray(program: Program, x: Floats) -> Floats:
    """The point at which a false ray meets a linear row, or else one far along it."""
    ray = x / max(float(np.abs(x).max(initial=0)), tolerances.TINY)
    rate, blocked = np.asarray(program.A @ ray), _departure(program, ray) > tolerances.UNPRICED
    blocked[program.cones.rows(NONNEGATIVE).stop :] = False
    steps = (np.abs(program.b) / np.abs(rate))[blocked]
    return np.asarray(ray * (steps[steps > 1].min() if (steps > 1).any() else _LEAP))


def _cleaned(values: Floats) -> Iterator[Floats]:
    """Yield a certificate with its noise removed, at several thresholds."""
    if np.isfinite(values).all():
        top = np.abs(values).max(initial=0)
        yield from (np.where(np.abs(values) > noise * top, values, 0) for noise in _NOISE)


def _farkas(program: Program, z: Floats) -> tuple[float, Floats, Floats]:
    """Return by how much the weighted constants fail; and for each column what is left, and the sum of its terms."""
    gain = -float(program.b @ z) - tolerances.ROUNDED_FORMULA * float(np.abs(program.b) @ np.abs(z))
    return gain, np.abs(np.asarray(program.A.T @ z)), np.asarray(abs(program.A).T @ np.abs(z))


def _departure(program: Program, ray: Floats) -> Floats:
    """For each row, how fast the ray leaves its cone, as a share of the cone's terms."""
    cones, rate, terms = program.cones, -np.asarray(program.A @ ray), np.asarray(abs(program.A) @ np.abs(ray))
    step, anchored = np.abs(shortfall(cones, rate)), Anchored(program)
    # A square or an exponential outgrows every ray, so its argument may not grow at all.
    squared, exponent = anchored.squared()[1], anchored.exponentials
    step[squared], step[exponent] = np.abs(rate[squared]), np.maximum(rate[exponent], 0)
    sizes = np.where(anchored.rows(), terms, largest(cones.owner, terms, len(cones.lengths), 0)[cones.owner])
    return np.asarray(
        np.divide(step, sizes, out=np.zeros(len(step)), where=(step > tolerances.LOG_FLOOR) & (sizes > 0))
    )
