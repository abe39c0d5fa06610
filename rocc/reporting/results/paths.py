"""What a policy of many stages does, summed up over simulated paths: its decisions, states and prices."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from rocc.common.arrays import Floats
from rocc.common.layout import counted
from rocc.common.origins import Statement
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Family
from rocc.plans.multistage.policy import StagePolicy
from rocc.reporting.results.solved import Solved


def policy_of(solved: Solved) -> StagePolicy:
    """Return the policy of a plan from SDDP."""
    policy = solved.plan.policy
    assert isinstance(policy, StagePolicy)
    return policy


def introduction(solved: Solved) -> str:
    """Say what the means and ranges are over."""
    paths = counted(policy_of(solved).sample.z.shape[1], "simulated path")
    return f"The policy solves a small program at each stage. Means and ranges are over {paths}."


def values_of(solved: Solved, family: Family) -> Floats:
    """Return a family's elements by the simulated paths."""
    sample, model = policy_of(solved).sample, solved.model
    return Formula(model.columns, family.expr, solved.plan.x, model.recourse.columns)(sample.z, sample.y)


def prices_of(solved: Solved, statement: Statement, z: Floats | None = None) -> Floats:
    """Return how fast the objective rises with each element's right side, given each of some paths up to its stage."""
    policy, goal = policy_of(solved), solved.model.objective
    prices = (policy.sample if z is None else policy.follow(z, priced=True)).prices
    assert prices is not None and goal is not None
    return np.asarray(goal.sense * prices[statement.tags] + 0.0)


def summary(values: Floats) -> dict[str, Floats]:
    """Return the mean, the least and the most of each row."""
    return {"mean": values.mean(axis=1), "least": values.min(axis=1), "most": values.max(axis=1)}


def states(solved: Solved) -> dict[str, list[Any]]:
    """Return a table with a row for each stage and each state that it hands on."""
    policy = policy_of(solved)
    names = [policy.staging.state_names(number) for number in range(len(policy.staging.stages))]
    table: dict[str, list[Any]] = {"stage": [number for number, own in enumerate(names) for _ in own]}
    table["state"] = [name for own in names for name in own]
    return table | {word: each.tolist() for word, each in summary(np.vstack(policy.sample.states)).items()}


def record(solved: Solved) -> dict[str, Any]:
    """Return the JSON keys `rules` and `states`."""
    rules = {}
    for family in solved.families("recourse", "let"):
        if solved.is_random(family) and not solved.model.columns.has_measure(family.expr):
            keys, found = solved.model.origins.indices(family.statement), summary(values_of(solved, family))
            rules[family.statement.name] = {"kind": solved.plan.policy.kind} | {
                word: [
                    [*key, value if math.isfinite(value) else None]
                    for key, value in zip(keys, each.tolist(), strict=True)
                ]
                for word, each in found.items()
            }
    table = states(solved)
    return {"rules": rules, "states": [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]}
