"""Tighter ways through the same compiler: other rules and bounds, listed outcomes, quantiles and binaries."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import registry, rewrites
from rocc.algorithms.answer import Answer, DualBound
from rocc.algorithms.bracketing import quantiles, relaxation
from rocc.algorithms.bracketing.quantiles import safe_form
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation.scenario_pool import SHOWN
from rocc.algorithms.task import Task
from rocc.algorithms.tightening import edmundson_madansky
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Choice, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.model.laws.base import FiniteLaw
from rocc.plans.policies.tabular import ExtendedTable, ScenarioTable
from rocc.plans.second_stage import value_function
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.plans.sizes import sizes_of

_NO_BOUNDS = "no measure of it is bounded from moments"
_MANY_PIECES = "its maxima have too many pieces"
_BINARIES, _MOST_BINARIES = "a binary for each scenario", 2000
_BOX = 10.0  # times its size, by which a decision without bounds may leave the best plan
_SDP_WORK = 2e7  # pieces times the fourth power of the factors
_SDP_FACTORS = 25  # past which the semidefinite bound is too slow to try unasked


def attempt(tracker: BoundsTracker, model: Model, method: str, is_equivalent: bool = True) -> Answer:
    """Offer the plan of a model that asks no less than the user's. If it asks the same, that may be a bound too."""
    answer = registry.solve(Task(model, Trace(model.origins)), tracker.session)
    cost = relaxation.least_cost(model, answer) if is_equivalent and not tracker.is_weakened else None
    answer.trace.note(None, f"tightened by {method}", "safe")  # until a bound shows more
    if answer.plan and isinstance(policy := answer.plan.policy, ScenarioTable) and not model.recourse.staged:
        x = answer.plan.x
        extended = ExtendedTable.of(policy, lambda z: OptimalRecourse(model, x)(z))
        answer = replace(answer, plan=answer.plan._replace(policy=extended))
    if tracker.offer(answer, method) and answer.rule is Rule.SCENARIO:  # such as that it sees the future
        tracker.warn(answer.trace.warnings)
    if cost is not None:
        scenarios = answer.plan and answer.plan.ambiguity.scenarios
        shown = scenarios if scenarios and not model.ambiguity.ball and len(scenarios.weights) <= SHOWN else None
        tracker.bound(DualBound(cost, method, shown or None, weighted=relaxation.has_distribution(model)))
    return answer


def is_listable(model: Model) -> bool:
    """Return whether every factor has finitely many values."""
    ambiguity = model.ambiguity
    listed = ambiguity.follows(FiniteLaw) | (ambiguity.support.lower == ambiguity.support.upper)
    return bool((listed | (~ambiguity.follows() & ambiguity.finite)).all()) and ambiguity.count > 1


def is_bounded(model: Model) -> bool:
    """Whether its measures go through bounds."""
    return relaxation.has_distribution(model) and not model.ambiguity.finite


def has_risky_recourse(model: Model) -> bool:
    """Return whether recourse stands in a risk constraint that goes through bounds."""
    rows = Affine.stack([c.expr for c in model.constraints if model.columns.has_measure(c.expr)])
    return bool(model.adapts(rows).any()) and is_bounded(model)


def has_maxima(model: Model) -> bool:
    """Whether a measure may hold a sum of maxima, written or from deflections."""
    columns = model.columns
    written = columns.random[: columns.size] & (columns.arity[: columns.size] > 1)
    return is_bounded(model) and (written.sum() > 1 or len(model.recourse.columns) > 0)


def _loosened(tracker: BoundsTracker, **options: object) -> Model:
    """The model with what earlier steps have shown to help."""
    model = safe_form(tracker.model)[0]
    rule = Rule.MULTIDEFLECTED if tracker.answer.rule is Rule.MULTIDEFLECTED else Rule.DEFLECTED
    changed = model.options._replace(rule=rule, deflect_risks=has_risky_recourse(model))._replace(**options)  # type: ignore[arg-type]
    return replace(model, options=changed)


def _with_bound(tracker: BoundsTracker, name: str, unfold_sums: bool) -> None:
    """Offer the plan under one more bound, beside those from the support and the variances."""
    model, ambiguity = _loosened(tracker, unfold_sums=unfold_sums), tracker.model.ambiguity
    names = {"support", name} | ({"covariance"} if np.isfinite(ambiguity.std_bound[1:]).any() else set())
    choice = Choice(frozenset(names), model.origins.statements[0].span)
    attempt(tracker, rewrites.with_bounds(model, choice), f"the {name} bound", safe_form(tracker.model)[1])


class Quantiles(Refinement):
    """State each chance inequality in a single factor at the quantile of its law."""

    name = "the quantiles of single factors"

    def refusal(self, task: Task) -> str | None:
        return None if quantiles.applies(task.model) else "no chance is about a single factor with a law"

    def refine(self, tracker: BoundsTracker) -> None:
        model, same = safe_form(tracker.model)
        attempt(tracker, model, self.name, same)


class Enumeration(Refinement):
    """List all outcomes of the finite laws, with a binary for each where there are chance constraints."""

    name = "listing the outcomes"

    def refusal(self, task: Task) -> str | None:
        if not is_listable(task.model):
            return "some factor has infinitely many values"
        return None if task.model.chances or edmundson_madansky.obstacle(task.model) else "a grid lists them"

    def refine(self, tracker: BoundsTracker) -> None:
        model = rewrites.with_bounds(rewrites.with_rule(tracker.model, Rule.SCENARIO), Choice())
        if not model.chances or not _with_binaries(tracker, model):
            attempt(tracker, model, self.name)


