"""Bounds from draws, which hold with a stated confidence.

The optimum on a batch of draws is too low on average, so the mean of several batches bounds the truth from below (Mak,
Morton and Wood). A fixed plan's mean on fresh batches bounds it from above. `risk` is the chance that one is wrong.
Each side has a margin by Student's t, and one for the rare outcomes that the draws may lack (see `rare_outcomes`).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from rocc.algorithms import registry, rewrites
from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import fitting, relaxation
from rocc.algorithms.bracketing.tracker import CONFIDENCE
from rocc.algorithms.sample_average_approximation import rare_outcomes
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import CVAR, MAX, MEAN
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Choice, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.model.laws.base import UnivariateLaw
from rocc.model.laws.marginal import marginals_of
from rocc.model.uncertainty import finite
from rocc.model.uncertainty.tails import has_variance
from rocc.plans.plan import Plan
from rocc.plans.policies.tabular import ScenarioTable
from rocc.plans.realised import without_measures
from rocc.plans.second_stage import value_function
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.plans.second_stage.value_function import ValueFunction
from rocc.plans.sizes import Tolerance, sizes_of
from rocc.reformulation.passes.exposure import signed_measures

BATCHES = 10
_ROOM = 10.0  # times its tolerance, by which a row may be off at a rare outcome
_SORTED = 2_000_000  # draws times factors of the larger sample
_BINARIES = 300  # draws times elements of chance constraints


def drawn(model: Model, count: int, seed: int) -> Model:
    """Return the model on so many independent draws."""
    options = model.options._replace(samples=count, seed=seed, rule=Rule.SCENARIO)
    return rewrites.with_bounds(replace(model, options=options), Choice())


def stratified(model: Model, count: int, seed: int, ends: Floats | None = None) -> Model:
    """The model on a Latin hypercube: each independent factor takes one draw from each slice of a larger, sorted
    sample. Every outcome still has the true law, so means are unbiased, and they vary far less.

    With `ends`, from `_ends`, the first and the last slice stand at their means. So no batch lacks a rare gain.
    """
    ambiguity, rng = model.ambiguity, np.random.default_rng([seed, 1])
    scenarios = finite.sampled(ambiguity, model.origins, count, seed, None)
    depth = int(np.clip(_SORTED // (count * ambiguity.count), 1, 32))
    for law in ambiguity.laws:
        if isinstance(law, UnivariateLaw):
            pool = np.sort(law.sample(count * depth, rng), axis=0)
            picks = depth * np.arange(count)[:, None] + rng.integers(depth, size=(count, len(law.factors)))
            own = np.take_along_axis(pool, picks, axis=0)
            if ends is not None:
                own = np.clip(own, *ends[1:3, law.factors])
                own[[0, -1]] = ends[::3, law.factors]
            own = rng.permuted(own, axis=0)
            scenarios.values[:, law.factors] = np.tile(own, (len(scenarios.weights) // count, 1))
    return rewrites.on_outcomes(model, scenarios)


def _ends(ambiguity: AmbiguitySet, count: int) -> Floats:
    """Return four rows by factors: the mean of the lowest of `count` slices, its top, the top slice's bottom, and its
    mean.
    """
    found, share = np.zeros((4, ambiguity.count)), 1 / count
    for law in (law for law in ambiguity.laws if isinstance(law, UnivariateLaw)):
        for factor, own in zip(law.factors, marginals_of(law), strict=True):
            edges = own.law.ppf(np.array([share, 1 - share]))
            below, above = own.excess(edges) - [own.mean - edges[0], 0]
            found[:, factor] = np.clip(
                [edges[0] - below / share, *edges, edges[1] + above / share], own.lower, own.upper
            )
    return found


def _seeds(model: Model, use: int, count: int) -> list[int]:
    """Return a seed for each batch. They differ from the model's own, and between uses and sizes."""
    seeds: list[int] = np.random.SeedSequence([model.options.seed, use, count]).generate_state(BATCHES).tolist()
    return seeds


def _margin(values: Floats, risk: float) -> float:
    """Return the one-sided margin of the mean of some batches, by Student's t."""
    margin = special.stdtrit(len(values) - 1, 1 - risk) * values.std(ddof=1) / np.sqrt(len(values))
    return max(float(margin), tolerances.LEAST_MARGIN * float(np.abs(values).max()))


