"""The result of a solve, under the model's own names and labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from rocc.arrays import Floats, Label, total
from rocc.errors import Error, ModelError, suggest
from rocc.ir.columns import RECOURSE
from rocc.ir.evaluate import Formula
from rocc.ir.model import Family, Model
from rocc.origins import Statement
from rocc.results import policy as policies
from rocc.results.measures import Measured, with_measures
from rocc.results.policy import Policy, Rules, Table
from rocc.results.sizes import Sizes
from rocc.solving import Answer

Values: TypeAlias = float | dict[Label | tuple[Label, ...], float]


class NoValue(Error, KeyError):
    """The result has nothing under this name."""


class Result:
    """`result[name]` is a number, a dict by label, or for what depends on the outcome a `Rule`."""

    def __init__(
        self, model: Model, answer: Answer, size: dict[str, int], seconds: dict[str, float], warnings: list[str]
    ) -> None:
        self._model, self._answer, self._warnings = model, answer, warnings
        self._measures: dict[str, Measured | None] = {}
        self.status: str = answer.solution.status
        self.objective = answer.objective
        self.guarantee: str = answer.compiled.trace.guarantee()
        self.solver, self.size, self.seconds = answer.solution.solver, size, seconds

    def __repr__(self) -> str:
        return f"<rocc result: {self.status}, objective {self.objective}, {self.guarantee}>"

    def __str__(self) -> str:
        from rocc.results.text import report

        return report(self)

    def to_dict(self) -> dict[str, Any]:
        """What `rocc solve --json` prints."""
        from rocc.results.records import record

        return record(self)

    def __getitem__(self, name: str) -> Values | Rule:
        objective = self._model.objective
        families = {
            family.statement.name: family for family in self._model.families if family.statement.kind != "random"
        }
        if self.objective is None:
            raise NoValue(f"there is no value for '{name}': the status is {self.status}")
        if name not in families and objective and name == objective.statement.name:
            return self.objective
        if name not in families:
            raise NoValue(f"the result has no '{name}'", hint=suggest(str(name), families))
        if self._is_random(families[name]):
            return Rule(self, families[name])
        if (values := self._values(families[name])) is None:
            raise NoValue(f"the risk measure in '{name}' could not be evaluated at this solution")
        return self._keyed(families[name].statement, values)

    @property
    def shadow_prices(self) -> dict[str, Values]:
        """For each constraint, how fast the objective rises with its right side. Empty where there are no duals."""
        return {statement.name: self._keyed(statement, values) for statement, values in self._prices()}

    def _keyed(self, statement: Statement, values: Floats) -> Values:
        if not statement.keys.shape[1]:
            return float(values[0])
        keys = (key[0] if len(key) == 1 else key for key in self._model.origins.indices(statement))
        return dict(zip(keys, values.tolist(), strict=True))

    @cached_property
    def _x(self) -> Floats:
        return self._answer.values

    @cached_property
    def _written_x(self) -> Floats:
        """The values of the columns that the model had before any pass."""
        x = np.append(self._x, np.full(self._model.columns.size, np.nan))[: self._model.columns.size]
        return np.where(self._model.columns.is_plain(), x, np.nan)

    @cached_property
    def _policy(self) -> Policy:
        return policies.policy(self._answer.compiled.model, self._x)

    def _families(self, *kinds: str) -> Iterator[Family]:
        return (f for f in self._model.families if f.statement.kind in kinds and self.objective is not None)

    def _is_random(self, family: Family) -> bool:
        return bool(self._model.columns.is_random(family.expr).any())

    @cached_property
    def _sizes(self) -> Sizes:
        knowledge, policy = self._answer.compiled.model.knowledge, self._policy
        if knowledge.scenarios:
            factors = knowledge.scenarios.weights @ np.abs(knowledge.scenarios.values)
        else:
            factors = np.abs(knowledge.centre) + knowledge.scale
        if isinstance(policy, Table):
            assert knowledge.scenarios is not None
            recourse = np.abs(policy.values) @ knowledge.scenarios.weights
        else:
            recourse = policy.magnitude(factors)
        return Sizes(self._model, self._written_x, factors, recourse)

    def _values(self, family: Family) -> Floats | None:
        """The values of a `var`, or of a `let` that is the same at every outcome."""
        model, measured = self._model, self._measured(family)
        if family.statement.kind == "var":
            return np.asarray(self._written_x[family.expr.column])
        if measured is None:
            return None
        formula = Formula(model.columns, family.expr, measured.x, model.recourse.columns)
        return formula(np.ones((model.knowledge.count, 1)))[:, 0] + 0.0

    def _measured(self, family: Family) -> Measured | None:
        name, x = family.statement.name, self._written_x
        if name not in self._measures and self._model.columns.has_measure(family.expr):
            self._measures[name] = with_measures(self._model, self._answer.compiled.model, self._x, family.expr, x)
        return self._measures.get(name, Measured(x, None))

    def _rule(self, family: Family) -> Rules | Floats | None:
        """A family that depends on the outcome: as rules, as values by scenario, or None if it has no such form."""
        model, policy = self._model, self._policy
        if model.columns.has_measure(family.expr):
            return None
        if isinstance(policy, Table):
            return Formula(model.columns, family.expr, self._written_x, model.recourse.columns)(
                policy.outcomes.T, policy.values
            )
        expr = policies.numeric(model, family.expr, self._written_x)
        adaptive, element = model.element(expr.column)
        if ((expr.column > 0) & ((model.columns.kind[expr.column] != RECOURSE) | (expr.factor > 0))).any():
            return None
        mix = sparse.csr_array(
            (expr.value[adaptive], (expr.row[adaptive], element)), shape=(expr.size, len(model.recourse.columns))
        )
        own = policies.matrix(expr.only(~adaptive), model.knowledge.centre, model.knowledge.scale)
        return policy._replace(
            linear=sparse.csr_array(own + mix @ policy.linear), turns=sparse.csr_array(mix @ policy.turns)
        )

    def _prices(self) -> Iterator[tuple[Statement, Floats]]:
        built, z, origins = self._answer.compiled.built, self._answer.solution.z, self._model.origins
        if z is None or self.status != "optimal" or not self._model.objective:
            return
        scaffold, x = self._answer.compiled.scaffold, self._answer.solution.x
        weight = 1 / x[scaffold.unit] if scaffold and x is not None else 1  # S-MOS divides the objective by its unit
        rates = built.program.sense * (built.shifts.T @ np.append(-z, weight)) + 0.0
        by_tag = total(built.shifted, rates, origins.size)
        yield from ((s, by_tag[s.tags]) for s in origins.statements if s.kind == "constraint")


class Rule:
    """A solved recourse decision, or a `let` that depends on the outcome. Call it with each random factor's value."""

    def __init__(self, result: Result, family: Family) -> None:
        self._result, self._family = result, family

    def __call__(self, /, **outcome: Any) -> Values:
        """Values are numbers, arrays in the domain's order, or dicts by label."""
        result, model, expr = self._result, self._result._model, self._family.expr
        if model.columns.has_measure(expr):
            raise ModelError(f"'{self._family.statement.name}' holds a risk measure, so it has no value at one outcome")
        z = _outcome(model, outcome)[:, None]
        found = Formula(model.columns, expr, result._written_x, model.recourse.columns)(z, result._policy(z))[:, 0]
        if np.isnan(found).any():
            raise ModelError("under rule = scenario, the rule is known only at the scenarios, and this is none of them")
        return result._keyed(self._family.statement, found)

    def __repr__(self) -> str:
        from rocc.results.text import rule_lines

        return "\n".join(rule_lines(self._result, self._family, None))


def _outcome(model: Model, given: Mapping[str, Any]) -> Floats:
    z, randoms = (
        np.ones(model.knowledge.count),
        {f.statement.name: f for f in model.families if f.statement.kind == "random"},
    )
    for name in given.keys() ^ randoms.keys():
        problem = "needs a value for" if name in randoms else "has no random factor"
        raise ModelError(f"an outcome {problem} '{name}'", hint=suggest(name, randoms))
    for name, (statement, expr) in randoms.items():
        value = given[name]
        try:
            if isinstance(value, Mapping) or hasattr(value, "to_frame"):
                value = [value[key[0] if len(key) == 1 else key] for key in model.origins.indices(statement)]
            z[expr.factor] = np.asarray(value, np.float64).reshape(-1)
        except (KeyError, TypeError, ValueError):
            raise ModelError(f"'{name}' needs a number for each of its {statement.size} elements") from None
    if not np.isfinite(z).all():
        raise ModelError("an outcome must be finite")
    return z
