"""Solve a model by its structure where that pays, and else in one piece.

Each method here returns None for a model that it does not suit, and is imported only for one that it may.
"""

from __future__ import annotations

import logging

from rocc import compiler, limits
from rocc.errors import Notice
from rocc.ir.model import Model
from rocc.methods.base import Answer, Session, Task
from rocc.methods.criteria import criterion

log = logging.getLogger("rocc")

_FEWEST_SCENARIOS = 100  # that `auto` decomposes


def solve(task: Task, session: Session) -> Answer:
    method, settings = task.model.options.method, session.settings
    # Whoever names a solver, or sets its options, means that solver to have the program.
    is_free = method == "decomposed" or (method == "auto" and settings.solver == "auto" and not settings.options)
    answer = _by_scenarios(task, session) if is_free and _has_scenarios(task.model) else None
    return answer or criterion(task.model).solve(task, session)


def _has_scenarios(model: Model) -> bool:
    options = model.options
    if options.rule not in ("auto", "optimal", "scenario"):
        return False
    return bool(options.samples or model.knowledge.scenarios or options.rule == "scenario")


def _by_scenarios(task: Task, session: Session) -> Answer | None:
    is_asked = task.model.options.method == "decomposed"
    with task.timed(), limits.decomposing():
        model = compiler.rewrite(task.model, trace := task.trace.copy(), until="resolve")
    scenarios = model.knowledge.scenarios
    if not scenarios or (len(scenarios.weights) < _FEWEST_SCENARIOS and not is_asked):
        return None

    from rocc.methods.decomposed import method, split
    from rocc.solvers.recourse.subproblem import Unsettled

    if why := split.obstacle(model):
        if is_asked:
            task.warn([Notice(f"this model is solved whole: {why}", model.options.spans.get("method"), None)])
        return None
    try:
        return method.solve(task, session, model, trace)
    except Unsettled as doubt:
        log.warning("note: decomposing gave up, as %s; solving the model whole", doubt)
        return None
