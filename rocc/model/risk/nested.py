"""Nested risk measures (Ruszczyński and Shapiro): one measure applied at every stage, given the past."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import NESTED, Mixture
from rocc.model.risk.base import RiskMeasure, WorstCase
from rocc.model.risk.cvar import tail_masses

NEUTRAL, WORST = Mixture((1.0,), (1.0,)), Mixture((1.0,), (0.0,))


class Nested(RiskMeasure):
    """A mixture of CVaRs, nested over the stages. Its parameter is the mixture's position in `Columns.mixtures`."""

    name, signature, kind = "nested", "measure", NESTED
    has_value, is_translation_equivariant = False, True
    summary = "nested(0.5 * E(c) + 0.5 * CVaR(c, level)): this measure at every stage, given the past"

    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        """Return the mean of each loss, as its distribution does not show the stages."""
        return costs @ masses

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        bounds = []
        for position in np.unique(parameter).tolist():
            rows = np.flatnonzero(parameter == position)
            mixture = worst.builder.columns.mixtures[int(position)]
            bounds.append(worst.nested(cost[rows], mixture).sum(rows, cost.size))
        return Affine.add(bounds)


def envelope(mixture: Mixture, costs: Floats, masses: Floats, counts: Bools) -> Floats:
    """Return the probabilities under which each row's mean cost is the mixture's value.

    Each row has its own `masses`. The worst case is over the outcomes that `counts` marks.
    """
    weights = np.zeros(costs.shape)
    for share, risk in zip(*mixture, strict=True):
        if risk == 1:
            weights += share * masses
        elif risk == 0:
            weights[np.arange(len(costs)), np.where(counts, costs, -np.inf).argmax(axis=1)] += share
        else:
            weights += share / risk * tail_masses(costs, masses, np.full(len(costs), risk))
    return weights
