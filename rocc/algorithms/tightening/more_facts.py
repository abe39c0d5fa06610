"""Use the stated facts that the default reformulation leaves out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms import registry
from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import relaxation
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.task import Task
from rocc.algorithms.tightening.restatements import attempt
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import ENTROPIC
from rocc.model.ir.model import Constraint, Model
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import beside_balls, confidence


class FactsBesideBall(Refinement):
    """Price the means and moments that are stated beside a ball around scenarios."""

    name = "the facts beside the ball"

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        is_beside = ambiguity.ball and ambiguity.scenarios and beside_balls.usable(ambiguity, task.model.columns)
        return None if is_beside and relaxation.has_distribution(task.model) else "no fact beside a ball is left out"

    def refine(self, tracker: BoundsTracker) -> None:
        model = replace(tracker.model, options=tracker.model.options._replace(uses_facts_beside_ball=True))
        answer = registry.solve(Task(model, Trace(model.origins)), tracker.session)
        is_complete = not beside_balls.unused(model.ambiguity, model.columns)
        cost = relaxation.least_cost(model, answer) if is_complete and not _has_essential_worst(model) else None
        answer.trace.note(None, f"tightened by {self.name}", "safe")
        tracker.offer(answer, self.name)
        if cost is not None:
            tracker.bound(DualBound(cost, self.name))


def _has_essential_worst(model: Model) -> bool:
    """Return whether some measure may be the worst of the possible outcomes, of which the facts may rule some out."""
    columns = model.columns
    return bool(((columns.kind[: columns.size] == ENTROPIC) & (columns.parameter[: columns.size] == 0)).any())


class ConfidenceSets(Refinement):
    """Make each chance constraint hold throughout confidence sets that are likely enough."""

    name = "the confidence sets"

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        is_stated = ambiguity.facts.confidence and not ambiguity.scenarios and not ambiguity.events
        return None if is_stated and task.model.chances else "it has no chance constraint beside a confidence set"

    def refine(self, tracker: BoundsTracker) -> None:
        model = tracker.model
        sets, constraints, chances = dict(model.ambiguity.sets), list(model.constraints), []
        for chance in model.chances:
            rows = model.columns.reach(chance.expr)
            if model.element(rows.column)[0].any():  # a rule may hold any factor
                row, factor = np.indices((rows.size, model.ambiguity.count)).reshape(2, -1)
                rows = Affine.unit(factors=factor).sum(row, rows.size)
            region = confidence.likely_region(
                model.ambiguity, model.columns, rows.sum(chance.owner, len(chance.risk)), chance.risk
            )
            if region is None:
                chances.append(chance)
            else:
                sets[name := f"a confidence set of {chance.statement.name}"] = region
                constraints.append(Constraint(chance.statement, chance.expr, over=name))
        if len(chances) < len(model.chances):
            safe = replace(
                model, constraints=constraints, chances=chances, ambiguity=replace(model.ambiguity, sets=sets)
            )
            attempt(tracker, safe, self.name, is_equivalent=False)
