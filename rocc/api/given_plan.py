"""Solving with the decisions fixed to those of an earlier result."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from rocc.algorithms import dispatch, rewrites
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.api.inputs import Elaborated, warn
from rocc.api.reports import Report, plain
from rocc.api.result import Result
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Clock, Settings
from rocc.common.arrays import Floats
from rocc.common.layout import columns, number
from rocc.errors import Error, ModelError
from rocc.model.ir.model import Model
from rocc.reporting.analysis import saved_plan
from rocc.reporting.analysis.breaches import Breach
from rocc.reporting.analysis.diagnose import described
from rocc.reporting.analysis.given_plan import Appraisal, appraise
from rocc.reporting.results import records
from rocc.reporting.results.solved import Solved

if TYPE_CHECKING:
    from rocc.api.simulation import Simulation

PlanSource: TypeAlias = str | os.PathLike[str] | Result | Mapping[str, Any]

_REFUSED = ("infeasible", "inaccurate", "failed")
_SECONDS = 20.0  # for tighter methods to accept a plan, unless a time limit is given
_GAP, _ROUGH_GAP = 1e-3, 0.5  # to which they take its value, and how far it is from holding
_SHOWN = 12  # breaches in the text
_FACTORS = 3  # of an outcome in the text
_TITLES = {"bound": "the bounds of {}", "integrality": "{} being whole"}
_UNPROVEN = "an amount without an outcome is what a safe step needs, so the plan itself may hold there"


def appraised(task: Task, plan: PlanSource, settings: Settings) -> Appraisal:
    """What a plan promises or breaks. If only a safe step faults it, the methods of `tighten` have their say."""
    saved = _saved(plan)
    x, clock = saved_plan.decisions(task.model, saved), Clock(settings)
    if saved.policy is not None and dispatch.has_stages(task.model):
        from rocc.algorithms.sddp.saved import reused

        if answer := reused(task, Session(settings, task.model.options), x, saved.policy, saved.name):
            return Appraisal(task.model, answer, [])
    return appraised_at(task, x, clock)


def appraised_at(task: Task, x: Floats, clock: Clock) -> Appraisal:
    """Do as `appraised` for the value of each column, which is NaN for those that are no `var`."""
    found = _appraised(task, x, clock, None)
    if found.answer.status not in _REFUSED or (found.breaches and found.is_proven and not task.model.options.samples):
        return found
    clock = Clock(replace(clock.settings, time_limit=clock.left().time_limit or _SECONDS))
    for closer in _closer_looks(task, x, clock):
        with suppress(Error):  # that way does not take the model
            if not clock.expired and (again := closer()).answer.status == "optimal":
                return again
    return found


def _closer_looks(task: Task, x: Floats, clock: Clock) -> Iterator[Callable[[], Appraisal]]:
    """The ways in which `tighten` may have found the plan. They are for the laws themselves, and not for draws."""
    from rocc.algorithms.tightening import risk_allocation

    model = rewrites.without_samples(task.model)

    def with_shares() -> Appraisal:
        """Appraise the plan again with the best split of each joint chance constraint's risk."""
        with driver.quietly():
            part = task.of(risk_allocation.with_best_shares(model, Session(clock.left(), model.options)))
        part.trace.note(None, f"tightened by {risk_allocation.RiskAllocation.name}", "safe")
        return _appraised(part, x, clock, None)._replace(model=model)

    if not risk_allocation.RiskAllocation().refusal(task.of(model)):
        yield with_shares
    yield lambda: _appraised(task.of(model), x, clock, _ROUGH_GAP)


def _appraised(task: Task, x: Floats, clock: Clock, gap: float | None) -> Appraisal:
    """Find what the plan `x` promises or breaks.

    With a `gap`, each solve that has no plan by default is tightened, and each probe to that gap.
    """

    def solved(model: Model, given: Settings) -> Answer:
        """Solve a variant of the model quietly."""
        part = Task(model, task.trace.copy(), task.warn)
        with driver.quietly():  # a solve that fails is looked into afterwards
            answer = dispatch.solve(part, given)
        task.seconds += part.seconds
        return answer

    def tightened(model: Model, gap: float | None) -> Model:
        """Return the model with `tighten` set to this gap."""
        return replace(model, options=model.options._replace(tighten=gap), later=model.later if gap is None else ())

    def as_asked(model: Model) -> Answer:
        """Solve with the user's options, and tighten if that gives no plan."""
        answer = solved(model, clock.left())
        if gap is None or answer.plan or model.options.tighten is not None:
            return answer
        answer = solved(tightened(model, _GAP), replace(clock.left(), time_limit=(clock.left().time_limit or 0) / 2))
        return answer if clock.settings.bracket else replace(answer, bracket=None, dual_bound=None)

    def probed(model: Model) -> Answer:
        """Solve a model whose objective is not the user's."""
        return solved(tightened(model, gap), replace(clock.left(), bracket=False))

    return appraise(task.model, x, as_asked, probed)


