"""Which method takes a model."""

from __future__ import annotations

from rocc.algorithms import auditing
from rocc.algorithms.base import Answer, Session, Task
from rocc.algorithms.criteria import criterion as criterion
from rocc.backend.conic import second_order
from rocc.backend.conic.program import Program
from rocc.backend.solvers import registry
from rocc.backend.solvers.base import Settings


def solve(task: Task, settings: Settings) -> Answer:
    options, method = task.model.options, auditing.solve
    if settings.bracket or options.tighten is not None or options.rule == "optimal":
        from rocc.algorithms.tightening import refinement

        method = refinement.solve
    return registry.with_fallback(lambda each: Session(each, options).run(method, task), settings)


def exported(task: Task, settings: Settings) -> Program:
    """The program to hand to another solver."""
    export, options = criterion(task.model).exported, task.model.options
    program = registry.with_fallback(lambda each: export(task, Session(each, options)), settings)
    if options.exponential == "second_order" and program.cones.exponential:
        return second_order.lowered(program).program
    return program


def would_try(task: Task) -> list[str]:
    """What `tighten` would try, in order."""
    from rocc.algorithms.tightening import ladder

    is_open = criterion(task.model).steps(task).guarantee() != "exact"
    return ladder.would_try(task.model) if is_open else []
