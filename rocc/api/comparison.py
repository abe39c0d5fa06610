"""The value of the stochastic solution, and of perfect information."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rocc.algorithms import dispatch
from rocc.algorithms.answer import Answer
from rocc.algorithms.bracketing import relaxation
from rocc.algorithms.task import Task
from rocc.api import reference_problems
from rocc.api.extras import data_frame
from rocc.api.given_plan import PlanResult, appraised_at
from rocc.api.inputs import Elaborated
from rocc.api.reports import Report
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Clock, Settings, exit_code
from rocc.common import tolerances
from rocc.errors import ModelError
from rocc.model.ir.model import Model, Rule
from rocc.model.ir.trace import Trace
from rocc.reporting.analysis import comparison_text
from rocc.reporting.results.records import finite, variables
from rocc.reporting.results.solved import Solved

if TYPE_CHECKING:
    import pandas

_GAP, _SECONDS = 1e-3, 10.0  # to which the other problems are tightened, and for how long unless a limit is given
_SAMPLES = 1000  # for perfect information, where only listed outcomes take the model
_NAMES = ("objective", "mean_value", "mean_value_plan", "perfect_information", "vss", "evpi")


class Value(NamedTuple):
    """A cost, and the range in which its true value lies."""

    point: float = np.nan
    low: float = -np.inf
    high: float = np.inf
    kind: str = "proven"  # or `statistical`
    reason: str = ""  # why there is no point

    @staticmethod
    def of(answer: Answer, sense: int) -> Value:
        """Read a value from an answer and its bracket."""
        if answer.objective is None or answer.status not in ("optimal", "limit"):
            return Value(reason=f"its solve ends with the status {answer.status}")
        point, guarantee, bracket = sense * answer.objective, answer.trace.guarantee(), answer.bracket
        if guarantee == "exact" and answer.status == "optimal":
            return Value(point, point, point)
        ends = (bracket.low, bracket.high)[::sense] if bracket else (None, None)
        low, high = (open_ if end is None else sense * end for end, open_ in zip(ends, (-np.inf, np.inf), strict=True))
        is_drawn = guarantee == "sampled" or bool(bracket and bracket.confidence)
        return Value(
            point, low, high if guarantee == "sampled" else min(high, point), "statistical" if is_drawn else "proven"
        )

    @property
    def is_exact(self) -> bool:
        """Whether the range is one number."""
        return self.low == self.high

    def within_range(self) -> Value:
        """Return the value with its point moved into its range, which an estimate from other draws may miss."""
        return self._replace(point=float(np.clip(self.point, self.low, self.high)))

    def beyond(self, other: Value) -> Value:
        """Return by how much this cost is above one that is known to be no higher."""
        if np.isnan(self.point) or np.isnan(other.point):
            return Value(reason="one of its two terms has no value")
        noise = tolerances.ACCURATE * max(abs(self.point), abs(other.point))
        gaps = self.point - other.point, self.low - other.high, self.high - other.low
        point, low, high = (gap if gap > noise else 0.0 for gap in gaps)
        return Value(point, low, high, "statistical" if "statistical" in (self.kind, other.kind) else "proven")


class Comparison(Report):
    """A model's plan beside the plan for the mean and beside perfect information. A value that is unknown is None.

    Attributes:
        objective: What the model's own plan promises.
        mean_value: The optimum with every factor at its mean.
        mean_value_plan: What that plan achieves under the uncertainty.
        perfect_information: The optimum if every decision could wait for the outcome.
        vss: The value of the stochastic solution.
        evpi: The expected value of perfect information.
        ranges: The two ends of each value that is only bounded.
    """

    def __init__(self, record: dict[str, Any], lines: Iterable[str]) -> None:
        super().__init__(record, lines)
        self.objective, self.mean_value, self.mean_value_plan = map(record.get, _NAMES[:3])
        self.perfect_information, self.vss, self.evpi = map(record.get, _NAMES[3:])
        self.ranges: dict[str, list[float | None]] = record["ranges"]
        self.exit_code = exit_code(record["status"])

    def frame(self) -> pandas.DataFrame:
        """Return a row for each value, with its `name`, `value`, `low`, `high` and `guarantee`."""
        record = self._record
        rows = [
            [name, record[name], *self.ranges.get(name, [record[name]] * 2), record["guarantees"].get(name)]
            for name in _NAMES
        ]
        return data_frame(rows, ["name", "value", "low", "high", "guarantee"]).astype(
            dict.fromkeys(("value", "low", "high"), float)
        )


def compare(written: Elaborated, task: Task, settings: Settings) -> Comparison:
    """Solve a model and its reference problems."""
    model, goal = task.model, task.model.objective
    if goal is None or goal.kind != "cost" or model.ambiguity.facts.fragility:
        hint = "'rocc simulate' and 'rocc validate' try plans that aim at targets"
        raise ModelError(
            "compare needs an objective that is a cost or a payoff", goal and goal.statement.span, goal and hint
        )
    sense, settings = goal.sense, replace(settings, bracket=True)
    own = _uninterrupted(dispatch.solve(task, settings))
    problems = _Problems(written, task, settings, sense)
    with driver.quietly():
        values = {"objective": Value.of(own, sense), "mean_value": _or_reason(problems.mean_value)}
        values["mean_value_plan"] = _or_reason(problems.mean_value_plan).within_range()
        values["perfect_information"] = _or_reason(lambda: problems.perfect_information(own)).within_range()
    gains = {"vss": values["mean_value_plan"].beyond(values["objective"])}
    gains["evpi"] = values["objective"].beyond(values["perfect_information"])
    if not relaxation.has_distribution(model):
        gains["price_of_robustness"] = values["objective"].beyond(values["mean_value"])
    record: dict[str, Any] = {"format": 1, "status": own.status, "name": goal.statement.name}
    record |= {"ranges": {}, "guarantees": {}, "reasons": {}}
    for name, value in (values | gains).items():
        _enter(record, name, value, sense if name in values else 1)
    record["variables"] = {
        name: variables(Solved(model, answer, {}, ()))
        for name, answer in (("objective", own), ("mean_value_plan", problems.mean))
        if answer and answer.objective is not None
    }
    lines = comparison_text.lines(record)
    if broken := problems.diagnosis:
        record["diagnosis"] = broken.to_dict()
        lines += ["", str(broken).replace("The plan breaks", "The mean's plan breaks", 1)]
    return Comparison(record, lines)


def _enter(record: dict[str, Any], name: str, value: Value, sense: int) -> None:
    """Put a value into the record, in the objective's own sense."""
    record[name] = finite(sense * value.point + 0.0)
    if record[name] is None:
        record["reasons"] |= {name: value.reason} if value.reason else {}
        return
    record["guarantees"][name] = "exact" if value.is_exact and value.kind == "proven" else value.kind
    if record["guarantees"][name] != "exact":
        record["ranges"][name] = [finite(sense * end + 0.0) for end in (value.low, value.high)[::sense]]


