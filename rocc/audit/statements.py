"""All that a plan claims, as rows of the model as written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, starts
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CONCAVE, FUNCTION, TIMES
from rocc.model.ir.model import Chance, Constraint, Model, Objective


class Promises(NamedTuple):
    """An objective's row is at most what is `promised`. For a constraint that is NaN, and its row is at most 0."""

    rows: Affine
    promised: Floats


class Odds(NamedTuple):
    """The rows with one `owner` are all at most 0, but for its `risk`, give or take its `slack`."""

    rows: Affine
    owner: Ints
    risk: Floats
    slack: Floats


class Claims(NamedTuple):
    """All that a plan claims. Rows go by the name of the set that they hold over, which is None for the support."""

    statements: Sequence[Constraint | Chance | Objective]
    goals: Sequence[Objective]
    rows: Mapping[str | None, Affine]  # at most 0, and with no risk measure
    measured: Mapping[str | None, Promises]
    odds: Odds


def claims_of(model: Model, x: Floats, objective: float | None) -> Claims:
    """Collect a plan's claims. `x` holds the value of each `var`, and of each later objective."""
    values = [np.nan if objective is None else objective, *(x[goal.column] for goal in model.later)]
    pairs = zip([model.objective, *model.later], values, strict=True)
    goals = [(goal, value) for goal, value in pairs if goal and np.isfinite(value)]
    rows: dict[str | None, list[Affine]] = {None: []}
    measured: dict[str | None, list[tuple[Affine, float]]] = {}
    for over in dict.fromkeys(each.over for each in model.constraints):
        sides = Affine.stack([side for each in model.constraints if each.over == over for side in each.sides])
        is_risky = model.columns.is_measured(sides)
        rows[over] = [sides[~is_risky]]
        if is_risky.any():
            measured[over] = [(sides[is_risky], np.nan)]
    chances = [
        Odds(each.expr, each.owner, each.risk, np.zeros_like(each.risk) + tolerances.ROUNDED_FORMULA)
        for each in model.chances
    ]
    for goal, value in goals:
        expr = goal.expr.tagged(np.full(goal.expr.size, goal.statement.tag))
        if goal.kind == "cost":
            rows.setdefault(goal.over, [])
            measured.setdefault(goal.over, []).append((expr, goal.sense * value))
        else:
            chances.append(
                Odds(expr, np.zeros_like(expr.tags), np.array([1 - value]), np.array([tolerances.AUDIT_OFF]))
            )
    stated: list[Constraint | Chance | Objective] = [*model.constraints, *model.chances, *(goal for goal, _ in goals)]
    statements = [each for each in stated if each.expr.size]
    if np.isin(model.columns.kind[: model.columns.size], CONCAVE).any():
        for item in statements:
            rows[item.over].append(domains(model, item.expr))
    return Claims(
        statements,
        [goal for goal, _ in goals],
        {over: Affine.stack(parts) for over, parts in rows.items()},
        {over: _promises(parts) for over, parts in measured.items()},
        _joined(chances),
    )


def domains(model: Model, expr: Affine) -> Affine:
    """Return rows that are at most 0 where each `sqrt` and `log` in an expression has a value, unless it holds a
    measure.
    """
    columns = model.columns
    reached = columns.reach(expr, lambda column: ~np.isin(columns.kind[column], (TIMES, FUNCTION)))  # these may be 0
    reached = reached.only(np.isin(columns.kind[reached.column], CONCAVE))
    rows = -columns.arguments(reached.column, expr.tags[reached.row])[1]
    return rows[~columns.is_measured(rows)]


def _promises(parts: Sequence[tuple[Affine, float]]) -> Promises:
    """Join rows, each with its promised value."""
    promised = np.concatenate([np.full(rows.size, value) for rows, value in parts])
    return Promises(Affine.stack([rows for rows, _ in parts]).merged(), promised)


def _joined(chances: Sequence[Odds]) -> Odds:
    """Join several chances into one family."""
    first = starts(np.array([len(each.risk) for each in chances], np.int64))
    return Odds(
        Affine.stack([each.rows for each in chances]),
        np.concatenate([NO_INTS, *(each.owner + at for each, at in zip(chances, first, strict=True))]),
        np.concatenate([NO_FLOATS, *(each.risk for each in chances)]),
        np.concatenate([NO_FLOATS, *(each.slack for each in chances)]),
    )
