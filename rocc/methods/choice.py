"""Which method takes a model."""

from __future__ import annotations

from rocc.conic import second_order
from rocc.conic.program import Program
from rocc.methods import audited
from rocc.methods.base import Answer, Session, Task
from rocc.methods.criteria import criterion as criterion
from rocc.solvers import registry
from rocc.solvers.base import Settings


def solve(task: Task, settings: Settings) -> Answer:
    options, method = task.model.options, audited.solve
    if settings.bracket or options.tighten is not None or options.rule == "optimal":
        from rocc.methods import closing

        method = closing.solve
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
    from rocc.methods.tighten import ladder

    is_open = criterion(task.model).steps(task).guarantee() != "exact"
    return ladder.would_try(task.model) if is_open else []
