"""Deflected rules: `y = linear part + sum of direction * violation+`.

A hard inequality whose violation some direction repairs, harming nothing else, leaves the constraints, and the
objective pays `price * violation+`. Rows that bound the same recourse from both sides clip it, which is sound when
each lower bound is below each upper one; that becomes a constraint. Multi-deflection puts the rows that share a
direction under one maximum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, changes, distinct, flags, largest, pack, total
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CONCAVE, MAX, NORM, RECOURSE, SQUARE, VAR, Columns
from rocc.model.ir.model import Constraint, Model, Rule
from rocc.model.ir.substitution import as_costs
from rocc.model.ir.trace import Trace
from rocc.reformulation.passes.directions import Sparse
from rocc.reformulation.passes.exposure import Exposure, exposure
from rocc.reformulation.passes.repairs import Repairs, repairs

Effects: TypeAlias = "sparse.coo_array[np.float64, tuple[int, int]]"

_SAME = 12  # digits to which two directions must agree to share a maximum


class Groups(NamedTuple):
    """Repaired row `i` stands under the maximum `group[i]`, and falls along that one's direction."""

    group: Ints
    directions: Affine


def deflect(model: Model, trace: Trace) -> Model:
    """Replace the constraints that recourse can repair by the cost of repairing them."""
    if not model.rule.is_deflected or not len(model.recourse.columns) or not model.constraints:
        return model
    hard, exposed = Affine.stack([constraint.expr for constraint in model.constraints]).merged(), exposure(model)
    found = repairs(model, hard, exposed)
    if not len(found.rows):
        return model
    group, directions = groups = _groups(found, (model.rule.form is Rule.MULTIDEFLECTED))
    rate = _rates(hard[found.rows], directions[group])
    prices = _effects(exposed.priced, directions)  # priced rows by groups
    model = replace(model, columns=model.columns.copy())

    violations, domains = _with_domains_kept(model, model.columns, hard[found.rows])
    excess = _excess(model, exposed, groups, prices, violations / rate)
    later = [each._replace(expr=_after_deflection(model, each.expr, directions, excess)) for each in model.later]
    model = _charged(model, exposed, prices, excess)
    moved, element = model.element(directions.column)
    turns = (excess[directions.row[moved]] * directions.value[moved]).sum(element, model.policy.size)

    paid = total(prices.col, np.maximum(prices.data, 0) * exposed.weight[prices.row], directions.size)
    _report(trace, hard.tags[found.rows], paid[group] / rate, found.clipped[found.target])
    policy = (model.policy + turns).tagged(model.policy.tags)
    return replace(model, policy=policy, later=later, constraints=_remaining(model, hard, found) + domains)


def _excess(model: Model, exposed: Exposure, groups: Groups, prices: Effects, violations: Affine) -> Affine:
    """For each group, the largest of its violations and 0.

    Where a direction touches only its own rows and saves nothing, the rule may as well follow them below 0 too.
    """
    count, touched = groups.directions.size, _effects(exposed.guards, groups.directions)
    alone = np.bincount(touched.col, minlength=count) == np.bincount(groups.group)
    floored = ~(alone & (total(prices.col, prices.data < 0, count) == 0) & (model.rule.form is Rule.MULTIDEFLECTED))
    pieces = Affine.stack([Affine.zeros(int(floored.sum())), violations])
    owner = np.concatenate([np.flatnonzero(floored), groups.group])
    return model.columns.atoms(MAX, pieces, owner, count, None, parameter=floored, random=True)


def _charged(model: Model, exposed: Exposure, prices: Effects, excess: Affine) -> Model:
    """The model in which each priced row pays for the deflections that raise it."""
    paid, objective = prices.data > 0, model.objective
    charges = excess[prices.col[paid].astype(np.int64)] * prices.data[paid]
    charges = charges.sum(prices.row[paid].astype(np.int64), exposed.priced.size)
    if objective and objective.kind == "SMOS":
        return replace(model, objective=objective._replace(expr=objective.expr + charges.tagged(objective.expr.tags)))
    if not len(exposed.slots):
        return model
    arguments = model.columns.all_arguments()
    arguments += (charges * exposed.signs).sum(exposed.slots, arguments.size)
    return replace(model, columns=model.columns.with_arguments(arguments))


