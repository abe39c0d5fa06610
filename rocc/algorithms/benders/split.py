"""Split a model into a first stage, a second stage, and the risk measure that joins them.

Where every measure in the objective takes a multiple of one random cost, the second stage minimises that cost.
Otherwise each level of a CVaR or a worst case is a first-stage decision, and what exceeds it is recourse.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms.benders.multicut import Risk
from rocc.backend.stages.problem import StageProblem
from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, Bools, Floats, Ints
from rocc.errors import located
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, MEAN, RECOURSE, SHIFT, Columns
from rocc.model.ir.model import Constraint, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.plans.second_stage import linear_program
from rocc.reformulation.lowering.compiled import Compiled
from rocc.reformulation.lowering.reformulator import Reformulator


class Stages(NamedTuple):
    """The `x` of the second stage holds the first stage's columns, then a 1, then a 0 for each shift."""

    first: Compiled
    second: StageProblem
    risk: Risk
    recourse: Ints  # where each recourse element is in the second stage


def obstacle(model: Model) -> str | None:
    """Say why a resolved model does not decompose, if it does not."""
    ambiguity, objective, columns = model.ambiguity, model.objective, model.columns
    scenarios, listing = ambiguity.scenarios, ambiguity.listing
    if (
        model.rule is not Rule.SCENARIO
        or not scenarios
        or not ambiguity.finite
        or not np.isfinite(scenarios.values).all()
    ):
        return "it is not solved scenario by scenario"
    if ambiguity.events or ambiguity.lifting or ambiguity.laws or (listing and ambiguity.facts.integer):
        return "its scenarios leave some factors open"
    has_set_weights = not ambiguity.ball and abs(scenarios.weights.sum() - 1) < 1e3 * tolerances.ROUNDED_SUM
    if not has_set_weights or (listing and (listing.constraints is not None or listing.within)):
        return "the weights of its scenarios are not fixed"
    if (scenarios.values[:, 0] != 1).any() or any(item.over for item in model.statements):
        return "some statement holds beyond its scenarios"
    if not objective or objective.kind != "cost" or model.chances:
        return "it needs a cost to minimise, and no chance constraints"
    if not len(model.recourse.columns) and any(item.bounds.names for item in model.statements):
        return "it asks for bounds in place of its scenarios"
    if model.recourse.staged and not _sees_all(model, np.ptp(scenarios.values, axis=0) > 0):
        return "it has more than two stages"
    sides = [*(each.expr for each in model.constraints), *(-each.expr for each in model.constraints if each.equal)]
    rows = Affine.stack([*sides, *_costs(columns, objective.expr)[:2]])
    if not linear_program.is_linear(columns, rows):
        return "its second stage is not a linear program"
    reached = columns.reach(rows, lambda column: columns.random[column])
    steady = columns.reach(reached.only(columns.is_atom(reached) & ~columns.random[reached.column]))
    if (columns.kind[steady.column] == RECOURSE).any():
        return "its recourse is in a measure other than an E or a CVaR of the objective"
    return None


def _sees_all(model: Model, varies: Bools) -> bool:
    """Return whether all recourse observes every factor that varies."""
    return bool(((model.recourse.sees @ varies.astype(np.float64))[model.recourse.stage] == varies.sum()).all())


class Costs(NamedTuple):
    """The objective is `E(mean)`, plus the CVaR of each row of `tails`, where a share of 0 means the worst case."""

    mean: Affine
    tails: Affine
    shares: Floats


def _varying(columns: Columns, expr: Affine) -> Bools:
    """Find the entries that differ between outcomes."""
    return np.asarray((expr.factor > 0) | columns.random[expr.column])


def _costs(columns: Columns, objective: Affine) -> Costs:
    """Split an objective into what stands in a mean, and what stands in each CVaR or worst case."""
    objective = objective.merged()
    kind, worst = columns.kind[objective.column], _varying(columns, objective)
    is_measure = ~worst & ((kind == MEAN) | ((kind == CVAR) & (columns.parameter[objective.column] > 0)))
    atoms, is_mean = objective.column[is_measure], kind[is_measure] == MEAN
    arguments = columns.arguments(atoms, objective.tags[np.zeros_like(atoms)])[1] * objective.value[is_measure]
    mean = objective.only(~worst & ~is_measure) + arguments[is_mean].sum(np.zeros_like(atoms[is_mean]), 1)
    tails = Affine.stack([arguments[~is_mean], objective.only(worst)]).merged()
    shares = np.append(columns.parameter[atoms[~is_mean]], 0)

    # What is the same in every scenario passes through any of these measures.
    varying = _varying(columns, tails)
    mean += tails.only(~varying).sum(np.zeros(tails.size, np.int64), 1)
    kept = tails.any(varying)
    return Costs(mean.merged(), tails.only(varying)[kept], shares[kept])


