"""What in a model makes an outcome bad: the costs whose tails or worst cases count, and the rows that must hold."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Ints
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.laws.base import DiscreteLaw
from rocc.model.risk.catalogue import MEASURES
from rocc.plans.plan import Plan
from rocc.reformulation.passes.exposure import signed_measures

_WIDEST = 3000  # factors up to which slopes are taken, at an outcome for each


class Target(NamedTuple):
    """A cost whose distribution matters."""

    cost: Affine  # one row
    risk: float | None = None  # the size of the tail that counts, if not all does


def measured(model: Model, prices: Floats | None, most: int) -> list[Target]:
    """List the losses in the objective's risk measures, and then those in the constraints with the highest prices."""
    columns, rows = model.columns, Affine.stack([c.expr for c in model.constraints])
    reached = columns.reach(rows)
    risky = np.flatnonzero(reached.any(columns.is_measure(reached.column)))
    exprs = [model.objective.expr] if model.objective and model.objective.kind == "cost" else []
    exprs += [rows[np.array([row])] for row in risky[by_shadow_price(rows.tags[risky], prices)][:most]]
    found = []
    for signed in (atom for expr in exprs for atom in signed_measures(columns, expr)[0][:most].tolist()):
        atom = np.array([abs(signed)])
        owner, arguments = columns.arguments(atom)
        cost = (arguments * (np.sign(signed) * columns.weights(atom))).sum(owner, 1).merged()
        if not columns.has_measure(cost):
            tail = MEASURES[int(columns.kind[atom[0]])].tail(float(columns.parameter[atom[0]]))
            found.append(Target(cost, tail if tail < 1 else None))
    return found[:most]


def by_shadow_price(tags: Ints, prices: Floats | None) -> Ints:
    """Order the positions in `tags` by falling shadow price."""
    return np.arange(len(tags)) if prices is None else np.argsort(-np.abs(prices[tags]), kind="stable")


def worst_cost(model: Model) -> Affine | None:
    """The part of the objective that is taken at its worst outcome, if only outcomes can show that."""
    goal = model.objective
    if goal is None or goal.kind != "cost":
        return None
    cost = goal.expr.merged()
    cost = cost.only((cost.factor > 0) | model.columns.random[cost.column])
    return cost if model.columns.random[cost.column].any() and not model.columns.has_measure(cost) else None


def hard_rows(model: Model, over: str | None) -> Affine:
    """The rows that must be at most 0 throughout a set, and that hold recourse or a maximum of factors."""
    columns = model.columns
    parts = [part for c in model.constraints if c.over == over for part in c.sides]
    rows = Affine.stack(parts).merged()
    reached = columns.reach(rows)
    return rows[rows.any(columns.random[rows.column]) & ~reached.any(columns.is_measure(reached.column))]


def is_in_support(model: Model, name: str | None) -> bool:
    """Whether a named set is known to lie within the support."""
    ambiguity, support = model.ambiguity, model.ambiguity.support
    if name is None or ambiguity.facts.scenarios or ambiguity.follows(DiscreteLaw).any():
        return name is None
    lower, upper = ambiguity.sets[name].hull
    return bool(((support.group < 0) & (lower >= support.lower) & (upper <= support.upper))[1:].all())


def second_stage_rows(model: Model, over: str | None) -> Affine:
    """Return the hard rows over a set, and for a named one also what must hold there anyway: the support's rows, or the
    bounds.
    """
    if over is None:
        return hard_rows(model, None)
    also = [hard_rows(model, None)] if is_in_support(model, over) else [c.expr for c in model.constraints if c.plain]
    return Affine.stack([hard_rows(model, over), *also])


def slopes(model: Model, plan: Plan | None, rows: Affine, at: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Measure how much each row rises under a plan over one `step` of each factor, and how much it bends."""
    count = len(at)
    if plan is None or count > _WIDEST or not rows.size:
        return np.zeros((rows.size, count)), np.zeros((rows.size, count))
    formula, moves = (
        Formula(model.columns, rows, plan.x, model.recourse.columns),
        np.diag(step * (np.arange(count) > 0)),
    )
    up, down = (
        formula(z, plan.policy(z) if formula.adapts else None) for z in (at[:, None] + moves, at[:, None] - moves)
    )
    return np.nan_to_num((up - down) / 2), np.nan_to_num(np.abs(up + down - 2 * up[:, :1]))
