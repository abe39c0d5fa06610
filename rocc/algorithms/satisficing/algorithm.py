"""The method for an S-MOS objective. The search itself is imported only for a model that has one."""

from __future__ import annotations

from rocc.algorithms.algorithm import Method
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic.program import Program
from rocc.model.ir.trace import Trace


class Satisficing(Method):
    """One scaled program for one target, and alternating maximisation for several."""

    name = "the S-MOS search"

    def refusal(self, task: Task) -> str | None:
        goal = task.model.objective
        return None if goal and goal.kind == "SMOS" else "its objective is no S-MOS"

    def solve(self, task: Task, session: Session) -> Answer:
        from rocc.algorithms.satisficing import search

        return search.solve(task, session)

    def program(self, task: Task) -> Program:
        from rocc.algorithms.satisficing import search

        return search.program(task)

    def exported(self, task: Task, session: Session) -> Program:
        from rocc.algorithms.satisficing import search

        return search.exported(task, session)

    def steps(self, task: Task) -> Trace:
        from rocc.algorithms.satisficing import search

        return search.steps(task)
