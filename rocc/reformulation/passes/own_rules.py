"""A rule for each scenario, where scenarios have facts inside or a Wasserstein ball around them.

Scenarios share a rule at a stage unless what that observes tells them apart. A stage that observes everything has one
for each, even where their supports overlap: of the rules that apply at an outcome, the plan takes the cheapest.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, distinct, flags, members
from rocc.common.limits import check_size
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import Events
from rocc.model.ir.columns import VAR, Columns
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.substitution import substituted, with_factors
from rocc.model.ir.trace import Trace
from rocc.reformulation.passes.exposure import unmoved
from rocc.reformulation.passes.lifted_model import may_observe_terms
from rocc.reformulation.passes.scenario_rule import tree


def with_own_rules(model: Model, trace: Trace) -> Model:
    """Give each recourse element an affine rule in each scenario."""
    events, recourse, columns = model.ambiguity.events, model.recourse, model.columns.copy()
    assert events is not None and model.ambiguity.lifting is not None
    count, own, tags = len(events.weights), model.ambiguity.lifting.plain.count, model.policy.tags
    elements, stages = len(recourse.columns), recourse.sees.shape[0]
    sees_all = np.asarray(recourse.sees[:, :own].sum(axis=1)) >= own - 1
    nodes = tree(recourse, np.hstack([clusters(events, own), np.zeros((count, events.copy.shape[1] - own))]))[0]
    nodes[sees_all] = np.arange(count)

    # What each stage's rule holds in each scenario, and which of those are one coefficient.
    stage, scenario = np.divmod(np.arange(stages * count), count)
    leader, node = distinct(stage, nodes.ravel())
    cell, slot, regressors = _regressors(model, events, scenario[leader][node], sees_all)
    first, coefficient = distinct(node[cell], slot)
    varies = _varies(regressors, coefficient, len(first)) & (model.rule is not Rule.EVENT_WISE_CONSTANT)
    useful = (varies | (slot[first] == 0))[coefficient]

    check_size(
        float(np.bincount(stage[cell[useful]], minlength=stages)[recourse.stage].sum()), "terms", "use fewer scenarios"
    )
    element, at = members(stage[cell[useful]], recourse.stage, stages)
    at = np.flatnonzero(useful)[at]
    adapts = (slot[at] == 0) | ~unmoved(model)[element]
    element, at = element[adapts], at[adapts]
    first, number = distinct(element, coefficient[at])
    is_integer = columns.integer[recourse.columns][element[first]]
    made = Affine.unit(columns.new(VAR, tags[element[first]], integer=is_integer)[number])
    rules = made.times(regressors[at]).sum(element * count + scenario[cell[at]], elements * count).merged()

    name = "constant" if model.rule is Rule.EVENT_WISE_CONSTANT else model.rule.form.value
    trace.note(tags, f"a {name} rule for each of {count:,} scenarios", "safe")
    return replace(model, columns=columns, scenario_rules=rules.tagged(np.repeat(tags, count)))


def clusters(events: Events, own: int) -> Floats:
    """Return scenarios by factors: numbers that differ only where the two ranges of that factor share no point."""
    given, copy = events.given, events.copy[:, :own]
    lower, upper = ((given.scaling.centre + given.scaling.scale * end)[copy] for end in given.support.hull)
    order = np.argsort(lower, axis=0, kind="stable")
    lower, upper = np.take_along_axis(lower, order, axis=0), np.take_along_axis(upper, order, axis=0)
    reach = np.maximum.accumulate(upper, axis=0)[:-1]
    with np.errstate(invalid="ignore"):
        is_new = lower[1:] - reach > tolerances.SCENARIOS_APART * np.maximum(np.abs(lower[1:]), np.abs(reach))
    found = np.ones(copy.shape)
    np.put_along_axis(found, order[1:], 1 + np.cumsum(is_new, axis=0), axis=0)
    return found


def _regressors(model: Model, events: Events, leader: Ints, sees_all: Bools) -> tuple[Ints, Ints, Affine]:
    """For each stage and scenario, numbered as a cell: the slots of its rule, and what stands in each.

    Slot 0 is the constant. A factor is measured from the centre that it has in the first scenario of the node.
    """
    given, sees, (count, width) = events.given, model.recourse.sees.tocoo(), events.copy.shape
    cells = np.arange(len(leader))
    cell = (sees.row[:, None] * count + np.arange(count)).ravel().astype(np.int64)
    slot = np.repeat(sees.col, count).astype(np.int64)
    mine, first = events.copy[cell % count, slot], events.copy[leader[cell], slot]
    factors = (_own_values(events)[mine] - given.scaling.centre[first]) / given.scaling.scale[first]

    # A stage that observes everything observes the terms of its own scenario too.
    shared = np.delete(events.copy, [events.distance] if events.distance else [], axis=1)
    terms = np.flatnonzero(~flags(shared, given.count))
    terms = terms if may_observe_terms(model) else NO_INTS
    more = (np.flatnonzero(sees_all)[:, None] * count + events.scenario[terms]).ravel()
    terms = np.tile(terms, int(sees_all.sum()))
    rows = Affine.stack([Affine.of(np.ones(len(cells))), factors, Affine.unit(factors=terms)]).merged()
    return np.concatenate([cells, cell, more]), np.concatenate([np.zeros_like(cells), slot, width + terms]), rows


def _varies(regressors: Affine, coefficient: Ints, count: int) -> Bools:
    """A factor that is pinned to one value throughout a node is not worth a coefficient there."""
    return flags(coefficient[regressors.count() > 0], count)


def _own_values(events: Events) -> Affine:
    """Return each copy in the model's units, as an expression in its standardised factor; a number if pinned."""
    given = events.given
    is_pinned = given.support.lower == given.support.upper
    moving: Affine = Affine.unit(factors=np.arange(given.count)) * (given.scaling.scale * ~is_pinned)
    values: Floats = given.scaling.centre + given.scaling.scale * np.where(is_pinned, given.support.lower, 0)
    return (moving + values).merged()


def restated(columns: Columns, model: Model, expr: Affine) -> Affine:
    """Restate each row in each scenario, in that one's standardised factors and under its rules."""
    ambiguity, events = model.ambiguity, model.ambiguity.events
    assert events is not None
    count, width = events.copy.shape
    check_size(max(len(expr.row), expr.size) * count, "terms", "use fewer scenarios")
    table = _own_values(events)[events.copy.ravel()] - np.tile(ambiguity.scaling.centre, count)
    table = (table / np.tile(ambiguity.scaling.scale, count)).merged()

    def change(rows: Affine, scenario: Ints) -> Affine:
        """Restate each of these rows in its scenario."""
        rows = with_factors(rows, table, scenario * width)
        if model.scenario_rules is None:
            return rows
        adaptive, element = model.element(np.where(rows.column < model.columns.size, rows.column, 0))
        return rows.replace(adaptive, model.scenario_rules, element * count + scenario[rows.row[adaptive]])

    row, scenario = np.divmod(np.arange(expr.size * count), count)
    return substituted(columns, expr.merged()[row], scenario, change, columns.is_piecewise)
