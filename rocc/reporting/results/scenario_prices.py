"""The price of each constraint in each scenario, per unit of probability."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import Floats, Label, uncancelled
from rocc.common.layout import number
from rocc.common.limits import check_size
from rocc.common.origins import Statement
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.reformulation.passes.scenario_rule import histories
from rocc.reporting.results.panels import Chapter, Panel, cleared, largest_few
from rocc.reporting.results.solved import Solved

_SCENARIOS = 8  # that a table shows


def scenarios_of(solved: Solved) -> Scenarios | None:
    """Return the scenarios that the answer has prices for, if it has any."""
    answer = solved.answer
    if answer.plan is None or answer.prices is None or answer.scenario_prices is None or answer.rounds is not None:
        return None
    scenarios = answer.plan.ambiguity.scenarios
    return scenarios if scenarios and len(scenarios.weights) == answer.scenario_prices.shape[1] else None


def of_constraint(solved: Solved, statement: Statement) -> Floats:
    """Return a constraint's prices, as elements by scenarios. Their mean is its shadow price.

    Scenarios that an element cannot tell apart state the same row, so they share one price. A weight of 0 gives none.
    """
    scenarios, (prices, parts) = scenarios_of(solved), (solved.answer.prices, solved.answer.scenario_prices)
    assert scenarios is not None and prices is not None and parts is not None
    check_size(statement.size * len(scenarios.weights), "members")
    own = parts[statement.tags].toarray()
    node = histories(solved.model.recourse._replace(sees=_observed(solved.model, statement)), scenarios.values)
    held, mass = (
        np.bincount(node.ravel(), each.ravel())[node] for each in (own, np.broadcast_to(scenarios.weights, own.shape))
    )
    rest = uncancelled(prices[statement.tags] - own.sum(axis=1), np.abs(own).sum(axis=1), tolerances.ROUNDED_SUM)
    return np.asarray(np.divide(held, mass, out=np.full(own.shape, np.nan), where=mass > 0) + rest[:, None])


def _observed(model: Model, statement: Statement) -> sparse.csr_array[np.float64]:
    """Return the factors that each element of a constraint holds, or that its recourse observes."""
    rows = Affine.stack([each.expr for each in model.constraints if each.statement is statement])
    reached = model.columns.reach(rows, lambda column: model.columns.random[column])
    element, (adapts, recourse) = rows.tags[reached.row] - statement.tag, model.element(reached.column)
    held = sparse.csr_array((np.ones(len(element)), (element, reached.factor)), (statement.size, model.ambiguity.count))
    shape = statement.size, model.recourse.sees.shape[0]
    stages = sparse.csr_array((np.ones(len(recourse)), (element[adapts], model.recourse.stage[recourse])), shape)
    return sparse.csr_array((held + stages @ model.recourse.sees) > 0).astype(np.float64)


def varying(solved: Solved) -> Iterator[tuple[Statement, Floats]]:
    """Yield the constraints that have rows in each scenario, with their prices."""
    parts = solved.answer.scenario_prices
    if parts is not None and scenarios_of(solved):
        has_rows = np.diff(parts.indptr) > 0
        for statement in solved.model.origins.statements:
            if statement.kind == "constraint" and has_rows[statement.tags].any():
                yield statement, of_constraint(solved, statement)


def labels(solved: Solved, scenarios: Scenarios) -> list[tuple[Label, ...]]:
    """List the labels of some scenarios."""
    return list(zip(*map(solved.model.origins.strings.labels, scenarios.keys.T), strict=True))


def chapter(solved: Solved, most: int) -> Chapter | None:
    """Make a table of the prices that differ most between scenarios, in the likeliest of those."""
    scenarios, found = scenarios_of(solved), list(varying(solved))
    if scenarios is None or not found:
        return None
    tags, prices = np.concatenate([each.tags for each, _ in found]), np.vstack([each for _, each in found])
    prices = cleared(prices, float(np.nanmax(np.abs(prices))))
    least, top = np.nanmin(prices, axis=1), np.nanmax(prices, axis=1)
    live = np.flatnonzero((least != 0) | (top != 0))
    shown, columns = live[largest_few((top - least)[live], most)], largest_few(scenarios.weights, _SCENARIOS)
    names = labels(solved, scenarios._replace(keys=scenarios.keys[columns]))
    rows = [["constraint", *(", ".join(map(str, name)) for name in names), "least", "most"]]
    for at in shown.tolist():
        cells = [*prices[at, columns].tolist(), least[at], top[at]]
        rows.append([solved.model.origins.describe(int(tags[at])), *("" if np.isnan(x) else number(x) for x in cells)])
    meaning = "Each price is per unit of probability, so that its mean is the constraint's shadow price."
    note = "" if len(shown) == len(live) and len(columns) == len(scenarios.weights) else "A .csv result has them all."
    return Chapter("Prices by scenario", [meaning, Panel(rows, heads=1, note=note)]) if len(shown) else None