def _cost_at(model: Model, plan: Plan, strict: bool) -> Callable[[Floats], Floats]:
    """A plan's cost at each outcome, with its measures taken off. If `strict`, it is infinite where a row breaks."""
    assert model.objective is not None
    x, columns, adaptive = np.full(model.columns.size, np.nan), model.columns, model.recourse.columns
    x[: len(plan.x)] = plan.x
    cost = Formula(columns, without_measures(model, model.objective.expr), x, adaptive)
    rows = Affine.stack([side for each in model.constraints if strict and not each.over for side in each.sides])
    values, tolerance = Formula(columns, rows, x, adaptive), Tolerance(sizes_of(model, plan._replace(x=x)), rows)
    recourse: Callable[[Floats], Floats] = plan.policy.__call__
    if isinstance(plan.policy, ScenarioTable):
        recourse = OptimalRecourse(rewrites.with_foresight(model), x)

    def at(z: Floats) -> Floats:
        """Return the cost at each column of `z`."""
        y = recourse(z)
        return np.where(tolerance.exceeded(values(z, y) / _ROOM, z, y).any(axis=0), np.inf, cost(z, y)[0])

    return at


def _adds_measures(model: Model) -> bool:
    """Whether the objective is a sum of measures, none within another."""
    goal = model.objective
    if goal is None or goal.kind != "cost":
        return False
    (signed, nested), top = signed_measures(model.columns, goal.expr), goal.expr.merged()
    return not len(nested) and len(signed) > 0 and bool(np.isin(np.abs(signed), top.column).all())


def from_below(model: Model, plan: Plan | None, count: int, risk: float, session: Session) -> DualBound | None:
    """Bound the optimum from below, by the optima of several batches.

    All factors have laws. Constraints with a measure are left out, as a batch may be too hard on them.

    The `plan`, or else that of a batch, shows how far the cost can fall at rare outcomes.
    """
    plain = [c for c in model.constraints if not model.columns.has_measure(c.expr)]
    if not _adds_measures(model):
        goal = model.objective
        if goal is None or goal.kind != "cost" or model.columns.has_measure(goal.expr) or not model.chances:
            return None
        return _with_more_risk(replace(model, constraints=plain), risk, session)
    is_convex = value_function.is_linear(model) and not model.ambiguity.facts.products
    if not (is_convex and count > 1) and not has_variance(
        model, model.ambiguity.laws
    ):  # only `_ends` tames a heavy tail
        return None
    ends, costs = _ends(model.ambiguity, count) if is_convex and count > 1 else None, []
    for seed in _seeds(model, 0, count):
        batch = stratified(replace(model, constraints=plain, chances=()), count, seed, ends)
        found = relaxation.solved(batch, session)
        if found.cost is None or found.answer.plan is None:
            return None
        costs.append(found.cost)
        plan = plan or found.answer.plan
    assert plan is not None
    values, cost = np.array(costs), _cost_at(model, plan, strict=False)
    margin = _margin(values, risk) + rare_outcomes.unseen(model, plan.x, lambda z: -cost(z), BATCHES * count, risk)
    side = DualBound(float(values.mean()) - margin, f"{BATCHES} batches of {count:,} draws", confidence=CONFIDENCE)
    return side if np.isfinite(margin) else None


def _with_more_risk(model: Model, risk: float, session: Session) -> DualBound | None:
    """Bound the optimum of a chance-constrained model from below, on draws with a larger risk.

    The best plan misses so few of the draws, but for bad luck, that it is feasible here (Luedtke and Ahmed).
    """
    elements = sum(len(chance.risk) for chance in model.chances)
    count = _BINARIES // elements
    if count < 20 or model.ambiguity.scenarios:
        return None
    misses = np.arange(count + 1)

    def allowed(stated: Floats) -> Floats:
        """Return the risks at which the best plan is feasible on the draws, but for bad luck."""
        enough = special.bdtrc(misses, count, stated[:, None]) <= risk / elements
        return np.asarray(np.minimum((enough.argmax(axis=1) + 0.5) / count, 1 - 0.5 / count))

    model = replace(model, chances=[c._replace(risk=allowed(c.risk), exact=True) for c in model.chances])
    cost = relaxation.solved(drawn(model, count, _seeds(model, 1, count)[0]), session).cost
    return (
        None
        if cost is None or cost == np.inf
        else DualBound(cost, f"binaries on {count:,} draws", confidence=CONFIDENCE)
    )


