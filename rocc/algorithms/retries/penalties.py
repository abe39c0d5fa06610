"""Solve a model whose penalty is so large that it is never paid, and so large that it swamps the other costs.

Forbid what is penalised, and leave the penalty out: that asks no less, so its plan is safe. Then solve with a moderate
penalty, which asks no more. If the two agree, the penalty is exact, in the sense of exact penalty functions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.algorithms.answer import Answer
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, MEAN, RECOURSE
from rocc.model.ir.evaluate import leaves
from rocc.model.ir.model import Constraint, Model, Objective
from rocc.model.ir.substitution import as_costs

_VAST = 1e3  # times the least coefficient of a decision in the objective, from which one is a penalty
_MODERATE = (1e2, 1e4, 1e6)  # the same for the penalties that are tried in its place
_AGREED, _NEAR = (
    tolerances.ACCURATE,
    1e-3,
)  # relative gaps between the two: the first keeps a guarantee, and the second is safe


def least_penalty(model: Model) -> float | None:
    """The size from which a coefficient of the objective is a penalty; None if none is."""
    if model.objective is None or model.objective.kind != "cost":
        return None
    found = _Penalties(model, 0)
    return _VAST * found.least if found.terms.size else None


def solve(model: Model, solve: Callable[[Model], Answer]) -> Answer | None:
    """The answer in which nothing penalised happens, if a moderate penalty comes near it."""
    forbidden = solve(_Penalties(model, 0).forbidding())
    if forbidden.status != "optimal" or forbidden.objective is None:
        return None
    gap, is_exact = np.inf, False
    for size in _MODERATE:
        moderate = _Penalties(model, size)
        answer = solve(replace(moderate.model, later=()))
        if answer.status == "optimal" and answer.objective is not None:
            gap = abs(forbidden.objective - answer.objective) / (abs(forbidden.objective) or 1)
            is_exact = moderate.are_nonnegative and answer.trace.guarantee() == "exact"
        if gap <= _AGREED:
            break
    is_exact &= gap <= _AGREED
    forbidden.trace.note(None, "what the objective penalises is ruled out", "exact" if is_exact else "safe")
    return replace(forbidden, prices=None) if gap <= _NEAR else None


class _Penalties:
    """A model with its penalties cut down to `size` times the least cost. `terms` holds what each one multiplied."""

    def __init__(self, model: Model, size: float) -> None:
        assert model.objective is not None
        self.columns, self.size, self._terms = model.columns.copy(), size, list[Affine]()
        costs = leaves(self.columns, model.objective.expr)
        self.least = float(np.abs(costs.value[self.columns.decided[costs.column]]).min(initial=np.inf))
        first, *later = (self._cut(goal) for goal in (model.objective, *model.later))
        self.model = replace(model, columns=self.columns, objective=first, later=later)
        self.terms = Affine.stack(self._terms).merged()

    def _cut(self, goal: Objective) -> Objective:
        """Cut down the penalties of one objective."""

        def is_opened(rows: Affine) -> Bools:
            """Find the entries whose arguments may hold a penalty."""
            kind = self.columns.kind[rows.column]
            return np.asarray((kind >= MEAN) | ((kind == MAX) & (rows.value > 0)))

        def cut(rows: Affine) -> Affine:
            """Scale down the penalties in some rows, and remember their terms."""
            is_vast = np.abs(rows.value) > _VAST * self.least
            is_penalty = is_vast & rows.any(is_vast & self.columns.decided[rows.column])[rows.row]
            is_penalty &= ~rows.any(is_vast & self.columns.is_measured(Affine.unit(rows.column)))[rows.row]
            vast = rows.only(is_penalty)
            sizes = largest(vast.row, np.abs(vast.value) * (vast.column > 0), rows.size, 0)
            self._terms.append(
                (vast / np.where(sizes > 0, sizes, 1))[sizes > 0].tagged(np.full((sizes > 0).sum(), goal.statement.tag))
            )
            return Affine.add(
                [rows.only(~is_penalty), vast * np.minimum(self.size * self.least / sizes.clip(tolerances.TINY), 1)]
            )

        return goal._replace(expr=as_costs(self.columns, goal.expr, cut, is_opened))

    @property
    def are_nonnegative(self) -> bool:
        """Whether no penalised term can be below 0."""
        return bool(self._are_nonnegative().all())

    def _lower(self, columns: Ints) -> Floats:
        """Return the lower bound of each column, recourse included."""
        lower, (found, element) = self.columns.lower[columns], self.model.element(columns)
        lower[found] = self.model.recourse.lower[element]
        return lower

    def _are_nonnegative(self) -> Bools:
        """Find the penalised terms that cannot be below 0."""
        terms = self.terms
        return ~terms.any((terms.value < 0) | (terms.factor > 0) | (self._lower(terms.column) < 0))

    def forbidding(self) -> Model:
        """The model in which no penalised term is above 0. Where all parts of one are nonnegative, each is 0."""
        assert self.model.objective is not None
        statement, is_sum = self.model.objective.statement, self._are_nonnegative()
        parts = Affine.unit(np.unique(self.terms[is_sum].column))
        parts = parts.tagged(np.full(parts.size, statement.tag))
        is_recourse = self.columns.kind[parts.column] == RECOURSE
        rows = [Constraint(statement, parts[is_recourse], equal=True)]
        rows.append(Constraint(statement, Affine.stack([parts[~is_recourse], self.terms[~is_sum]])))
        return replace(self.model, constraints=[*self.model.constraints, *(each for each in rows if each.expr.size)])
