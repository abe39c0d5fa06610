"""A plan's risk measures, evaluated on a sample of outcomes."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import FRAGILITY
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.risk.catalogue import MEASURES, values_of
from rocc.reformulation.passes.exposure import signed_measures


class Measured:
    """A family of expressions whose risk measures are taken over a sample of outcomes."""

    def __init__(self, model: Model, expr: Affine, x: Floats) -> None:
        self.model, self.expr, self.x = model, expr, x
        signed, nested = signed_measures(model.columns, expr)
        self.atoms, self.nested = np.unique(np.abs(signed)), bool(len(nested))
        self.is_fragility = model.columns.kind[self.atoms] == FRAGILITY
        self.has_value = all(MEASURES[kind].has_value for kind in np.unique(model.columns.kind[self.atoms]).tolist())
        self.owner, arguments = model.columns.arguments(self.atoms)
        self.arguments = Formula(model.columns, arguments, x, model.recourse.columns)

    def values(self, samples: Floats, weights: Floats) -> Floats:
        """Return `x` with each measure's value, from its arguments at each outcome."""
        x = self.x.copy()
        x[self.atoms] = values_of(self.model.columns, self.atoms, samples, weights)
        return x

    def worst(self, samples: Floats, weights: Floats, z: Floats, y: Floats) -> Floats:
        """Evaluate each row with its measures taken over the sample, and the rest at its worst over `z` and `y`."""
        formula = Formula(self.model.columns, self.expr, self.values(samples, weights), self.model.recourse.columns)
        return np.asarray(formula(z, y).max(axis=1))
