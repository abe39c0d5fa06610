"""A model that minimises a fragility. One that no plan keeps finite has a target out of reach, so it is infeasible."""

from __future__ import annotations

import numpy as np

from rocc.algorithms.base import Answer, Session, Task
from rocc.algorithms.deterministic_equivalent import answer_of
from rocc.algorithms.deterministic_equivalent import exported as exported
from rocc.algorithms.deterministic_equivalent import program as program
from rocc.algorithms.deterministic_equivalent import steps as steps


def solve(task: Task, session: Session) -> Answer:
    compiled = task.compiled
    found = session.solve(compiled.presolved)
    objective = np.nan if found.x is None else compiled.program.objective(found.x)
    return answer_of(task.model, compiled, found, objective, steps(task), program(task))