def _after_deflection(model: Model, cost: Affine, directions: Affine, excess: Affine) -> Affine:
    """A convex bound on a later objective under the deflected rule, whose directions were chosen without it."""
    columns = model.columns
    moves = directions.only(columns.kind[directions.column] == RECOURSE)
    owner, pieces = columns.arguments(excess.column)
    least = pieces[changes(owner)]  # an excess is at least its first piece, which is 0 if it has a floor

    def charged(rows: Affine) -> Affine:
        """Restate rows with what the deflections add to them."""
        effects = _effects(rows.only(columns.kind[rows.column] == RECOURSE), moves)
        row, group, rises = effects.row.astype(np.int64), effects.col.astype(np.int64), effects.data > 0
        return rows + ((excess[group] * rises + least[group] * ~rises) * effects.data).sum(row, rows.size)

    def is_written(rows: Affine) -> Bools:
        """Mark the entries whose atoms hold recourse that is deflected."""
        reached = columns.reach(Affine.unit(rows.column))
        moved = reached.any(np.isin(reached.column, moves.column)) & ~np.isin(rows.column, excess.column)
        if (moved & np.isin(columns.kind[rows.column], (NORM, SQUARE))).any():
            message = "a deflected rule would bend the recourse in this square or norm of a later objective"
            raise ModelError(message, model.origins.span(int(cost.tags[0])), "add 'option rule = linear;'")
        return moved & columns.is_atom(rows)

    return as_costs(columns, cost, charged, is_written)


def _with_domains_kept(model: Model, columns: Columns, rows: Affine) -> tuple[Affine, list[Constraint]]:
    """A row that leaves would take the domain of its `sqrt` or `log` along. So a new variable stands for those terms,
    and a constraint keeps it above them."""
    atoms = np.flatnonzero(columns.is_atom(rows))
    within = columns.reach(Affine.unit(rows.column[atoms]))
    limited = flags(atoms[within.any(np.isin(columns.kind[within.column], CONCAVE))], len(rows.row))
    if not limited.any():
        return rows, []
    at = np.flatnonzero(rows.any(limited))
    above = Affine.unit(columns.new(VAR, rows.tags[at]), tags=rows.tags[at])
    owner = model.origins.statement(int(above.tags[0]))
    assert owner is not None
    return rows.only(~limited) + above.sum(at, rows.size), [Constraint(owner, rows.only(limited)[at] - above)]


def _groups(repairs: Repairs, multi: bool) -> Groups:
    """Group the repairs that share one deflection."""
    target, clipped, directions = repairs.target, repairs.clipped[repairs.target], repairs.directions
    if not multi:
        first, group = distinct(target, np.where(clipped, -1, repairs.rows))
        return Groups(group, directions[target[first]])
    length = largest(directions.row, np.abs(directions.value), directions.size, 0)
    unit = directions / length
    rounded = Affine(unit.size, unit.row, unit.factor, unit.column, np.round(unit.value, _SAME))
    first, group = distinct(np.where(clipped, target, -1), rounded.classes()[target])
    return Groups(group, unit[target[first]])


def _rates(rows: Affine, directions: Affine) -> Floats:
    """How fast each row falls along its direction. A solver found those, so they meet their aim only roughly."""
    rows = rows.only(rows.factor == 0)
    keys = pack(
        [np.append(rows.row, directions.row), np.append(rows.column, directions.column)],
        len(rows.row) + len(directions.row),
    )
    _, mine, theirs = np.intersect1d(keys[: len(rows.row)], keys[len(rows.row) :], return_indices=True)
    return -total(rows.row[mine], rows.value[mine] * directions.value[theirs], rows.size)


def _effects(rows: Affine, directions: Affine) -> Effects:
    """How far each row moves along each direction."""
    width = int(max(rows.column.max(initial=0), directions.column.max(initial=0))) + 1

    def matrix(expr: Affine) -> Sparse:
        """Return an expression's coefficients as a matrix."""
        return sparse.csr_array((expr.value, (expr.row, expr.column)), shape=(expr.size, width))

    left, right = matrix(rows), matrix(directions).T
    effect = (left @ right).tocoo()
    if effect.nnz:
        effect.data[
            np.abs(effect.data) <= tolerances.NO_EFFECT * (abs(left) @ abs(right)).tocsr()[effect.row, effect.col]
        ] = 0
        effect.eliminate_zeros()
    return effect


def _remaining(model: Model, hard: Affine, repairs: Repairs) -> list[Constraint]:
    """Return the constraints that no deflection repairs."""
    stays = np.split(~flags(repairs.rows, hard.size), np.cumsum([c.expr.size for c in model.constraints]))
    constraints = [
        c._replace(expr=c.expr[keep]) for c, keep in zip(model.constraints, stays, strict=False) if keep.any()
    ]
    upper, lower, ratio = repairs.pairs
    if len(upper):
        gap = hard[upper] + hard[lower] * ratio
        owner = model.origins.statement(int(gap.tags[0]))
        assert owner is not None
        constraints.append(Constraint(owner, gap.only(model.columns.kind[gap.column] != RECOURSE)))
    return constraints


def _report(trace: Trace, tags: Ints, price: Floats, clipped: Bools) -> None:
    """Note in the trace what was deflected, and at what price."""
    statement = trace.origins.numbers(tags)
    for number in np.unique(statement):
        mine = statement == number
        low, high = price[mine].min(), price[mine].max()
        prices = f"price {low:.6g}" if np.isclose(low, high) else f"prices {low:.6g} to {high:.6g}"
        both = ", clipped between both bounds" if clipped[mine].any() else ""
        trace.note(tags[mine], f"{mine.sum():,} deflected at {prices} a unit of violation{both}", "safe")
