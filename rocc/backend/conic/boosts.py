"""Even out the sides of rotated cones.

A second-order cone with the rows `(p + q, p - q, w)` says `4 p q >= |w|^2`. Where `p` is far below `q`, as the
expected shortage is beside the safety stock under a large penalty, a solver's tolerance on `p + q` hides `p`. The
Lorentz boost `(k p + q / k, k p - q / k, w)` is the same cone, with sides that are alike.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import SECOND_ORDER, Program
from rocc.backend.conic.scaling import Scaled
from rocc.common import tolerances
from rocc.common.arrays import Floats, power_of_two, runs, starts, total

_UNEVEN = 16.0  # the least boost that is worth making
_MOST = 2.0**20  # the largest, where a point does not show the smaller side at all


def boosted(program: Program, x: Floats) -> Scaled | None:
    """The program with the cones boosted whose sides are far apart at `x`; None if there are none."""
    cones, rows = program.cones, (program.b - program.A @ x)[program.cones.rows(SECOND_ORDER)]
    (owner, place), is_long = runs(cones.second_order), cones.second_order > 2
    first = starts(cones.second_order)[is_long]
    rest = np.sqrt(total(owner, rows**2 * (place > 1), len(is_long)))[is_long]
    # The larger side and `w` are accurate, so they tell the ratio even where the smaller side is lost.
    larger = np.abs(rows[first]) + np.abs(rows[first + 1])
    ratio = np.minimum(larger / rest.clip(tolerances.TINY), _MOST)
    uneven = ratio > _UNEVEN
    if not uneven.any():
        return None
    head, count = cones.rows(SECOND_ORDER).start + first[uneven], len(program.b)
    boost = power_of_two(ratio[uneven]) ** -np.sign(rows[first + 1][uneven])
    places = np.concatenate([head, head, head + 1, head + 1]), np.concatenate([head, head + 1] * 2)

    def mixing(*blocks: Floats) -> sparse.csc_array[np.float64]:
        """Return the matrix that applies the boosts to the rows."""
        diagonal = np.ones(count)
        diagonal[head] = diagonal[head + 1] = 0
        return sparse.csc_array(
            sparse.diags_array(diagonal) + sparse.csc_array((np.concatenate(blocks), places), (count,) * 2)
        )

    # The sides are taken apart first, as their sum would lose the smaller one to rounding.
    half = np.full(len(head), 0.5)
    apart, together = mixing(half, half, half, -half), mixing(boost, 1 / boost, boost, -1 / boost)
    matrix = sparse.csc_array(together @ (apart @ program.A))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    turned = replace(program, A=matrix, b=np.asarray(together @ (apart @ program.b)))
    return Scaled(turned, np.ones(len(x)), np.ones(count), 1.0, sparse.csc_array(together @ apart))
