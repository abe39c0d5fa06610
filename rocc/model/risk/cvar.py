"""The conditional value-at-risk (CVaR), also called expected shortfall or average value-at-risk.

`CVaR(c) = min over t of t + E max(c - t, 0) / risk` (Rockafellar and Uryasev).
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR
from rocc.model.risk.base import CoherentMeasure, WorstCase


def tail_masses(costs: Floats, masses: Floats, risks: Floats) -> Floats:
    """Return how much of each outcome's probability lies in the worst tail of each row, whose size is `risks`."""
    order, found = np.argsort(-costs, axis=1), np.empty(costs.shape)
    ordered = masses[order] if masses.ndim == 1 else np.take_along_axis(masses, order, axis=1)
    before = np.pad(np.cumsum(ordered[:, :-1], axis=1), ((0, 0), (1, 0)))
    np.put_along_axis(found, order, np.clip(risks[:, None] - before, 0, ordered), axis=1)
    return found


class CVaR(CoherentMeasure):
    """The mean of the worst outcomes, which together have the probability `1 - level`."""

    name, signature, kind = "CVaR", "loss, level", CVAR
    summary = "CVaR(loss, level): the mean of the worst 1 - level of outcomes"

    def weights(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return tail_masses(costs, masses, parameter) / parameter[:, None]

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        return worst.cvar(cost, parameter)
