"""A proven upper bound: survey the states that the policy reaches, and interpolate its cost between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.algorithms.sddp.expansion import Expansion, Visits
from rocc.algorithms.sddp.training import Trainer
from rocc.backend.stages.linked import Decided, Solver
from rocc.common import limits, tolerances
from rocc.common.arrays import Floats, distinct, total, unique
from rocc.plans.multistage.approximations import InnerSolver, Interpolant, distinct_points
from rocc.plans.multistage.lattice import Outcomes

_MOST_CORNERS = 6  # states, up to which the corners of their box are added


class Survey(NamedTuple):
    """States that stand for all that a policy can reach after each stage."""

    visits: list[Visits]
    residual: float  # an estimate of how far the policy's cost lies above the lower bound
    is_cut_short: bool  # whether some stage had no feasible decision at all
    expansions: list[Expansion]  # of each stage after the first, if none hands on more than one state


def survey(trainer: Trainer, first: Decided, outcomes: Sequence[Outcomes], count: int) -> Survey:
    """Follow the policy under every outcome, and after each stage keep about `count` states and some around them."""
    visits, masses, residual, expansions = [trainer.after(first)], np.ones(1), 0.0, []
    is_line = all(len(stage.problem.outgoing) <= 1 for stage in trainer.stages)
    for number, stage in enumerate(trainer.stages[1:], 1):
        own = visits[-1]
        expansion = Expansion(stage, trainer.solvers[number], outcomes[number], own)
        if is_line:
            expansions.append(expansion)
        weights = expansion.weights(trainer.staging.form.mixture)
        rises = (expansion.risk(weights) - trainer.heights(number - 1, own))[masses > 0]
        residual += float(np.nan_to_num(rises, nan=np.inf, posinf=np.inf, neginf=np.inf).clip(0) @ masses[masses > 0])
        if stage is trainer.stages[-1]:
            break
        visit, outcome = np.nonzero(expansion.possible & ~expansion.is_infeasible & ~outcomes[number].is_far)
        reached = expansion.successors(visit, outcome)
        if not len(visit):
            return Survey(visits, np.inf, True, [])
        first_of, point = distinct_points(*reached)
        flows = masses[visit] * np.maximum(weights[visit, outcome], tolerances.NO_WEIGHT)
        kept, masses = _thinned(reached.select(first_of), total(point, flows, len(first_of)), count)
        visits.append(kept)
        limits.check_time()
    return Survey(visits, residual, False, expansions)


def _thinned(reached: Visits, masses: Floats, count: int) -> tuple[Visits, Floats]:
    """Keep about `count` of some sorted states, more where they are likely, and add points whose hull has them all."""
    if len(masses) <= count:
        return reached, masses
    scores = np.sqrt(masses) / max(float(np.sqrt(masses).sum()), tolerances.TINY) + 0.1 / len(masses)
    group = np.floor(np.cumsum(scores) * count / scores.sum() - 0.5).astype(np.int64)
    first, group = distinct(reached.nodes, group)
    reaching, masses = np.cumsum(masses), total(group, masses, len(first))
    last = np.append(first[1:], len(group)) - 1
    kept = reached.select(np.searchsorted(reaching, reaching[last] - masses / 2).clip(first, last))  # each median
    for node in unique(reached.nodes).tolist():
        around = _enclosing(reached.states[reached.nodes == node])
        kept = kept.joined(Visits(around, np.full(len(around), node)))
    first, point = distinct_points(*kept)
    return kept.select(first), total(point[: len(masses)], masses, len(first))


def _enclosing(states: Floats) -> Floats:
    """Return the extreme ones of some states, and the corners of their box, or of a simplex around that."""
    size, lower, upper = states.shape[1], states.min(axis=0), states.max(axis=0)
    if size <= 1:
        return np.array([lower, upper])
    if size > _MOST_CORNERS:
        corners = lower + np.eye(size + 1, size) * size * (upper - lower)
        directions = np.eye(size)
    else:
        is_high = np.indices([2] * size).reshape(size, -1).T
        corners, directions = np.where(is_high, upper, lower), np.vstack([2.0 * is_high - 1, np.eye(size)])
    heights = (states / np.maximum(upper - lower, tolerances.SAME_POINT)) @ directions.T
    return np.vstack([corners, states[heights.argmin(axis=0)], states[heights.argmax(axis=0)]])


def interpolated(
    trainer: Trainer, first: Decided, outcomes: Sequence[Outcomes], found: Survey
) -> tuple[float, list[list[Solver]]]:
    """Return the cost of the policy that interpolates between some states, and its solvers. It may be infinite."""
    solvers: list[list[Solver]] = [list(trainer.solvers[-1])]
    points, mixture = list[Interpolant](), trainer.staging.form.mixture
    for number in range(len(trainer.stages) - 1, 0, -1):
        own, stage = found.visits[number - 1], trainer.stages[number]
        near = outcomes[number]._replace(possible=outcomes[number].possible & ~outcomes[number].is_far)
        if found.expansions:
            expansion = _on_line(found.expansions[number - 1], near, points)
        else:
            expansion = Expansion(stage, solvers[-1], near, own)
        values = expansion.risk(expansion.weights(mixture))
        masks = (np.isfinite(values) & (own.nodes == node) for node in range(len(trainer.solvers[number - 1])))
        points = [Interpolant(own.states[at], values[at]) for at in masks]
        solvers.append(list(map(InnerSolver, trainer.solvers[number - 1], points)))
        limits.check_time()
    return float(first.values[0] - first.future[0] + values[0]), solvers[::-1]


def _on_line(surveyed: Expansion, outcomes: Outcomes, points: Sequence[Interpolant]) -> Expansion:
    """Price a survey's own decisions by interpolation along one state, which takes no solve.

    The policy that interpolates could take the same decisions, so it does no worse.
    """
    found, values = surveyed.found, surveyed.found.values - surveyed.found.future
    for node, (states, heights) in enumerate(points):
        at = surveyed.nodes == node
        reached, line = found.y[at][:, surveyed.stage.problem.outgoing].sum(axis=1), states.sum(axis=1)
        is_inside = (
            np.abs(reached - reached.clip(line.min(initial=np.inf), line.max(initial=-np.inf)))
            <= tolerances.CUT_FEASIBLE
        )
        values[at] += np.where(is_inside, np.interp(reached, line, heights) if len(line) else 0, np.inf)
    return surveyed.with_values(values, outcomes.possible[surveyed.visits.nodes])
