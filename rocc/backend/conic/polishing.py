"""Move a point onto the linear rows that it misses by a solver's tolerance."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.common import tolerances
from rocc.common.arrays import Floats

_STEPS = 3


def polished(program: Program, x: Floats) -> Floats:
    """Take a few affine-scaling steps: short moves that mend the rows, and change each slack little for its size."""
    from scipy.sparse.linalg import splu

    count = program.cones.rows(NONNEGATIVE).stop
    rows, is_inequality = program.A[:count], program.is_inequality[:count]
    for _ in range(_STEPS if count else 0):
        slack = program.b[:count] - rows @ x
        kept = np.where(is_inequality, slack.clip(0, 1e6), 0)
        blocks = [[sparse.eye_array(len(x)), rows.T], [rows, sparse.diags_array(-(kept**2) - tolerances.RIGID)]]
        try:
            factors = splu(sparse.csc_array(sparse.block_array(blocks)))
        except RuntimeError:  # it is singular
            break
        x = (
            x
            + factors.solve(np.append(np.zeros_like(x), np.where(is_inequality, slack.clip(None, 0), slack)))[: len(x)]
        )
    return x