def split(model: Model, trace: Trace) -> Stages:
    """Split a resolved model that has no obstacle into its two stages."""
    assert model.objective and model.ambiguity.scenarios
    scenarios, objective, tags = model.ambiguity.scenarios, model.objective, np.array([model.objective.statement.tag])
    steady, at_most, equal = _constraints(model)
    first = replace(model, constraints=steady, options=model.options._replace(rule=Rule.SCENARIO))
    reformulator = Reformulator(first, trace)
    reformulator.hold()
    builder, finite = reformulator.builder, reformulator.worst_case(objective.bounds)
    builder.tag, columns = objective.statement.tag, builder.columns

    costs = _costs(columns, objective.expr)
    adaptive = columns.random[costs.mean.column]
    joined = _joined(costs._replace(mean=costs.mean.only(adaptive)), columns, scenarios.weights)
    if joined:
        cost, risk = joined
        first_cost = costs.mean - cost * risk.mean
    else:
        levels, is_worst = builder.variables(costs.tails.tags), costs.shares == 0
        excess = columns.new(RECOURSE, costs.tails.tags, lower=0, upper=np.where(is_worst, 0, np.inf), random=True)
        at_most = Affine.stack([at_most, costs.tails - levels - Affine.unit(excess)])
        together = np.zeros(len(excess), np.int64)
        cost = costs.mean.only(adaptive) + (Affine.unit(excess) / (costs.shares + is_worst)).sum(together, 1)
        first_cost = costs.mean.only(~adaptive) + levels.sum(together, 1)
        risk = Risk(scenarios.weights, 1.0, NO_FLOATS, NO_FLOATS)
    if not (own := columns.random[cost.column]).all():  # the second stage's cost may hold only its own columns
        rest = Affine.unit(columns.new(RECOURSE, tags, random=True))
        at_most, cost = Affine.stack([at_most, cost.only(~own) - rest]), cost.only(own) + rest

    reading = linear_program.read(model, columns, at_most, equal, cost)
    with located(objective.statement.span):
        reading = reading._replace(rows=finite.convex(reading.rows).merged())
        means = scenarios.weights @ scenarios.values
        first_cost = _at(finite.convex(first_cost.only(~columns.random[first_cost.column])), means)
    keep = np.append(model.variables, reading.rows.column)
    compiled = Compiled(first, *builder.finish(first_cost, keep, objective.sense), trace)
    second = reading.stage_problem(_places(compiled, builder.columns))
    return Stages(compiled, second, risk, np.searchsorted(reading.own, model.recourse.columns))


def _constraints(model: Model) -> tuple[list[Constraint], Affine, Affine]:
    """Sort the rows: the constraints that are the same in every scenario, the other inequalities, and the other
    equalities.
    """
    steady, at_most, equal = [], list[Affine](), list[Affine]()
    for constraint in model.constraints:
        if not constraint.plain:
            varies = model.columns.is_random(constraint.expr)
            steady.append(constraint._replace(expr=constraint.expr[~varies]))
            (equal if constraint.equal else at_most).append(constraint.expr[varies])
    return steady, Affine.stack(at_most), Affine.stack(equal)


def _joined(costs: Costs, columns: Columns, weights: Floats) -> tuple[Affine, Risk] | None:
    """Find one cost of which each measure takes a multiple, if there is one.

    Of the mean only the recourse must match.
    """
    mean, tails, shares = costs
    if not tails.size:
        return mean, Risk(weights, 1.0, NO_FLOATS, NO_FLOATS)
    cost = tails[np.zeros(1, np.int64)]
    of_mean, of_tails = _multiples(mean, cost.only(columns.random[cost.column])), _multiples(tails, cost)
    if of_mean is None or of_tails is None:
        return None
    return cost, Risk(weights, float(of_mean[0]), of_tails, shares)


def _multiples(rows: Affine, of: Affine) -> Floats | None:
    """The nonnegative number that each row is `of` times; None if some row is no such multiple."""
    ratios = np.zeros(rows.size)
    for at in np.flatnonzero(rows.count()).tolist():
        row = rows[np.array([at])].merged()
        if not (np.array_equal(row.column, of.column) and np.array_equal(row.factor, of.factor)):
            return None
        ratios[at] = row.value[0] / of.value[0]
        if ratios[at] < 0 or not np.allclose(row.value, ratios[at] * of.value, rtol=tolerances.ROUNDED_SUM, atol=0):
            return None
    return ratios


def _at(expr: Affine, z: Floats) -> Affine:
    """Put one outcome in the place of the factors."""
    return Affine(
        expr.size, expr.row, np.zeros_like(expr.factor), expr.column, expr.value * z[expr.factor], expr.tags
    ).merged()


def _places(first: Compiled, columns: Columns) -> Ints:
    """Where each column is in the second stage's `x`."""
    order = np.concatenate([first.layout.columns, [0], np.flatnonzero(columns.kind[: columns.size] == SHIFT)])
    place = np.full(columns.size, -1)
    place[order] = np.arange(len(order))
    return place
