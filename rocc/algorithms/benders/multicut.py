"""The risk measure on the second stage's cost `Q`, and the terms of the master that stand for it.

The scenarios fall into groups, and the master has an *estimate* for each group and measure:

| measure | in the master | each cut says |
|---|---|---|
| mean | the mass of each group times its estimate, for each part of `Q` | estimate >= the group's mean of `Q` |
| CVaR | a level, plus mass / share times each estimate | estimate >= the group's mean of `Q - level` in the tail |
| worst case | a level | level >= `Q` in the worst scenario of a group |
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.stages.problem import Part, Rowwise
from rocc.common.arrays import Floats, Ints, changes, total
from rocc.model.risk.cvar import tail_masses

_SHARING = 12  # independent parts that divide the groups among them; further ones get as many each


class Risk(NamedTuple):
    """The measure `mean * E(Q)`, plus each of `tails` times the CVaR at its share. A share of 0 is the worst case."""

    weights: Floats
    mean: float
    tails: Floats
    shares: Floats

    def in_tails(self, costs: Floats) -> list[Floats]:
        """Return the probability of each scenario that falls in each tail; for the worst case, 1 at the worst."""
        is_worst = (np.arange(len(costs)) == costs.argmax()).astype(np.float64)
        masses = tail_masses(np.tile(costs, (len(self.shares), 1)), self.weights, self.shares)
        return [own if share else is_worst for own, share in zip(masses, self.shares.tolist(), strict=True)]

    def emphasis(self, in_tails: list[Floats]) -> Floats:
        """The weights under which the measure is a plain sum."""
        rates = self.tails / np.where(self.shares > 0, self.shares, 1)
        return np.asarray(
            sum((rate * each for rate, each in zip(rates, in_tails, strict=True)), self.mean * self.weights)
        )


class Estimates:
    """The master's own columns: the estimates of the mean, and then for each tail a level and any estimates."""

    def __init__(self, risk: Risk, parts: list[Part], groups: int, width: int) -> None:
        """Group the scenarios. `width` is the length of the second stage's `x`."""
        self.risk, self.width, count = risk, width, len(risk.weights)
        self.linked = np.concatenate([part.linked for part in parts])
        self.part = np.repeat(np.arange(len(parts)), [len(part.linked) for part in parts])
        self.tail_groups = _Groups(risk.weights, min(groups, count))
        self.mean_groups = _Groups(risk.weights, min(-(-groups // min(len(parts), _SHARING)), count))
        self.means = len(parts) * self.mean_groups.count * (risk.mean > 0)

        costs, lower = [np.resize(risk.mean * self.mean_groups.mass, self.means)], [np.full(self.means, -np.inf)]
        self.levels = []
        for tail, share in zip(risk.tails.tolist(), risk.shares.tolist(), strict=True):
            self.levels.append(sum(map(len, costs)))
            estimates = tail * self.tail_groups.mass / share if share else np.zeros(0)
            costs.append(np.append(tail, estimates))
            lower.append(np.append(-np.inf, np.zeros_like(estimates)))
        self.costs, self.lower = np.concatenate(costs), np.concatenate(lower)

    def weights(self, costs: Floats, in_tails: list[Floats]) -> Rowwise:
        """The weighted sums of scenarios that the next cuts bound."""
        rows = [self.mean_groups.averaging(self.risk.weights)] if self.means > 0 else []
        for share, masses in zip(self.risk.shares.tolist(), in_tails, strict=True):
            rows.append(self.tail_groups.averaging(masses) if share else self.tail_groups.worst(costs))
        return sparse.csr_array(sparse.vstack(rows)) if len(rows) > 1 else rows[0]

    def cuts(self, weights: Rowwise, bounds: Floats) -> Rowwise:
        """Turn the blocks' bounds on the weighted sums into cuts: rows over `x` and the estimates, at most 0."""
        of_mean, groups = self.mean_groups.count * (self.means > 0), self.tail_groups.count
        at, entry = np.nonzero(bounds)
        row = np.where(at < of_mean, self.part[entry] * of_mean + at, self.means + at - of_mean)
        entries = [(row, self.linked[entry], bounds[at, entry])]
        entries.append((np.arange(self.means), self.width + np.arange(self.means), -np.ones(self.means)))
        sums: Floats = np.asarray(weights.sum(axis=1))[of_mean:].reshape(-1, groups)
        each = np.arange(groups)
        for number, (level, share) in enumerate(zip(self.levels, self.risk.shares.tolist(), strict=True)):
            row = self.means + number * groups + each
            entries.append((row, np.full(groups, self.width + level), -sums[number]))
            if share > 0:
                entries.append((row, self.width + level + 1 + each, -np.ones(groups)))
        row, column, value = map(np.concatenate, zip(*entries, strict=True))
        shape = self.means + len(self.levels) * groups, self.width + len(self.costs)
        return sparse.csr_array((value, (row, column)), shape=shape)


class _Groups:
    """Runs of scenarios of equal length."""

    def __init__(self, weights: Floats, count: int) -> None:
        self.count, self.scenarios = count, np.arange(len(weights))
        self.group: Ints = self.scenarios * count // len(weights)
        self.pointers = np.searchsorted(self.group, np.arange(count + 1))
        self.mass = total(self.group, weights, count)
        self._scale = (1 / np.where(self.mass > 0, self.mass, 1))[self.group]

    def averaging(self, masses: Floats) -> Rowwise:
        """Return the matrix that averages the scenarios of each group under these masses."""
        return sparse.csr_array((masses * self._scale, self.scenarios, self.pointers), (self.count, len(masses)))

    def worst(self, costs: Floats) -> Rowwise:
        """Return the matrix that picks the dearest scenario of each group."""
        at = np.flatnonzero(costs == np.maximum.reduceat(costs, self.pointers[:-1])[self.group])
        at = at[changes(self.group[at])]
        return sparse.csr_array((np.ones(self.count), at, np.arange(self.count + 1)), (self.count, len(costs)))
