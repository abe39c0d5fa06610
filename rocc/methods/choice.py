"""Which method takes a model."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Protocol, cast

from rocc.conic import second_order
from rocc.conic.program import Program
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.methods.base import Answer, Session, Task
from rocc.solvers import registry
from rocc.solvers.base import Settings


class Criterion(Protocol):
    """The module that solves a kind of model, and knows the one program that stands for it."""

    def solve(self, task: Task, session: Session) -> Answer: ...

    def program(self, task: Task) -> Program: ...

    def exported(self, task: Task, session: Session) -> Program: ...

    def steps(self, task: Task) -> Trace: ...


# The first that applies is taken. Each is imported only then, as most models need none but the last.
CRITERIA: list[tuple[str, Callable[[Model], bool]]] = [
    ("satisficing.search", lambda model: bool(model.objective and model.objective.kind == "SMOS")),
    ("direct", lambda model: True),
]


def criterion(model: Model) -> Criterion:
    name = next(name for name, applies in CRITERIA if applies(model))
    return cast(Criterion, importlib.import_module(f"rocc.methods.{name}"))


def solve(task: Task, settings: Settings) -> Answer:
    method = criterion(task.model).solve
    return registry.with_fallback(lambda each: Session(each, task.model.options).run(method, task), settings)


def exported(task: Task, settings: Settings) -> Program:
    """The program to hand to another solver."""
    export, options = criterion(task.model).exported, task.model.options
    program = registry.with_fallback(lambda each: export(task, Session(each, options)), settings)
    if options.exponential == "second_order" and program.cones.exponential:
        return second_order.lowered(program).program
    return program


def would_try(task: Task) -> list[str]:
    """What `tighten` would try, in order."""
    return []
