"""What depends on the outcome, as a function that a caller can use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from rocc.common.arrays import Floats, Label
from rocc.common.origins import Statement
from rocc.errors import ModelError, suggest
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Family, Model
from rocc.model.uncertainty.finite import independent_draws
from rocc.reporting.results import text
from rocc.reporting.results.centre import centre
from rocc.reporting.results.solved import Solved

Values: TypeAlias = float | dict[Label | tuple[Label, ...], float]


class Rule:
    """A solved recourse decision, or a `let` that depends on the outcome. Call it with each random factor's value."""

    def __init__(self, solved: Solved, family: Family) -> None:
        self._solved, self._family = solved, family

    def __call__(self, /, **outcome: Any) -> Values:
        """Evaluate the rule at an outcome. Values are numbers, arrays in the domain's order, or dicts by label.

        In a model with stages, they may be only those seen so far. Then so are the elements that are returned.
        """
        model, (statement, expr) = self._solved.model, self._family
        if model.columns.has_measure(expr):
            raise ModelError(f"'{statement.name}' holds a risk measure, so it has no value at one outcome")
        found = so_far(self._solved, expr, _outcome(model, outcome))
        if not statement.keys.shape[1] and np.isnan(found[0]):
            raise ModelError(f"'{statement.name}' depends on factors that have no value here")
        values = keyed(model, statement, found)
        return (
            {key: value for key, value in values.items() if not math.isnan(value)}
            if isinstance(values, dict)
            else values
        )

    def __repr__(self) -> str:
        from rocc.reporting.results.adaptive import Adaptive

        return "\n".join(text.lines(Adaptive(self._solved, text.ROWS).pieces([self._family])))


def so_far(solved: Solved, expr: Affine, z: Floats) -> Floats:
    """Evaluate some rows where the factors that are not yet known are NaN. So is each row that depends on those."""
    model, plan, is_unknown = solved.model, solved.plan, np.isnan(z)
    is_open = np.zeros(expr.size, np.bool_)
    if is_unknown.any():
        reached = model.columns.reach(expr)
        waits, element = model.element(reached.column)
        waits[waits] = (np.asarray(model.recourse.sees @ is_unknown.astype(np.float64)) > 0)[
            model.recourse.stage[element]
        ]
        is_open = reached.any(waits | is_unknown[reached.factor])
        z = np.where(is_unknown, _stand_in(solved), z)
    found = Formula(model.columns, expr, plan.x, model.recourse.columns)(z[:, None], plan.policy(z[:, None]))[:, 0]
    if np.isnan(found[~is_open]).any():
        raise ModelError("under rule = scenario, the rule is known only at the scenarios, and this is none of them")
    return np.where(is_open, np.nan, found)


def _stand_in(solved: Solved) -> Floats:
    """Return some outcome that can happen, for the factors that nothing observes yet."""
    ambiguity = solved.model.ambiguity
    if ambiguity.scenarios or ambiguity.follows()[1:].all():
        return np.asarray(independent_draws(ambiguity, 1, np.random.default_rng(0))[0])
    return centre(solved.model)


def keyed(model: Model, statement: Statement, values: Floats) -> Values:
    """Return a family's values as a number, or as a dict by label."""
    if not statement.keys.shape[1]:
        return float(values[0])
    keys = (key[0] if len(key) == 1 else key for key in model.origins.indices(statement))
    return dict(zip(keys, values.tolist(), strict=True))


def _outcome(model: Model, given: Mapping[str, Any]) -> Floats:
    """Turn values given by name into a vector of factors. In a model with stages, those left out are NaN."""
    z, is_staged = np.append(1, np.full(model.ambiguity.count - 1, np.nan)), model.recourse.staged
    randoms = {family.statement.name: family for family in model.families if family.statement.kind == "random"}
    for name in given.keys() - randoms.keys() if is_staged else given.keys() ^ randoms.keys():
        problem = "needs a value for" if name in randoms else "has no random factor"
        raise ModelError(f"an outcome {problem} '{name}'", hint=suggest(name, randoms))
    for name, value in given.items():
        (statement, expr), factors = randoms[name], randoms[name].expr.factor
        try:
            if isinstance(value, Mapping) or hasattr(value, "to_frame"):
                keys = [key[0] if len(key) == 1 else key for key in model.origins.indices(statement)]
                is_given = np.array([key in value or not is_staged for key in keys], np.bool_)
                if is_given.sum() < min(len(value), len(keys)):
                    raise KeyError
                factors, value = factors[is_given], [value[key] for key in itertools.compress(keys, is_given)]
            values = np.asarray(value, np.float64).reshape(-1)
            if is_staged and statement.keys.shape[1] == 1 and np.ndim(value):  # one number stands for all
                factors = factors[: len(values)]
            z[factors] = values
        except (KeyError, TypeError, ValueError):
            raise ModelError(f"'{name}' needs a number for each of its {expr.size} elements") from None
        if not np.isfinite(values).all():
            raise ModelError("an outcome must be finite")
    return z