def can_evaluate(model: Model) -> bool:
    """Whether a plan's cost is a mean over draws, at each of which its recourse can be solved afresh."""
    if (
        fitting.obstacle(model.ambiguity)
        or model.ambiguity.facts.reweighting
        or not has_variance(model, model.ambiguity.laws)
    ):
        return False
    if model.chances or model.recourse.staged or any(model.columns.has_measure(c.expr) for c in model.constraints):
        return False
    if not _adds_measures(model) or model.objective is None or model.columns.is_random(model.objective.expr).any():
        return False
    kinds = model.columns.kind[np.abs(signed_measures(model.columns, model.objective.expr)[0])]
    return bool(np.isin(kinds, (MEAN, CVAR)).all()) and model.ambiguity.ball is None


def from_above(model: Model, plan: Plan, count: int, risk: float, session: Session) -> float | None:
    """Bound what a plan from draws costs, on fresh draws; None if some draw, or some rare outcome, breaks it."""
    # The plan meets the other rows only to a tolerance, and they are no concern of the recourse.
    random = [c._replace(expr=c.expr[model.columns.is_random(c.expr)]) for c in model.constraints]
    fixed = rewrites.with_plan(_at_levels(replace(model, constraints=random), plan), plan.x)
    unseen = rare_outcomes.unseen(model, plan.x, _cost_at(fixed, plan, strict=True), BATCHES * count, risk)
    if not np.isfinite(unseen):
        return None
    mean_cost, costs = _mean_cost(fixed, plan, session), []
    for seed in _seeds(model, 2, count):
        costs.append(mean_cost(stratified(fixed, count, seed)))
        if not np.isfinite(costs[-1]) or session.clock.expired:
            return None
    return float(np.mean(costs)) + _margin(np.array(costs), risk) + unseen


def _mean_cost(model: Model, plan: Plan, session: Session) -> Callable[[Model], float]:
    """Return a function that gives the plan's mean cost on a batch."""

    def in_one_program(batch: Model) -> float:
        """Solve a batch as one program."""
        answer = registry.solve(Task(batch, Trace(model.origins)), session)
        is_solved = answer.status == "optimal" and answer.objective is not None
        return relaxation.sense(model) * (answer.objective or 0.0) if is_solved else np.inf

    if not value_function.is_linear(model):
        return in_one_program
    assert model.objective is not None and plan.ambiguity.scenarios is not None
    rows = Affine.stack([part for c in model.constraints for part in c.sides])
    x, sizes = np.full(model.columns.size, np.nan), np.abs(plan.ambiguity.scenarios.values)
    x[0], x[model.variables] = 1, plan.x[model.variables]
    sizes = np.where(sizes.any(axis=0), sizes.max(axis=0), 1)
    try:
        function = ValueFunction(model, x, rows, without_measures(model, model.objective.expr), sizes)
    except NotApplicable:
        return in_one_program

    def one_by_one(batch: Model) -> float:
        """Solve a batch by the engine for stage problems."""
        assert batch.ambiguity.scenarios is not None
        return float(batch.ambiguity.scenarios.weights @ function(batch.ambiguity.scenarios.values).values)

    return one_by_one


def _at_levels(model: Model, plan: Plan) -> Model:
    """Write each CVaR as `t + E max(loss - t, 0) / risk` at the plan's own `t`, which draws estimate without bias."""
    goal, scenarios, columns = model.objective, plan.ambiguity.scenarios, model.columns.copy()
    assert goal is not None and scenarios is not None
    cost = goal.expr.merged()
    if not (tails := columns.kind[cost.column] == CVAR).any():
        return model
    losses, z = columns.arguments(cost.column[tails], cost.tags[cost.row[tails]])[1], scenarios.values.T
    risks, levels = columns.parameter[cost.column[tails]], np.zeros(losses.size)
    for at, row in enumerate(Formula(model.columns, losses, plan.x, model.recourse.columns)(z, plan.policy(z))):
        levels[at] = np.quantile(row, 1 - risks[at], weights=scenarios.weights, method="inverted_cdf")
    each = np.arange(losses.size)
    excess = columns.atoms(
        MAX,
        Affine.stack([losses - levels, Affine.zeros(losses.size, losses.tags)]),
        np.tile(each, 2),
        len(each),
        None,
        lower=0,
    )
    means = columns.atoms(MEAN, excess, each, len(each), None)
    return replace(
        model, columns=columns, objective=goal._replace(expr=cost.replace(tails, means / risks + levels, each))
    )
