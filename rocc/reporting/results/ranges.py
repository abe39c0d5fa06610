"""Solved rules without the solver's noise: their values at the centre, and their ranges."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, largest, total
from rocc.plans.policies.decision_rules import DecisionRules, Sparse
from rocc.reporting.results.centre import centre, regions
from rocc.reporting.results.extremes import Extremes, Reach
from rocc.reporting.results.panels import cleared
from rocc.reporting.results.solved import Solved

_WORK = 40_000  # for `Extremes`, in a report that is shortened
_WORK_IN_FULL = 2_000_000
_CHOICES = 64  # the most combinations of pieces that are tried for one deflected rule
_REFINED = 2_000  # the most rules that they are tried for
_CELLS = 2_000_000  # numbers at a time, in a pass over the scenarios


class RuleReader:
    """For a plan whose policy is `DecisionRules`. If `in_full`, it spends more on making ranges tight.

    Ranges are over the outcomes that can happen, or over the named set `over`.
    """

    def __init__(self, solved: Solved, in_full: bool = False, over: str | None = None) -> None:
        policy, ambiguity = solved.plan.policy, solved.plan.ambiguity
        assert isinstance(policy, DecisionRules)
        self.solved, self._policy, self._work = solved, policy, _WORK_IN_FULL if in_full else _WORK
        self.centre = centre(solved.model)
        self._extremes = Extremes(ambiguity, [ambiguity.sets[over]] if over else regions(ambiguity), self._work)
        self._scenarios = ambiguity.scenarios if ambiguity.finite and not over else None

    @property
    def outcomes(self) -> str:
        """What the ranges are over."""
        ambiguity = self.solved.plan.ambiguity
        if self._scenarios:
            return "the scenarios"
        return "the support" if self._extremes.regions[0] is ambiguity.support else " and ".join(ambiguity.sets)

    @cached_property
    def _piece_sizes(self) -> Floats:
        """A deflection matters by the decisions that it moves."""
        policy, turns = self._policy, abs(self._policy.turns).tocoo()
        moved = self.solved.sizes.columns[self.solved.model.recourse.columns][turns.row]
        effect = largest(turns.col, turns.data / moved, policy.turns.shape[1], 0)
        return np.asarray(np.divide(1, effect, out=np.zeros(len(effect)), where=effect > 0)[policy.owner])

    @cached_property
    def pieces(self) -> Sparse:
        """The deflections' pieces, without noise."""
        return self._without_noise(self._policy.pieces, self._piece_sizes)

    @cached_property
    def _is_idle(self) -> Bools:
        """The deflections that are 0 wherever a rule may be used."""
        ambiguity, count = self.solved.plan.ambiguity, self._policy.turns.shape[1]
        if not count:
            return np.zeros(0, np.bool_)
        everywhere = Extremes(ambiguity, [ambiguity.support, *ambiguity.sets.values()], self._work)
        ends = everywhere.reach(self.pieces)[:2]
        least, most = (largest(self._policy.owner, cleared(end, self._piece_sizes), count) for end in ends)
        return np.asarray((least == 0) & (most == 0))

    def _without_noise(self, functions: Sparse, sizes: Floats) -> Sparse:
        """Drop the terms that are too small to matter."""
        entries = functions.tocoo()
        matters = (
            np.abs(entries.data) * self.solved.sizes.factors[entries.col]
            >= tolerances.SOLVER_NOISE * sizes[entries.row]
        )
        return _only(functions, matters)

    def clean(self, rules: DecisionRules, sizes: Floats) -> DecisionRules:
        """The same rules, less idle deflections and the terms that are noise beside these sizes."""
        owner, turns = rules.owner, rules.turns.tocoo()
        typical = largest(owner, np.asarray(abs(self.pieces) @ self.solved.sizes.factors), turns.shape[1], 0)
        matters = np.abs(turns.data) * typical[turns.col] >= tolerances.SOLVER_NOISE * sizes[turns.row]
        kept = _only(rules.turns, matters & ~self._is_idle[turns.col])
        return DecisionRules(self._without_noise(rules.linear, sizes), kept, self.pieces, owner)

    def at_centre(self, rules: DecisionRules, sizes: Floats) -> Floats:
        """Evaluate rules at the central outcome."""
        return cleared(rules(self.centre[:, None])[:, 0], sizes)

    def reach(self, rules: DecisionRules, sizes: Floats) -> Reach:
        """Return the least and greatest value of each rule."""
        if self._scenarios:
            found = _on_scenarios(rules, self._scenarios.values)
        else:
            found = self._extremes.reach(rules.linear)
            if rules.turns.nnz:
                found = self._deflected(rules, sizes, found)
        return Reach(cleared(found.least, sizes), cleared(found.most, sizes), found.is_tight)

    def _deflected(self, rules: DecisionRules, sizes: Floats, linear: Reach) -> Reach:
        """Find the ranges of deflected rules.

        First add the range of each deflection to that of the linear part. Then do better where they are few.
        """
        turns, count = rules.turns.tocoo(), rules.turns.shape[1]
        used = np.flatnonzero(np.isin(rules.owner, turns.col))
        ends = self._extremes.reach(rules.pieces[used])[:2]
        terms = np.array([turns.data * largest(rules.owner[used], end, count)[turns.col] for end in ends])
        least = linear.least + total(turns.row, terms.min(axis=0), len(sizes))
        most = linear.most + total(turns.row, terms.max(axis=0), len(sizes))
        bent = np.diff(rules.turns.indptr) > 0
        choices = {row: each for row in np.flatnonzero(bent)[:_REFINED].tolist() if (each := _Choices.of(rules, row))}
        if choices:
            counts = [each.functions.shape[0] for each in choices.values()]
            functions = sparse.csr_array(sparse.vstack([each.functions for each in choices.values()]))
            found = self._extremes.reach(self._without_noise(functions, np.repeat(sizes[list(choices)], counts)))
            for (row, each), stop, size in zip(choices.items(), itertools.accumulate(counts), counts, strict=True):
                low, high = each.bounds(found.least[stop - size : stop], found.most[stop - size : stop])
                least[row], most[row] = max(least[row], low), min(most[row], high)
        return Reach(least, most, linear.is_tight & ~bent)


