"""The way in: solve a model as its options ask, export it, or say what would be done with it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from rocc.algorithms import auditing, registry, rewrites
from rocc.algorithms.algorithm import Decomposition
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic import second_order
from rocc.backend.conic.program import Program
from rocc.backend.solvers.base import Settings
from rocc.backend.solvers.registry import with_fallback
from rocc.errors import ModelError, TooManyCombinations
from rocc.model.ir.model import Model, Rule
from rocc.reformulation.passes.resolve import needs_scenario_rule

T = TypeVar("T")


def solve(task: Task, settings: Settings) -> Answer:
    """Solve and audit a model, and bracket or tighten its optimum if that is asked for."""
    options, method = task.model.options, auditing.solve
    if settings.bracket or options.tighten is not None or options.rule is Rule.OPTIMAL:
        from rocc.algorithms.tightening import bracketed

        method = bracketed.solve
    if has_stages(task.model):
        method = partial(_in_stages, usual=method)
    return with_fallback(lambda each: Session(each, options).run(method, task), settings)


def has_stages(model: Model) -> bool:
    """Return whether a model says when things become known."""
    return model.recourse.staged or model.stages is not None


def _in_stages(task: Task, session: Session, usual: Callable[[Task, Session], Answer]) -> Answer:
    """Solve a model with stages by SDDP if its options ask for that or the `usual` way refuses it."""
    way = by_stages(task, lambda: usual(task, session))
    return way if isinstance(way, Answer) else way(session)


def by_stages(task: Task, usual: Callable[[], T]) -> T | Callable[[Session], Answer]:
    """Return the way to solve a model by SDDP if that comes first or `usual` refuses it; else what `usual` gives."""
    model, options = task.model, task.model.options
    is_free = options.rule in (Rule.AUTO, Rule.OPTIMAL) and not options.samples
    if not has_stages(model) or not (is_free or options.tighten is not None):
        return usual()
    has_no_rule = model.ambiguity.facts.needs_outcomes or needs_scenario_rule(model)
    if options.tighten is not None or options.rule is Rule.OPTIMAL or has_no_rule:
        from rocc.algorithms.sddp import choice

        if first := choice.first(task):
            return first
    try:
        return usual()
    except ModelError as refusal:
        from rocc.algorithms.sddp import choice

        return choice.instead(task, refusal)


def exported(task: Task, settings: Settings) -> Program:
    """Return the program to hand to another solver."""
    export, options = registry.in_one_piece(task).exported, task.model.options
    program = with_fallback(lambda each: export(task, Session(each, options)), settings)
    if options.exponential == "second_order" and program.cones.exponential:
        return second_order.lowered(program).program
    return program


def check(task: Task) -> None:
    """Raise what compiling would, unless `solve` would take the model in another way than in one piece."""
    by_stages(task, partial(_compile, task))


def _compile(task: Task) -> None:
    """Raise what compiling would, unless the model is only too large for one piece and `solve` would decompose it."""
    try:
        _ = task.compiled
    except TooManyCombinations:
        session = Session(Settings(), task.model.options)
        able = (each for each in registry.methods() if each.is_wanted(task, session) and not each.refusal(task))
        if not isinstance(next(able), Decomposition):
            raise


def would_try(task: Task) -> list[str]:
    """Name what `tighten` would try, in order."""
    from rocc.algorithms.bracketing import refinement

    if registry.in_one_piece(task).steps(task).guarantee() == "exact":
        return []
    task = task.of(rewrites.without_samples(task.model))
    return list(dict.fromkeys(each.title(task.model) for each in refinement.refinements() if not each.refusal(task)))
