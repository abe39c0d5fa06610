"""What a cost comes to at one outcome."""

from __future__ import annotations

import numpy as np

from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MEAN
from rocc.model.ir.model import Model
from rocc.reformulation.passes.exposure import signed_measures


def without_measures(model: Model, cost: Affine) -> Affine:
    """The cost at one outcome: each risk measure gives way to its argument.

    A function of measures, such as `max(E(a), 0)`, rises with each. So it gives way to their sum, each with its sign.
    """
    columns, cost = model.columns, cost.merged()
    functions = np.flatnonzero(
        columns.is_atom(cost) & (columns.kind[cost.column] < MEAN) & ~columns.random[cost.column]
    )
    for entry in functions[columns.is_measured(Affine.unit(cost.column[functions]))][::-1].tolist():
        alone = np.arange(len(cost.row)) == entry
        signed = signed_measures(columns, cost.only(alone))[0]
        measures = (Affine.unit(np.abs(signed)) * np.sign(signed)).sum(
            np.zeros_like(signed) + cost.row[entry], cost.size
        )
        cost = cost.only(~alone) + measures * abs(cost.value[entry])
    while (risky := columns.is_measure((cost := cost.merged()).column)).any():
        owner, arguments = columns.arguments(cost.column[risky])
        cost = cost.replace(
            risky,
            (arguments * columns.weights(cost.column[risky])).sum(owner, int(risky.sum())),
            np.arange(risky.sum()),
        )
    return cost
