"""Rules that observe convex functions of the factors too, and rules that differ between scenarios."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Floats, Ints, Label
from rocc.common.layout import number
from rocc.model.ir.ambiguity import AmbiguitySet, Events
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.printing import Printer
from rocc.model.uncertainty.membership import distances
from rocc.plans.policies.base import Policy
from rocc.plans.policies.decision_rules import DecisionRules, Sparse, rules_of
from rocc.reformulation.passes.exposure import paid_for_recourse
from rocc.reformulation.passes.own_rules import restated

_CELLS = 2_000_000  # numbers in one chunk of outcomes
_LINES = 24  # of each kind that are shown


def lifted_policy(written: Model, model: Model, x: Floats) -> Policy:
    """Read the policy off the solution of a lifted model: plain rules if no lifted factor is observed."""
    ambiguity, own = model.ambiguity, written.ambiguity.count
    if ambiguity.events and model.scenario_rules is not None:
        columns = model.columns.copy()
        rows = restated(columns, model, model.policy)
        x = np.append(x, np.full(columns.size - len(x), np.nan))
        rules = rules_of(replace(model, columns=columns, ambiguity=ambiguity.events.given), rows, x)
        choice = Formula(
            written.columns, paid_for_recourse(written), x[: written.columns.size], written.recourse.columns
        )
        return EventWiseRules(written, rules, ambiguity.events.given, model.rule.value, ambiguity.events, choice)
    rules = rules_of(model, model.policy, x)
    if rules.linear[:, own:].count_nonzero() or rules.pieces[:, own:].count_nonzero():
        return LiftedRules(written, rules, ambiguity, "lifted")
    return replace(rules, linear=rules.linear[:, :own], pieces=rules.pieces[:, :own])


@dataclass(frozen=True, eq=False)
class LiftedRules(Policy):
    """Decision rules that observe lifted factors.

    `rules` are in the factors of `ambiguity`, where each lifted one takes the value of its term.
    """

    written: Model
    rules: DecisionRules
    ambiguity: AmbiguitySet
    kind: str

    @cached_property
    def _terms(self) -> Formula:
        """The formula of the lifted factors."""
        assert self.ambiguity.lifting is not None
        return Formula(self.ambiguity.lifting.columns, self.ambiguity.lifting.terms, np.ones(1), NO_INTS)

    @property
    def own(self) -> int:
        """The number of factors that are not lifted."""
        return self.ambiguity.count - self._terms.size

    @property
    def labels(self) -> list[tuple[Label, ...]]:
        """The labels of the scenarios that have rules of their own."""
        return [()]

    def __call__(self, z: Floats) -> Floats:
        return self.rules(np.vstack([z, self._terms(z)]))

    def magnitude(self, factors: Floats) -> Floats:
        return self.rules.magnitude(np.append(factors, np.ones(self._terms.size)))

    @property
    def work(self) -> int:
        return self.rules.work

    def formulas(self) -> list[str]:
        """Write each lifted term as text."""
        return Printer(replace(self.written, ambiguity=self.ambiguity), in_full=True).terms()

    def heads(self, describe: Callable[[int], str]) -> Iterator[str]:
        """What each row of `rules` is the value of."""
        return map(describe, self.written.policy.tags.tolist())

    def lines(self, describe: Callable[[int], str]) -> list[str]:
        rules, sizes = self.rules, np.abs(self.ambiguity.scaling.centre) + self.ambiguity.scaling.scale
        names = ["", *map(describe, self.ambiguity.tags[1 : self.own].tolist())]
        names += [f"term[{at}]" for at in range(self._terms.size)]
        deflections = [f"deflection[{at}]" for at in range(rules.turns.shape[1])]
        linear, pieces = (_sums(matrix, names, sizes) for matrix in (rules.linear, rules.pieces))
        turns = _sums(rules.turns, deflections, np.ones(len(deflections)))
        sums = (_opening(plain + bent) for plain, bent in zip(linear, turns, strict=True))
        lines = [f"{head} = {text}" for head, text in zip(self.heads(describe), sums, strict=True)]
        arguments: list[list[str]] = [[] for _ in deflections]
        for owner, text in zip(rules.owner.tolist(), pieces, strict=True):
            arguments[owner].append(_opening(text))
        lines += [f"{name} = max({', '.join(texts)})" for name, texts in zip(deflections, arguments, strict=True)]
        parts = (
            lines[: len(linear)],
            lines[len(linear) :],
            [f"term[{at}] = {text}" for at, text in enumerate(self.formulas())],
        )
        return [line for part in parts for line in _shortened(part)]


@dataclass(frozen=True, eq=False)
class EventWiseRules(LiftedRules):
    """A rule for each scenario.

    The rows of `rules` run over elements, and within each over scenarios, in that one's copies of the factors.

    Of the scenarios that hold an outcome, or else come nearest to it, the one whose rule costs least is followed.
    """

    events: Events
    choice: Formula
    follows_scenario = True

    @property
    def labels(self) -> list[tuple[Label, ...]]:
        return list(zip(*map(self.written.origins.strings.labels, self.events.keys.T), strict=True))

    def by_scenario(self, copies: Floats) -> Floats:
        """Evaluate every scenario's rules, as elements by scenarios by outcomes."""
        return super().__call__(copies).reshape(-1, len(self.events.weights), copies.shape[1])

    def __call__(self, z: Floats) -> Floats:
        step = max(1, _CELLS // max(self.ambiguity.count, *self.rules.linear.shape, self.rules.pieces.shape[0]))
        return np.hstack([self._chosen(z[:, at : at + step]) for at in range(0, max(z.shape[1], 1), step)])

    def _chosen(self, z: Floats) -> Floats:
        """Evaluate the rule of the scenario that each outcome follows."""
        copies, count = self.events.copies(z), len(self.events.weights)
        y, away = self.by_scenario(copies), distances(self.events, copies)
        costs = self.choice(np.tile(z, count), y.reshape(len(y), -1)).sum(axis=0).reshape(count, -1)
        best = np.where(away <= away.min(axis=0) + tolerances.IN_SCENARIO, np.nan_to_num(costs), np.inf).argmin(axis=0)
        return np.asarray(y[:, best, np.arange(z.shape[1])])

    def magnitude(self, factors: Floats) -> Floats:
        sizes = super().magnitude(self.events.copies(factors[:, None])[:, 0])
        return np.asarray(sizes.reshape(-1, len(self.events.weights)) @ self.events.weights)

    def heads(self, describe: Callable[[int], str]) -> Iterator[str]:
        scenarios = [self.written.origins.strings.show(key) for key in self.events.keys]
        return (f"{head} in scenario {name}" for head in super().heads(describe) for name in scenarios)


def _opening(terms: str) -> str:
    """A sum whose first sign is written as at the start of a formula."""
    return ("-" + terms[3:] if terms.startswith(" - ") else terms[3:]) or "0"


def _shortened(lines: list[str]) -> list[str]:
    """Cut a long list of lines, and say so."""
    return lines if len(lines) <= _LINES else [*lines[:_LINES], f"... and {len(lines) - _LINES:,} more: see --json"]


def _sums(matrix: Sparse, names: list[str], sizes: Floats) -> list[str]:
    """Write each row as ` + 2 * name - ...`, without solver noise."""
    matrix = matrix.sorted_indices()
    rows: Ints = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    effect = np.abs(matrix.data) * sizes[matrix.indices]
    shown, texts = effect > tolerances.SOLVER_NOISE * effect.max(initial=0), [""] * matrix.shape[0]
    for row, at, value in zip(*(each[shown].tolist() for each in (rows, matrix.indices, matrix.data)), strict=True):
        words = ([number(abs(value))] if abs(value) != 1 or not names[at] else []) + ([names[at]] if names[at] else [])
        texts[row] += (" - " if value < 0 else " + ") + " * ".join(words)
    return texts
