"""Read a model as one linear program over the whole horizon, whose coefficients are random."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import NO_INTS, Bools, Ints, largest, unique
from rocc.errors import Obstacle
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, FUNCTION, MAX, MEAN, NESTED, SHIFT, TIMES, VAR, Columns, Mixture
from rocc.model.ir.functions import Operation
from rocc.model.ir.model import Chance, Model
from rocc.model.ir.signed_products import is_curved_product, sides_of_products, without_casewise
from rocc.model.risk.nested import NEUTRAL, WORST


class LinearForm(NamedTuple):
    """Rows that are linear in the `own` columns: the decisions, and a bound on each maximum.

    The factor of an entry is a *coefficient*: a factor of the model, or past those one of the `functions` of factors.
    """

    columns: Columns
    own: Ints
    rows: Affine
    equal: Bools
    cost: Affine
    shifts: Affine  # how each row moves with the right side of a constraint, whose tag is the column
    functions: Ints
    mixture: Mixture  # of the measure that is applied at each stage
    is_robust: bool  # whether the objective is a plain worst case, in which outcomes of probability 0 count too


def linear_form(model: Model) -> LinearForm:
    """Read a model. Raises `Obstacle` at the first statement that is not piecewise linear at each outcome."""
    _check_statements(model)
    columns = model.columns.copy()
    columns.lower[model.recourse.columns], columns.upper[model.recourse.columns] = model.recourse[3:5]
    cost, limits, mixture, is_robust = _total_cost(model, columns)
    stated = [each for each in model.constraints if not each.plain]
    equal, at_most = (Affine.stack([each.expr for each in stated if each.equal == kind]) for kind in (True, False))
    parts, maxima, count = list[Affine](), NO_INTS, model.ambiguity.count
    rows = _opened(model, columns, Affine.stack([cost, equal, at_most, limits]).merged())
    while rows.size:
        parts.append(rows)
        new = np.setdiff1d(rows.column[columns.is_atom(rows)], maxima)
        owner, pieces = columns.arguments(new, largest(rows.column, rows.tags[rows.row], columns.size, -1)[new])
        is_number = ~pieces.varies
        columns.lower[new], columns.upper[new] = largest(owner[is_number], pieces.constant[is_number], len(new)), np.inf
        maxima, rows = (
            np.append(maxima, new),
            (_opened(model, columns, pieces) - Affine.unit(new[owner]))[~is_number].merged(),
        )
    rows = Affine.stack(parts)
    functions = unique(rows.factor[rows.factor >= count])
    factor = np.where(rows.factor < count, rows.factor, count + np.searchsorted(functions, rows.factor))
    cost, rows = Affine(rows.size, rows.row, factor, rows.column, rows.value, rows.tags).split([1, rows.size - 1])
    is_shift = columns.kind[rows.column] == SHIFT
    moved = rows.only(is_shift)
    shifts = Affine(rows.size, moved.row, moved.factor, columns.tag[moved.column], moved.value)
    decisions = np.concatenate([model.variables, model.recourse.columns, np.arange(model.columns.size, columns.size)])
    own, is_equal = unique(np.append(decisions, maxima)), np.arange(rows.size) < equal.size
    return LinearForm(columns, own, rows.only(~is_shift), is_equal, cost, shifts, functions - count, mixture, is_robust)


def _check_statements(model: Model) -> None:
    """Refuse the statements that tie the paths together, and so have no place in one stage."""
    goal, columns = model.objective, model.columns
    if goal is None or goal.kind != "cost":
        raise Obstacle("it has no cost to minimise or payoff to maximise", goal.statement.span if goal else None)
    if model.later:
        raise Obstacle(f"{model.later[0].statement.name} is a second objective", model.later[0].statement.span)
    for item in model.statements:
        name, span = item.statement.name, item.statement.span
        if isinstance(item, Chance):
            raise Obstacle(f"{name} is a chance constraint", span)
        if item.over:
            raise Obstacle(f"{name} ranges over the set {item.over}", span)
        if item is not goal and columns.has_measure(item.expr):
            raise Obstacle(f"the constraint {name} holds a risk measure", span)


def _total_cost(model: Model, columns: Columns) -> tuple[Affine, Affine, Mixture, bool]:
    """Write the objective as one measure, applied at each stage, of the cost of a path.

    Returns that cost, further rows that it needs, the measure, and whether that is a plain worst case. A CVaR or a
    worst case beside other terms gets a `var` for its level, which becomes a state.
    """
    assert model.objective is not None
    goal, (name, span) = model.objective.expr.merged(), (model.objective.statement.name, model.objective.statement.span)
    is_measure = columns.is_measure(goal.column)
    is_random = (goal.factor > 0) | columns.random[goal.column]
    atoms, weights = goal.column[is_measure], goal.value[is_measure]
    kinds, cost, none = columns.kind[atoms], goal.only(~is_measure & ~is_random), Affine.zeros(0)
    if not np.isin(kinds, (MEAN, CVAR, NESTED)).all():
        raise Obstacle(f"{name} holds a measure other than E, CVaR and nested", span)
    losses = columns.arguments(atoms, np.full(len(atoms), goal.tags[0]))[1]
    if columns.has_measure(losses) or columns.has_measure(goal.only(~is_measure)):
        raise Obstacle(f"{name} holds a measure inside a function or another measure", span)
    if not len(atoms):
        return goal, none, WORST, True
    if (kinds == NESTED).any():
        if len(atoms) > 1 or is_random.any():
            raise Obstacle(f"{name} adds another risk to nested(...)", span, "mix the two inside it")
        return cost + losses * weights, none, columns.mixtures[int(columns.parameter[atoms[0]])], False
    if len(tails := np.flatnonzero(kinds == CVAR)):
        levels, each = Affine.unit(columns.new(VAR, losses.tags[tails])), np.arange(len(tails))
        pieces = Affine.stack([losses[tails] - levels, Affine.zeros(len(tails), losses.tags[tails])])
        excess = columns.atoms(MAX, pieces, np.tile(each, 2), len(each), span) / columns.parameter[atoms[tails]]
        losses = losses * (kinds != CVAR) + (levels + excess).sum(tails, len(atoms))
    cost += (losses * weights).sum(np.zeros(len(atoms), np.int64), 1)
    if not is_random.any():
        return cost, none, NEUTRAL, False
    worst = Affine.unit(columns.new(VAR, goal.tags))
    return cost + worst, goal.only(is_random) - worst, NEUTRAL, False


def _opened(model: Model, columns: Columns, rows: Affine) -> Affine:
    """Turn each function of the factors into a coefficient, numbered by its column past the factors.

    The only atoms left are maxima.
    """
    count = model.ambiguity.count
    rows = without_casewise(columns, rows)
    wrong = columns.bends_down(rows) & ~columns.is_given(rows)
    curved = is_curved_product(columns, rows)
    wrong[curved] = sides_of_products(columns, rows, curved, *model.ambiguity.support.hull) <= 0
    if wrong.any():
        name = model.origins.describe(int(rows.tags[rows.row[wrong.argmax()]]))
        raise Obstacle(
            f"signs do not show that {name} is convex at every outcome", columns.span(int(rows.column[wrong.argmax()]))
        )
    products = columns.kind[rows.column] == TIMES
    k, function = columns.multiplied(rows.column[products])
    is_affine = (
        (columns.kind[function] == FUNCTION)
        & (columns.parameter[function] == Operation.IDENTITY)
        & (columns.depth[function] == 1)
    )
    plain = k[is_affine].times(columns.arguments(function[is_affine])[1]).sum(np.flatnonzero(is_affine), k.size)
    rows = rows.replace(products, plain + (k * ~is_affine).on(count + function), np.arange(k.size)).merged()
    is_function = columns.is_given(rows) & (columns.kind[rows.column] != MAX)
    factor, column = np.where(is_function, count + rows.column, rows.factor), np.where(is_function, 0, rows.column)
    rows = Affine(rows.size, rows.row, factor, column, rows.value, rows.tags).merged()
    if (curved := columns.is_atom(rows) & (columns.kind[rows.column] != MAX)).any():
        entry = int(curved.argmax())
        name = model.origins.describe(int(rows.tags[rows.row[entry]]))
        raise Obstacle(f"{name} is not piecewise linear in the decisions", columns.span(int(rows.column[entry])))
    return rows