def _uninterrupted(answer: Answer) -> Answer:
    """Pass Ctrl-C on, where a solve has kept its best plan and returned."""
    if answer.interrupted:
        raise KeyboardInterrupt
    return answer


def _or_reason(compute: Callable[[], Value]) -> Value:
    """Return a value, or why rocc cannot take its problem."""
    try:
        return compute()
    except ModelError as error:
        return Value(reason=error.message)


class _Problems:
    """Solves the reference problems of one model."""

    def __init__(self, written: Elaborated, task: Task, settings: Settings, sense: int) -> None:
        self.written, self.task, self.settings, self.sense = written, task, settings, sense
        self.mean: Answer | None = None
        self.diagnosis: Report | None = None

    def _solve(self, model: Model, settings: Settings) -> Answer:
        """Solve a variant of the model."""
        return _uninterrupted(dispatch.solve(Task(model, Trace(model.origins)), settings))

    def _tightened(self, model: Model) -> tuple[Model, Settings]:
        """Return a model and the settings with which to close in on its optimum. One on draws keeps them."""
        if model.options.samples:
            return model, self.settings
        options = model.options._replace(tighten=_GAP if model.options.tighten is None else model.options.tighten)
        return replace(model, options=options), replace(self.settings, time_limit=self.settings.time_limit or _SECONDS)

    def mean_value(self) -> Value:
        """Solve the model with every factor at its mean."""
        self.mean = self._solve(
            reference_problems.mean_value_problem(self.task.model), replace(self.settings, bracket=False)
        )
        return Value.of(self.mean, self.sense)

    def mean_value_plan(self) -> Value:
        """Find what the mean's plan achieves with the best recourse."""
        if self.mean is None or self.mean.objective is None or self.mean.plan is None:
            return Value(reason="the mean gives no plan")
        model, x = reference_problems.with_first_stage(self.task.model, self.mean.plan)
        model, settings = self._tightened(model)
        found = appraised_at(self.task.of(model), x, Clock(settings))
        if _uninterrupted(found.answer).status != "infeasible":
            return Value.of(found.answer, self.sense)
        if found.breaches:
            self.diagnosis = PlanResult(found, Solved(model, found.answer, {}, ()), self.written).diagnose()
        return Value(reason="it is infeasible" if found.is_proven else "it could not be shown to be feasible")

    def perfect_information(self, own: Answer) -> Value:
        """Solve the model in which every decision waits for the outcome."""
        model = reference_problems.wait_and_see_problem(self.written)
        value = Value()
        if not self._has_long_tree(own):
            value = _or_reason(lambda: Value.of(self._solve(*self._tightened(model)), self.sense))
        if np.isnan(value.point):
            value = self._on_outcomes(model, own) or value
        highest = Value.of(own, self.sense)
        if value.is_exact or not highest.point < value.point or highest.kind != value.kind:
            return value
        return value._replace(point=highest.point, high=min(value.high, highest.high))  # waiting never does harm

    def _has_long_tree(self, own: Answer) -> bool:
        """Return whether SDDP solved the model, and its paths are better drawn than listed."""
        if not own.plan or not own.plan.policy.follows_paths or not self.task.model.ambiguity.follows()[1:].all():
            return False
        from rocc.algorithms.sddp import choice
        from rocc.algorithms.sddp.algorithm import lattice_of

        return choice.is_long(lattice_of(self.task.model))

    def _on_outcomes(self, model: Model, own: Answer) -> Value | None:
        """Bound perfect information on draws, or on the outcomes that bound the model's own optimum."""
        if model.ambiguity.laws and model.ambiguity.follows()[1:].all():
            options = model.options._replace(samples=_SAMPLES, rule=Rule.SCENARIO, tighten=None)
            return Value.of(self._solve(replace(model, options=options), self.settings), self.sense)
        side = own.dual_bound
        if not side or not side.outcomes or (relaxation.has_distribution(model) and not side.weighted):
            return None
        if model.ambiguity.sets:
            return None
        low = Value.of(self._solve(reference_problems.on_scenarios(model, side.outcomes), self.settings), self.sense)
        return low._replace(high=max(Value.of(own, self.sense).high, low.low))
