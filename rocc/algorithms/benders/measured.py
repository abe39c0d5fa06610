"""Give the risk measures in `let`s their values, without the extensive form where that can be done."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.common.arrays import Floats, unique
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, MEAN, VAR
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Trace
from rocc.model.risk.catalogue import values_of
from rocc.plans.plan import Ruled
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reformulation.passes.scenario_rule import scenario_rule


def ruled(model: Model, values: Floats, policy: ScenarioTable) -> Ruled | None:
    """A model in which those measures can be evaluated; None if it has none."""
    columns = model.columns
    reached = unique(columns.reach(Affine.stack([family.expr for family in model.families])).column)
    wanted = reached[columns.is_measure(reached)]
    if not len(wanted):
        return None
    atoms = np.flatnonzero(np.isin(columns.kind[: columns.size], (MEAN, CVAR)))
    within = columns.reach(columns.arguments(atoms)[1])
    atoms = atoms[~within.any(columns.is_measure(within.column))]
    if not np.isin(wanted, atoms).all():
        return _extensive(model, values, policy)

    # Each plain E and CVaR is one number, which can be worked out here. It then stands as a decision with that value.
    arguments = columns.arguments(atoms)[1]
    weights, values, columns = policy.scenarios.weights, values.copy(), columns.copy()
    costs = Formula(columns, arguments, values, model.recourse.columns)(policy.scenarios.values.T, policy.values)
    values[atoms] = values_of(columns, atoms, costs, weights)
    columns.kind[atoms] = VAR
    return Ruled(replace(model, columns=columns, options=model.options._replace(rule=Rule.SCENARIO)), values)


def _extensive(model: Model, values: Floats, policy: ScenarioTable) -> Ruled:
    """Build the extensive form, and give its columns the values of the plan."""
    extensive = scenario_rule(model, Trace(model.origins))
    values = np.append(values, np.full(extensive.columns.size - len(values), np.nan))
    if extensive.nodes is not None:
        values[extensive.policy.column[:, None] + extensive.nodes[extensive.recourse.stage]] = policy.values
    return Ruled(extensive, values)
