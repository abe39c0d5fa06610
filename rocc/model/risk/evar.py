"""The entropic value-at-risk (EVaR) of Ahmadi-Javid: `inf over k > 0 of k log E exp(c / k) - k log(risk)`."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, EVAR
from rocc.model.risk.base import CoherentMeasure, WorstCase

_BISECTIONS = 32


def tilted(costs: Floats, masses: Floats, radii: Floats) -> Floats:
    """Return the weights with the largest mean cost within these KL divergences of `masses`, by bisection on their
    tilt.
    """
    gaps = np.minimum(costs - costs[:, masses > 0].max(axis=1, keepdims=True), 0)
    gaps /= (-gaps.min(axis=1, keepdims=True)).clip(tolerances.TINY)
    low, high = np.full(len(costs), -15.0), np.full(len(costs), 35.0)  # logarithms of the tilt

    def weighed(power: Floats) -> tuple[Floats, Floats]:
        """Return the tilted weights, and their divergence."""
        exponents = np.exp(power)[:, None] * gaps
        terms = masses * np.exp(exponents)
        weights = terms / terms.sum(axis=1, keepdims=True)
        return weights, (weights * exponents).sum(axis=1) - np.log(terms.sum(axis=1))

    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_within = weighed(middle)[1] <= radii
        low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
    return np.where(low[:, None] > -15, weighed(low)[0], masses)


class EVaR(CoherentMeasure):
    """The largest mean within a Kullback-Leibler divergence of `-log(1 - level)`. Its `value` errs low."""

    name, signature, kind = "EVaR", "loss, level", EVAR
    summary = "EVaR(loss, level): the entropic value-at-risk"
    needs_mgf, linear_relaxation = True, CVAR

    def weights(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return tilted(costs, masses, -np.log(parameter))

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        k = worst.builder.variables(cost.tags, lower=0)
        return worst.log_mgf(cost, k) - k * np.log(parameter)