def _saved(plan: PlanSource) -> saved_plan.SavedPlan:
    """Read the plan from a result or from its file."""
    if isinstance(plan, Result):
        record = {"status": plan.status, "variables": records.variables(plan.solved)}
        return saved_plan.of_record(record | records.policy(plan.solved), "the result")
    if isinstance(plan, Mapping):
        return saved_plan.of_record(plan, "the plan")
    if not isinstance(plan, str | os.PathLike):
        raise ModelError(f"a plan is a result, its dict or the path of a saved one, not {type(plan).__name__}")
    return saved_plan.read_plan(Path(plan), warn)


class PlanResult(Result):
    """What a given plan promises. One that breaks a constraint promises nothing, but it can still be simulated."""

    def __init__(self, appraisal: Appraisal, solved: Solved, elaborated: Elaborated) -> None:
        solved = replace(solved, model=appraisal.model, answer=replace(solved.answer, method="plan"))
        self.tried, self._appraisal = solved, appraisal
        if appraisal.breaches:
            solved = replace(solved, answer=replace(solved.answer, plan=None))
            if (goal := solved.model.objective) and goal.kind != "cost":  # a chance is shown beside what was promised
                self.tried = replace(self.tried, model=replace(solved.model, objective=None))
        super().__init__(solved, elaborated)

    def simulate(self, *arguments: Any, **keywords: Any) -> Simulation:
        return Result(self.tried, self._elaborated).simulate(*arguments, **keywords)

    def diagnose(self) -> Report:
        """Which constraints the plan breaks, by how much and at which outcome; the largest breach first."""
        if not self._appraisal.breaches:
            return super().diagnose()
        worst: dict[tuple[int, str], Breach] = {}
        for breach in sorted(self._appraisal.breaches, key=lambda breach: -breach.amount):
            worst.setdefault((breach.tag, breach.what), breach)
        broken = [
            described(self.solved.model, tag) | {"what": what, "amount": records.finite(amount), "outcome": outcome}
            for tag, amount, what, outcome in worst.values()
        ]
        cause = None if self._appraisal.is_proven else _UNPROVEN
        return Report({"broken": broken, "cause": cause}, plain(_lines(broken, cause)))


def with_plan(simulation: Report, result: Result) -> Report:
    """The simulation of a given plan, followed by what that plan breaks."""
    record, lines = simulation.to_dict(), [str(simulation)]
    if result.status != "infeasible":
        return Report(record, lines)
    diagnosis = result.diagnose()
    return Report(record | {"diagnosis": diagnosis.to_dict()}, [*lines, "", str(diagnosis)])


def _lines(broken: list[dict[str, Any]], cause: str | None) -> list[str]:
    """Write what a plan breaks as lines of text."""
    rows = [["", "by", "at"]]
    for each in broken[:_SHOWN]:
        title = _TITLES.get(each["what"], "{}").format(each["element"])
        amount = "any amount" if each["amount"] is None else number(each["amount"])
        rows.append([f"{title} (line {each['line']})", amount, _place(each)])
    text = ["The plan breaks:" if len(broken) == 1 else f"The plan breaks these {len(broken):,}:"]
    text += columns(rows, right=[1], indent="  ")
    if len(broken) > _SHOWN:
        text.append(f"  and {len(broken) - _SHOWN:,} more, which --json lists")
    return [*text, f"Note: {cause}."] if cause else text


def _place(breach: dict[str, Any]) -> str:
    """Say at which outcome a breach happens."""
    if (outcome := breach["outcome"]) is None:
        return "the stated chance" if breach["what"] == "chance" else "no single outcome"
    shown = {name: float(f"{value:.6g}") for name, value in outcome.items()}
    names = list(shown)
    if len(names) > _FACTORS:  # those farthest from 0 say most
        names = sorted(names, key=lambda name: -abs(shown[name]))[:_FACTORS]
        names = [name for name in names if shown[name]] or names
    listed = ", ".join(f"{name} = {number(shown[name])}" for name in names)
    return listed + (", ..." if len(names) < len(shown) else "") or "every outcome"
