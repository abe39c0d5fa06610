"""Solving a model, with the back end that suits a linear program on a scenario tree."""

from __future__ import annotations

from dataclasses import replace

from rocc.methods import choice
from rocc.methods.base import Answer, Task
from rocc.solvers import registry
from rocc.solvers.base import Clock, Settings


def solve(task: Task, settings: Settings) -> Answer:
    """A tree repeats each early row in every scenario. HiGHS's presolve drops the copies; Clarabel stalls on them."""
    if not _is_tree_for_clarabel(task, settings):
        return choice.solve(task, settings)
    clock = Clock(settings)
    answer = choice.solve(task, replace(settings, solver="highs"))
    return choice.solve(task, clock.left()) if answer.status in ("failed", "inaccurate") else answer


def _is_tree_for_clarabel(task: Task, settings: Settings) -> bool:
    model, options = task.model, task.model.options
    is_plain_solve = (
        settings.solver == "auto" and not (settings.options or settings.bracket) and options.tighten is None
    )
    is_tree = options.rule == "scenario" and model.recourse.sees.shape[0] > 1
    if not (is_plain_solve and is_tree and model.objective and model.objective.kind == "cost"):
        return False
    program = task.compiled.presolved.program
    return program.is_linear and registry.choose(program, "auto").name == "clarabel"
