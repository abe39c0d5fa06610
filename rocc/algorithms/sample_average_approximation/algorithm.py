"""Sample average approximation as a refinement: plans from ever more draws."""

from __future__ import annotations

from dataclasses import replace

from rocc.algorithms import registry
from rocc.algorithms.bracketing import relaxation, wait_and_see
from rocc.algorithms.bracketing.refinement import GROWTH, LARGE, SMALL, Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.sample_average_approximation import confidence_bounds
from rocc.algorithms.task import Task
from rocc.model.ir.trace import Trace

_MANY = 4  # factors with laws from which draws may do better than a grid


class SampleAverageApproximation(Refinement):
    """Each plan promises the upper end of its confidence interval on fresh draws."""

    name = "samples"

    def refusal(self, task: Task) -> str | None:
        model, has_law = task.model, task.model.ambiguity.follows()
        if has_law.sum() < _MANY or not (model.ambiguity.scenarios or has_law[1:].all()):
            return "too few of its factors have laws"
        if not confidence_bounds.can_evaluate(model):
            return "draws cannot bound what a plan costs"
        return wait_and_see.obstacle(model)

    def refine(self, tracker: BoundsTracker) -> None:
        model, session = tracker.model, tracker.session
        count = max(SMALL // relaxation.work(model), 50)
        while not tracker.is_over and count * relaxation.work(model) <= LARGE:
            trace = Trace(model.origins)
            trace.note(None, f"solved on {count:,} stratified draws", "sampled")
            answer = registry.solve(
                Task(confidence_bounds.stratified(model, count, model.options.seed), trace), session
            )
            if answer.status != "optimal" or answer.plan is None or answer.objective is None:
                return
            if (
                cost := confidence_bounds.from_above(model, answer.plan, count, tracker.risk("high"), session)
            ) is not None:
                cost = max(cost, tracker.sense * answer.objective)
                answer = replace(answer, objective=tracker.sense * cost)
                answer = wait_and_see.with_optimal_recourse(model, answer) if len(model.recourse.columns) else answer
                tracker.offer(answer, f"{count:,} draws", cost, is_drawn=True)
            if side := confidence_bounds.from_below(model, answer.plan, count, tracker.risk("low"), session):
                tracker.bound(side)
            count *= GROWTH