def _with_binaries(tracker: BoundsTracker, model: Model) -> bool:
    """Offer the plan with a binary for each scenario, and return whether there were big-M values for that.

    Where the bounds and the best plan's cost give none, a box around that plan does. Its optimum is then no bound.
    """
    exact = relaxation.with_binaries(model, tracker.high)
    try:
        attempt(tracker, exact, _BINARIES)
    except ModelError as error:
        if (plan := tracker.answer.plan) is None:
            tracker.skip(_BINARIES, error.message)
            return False
        columns, own = exact.columns.copy(), exact.variables
        reach = _BOX * np.maximum(np.abs(plan.x[own]), sizes_of(tracker.model, plan).columns[own])
        for end, side in ((columns.lower, -1), (columns.upper, 1)):
            end[own] = np.where(np.isinf(end[own]), plan.x[own] + side * reach, end[own])
        try:
            attempt(tracker, replace(exact, columns=columns), _BINARIES, is_equivalent=False)
        except ModelError:
            tracker.skip(_BINARIES, error.message)
            return False
    return True


class ExactInBall(Refinement):
    """Take each chance constraint over a Wasserstein ball exactly. The scenarios alone give a bound."""

    name = "a binary for each scenario of the ball"

    def refusal(self, task: Task) -> str | None:
        model, ambiguity = task.model, task.model.ambiguity
        if not (model.chances and ambiguity.is_wasserstein and ambiguity.scenarios):
            return "it has no chance constraint over a Wasserstein ball"
        count = len(ambiguity.scenarios.weights) * sum(len(chance.risk) for chance in model.chances)
        return None if count <= _MOST_BINARIES else f"it would take more than {_MOST_BINARIES:,} binaries"

    def refine(self, tracker: BoundsTracker) -> None:
        _with_binaries(tracker, tracker.model)


class Deflection(Refinement):
    """Try the deflected rules that the first answer did not use, also in the risk constraints."""

    name = "deflection"

    def refusal(self, task: Task) -> str | None:
        if not len(task.model.recourse.columns) or not value_function.is_linear(task.model):
            return "it has no recourse that can follow a rule"
        return None if is_bounded(task.model) else _NO_BOUNDS

    def refine(self, tracker: BoundsTracker) -> None:
        model = tracker.model
        for rule in (Rule.DEFLECTED, Rule.MULTIDEFLECTED):
            if (has_risky_recourse(model) or rule is not tracker.task.rewritten[0].rule) and not tracker.is_over:
                attempt(tracker, _loosened(tracker, rule=rule), f"a {rule} rule", safe_form(model)[1])


class UnfoldedSums(Refinement):
    """Unfold each sum of maxima into one maximum, which is bounded at once."""

    name = "sums of maxima taken whole"

    def refusal(self, task: Task) -> str | None:
        return None if has_maxima(task.model) else "no measure of it bounds a sum of maxima"

    def refine(self, tracker: BoundsTracker) -> None:
        attempt(tracker, _loosened(tracker, unfold_sums=True), self.name, safe_form(tracker.model)[1])


class MgfBound(Refinement):
    """Add the bound from moment-generating functions."""

    name = "the mgf bound"

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        if not is_bounded(task.model) or ambiguity.scenarios:
            return _NO_BOUNDS
        if relaxation.is_too_large_for_mgf(task.model):
            return _MANY_PIECES
        has_mgf = ambiguity.shape.independent & (ambiguity.bounded | ambiguity.follows())
        return None if has_mgf[1:].any() else "no factor is independent, with a law or a bounded support"

    def refine(self, tracker: BoundsTracker) -> None:
        _with_bound(tracker, "mgf", unfold_sums=False)


class SdpBound(Refinement):
    """Add the semidefinite bound, on sums of maxima that are unfolded."""

    name = "the sdp bound"

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        pieces = relaxation.most_pieces(task.model)
        is_kinked = has_maxima(task.model) or (pieces > 1 and is_bounded(task.model))
        if not is_kinked or ambiguity.scenarios or np.isinf(ambiguity.dispersion.std[1:]).all():
            return "no maximum is bounded from variances"
        if pieces * ambiguity.count**4 > _SDP_WORK:
            return _MANY_PIECES
        return None if ambiguity.count <= _SDP_FACTORS + 1 else f"it has more than {_SDP_FACTORS} factors"

    def refine(self, tracker: BoundsTracker) -> None:
        _with_bound(tracker, "sdp", unfold_sums=True)


class Restarts(Refinement):
    """Start the local search of an S-MOS from more points."""

    name = "more restarts"

    def refusal(self, task: Task) -> str | None:
        goal = task.model.objective
        return None if goal and goal.kind == "SMOS" and goal.expr.size > 1 else "it has no local optima"

    def refine(self, tracker: BoundsTracker) -> None:
        options = tracker.model.options
        more = options._replace(restarts=4 * options.restarts + 4, seed=options.seed + 1)
        attempt(tracker, replace(tracker.model, options=more), self.name, is_equivalent=False)
