"""Linear programs over the weights that meet some moment constraints."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Bools, Floats
from rocc.model.ir.ambiguity import MomentConstraints


def _program(constraints: MomentConstraints, c: Floats) -> Program:
    """Return the program that minimises `c` over the nonnegative weights within the constraints."""
    (matrix, low, high), count = constraints, len(c)
    is_equal = low == high
    same, capped, floored = map(np.flatnonzero, (is_equal, np.isfinite(high) & ~is_equal, np.isfinite(low) & ~is_equal))
    rows = sparse.vstack([matrix[same], matrix[capped], -matrix[floored], -sparse.eye_array(count)])
    b = np.concatenate([high[same], high[capped], -low[floored], np.zeros(count)])
    cones, none = Cones(len(same), len(b) - len(same)), np.zeros(count, np.bool_)
    return Program(sparse.csc_array(rows), b, c, cones, none, np.full(len(b), -1), np.full(count, -1))


def _solved(constraints: MomentConstraints, c: Floats, settings: Settings) -> Floats | None:
    """Return the weights that minimise `c`, if the solver finds them."""
    with driver.quietly():
        found = driver.solve(_program(constraints, c), settings)
    return found.x.clip(0) if found.status == "optimal" and found.x is not None else None


def feasible_weights(constraints: MomentConstraints) -> Floats | None:
    """Find some weights that meet the constraints, if there are any."""
    return _solved(constraints, np.zeros(constraints.matrix.shape[1]), Settings())


def worst_weights(
    constraints: MomentConstraints, mass: Floats, costs: Floats, risk: float, settings: Settings
) -> tuple[float, Floats] | None:
    """Find the largest mean cost over a tail of probability `risk`, and its weights. `mass` is 0 for a ray."""
    (matrix, low, high), none = (
        constraints,
        np.zeros(len(costs)),
    )  # the columns are the weights in the tail, then the rest
    twice = MomentConstraints(sparse.csr_array(sparse.hstack([matrix, matrix])), low, high)
    tail = MomentConstraints(sparse.csr_array(np.append(mass, none)[None]), np.full(1, risk), np.full(1, risk))
    if (found := _solved(tail.joined(twice), np.append(-costs / risk, none), settings)) is None:
        return None
    in_tail, rest = np.split(found, 2)
    return float(costs @ in_tail) / risk, in_tail + rest


def possible(constraints: MomentConstraints) -> Bools | None:
    """Find the outcomes that some weights within the constraints give more than 0; None if the solver fails.

    The constraints are scaled by a free number, so that each of those weights can reach 1 at once.
    """
    matrix, low, high = constraints
    count, ends = matrix.shape[1], np.append(high, -low)
    eye, told = sparse.eye_array(count), np.flatnonzero(np.isfinite(ends))
    sides = sparse.csr_array(sparse.vstack([matrix, -matrix]))[told]
    blocks = [[sides, None, sparse.csr_array(-ends[told, None])], [-eye, eye, None], [None, eye, None]]
    most = np.append(np.zeros(len(told) + count), np.ones(count))
    scaled = MomentConstraints(sparse.csr_array(sparse.block_array(blocks)), most - np.inf, most)  # type: ignore[arg-type]
    found = _solved(scaled, np.concatenate([np.zeros(count), -np.ones(count), [0]]), Settings(prefer="vertex"))
    return None if found is None else found[count:-1] > 0.5
