"""A solved model: the value that text, JSON, verify and simulate all read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from rocc.algorithms.answer import Answer
from rocc.common.arrays import Floats
from rocc.common.origins import Statement
from rocc.model.ir.columns import RECOURSE
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Family, Model
from rocc.plans.measures import Evaluated, with_measures
from rocc.plans.plan import Plan
from rocc.plans.policies import decision_rules as policies
from rocc.plans.policies.decision_rules import DecisionRules
from rocc.plans.policies.tabular import ScenarioTable
from rocc.plans.sizes import Sizes, sizes_of


@dataclass(frozen=True, eq=False)
class Solved:
    """A model with its answer, timings and warnings."""

    model: Model  # as written
    answer: Answer
    seconds: dict[str, float]
    warnings: Sequence[str]
    _evaluated: dict[str, Evaluated | None] = field(default_factory=dict, repr=False)

    @property
    def guarantee(self) -> str:
        """The word for what the objective promises."""
        return self.answer.trace.guarantee()

    @property
    def plan(self) -> Plan:
        """The plan, which must exist."""
        assert self.answer.plan is not None, "there is no plan"
        return self.answer.plan

    @cached_property
    def sizes(self) -> Sizes:
        """The natural size of each value, below which it is noise."""
        return sizes_of(self.model, self.plan)

    def families(self, *kinds: str) -> list[Family]:
        """The declared names of these kinds; none if there is no plan."""
        return [f for f in self.model.families if f.statement.kind in kinds and self.answer.plan]

    def is_random(self, family: Family) -> bool:
        """Whether a family depends on the outcome."""
        return bool(self.model.columns.is_random(family.expr).any())

    def values(self, family: Family) -> Floats | None:
        """The values of a `var`, or of a `let` that is the same at every outcome; None if they cannot be had."""
        model, evaluated = self.model, self._measures(family)
        if family.statement.kind == "var":
            return np.asarray(self.plan.x[family.expr.column])
        if evaluated is None:
            return None
        formula = Formula(model.columns, family.expr, evaluated.x, model.recourse.columns)
        return formula(np.ones((model.ambiguity.count, 1)))[:, 0] + 0.0

    def bound(self, family: Family) -> str | None:
        """Return `upper`, `lower` or `mixed`, if the values of a `let` with a risk measure are only bounds."""
        evaluated = self._measures(family)
        return evaluated.bound if evaluated else None

    def _measures(self, family: Family) -> Evaluated | None:
        """Evaluate the risk measures in a family, once."""
        name = family.statement.name
        if name not in self._evaluated and self.model.columns.has_measure(family.expr):
            self._evaluated[name] = with_measures(self.model, self.plan, family.expr)
        return self._evaluated.get(name, Evaluated(self.plan.x, None))

    def rule(self, family: Family) -> DecisionRules | Floats | None:
        """A family that depends on the outcome: as rules, as values by scenario, or None if it has no such form."""
        model, (x, policy, *_) = self.model, self.plan
        if model.columns.has_measure(family.expr):
            return None
        if isinstance(policy, ScenarioTable):
            formula = Formula(model.columns, family.expr, x, model.recourse.columns)
            return formula(policy.scenarios.values.T, policy.values)
        if not isinstance(policy, DecisionRules):
            return None
        expr = policies.numeric(model, family.expr, x)
        adaptive, element = model.element(expr.column)
        if ((expr.column > 0) & ((model.columns.kind[expr.column] != RECOURSE) | (expr.factor > 0))).any():
            return None
        mix = sparse.csr_array(
            (expr.value[adaptive], (expr.row[adaptive], element)), shape=(expr.size, len(model.recourse.columns))
        )
        own = policies.matrix(expr.only(~adaptive), model.ambiguity.scaling.centre, model.ambiguity.scaling.scale)
        return replace(
            policy, linear=sparse.csr_array(own + mix @ policy.linear), turns=sparse.csr_array(mix @ policy.turns)
        )

    def prices(self) -> Iterator[tuple[Statement, Floats]]:
        """The shadow prices of each constraint, if there are any."""
        if (by_tag := self.answer.prices) is not None:
            yield from ((s, by_tag[s.tags]) for s in self.model.origins.statements if s.kind == "constraint")
