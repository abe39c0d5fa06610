"""Stages under other forms of the cost-to-go than cuts, and stages whose rows may give way."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc.backend.stages.linked import Cuts, Decided, Solver
from rocc.backend.stages.problem import NO_TERMS, Terms
from rocc.backend.stages.with_cuts import CutSolver, IntegerSolver
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Floats, Ints, distinct, distinct_rows, unique
from rocc.plans.multistage.staging import Stage

_PENALTY = 1e4  # for breaking a row, times the largest cost or slope


class Interpolant(NamedTuple):
    """States, and at each a cost-to-go that some policy achieves."""

    states: Floats
    values: Floats


class InnerSolver:
    """A stage that hands on a convex combination of some states, and pays the same combination of their values.

    This inner approximation (Philpott, de Matos and Finardi) lies above a convex cost-to-go, so the policy that
    follows it keeps its promise.
    """

    def __init__(self, outer: CutSolver, points: Interpolant) -> None:
        self.outer, self.stage, self.points = outer, outer.stage, points
        self.is_line = points.states.shape[1] == 1 and len(points.values) > 0
        self.floor = float(points.values.min()) - 1 if len(points.values) else 0.0

    @cached_property
    def solver(self) -> CutSolver:
        """The solver of the stage with a weight for each point; or along one state, with a cut between each two."""
        stage, points = self.stage, self.points
        (rows, count), (size, states) = stage.shape, points.states.shape
        if self.is_line:
            return self.outer.above(_secants(points))
        weights, own, last = count + np.arange(size), rows + np.arange(states), np.array([rows + states])
        point, state = np.nonzero(points.states)
        matrix = Terms(own[state], np.zeros_like(state), weights[point], -points.states[point, state])
        matrix = matrix.joined(Terms.fixed(own, stage.outgoing, 1.0)).joined(
            Terms.fixed(last.repeat(size), weights, 1.0)
        )
        cost = Terms(np.zeros_like(weights), np.zeros_like(weights), weights, points.values - self.floor)
        one = Terms.fixed(last, np.array([stage.states]), -1.0)
        extended = stage.extended(matrix, one, cost, size, np.ones(states + 1, np.bool_))
        return CutSolver(replace(extended, outgoing=NO_INTS), None, self.outer.spread)

    def solve(self, states: Floats, z: Floats) -> Decided:
        """Solve the stage for the state and the outcome in each row."""
        found = self.solver.solve(states, z)
        if self.is_line:
            return found
        future = found.y[:, len(self.stage.lower) :] @ self.points.values
        return found._replace(values=found.values + self.floor, future=future)


def _secants(points: Interpolant) -> Floats:
    """Return the rows of the cuts that bound the lower convex hull of some points with one state."""
    first = distinct(points.states[:, 0])[0]
    x, height = points.states[first, 0], points.values[first]
    while (is_above := np.diff(np.diff(height) / np.diff(x)) <= 0).any():
        is_kept = np.concatenate([[True], ~is_above, [True]])
        x, height = x[is_kept], height[is_kept]
    slopes = np.diff(height) / np.diff(x) if len(x) > 1 else np.zeros(1)
    lines = np.column_stack([slopes, -np.ones(len(slopes)), height[: len(slopes)] - slopes * x[: len(slopes)]])
    return np.vstack([lines, [-1, 0, x[0]], [1, 0, -x[-1]]])


def elastic(stage: Stage, cuts: Cuts | None) -> Solver:
    """Return a solver that breaks the model's rows as little as it must, and ignores the feasibility cuts."""
    problem, count = stage.problem, len(stage.rows)
    rows = np.append(np.arange(count), np.flatnonzero(problem.equal[:count]))
    slacks, cuts = len(problem.lower) + np.arange(len(rows)), cuts and cuts.select(cuts.is_optimality)
    steepest = np.abs(np.append(problem.cost.value, cuts.rows[:, :-2] if cuts else 0)).max(initial=1)
    matrix = Terms(rows, np.zeros_like(rows), slacks, np.where(np.arange(len(rows)) < count, -1.0, 1.0))
    cost = Terms.fixed(np.zeros_like(rows), slacks, _PENALTY * steepest)
    softened = problem.extended(matrix, NO_TERMS, cost, len(rows), np.zeros(0, np.bool_))
    return IntegerSolver(softened, cuts) if len(problem.integer) else CutSolver(softened, cuts)


def at_nodes(stage: Stage, solvers: Sequence[Solver], states: Floats, z: Floats, nodes: Ints) -> Decided:
    """Solve a stage for the state and the outcome in each row, under the cost-to-go of that row's node."""
    if len(solvers) == 1:
        found, (rows, columns) = solvers[0].solve(states, z), stage.problem.shape
        return found._replace(y=found.y[:, :columns], duals=found.duals[:, :rows])
    found = Decided.nothing(len(z), *stage.problem.shape)
    for node in unique(nodes).tolist():
        at = np.flatnonzero(nodes == node)
        found.put(at, solvers[node].solve(states[at], z[at]))
    return found


def rescued(stage: Stage, cuts: Sequence[Cuts | None], states: Floats, z: Floats, nodes: Ints, found: Decided) -> None:
    """Put the solutions of the elastic stage in the place of those that are infeasible."""
    for node in unique(nodes[np.isinf(found.values)]).tolist():
        at = np.flatnonzero(np.isinf(found.values) & (nodes == node))
        found.put(at, elastic(stage, cuts[node]).solve(states[at], z[at]))


def distinct_points(states: Floats, nodes: Ints) -> tuple[Ints, Ints]:
    """Do as `distinct` for states at nodes, but for rounding."""
    rounded = np.rint(states / tolerances.SAME_POINT)
    return distinct_rows(np.column_stack([nodes, rounded]) if nodes.any() else rounded)
