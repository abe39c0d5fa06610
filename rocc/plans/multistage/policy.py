"""A policy for many stages: at each, solve the stage's program with an approximation of the cost-to-go."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.stages.linked import Decided, Solver
from rocc.backend.stages.with_cuts import CutSolver, IntegerSolver
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints
from rocc.model.uncertainty.finite import independent_draws
from rocc.plans.multistage.approximations import at_nodes, distinct_points, rescued
from rocc.plans.multistage.lattice import Lattice
from rocc.plans.policies.base import Policy

SAMPLE = 400  # paths, over which results are summed up
_CHUNK = 4000  # paths that are followed together


class Followed(NamedTuple):
    """What a policy does along some paths. Each array has a column for each path."""

    z: Floats
    y: Floats  # of the recourse
    states: Sequence[Floats]  # that each stage hands on, in the model's own units
    prices: Floats | None  # by tag: the slope of the cost in a constraint's right side, given the path so far
    is_held_back: bool  # whether a feasibility cut was tight, so that a later row costs more than its price shows


class StagePolicy(Policy):
    """It solves one small program at each stage, from the state that the last has left.

    `outer` has a solver with cuts for each stage and node. If there are solvers that are `preferred`, they decide
    wherever they can. Where nothing is feasible, the rows give way as little as they must.
    """

    kind, takes_solves, is_convex, follows_paths = "sddp", True, False, True

    def __init__(
        self,
        lattice: Lattice,
        first: Decided,
        outer: Sequence[Sequence[CutSolver | IntegerSolver]],
        preferred: Sequence[Sequence[Solver]] | None = None,
    ) -> None:
        self.lattice, self.staging, self.first = lattice, lattice.staging, first
        self.outer, self.preferred, self.model = outer, preferred, lattice.staging.model

    @property
    def x(self) -> Floats:
        """The value of each column of the model that has one for all outcomes; NaN for the others."""
        columns, own = self.model.columns, self.staging.stages[0].columns
        values = np.zeros(self.staging.form.columns.size)
        values[0], values[own] = 1, self.first.y[0, : len(own)] * self.staging.units[0][own]
        return np.where(columns.is_plain(), values[: columns.size] + 0.0, np.nan)

    def __call__(self, z: Floats) -> Floats:
        if "sample" in vars(self) and z is self.sample.z:
            return self.sample.y
        parts = np.array_split(z, 1 + z.shape[1] // _CHUNK, axis=1)
        return np.hstack([self.follow(part).y for part in parts])

    def magnitude(self, factors: Floats) -> Floats:
        return np.asarray(np.abs(self.sample.y).mean(axis=1))

    @cached_property
    def sample(self) -> Followed:
        """Seeded paths of the model's own distribution, with what the policy does along them."""
        rng = np.random.default_rng([self.model.options.seed, SAMPLE])
        return self.follow(independent_draws(self.model.ambiguity, SAMPLE, rng).T, priced=True)

    def follow(self, z: Floats, priced: bool = False) -> Followed:
        """Follow the policy along the path in each column of `z`."""
        staging, count, outcomes = self.staging, z.shape[1], np.ascontiguousarray(z.T)
        (units, row_units, cost_unit), form = staging.units, staging.form
        values, duals = np.zeros((form.columns.size, count)), np.zeros((form.rows.size if priced else 0, count))
        state, states, is_held_back = np.zeros((count, 0)), [], False
        for number, stage in enumerate(staging.stages):
            found, priced_by, own = self.first, self.first, np.zeros(count, np.int64)
            if number:
                local, nodes = staging.coefficients(number, outcomes), self.lattice.node_of(number, outcomes)
                first, own = distinct_points(np.hstack([state, local]), nodes)
                found, priced_by = self._decided(number, state[first], local[first], nodes[first], priced)
            values[stage.columns] = found.y[own, : len(stage.columns)].T
            state = found.y[own[:, None], stage.problem.outgoing]
            states.append((state * stage.states.units).T)
            if priced:
                duals[stage.rows] = priced_by.duals[own, : len(stage.rows)].T
                is_held_back |= self._is_on_feasibility_cut(number, state, self.lattice.node_of(number, outcomes))
        recourse, prices = self.model.recourse.columns, None
        if priced:
            shifts, size = form.shifts, self.model.origins.size
            rates = shifts.value * cost_unit / row_units[shifts.row]
            prices = np.asarray(sparse.csr_array((rates, (shifts.column, shifts.row)), (size, shifts.size)) @ duals)
        return Followed(z, values[recourse] * units[recourse, None] + 0.0, states, prices, is_held_back)

    def _is_on_feasibility_cut(self, number: int, states: Floats, nodes: Ints) -> bool:
        """Return whether some state after a stage is at the edge of what later stages can take."""
        for node, solver in enumerate(self.outer[number]):
            limits = solver.cuts and solver.cuts.select(~solver.cuts.is_optimality)
            if limits and (limits.heights(states[nodes == node]) >= -tolerances.STAGE_AT_PLAN).any():
                return True
        return False

    def _decided(self, number: int, states: Floats, z: Floats, nodes: Ints, priced: bool) -> tuple[Decided, Decided]:
        """Solve one stage. Returns the solutions that decide, and those whose duals are the prices."""
        stage, outer = self.staging.stages[number], self.outer[number]
        found = by_cuts = at_nodes(stage, (self.preferred or self.outer)[number], states, z, nodes)
        if self.preferred and (priced or np.isinf(found.values).any()):
            by_cuts = at_nodes(stage, outer, states, z, nodes)
            at = np.flatnonzero(np.isinf(found.values))
            found.put(at, by_cuts.select(at))
        if (is_stuck := np.isinf(found.values)).any():
            rescued(stage, [solver.cuts for solver in outer], states, z, nodes, found)
            by_cuts.duals[is_stuck] = np.nan
        by_cuts.duals[np.isinf(by_cuts.values)] = np.nan
        return found, found if len(stage.problem.integer) else by_cuts
