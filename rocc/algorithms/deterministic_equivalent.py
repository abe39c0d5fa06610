"""The deterministic equivalent, or extensive form: compile the model to one program, and solve that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms.algorithm import Method
from rocc.algorithms.answer import Answer, Ray
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic import check
from rocc.backend.conic.program import Program
from rocc.backend.solvers.base import Solution
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS
from rocc.errors import ModelError
from rocc.model.ir.columns import CONCAVE, MEAN
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.plans.plan import plan_of
from rocc.reformulation.lowering.compiled import Compiled

_FAR = 1e3  # times the objective's size, by which the plan that shows it to be unbounded lowers it


class DeterministicEquivalent(Method):
    """One program for the whole model. It takes any model that compiles."""

    name = "the deterministic equivalent"

    def refusal(self, task: Task) -> None:
        return None

    def solve(self, task: Task, session: Session) -> Answer:
        return solve(task, session)


def solve(task: Task, session: Session) -> Answer:
    """Compile a model and solve its program."""
    compiled = task.compiled
    found = session.solve(compiled.presolved)
    if found.status == "infeasible" and not task.model.ambiguity.facts.fragility:  # whose target is then out of reach
        _refuse_infinite_objective(compiled, session)
    objective = np.nan if found.x is None else compiled.program.objective(found.x)
    return answer_of(task.model, compiled, found, objective, compiled.steps(), compiled.presolved.program)


def answer_of(
    written: Model, compiled: Compiled, found: Solution, objective: float, trace: Trace, sized: Program
) -> Answer:
    """The answer in a solution of a compiled program."""
    head = found.status, trace, found.solver, sized.size, compiled.model.rule
    if found.x is None or found.status not in ("optimal", "inaccurate", "limit"):
        return Answer(*head, gap=found.gap, detail=found.detail, ray=_ray(written, compiled, found))
    if found.status == "limit" or (found.gap or 0) > 10 * tolerances.INTEGER_GAP:
        trace.note_stop()
    prices = None
    if found.z is not None and found.status == "optimal" and written.objective:
        # S-MOS divides the objective by its unit.
        prices = compiled.prices(found.z, 1 / found.x[compiled.scaffold.unit] if compiled.scaffold else 1)
    plan = plan_of(written, compiled, found.x)
    answer = Answer(*head, objective, plan, prices, gap=found.gap, detail=found.detail, error=found.error)
    return (
        answer
        if prices is None or found.z is None
        else replace(answer, scenario_prices=compiled.scenario_prices(found.z))
    )


def _ray(written: Model, compiled: Compiled, found: Solution) -> Ray | None:
    """The plan at which a ray has lowered the cost by far more than its size at the start."""
    full, ray, start = compiled.program, found.x, found.start
    if found.status != "unbounded" or ray is None or start is None or compiled.scaffold:
        return None
    far = start + ray * _FAR * (check.objective_terms(full, start) or 1) / -float(full.c @ ray)
    moves = bool(ray[compiled.layout.columns < compiled.model.columns.size].any())
    return Ray(plan_of(written, compiled, far), full.objective(far), moves)


def _refuse_infinite_objective(compiled: Compiled, session: Session) -> None:
    """Refuse a model whose program is infeasible only because the facts leave its objective infinite."""
    objective, columns, full = compiled.model.objective, compiled.model.columns, compiled.program
    kinds = columns.kind[columns.reach(objective.expr).column] if objective else NO_INTS
    if not objective or not (kinds >= MEAN).any() or np.isin(kinds, CONCAVE).any():  # these have a domain
        return
    own = full.row_tags == objective.statement.tag
    if own.any() and session.solve(full.without_objective().select(~own)).status == "optimal":
        name, is_curved = objective.statement.name, bool(compiled.model.ambiguity.facts.smooth)
        raise ModelError(
            f"no finite bound on {name} is known from these facts"  # the bounds on smooth functions are not tight
            if is_curved
            else f"the facts leave {name} infinite wherever the constraints hold",
            objective.statement.span,
            "state more of the factors: a mean with a standard deviation, or a bounded support",
        )
