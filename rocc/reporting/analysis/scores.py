"""How one plan did on the outcomes that were held out from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Bools, Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula
from rocc.plans.sizes import Tolerance
from rocc.reporting.analysis.pooling import Pool
from rocc.reporting.analysis.simulate import constraint_rows
from rocc.reporting.results.solved import Solved


class Breaches(NamedTuple):
    """Where one statement was broken, and how often it may be."""

    anywhere: Bools  # by outcome: whether any of its rows, with their measures taken off, was above 0
    each: Bools  # its chances, or its rows without measures as one, by outcomes
    allowed: Floats  # the probability with which each of those may be broken
    measured: Pool | None = None  # its rows with measures


class Score(NamedTuple):
    """A plan's objective and constraints at some outcomes."""

    cost: Pool | None  # for SMOS and P, minus the share of outcomes that meet all targets
    breaches: dict[str, Breaches]


def score(solved: Solved, z: Floats, y: Floats) -> Score:
    """Try a plan on the outcomes `z`, with the recourse `y`."""
    model, x, breaches = solved.model, solved.plan.x, {}

    def broken(rows: Affine) -> Bools:
        """Find where each row is above its tolerance."""
        values = Formula(model.columns, rows, x, model.recourse.columns)(z, y)
        return Tolerance(solved.sizes, rows).exceeded(values, z, y)

    for name, rows in constraint_rows(model).items():
        over, is_measured = broken(rows), model.columns.is_measured(rows)
        measured = Pool.of_plan(model, rows[is_measured], x, z, y) if is_measured.any() else None
        breaches[name] = Breaches(_any(over), _any(over[~is_measured])[None], np.zeros(1), measured)
    for chance in model.chances:
        over, each = broken(chance.expr), np.zeros((len(chance.risk), z.shape[1]), np.bool_)
        np.logical_or.at(each, chance.owner, over)
        breaches[chance.statement.name] = Breaches(_any(over), each, chance.risk)
    if (goal := model.objective) is None:
        return Score(None, breaches)
    if goal.kind != "cost":
        return Score(Pool.of_mean(np.where(_any(broken(goal.expr)), 0.0, -1.0)), breaches)
    return Score(Pool.of_plan(model, goal.expr, x, z, y), breaches)


def _any(rows: Bools) -> Bools:
    """Find the outcomes at which any row is true."""
    return np.asarray(rows.any(axis=0))
