"""The problems that a stochastic program is measured against (Birge and Louveaux, chapter 4)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import rewrites
from rocc.api.inputs import Elaborated, elaborated
from rocc.common.arrays import Floats
from rocc.errors import ModelError
from rocc.frontend.syntax.tree import Declaration, Statement
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Facts, Scenarios
from rocc.model.ir.model import Constraint, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.model.risk.translation import moved_inside
from rocc.model.uncertainty.derive import derive
from rocc.plans.plan import Plan
from rocc.reporting.results.centre import centre


def mean_outcome(model: Model) -> Floats:
    """Return each factor's mean; where the model states none, the middle of its set."""
    outcome = centre(model)
    for law in model.ambiguity.laws:
        outcome[law.factors] = law.mean()
    if not np.isfinite(outcome).all():
        name = model.origins.describe(int(model.ambiguity.tags[np.isfinite(outcome).argmin()]))
        raise ModelError(f"{name} has no mean")
    return outcome


def on_scenarios(model: Model, scenarios: Scenarios) -> Model:
    """Return the model in which these scenarios are all that is known of the factors."""
    facts, stated = Facts(), model.ambiguity.facts
    facts.scenarios = scenarios
    for needs in ("smooth", "products", "lookups", "functions", "casewise", "nested"):
        setattr(facts, needs, getattr(stated, needs))
    ambiguity = derive(facts, {}, model.columns, model.ambiguity.tags, Trace(model.origins))
    model = rewrites.on_outcomes(replace(model, ambiguity=ambiguity), scenarios)
    return replace(
        model,
        constraints=[each._replace(over=None) for each in model.constraints],
        objective=model.objective and model.objective._replace(over=None),
        later=[each._replace(over=None) for each in model.later],
        options=model.options._replace(tighten=None, method="auto"),
    )


def mean_value_problem(model: Model) -> Model:
    """Return the model with every factor at its mean."""
    if model.ambiguity.facts.lookups:
        raise ModelError("data that a factor indexes have no value at its mean", model.ambiguity.facts.lookups[0])
    return on_scenarios(model, rewrites.listed(mean_outcome(model)[None]))


def with_first_stage(model: Model, plan: Plan) -> tuple[Model, Floats]:
    """Fix the recourse that observes nothing as the mean's plan has it. Also returns that plan's `var`s, by column."""
    x = np.full(model.columns.size, np.nan)
    x[model.variables] = plan.x[model.variables]
    recourse, constraints = model.recourse, list(model.constraints)
    is_blind = np.diff(recourse.sees.indptr)[recourse.stage] == 0
    if is_blind.any():
        values = plan.policy(mean_outcome(model)[:, None])[:, 0]
        for statement, expr in (family for family in model.families if family.statement.kind == "recourse"):
            element = model.element(expr.column)[1]
            if (own := is_blind[element]).any():
                constraints.append(Constraint(statement, expr[own] - values[element[own]], equal=True))
    return replace(model, constraints=constraints, later=()), x


def wait_and_see_problem(written: Elaborated) -> Model:
    """Return the model in which every decision is taken once the whole outcome is known."""
    if written.ir.ambiguity.facts.nested:
        raise ModelError("a nested measure has no meaning once the stages are gone")
    model = elaborated(written.inputs, [_seeing_all(each) for each in written.statements]).ir
    before = Affine.stack([each.expr for each in written.ir.statements])
    was_random = before.tags[written.ir.columns.is_random(before)]

    def inside(expr: Affine) -> Affine:
        """Move the terms that have become random into the measures beside them."""
        expr = expr.merged()
        is_new = model.columns.is_random(expr) & ~np.isin(expr.tags, was_random)
        return moved_inside(model.columns, expr, is_new[expr.row] & ~model.columns.measured[expr.column])

    assert model.objective is not None
    rule = Rule.SCENARIO if model.options.samples or model.options.rule is Rule.SCENARIO else Rule.AUTO
    return replace(
        model,
        constraints=[each._replace(expr=inside(each.expr)) for each in model.constraints],
        objective=model.objective._replace(expr=inside(model.objective.expr)),
        later=(),
        options=model.options._replace(rule=rule, method="auto"),
    )


def _seeing_all(statement: Statement) -> Statement:
    """Turn a decision into recourse that observes everything."""
    if not isinstance(statement, Declaration) or statement.kind not in ("var", "recourse", "random"):
        return statement
    attributes = [each for each in statement.attributes if each.kind not in ("stage", "observes")]
    return statement._replace(kind="random" if statement.kind == "random" else "recourse", attributes=attributes)
