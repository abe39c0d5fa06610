"""Bound a stage's cost from below by the dual vertices that other solves have found, as in stochastic decomposition.

Where only the right side varies, a dual solution at one state and outcome is feasible at all. A bound costs one small
product in the place of several pivots, and a cut from such bounds is still valid.
"""

from __future__ import annotations

import numpy as np

from rocc.backend.stages.linked import Decided, highest
from rocc.backend.stages.with_cuts import CutSolver
from rocc.common.arrays import Floats, Ints

_VERTICES = 1200  # that are kept
_TASK = 4_000_000  # scores that are worth a worker


class DualVertices:
    """A solver that solves one in `step` problems exactly, and bounds the others. Those get no decisions."""

    def __init__(self, solver: CutSolver, step: int) -> None:
        self.solver, self.stage, self.step = solver, solver.stage, step
        self.duals, self.constants = np.zeros((0, len(self.stage.equal))), np.zeros(0)
        self.rng = np.random.default_rng(0)

    def solve(self, states: Floats, z: Floats) -> Decided:
        """Solve or bound the stage for the state and the outcome in each row. If one is infeasible, all are solved."""
        stage, count = self.stage, len(z)
        exact = np.minimum(
            np.arange(0, count, self.step) + self.rng.integers(self.step, size=-(-count // self.step)), count - 1
        )
        own, sides = self.solver.solve(states[exact], z[exact]), stage.sides(states, z)
        if np.isinf(own.values).any() or own.doubtful.any():
            return self.solver.solve(states, z)
        carried = stage.carried_costs(states, z)
        self.duals = np.vstack([own.duals, self.duals])
        self.constants = np.append(own.values - carried[exact] + np.vecdot(own.duals, sides[exact]), self.constants)
        best = self._best(sides)
        duals, none = self.duals[best], np.zeros(count)
        values = self.constants[best] - np.vecdot(duals, sides) + carried
        kept = np.argsort(-np.bincount(best, minlength=len(self.constants)).clip(0, 1), kind="stable")[:_VERTICES]
        self.duals, self.constants = self.duals[kept], self.constants[kept]
        return Decided(values, none, np.broadcast_to(0.0, (count, len(stage.lower))), duals, none, none > 0)

    def _best(self, sides: Floats) -> Ints:
        """Return the vertex with the highest bound at each right side. Single precision will do to choose it."""
        centre = sides.mean(axis=0)
        varies = np.ptp(sides, axis=0) > 0
        levels = self.constants - self.duals @ centre
        planes = np.vstack([-self.duals[:, varies].T, levels - levels.max()]).astype(np.float32)
        points = np.column_stack([(sides - centre)[:, varies], np.ones(len(sides))]).astype(np.float32)
        parts = np.array_split(points, 1 + len(points) * len(levels) // _TASK)
        return np.concatenate(self.solver.spread(highest, [(part, planes) for part in parts]))
