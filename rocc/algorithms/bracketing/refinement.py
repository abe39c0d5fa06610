"""The algorithms that narrow a bracket, and the loop that runs them in turn."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from rocc.algorithms import auditing, registry
from rocc.algorithms.algorithm import Algorithm, Role
from rocc.algorithms.answer import Answer, DualBound
from rocc.algorithms.bracketing import relaxation
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.solvers.registry import SIMPLEX
from rocc.model.ir.model import Model, Rule

SMALL, LARGE = 60_000, 2_500_000  # nonzeros of a refinement's program, on its first try and at most
GROWTH = 6  # of a grid or a sample from one try to the next


class Refinement(Algorithm):
    """An algorithm that `tighten` tries. Whatever it offers is audited before it counts."""

    role = Role.TIGHTEN
    starts_alone = False  # whether the models that it accepts have no default answer

    @abstractmethod
    def refine(self, tracker: BoundsTracker) -> None:
        """Give plans to `tracker.offer` and lower bounds to `tracker.bound`, at most until `tracker.is_over`."""

    def title(self, model: Model) -> str:
        """Return its name for one model."""
        return self.name


def refinements() -> Iterator[Refinement]:
    """Yield the registered refinements, in order."""
    return (each for each in registry.algorithms(Role.TIGHTEN) if isinstance(each, Refinement))


def tighten(tracker: BoundsTracker) -> None:
    """Run each refinement that accepts the model, until the gap is closed or the time is up."""
    for each in refinements():
        if tracker.is_over:
            return
        if each.refusal(tracker.task) is None:
            tracker.running = each
            with tracker.trying(each.title(tracker.model)):
                each.refine(tracker)


def tightened(tracker: BoundsTracker, model: Model) -> BoundsTracker:
    """Solve and tighten another model for a tracker, in half of the time that is left."""
    task, session = (
        tracker.task.of(model),
        tracker.session.within((tracker.session.clock.left().time_limit or np.inf) / 2),
    )
    inner = BoundsTracker(task, session, first_answer(task, session), tracker.target, lambda _: None)
    if (cost := relaxation.least_cost(model, inner.answer)) is not None and inner.answer.trace.guarantee() == "exact":
        inner.bound(DualBound(cost, "an exact reformulation"))
    tighten(inner)
    return inner


def first_answer(task: Task, session: Session) -> Answer:
    """Solve a model by default. One that only a refinement takes starts without a plan."""
    if any(each.starts_alone and each.refusal(task) is None for each in refinements()):
        size = dict.fromkeys(("columns", "rows", "nonzeros"), 0)
        return Answer("failed", task.trace.copy(), SIMPLEX.name, size, Rule.OPTIMAL, detail="no plan was found")
    return auditing.solve(task, session)
