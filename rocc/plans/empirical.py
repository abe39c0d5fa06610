"""Risk measures of a finite distribution. `costs` has a row for each measure, and a column for each outcome."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints, changes
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, ENTROPIC, EVAR, FRAGILITY, Columns
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.reformulation.passes.exposure import signed_measures

_BISECTIONS = 32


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
        x = self.x.copy()
        x[self.atoms] = values_of(self.model.columns, self.atoms, samples, weights)
        return x

    def worst(self, samples: Floats, weights: Floats, z: Floats, y: Floats) -> Floats:
        """Each row with its measures taken over the sample, and the rest of it at its worst over `z` and `y`."""
        formula = Formula(self.model.columns, self.expr, self.values(samples, weights), self.model.recourse.columns)
        return np.asarray(formula(z, y).max(axis=1))


def values_of(columns: Columns, atoms: Ints, arguments: Floats, weights: Floats) -> Floats:
    """The value of some risk atoms, from their arguments by outcomes. A `fragility` gets its argument's mean."""
    arguments, weights = arguments[:, weights > 0], weights[weights > 0]
    owner, shares = np.repeat(np.arange(len(atoms)), columns.arity[atoms]), columns.weights(atoms)
    kind, parameter = columns.kind[atoms], columns.parameter[atoms]
    values = np.bincount(owner, shares * (arguments @ weights), len(atoms))
    for measure, chosen in ((cvar, kind == CVAR), (evar, kind == EVAR)):
        if chosen.any():
            values[chosen] = measure(arguments[chosen[owner]], weights, parameter[chosen])
    if (chosen := (kind == ENTROPIC) & (parameter < np.inf)).any():
        own = chosen[owner] & (shares > 0)
        values[chosen] = _entropic(arguments[own], np.outer(shares[own], weights), owner[own], parameter[owner[own]])
    return np.asarray(values, np.float64)


def cvar(costs: Floats, masses: Floats, risks: Floats) -> Floats:
    """The conditional value-at-risk: the mean of the worst outcomes, which together have the probability `risks`."""
    order = np.argsort(-costs, axis=1)
    taken = np.diff(np.minimum(np.cumsum(masses[order], axis=1), risks[:, None]), axis=1, prepend=0)
    return np.asarray((np.take_along_axis(costs, order, axis=1) * taken).sum(axis=1) / risks)


def evar(costs: Floats, masses: Floats, risks: Floats) -> Floats:
    """The entropic value-at-risk: the largest mean within a KL divergence of `-log(risks)`. It errs low."""
    return np.asarray((tilted(costs, masses, -np.log(risks)) * costs).sum(axis=1))


def tilted(costs: Floats, masses: Floats, radii: Floats) -> Floats:
    """The weights with the largest mean cost within these KL divergences of `masses`, by bisection on their tilt."""
    gaps = np.minimum(costs - costs[:, masses > 0].max(axis=1, keepdims=True), 0)
    gaps /= (-gaps.min(axis=1, keepdims=True)).clip(1e-300)
    low, high = np.full(len(costs), -15.0), np.full(len(costs), 35.0)  # logarithms of the tilt

    def weighed(power: Floats) -> tuple[Floats, Floats]:
        exponents = np.exp(power)[:, None] * gaps
        terms = masses * np.exp(exponents)
        weights = terms / terms.sum(axis=1, keepdims=True)
        return weights, (weights * exponents).sum(axis=1) - np.log(terms.sum(axis=1))

    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_within = weighed(middle)[1] <= radii
        low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
    return np.where(low[:, None] > -15, weighed(low)[0], masses)


def _entropic(costs: Floats, masses: Floats, owner: Ints, kappa: Floats) -> Floats:
    """`kappa log E exp(cost / kappa)`, over all rows of each owner together. At `kappa = 0` it is the largest cost."""
    first, number = np.flatnonzero(changes(owner)), np.cumsum(changes(owner)) - 1
    top = np.maximum.reduceat(costs.max(axis=1), first)
    with np.errstate(all="ignore"):
        gaps = (costs - top[number, None]) / np.where(kappa > 0, kappa, 1)[:, None]
        near, far = (np.add.reduceat((masses * each).sum(axis=1), first) for each in (np.expm1(gaps), np.exp(gaps)))
        return np.asarray(top + kappa[first] * np.where(near > -0.5, np.log1p(near), np.log(far)))
