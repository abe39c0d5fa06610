"""Solve a stage at all its outcomes, from each of some states."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.backend.stages.linked import Solver
from rocc.common import tolerances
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
        self.z, self.nodes = outcomes.z[outcome], outcomes.node[outcome]
        self.found = at_nodes(stage, solvers, visits.states[first[point]], self.z, self.nodes)
        self.place = np.maximum(np.cumsum(is_needed).reshape(is_needed.shape) - 1, 0)[own]  # of each in `found`
        self._spread(self.found.values)

    def _spread(self, values: Floats) -> None:
        """Lay out the value of each solution by visits and outcomes."""
        self.is_infeasible = np.isinf(values[self.place]) & self.possible
        self.values = np.where(self.possible & ~self.is_infeasible, values[self.place], 0)

    def with_values(self, values: Floats, possible: Bools) -> Expansion:
        """Return a twin in which the solutions have other values, and only these outcomes are possible."""
        twin = copy.copy(self)
        twin.possible = possible
        Expansion._spread(twin, values)
        return twin

    def weights(self, mixture: Mixture) -> Floats:
        """Return the probabilities under which the mean of the values is their risk."""
        nodes = self.visits.nodes
        return envelope(mixture, self.values, self.outcomes.masses[nodes], self.outcomes.counts[nodes])

    def risk(self, weights: Floats) -> Floats:
        """Return the cost-to-go of each visit. It is infinite if some outcome is infeasible."""
        return np.where(self.is_infeasible.any(axis=1), np.inf, np.vecdot(weights, self.values))

    def severity(self) -> Floats:
        """Return how far each outcome's value lies above the mean at these visits, in standard deviations."""
        masses = self.outcomes.masses[self.visits.nodes] * ~self.is_infeasible
        gaps = (self.values - np.vecdot(masses, self.values)[:, None]) * masses
        masses = masses.sum(axis=0).clip(tolerances.TINY)
        gaps = gaps.sum(axis=0) / masses
        return np.asarray(np.clip(gaps / (np.sqrt(masses @ gaps**2 / masses.sum()) or 1), -3, 3))

    def successors(self, visit: Ints, outcome: Ints) -> Visits:
        """Return where these visits lead under these outcomes."""
        states = self.found.y[self.place[visit, outcome][:, None], self.stage.problem.outgoing]
        return Visits(states, self.outcomes.node[outcome])


def proposals(outcomes: Outcomes, rare: float, leanings: Floats) -> Floats:
    """Return the probabilities to draw outcomes with, for each row of `leanings`, and by node.

    They are the outcomes' own times the exponential of their leanings, with a floor under the rare ones. The floors at
    a node add up to `rare` at most.
    """
    is_drawn, masses = outcomes.possible & ~outcomes.is_far, outcomes.masses * np.exp(leanings)[:, None]
    masses = np.maximum(masses / masses.sum(axis=2, keepdims=True), is_drawn * rare / is_drawn.sum(axis=1)[:, None])
    return np.asarray(masses / masses.sum(axis=2, keepdims=True))
