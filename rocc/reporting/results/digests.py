"""A family that depends on the outcome, in a few numbers for each element."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import Error
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Family
from rocc.plans.policies.decision_rules import DecisionRules
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reporting.results import ranges
from rocc.reporting.results.centre import centre
from rocc.reporting.results.extremes import Reach
from rocc.reporting.results.panels import cleared
from rocc.reporting.results.solved import Solved

_SWINGS = 1000  # a rule's size is at most this many times how far it typically moves


def sizes_of(solved: Solved, family: Family) -> Floats:
    """For each element, the size at which it would matter."""
    sizes = solved.sizes
    return (
        sizes.columns[family.expr.column] if family.statement.kind in ("var", "recourse") else sizes.rows(family.expr)
    )


class RuleDigest:
    """A family of affine or deflected rules."""

    word = "centre"  # what `typical` is

    def __init__(self, reader: ranges.RuleReader, family: Family, rules: DecisionRules) -> None:
        self.reader, self.family, sizes = reader, family, sizes_of(reader.solved, family)
        self.rules = reader.clean(rules, sizes)
        self.varies: Bools = np.diff(self.rules.linear[:, 1:].indptr) + np.diff(self.rules.turns.indptr) > 0
        swing = self.rules.magnitude(np.append(0, reader.solved.plan.ambiguity.scaling.scale[1:]))
        # A rule such as `d - 1e9` has large terms, yet what is left of them is no noise.
        self.sizes = np.where(swing > 0, np.minimum(sizes, _SWINGS * swing), sizes)
        self.typical = reader.at_centre(self.rules, self.sizes)
        self.magnitudes = (
            np.abs(self.typical) + swing + self.varies * tolerances.SOLVER_NOISE * self.sizes
        )  # 0 only for a rule that is

    def reach(self, elements: Ints) -> Reach:
        """Return the least and greatest values of these elements."""
        solved, (statement, expr) = self.reader.solved, self.family
        least, most, is_tight = self.reader.reach(ranges.some(self.rules, elements), self.sizes[elements])
        recourse = solved.model.recourse
        if statement.kind == "recourse" and solved.answer.status != "inaccurate":
            # A range that is only a bound can be cut to the declared bounds, which the plan keeps.
            own = np.searchsorted(recourse.columns, expr.column[elements])
            least = np.where(is_tight, least, np.maximum(least, recourse.lower[own]))
            most = np.where(is_tight, most, np.minimum(most, recourse.upper[own]))
        return Reach(least, most, is_tight)


class ScenarioDigest:
    """A family with a value in each scenario. Where a method listed the scenarios, their weights mean nothing."""

    def __init__(self, solved: Solved, family: Family, policy: ScenarioTable) -> None:
        self.solved, self.family, self.policy, self.sizes = solved, family, policy, sizes_of(solved, family)
        self.is_listed = not policy.lists_all_outcomes
        self.word = "centre" if self.is_listed else "mean"
        if family.statement.kind == "recourse":  # its elements are adjacent, so nothing is copied
            first = int(np.searchsorted(solved.model.recourse.columns, family.expr.column[:1]).sum())
            values = policy.values[first : first + family.statement.size]
        else:
            values = np.asarray(solved.rule(family))
        is_point = policy.scenarios.values[:, 0] != 0  # the others are rays
        self.scenarios = np.flatnonzero(is_point)
        self.values = values if is_point.all() else values[:, is_point]  # elements by `scenarios`
        self._least = cleared(self.values.min(axis=1, initial=np.inf), self.sizes)
        self._most = cleared(self.values.max(axis=1, initial=-np.inf), self.sizes)
        self.magnitudes = np.maximum(np.abs(self._least), np.abs(self._most))
        self.varies: Bools = cleared(self._most - self._least, self.sizes) != 0

    @cached_property
    def weights(self) -> Floats:
        """The probabilities of the scenarios."""
        return self.policy.scenarios.weights[self.scenarios]

    @cached_property
    def typical(self) -> Floats:
        """The mean of each element, or its value at the centre."""
        if not self.is_listed:
            return cleared(self.values @ self.weights / self.weights.sum(), self.sizes)
        return at_centre(self.solved, self.family)

    def reach(self, elements: Ints) -> Reach:
        """Return the least and greatest values of these elements."""
        return Reach(self._least[elements], self._most[elements], np.ones(len(elements), np.bool_))


class PathDigest:
    """A family with a value on each of some simulated paths."""

    word = "mean"
    is_listed = True  # as other paths may lie beyond

    def __init__(self, family: Family, values: Floats, sizes: Floats) -> None:
        self.family, self.values = family, cleared(values, sizes[:, None])
        self.typical, self.magnitudes = self.values.mean(axis=1), np.abs(self.values).max(axis=1)
        self.varies: Bools = cleared(np.ptp(self.values, axis=1), sizes) != 0

    def reach(self, elements: Ints) -> Reach:
        """Return the least and greatest values of these elements on those paths."""
        return Reach(
            self.values[elements].min(axis=1), self.values[elements].max(axis=1), np.ones(len(elements), np.bool_)
        )


Digest = RuleDigest | ScenarioDigest | PathDigest


def at_centre(solved: Solved, family: Family) -> Floats:
    """Evaluate a family at the central outcome. It is NaN where the policy has no value there."""
    model, z = solved.model, centre(solved.model)[:, None]
    formula = Formula(model.columns, family.expr, solved.plan.x, model.recourse.columns)
    try:
        values = formula(z, solved.plan.policy(z) if formula.adapts else None)[:, 0]
    except Error:
        return np.full(family.statement.size, np.nan)
    return cleared(values, sizes_of(solved, family))


class Digests:
    """The digests of one plan, which share the work on its deflections."""

    def __init__(self, solved: Solved, in_full: bool = False, over: str | None = None) -> None:
        self.solved, self._in_full, self._over = solved, in_full, over

    @cached_property
    def reader(self) -> ranges.RuleReader:
        """The reader of the solved rules."""
        return ranges.RuleReader(self.solved, self._in_full, self._over)

    def of(self, family: Family) -> Digest | None:
        """Digest a family. Returns None for one that has neither rules nor values by scenario."""
        solved, policy = self.solved, self.solved.plan.policy
        if solved.model.columns.has_measure(family.expr):
            return None
        if policy.follows_paths:
            from rocc.reporting.results import paths

            return PathDigest(family, paths.values_of(solved, family), sizes_of(solved, family))
        if isinstance(policy, ScenarioTable):
            return None if self._over else ScenarioDigest(solved, family, policy)
        if isinstance(policy, DecisionRules) and isinstance(rules := solved.rule(family), DecisionRules):
            return RuleDigest(self.reader, family, rules)
        return None
