"""What a given plan promises, or what it breaks.

Rows that hold no recourse and are affine in a bounded outcome are judged directly, at their worst outcome. The rest is
solved with the plan fixed. If that fails, each row gets a slack, and the least slacks show where.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms import rewrites
from rocc.algorithms.answer import Answer
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import VAR
from rocc.model.ir.model import Constraint, Model, Objective
from rocc.reporting.analysis import breaches
from rocc.reporting.analysis.breaches import Breach, is_hard
from rocc.reporting.results.solved import Solved

_STIFFNESS = 1e3  # the slack of a hard row costs this much more, so that risk constraints give way first
_NOISE = 1e-3  # the share of a row's tolerance below which its slack is the solver's rounding


class Appraisal(NamedTuple):
    """If the plan breaks something, the answer is `infeasible`, but it may hold a policy to simulate."""

    model: Model  # that the answer is for
    answer: Answer
    breaches: list[Breach]
    is_proven: bool = True  # whether the breaches without an outcome are real, and not due to a safe step


def appraise(model: Model, x: Floats, solve: Callable[[Model], Answer], probe: Callable[[Model], Answer]) -> Appraisal:
    """Find the objective of the plan `x`, or what it breaks.

    `solve` solves as the user asked. `probe` solves a model whose objective is not the user's.
    """
    near = model.columns.integer[: len(x)] & (np.abs(x - np.rint(x)) <= tolerances.TYPED_DIGITS)
    appraiser = _Appraiser(model, np.where(near, np.rint(x), x), solve, probe)
    found = appraiser.run(lambda constraint: _is_direct(model, constraint))
    found = found or appraiser.run(lambda constraint: np.zeros(constraint.expr.size, np.bool_))
    assert found is not None
    if found.breaches and not found.is_proven and found.answer.trace.guarantee() == "exact":
        found.answer.trace.note(None, "only a safe step finds the plan to break a constraint", "safe")
    return found


def _is_direct(model: Model, constraint: Constraint) -> Bools:
    """The rows whose worst outcome a search is sure to find."""
    ambiguity, columns, rows = model.ambiguity, model.columns, constraint.expr.merged()
    lower, upper = (ambiguity.sets[constraint.over] if constraint.over else ambiguity.support).hull
    is_listed = ambiguity.scenarios or ambiguity.events or ambiguity.facts.integer or model.options.samples
    is_open = np.isinf(lower) | np.isinf(upper) | bool(is_listed)  # or not one convex set
    is_searched = rows.any(columns.is_piecewise(rows) | ((rows.factor > 0) & is_open[rows.factor]))
    return is_hard(model, rows) & ~model.adapts(rows) & ~is_searched


class _Appraiser:
    """The steps of appraising one plan."""

    def __init__(
        self, model: Model, x: Floats, solve: Callable[[Model], Answer], probe: Callable[[Model], Answer]
    ) -> None:
        self.model, self.x, self.solve, self.probe = model, x, solve, probe

    def run(self, is_direct: Callable[[Constraint], Bools]) -> Appraisal | None:
        """Appraise the plan. None if the search over some set failed, so that its rows must be left to the solver."""
        constraints = [(each, is_direct(each)) for each in self.model.constraints]
        direct = _filled([each._replace(expr=each.expr[chosen]) for each, chosen in constraints])
        rest = _filled([each._replace(expr=each.expr[~chosen]) for each, chosen in constraints])
        fixed_model = rewrites.with_plan(self.model, self.x)
        fixed = replace(fixed_model, constraints=rest)
        answer = self.solve(fixed)
        found = Appraisal(self.model, answer, [])
        if answer.status in ("infeasible", "inaccurate", "failed"):
            found = self._with_slacks(rewrites.with_rule(fixed, answer.rule), answer)
        elif answer.status == "unbounded":  # that holds only if the rows left out do
            found = found._replace(answer=replace(answer, plan=self.probe(_aimless(fixed)).plan))
        if found.answer.plan is None:
            return found._replace(model=fixed_model)
        solved = self._solved(found.answer)
        broken = [*breaches.of_declarations(solved), *found.breaches]
        for constraint in direct:
            if (more := breaches.at_worst(solved, Affine.stack(constraint.sides), constraint.over)) is None:
                return None
            broken += more
        if broken:
            refuted = replace(
                solved.answer, status="infeasible", objective=None, bracket=None, dual_bound=None, audit=None
            )
            is_proven = found.is_proven or len(broken) > len(found.breaches)
            return found._replace(answer=refuted, breaches=broken, is_proven=is_proven)
        return (
            Appraisal(fixed_model, answer, []) if answer.status == "unbounded" else found._replace(answer=solved.answer)
        )

    def _solved(self, answer: Answer) -> Solved:
        """The answer for the model as written, with the plan's very values. A fixed plan has no shadow prices."""
        assert answer.plan is not None
        x = np.where(np.isnan(self.x), answer.plan.x[: len(self.x)], self.x)
        return Solved(self.model, replace(answer, plan=answer.plan._replace(x=x), prices=None), {}, ())

    def _with_slacks(self, fixed: Model, failure: Answer) -> Appraisal:
        """The breaches among the rows of `fixed`, and its best policy when those rows give way."""
        elastic, slack_rows, rows = _elastic(fixed)
        least = self.probe(elastic) if rows.size else failure
        if least.status != "optimal" or least.plan is None:
            return Appraisal(self.model, failure, [])
        solved, slacks = self._solved(least), least.plan.x[slack_rows.column]
        allowed = tolerances.FEASIBLE * solved.sizes.rows(rows)
        broken, is_proven = self._witnessed(solved, fixed), True
        is_chance = _is_chance(fixed, rows)
        unseen = (slacks > allowed) & (is_chance | ~is_hard(fixed, rows) | (not broken))
        for row in np.flatnonzero(unseen):
            broken.append(Breach(int(rows.tags[row]), float(slacks[row]), "chance" if is_chance[row] else "constraint"))
            is_proven = least.trace.guarantee() == "exact" or any(each.outcome is not None for each in broken)
        room = np.where(slacks > _NOISE * allowed, slacks + _NOISE * allowed, 0)
        loosened = _loosened(fixed, room)
        answer = (self.probe if broken else self.solve)(loosened)
        return Appraisal(self.model, least if broken and answer.plan is None else answer, broken, is_proven)

    def _witnessed(self, solved: Solved, fixed: Model) -> list[Breach]:
        """The breaches of hard rows that an outcome shows."""
        found = []
        for over in dict.fromkeys(each.over for each in fixed.constraints):
            rows = Affine.stack([Affine.stack(each.sides) for each in _soft(fixed) if each.over == over])
            hard, adaptive = is_hard(fixed, rows), fixed.adapts(rows)
            if (hard & ~adaptive).any():
                found += breaches.at_worst(solved, rows[hard & ~adaptive], over) or []
            if (hard & adaptive).any():
                found += breaches.beyond_recourse(solved, rows[hard & adaptive], over)
        return found


