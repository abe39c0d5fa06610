"""Where a move of the recourse is felt: in rows that it must not worsen, and in rows of the objective that price it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, distinct, unique
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, RECOURSE, Columns
from rocc.model.ir.model import Model
from rocc.model.ir.substitution import canonical


class Exposure(NamedTuple):
    """Rows hold only what can move: recourse, and maxima that differ between outcomes."""

    guards: Affine  # may not rise; the model's constraints come first, in order
    priced: Affine  # the arguments of the objective's risk measures, or the S-MOS targets, as costs
    weight: Floats  # of each priced row in the objective, roughly
    slots: Ints  # where each priced argument is among the atoms' arguments
    signs: Floats  # what it was multiplied by to make it a cost


def exposure(model: Model) -> Exposure:
    """Collect the rows that a move of the recourse must not worsen, and those that price it."""
    columns, objective = model.columns, model.objective
    guards = [item.expr for item in model.statements if item is not objective]
    constrained, inner = signed_measures(columns, Affine.stack(guards))
    priced, weight, slots, signs = Affine.zeros(0), NO_FLOATS, NO_INTS, NO_FLOATS
    if objective and objective.kind != "cost":
        guarded = np.concatenate([constrained, signed_measures(columns, objective.expr)[0]])
        if objective.kind == "SMOS":
            priced, weight = objective.expr, np.ones(objective.expr.size)
        else:
            guards.append(objective.expr)
    else:
        cost = objective.expr.merged() if objective else Affine.zeros(1)
        paying, nested = signed_measures(columns, cost)
        guarded = np.concatenate([constrained, nested])
        if model.options.deflect_risks:
            paying, guarded = np.union1d(paying, constrained), np.concatenate([inner, nested])
        # A measure that is bounded elsewhere, or from both sides, is kept from worsening rather than priced.
        atoms, counts = np.unique(np.abs(np.concatenate([paying, guarded])), return_counts=True)
        alone = np.isin(np.abs(paying), atoms[counts == 1])
        guarded, paying = np.concatenate([guarded, paying[~alone]]), paying[alone]
        owner, priced = columns.arguments(np.abs(paying))
        signs, slots = np.sign(paying)[owner].astype(np.float64), columns.slots(np.abs(paying))
        direct = np.ones(columns.size)
        direct[cost.column] = np.abs(cost.value)
        priced, weight = priced * signs, direct[np.abs(paying)][owner] * columns.weights(np.abs(paying))
        if objective:
            guards.append(cost)
    owner, arguments = columns.arguments(np.abs(guarded))
    stacked = Affine.stack([*guards, arguments * np.sign(guarded)[owner]]).merged()
    priced = priced.merged()
    stacked, priced = stacked.only(columns.random[stacked.column]), priced.only(columns.random[priced.column])
    # A maximum rises by no more than its pieces do: its column is one more thing to move.
    maxima = unique(columns.reach(Affine.stack([stacked, priced]), lambda column: columns.random[column]).column)
    maxima = maxima[columns.random[maxima] & (columns.arity[maxima] > 0)]
    smooth, maxima = maxima[columns.kind[maxima] != MAX], maxima[columns.kind[maxima] == MAX]
    owner, pieces = columns.arguments(maxima)
    epigraphs = pieces.only(columns.random[pieces.column]) - Affine.unit(maxima[owner])
    # Any other function, and recourse that is a number in each scenario, must stay where it is.
    inside = columns.arguments(smooth)[1]
    held = Affine.unit(np.append(smooth, model.recourse.columns[unmoved(model)]))
    held = Affine.stack([held, inside.only(columns.random[inside.column])])
    return Exposure(Affine.stack([stacked, epigraphs, held, -held]).merged(), priced, weight, slots, signs)


def unmoved(model: Model) -> Bools:
    """The recourse that may differ between scenarios but not within one: it is integer, or multiplies a factor."""
    found, events = model.columns.integer[model.recourse.columns].copy(), model.ambiguity.events
    if model.products and events:
        reached = model.columns.reach(Affine.stack([item.expr for item in (*model.statements, *model.later)]))
        is_pinned = (events.given.support.lower == events.given.support.upper)[events.copy].all(axis=0)
        found[model.element(reached.column[~is_pinned[reached.factor]])[1]] = True
    return np.asarray(found)


def has_distribution(model: Model) -> bool:
    """Whether any statement depends on more than the set of outcomes."""
    is_chance = bool(model.chances) or (model.objective is not None and model.objective.kind != "cost")
    return is_chance or any(model.columns.has_measure(item.expr) for item in (*model.statements, *model.later))


def paid_for_recourse(model: Model) -> Affine:
    """The different costs, up to a multiple, whose distribution the recourse shapes."""
    columns, statements = model.columns, [*model.statements, *model.later]
    signed = signed_measures(columns, Affine.stack([item.expr for item in statements]))[0]
    owner, arguments = columns.arguments(np.abs(signed))
    targets = [model.objective.expr] if model.objective and model.objective.kind != "cost" else []
    costs = Affine.stack([arguments * np.sign(signed)[owner], *(chance.expr for chance in model.chances), *targets])
    costs = canonical(columns, costs.only(columns.random[costs.column]))
    reached = columns.reach(costs)
    costs = costs[reached.any(columns.kind[reached.column] == RECOURSE)]
    shapes, leading = costs.normalised()
    return costs[distinct(leading > 0, shapes.classes())[0]]


def signed_measures(columns: Columns, expr: Affine) -> tuple[Ints, Ints]:
    """The risk atoms in `expr`, negative where they count against it: all of them, and those inside another."""
    found, inner, expr = [NO_INTS], [NO_INTS], expr.merged()
    nested = np.zeros(expr.size, np.bool_)
    while (entries := columns.is_atom(expr)).any():
        signed, within = expr.column[entries] * np.where(expr.value[entries] > 0, 1, -1), nested[expr.row[entries]]
        once = distinct(signed, within)[0]
        signed, within = signed[once], within[once]
        risky = columns.is_measure(np.abs(signed))
        found.append(signed[risky])
        inner.append(signed[risky & within])
        owner, arguments = columns.arguments(np.abs(signed))
        expr, nested = (arguments * np.sign(signed)[owner]).merged(), (within | risky)[owner]
    return unique(np.concatenate(found)), unique(np.concatenate(inner))
