"""The expectation."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MEAN
from rocc.model.risk.base import CoherentMeasure, WorstCase


class Expectation(CoherentMeasure):
    """The mean of a loss. It is the one measure that may also be bounded from below."""

    name, signature, kind = "E", "expression", MEAN
    summary = "E(e): the expectation, under the worst distribution that fits"

    def weights(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return np.broadcast_to(masses, costs.shape)

    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return costs @ masses

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        return worst.expectation(cost)
