"""Solve a stage at all its outcomes, from each of some states."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.backend.stages.linked import Solver
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints
from rocc.model.ir.columns import Mixture
from rocc.model.risk.nested import envelope
from rocc.plans.multistage.approximations import at_nodes, distinct_points
from rocc.plans.multistage.lattice import Outcomes
from rocc.plans.multistage.staging import Stage


class Visits(NamedTuple):
    """States after one stage, each at a node."""

    states: Floats
    nodes: Ints

    def select(self, which: Ints | Bools) -> Visits:
        """Keep some of them."""
        return Visits(self.states[which], self.nodes[which])

    def joined(self, other: Visits) -> Visits:
        """Return these and the others."""
        return Visits(np.vstack([self.states, other.states]), np.append(self.nodes, other.nodes))


class Expansion:
    """A stage's solutions at every possible outcome after some visits. Arrays are visits by outcomes."""

    def __init__(self, stage: Stage, solvers: Sequence[Solver], outcomes: Outcomes, visits: Visits) -> None:
        self.stage, self.outcomes, self.visits = stage, outcomes, visits
        self.possible = outcomes.possible[visits.nodes]
        first, own = distinct_points(visits.states, NO_INTS)  # nodes share the solves at a state
        is_needed = np.zeros((len(first), len(outcomes.node)), np.bool_)
        visit, outcome = np.nonzero(self.possible)
        is_needed[own[visit], outcome] = True
        point, outcome = np.nonzero(is_needed)
        self.states, self.z = visits.states[first[point]], outcomes.z[outcome]
        self.found = at_nodes(stage, solvers, self.states, self.z, outcomes.node[outcome])
        self.place = np.maximum(np.cumsum(is_needed).reshape(is_needed.shape) - 1, 0)[own]  # of each in `found`
        values = self.found.values[self.place]
        self.is_infeasible = np.isinf(values) & self.possible
        self.values = np.where(self.possible & ~self.is_infeasible, values, 0)

    def weights(self, mixture: Mixture) -> Floats:
        """Return the probabilities under which the mean of the values is their risk."""
        nodes = self.visits.nodes
        return envelope(mixture, self.values, self.outcomes.masses[nodes], self.outcomes.counts[nodes])

    def risk(self, weights: Floats) -> Floats:
        """Return the cost-to-go of each visit. It is infinite if some outcome is infeasible."""
        return np.where(self.is_infeasible.any(axis=1), np.inf, np.vecdot(weights, self.values))

    def successors(self, visit: Ints, outcome: Ints) -> Visits:
        """Return where these visits lead under these outcomes."""
        states = self.found.y[self.place[visit, outcome][:, None], self.stage.problem.outgoing]
        return Visits(states, self.outcomes.node[outcome])


def proposal(outcomes: Outcomes, share: float) -> Floats:
    """Return the probabilities to draw outcomes with: their own, with a floor under the rare ones.

    The floors at a node add up to `share` at most.
    """
    is_drawn = outcomes.possible & ~outcomes.is_far
    masses = np.maximum(outcomes.masses, is_drawn * share / is_drawn.sum(axis=1, keepdims=True))
    return np.asarray(masses / masses.sum(axis=1, keepdims=True))
