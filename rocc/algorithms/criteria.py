"""The method that takes each kind of model in one piece."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Protocol, cast

from rocc.algorithms.base import Answer, Session, Task
from rocc.backend.conic.program import Program
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace


class Criterion(Protocol):
    """The module that solves a kind of model, and knows the one program that stands for it."""

    def solve(self, task: Task, session: Session) -> Answer: ...

    def program(self, task: Task) -> Program: ...

    def exported(self, task: Task, session: Session) -> Program: ...

    def steps(self, task: Task) -> Trace: ...


# The first that applies is taken. Each is imported only then, as most models need none but the last.
CRITERIA: list[tuple[str, Callable[[Model], bool]]] = [
    ("satisficing.search", lambda model: bool(model.objective and model.objective.kind == "SMOS")),
    (
        "column_and_constraint_generation.integer_uncertainty",
        lambda model: bool(model.ambiguity.facts.integer) and not model.ambiguity.scenarios,
    ),
    ("fragile", lambda model: model.ambiguity.facts.fragility is not None),
    ("deterministic_equivalent", lambda model: True),
]


def criterion(model: Model) -> Criterion:
    is_ranked = model.later and not model.attained and not model.ambiguity.listing  # a bound is on the first alone
    return _loaded("lexicographic") if is_ranked else single(model)


def single(model: Model) -> Criterion:
    """The method for one objective: the first that the model has not attained."""
    return _loaded(next(name for name, applies in CRITERIA if applies(model)))


def _loaded(name: str) -> Criterion:
    return cast(Criterion, importlib.import_module(f"rocc.algorithms.{name}"))
