"""The worst-case value of the risk measures in a `let`, at the solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.arrays import NO_INTS, Floats, Ints, total
from rocc.errors import Error
from rocc.ir.affine import Affine
from rocc.ir.columns import RECOURSE
from rocc.ir.model import Choice, Model
from rocc.ir.trace import Trace
from rocc.lower.model import Lowering
from rocc.passes.exposure import signed_measures
from rocc.solvers import driver
from rocc.solvers.base import Settings
from rocc.solving import Answer


def with_measures(written: Model, answer: Answer, expr: Affine, x: Floats) -> Floats | None:
    """`x` with a value for each risk atom in `expr`, taken in the direction and with the bounds that the model uses."""
    model, values = answer.compiled.model, answer.values
    columns, x = model.columns.copy(), x.copy()
    plain = np.flatnonzero(columns.is_plain())
    columns.lower[plain] = columns.upper[plain] = values[plain]
    columns.integer[plain] = False
    atoms = np.unique(np.abs(signed_measures(written.columns, expr)[0]))
    uses: list[tuple[Choice, Ints]] = []
    for holder in reversed(written.holders):
        signed = signed_measures(written.columns, holder.expr)[0]
        uses.append((holder.bounds, signed[np.isin(np.abs(signed), atoms)]))
        atoms = np.setdiff1d(atoms, np.abs(signed))
    # A measure that no statement uses was not charged for deflections, so the linear part alone would misstate it.
    reached = written.columns.reach(Affine.unit(atoms))
    if model.columns.is_atom(model.policy).any() and (written.columns.kind[reached.column] == RECOURSE).any():
        return None
    uses.append((written.options.bounds, np.where(columns.convex[atoms], atoms, -atoms)))
    lowering = Lowering(replace(model, columns=columns), Trace(model.origins))
    try:
        parts = [
            lowering.distribution(choice).convex(Affine.unit(np.abs(signed)) * np.sign(signed))
            for choice, signed in uses
        ]
        bounds = Affine.stack(parts).merged()
        built = lowering.builder.finish(bounds.sum(np.zeros(bounds.size, np.int64), 1), NO_INTS)
        found = driver.solve(built.program, Settings())
    except Error:
        return None
    if found.status != "optimal" or found.x is None:
        return None
    solved = np.zeros(lowering.builder.columns.size)
    solved[0], solved[built.columns] = 1, found.x
    signed = np.concatenate([signed for _, signed in uses])
    x[np.abs(signed)] = np.sign(signed) * total(bounds.row, bounds.value * solved[bounds.column], bounds.size)
    return x
