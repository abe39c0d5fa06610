"""A cost-to-go of one state that need not be convex: a line on each cell of a partition."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.backend.stages.linked import Decided, LinkedStage
from rocc.backend.stages.problem import Terms
from rocc.backend.stages.with_cuts import CutSolver, assignments, cheapest, with_fixed_integers
from rocc.backend.stages.workers import Spread, in_order
from rocc.common.arrays import NO_INTS, Floats


class Partition(NamedTuple):
    """The lines of some cells. The cost-to-go is the least of them, each rising by `steepness` outside its cell."""

    edges: Floats
    heights: Floats  # at the start of each cell
    slopes: Floats

    @property
    def steepness(self) -> float:
        """A slope at which leaving a cell pays only across a jump."""
        return 4 * float(np.abs(self.slopes).max(initial=0)) + 1


class PartitionSolver:
    """A stage with few integer choices, which it tries with each cell of the next state as a linear program."""

    def __init__(self, stage: LinkedStage, partition: Partition | None, spread: Spread = in_order) -> None:
        choices = assignments(stage)
        assert choices is not None
        self.stage, self.partition, self.options = stage, partition, choices
        problem = with_fixed_integers(stage)
        if partition:
            cells = np.column_stack([partition.edges[:-1], np.diff(partition.edges)])
            self.options = np.hstack([np.repeat(choices, len(cells), axis=0), np.tile(cells, (len(choices), 1))])
            self.slot = 1 + max(
                int(each.factor.max(initial=0)) for each in (stage.matrix, stage.links, stage.cost, stage.carried)
            )
            problem = self._with_cell(problem, partition)
        self.linear = CutSolver(replace(problem, outgoing=NO_INTS), None, spread)

    def _with_cell(self, problem: LinkedStage, partition: Partition) -> LinkedStage:
        """Write the next state as a cell's start, plus a step within the cell, plus or minus a step outside it."""
        (row, column), start = problem.shape, problem.states
        new, rows = column + np.arange(3), row + np.array([0, 0, 0, 1])
        matrix = Terms(rows, np.zeros_like(rows), new[[0, 1, 2, 0]], np.array([-1.0, -1, 1, 1]))
        matrix = matrix.joined(Terms.fixed(np.full(len(problem.outgoing), row), problem.outgoing, 1.0))
        links = Terms.fixed(row + np.arange(2), start + np.arange(2), -1.0)
        cost = Terms(np.zeros_like(new), np.array([self.slot, 0, 0]), new, np.array([1, *[partition.steepness] * 2]))
        return problem.with_inputs(2).extended(matrix, links, cost, 3, np.array([True, False]))

    def tried(self, states: Floats, z: Floats) -> tuple[Decided, Floats]:
        """Solve each option for the state and the outcome in each row. Also returns the slopes in the state."""
        each, partition = len(self.options), self.partition
        inputs = np.hstack([np.repeat(states, each, axis=0), np.tile(self.options, (len(z), 1))])
        z = np.repeat(z, each, axis=0)
        if partition:
            slopes, heights = np.resize(partition.slopes, len(z)), np.resize(partition.heights, len(z))
            z = np.column_stack([z[:, : self.slot], slopes])
        found = self.linear.solve(inputs, z)
        if partition:
            future = heights + slopes * found.y[:, -3] + partition.steepness * found.y[:, -2:].sum(axis=1)
            found = found._replace(values=found.values + heights, future=future)
        return found, self.linear.stage.state_slopes(z, found.duals, found.excess == 0)[:, : self.stage.states]

    def solve(self, states: Floats, z: Floats) -> Decided:
        """Solve the stage for the state and the outcome in each row."""
        return cheapest(self.stage, self.tried(states, z)[0], len(self.options))
