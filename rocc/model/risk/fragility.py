"""The fragility of robust satisficing (Long, Sim and Zhou)."""

from __future__ import annotations

from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import FRAGILITY
from rocc.model.risk.base import RiskMeasure, WorstCase


class Fragility(RiskMeasure):
    """The least rate at which a target is missed, as the distribution moves away from the scenarios.

    Its loss is that whose CVaR is to be at most 0, and its parameter is the risk of that CVaR.
    """

    name, signature, kind = "fragility", "target, norm", FRAGILITY
    has_value = False
    summary = "fragility(target, norm): the least rate at which the target is missed, away from the scenarios"

    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        """Return the mean of each loss, as no single distribution gives a fragility a value."""
        return costs @ masses

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        return worst.fragility(cost, parameter)
