"""The two kinds of sparse rule as methods. Their engines are imported only for a model that they may take."""

from __future__ import annotations

import numpy as np

from rocc.algorithms.algorithm import Decomposition
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.model.ir.model import Rule

_FEWEST_COEFFICIENTS = 2000  # in the rules that `auto` tries sparse


class SparseRules(Decomposition):
    """What both share: they take linear rules over one set of outcomes."""

    name = "sparse rules"

    def is_wanted(self, task: Task, session: Session) -> bool:
        return super().is_wanted(task, session) and task.resolved[0].rule is not Rule.SCENARIO

    def may_pay(self, task: Task) -> bool:
        recourse = task.model.recourse
        return bool(np.diff(recourse.sees.indptr)[recourse.stage].sum() >= _FEWEST_COEFFICIENTS)

    def refusal(self, task: Task) -> str | None:
        from rocc.algorithms.sparse_rules import compiling

        model = task.resolved[0]
        if len(model.recourse.columns) and compiling.is_plain(model):
            return None
        return "it has neither scenarios to decompose nor rules that prove sparse"


class ActiveSetRules(SparseRules):
    """Rules over a box and many stages, grown by an active-set method (Lu and Sturt)."""

    def solve(self, task: Task, session: Session) -> Answer:
        from rocc.algorithms.sparse_rules import active_set, compiling

        return compiling.attempt(task, session, active_set.suits, active_set.solve)


class FacetRules(SparseRules):
    """Rules for bounded recourse over a polyhedron, as sums of a few facets (Bertsimas and de Ruiter)."""

    def solve(self, task: Task, session: Session) -> Answer:
        from rocc.algorithms.sparse_rules import compiling, facets

        return compiling.attempt(task, session, facets.suits, facets.solve)
