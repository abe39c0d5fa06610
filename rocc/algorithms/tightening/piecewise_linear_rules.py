"""Piecewise linear decision rules: linear in each factor `z` and in `max(z - k, 0)` for some knots `k`.

Those are new factors. Together with `z` they lie in a simplex, the hull of the curve that they trace (Georghiou,
Wiesemann and Kuhn). What the facts say of their means is stated too, and independence is set aside.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.algorithms import registry, rewrites
from rocc.algorithms.bracketing import fitting
from rocc.algorithms.bracketing.refinement import LARGE, Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.task import Task
from rocc.common.arrays import Floats, Ints
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Fact, Facts, Relation
from rocc.model.ir.model import Choice, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.model.laws.marginal import marginal_of
from rocc.model.uncertainty.derive import derive
from rocc.plans.plan import Plan
from rocc.plans.policies.decision_rules import DecisionRules
from rocc.plans.second_stage import value_function

NAME = "rules with break points"


class PiecewiseLinearRules(Refinement):
    """Try one knot for each factor, and then three."""

    name = NAME

    def refusal(self, task: Task) -> str | None:
        model = task.model
        if model.ambiguity.scenarios or any(item.over for item in model.statements):
            return "it has scenarios or named sets"
        if not len(model.recourse.columns) or not value_function.is_linear(model) or not len(_broken(model)):
            return "no rule observes a bounded factor"
        return fitting.obstacle(model.ambiguity)

    def refine(self, tracker: BoundsTracker) -> None:
        for knots in (1, 3):
            if (knots + 1) ** 2 * tracker.answer.size["nonzeros"] > LARGE:
                tracker.skip(NAME, f"{knots} for each factor would take more than {LARGE:,} nonzeros")
            elif not tracker.is_over:
                solve(tracker, knots)


def _broken(model: Model) -> Ints:
    """The factors that are bounded, and that some rule observes."""
    lower, upper = model.ambiguity.support.hull
    return np.flatnonzero(np.isfinite(upper - lower) & (upper > lower) & (model.recourse.sees.sum(axis=0) > 0))


def solve(tracker: BoundsTracker, knots_each: int) -> None:
    """Solve the model with so many knots for each factor, and offer the plan."""
    model, ambiguity, factors = tracker.model, tracker.model.ambiguity, _broken(tracker.model)
    lower, upper = (end[factors] for end in ambiguity.support.hull)
    middle = np.where(ambiguity.mean_known[factors], ambiguity.means.lower[factors], (lower + upper) / 2)
    middle = np.clip(middle, lower + (upper - lower) / 100, upper - (upper - lower) / 100)
    steps = np.linspace(-1, 1, knots_each + 2)
    edges = middle[:, None] + np.where(steps < 0, (middle - lower)[:, None], (upper - middle)[:, None]) * steps
    source, knots = np.repeat(factors, knots_each), edges[:, 1:-1].ravel()

    tags, trace = np.append(ambiguity.tags, ambiguity.tags[source]), Trace(model.origins)
    lifted = derive(_facts(model, factors, edges), {}, model.columns, tags, trace)
    sees = sparse.csr_array(sparse.hstack([model.recourse.sees, model.recourse.sees[:, source]]))
    wider = rewrites.observing(replace(model, ambiguity=lifted), model.recourse.stage, sees)
    answer = registry.solve(
        Task(rewrites.with_bounds(rewrites.with_rule(wider, Rule.LINEAR), Choice()), trace), tracker.session
    )
    if answer.plan and isinstance(answer.plan.policy, DecisionRules):
        answer.trace.note(None, f"tightened by {NAME}: {knots_each} for each factor", "safe")
        plan = Plan(answer.plan.x, _folded(answer.plan.policy, ambiguity.count, source, knots), tracker.frame)
        tracker.offer(replace(answer, plan=plan, rule=Rule.DEFLECTED), NAME)


def _facts(model: Model, factors: Ints, edges: Floats) -> Facts:
    """State the facts on the factors and their pieces.

    `edges` holds each one's lower end, its knots and its upper end.
    """
    ambiguity, facts, span = model.ambiguity, Facts(), model.ambiguity.facts.bounds[0].span
    count, each, own = ambiguity.count, edges.shape[1] - 2, np.arange(1, ambiguity.count)
    new = count + np.arange(len(factors) * each).reshape(-1, each)

    # How full each segment between two edges is falls from 1 to 0.
    excess = [
        Affine.unit(factors=factors) - edges[:, 0],
        *(Affine.unit(factors=at) for at in new.T),
        Affine.zeros(len(factors)),
    ]
    full = [(excess[at] - excess[at + 1]) / (edges[:, at + 1] - edges[:, at]) for at in range(each + 1)]
    falls = [
        later - earlier
        for earlier, later in zip([Affine.of(np.ones(len(factors))), *full], [*full, excess[-1]], strict=True)
    ]
    knots, upper = edges[:, 1:-1], edges[:, -1:]
    facts.bounds = [Relation.interval(new.ravel(), np.zeros(new.size), (upper - knots).ravel(), span)]
    facts.support = [*ambiguity.support.written, Relation(Affine.stack(falls).merged(), False, span)]
    facts.means = list(ambiguity.means.written)
    facts.marginals = [
        Fact(kind, own[np.isfinite(most[1:])], most[1:][np.isfinite(most[1:])], span)
        for kind, most in (("std", ambiguity.dispersion.std), ("mad", ambiguity.dispersion.mad))
    ]

    # `E max(z - k, 0)` is known for a law, and is bounded by a spread (Scarf).
    gap = np.where(ambiguity.mean_known[factors, None], ambiguity.means.lower[factors, None] - knots, np.inf)
    most = np.minimum(
        (gap + np.hypot(gap, ambiguity.dispersion.std[factors, None])) / 2,
        np.maximum(gap, 0) + ambiguity.dispersion.mad[factors, None] / 2,
    )
    least = np.full(knots.shape, -np.inf)
    for at in np.flatnonzero(ambiguity.follows()[factors]).tolist():
        if law := marginal_of(ambiguity.laws, int(factors[at])):
            least[at] = most[at] = law.excess(knots[at])
    facts.means.append(Relation.interval(new.ravel(), least.ravel(), most.ravel(), span))
    return facts


def _folded(rules: DecisionRules, count: int, source: Ints, knots: Floats) -> DecisionRules:
    """Rewrite rules in the new factors as rules in the model's own, with a deflection for each knot."""
    each = np.arange(len(knots))
    entries = (
        np.append(np.ones(len(knots)), -knots),
        (np.tile(2 * each + 1, 2), np.append(source, np.zeros_like(source))),
    )
    pieces = sparse.csr_array(entries, shape=(2 * len(knots), count))
    return DecisionRules(
        sparse.csr_array(rules.linear[:, :count]), sparse.csr_array(rules.linear[:, count:]), pieces, np.repeat(each, 2)
    )
