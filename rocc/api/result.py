"""The result of a solve, under the model's own names and labels."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from rocc.api.inputs import Elaborated, check_output
from rocc.api.reports import Report, Verification, as_json, plain
from rocc.arrays import Floats, Label
from rocc.errors import Error, ModelError, suggest
from rocc.formats.files import write_text
from rocc.ir.evaluate import Formula
from rocc.ir.model import Family, Model
from rocc.origins import Statement
from rocc.results import bracket, records, text
from rocc.results.solved import Solved
from rocc.solvers.base import exit_code

if TYPE_CHECKING:
    from rocc.api.simulation import Simulation

Values: TypeAlias = float | dict[Label | tuple[Label, ...], float]

ENDINGS = (".json", ".csv")  # of a saved result


class NoValue(Error, KeyError):
    """The result has nothing under this name."""


class Bounds(dict[str, Any]):
    """The JSON `bracket`, whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Result:
    """`result[name]` is a number, a dict by label, or for what depends on the outcome a `Rule`."""

    def __init__(self, solved: Solved, elaborated: Elaborated) -> None:
        self.solved, self._elaborated, answer = solved, elaborated, solved.answer
        self.status: str = answer.status
        self.objective, self.guarantee = answer.objective, solved.guarantee
        self.solver, self.size, self.seconds = answer.solver, answer.size, solved.seconds

    def __repr__(self) -> str:
        return f"<rocc result: {self.status}, objective {self.objective}, {self.guarantee}>"

    def __str__(self) -> str:
        return self.text()

    def text(self, whole: bool = False) -> str:
        """What `rocc solve` prints; if `whole`, with `--all`."""
        with self._elaborated.inputs.limited():
            return text.report(self.solved, None if whole else text.ROWS)

    def to_dict(self) -> dict[str, Any]:
        """What `rocc solve --json` prints."""
        with self._elaborated.inputs.limited():
            return records.record(self.solved)

    @property
    def bracket(self) -> Bounds | None:
        """Where the true optimum lies, if a bracket was asked for: `low`, `high`, `gap`, `kind` and `confidence`."""
        found = bracket.record(self.solved).get("bracket")
        return None if found is None else Bounds(found)

    @property
    def exit_code(self) -> int:
        return 130 if self.solved.answer.interrupted else exit_code(self.status)

    def __getitem__(self, name: str) -> Values | Rule:
        solved, objective = self.solved, self.solved.model.objective
        families = {family.statement.name: family for family in solved.families("var", "recourse", "let")}
        if self.objective is None:
            raise NoValue(f"there is no value for '{name}': the status is {self.status}")
        if name not in families and objective and name == objective.statement.name:
            return self.objective
        if name not in families:
            raise NoValue(f"the result has no '{name}'", hint=suggest(str(name), families))
        if solved.is_random(families[name]):
            return Rule(solved, families[name])
        if (values := solved.values(families[name])) is None:
            raise NoValue(f"the risk measure in '{name}' could not be evaluated at this solution")
        return _keyed(solved.model, families[name].statement, values)

    @property
    def shadow_prices(self) -> dict[str, Values]:
        """For each constraint, how fast the objective rises with its right side. Empty where there are no duals."""
        model = self.solved.model
        return {statement.name: _keyed(model, statement, values) for statement, values in self.solved.prices()}

    def save(self, path: str | os.PathLike[str], reports: Mapping[str, Report] = {}) -> None:
        """Write it as `.json` or `.csv`. JSON holds each of `reports` too, under its key."""
        path = Path(path)
        check_output(path, [self._elaborated.inputs], ENDINGS)
        if path.suffix.lower() == ".csv":
            write_text(path, [records.table(self.solved)])
        else:
            write_text(path, [as_json(self.to_dict() | {key: each.to_dict() for key, each in reports.items()}), "\n"])

    def verify(self) -> Verification:
        """Check the solution against the model as written."""
        from rocc.analysis import verify

        if self.objective is None:
            raise NoValue(f"there is no solution to verify: the status is {self.status}")
        with self._elaborated.inputs.limited():
            findings = verify.verify(self.solved)
        record = {"ok": all(each.ok for each in findings), "statements": [each.record() for each in findings]}
        return Verification(record, verify.lines(findings))

    def diagnose(self) -> Report:
        """Why the model is infeasible or unbounded."""
        from rocc.analysis import diagnose

        if self.status not in ("infeasible", "unbounded"):
            raise NoValue(f"there is nothing to diagnose: the status is {self.status}")
        with self._elaborated.inputs.limited():
            found = diagnose.diagnose(self.solved)
        return Report(found, plain(diagnose.lines(found)))

    def simulate(
        self,
        n: int | None = None,
        seed: int | None = None,
        laws: Sequence[str] = (),
        outcomes: str | os.PathLike[str] | None = None,
        recourse: str | None = None,
    ) -> Simulation:
        """Try the solution out of sample."""
        from rocc.api.simulation import Experiment

        return Experiment(self._elaborated, laws, outcomes).run(self.solved, n, seed, recourse)


class Rule:
    """A solved recourse decision, or a `let` that depends on the outcome. Call it with each random factor's value."""

    def __init__(self, solved: Solved, family: Family) -> None:
        self._solved, self._family = solved, family

    def __call__(self, /, **outcome: Any) -> Values:
        """Values are numbers, arrays in the domain's order, or dicts by label."""
        model, plan, (statement, expr) = self._solved.model, self._solved.plan, self._family
        if model.columns.has_measure(expr):
            raise ModelError(f"'{statement.name}' holds a risk measure, so it has no value at one outcome")
        z = _outcome(model, outcome)[:, None]
        found = Formula(model.columns, expr, plan.x, model.recourse.columns)(z, plan.policy(z))[:, 0]
        if np.isnan(found).any():
            raise ModelError("under rule = scenario, the rule is known only at the scenarios, and this is none of them")
        return _keyed(model, statement, found)

    def __repr__(self) -> str:
        return "\n".join(text.rule_lines(self._solved, self._family, None))


def _keyed(model: Model, statement: Statement, values: Floats) -> Values:
    if not statement.keys.shape[1]:
        return float(values[0])
    keys = (key[0] if len(key) == 1 else key for key in model.origins.indices(statement))
    return dict(zip(keys, values.tolist(), strict=True))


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
