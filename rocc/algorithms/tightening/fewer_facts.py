"""Set aside the general facts on moments, which most methods do not take.

A plan that keeps its promise under fewer facts keeps it under all. A bound holds too, if the support implies those
facts, or if the distribution that proves it meets them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.algorithms import auditing
from rocc.algorithms.base import DualBound
from rocc.algorithms.bracketing import stated
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.model.ir.columns import MEAN
from rocc.model.ir.intervals import enclosure
from rocc.model.ir.model import Model
from rocc.model.ir.substitution import inlined
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import fit
from rocc.model.uncertainty.derive import derive

NAME = "the other methods, without the general facts"
_IGNORED = frozenset({"moments", "mean_sets", "spreads", "second_moments", "confidence"})
_SLACK = 1e-7  # of a fact's terms


def applies(model: Model) -> bool:
    kinds = model.ambiguity.kinds
    return bool(kinds & _IGNORED) and kinds - _IGNORED <= stated.TAKES and not model.ambiguity.scenarios


def solve(tracker: BoundsTracker, climb: Callable[[BoundsTracker], None]) -> None:
    """`climb` closes in on the model without those facts. It gets half of the time that is left."""
    task = tracker.task.of(_without_general_facts(tracker.model))
    session = tracker.session.within((tracker.session.clock.left().time_limit or np.inf) / 2)
    inner = BoundsTracker(task, session, auditing.solve(task, session), tracker.target, lambda _: None)
    climb(inner)
    if inner.is_crossed:
        return
    answer, cost, confidence = inner.best
    answer.trace.note(None, "tightened without the general facts", "safe")
    tracker.offer(answer, answer.method, cost, confidence)
    for side in inner.sides.values():
        if _are_implied(tracker.model) or _are_met(tracker.model, side):
            tracker.bound(side)


def _without_general_facts(model: Model) -> Model:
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
    facts, given = model.ambiguity.facts, side.outcomes
    if given is None or not side.weighted:
        return False
    mean = (given.weights @ given.values)[:, None]
    has_means = not any(fit.outside(fact, model.columns, mean, _SLACK).any() for fact in facts.mean_sets)
    return has_means and all(fit.holds(fact, model.columns, given, _SLACK) for fact in facts.general)