class _Choices:
    """The affine functions that a deflected rule is made of: one for each choice of a piece from each deflection."""

    def __init__(self, functions: Sparse, shape: list[int], weights: Floats) -> None:
        self.functions, self._shape = functions, shape
        self._added, self._taken = tuple(np.flatnonzero(weights > 0)), tuple(np.flatnonzero(weights < 0))

    @staticmethod
    def of(rules: DecisionRules, row: int) -> _Choices | None:
        """Collect the pieces of one deflected rule, or return None if there are too many."""
        own = slice(*rules.turns.indptr[row : row + 2])
        deflections, weights = rules.turns.indices[own], rules.turns.data[own]
        first, stop = (np.searchsorted(rules.owner, deflections, side) for side in ("left", "right"))
        shape = (stop - first).tolist()
        if (count := math.prod(shape)) > _CHOICES:
            return None
        chosen: Ints = first + np.indices(shape).reshape(len(shape), count).T
        entries = np.tile(weights, count), (np.repeat(np.arange(count), len(shape)), chosen.ravel())
        mix = sparse.csr_array(entries, shape=(count, len(rules.owner)))
        return _Choices(sparse.csr_array(rules.linear[np.full(count, row)] + mix @ rules.pieces), shape, weights)

    def bounds(self, least: Floats, most: Floats) -> tuple[float, float]:
        """The rule is the largest over the deflections that it adds, and the least over those that it takes away."""
        low = least.reshape(self._shape).max(axis=self._added, keepdims=True).min()
        high = most.reshape(self._shape).min(axis=self._taken, keepdims=True).max()
        return float(low), float(high)


def some(rules: DecisionRules, rows: Ints) -> DecisionRules:
    """Keep some rows of the rules."""
    return replace(rules, linear=rules.linear[rows], turns=rules.turns[rows])


def _only(matrix: Sparse, keep: Bools) -> Sparse:
    """Keep some entries of a matrix."""
    entries = matrix.tocoo()
    keep = keep & (entries.data != 0)
    found = sparse.csr_array((entries.data[keep], (entries.row[keep], entries.col[keep])), shape=matrix.shape)
    found.sort_indices()
    return found


def _on_scenarios(rules: DecisionRules, scenarios: Floats) -> Reach:
    """Return the range of each rule over the scenarios."""
    count = rules.linear.shape[0]
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    step = max(1, _CELLS // max(count, len(rules.owner), 1))
    for first in range(0, len(scenarios), step):
        values = rules(scenarios[first : first + step].T)
        least, most = np.minimum(least, values.min(axis=1)), np.maximum(most, values.max(axis=1))
    return Reach(least, most, np.ones(count, np.bool_))
