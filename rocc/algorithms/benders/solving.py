"""From a resolved model to its answer: split it, restate it in natural units, minimise, and map the result back."""

from __future__ import annotations

import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms.answer import Answer
from rocc.algorithms.benders import split
from rocc.algorithms.benders.measured import ruled
from rocc.algorithms.benders.optimum import Optimum, minimise
from rocc.algorithms.benders.subproblems import TwoStage
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic.scaling import Scaled, restated
from rocc.backend.solvers.registry import SIMPLEX
from rocc.common import tolerances
from rocc.common.arrays import Floats, power_of_two, total
from rocc.errors import NotApplicable
from rocc.model.ir.model import Model
from rocc.plans.plan import Plan
from rocc.plans.policies.tabular import ScenarioTable
from rocc.plans.second_stage import linear_program

_LEAST_NONZEROS = 20_000  # of the extensive form; a smaller one is solved at once
_NONZEROS_PER_PART = 8000  # each independent part of the second stage costs a little in every round
_SCENARIOS_PER_LINK = 2  # the rounds grow with the first-stage columns that the second stage depends on


class Restated(NamedTuple):
    """Both stages in natural units, with what maps their solution back."""

    problem: TwoStage
    first: Scaled
    y_units: Floats


def solve(task: Task, session: Session) -> Answer:
    """Solve a model that has no obstacle. Raises `NotApplicable` where one piece is likely to be faster."""
    model, trace = task.resolved[0], task.resolved[1].copy()
    with task.timed(), np.errstate(over="ignore", invalid="ignore"):
        stages = split.split(model, trace)
    if model.options.method == "auto" and not _pays(stages):
        raise NotApplicable("its extensive form is likely to be faster")
    scaled = _restated(stages)
    with session.progress("decomposing") as progress, np.errstate(over="ignore", invalid="ignore"):

        def report(text: str) -> None:
            """Show how the search stands."""
            progress(text)
            if session.settings.verbose:
                print(f"decomposing: {text}", file=sys.stderr)

        found = minimise(scaled.problem, session, report)
    task.warn(trace.warnings)
    answer = _answer(task.model, model, stages, scaled, found, session.settings.solver)
    if found.interrupted:
        session.kept = session.kept or (None if model.ambiguity.listing else answer)
        raise KeyboardInterrupt
    return answer


def _size(stages: split.Stages) -> dict[str, int]:
    """Return the size of the extensive form, which is never built."""
    first, second, count = stages.first.program, stages.second, len(stages.risk.weights)
    bounds = int(np.isfinite(second.lower).sum() + np.isfinite(second.upper).sum())
    entries = len(second.matrix.row) + int((second.links.column < len(first.c)).sum())
    each = {"columns": second.shape[1], "rows": second.shape[0] + bounds, "nonzeros": entries + bounds}
    return {name: own + count * each[name] for name, own in first.size.items()}


def _pays(stages: split.Stages) -> bool:
    """Return whether decomposing is likely to be faster than the extensive form."""
    links, count = stages.second.links.column, len(stages.risk.weights)
    linked = len(np.unique(links[links < len(stages.first.program.c)]))
    least = max(_LEAST_NONZEROS, _NONZEROS_PER_PART * len(np.unique(stages.second.labels())))
    return _size(stages)["nonzeros"] >= least and count >= _SCENARIOS_PER_LINK * linked


def _restated(stages: split.Stages) -> Restated:
    """Restate both stages in their natural units."""
    program, scenarios = stages.first.program, stages.first.model.ambiguity.scenarios
    assert scenarios is not None
    sizes, count = linear_program.factor_sizes(scenarios.values, scenarios.weights), len(program.c)
    units = stages.second.natural_units(program, sizes)
    first = restated(program, units._replace(columns=units.columns[:count]))
    y_units = power_of_two(units.columns[count:])
    second = stages.second.restated(np.append(first.columns, 1), y_units, first.objective, sizes)
    width = count + 1 + len(stages.first.layout.shifted)
    return Restated(TwoStage(first.program, second, stages.risk, scenarios.values, width), first, y_units)


def _answer(
    written: Model, model: Model, stages: split.Stages, scaled: Restated, found: Optimum, solver: str
) -> Answer:
    """Map an optimum back to the model, as an answer with its plan and prices."""
    compiled, scenarios = stages.first, model.ambiguity.scenarios
    assert scenarios is not None and model.objective is not None
    trace, count = compiled.steps(), len(scenarios.weights)
    if len(model.recourse.columns):
        trace.note(model.policy.tags, f"scenario rule on {count:,} scenarios")
    trace.note(None, f"decomposed into a first stage and {count:,} second stages, joined by cuts")
    solver, detail = SIMPLEX.name if solver == "auto" else solver, f"{found.rounds:,} rounds of cuts"
    answer = Answer(found.status, trace, solver, _size(stages), model.rule, detail=detail, method="decomposed")
    x, z = scaled.first.back(found.x, found.z)
    if x is None:
        return answer
    if found.status == "limit" or (found.gap or 0) > (
        10 * tolerances.INTEGER_GAP if compiled.program.integer.any() else 0
    ):
        trace.note_stop()

    sense, unit, prices = model.objective.sense, scaled.first.objective, None
    if z is not None:
        prices = compiled.prices(z) + total(compiled.layout.shifted, sense * unit * found.slopes, model.origins.size)
    values = compiled.values(x)
    y = found.y.take(stages.recourse, axis=1)
    y *= scaled.y_units[stages.recourse]
    policy = ScenarioTable(model.recourse, scenarios, y.T)
    plan = Plan(values[: written.columns.size], policy, model.ambiguity, ruled(model, values, policy))
    return replace(answer, objective=sense * unit * found.value + 0.0, plan=plan, prices=prices, gap=found.gap)