def _filled(constraints: list[Constraint]) -> list[Constraint]:
    """Keep the constraints that have rows."""
    return [each for each in constraints if each.expr.size]


def _soft(model: Model) -> list[Constraint]:
    """The constraints that may give way: all but the plain bounds of the recourse."""
    return [each for each in model.constraints if not each.plain]


def _soft_rows(model: Model) -> list[Affine]:
    """List the rows that hold only on average or with some probability."""
    return [each.expr for each in _soft(model)] + [chance.expr for chance in model.chances]


def _is_chance(model: Model, rows: Affine) -> Bools:
    """Mark the rows that belong to chance constraints."""
    return np.isin(rows.tags, np.concatenate([NO_INTS, *(chance.statement.tags for chance in model.chances)]))


def _aimless(model: Model) -> Model:
    """Return the model without objectives."""
    return replace(model, objective=None, later=())


def _elastic(model: Model) -> tuple[Model, Affine, Affine]:
    """The model that minimises the slacks; the slack of each of its `_soft_rows`; and those rows."""
    columns = model.columns.copy()

    def new_slacks(tags: Ints) -> Affine:
        """Make a nonnegative column for each of these elements."""
        return Affine.unit(columns.new(VAR, tags, lower=0), tags=tags)

    slacks, constraints = [], [each for each in model.constraints if each.plain]
    for each in _soft(model):
        slacks.append(slack := new_slacks(each.expr.tags))
        constraints.append(
            each._replace(expr=Affine.stack(each.sides) - Affine.stack([slack] * (1 + each.equal)), equal=False)
        )
    chances = []
    for chance in model.chances:  # the inequalities of one chance share a slack
        slacks.append(slack := new_slacks(largest(chance.owner, chance.expr.tags, len(chance.risk), -1))[chance.owner])
        chances.append(chance._replace(expr=chance.expr - slack))
    every, rows = Affine.stack(slacks), Affine.stack(_soft_rows(model))
    if not rows.size:
        return model, every, rows
    statement = model.statements[-1].statement
    prices = np.where(is_hard(model, rows) & ~_is_chance(model, rows), _STIFFNESS, 1.0)
    total = (every * prices).sum(np.zeros(every.size, np.int64), 1).tagged(np.array([statement.tag]))
    objective = Objective(statement, "cost", total, 1)
    elastic = replace(_aimless(model), columns=columns, constraints=constraints, chances=chances, objective=objective)
    return elastic, every, rows


def _loosened(model: Model, room: Floats) -> Model:
    """Let each of the model's `_soft_rows` be off by its `room`. Those without recourse go, being settled."""
    sizes = [rows.size for rows in _soft_rows(model)]
    rooms = iter(np.split(room, np.cumsum(sizes)))
    constraints = [each for each in model.constraints if each.plain]
    for each, own in zip(_soft(model), rooms, strict=False):
        adaptive = model.adapts(each.expr)
        loose = adaptive & (own > 0)
        eased = Affine.stack(each._replace(expr=each.expr[loose]).sides) - np.tile(own[loose], 1 + each.equal)
        constraints += [each._replace(expr=each.expr[adaptive & ~loose]), each._replace(expr=eased, equal=False)]
    chances = [each._replace(expr=each.expr - own) for each, own in zip(model.chances, rooms, strict=False)]
    adaptive_chances = [each for each in chances if model.adapts(each.expr).any()]
    return replace(model, constraints=_filled(constraints), chances=adaptive_chances)
