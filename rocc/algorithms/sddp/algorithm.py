"""SDDP as one of the refinements, and the models that it takes."""

from __future__ import annotations

import numpy as np

from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.sddp.search import METHOD, Search
from rocc.algorithms.task import Task
from rocc.backend.stages.workers import spread_out
from rocc.errors import Obstacle
from rocc.model.ir.model import Model
from rocc.model.uncertainty.tails import has_variance
from rocc.plans.multistage.lattice import Lattice
from rocc.plans.multistage.staging import Staging

_EFFORT = 1e6  # stage problems, before the next refinement has its turn


class SDDP(Refinement):
    """Stochastic dual dynamic programming, for several stages under one distribution."""

    name = METHOD

    def refusal(self, task: Task) -> str | None:
        if not task.model.recourse.staged:
            return "it has only two stages"
        try:
            return None if lattice_of(task.model).staging.timeline.last > 1 else "it has only two stages"
        except Obstacle as obstacle:
            return str(obstacle)

    def refine(self, tracker: BoundsTracker) -> None:
        run(tracker, lattice_of(tracker.model), _EFFORT)


class _Progress:
    """Whether SDDP has had its turn."""

    def __init__(self, tracker: BoundsTracker) -> None:
        self.has_run = False


def lattice_of(model: Model) -> Lattice:
    """Cut a model into stages. Raises `Obstacle` where SDDP cannot take it, or could bound no policy's cost."""
    with np.errstate(all="ignore"):
        lattice = Lattice(Staging(model))
    staging, (_, risks) = lattice.staging, lattice.staging.form.mixture
    assert model.objective is not None
    if risks == (1.0,):
        if not has_variance(model, model.ambiguity.laws):
            raise Obstacle(
                "the tails of its laws are too heavy to bound a cost by draws", model.objective.statement.span
            )
        return lattice
    if any(len(stage.problem.integer) for stage in staging.stages[1:]):
        raise Obstacle("it has integer recourse under a nested measure or a worst case", model.objective.statement.span)
    for axis in lattice.axes:
        name = model.origins.describe(int(model.ambiguity.tags[axis.factors[0]]))
        if lattice.curvature(axis) != 1:
            raise Obstacle(
                f"{name} has no finite law, and multiplies a decision that observes it", axis.marginal.law.span
            )
        if 0 in risks and not np.isfinite([axis.marginal.lower, axis.marginal.upper]).all():
            raise Obstacle(f"it takes a worst case, but {name} has no bound", model.objective.statement.span)
    return lattice


def run(tracker: BoundsTracker, lattice: Lattice, effort: float) -> None:
    """Run SDDP for a tracker, unless it has had its turn."""
    if not (progress := tracker.shared(_Progress)).has_run:
        progress.has_run = True
        np.empty(30 << 20, np.uint8)  # freeing this makes glibc keep such memory, and not map it for each array
        with spread_out(tracker.session.settings) as spread:
            Search(tracker, lattice, spread, effort).run()
