"""Solve a model by its structure where that pays, and else in one piece."""

from __future__ import annotations

from rocc.methods.base import Answer, Session, Task
from rocc.methods.criteria import criterion


def solve(task: Task, session: Session) -> Answer:
    return criterion(task.model).solve(task, session)
