"""Solve a model by its structure where that pays, and else in one piece.

Each method here returns None for a model that it does not suit, and is imported only for one that it may.
"""

from __future__ import annotations

import logging

import numpy as np

from rocc.algorithms import deterministic_equivalent
from rocc.algorithms.base import Answer, Session, Task
from rocc.algorithms.criteria import criterion
from rocc.common import limits
from rocc.errors import ModelError, Notice
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.reformulation import compiler

log = logging.getLogger("rocc")

_FEWEST_SCENARIOS = 100  # that `auto` decomposes
_FEWEST_COEFFICIENTS = 2000  # in the rules that `auto` tries sparse


def solve(task: Task, session: Session) -> Answer:
    whole, answer = criterion(task.model), None
    is_one_program = whole.solve is deterministic_equivalent.solve and not task.model.attained
    if is_one_program and _is_worth_a_look(task.model, session):
        with task.timed(), limits.decomposing():
            model = compiler.rewrite(task.model, trace := task.trace.copy(), until="resolve")
        answer = (_by_scenarios if model.rule == "scenario" else _by_sparse_rules)(task, session, model, trace)
    return answer or whole.solve(task, session)


def check(task: Task) -> None:
    """Raise what compiling would, unless the model is only too large for one piece and `solve` would decompose it."""
    try:
        _ = task.compiled
    except ModelError as error:
        is_free = criterion(task.model).solve is deterministic_equivalent.solve and task.model.options.method != "whole"
        if not is_free or "combinations; the limit" not in error.message:
            raise
        from rocc.algorithms.benders import split

        with limits.decomposing():
            model = compiler.rewrite(task.model, task.trace.copy(), until="resolve")
        if model.rule != "scenario" or split.obstacle(model):
            raise


def _is_worth_a_look(model: Model, session: Session) -> bool:
    options, settings, recourse = model.options, session.settings, model.recourse
    if options.method != "auto":
        return options.method == "decomposed"
    if settings.solver != "auto" or settings.options or settings.to_vertex:  # that solver is meant to have the program
        return False
    has_scenarios = options.samples or model.ambiguity.scenarios or options.rule == "scenario"
    return bool(has_scenarios or np.diff(recourse.sees.indptr)[recourse.stage].sum() >= _FEWEST_COEFFICIENTS)


def _say_whole(task: Task, why: str) -> None:
    options = task.model.options
    if options.method == "decomposed":
        task.warn([Notice(f"this model is solved whole: {why}", options.spans.get("method"), None)])


def _by_scenarios(task: Task, session: Session, model: Model, trace: Trace) -> Answer | None:
    scenarios = model.ambiguity.scenarios
    if model.options.method == "auto" and (not scenarios or len(scenarios.weights) < _FEWEST_SCENARIOS):
        return None

    from rocc.algorithms.benders import solving, split
    from rocc.backend.stages.problem import NumericalFailure

    if why := split.obstacle(model):
        _say_whole(task, why)
        return None
    try:
        return solving.solve(task, session, model, trace)
    except NumericalFailure as doubt:
        log.warning("note: decomposing gave up, as %s; solving the model whole", doubt)
        return None


def _by_sparse_rules(task: Task, session: Session, model: Model, trace: Trace) -> Answer | None:
    from rocc.algorithms.sparse_rules import compiling

    if len(model.recourse.columns) and compiling.is_plain(model):
        from rocc.algorithms.sparse_rules import active_set, facets

        with task.timed():
            model = compiling.before_rules(model, trace)
        for suits, method in ((active_set.suits, active_set.solve), (facets.suits, facets.solve)):
            if suits(model) and (answer := method(task, session, model, trace.copy())):
                return answer
    _say_whole(task, "it has neither scenarios to decompose nor rules that prove sparse")
    return None
