"""Column-and-constraint generation for fully adaptive two-stage recourse.

The model on the outcomes so far gives a bound and a plan. That plan's true cost is then taken at the vertices of the
set, or else proven by an integer program. Either shows the outcomes to add.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms.bracketing import fitting, losses, relaxation, wait_and_see
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation import GENERATING
from rocc.algorithms.column_and_constraint_generation.loop import Separator, Stop, generate
from rocc.algorithms.column_and_constraint_generation.pool_master import PoolMaster
from rocc.algorithms.column_and_constraint_generation.separators.mountain_climbing import MountainClimbing
from rocc.algorithms.column_and_constraint_generation.separators.polytope import PolytopeSeparator
from rocc.algorithms.column_and_constraint_generation.separators.vertices import (
    MOST_VERTICES,
    WorstVertices,
    WorstWeights,
    listed_vertices,
)
from rocc.algorithms.task import Task
from rocc.errors import NotApplicable
from rocc.model.ir.columns import CVAR, MEAN
from rocc.model.ir.model import Model
from rocc.plans.second_stage import value_function
from rocc.reformulation.passes.exposure import signed_measures

_ROUNDS = 200
_SECONDS = 120.0  # for one master with binaries
_STARTS, _FEW_STARTS = 24, 4  # of the local search: before an integer program, and before a list of vertices


class TwoStageGeneration(Refinement):
    """It reaches the true optimum of a worst case over a polytope, and of means and CVaRs under polyhedral facts."""

    name = GENERATING

    def refusal(self, task: Task) -> str | None:
        model, ambiguity = task.model, task.model.ambiguity
        if ambiguity.finite or ambiguity.count == 1:
            return "its outcomes are all listed"
        if not value_function.is_linear(model):
            return "its recourse is integer, or a factor multiplies it"
        if (
            model.chances
            or any(model.columns.has_measure(c.expr) for c in model.constraints)
            or relaxation.is_chance(model)
        ):
            return "it has a chance or a risk constraint"
        if sum(_binds(model, name) for name in (None, *ambiguity.sets)) > 1:
            return "its recourse must cope with several sets"
        why = fitting.obstacle(ambiguity) or wait_and_see.obstacle(model)
        return why or (_obstacle_to_weights(model) if relaxation.has_distribution(model) else None)

    def refine(self, tracker: BoundsTracker) -> None:
        if tracker.is_weakened:
            raise NotApplicable("some facts are not used in full")
        master, name = tracker.shared(PoolMaster), _region(tracker.model)
        listed, approximation, master.pool.most = listed_vertices(master.pool, name), None, np.inf
        exact: Separator
        if not relaxation.has_distribution(tracker.model):
            exact = WorstVertices(master, name, listed) if listed else PolytopeSeparator(master, name)
        elif listed:
            exact = WorstWeights(master, name, listed)
            approximation = master.adjustable or next(master.approximations.first(MOST_VERTICES))
        else:
            raise NotApplicable(f"the set has more than {MOST_VERTICES:,} vertices, or is no polytope")
        master.start(approximation, _SECONDS)
        generate(master, [MountainClimbing(master, _FEW_STARTS if listed else _STARTS), exact], Stop(_ROUNDS))


def _obstacle_to_weights(model: Model) -> str | None:
    """Say why the worst distribution of the objective need not lie on the vertices, if so."""
    ambiguity, goal, columns = model.ambiguity, model.objective, model.columns
    assert goal is not None
    signed, nested = signed_measures(columns, goal.expr)
    is_sum = not len(nested) and np.isin(columns.kind[np.abs(signed)], (MEAN, CVAR)).all()
    if not is_sum or columns.is_random(goal.expr).any() or _region(model) is not None:
        return "its objective is no sum of means and CVaRs"
    is_polyhedral = ambiguity.marginal_kinds <= {"mad"} and not ambiguity.facts.covariances
    is_polyhedral &= bool((ambiguity.means.group < 0).all())
    is_polyhedral &= bool((ambiguity.mean_known | np.isinf(ambiguity.dispersion.mad)).all())
    if ambiguity.laws or not (ambiguity.ball.norm == 1 if ambiguity.ball else is_polyhedral):
        return "its facts are not piecewise linear"
    return None


def _binds(model: Model, name: str | None) -> bool:
    """Return whether the recourse, or a maximum, must cope with the outcomes of a set."""
    rows = losses.hard_rows(replace(model, constraints=[c for c in model.constraints if not c.plain]), name)
    return rows.size > 0 or bool(model.objective and model.objective.over == name and losses.worst_cost(model))


def _region(model: Model) -> str | None:
    """Return the named set that the recourse must cope with; None for the support."""
    return next((name for name in model.ambiguity.sets if _binds(model, name)), None)
