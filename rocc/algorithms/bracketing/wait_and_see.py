"""Recourse that is solved afresh at each outcome. With two stages and one cost, no policy does better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import rewrites
from rocc.algorithms.base import Answer
from rocc.algorithms.bracketing import relaxation
from rocc.common.arrays import Floats, distinct
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.plans.policies.decision_rules import ScenarioTable
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.reformulation.passes.exposure import signed_measures

_LISTED = 2000  # outcomes up to which a result lists the recourse


def obstacle(model: Model) -> str | None:
    """Why the best recourse is not found one outcome at a time, if so."""
    recourse, columns, goal = model.recourse, model.columns, model.objective
    if (np.diff(recourse.sees.indptr) < model.ambiguity.count - 1).any():
        return "some recourse does not observe every factor"

    def adapts(expr: Affine) -> bool:
        return bool(model.element(columns.reach(expr).column)[0].any())

    risky = [c.expr for c in model.chances] + [c.expr for c in model.constraints if columns.has_measure(c.expr)]
    if any(map(adapts, risky)) or (goal and relaxation.is_chance(model) and adapts(goal.expr)):
        return "recourse stands in a chance or a risk constraint"
    if (
        len(
            {c.over for c in model.constraints if adapts(c.expr) and not c.plain}
            | ({goal.over} if goal and adapts(goal.expr) else set())
        )
        > 1
    ):
        return "recourse stands in statements over different sets"
    if goal is None or goal.kind != "cost":
        return None
    signed, nested = signed_measures(columns, goal.expr)
    owner, arguments = columns.arguments(np.abs(signed))
    costs = Affine.stack([arguments * np.sign(signed)[owner], goal.expr]).merged()
    costs = costs.only(columns.random[costs.column])
    normal, leading = costs[costs.count() > 0].normalised()
    rounded = Affine(
        normal.size, normal.row, normal.factor, normal.column, normal.value.astype(np.float32).astype(np.float64)
    )
    alike = len(distinct(rounded.classes(), leading > 0)[0]) <= 1
    return (
        None
        if (alike and not len(nested)) or not adapts(goal.expr)
        else "the objective weighs the recourse in several ways"
    )


def require_two_stages(model: Model) -> None:
    if why := obstacle(model):
        hint = "it is for two stages with one cost; use 'option tighten = 0.001;'"
        raise ModelError(f"rule = optimal cannot take this model: {why}", model.options.spans.get("rule"), hint)


def policy(model: Model, x: Floats, scenarios: Scenarios) -> ScenarioTable:
    """It lists its values at these outcomes."""
    solve = OptimalRecourse(model, x)
    return ScenarioTable(model.recourse, scenarios, solve(scenarios.values.T), "optimal", solve)


def with_optimal_recourse(model: Model, answer: Answer) -> Answer:
    """The same `var`s, which keep their promise, with the best recourse in place of any other."""
    plan = answer.plan
    if plan is None or (isinstance(plan.policy, ScenarioTable) and plan.policy.kind == "optimal"):
        return replace(answer, rule="optimal")
    shown = plan.ambiguity.scenarios or (answer.dual_bound and answer.dual_bound.outcomes)
    if (
        isinstance(plan.policy, ScenarioTable)
        and plan.policy.kind == "scenario"
        and len(plan.policy.scenarios.weights) > _LISTED
    ):
        best = plan.policy._replace(kind="optimal", elsewhere=OptimalRecourse(model, plan.x))
    else:
        centre = np.append(1, np.clip(plan.ambiguity.centre, *model.ambiguity.support.hull)[1:])
        best = policy(model, plan.x, shown or rewrites.listed(centre[None]))
    return replace(answer, rule="optimal", plan=plan._replace(policy=best))
