"""Restate a two-stage model without its recourse.

By duality the recourse costs the largest of its dual vertices' values, and is feasible just where no dual ray is
positive. So its cost becomes one maximum, and its constraints become rows in the `var`s and the factors alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms import rewrites
from rocc.algorithms.bracketing import losses
from rocc.algorithms.dual_vertices.elimination import dual_rays
from rocc.common.arrays import Bools, Floats, distinct
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, RECOURSE, Columns
from rocc.model.ir.kinks import rounded
from rocc.model.ir.model import Constraint, Model
from rocc.model.ir.substitution import as_costs
from rocc.plans.second_stage import linear_program
from rocc.reformulation.passes.exposure import paid_for_recourse, signed_measures

_RAYS, _VERTICES = 150_000, 2000  # the most of a worst case, and the most under a risk measure or a chance


class Equivalent(NamedTuple):
    """A model without recourse, which must also meet the `rays` at every outcome of their set."""

    model: Model
    rays: Constraint


def _adapts(columns: Columns, expr: Affine) -> Bools:
    """Find the entries that are recourse, or hold some."""
    reached = columns.reach(Affine.unit(expr.column))
    return reached.any(columns.kind[reached.column] == RECOURSE)


def _own_part(columns: Columns, cost: Affine) -> Bools:
    """Find the entries that the recourse moves at one outcome."""
    return np.asarray(_adapts(columns, cost) & columns.random[cost.column])


def equivalent(model: Model) -> Equivalent:
    """Eliminate the recourse. Raises `NotApplicable` unless it serves one cost or one chance, within one set."""
    model = replace(model, columns=model.columns.copy())
    columns, goal = model.columns, model.objective
    kept, hard = _sorted(model)
    cost, chances = _one_cost(model, kept), [each for each in model.chances if _adapts(columns, each.expr).any()]
    if len(chances) + (cost is not None) > 1 or any(len(each.risk) > 1 or each.exact for each in chances):
        raise NotApplicable("the recourse serves several costs or chances")
    is_worst = goal is not None and goal.kind == "cost" and bool(_own_part(columns, goal.expr).any())
    is_weighed = bool(chances) or paid_for_recourse(model).size > 0
    over = _one_set(model, hard, [*([goal.over] if goal and is_worst else []), *([None] if is_weighed else [])])
    soft = chances[0].expr if chances else Affine.zeros(0) if cost is None else cost
    rows, shares = _combined(model, hard, soft, _VERTICES if soft.size else _RAYS)
    statement = next((each.statement for each in reversed(hard)), model.origins.statements[0])
    rays = Constraint(statement, rows[shares == 0].tagged(np.full((shares == 0).sum(), statement.tag)), over=over)
    model, pieces = replace(model, constraints=kept), rows[shares > 0] / shares[shares > 0]
    if chances:
        own = chances[0]._replace(
            expr=pieces.tagged(np.full(pieces.size, chances[0].statement.tag)), owner=np.zeros(pieces.size, np.int64)
        )
        others = [each for each in model.chances if each is not chances[0]]
        model = replace(model, chances=[*others, own] if pieces.size else others)
    elif cost is not None:
        model = _with_cost(model, cost, pieces)
    return Equivalent(rewrites.without_recourse(model), rays)


def _sorted(model: Model) -> tuple[list[Constraint], list[Constraint]]:
    """Split the constraints into those that stay, and those that the recourse must meet at each outcome."""
    kept, hard = [], []
    for each in (each for each in model.constraints if not each.plain):
        expr = each.expr.merged()
        is_hard = expr.any(_own_part(model.columns, expr))
        if model.columns.is_measured(expr[is_hard]).any():
            raise NotApplicable("a constraint holds both recourse and a risk measure")
        kept += [each._replace(expr=expr[~is_hard])] if not is_hard.all() else []
        hard += [each._replace(expr=expr[is_hard])] if is_hard.any() else []
    return kept, hard


def _one_cost(model: Model, constraints: Sequence[Constraint]) -> Affine | None:
    """Return the cost of which the objective and each measure take a multiple, if the recourse has a cost."""
    columns, goals = model.columns, [model.objective.expr] if model.objective else []
    rows = [*goals, *(each.expr for each in constraints), *(each.expr for each in model.chances)]
    signed, nested = signed_measures(columns, Affine.stack(rows))
    owner, arguments = columns.arguments(np.abs(signed))
    costs = Affine.stack([arguments * np.sign(signed)[owner], *goals]).merged()
    costs = costs.only(_own_part(columns, costs))
    if not (costs := costs[costs.count() > 0]).size:
        return None
    shapes, leading = costs.normalised()
    if len(nested) or len(distinct(rounded(shapes).classes(), leading > 0)[0]) > 1:
        raise NotApplicable("the recourse serves several costs")
    return costs[np.zeros(1, np.int64)]


def _one_set(model: Model, hard: Sequence[Constraint], needed: Sequence[str | None]) -> str | None:
    """Return the set in which the recourse is decided. Rows over the support that hold no factor go with any in it."""
    names = {each.over for each in hard if each.over or model.columns.reach(each.expr).factor.any()} | set(needed)
    name = next(iter(names), None)
    if len(names) > 1 or (any(each.over != name for each in hard) and not losses.is_in_support(model, name)):
        raise NotApplicable("its recourse must cope with several sets")
    return name


def _combined(model: Model, hard: Sequence[Constraint], soft: Affine, most: int) -> tuple[Affine, Floats]:
    """Add up the rows so that the recourse cancels. Returns those sums, and the weight of the `soft` rows in each."""
    equal, at_most = (Affine.stack([each.expr for each in hard if each.equal == kind]) for kind in (True, False))
    if not linear_program.is_linear(model.columns, Affine.stack([at_most, soft, equal, -equal])):
        raise NotApplicable("the second stage is not a linear program")
    reading = linear_program.read(model, model.columns, Affine.stack([soft, at_most]), equal, Affine.zeros(1))
    own, low, high = Affine.unit(reading.own), np.isfinite(reading.lower), np.isfinite(reading.upper)
    rows = Affine.stack([-equal, reading.rows, reading.lower[low] - own[low], own[high] - reading.upper[high]]).merged()
    is_own, twins = np.isin(rows.column, reading.own), np.arange(2 * equal.size).reshape(2, -1).T
    places = rows.row[is_own], reading.own.searchsorted(rows.column[is_own])
    weights = dual_rays(sparse.csr_array((rows.value[is_own], places), (rows.size, own.size)), twins, most)
    if weights is None:
        raise NotApplicable(f"the dual of its recourse has more than {most:,} vertices and rays")
    entries = weights.tocoo()
    sums = (
        (rows.only(~is_own)[entries.col.astype(np.int64)] * entries.data)
        .sum(entries.row.astype(np.int64), weights.shape[0])
        .merged()
    )
    shares: Floats = np.asarray(weights[:, 2 * equal.size : 2 * equal.size + soft.size].sum(axis=1))
    return sums / np.where(shares > 0, 1, weights.max(axis=1).toarray().ravel()), shares


def _with_cost(model: Model, cost: Affine, pieces: Affine) -> Model:
    """Put the largest of the pieces in the place of a cost, wherever a multiple of that stands."""
    columns = model.columns
    if not pieces.size:
        raise NotApplicable("the cost of the recourse has no lower bound")
    least = columns.atoms(MAX, pieces, np.zeros(pieces.size, np.int64), 1, None) if pieces.size > 1 else pieces

    def changed(rows: Affine) -> Affine:
        """Replace the recourse's part of some rows."""
        entries = _own_part(columns, rows)
        at = np.flatnonzero(rows.any(entries))
        multiples = rows.only(entries)[at].normalised()[1] / cost.merged().value[0]
        found: Affine = least[np.zeros_like(at)] * multiples
        return rows.only(~entries) + found.sum(at, rows.size)

    def restated(expr: Affine) -> Affine:
        """Restate the rows of one statement."""
        return as_costs(columns, expr, changed, partial(_adapts, columns)).tagged(expr.tags)

    return replace(
        model,
        constraints=[each._replace(expr=restated(each.expr)) for each in model.constraints],
        objective=model.objective and model.objective._replace(expr=restated(model.objective.expr)),
    )
