"""Markov chains with finitely many states."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, chosen
from rocc.errors import ModelError
from rocc.model.laws.base import FiniteLaw, UnivariateLaw
from rocc.model.laws.discrete import Discrete
from rocc.model.laws.joint import JointLaw


@dataclass(frozen=True, eq=False)
class MarkovChain(JointLaw, FiniteLaw):
    """One chain, whose `factors` are its steps in order.

    Unlike those of other laws, its parameters have a row for each state: the value that a factor has in it, the
    transition matrix, and the distribution of the first step.
    """

    def marginals(self) -> UnivariateLaw:
        values, transition, first = self.parameters
        masses = itertools.accumulate([first, *[transition] * (len(self.factors) - 1)], np.matmul)
        return Discrete(self.factors, (np.tile(values, (len(self.factors), 1)), np.array(list(masses))), self.span)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        values, transition, first = self.parameters
        uniform, states = rng.random((count, len(self.factors))), np.empty((count, len(self.factors)), np.int64)
        masses = np.broadcast_to(first, (count, len(first)))
        for step in range(len(self.factors)):
            states[:, step] = chosen(masses, uniform[:, step])
            masses = transition[states[:, step]]
        return values[states]

    def path_count(self) -> float:
        """Count the paths that have a positive probability."""
        _, transition, first = self.parameters
        with np.errstate(over="ignore", invalid="ignore"):
            paths = (first > 0) @ np.linalg.matrix_power(1.0 * (transition > 0), len(self.factors) - 1)
        return float(np.nan_to_num(paths.sum(), nan=np.inf))

    def table(self) -> tuple[Floats, Floats]:
        """Return every path as a column, and its probability."""
        values, transition, first = self.parameters
        states, masses = np.flatnonzero(first)[:, None], first[first > 0]
        for _ in range(len(self.factors) - 1):
            path, state = np.nonzero(transition[states[:, -1]])
            masses = masses[path] * transition[states[path, -1], state]
            states = np.column_stack([states[path], state])
        return values[states].T, np.broadcast_to(masses, states.T.shape)

    def select(self, which: Ints | Bools) -> Self:
        if len(self.factors[which]) < len(self.factors):
            raise ModelError("another law can replace a Markov chain only as a whole", self.span)
        return self
