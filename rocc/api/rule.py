"""What depends on the outcome, as a function that a caller can use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from rocc.common.arrays import Floats, Label
from rocc.common.origins import Statement
from rocc.errors import ModelError, suggest
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Family, Model
from rocc.reporting.results import text
from rocc.reporting.results.solved import Solved

Values: TypeAlias = float | dict[Label | tuple[Label, ...], float]


class Rule:
    """A solved recourse decision, or a `let` that depends on the outcome. Call it with each random factor's value."""

    def __init__(self, solved: Solved, family: Family) -> None:
        self._solved, self._family = solved, family

    def __call__(self, /, **outcome: Any) -> Values:
        """Evaluate the rule at an outcome. Values are numbers, arrays in the domain's order, or dicts by label."""
        model, plan, (statement, expr) = self._solved.model, self._solved.plan, self._family
        if model.columns.has_measure(expr):
            raise ModelError(f"'{statement.name}' holds a risk measure, so it has no value at one outcome")
        z = _outcome(model, outcome)[:, None]
        found = Formula(model.columns, expr, plan.x, model.recourse.columns)(z, plan.policy(z))[:, 0]
        if np.isnan(found).any():
            raise ModelError("under rule = scenario, the rule is known only at the scenarios, and this is none of them")
        return keyed(model, statement, found)

    def __repr__(self) -> str:
        from rocc.reporting.results.adaptive import Adaptive

        return "\n".join(text.lines(Adaptive(self._solved, text.ROWS).pieces([self._family])))


def keyed(model: Model, statement: Statement, values: Floats) -> Values:
    """Return a family's values as a number, or as a dict by label."""
    if not statement.keys.shape[1]:
        return float(values[0])
    keys = (key[0] if len(key) == 1 else key for key in model.origins.indices(statement))
    return dict(zip(keys, values.tolist(), strict=True))


def _outcome(model: Model, given: Mapping[str, Any]) -> Floats:
    """Turn values given by name into a vector of factors."""
    z, randoms = (
        np.ones(model.ambiguity.count),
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
