"""The solved recourse, as a function of the model's own factors."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_INTS, Floats, Ints, changes, distinct, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula, fixed
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model, Recourse
from rocc.reformulation.passes.scenario_rule import histories, without_rounding

Sparse: TypeAlias = "sparse.csr_array[np.float64]"


class DecisionRules(NamedTuple):
    """`linear @ z + turns @ m`, where deflection `m[k]` is the largest of the `pieces @ z` with `owner == k`."""

    linear: Sparse
    turns: Sparse
    pieces: Sparse
    owner: Ints

    def __call__(self, z: Floats) -> Floats:
        """Recourse by outcomes, from factors by outcomes."""
        y = np.asarray(self.linear @ z)
        return (
            y + self.turns @ np.maximum.reduceat(np.asarray(self.pieces @ z), np.flatnonzero(changes(self.owner)))
            if len(self.owner)
            else y
        )

    def magnitude(self, factors: Floats) -> Floats:
        """The size of each rule's terms, given the size of each factor."""
        deflections = largest(self.owner, np.asarray(abs(self.pieces) @ factors), self.turns.shape[1], 0)
        return np.asarray(abs(self.linear) @ factors + abs(self.turns) @ deflections)


class ScenarioTable(NamedTuple):
    """The recourse in each scenario."""

    recourse: Recourse
    scenarios: Scenarios
    values: Floats  # recourse by scenarios
    kind: str = "scenario"  # or `interpolated` or `optimal`, which say what `elsewhere` does
    elsewhere: Callable[[Floats], Floats] | None = None  # the recourse at outcomes that are no scenario

    def __call__(self, z: Floats) -> Floats:
        """The same for any outcomes; NaN where no scenario agrees with what a decision observes."""
        count = len(self.scenarios.values)
        nodes = histories(self.recourse, without_rounding(np.vstack([self.scenarios.values, z.T])))
        scenario = (distinct(nodes.ravel())[0] % nodes.shape[1])[nodes[self.recourse.stage, count:]]
        y = np.where(scenario < count, np.take_along_axis(self.values, np.minimum(scenario, count - 1), axis=1), np.nan)
        if self.elsewhere and (new := np.isnan(y).any(axis=0)).any():
            y[:, new] = self.elsewhere(z[:, new])
        return y

    def magnitude(self, factors: Floats) -> Floats:
        """The mean size of each decision."""
        return np.asarray(np.abs(self.values) @ self.scenarios.weights)


class Described(Protocol):
    """Any other policy. It shows itself, given what names an element from its tag."""

    @property
    def kind(self) -> str: ...

    def __call__(self, z: Floats) -> Floats: ...

    def magnitude(self, factors: Floats) -> Floats: ...

    def lines(self, describe: Callable[[int], str]) -> list[str]: ...


Policy: TypeAlias = DecisionRules | ScenarioTable | Described


def policy(model: Model, x: Floats) -> Policy:
    """`model` has been through the passes, and `x` holds the values of its columns."""
    ambiguity = model.ambiguity
    if model.nodes is not None:
        assert ambiguity.scenarios is not None
        return ScenarioTable(
            model.recourse,
            ambiguity.scenarios,
            x[model.policy.column[:, None] + model.nodes[model.recourse.stage]],
        )
    return rules_of(model, model.policy, x)


def rules_of(model: Model, expr: Affine, x: Floats) -> DecisionRules:
    """Affine rows plus maxima of affine pieces, in the standardised factors of the model's knowledge."""
    rules = fixed(expr, x)
    bent = rules.only(rules.column > 0)
    atoms, number = np.unique(bent.column, return_inverse=True)
    owner, pieces = model.columns.arguments(atoms)
    turns = sparse.csr_array((bent.value, (bent.row, number)), shape=(rules.size, len(atoms)))
    frame = model.ambiguity.centre, model.ambiguity.scale
    return DecisionRules(
        matrix(rules.only(rules.column == 0), *frame), turns, matrix(numeric(model, pieces, x), *frame), owner
    )


def numeric(model: Model, expr: Affine, x: Floats) -> Affine:
    """`expr` with the value of each decision, and of each atom that is the same at every outcome, put in."""
    expr = fixed(expr, x)
    steady = model.columns.is_atom(expr) & ~model.columns.random[expr.column]
    if not steady.any():
        return expr
    return (
        expr.only(~steady)
        + Formula(model.columns, expr.only(steady), x, NO_INTS)(np.ones((model.ambiguity.count, 1)))[:, 0]
    ).merged()


def matrix(expr: Affine, centre: Floats, scale: Floats) -> Sparse:
    """Rows in standardised factors, as a matrix over the model's own, whose first column is the constant."""
    value = expr.value / scale[expr.factor]
    entries = (
        np.concatenate([value, -value * centre[expr.factor]]),
        (np.tile(expr.row, 2), np.append(expr.factor, 0 * expr.factor)),
    )
    found = sparse.csr_array(entries, shape=(expr.size, len(centre)))
    found.eliminate_zeros()
    return found
