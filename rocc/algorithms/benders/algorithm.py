"""Benders decomposition as a method. Its engine is imported only for a model that it may take."""

from __future__ import annotations

from rocc.algorithms.algorithm import Decomposition
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.model.ir.model import Rule

_FEWEST_SCENARIOS = 100  # that `auto` decomposes


class Benders(Decomposition):
    """The multi-cut L-shaped method, with branch and cut for integers in the first stage."""

    name = "decomposing"

    def may_pay(self, task: Task) -> bool:
        model = task.model
        if not (model.options.samples or model.ambiguity.scenarios or model.options.rule is Rule.SCENARIO):
            return False
        scenarios = task.resolved[0].ambiguity.scenarios
        return scenarios is not None and len(scenarios.weights) >= _FEWEST_SCENARIOS

    def refusal(self, task: Task) -> str | None:
        from rocc.algorithms.benders import split

        return split.obstacle(task.resolved[0])

    def solve(self, task: Task, session: Session) -> Answer:
        from rocc.algorithms.benders import solving

        return solving.solve(task, session)
