"""A result's families as pandas frames: a column for each index, and then the numbers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from rocc.algorithms import dispatch
from rocc.algorithms.task import Task
from rocc.api.extras import data_frame
from rocc.api.inputs import Elaborated
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Array, Floats, Ints
from rocc.common.limits import check_size
from rocc.common.origins import Statement
from rocc.errors import ModelError
from rocc.frontend.syntax.tree import Declaration, Node, Requirement
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Family, Objective
from rocc.model.ir.trace import Trace
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reporting.results import scenario_prices
from rocc.reporting.results.digests import Digests, RuleDigest, ScenarioDigest, at_centre
from rocc.reporting.results.solved import Solved

if TYPE_CHECKING:
    import pandas


def of_elements(elaborated: Elaborated, statement: Statement, numbers: dict[str, Array]) -> pandas.DataFrame:
    """Make a frame with a row for each element of a statement, and these columns of numbers."""
    return _frame(elaborated, statement, np.arange(statement.size), numbers)


def of_rule(elaborated: Elaborated, solved: Solved, family: Family) -> pandas.DataFrame:
    """Make a frame of the typical, least and greatest value of each element of a random family."""
    if solved.model.columns.has_measure(family.expr):
        raise ModelError(f"'{family.statement.name}' holds a risk measure, so it has no value at one outcome")
    count = family.statement.size
    if digest := Digests(solved, in_full=True).of(family):
        word, typical, (least, most, is_tight) = digest.word, digest.typical, digest.reach(np.arange(count))
        is_tight = is_tight & (isinstance(digest, RuleDigest) or not digest.is_listed)
    else:
        word, typical, is_tight = "centre", at_centre(solved, family), np.zeros(count, np.bool_)
        least = most = np.full(count, np.nan)
    return of_elements(elaborated, family.statement, {word: typical, "least": least, "most": most, "exact": is_tight})


def of_policy(elaborated: Elaborated, solved: Solved, constraint: Statement | None) -> pandas.DataFrame:
    """Make a frame of a constraint's marginal prices under a policy of SDDP; or without one, of its states."""
    from rocc.reporting.results import paths

    if constraint is None:
        return data_frame(paths.states(solved))
    found = paths.summary(paths.prices_of(solved, constraint))
    return of_elements(elaborated, constraint, {"price": found.pop("mean"), **found})


def of_draws(elaborated: Elaborated, statement: Statement, word: str, values: Floats) -> pandas.DataFrame:
    """Make a frame with a row for each draw and element, from elements by draws."""
    draw, element = np.indices(values.T.shape).reshape(2, -1)
    frame = _frame(elaborated, statement, element, {"draw": draw, word: values.T.ravel()})
    return frame[["draw", *frame.columns.drop("draw")]]


def of_scenarios(elaborated: Elaborated, solved: Solved, name: str, family: Family | None) -> pandas.DataFrame:
    """Make a frame with a row for each element and scenario."""
    digest = Digests(solved).of(family) if family and solved.is_random(family) else None
    if not family or not isinstance(digest, ScenarioDigest) or digest.is_listed:
        raise ModelError(f"'{name}' has no value by scenario", hint="those come from rule = scenario")
    keys = digest.policy.scenarios.keys[digest.scenarios]
    return _by_scenario(elaborated, family.statement, keys, digest.weights, "value", digest.values)


def prices_by_scenario(elaborated: Elaborated, solved: Solved, statement: Statement) -> pandas.DataFrame:
    """Make a frame of a constraint's price in each scenario. A model that was decomposed is solved whole for that."""
    if solved.answer.method == "decomposed" and solved.answer.prices is not None:
        model = replace(solved.model, options=solved.model.options._replace(method="whole"))
        solved = replace(solved, answer=dispatch.solve(Task(model, Trace(model.origins)), Settings()))
    if not (scenarios := scenario_prices.scenarios_of(solved)):
        hint = "those need listed outcomes, as under rule = scenario, and no integer decisions"
        raise ModelError(f"'{statement.name}' has no price by scenario", hint=hint)
    prices = scenario_prices.of_constraint(solved, statement)
    return _by_scenario(elaborated, statement, scenarios.keys, scenarios.weights, "price", prices)


def objective_by_scenario(elaborated: Elaborated, solved: Solved, goal: Objective) -> pandas.DataFrame:
    """Make a frame of an objective's value in each scenario, with its risk measures taken off."""
    model, plan = solved.model, solved.answer.plan
    if not plan or not (scenarios := plan.ambiguity.scenarios) or not plan.ambiguity.finite or goal.kind != "cost":
        raise ModelError(
            f"'{goal.statement.name}' has no value by scenario",
            hint="that needs listed outcomes, as under rule = scenario",
        )
    z = scenarios.values.T
    y = plan.policy.values if isinstance(plan.policy, ScenarioTable) else plan.policy(z)
    values = goal.sense * Formula(model.columns, goal.expr, plan.x, model.recourse.columns)(z, y)
    return _by_scenario(elaborated, goal.statement, scenarios.keys, scenarios.weights, "value", values)


def _by_scenario(
    elaborated: Elaborated, statement: Statement, keys: Ints, weights: Floats, word: str, values: Floats
) -> pandas.DataFrame:
    """Make a frame with a row for each element and scenario, from elements by scenarios."""
    check_size(values.size, "members")
    parts, count = [elaborated.ir.origins.strings.labels(column) for column in keys.T], statement.size
    labels: list[Any] = parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    columns = {"scenario": labels * count, "weight": np.tile(weights, count), word: values.ravel()}
    return _frame(elaborated, statement, np.repeat(np.arange(count), len(labels)), columns)


def _frame(elaborated: Elaborated, statement: Statement, elements: Ints, rest: dict[str, Any]) -> pandas.DataFrame:
    """Make a frame of these elements' labels, followed by the columns `rest`."""
    headings = index_names(elaborated, statement, list(rest))
    labels = map(elaborated.ir.origins.strings.labels, statement.keys[elements].T)
    return data_frame(dict(zip(headings, labels, strict=True)) | rest)


def index_names(elaborated: Elaborated, statement: Statement, taken: Sequence[str] = ()) -> list[str]:
    """For each index, the name that the model binds it to, or else the name of its set. Repeats are numbered."""
    declared = (s for s in elaborated.statements if isinstance(s, Declaration | Requirement))
    domain = next((s.domain for s in declared if s.name.span == statement.span), ())
    names = [name for entry in domain for name in _names(elaborated, entry)]
    if len(names) != statement.keys.shape[1]:
        names = ["index"] * statement.keys.shape[1]
    return [name if [*names, *taken].count(name) == 1 else f"{name}{at}" for at, name in enumerate(names, 1)]


def _names(elaborated: Elaborated, entry: Node) -> list[str]:
    """Name the indices that one entry of a domain gives."""
    entry = entry.children[0] if entry.kind == "generator" else entry
    if entry.kind == "in":
        pattern, members = entry.children
        bound = [node.value for node in pattern.walk() if node.kind == "name"]
        return bound * len(_names(elaborated, members)) if len(bound) == 1 else bound
    symbol = elaborated.evaluator.scope.symbols.get(entry.value) if entry.kind == "name" else None
    return [symbol.name] * symbol.arity if symbol else ["index"]
