"""Other ways to solve a model whose answer was refuted, or missed the solver's check."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeAlias

from rocc.ir.model import Model
from rocc.methods import structure
from rocc.methods.base import Answer, Session, Task

Retry: TypeAlias = Callable[[Task, Session], Answer | None]


def retries(model: Model, first: Answer) -> Iterator[tuple[str, Retry]]:
    """Each way that may help this model, after what to say of it."""
    if first.plan or first.escape:
        yield "solving it whole, with tighter tolerances", _exactingly


def _exactingly(task: Task, session: Session) -> Answer:
    model = replace(task.model, options=task.model.options._replace(method="whole"))
    with session.using(exacting=True, to_vertex=True):
        return structure.solve(task.of(model), session)
