"""Risk measures of a sample."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

from rocc.arrays import Floats
from rocc.ir.affine import Affine
from rocc.ir.columns import CVAR, EVAR, FRAGILITY, MEAN
from rocc.ir.evaluate import Formula
from rocc.ir.model import Model
from rocc.passes.exposure import signed_measures


class Measured:
    """A family of expressions whose risk measures are taken over a sample of outcomes."""

    def __init__(self, model: Model, expr: Affine, x: Floats) -> None:
        self.model, self.expr, self.x = model, expr, x
        signed, nested = signed_measures(model.columns, expr)
        self.atoms, self.nested = np.unique(np.abs(signed)), bool(len(nested))
        self.is_fragility = model.columns.kind[self.atoms] == FRAGILITY  # which no sample has a value for
        self.owner, arguments = model.columns.arguments(self.atoms)
        self.arguments = Formula(model.columns, arguments, x, model.recourse.columns)

    def values(self, samples: Floats, weights: Floats) -> Floats:
        """`x` with each measure's value, from `arguments` at each outcome."""
        columns, x, shares = self.model.columns, self.x.copy(), self.model.columns.weights(self.atoms)
        for at, atom in enumerate(self.atoms.tolist()):
            mine, kind, parameter = self.owner == at, columns.kind[atom], float(columns.parameter[atom])
            costs, masses = samples[mine].ravel(), np.outer(shares[mine], weights).ravel()
            measure = {MEAN: _mean, CVAR: cvar, EVAR: evar}.get(int(kind), entropic)
            x[atom] = measure(costs, masses, parameter)
        return x

    def worst(self, samples: Floats, weights: Floats, z: Floats, y: Floats) -> Floats:
        """Each row with its measures taken over the sample, and the rest of it at its worst over `z` and `y`."""
        formula = Formula(self.model.columns, self.expr, self.values(samples, weights), self.model.recourse.columns)
        return np.asarray(formula(z, y).max(axis=1))


def _mean(costs: Floats, masses: Floats, _: float) -> float:
    return float(costs @ masses)


def cvar(costs: Floats, masses: Floats, risk: float) -> float:
    order = np.argsort(-costs)
    taken = np.diff(np.minimum(np.cumsum(masses[order]), risk), prepend=0)
    return float(costs[order] @ taken / risk)


def entropic(costs: Floats, masses: Floats, kappa: float) -> float:
    top = float(costs[masses > 0].max())
    if kappa in (0, np.inf):
        return top if kappa == 0 else float(costs @ masses)
    gaps = np.minimum(costs - top, 0) / kappa
    near = float(masses @ np.expm1(gaps))
    return top + kappa * float(np.log1p(near) if near > -0.5 else np.log(masses @ np.exp(gaps)))


def evar(costs: Floats, masses: Floats, risk: float) -> float:
    from scipy.optimize import minimize_scalar

    spread = float(np.ptp(costs)) or 1.0

    def bound(log_k: float) -> float:
        k = spread * float(np.exp(log_k))
        return entropic(costs, masses, k) - k * float(np.log(risk))

    return float(minimize_scalar(bound, bounds=(-25, 10), method="bounded", options={"xatol": 1e-6}).fun)


def wilson(hits: float, count: int, confidence: float = 0.95) -> tuple[float, float]:
    """The Wilson score interval for a share."""
    z2, share = NormalDist().inv_cdf((1 + confidence) / 2) ** 2, hits / count
    middle, half = hits + z2 / 2, float(np.sqrt(z2 * (hits * (1 - share) + z2 / 4)))
    return max((middle - half) / (count + z2), 0.0) * (hits > 0), min(
        (middle + half) / (count + z2), 1.0
    ) if hits < count else 1.0
