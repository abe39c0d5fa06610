"""Wait-and-see recourse, solved afresh at each outcome. With two stages and one cost, no policy does better."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import rewrites
from rocc.algorithms.answer import Answer
from rocc.algorithms.bracketing import relaxation
from rocc.common.arrays import Floats, distinct
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model, Rule
from rocc.plans.policies.tabular import ScenarioTable, WaitAndSee
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.reformulation.passes.exposure import signed_measures

_LISTED = 2000  # outcomes up to which a result lists the recourse


def obstacle(model: Model) -> str | None:
    """Say why the best recourse is not found one outcome at a time, if so."""
    recourse, columns, goal = model.recourse, model.columns, model.objective
    if (np.diff(recourse.sees.indptr) < model.ambiguity.count - 1).any():
        return "some recourse does not observe every factor"

    def adapts(expr: Affine) -> bool:
        """Return whether an expression holds recourse."""
        return bool(model.adapts(expr).any())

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
    """Refuse `rule = optimal` for a model whose recourse cannot be solved one outcome at a time."""
    if why := obstacle(model):
        hint = "it is for two stages with one cost; use 'option tighten = 0.001;'"
        raise ModelError(f"rule = optimal cannot take this model: {why}", model.options.spans.get("rule"), hint)


def policy(model: Model, x: Floats, scenarios: Scenarios) -> WaitAndSee:
    """Return the policy that solves the recourse afresh, with its values listed at these outcomes."""
    solve = OptimalRecourse(model, x)
    return WaitAndSee(model.recourse, scenarios, solve(scenarios.values.T), solve)


def with_optimal_recourse(model: Model, answer: Answer) -> Answer:
    """Return the same `var`s, which keep their promise, with the best recourse in place of any other."""
    plan = answer.plan
    if plan is None or isinstance(plan.policy, WaitAndSee):
        return replace(answer, rule=Rule.OPTIMAL)
    table = plan.policy
    if isinstance(table, ScenarioTable) and table.lists_all_outcomes and len(table.scenarios.weights) > _LISTED:
        best = WaitAndSee.of(table, OptimalRecourse(model, plan.x))
    else:
        shown = plan.ambiguity.scenarios or (answer.dual_bound and answer.dual_bound.outcomes)
        centre = np.append(1, np.clip(plan.ambiguity.scaling.centre, *model.ambiguity.support.hull)[1:])
        best = policy(model, plan.x, shown or rewrites.listed(centre[None]))
    return replace(answer, rule=Rule.OPTIMAL, plan=plan._replace(policy=best))
