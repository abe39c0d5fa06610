"""Deflected rules: `y = linear part + sum of direction * violation+`.

A hard inequality whose violation some direction repairs, harming nothing else, leaves the constraints, and the
objective pays `price * violation+`. Rows that bound the same recourse from both sides clip it, which is sound when
each lower bound is below each upper one; that becomes a constraint. Multi-deflection puts the rows that share a
direction under one maximum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.arrays import Bools, Floats, Ints, distinct, flags, largest, members, total
from rocc.ir.affine import Affine
from rocc.ir.columns import LOG, MAX, MEAN, RECOURSE, SQRT, VAR, Columns
from rocc.ir.model import Constraint, Model
from rocc.ir.trace import Trace
from rocc.passes.directions import Sparse, cheapest
from rocc.passes.exposure import Exposure, exposure

_PAIRS = 400  # the most pairs of a lower and an upper bound on one expression that are clipped


class Repairs(NamedTuple):
    """Constraint row `rows[i]`, divided by `size[i]`, falls by 1 along `directions[target[i]]`."""

    rows: Ints
    size: Floats
    target: Ints
    clipped: Bools  # for each target
    directions: Affine
    pairs: tuple[Ints, Ints, Floats]  # rows that face each other, and what to multiply the second by


def deflect(model: Model, trace: Trace) -> Model:
    if model.rule not in ("deflected", "multideflected") or not len(model.recourse.columns) or not model.constraints:
        return model
    hard, exposed = Affine.stack([constraint.expr for constraint in model.constraints]).merged(), exposure(model)
    repairs = _repairs(model, hard, exposed)
    if not len(repairs.rows):
        return model
    group, rate, directions = _groups(repairs, model.rule == "multideflected")
    count, columns = directions.size, model.columns.copy()
    violations, domains = _with_domains_kept(model, columns, hard[repairs.rows])
    prices, touched = _effects(exposed.priced, directions), _effects(exposed.guards, directions)
    # Where a direction touches only its own rows, the rule may as well follow the largest of them below 0 too.
    free = (np.bincount(touched.col, minlength=count) == np.bincount(group)) & (model.rule == "multideflected")
    free &= total(prices.col, prices.data < 0, count) == 0
    pieces = Affine.stack([Affine.zeros(int((~free).sum())), violations / (repairs.size * rate)])
    owner = np.concatenate([np.flatnonzero(~free), group])
    excess = columns.atoms(MAX, pieces, owner, count, None, parameter=~free, random=True)
    paid = prices.data > 0
    charges = (excess[prices.col[paid].astype(np.int64)] * prices.data[paid]).sum(
        prices.row[paid].astype(np.int64), exposed.priced.size
    )
    objective = model.objective
    if objective and objective.kind == "SMOS":
        objective = objective._replace(expr=objective.expr + charges.tagged(objective.expr.tags))
    elif len(exposed.slots):
        arguments = columns.all_arguments()
        columns = columns.with_arguments(arguments + (charges * exposed.signs).sum(exposed.slots, arguments.size))
    moved, element = model.element(directions.column)
    turns = (excess[directions.row[moved]] * directions.value[moved]).sum(element, model.policy.size)
    price = total(prices.col, np.maximum(prices.data, 0) * exposed.weight[prices.row], count)[group] / (
        repairs.size * rate
    )
    _report(trace, hard.tags[repairs.rows], price, repairs.clipped[repairs.target])
    policy = (model.policy + turns).tagged(model.policy.tags)
    return replace(
        model,
        columns=columns,
        objective=objective,
        policy=policy,
        constraints=_remaining(model, hard, repairs) + domains,
    )


def _with_domains_kept(model: Model, columns: Columns, rows: Affine) -> tuple[Affine, list[Constraint]]:
    """A row that leaves would take the domain of its `sqrt` or `log` along. So a new variable stands for those terms,
    and a constraint keeps it above them."""
    atoms = np.flatnonzero(columns.is_atom(rows))
    within = columns.reach(Affine.unit(rows.column[atoms]))
    limited = flags(atoms[within.any(np.isin(columns.kind[within.column], (SQRT, LOG)))], len(rows.row))
    if not limited.any():
        return rows, []
    at = np.flatnonzero(rows.any(limited))
    above = Affine.unit(columns.new(VAR, rows.tags[at]), tags=rows.tags[at])
    owner = model.origins.statement(int(above.tags[0]))
    assert owner is not None
    return rows.only(~limited) + above.sum(at, rows.size), [Constraint(owner, rows.only(limited)[at] - above)]


def _repairs(model: Model, hard: Affine, exposed: Exposure) -> Repairs:
    columns, guards, sizes = model.columns, exposed.guards, [c.expr.size for c in model.constraints]
    within = columns.reach(hard)
    plain = ~within.any(columns.is_piecewise(within) | (columns.kind[within.column] >= MEAN))
    open_, equal = np.zeros((2, guards.size), np.bool_)
    open_[: hard.size] = np.repeat([not c.equal and not c.over for c in model.constraints], sizes) & plain
    equal[: hard.size] = np.repeat([c.equal for c in model.constraints], sizes)
    # Parallel rows share a line. Side 0 of a line may not rise, side 1 may not fall.
    normal, leading = guards.normalised()
    first, line = distinct(*normal.fingerprints())
    side, live = 2 * line + (leading < 0), guards.count() > 0
    present = total(side, live, 2 * len(first)) + total(side ^ 1, equal, 2 * len(first))
    opened = total(side, open_ & live, 2 * len(first))
    rows = np.flatnonzero(open_ & live & (present == opened)[side ^ 1] & (opened[side] * opened[side ^ 1] <= _PAIRS))
    needs = _dependence(model, hard[rows])
    facing = present[side[rows] ^ 1] > 0
    leaders, target = distinct(side[rows], *(needs.fingerprints() * ~facing))
    needs = needs.sum(target, len(leaders)).pattern
    used, place = np.unique(np.concatenate([guards.column, exposed.priced.column]), return_inverse=True)
    lines, priced, recourse = normal[first], exposed.priced * exposed.weight, model.recourse
    is_recourse, element = model.element(used)
    wanted = sparse.csr_array((needs.value, (needs.row, needs.factor)), shape=(needs.size, recourse.sees.shape[1]))
    seen = sparse.csr_array(wanted @ recourse.sees.T) if recourse.staged else None

    def movable(at_hand: Ints) -> Bools:
        """A decision may move only if it observes all that the violation depends on."""
        allowed, mine = np.ones(len(used), np.bool_), np.maximum(at_hand[is_recourse], 0)
        if seen is not None and len(mine):
            allowed[is_recourse] = seen[mine, recourse.stage[element]] == needs.count()[mine]
        return allowed

    found, moves = cheapest(
        sparse.csr_array(
            (lines.value, (lines.row, np.searchsorted(used, lines.column))), shape=(lines.size, len(used))
        ),
        np.where(present[1::2] > 0, 0, -np.inf),
        np.where(present[::2] > 0, 0, np.inf),
        sparse.csr_array((priced.value, (priced.row, place[len(guards.column) :])), shape=(priced.size, len(used))),
        line[rows[leaders]],
        -np.sign(leading[rows[leaders]]),
        movable,
    )
    found &= needs.count() > 0  # a row that no outcome changes stays as it is
    steps, kept = moves[np.flatnonzero(found)].tocoo(), found[target]
    directions = Affine(
        int(found.sum()), steps.row.astype(np.int64), np.zeros(steps.nnz, np.int64), used[steps.col], steps.data
    )
    clipped = np.flatnonzero(open_ & live & flags(line[rows[kept & facing]], len(first))[line])
    upper, lower = clipped[leading[clipped] > 0], clipped[leading[clipped] < 0]
    i, j = members(line[lower], line[upper], len(first))
    pairs = upper[i], lower[j], -leading[upper[i]] / leading[lower[j]]
    target = (np.cumsum(found) - 1)[target[kept]]
    return Repairs(rows[kept], np.abs(leading[rows[kept]]), target, facing[leaders][found], directions.merged(), pairs)


def _dependence(model: Model, rows: Affine) -> Affine:
    """The factors in each row, and those that its recourse observes."""
    found, element = model.element(rows.column)
    sees = model.recourse.sees
    stages = sparse.csr_array(
        (np.ones(len(element)), (rows.row[found], model.recourse.stage[element])), shape=(rows.size, sees.shape[0])
    )
    seen = (stages @ sees).tocoo()
    row, factor = seen.row.astype(np.int64), seen.col.astype(np.int64)
    return (rows + Affine(rows.size, row, factor, np.zeros_like(row), seen.data)).pattern


def _groups(repairs: Repairs, multi: bool) -> tuple[Ints, Floats, Affine]:
    """The maximum that each repaired row goes under, how fast its direction repairs the row, and the directions."""
    target, clipped, directions = repairs.target, repairs.clipped[repairs.target], repairs.directions
    if not multi:
        first, group = distinct(target, np.where(clipped, -1, repairs.rows))
        return group, np.ones(len(target)), directions[target[first]]
    length = largest(directions.row, np.abs(directions.value), directions.size, 0)
    unit = directions / length
    rounded = Affine(unit.size, unit.row, unit.factor, unit.column, np.round(unit.value, 12))
    first, group = distinct(np.where(clipped, target, -1), *rounded.fingerprints()[:, target])
    return group, 1 / length[target], unit[target[first]]


def _effects(rows: Affine, directions: Affine) -> sparse.coo_array[np.float64, tuple[int, int]]:
    """How far each row moves along each direction."""
    width = int(max(rows.column.max(initial=0), directions.column.max(initial=0))) + 1

    def matrix(expr: Affine) -> Sparse:
        return sparse.csr_array((expr.value, (expr.row, expr.column)), shape=(expr.size, width))

    left, right = matrix(rows), matrix(directions).T
    effect = (left @ right).tocoo()
    if effect.nnz:
        effect.data[np.abs(effect.data) <= 1e-10 * (abs(left) @ abs(right)).tocsr()[effect.row, effect.col]] = 0
        effect.eliminate_zeros()
    return effect


def _remaining(model: Model, hard: Affine, repairs: Repairs) -> list[Constraint]:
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
    statement = trace.origins.numbers(tags)
    for number in np.unique(statement):
        mine = statement == number
        low, high = price[mine].min(), price[mine].max()
        prices = f"price {low:.6g}" if np.isclose(low, high) else f"prices {low:.6g} to {high:.6g}"
        both = ", clipped between both bounds" * bool(clipped[mine].any())
        trace.note(tags[mine], f"{mine.sum():,} deflected at {prices} a unit of violation{both}", "safe")
