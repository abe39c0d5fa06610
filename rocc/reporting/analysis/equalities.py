"""Name the random factor that an equality in a conflict cannot follow.

The conflict is solved again with only some factors moving, and the rest held at the centre. A bisection finds the
factor with which it first fails.
"""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rocc.algorithms import rewrites
from rocc.algorithms.task import Task
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Ints, flags, unique
from rocc.errors import Error
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Constraint, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.reporting.results.centre import centre
from rocc.reporting.results.solved import Solved

_SECONDS = 10.0  # for one solve


def unmet(solved: Solved, conflict: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Find an equality in a conflict, and a factor that it cannot follow.

    `conflict` is that of a diagnosis. None unless it holds at the centre, and fails once a factor moves.
    """
    model = _conflict_alone(solved, conflict)
    rows = Affine.stack([c.expr for c in model.constraints if c.equal]).merged()
    suspects = unique(rows.factor[rows.factor > 0])
    if not len(suspects):
        return None
    point = centre(solved.model)

    def status(moving: Ints) -> str:
        """Solve with only these suspect factors free to move."""
        is_held = flags(suspects, len(point)) & ~flags(moving, len(point))

        def held(expr: Affine) -> Affine:
            """Fix the held factors at the centre."""
            entries = is_held[expr.factor]
            return expr.replace(entries, Affine.of(point), expr.factor[entries], factors=True)

        return _status(model.mapped(held))

    if status(suspects[:0]) != "optimal" or status(suspects) != "infeasible":
        return None
    count = bisect.bisect_left(range(len(suspects)), True, 1, key=lambda n: status(suspects[:n]) == "infeasible")
    factor = int(suspects[count - 1])
    is_alone = count == 1 or status(suspects[count - 1 : count]) == "infeasible"
    row = rows[rows.row[rows.factor == factor][:1]]
    return {
        "element": model.origins.describe(int(row.tags[0])),
        "factor": model.origins.describe(int(model.ambiguity.tags[factor])),
        "why": _why(model, rows, factor, solved.answer.rule) + ("" if is_alone else ", together with other factors"),
    }


def line(found: Mapping[str, Any]) -> str:
    """Write the finding as a sentence."""
    return f"The equality {found['element']} must hold whatever {found['factor']} is, but {found['why']}."


def _conflict_alone(solved: Solved, conflict: Sequence[Mapping[str, Any]]) -> Model:
    """The model with only the conflict's constraints and the declared bounds, under the rule that it was solved by."""
    model, origins = solved.model, solved.model.origins
    listed = {(item["kind"], item["element"]) for item in conflict}
    names = {item["name"] for item in conflict}

    def part(constraint: Constraint) -> Constraint:
        """Keep the rows of a constraint that are in the conflict."""
        statement, tags = constraint.statement, constraint.expr.tags.tolist()
        if statement.kind != "constraint":
            return constraint
        keep = [statement.name in names and (statement.kind, origins.describe(tag)) in listed for tag in tags]
        return constraint._replace(expr=constraint.expr[np.array(keep, np.bool_)])

    constraints = [each for each in map(part, model.constraints) if each.expr.size]
    return rewrites.with_rule(replace(model, constraints=constraints, chances=(), objective=None), solved.answer.rule)


def _status(model: Model) -> str:
    """Compile and solve a model quietly, and return its status."""
    try:
        with driver.quietly():
            program = Task(model, Trace(model.origins)).compiled.program
            return driver.solve(program, Settings(time_limit=_SECONDS)).status
    except Error:
        return "failed"


def _why(model: Model, equalities: Affine, factor: int, rule: str) -> str:
    """Say why the recourse in these equalities cannot follow a factor."""
    recourse, elements = model.recourse, unique(model.element(equalities.column)[1])
    if not len(elements):
        return "it has no recourse to follow that with: a var is decided before the outcome"
    if not recourse.sees[recourse.stage[elements]][:, [factor]].sum():
        return "none of the recourse in it observes that"
    if rule is Rule.SCENARIO:
        return "its recourse cannot follow that within the other limits"
    return f"no {rule} rule can follow that within the other limits"
