"""The result of a solve, under the model's own names and labels."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from rocc.api.arguments import as_path
from rocc.api.inputs import Elaborated, check_output
from rocc.api.reports import Report, Verification, as_json, plain, title
from rocc.api.rule import Rule, Values, keyed
from rocc.backend.formats.files import write_text
from rocc.backend.solvers.base import exit_code
from rocc.common.arrays import Floats
from rocc.errors import Error, ModelError, suggest
from rocc.model.ir.model import Family
from rocc.reporting.results import bracket, records, text
from rocc.reporting.results.solved import Solved

if TYPE_CHECKING:
    import pandas

    from rocc.api.simulation import HeldOut, Simulation

ENDINGS = (".json", ".csv", ".html")  # of a saved result


class NoValue(Error, KeyError):
    """The result has nothing under this name."""


class Bounds(dict[str, Any]):
    """The JSON `bracket`, whose keys are attributes too."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(name)
        return self[name]


class Result:
    """The result of a solve. `str` gives what `rocc solve` prints, and a notebook shows it as a page.

    `result[name]` is a number, or a dict by label. For a `recourse`, or a `let` that depends on the outcome, it is a
    function that takes each `random` by name.

    Attributes:
        status: `optimal`, `infeasible`, `unbounded`, `inaccurate`, `limit` or `failed`.
        objective: What the plan promises, or None.
        guarantee: `exact`, `safe` or `sampled`.
        solver: The name of the solver.
        size: The `columns`, `rows` and `nonzeros` of the program.
        seconds: The time to `compile` and to `solve`.

    Example:
        ```python
        result = rocc.load("models/newsvendor.rom").solve()
        print(result["order"], result["sold"](demand=90))
        ```
    """

    def __init__(self, solved: Solved, elaborated: Elaborated) -> None:
        self.solved, self._elaborated, answer = solved, elaborated, solved.answer
        self.status: str = answer.status
        self.objective, self.guarantee = answer.objective, solved.guarantee
        self.solver, self.size, self.seconds = answer.solver, answer.size, solved.seconds

    def __repr__(self) -> str:
        return f"<rocc result: {self.status}, objective {self.objective}, {self.guarantee}>"

    def __str__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        return self._view({})

    def _view(self, reports: Mapping[str, Report]) -> str:
        """Return the result and these reports as HTML."""
        from rocc.api import pages

        if self.status in ("infeasible", "unbounded") and "diagnosis" not in reports:
            reports = {"diagnosis": self.diagnose(), **reports}
        with self._elaborated.inputs.limited():
            return pages.view(self.solved, self._elaborated, reports)

    def text(self, whole: bool = False) -> str:
        """Return what `rocc solve` prints; with `whole`, its long tables are not cut."""
        with self._elaborated.inputs.limited():
            return text.report(self.solved, None if whole else text.ROWS)

    def to_dict(self) -> dict[str, Any]:
        """Return what `rocc solve --json` prints."""
        with self._elaborated.inputs.limited():
            return records.record(self.solved)

    @property
    def bracket(self) -> Bounds | None:
        """Where the true optimum lies, if a bracket was asked for: `low`, `high`, `gap`, `kind` and `confidence`."""
        found = bracket.record(self.solved).get("bracket")
        return None if found is None else Bounds(found)

    @property
    def exit_code(self) -> int:
        """The exit code of the command that gave this result."""
        return 130 if self.solved.answer.interrupted else exit_code(self.status)

    def __getitem__(self, name: str) -> Values | Rule:
        solved = self.solved
        if (family := self._family(name)) is None:
            return self._objectives[name]
        if solved.is_random(family):
            return Rule(solved, family)
        return keyed(solved.model, family.statement, self._values(family))

    @property
    def _objectives(self) -> dict[str, float]:
        """The value of each objective, by name."""
        goal, value = self.solved.model.objective, self.objective
        return ({goal.statement.name: value} if goal and value is not None else {}) | (
            self.solved.answer.objectives or {}
        )

    def _family(self, name: str, others: Sequence[str] = ()) -> Family | None:
        """Look up a family by name. Returns None for an objective, or for one of `others`."""
        families = {family.statement.name: family for family in self.solved.families("var", "recourse", "let")}
        if self.objective is None:
            raise NoValue(f"there is no value for '{name}': the status is {self.status}")
        if name not in (known := [*families, *self._objectives, *others]):
            raise NoValue(f"the result has no '{name}'", hint=suggest(str(name), known))
        return families.get(name)

    def _values(self, family: Family) -> Floats:
        """Return a family's values, or raise `NoValue`."""
        if (values := self.solved.values(family)) is None:
            raise NoValue(f"the risk measure in '{family.statement.name}' could not be evaluated at this solution")
        return values

    def frame(self, name: str, *, scenarios: bool = False) -> pandas.DataFrame:
        """Return one name's values as a pandas frame.

        Args:
            name: A `var`, `recourse`, `let`, constraint or objective; or `"states"`, for a policy from SDDP.
            scenarios: Whether to give a row for each scenario too, with `scenario` and `weight`.

        Returns:
            A row for each element, with its indices and its `value`, or a constraint's `price`. What depends on the
            outcome has `centre` or `mean`, `least` and `most` instead.

        Example:
            ```python
            print(rocc.load("models/farmer.rom").solve().frame("sell", scenarios=True))
            ```
        """
        from rocc.api import frames

        solved, elaborated = self.solved, self._elaborated
        statements = {s.name: s for s in solved.model.origins.statements if s.kind in ("constraint", "objective")}
        is_policy = solved.answer.plan is not None and solved.plan.policy.follows_paths
        family = self._family(name, [*statements, *(["states"] if is_policy else [])])
        with elaborated.inputs.limited():
            if is_policy and not (family or scenarios or name in self._objectives):
                return frames.of_policy(elaborated, solved, statements.get(name))
            if scenarios and not family:
                goals = {goal.statement.name: goal for goal in (solved.model.objective, *solved.model.later) if goal}
                if name in goals:
                    return frames.objective_by_scenario(elaborated, solved, goals[name])
                if name in statements:
                    return frames.prices_by_scenario(elaborated, solved, statements[name])
            if scenarios:
                return frames.of_scenarios(elaborated, solved, name, family)
            if family and solved.is_random(family):
                return frames.of_rule(elaborated, solved, family)
            if family:
                return frames.of_elements(elaborated, family.statement, {"value": self._values(family)})
        if name in self._objectives:
            return frames.of_elements(elaborated, statements[name], {"value": np.array([self._objectives[name]])})
        if (prices := solved.answer.prices) is None:
            raise NoValue(f"there is no price for '{name}': this solve gave no shadow prices")
        return frames.of_elements(elaborated, statements[name], {"price": prices[statements[name].tags]})

    @property
    def shadow_prices(self) -> dict[str, Values]:
        """For each constraint, how fast the objective rises with its right side. Empty where there are no duals."""
        model = self.solved.model
        return {statement.name: keyed(model, statement, values) for statement, values in self.solved.prices()}

    def save(self, path: str | os.PathLike[str], reports: Mapping[str, Report] = {}) -> None:
        """Write the result to a file.

        Args:
            path: A name that ends in `.json`, `.csv` or `.html`.
            reports: Further reports by name, such as a simulation, for the JSON or the page.

        Example:
            ```python
            result = rocc.load("models/farmer.rom").solve()
            result.save("farmer.html", {"verification": result.verify()})
            ```
        """
        check_output(path := as_path(path), [self._elaborated.inputs], ENDINGS)
        if not isinstance(reports, Mapping) or not all(isinstance(each, Report) for each in reports.values()):
            raise ModelError("reports is a dict of reports", hint='such as {"verification": result.verify()}')
        if path.suffix.lower() == ".csv":
            write_text(path, [records.table(self.solved)])
        elif path.suffix.lower() == ".html":
            from rocc.reporting.results import page

            write_text(path, [page.document(title(self._elaborated.inputs), self._view(reports))])
        else:
            write_text(path, [as_json(self.to_dict() | {key: each.to_dict() for key, each in reports.items()}), "\n"])

    def verify(self) -> Verification:
        """Search each statement of the model as written for its worst outcome, as `--verify` does.

        Returns:
            A report with `ok` and `frame()`.

        Example:
            ```python
            assert rocc.load("models/knapsack.rom").solve().verify().ok
            ```
        """
        from rocc.reporting.analysis import verify

        if self.objective is None:
            raise NoValue(f"there is no solution to verify: the status is {self.status}")
        with self._elaborated.inputs.limited():
            findings = verify.verify(self.solved)
        record = {"ok": all(each.ok for each in findings), "statements": [each.record() for each in findings]}
        return Verification(record, verify.lines(findings))

    def diagnose(self) -> Report:
        """Explain why the model is infeasible or unbounded.

        Returns:
            A report that names the statements in conflict, or the variables that run away.

        Example:
            ```python
            print(rocc.loads("var x >= 2; subject to cap: x <= 1;").solve().diagnose())
            ```
        """
        from rocc.reporting.analysis import diagnose, equalities

        if self.status not in ("infeasible", "unbounded"):
            raise NoValue(f"there is nothing to diagnose: the status is {self.status}")
        with self._elaborated.inputs.limited():
            found = diagnose.diagnose(self.solved)
            unmet = equalities.unmet(self.solved, found["conflict"]) if found.get("conflict") else None
        if unmet is None:
            return Report(found, plain(diagnose.lines(found, self.solved)))
        return Report(found | {"equality": unmet}, plain([*diagnose.lines(found, self.solved), equalities.line(unmet)]))

    def simulate(
        self,
        n: int | None = None,
        seed: int | None = None,
        laws: Sequence[str] = (),
        outcomes: HeldOut | None = None,
        recourse: Literal["rule", "optimal"] | None = None,
    ) -> Simulation:
        """Try the plan out of sample, as `rocc simulate` does.

        Args:
            n: The number of draws (10,000).
            seed: For the draws; by default the model's option `seed`.
            laws: Distributions that replace the model's own, such as `"demand ~ normal(100, 10)"`.
            outcomes: Held-out data to use in place of draws: a file, a DataFrame or a dict, with a row for each
                outcome.
            recourse: `"rule"` to follow the solved rule, or `"optimal"` to solve the second stage at each outcome.

        Returns:
            A simulation with `frame()` and `plot()`.

        Example:
            ```python
            result = rocc.load("models/newsvendor.rom").solve()
            print(result.simulate(laws=["demand ~ normal(100, 10)"]).frame()["profit"].mean())
            ```
        """
        from rocc.api.simulation import from_python

        return from_python(self.solved, self._elaborated, n, seed, laws, outcomes, recourse)
