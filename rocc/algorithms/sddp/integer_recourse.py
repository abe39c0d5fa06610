"""Bound a cost-to-go of one state under integer recourse, by a line on each cell of an adaptive partition.

With the integers and the next cell fixed, a stage's cost is convex in its state. So within a cell it lies above its
tangents at the cell's ends and middle, and the least over those choices lies above a line that is found in closed form.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.algorithms.sddp.expansion import Visits
from rocc.algorithms.sddp.training import Trainer
from rocc.backend.stages.linked import FAR, Decided
from rocc.backend.stages.with_cuts import assignments
from rocc.common import limits, tolerances
from rocc.common.arrays import Floats, distinct
from rocc.errors import NotApplicable
from rocc.plans.multistage.partition import Partition, PartitionSolver

_FIRST_CELLS, _MOST_CELLS = 32, 160  # at most, at first and in the end
_NEW = 16  # edges that a stage gains in one round, at most
_MOST_OPTIONS = 64  # integer choices times outcomes of a stage


def applies(trainer: Trainer) -> bool:
    """Return whether each stage hands on at most one state, which has bounds, and has few choices and outcomes."""
    if trainer.lattice.axes:
        return False
    for stage, outcomes in zip(trainer.stages, trainer.outcomes, strict=True):
        problem, choices = stage.problem, assignments(stage.problem)
        width = (problem.upper - problem.lower)[problem.outgoing]
        if (
            choices is None
            or len(choices) * len(outcomes.node) > _MOST_OPTIONS
            or len(width) > 1
            or (width > FAR).any()
        ):
            return False
    return True


class Partitions:
    """The cells of each stage's state, and the solvers with their lines."""

    def __init__(self, trainer: Trainer) -> None:
        self.trainer, self.solvers = trainer, list[list[PartitionSolver]]()
        problems = (stage.problem for stage in trainer.stages[:-1])
        ends = [(each.lower[each.outgoing].sum(), each.upper[each.outgoing].sum()) for each in problems]
        self.units = [float(stage.states.units.prod()) for stage in trainer.stages[:-1]]
        self.edges = [
            _round_edges(low * unit, high * unit) / unit for (low, high), unit in zip(ends, self.units, strict=True)
        ]
        self.solved = 0  # linear programs so far
        self.kinks = [edges[:-1] for edges in self.edges]  # where each cell's line is held down

    def backward(self) -> Decided:
        """Find the lines of every stage, from the last back, and return the solution of stage 0."""
        trainer, stages = self.trainer, self.trainer.stages
        solvers = [[PartitionSolver(stages[-1].problem, None, trainer.spread)]]
        for number in range(len(stages) - 1, 0, -1):
            partitions = self._lines(number, solvers[-1])
            solvers.append([PartitionSolver(stages[number - 1].problem, each, trainer.spread) for each in partitions])
            limits.check_time()
        self.solvers = solvers[::-1]
        return self.solvers[0][0].solve(np.zeros((1, 0)), trainer.outcomes[0].z)

    def _lines(self, number: int, solvers: Sequence[PartitionSolver]) -> list[Partition]:
        """Return, for each node before a stage, the lines under the mean cost of that stage and all after it."""
        edges, outcomes = self.edges[number - 1], self.trainer.outcomes[number]
        points = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)  # with the middles
        states = points[:, None][:, : self.trainer.stages[number].problem.states]
        lines = np.empty((4, len(outcomes.node), len(edges) - 1))
        for node, solver in enumerate(solvers):
            own = np.flatnonzero(outcomes.node == node)
            found, slopes = solver.tried(
                np.tile(states, (len(own), 1)), np.repeat(outcomes.z[own], len(points), axis=0)
            )
            if found.doubtful.any():
                raise NotApplicable("a stage's cost has no lower bound")
            shape = len(own), len(points), len(solver.options)
            self.solved += len(found.values)
            lines[:, own] = _under(
                points, *(each.reshape(shape) for each in (found.values, found.excess, slopes.sum(axis=1)))
            )
        heights, slopes, kinks, depths = lines
        deepest = (outcomes.masses.max(axis=0)[:, None] * depths).argmax(axis=0)
        self.kinks[number - 1] = kinks[deepest, np.arange(len(deepest))]
        return [self._partition(number - 1, node, heights, slopes) for node in range(len(outcomes.masses))]

    def _partition(self, number: int, node: int, heights: Floats, slopes: Floats) -> Partition:
        """Average the outcomes' lines for one node. Where some outcome has none, the relaxation's cuts give one."""
        edges, outcomes, cuts = (
            self.edges[number],
            self.trainer.outcomes[number + 1],
            self.trainer.solvers[number][node].cuts,
        )
        is_possible, masses = outcomes.possible[node], outcomes.masses[node]
        is_out, is_open = (is_bad(heights[is_possible]).any(axis=0) for is_bad in (np.isposinf, np.isneginf))
        own = Partition(edges, masses @ np.nan_to_num(heights, posinf=0, neginf=0), masses @ slopes)
        if (is_out | is_open).any():
            assert cuts is not None
            cuts = cuts.select(cuts.is_optimality & ~cuts.doubtful)
            if not len(cuts.rows):
                raise NotApplicable("a stage's cost has no lower bound")
            starts = edges[:-1, None][:, : cuts.rows.shape[1] - 2]
            rows = cuts.rows[cuts.heights(starts).argmax(axis=1)]
            relaxed = cuts.heights(starts).max(axis=1), rows[:, :-2].sum(axis=1)
            own = Partition(edges, *(np.where(is_out | is_open, *pair) for pair in zip(relaxed, own[1:], strict=True)))
            own.heights[is_out] = own.heights.max() + own.steepness * np.ptp(edges)  # any height is a bound there
        return own

    def refine(self, visits: Sequence[Visits]) -> bool:
        """Split the cells that a policy visits most, at those states and at their kinks. Returns whether any was."""
        has_grown = False
        for number, (states, _) in enumerate(visits):
            edges, reached = self.edges[number], states.sum(axis=1)
            near = tolerances.TYPED_DIGITS * np.ptp(edges)
            sides = np.searchsorted(edges, np.append(reached - near, reached + near)).clip(1, len(edges) - 1) - 1
            step = (
                10 ** np.floor(np.log10(np.diff(edges)[sides].clip(tolerances.TINY) * self.units[number] / 3))
                / self.units[number]
            )
            new = np.append(reached, np.rint(self.kinks[number][sides] / step) * step).clip(edges[0], edges[-1])
            new = new[np.abs(new[:, None] - edges).min(axis=1) > near]
            first, own = distinct(np.rint(new / max(near, tolerances.TINY)))
            most = first[np.argsort(-np.bincount(own), kind="stable")][: max(min(_NEW, _MOST_CELLS - len(edges)), 0)]
            self.edges[number], has_grown = np.sort(np.append(edges, new[most])), has_grown or len(most) > 0
        return has_grown


