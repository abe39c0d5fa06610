"""Linear and deflected decision rules, as matrices over the model's own factors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_INTS, Floats, Ints, changes, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula, fixed
from rocc.model.ir.model import Model
from rocc.plans.policies.base import Policy

Sparse: TypeAlias = "sparse.csr_array[np.float64]"


@dataclass(frozen=True, eq=False)
class DecisionRules(Policy):
    """`linear @ z + turns @ m`, where deflection `m[k]` is the largest of the `pieces @ z` with `owner == k`."""

    linear: Sparse
    turns: Sparse
    pieces: Sparse
    owner: Ints
    kind = "rule"

    def __call__(self, z: Floats) -> Floats:
        y = np.asarray(self.linear @ z)
        if not len(self.owner):
            return y
        deflections = np.maximum.reduceat(np.asarray(self.pieces @ z), np.flatnonzero(changes(self.owner)))
        return np.asarray(y + self.turns @ deflections)

    def magnitude(self, factors: Floats) -> Floats:
        deflections = largest(self.owner, np.asarray(abs(self.pieces) @ factors), self.turns.shape[1], 0)
        return np.asarray(abs(self.linear) @ factors + abs(self.turns) @ deflections)

    @property
    def work(self) -> int:
        return self.linear.nnz + self.pieces.nnz + 4 * (sum(self.linear.shape) + self.pieces.shape[0])


def rules_of(model: Model, expr: Affine, x: Floats) -> DecisionRules:
    """Turn affine rows plus maxima of affine pieces, in standardised factors, into decision rules."""
    rules = fixed(expr, x)
    bent = rules.only(rules.column > 0)
    atoms, number = np.unique(bent.column, return_inverse=True)
    owner, pieces = model.columns.arguments(atoms)
    turns = sparse.csr_array((bent.value, (bent.row, number)), shape=(rules.size, len(atoms)))
    frame = model.ambiguity.scaling.centre, model.ambiguity.scaling.scale
    return DecisionRules(
        matrix(rules.only(rules.column == 0), *frame), turns, matrix(numeric(model, pieces, x), *frame), owner
    )


def numeric(model: Model, expr: Affine, x: Floats) -> Affine:
    """Put in the value of each decision, and of each atom that is the same at every outcome."""
    expr = fixed(expr, x)
    steady = model.columns.is_atom(expr) & ~model.columns.random[expr.column]
    if not steady.any():
        return expr
    return (
        expr.only(~steady)
        + Formula(model.columns, expr.only(steady), x, NO_INTS)(np.ones((model.ambiguity.count, 1)))[:, 0]
    ).merged()


def matrix(expr: Affine, centre: Floats, scale: Floats) -> Sparse:
    """Turn rows in standardised factors into a matrix over the model's own, whose first column is the constant."""
    value = expr.value / scale[expr.factor]
    entries = (
        np.concatenate([value, -value * centre[expr.factor]]),
        (np.tile(expr.row, 2), np.append(expr.factor, np.zeros_like(expr.factor))),
    )
    found = sparse.csr_array(entries, shape=(expr.size, len(centre)))
    found.eliminate_zeros()
    return found
