"""Set aside the general facts on moments, which most methods do not take.

A plan that keeps its promise under fewer facts keeps it under all. A bound holds too, if the support implies those
facts, or if the distribution that proves it meets them.
"""

from __future__ import annotations

from dataclasses import replace

from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import fitting, refinement
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.task import Task
from rocc.common import tolerances
from rocc.model.ir.columns import MEAN
from rocc.model.ir.intervals import enclosure
from rocc.model.ir.model import Model
from rocc.model.ir.substitution import inlined
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import fit
from rocc.model.uncertainty.derive import derive
from rocc.model.uncertainty.membership import outside

_IGNORED = frozenset({"moments", "mean_sets", "spreads", "second_moments", "confidence"})


class FewerFacts(Refinement):
    """Tighten the model without its general facts, in half of the time that is left."""

    name = "the other methods, without the general facts"

    def refusal(self, task: Task) -> str | None:
        ambiguity = task.model.ambiguity
        if not ambiguity.fact_kinds & _IGNORED or ambiguity.scenarios:
            return "it has no general facts to set aside"
        return None if ambiguity.fact_kinds - _IGNORED <= fitting.TAKES else "other facts stand in the way too"

    def refine(self, tracker: BoundsTracker) -> None:
        inner = refinement.tightened(tracker, _without_general_facts(tracker.model))
        if inner.is_crossed:
            return
        inner.answer.trace.note(None, "tightened without the general facts", "safe")
        tracker.offer(inner.answer, inner.answer.method, inner.high, inner.is_plan_drawn)
        for side in (inner.proven.proof, inner.drawn.proof):
            if side and (_are_implied(tracker.model) or _are_met(tracker.model, side)):
                tracker.bound(side)


def _without_general_facts(model: Model) -> Model:
    """Return the model without its general facts on moments."""
    ambiguity, facts = model.ambiguity, model.ambiguity.facts.copy()
    for kind in _IGNORED:
        setattr(facts, kind, [])
    sets = {name: region.written for name, region in ambiguity.sets.items()}
    return replace(model, ambiguity=derive(facts, sets, model.columns, ambiguity.tags, Trace(model.origins)))


def _are_implied(model: Model) -> bool:
    """Whether each of them holds at every outcome."""
    facts, columns = model.ambiguity.facts, model.columns.copy()
    if facts.spreads or facts.second_moments or any(fact.equal for fact in facts.mean_sets):
        return False
    rows = [inlined(columns, fact.expr, MEAN) for fact in (*facts.moments, *facts.mean_sets)]
    rows += [fact.expr for fact in facts.confidence]
    return all((enclosure(columns, each, *model.ambiguity.support.hull)[1] <= 0).all() for each in rows)


def _are_met(model: Model, side: DualBound) -> bool:
    """Return whether the distribution behind a bound meets the general facts."""
    facts, given = model.ambiguity.facts, side.outcomes
    if given is None or not side.weighted:
        return False
    mean = (given.weights @ given.values)[:, None]
    has_means = not any(
        outside(fact, model.columns, mean, tolerances.GENERAL_FACT_HOLDS).any() for fact in facts.mean_sets
    )
    return has_means and all(
        fit.holds(fact, model.columns, given, tolerances.GENERAL_FACT_HOLDS) for fact in facts.general
    )