def _round_edges(low: float, high: float) -> Floats:
    """Cut an interval at round numbers, where the kinks of a model with round data lie."""
    if high <= low:
        return np.array([low, low])
    steps = 10 ** np.floor(np.log10((high - low) / _FIRST_CELLS)) * np.array([1, 2, 5, 10])
    step = steps[(high - low) / steps <= _FIRST_CELLS][0]
    inner = step * np.arange(np.ceil(low / step + 0.01), np.floor(high / step - 0.01) + 1)
    return np.concatenate([[low], inner, [high]])


def _under(edges: Floats, values: Floats, excess: Floats, slopes: Floats) -> Floats:
    """Find a line under the least of some convex functions, on each cell. Arrays are outcomes by edges by functions.

    Every other edge is the middle of a cell.
    Returns each line's height at its cell's start, its slope, the point that holds it down, and by how much. The
    height is infinite if no function has a value in the cell, and minus that if one has a value only strictly inside.
    """
    width, least = np.diff(edges)[:, None], values.min(axis=2)
    (left, right), (rise, fall) = ((each[:, :-1], each[:, 1:]) for each in (values, slopes))
    chords = np.nan_to_num(np.diff(least[:, ::2], axis=1) / np.diff(edges[::2]), posinf=0, neginf=0)
    chord, offset = np.repeat(chords, 2, axis=1)[:, :, None], (edges[:-1] - np.repeat(edges[:-1:2], 2))[:, None, None]
    # Each end gives a tangent, or if the function has no value there, a limit on where it can have one.
    start = np.where(np.isinf(left), np.where(rise < 0, excess[:, :-1] / -rise, np.inf), 0)
    end = np.where(np.isinf(right), np.where(fall > 0, width - excess[:, 1:] / fall, -np.inf), width)
    first, second = np.where(np.isinf(left), -np.inf, left), np.where(np.isinf(right), -np.inf, right - fall * width)
    meeting = np.nan_to_num((second - first) / (rise - fall))
    points = np.stack([start, end, np.minimum(np.maximum(meeting, start), end)], axis=3)
    lows = np.maximum(first[..., None] + rise[..., None] * points, second[..., None] + fall[..., None] * points)
    is_empty = start > end + tolerances.STAGE_AT_PLAN
    points = points + offset
    lows = np.where(is_empty[..., None], np.inf, lows - chord[..., None] * points).reshape(*chords.shape, -1)
    lowest = lows.argmin(axis=2)[:, :, None]
    heights, kinks = (np.take_along_axis(each.reshape(lows.shape), lowest, axis=2)[:, :, 0] for each in (lows, points))
    depths = np.nan_to_num(least[:, :-1:2] - heights, nan=1, posinf=FAR)
    kinks = np.where(np.isfinite(heights), kinks, width[::2, 0]) + edges[:-1:2]
    return np.stack([heights, chords, kinks, depths])
