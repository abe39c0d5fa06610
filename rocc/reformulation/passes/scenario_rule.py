"""The scenario rule: a decision for each node, where outcomes that agree on what is observed share a node."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, confirmed, distinct, mix, ranges, starts
from rocc.common.limits import check_size
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE, VAR
from rocc.model.ir.model import Model, Recourse, Rule
from rocc.model.ir.trace import Code, Trace

_COMPARED = 4_000_000  # values that are compared at once


def scenario_rule(model: Model, trace: Trace) -> Model:
    """Give each recourse element a column for each node of the scenario tree."""
    recourse, scenarios = model.recourse, model.ambiguity.scenarios
    if model.rule is not Rule.SCENARIO or not len(recourse.columns):
        return model
    assert scenarios is not None
    listing = model.ambiguity.listing
    for item in () if listing else model.statements:
        reached = model.columns.reach(item.expr, lambda column: model.columns.random[column]) if item.over else None
        if reached and (model.columns.kind[reached.column] == RECOURSE).any():
            message = f"under rule = scenario, recourse has no value at the outcomes in '{item.over}'"
            raise ModelError(message, item.statement.span, "add 'option rule = linear;', or drop 'over'")
    check_size(len(recourse.columns) * len(scenarios.weights), "terms")
    # Where not every scenario is an outcome in the support, the bounds stay constraints, which know where they hold.
    has_rows = bool(listing and (None in listing.within or not scenarios.values[:, 0].all()))
    if recourse.staged:
        scenarios = scenarios._replace(values=without_rounding(scenarios.values))
        model = replace(model, ambiguity=replace(model.ambiguity, scenarios=scenarios))
    nodes, counts = tree(recourse, scenarios.values)
    tags, each, columns = model.policy.tags, counts[recourse.stage], model.columns.copy()
    element = np.repeat(np.arange(len(each)), each)
    lower, upper, integer = recourse.lower[element], recourse.upper[element], columns.integer[recourse.columns][element]
    if has_rows:
        lower, upper = lower - np.inf, upper + np.inf
    first = columns.new(VAR, tags[element], lower=lower, upper=upper, integer=integer)[starts(each)]
    trace.note(tags, f"scenario rule on {len(scenarios.weights):,} scenarios")
    if not listing:
        _warn_of_foresight(model, counts, scenarios.values, trace)
    constraints = [constraint for constraint in model.constraints if has_rows or not constraint.plain]
    return replace(model, columns=columns, constraints=constraints, policy=Affine.unit(first, tags=tags), nodes=nodes)


def without_rounding(values: Floats) -> Floats:
    """Return outcomes by factors, with values of one factor that differ only by rounding made equal."""
    values = np.where(np.abs(values) < tolerances.CANCELLED_TO_ZERO * np.abs(values).max(axis=0), 0, values)
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    new = np.diff(ordered, axis=0, prepend=-np.inf) > tolerances.ROUNDED_TERMS * np.abs(ordered)
    leader = np.maximum.accumulate(np.arange(len(values))[:, None] * new, axis=0)
    np.put_along_axis(values, order, np.take_along_axis(ordered, leader, axis=0), axis=0)
    return values


def histories(recourse: Recourse, values: Floats) -> Ints:
    """Number the nodes of the scenario tree.

    Stages by outcomes: a number that two outcomes share just if they agree on all that the stage observes.

    The numbers run from 0 through one stage after another. A ray shares no history with a point.
    """
    sees, bits, count = recourse.sees, np.ascontiguousarray(values.T + 0.0).view(np.uint64), len(values)
    salts = (mix(np.arange(len(bits), dtype=np.uint64) + np.uint64(lane << 40 | 1))[:, None] for lane in (1, 2))
    hashes = [np.asarray(sees.astype(np.uint64) @ mix(bits ^ salt)).view(np.int64).ravel() for salt in salts]
    stage, outcome = np.indices((sees.shape[0], count)).reshape(2, -1)

    def differ(items: Ints, others: Ints) -> Bools:
        """Mark the pairs that differ in something observed."""
        found = np.zeros(len(items), np.bool_)
        for part in np.array_split(np.arange(len(items)), 1 + len(items) * len(bits) // _COMPARED):
            pair, at = ranges(sees.indptr[stage[items[part]]], np.diff(sees.indptr)[stage[items[part]]])
            mine, theirs = (bits[sees.indices[at], outcome[each[part]][pair]] for each in (items, others))
            found[part[pair[mine != theirs]]] = True
        return found

    number = distinct(stage, *hashes, values[outcome, 0] == 0)[1]
    return confirmed(number, differ).reshape(-1, count)


def tree(recourse: Recourse, values: Floats) -> tuple[Ints, Ints]:
    """The node of each stage in each scenario, and each stage's number of nodes."""
    number = histories(recourse, values)
    nodes = number - number.min(axis=1, keepdims=True)
    return nodes, nodes.max(axis=1) + 1


def _warn_of_foresight(model: Model, counts: Ints, values: Floats, trace: Trace) -> None:
    """Warn if an early stage already tells all scenarios apart."""
    recourse = model.recourse
    if not recourse.staged:
        return
    outcomes, varies = len(np.unique(values, axis=0)), np.ptp(values, axis=0) > 0
    blind = (counts == outcomes) & (outcomes > 1) & (recourse.sees @ varies.astype(np.float64) < varies.sum())
    if blind[recourse.stage].any():
        tag = int(model.policy.tags[blind[recourse.stage].argmax()])
        trace.note(None, "the scenarios share no past, so decisions see the future", code=Code.SEES_THE_FUTURE)
        trace.warn(
            f"no two scenarios share the history that {model.origins.describe(tag)} observes, so it sees the future",
            model.origins.span(tag),
            "the objective is optimistic; give each stage its own block with 'scenarios ... for t in T', "
            "give a tree whose scenarios share their past, or use rule = linear",
        )
