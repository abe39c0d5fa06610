"""The entropic risk measure, `kappa log sum_t w_t E exp(cost_t / kappa)`.

`CARA`, the certainty equivalent under constant absolute risk aversion, is minus this measure of minus the payoffs. At
the risk tolerance `kappa = 0` it is the worst case, and as `kappa` grows it tends to the weighted mean.
"""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, changes
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import ENTROPIC, MEAN
from rocc.model.risk.base import Periods, RiskMeasure, WorstCase


def _one_each(count: int) -> Periods:
    """Return the periods of uses that each have one loss."""
    return Periods(np.arange(count), np.ones(count))


class Entropic(RiskMeasure):
    """The entropic risk of one loss, or of several periods' losses together."""

    name, signature, kind = "CARA", "payoff, kappa", ENTROPIC
    summary = "CARA(payoff, kappa): the certainty equivalent at the risk tolerance kappa"
    is_translation_equivariant = True
    needs_mgf, linear_relaxation = True, MEAN

    def value(self, costs: Floats, masses: Floats, parameter: Floats) -> Floats:
        return self.value_of_periods(costs, masses, parameter, _one_each(len(parameter)))

    def reformulate(self, worst: WorstCase, cost: Affine, parameter: Floats) -> Affine:
        return self.reformulate_periods(worst, cost, parameter, _one_each(len(parameter)))

    def disutility(self, costs: Floats, parameter: float) -> Floats:
        if parameter == np.inf:
            return costs
        return np.asarray(np.exp((costs - costs.max(initial=-np.inf)) / max(parameter, tolerances.TINY)))

    def value_of_periods(self, costs: Floats, masses: Floats, parameter: Floats, periods: Periods) -> Floats:
        (owner, shares), kappa = periods, parameter
        first, joint = np.flatnonzero(changes(owner)), np.outer(shares, masses)
        top = np.maximum.reduceat(costs.max(axis=1), first)

        def mean(values: Floats) -> Floats:
            """Return the mean over all outcomes and periods of each use."""
            return np.add.reduceat((joint * values).sum(axis=1), first)

        with np.errstate(all="ignore"):
            gaps = (costs - top[owner, None]) / np.where(kappa > 0, kappa, 1)[owner, None]
            near = mean(np.expm1(gaps))
            logarithm = np.where(near > -0.5, np.log1p(near), np.log(mean(np.exp(gaps))))
            return np.where(kappa < np.inf, top + kappa * logarithm, mean(costs))

    def reformulate_periods(self, worst: WorstCase, cost: Affine, parameter: Floats, periods: Periods) -> Affine:
        kappa, value = parameter, [Affine.zeros(len(parameter))]
        forms = (kappa == 0, _worst_period), (np.isinf(kappa), _mean_period), ((kappa > 0) & (kappa < np.inf), _between)
        for chosen, form in forms:
            if chosen.any():
                own = chosen[periods.owner]
                among = Periods((np.cumsum(chosen) - 1)[periods.owner[own]], periods.shares[own])
                value.append(form(worst, cost[own], kappa[chosen], among).sum(np.flatnonzero(chosen), len(kappa)))
        return Affine.add(value)


def _worst_period(worst: WorstCase, cost: Affine, kappa: Floats, periods: Periods) -> Affine:
    """Bound the limit at `kappa = 0`: the worst outcome of the worst period."""
    return worst.builder.maximum(worst.essential_worst(cost), periods.owner, len(kappa))


def _mean_period(worst: WorstCase, cost: Affine, kappa: Floats, periods: Periods) -> Affine:
    """Bound the limit at an infinite `kappa`: the weighted mean of the periods."""
    return (worst.neutral(cost) * periods.shares).sum(periods.owner, len(kappa))


def _between(worst: WorstCase, cost: Affine, kappa: Floats, periods: Periods) -> Affine:
    """Bound the measure at a positive, finite `kappa`."""
    each = worst.log_mgf(cost, Affine.of(kappa[periods.owner], cost.tags))
    return worst.builder.log_sum_exp(each, periods.shares, periods.owner, Affine.of(kappa))
