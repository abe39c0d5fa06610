"""Bring in bounds such as 1e20, which stand for none, and swamp the other numbers of a program.

The model with nearer bounds asks no less, so its plan is safe. If that stays well within them, they cost nothing.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.algorithms.answer import Answer
from rocc.common import tolerances
from rocc.common.arrays import Floats, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import SHIFT
from rocc.model.ir.model import Model
from rocc.model.uncertainty.frame import natural_frame
from rocc.plans.sizes import sizes_of

_GAP = 1e5  # a bound is vast if it is this many times all smaller ones, and the factors
_ROOMS = (1e3, 1e6)  # times those, to which it is brought in: the next is tried if the plan comes near
_NEAR = 0.1  # of the room


def brought_in(model: Model) -> float | None:
    """The size of the largest factor or bound that is not vast; None if no bound is."""
    ambiguity, columns, own = model.ambiguity, model.columns, model.variables
    centre, scale = natural_frame(ambiguity)
    factors = np.abs(ambiguity.scenarios.values).max(axis=0) if ambiguity.scenarios else np.abs(centre) + scale
    limits = [np.abs(_limits(model, each.expr)) for each in model.constraints]
    sizes = np.concatenate([np.abs(columns.lower[own]), np.abs(columns.upper[own]), *limits])
    sizes = np.unique(sizes[(sizes > 0) & (sizes < np.inf)])
    usual = float(factors[1:].max()) if len(factors) > 1 else float(sizes.min(initial=np.inf))
    sizes = np.append(usual, sizes[sizes > usual])
    is_gap = sizes[1:] > _GAP * sizes[:-1]
    return float(sizes[is_gap.argmax()]) if is_gap.any() and usual > 0 else None


def _limits(model: Model, rows: Affine) -> Floats:
    """How far the decisions in each row may go from 0, by its constant; negative if they must go that far."""
    rows = rows.merged()
    terms = rows.only((rows.column > 0) & (model.columns.kind[rows.column] != SHIFT))
    return np.asarray(-rows.constant / largest(terms.row, np.abs(terms.value), rows.size, tolerances.TINY)) * (
        terms.count() > 0
    )


def solve(usual: float, solve: Callable[[Model], Answer], model: Model) -> Answer:
    """The answer within nearer bounds, if it stays clear of them or more room gains nothing; else the model's own."""
    before: Answer | None = None
    for room in (usual * each for each in _ROOMS):
        answer = solve(_within(model, _GAP * usual, room))
        if answer.status != "optimal" or answer.objective is None:
            continue
        if _extent(model, answer) < _NEAR * room:
            return answer
        if (
            before
            and before.objective is not None
            and math.isclose(before.objective, answer.objective, rel_tol=tolerances.SOLVER_NOISE)
        ):
            return before
        before = answer
    return solve(model)


def _extent(model: Model, answer: Answer) -> float:
    """The size of the largest decision, and of the largest sum that a vast bound limits."""
    assert answer.plan is not None
    sizes = sizes_of(model, answer.plan)
    widest = max((int(each.expr.count().max(initial=0)) for each in model.constraints), default=1)
    return float(sizes.typical[1:].max(initial=0)) * max(widest * _NEAR, 1)


def _within(model: Model, vast: float, room: float) -> Model:
    """Return the model with each limit beyond `vast` brought in to `room`."""

    def nearer(ends: Floats) -> Floats:
        """Replace each upper bound that is vast, such as 1e20, by a moderate one."""
        return np.where((ends > vast) & (ends < np.inf), np.minimum(ends, room), ends)

    columns, own, constraints = model.columns.copy(), model.variables, []
    columns.lower[own], columns.upper[own] = -nearer(-columns.lower[own]), nearer(columns.upper[own])
    for each in model.constraints:
        rows, limits = each.expr.merged(), _limits(model, each.expr)
        if not each.equal and (is_far := limits > vast).any():
            constants = np.where(is_far, rows.constant * nearer(limits) / np.where(is_far, limits, 1), rows.constant)
            rows = rows.only((rows.column > 0) | (rows.factor > 0)) + constants
        constraints.append(each._replace(expr=rows))
    recourse = model.recourse._replace(lower=-nearer(-model.recourse.lower), upper=nearer(model.recourse.upper))
    return replace(model, columns=columns, constraints=constraints, recourse=recourse)
