"""What a solve decides."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Model
from rocc.plans.policies.base import Policy
from rocc.plans.policies.decision_rules import rules_of
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reformulation.lowering.compiled import Compiled


class Ruled(NamedTuple):
    """A model after all passes, and the value of each of its columns."""

    model: Model
    values: Floats


class Plan(NamedTuple):
    """The here-and-now decisions, and a policy for the recourse."""

    x: Floats  # the value of each column of the model as written; NaN for recourse and for atoms
    policy: Policy
    ambiguity: AmbiguitySet  # of the outcomes that it is for: standardised, and with any laws listed or drawn
    ruled: Ruled | None = None  # where it came from, if that can put a value on the model's risk measures


def plan_of(written: Model, compiled: Compiled, x: Floats) -> Plan:
    """The plan in a solution `x` of a compiled program."""
    values, columns = compiled.values(x), written.columns
    own = np.append(values, np.full(columns.size, np.nan))[: columns.size]
    ruled = Ruled(compiled.model, values)
    return Plan(np.where(columns.is_plain(), own, np.nan), _policy(written, *ruled), compiled.model.ambiguity, ruled)


def _policy(written: Model, model: Model, values: Floats) -> Policy:
    """Read the policy off the values of the columns of a model that has been through the passes."""
    if model.lifted:
        from rocc.plans.policies.lifted import lifted_policy

        return lifted_policy(written, model.with_lifted, values)
    if model.nodes is None:
        return rules_of(model, model.policy, values)
    assert model.ambiguity.scenarios is not None
    table = values[model.policy.column[:, None] + model.nodes[model.recourse.stage]]
    return ScenarioTable(model.recourse, model.ambiguity.scenarios, table)
