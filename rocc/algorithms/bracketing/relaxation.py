"""Solve a model on listed outcomes, with a decision for each node of their tree."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms import deterministic_equivalent, registry, rewrites
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.solvers.incumbent import with_fixed
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.ir.ambiguity import Listing
from rocc.model.ir.columns import ENTROPIC
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Constraint, Model
from rocc.model.ir.trace import Code, Trace
from rocc.model.risk.catalogue import MEASURES
from rocc.reformulation.lowering.listed import ListedRisk
from rocc.reformulation.lowering.reformulator import Reformulator
from rocc.reformulation.passes import exposure
from rocc.reformulation.passes.exposure import signed_measures

_MGF_WORK = 3000  # pieces times factors


class Relaxation(NamedTuple):
    """The answer to a model on listed outcomes, and the lower bound that it proves."""

    answer: Answer
    cost: float | None  # no plan for the listed outcomes costs less; infinite if there is none; None if unknown
    weights: Floats | None = None  # the worst, where they vary


def listed_model(model: Model, scenarios: Scenarios, listing: Listing) -> Model:
    """Return the model on listed outcomes. A KL ball stays, as its outcomes are the scenarios."""
    listed, near = rewrites.on_outcomes(model, scenarios), model.ambiguity.ball
    near = near if near and near.kind == "kl" else None
    return replace(listed, ambiguity=replace(listed.ambiguity, listing=listing, ball=near))


def solved(model: Model, session: Session) -> Relaxation:
    """Solve a listed model. Its cost is a bound only if no step of the compiler gave something up."""
    if session.options.exponential != "cones":  # an inner approximation would give something up
        model = replace(model, options=model.options._replace(exponential="cones"))
        session = Session(session.clock.helping(), model.options)
    task, listing = Task(model, Trace(model.origins)), model.ambiguity.listing
    if listing and listing.constraints is not None and (not model.objective or model.objective.kind != "SMOS"):
        answer, weights = _with_weights(task, session)
    else:
        answer, weights = registry.solve(task, session), None
    kinds = model.columns.kind[: model.columns.size]
    linear = {kind: each.linear_relaxation for kind, each in MEASURES.items() if each.linear_relaxation}
    if answer.status in ("failed", "inaccurate") and np.isin(kinds, list(linear)).any():
        columns = model.columns.copy()
        for kind, below in linear.items():
            columns.kind[np.flatnonzero(kinds == kind)] = below
        return solved(replace(model, columns=columns), session)
    return Relaxation(answer, least_cost(model, answer), weights)


def least_cost(model: Model, answer: Answer) -> float | None:
    """Return the cost that, by this answer, no plan of its model beats; None if it proves nothing."""
    if any(step.guarantee == "safe" and step.code is not Code.STOPPED_EARLY for step in answer.trace.steps):
        return None
    if answer.status == "infeasible":
        return np.inf
    if answer.objective is None or answer.status not in ("optimal", "limit"):
        return None
    cost, gap = sense(model) * answer.objective, answer.gap or 0.0
    if answer.status == "limit" and answer.gap is None:
        return None
    if model.objective and model.objective.kind == "SMOS" and model.columns.integer[: model.columns.size].any():
        cost = min(cost, -tolerances.SMOS_FAINT)
    error = answer.error if answer.error > tolerances.INTEGER_GAP * abs(cost) / 10 else 0.0
    return cost - (gap * abs(cost) if gap > tolerances.INTEGER_GAP else 0.0) - error


def sense(model: Model) -> int:
    """Return 1 if the model minimises, and -1 if it maximises."""
    return model.objective.sense if model.objective else 1


def _with_weights(task: Task, session: Session) -> tuple[Answer, Floats | None]:
    """Solve a listed model, and read its worst weights off the duals of the measure that matters most."""
    model, trace = task.rewritten
    reformulator = Reformulator(model, trace)
    with np.errstate(over="ignore", invalid="ignore"):
        compiled = reformulator.run()
    found, program = session.solve(compiled.presolved), compiled.program
    objective = np.nan if found.x is None else program.objective(found.x)
    answer = deterministic_equivalent.answer_of(
        task.model, compiled, found, objective, trace, compiled.presolved.program
    )
    if answer.plan and found.x is not None and program.integer.any():
        found = session.solve(with_fixed(program, program.integer, found.x))
    listed = reformulator.scenarios()
    assert isinstance(listed, ListedRisk)
    if found.z is None or found.status != "optimal" or not listed.covers:
        return answer, None
    duals = np.maximum(found.z[program.cones.zero + np.vstack(listed.covers)], 0)  # measures by outcomes
    totals = duals @ listed.values[:, 0]
    own = np.concatenate(listed.cover_tags) == (model.objective.statement.tag if model.objective else -1)
    chosen = int((totals * own if (totals * own).any() else totals).argmax())
    return answer, duals[chosen] / totals[chosen] if totals[chosen] > 0 else None


def shares_a_distribution(model: Model) -> bool:
    """Whether some measure holds others, or several periods, which must all be under one distribution."""
    columns = model.columns
    found = [signed_measures(columns, item.expr) for item in model.statements]
    atoms = np.abs(np.concatenate([np.zeros(0, np.int64), *(signed for signed, _ in found)]))
    in_targets = [c.expr for c in model.chances] + (
        [model.objective.expr] if is_chance(model) and model.objective else []
    )
    periods = (columns.kind[atoms] == ENTROPIC) & (columns.arity[atoms] > 1)
    return any(len(nested) for _, nested in found) or bool(periods.any()) or any(map(columns.has_measure, in_targets))


def is_chance(model: Model) -> bool:
    """Return whether the objective is a probability or an S-MOS."""
    return bool(model.objective and model.objective.kind != "cost")


def has_distribution(model: Model) -> bool:
    """Return whether the constraints or the first objective depend on more than the set of outcomes."""
    return exposure.has_distribution(replace(model, later=()) if model.later else model)


def work(model: Model) -> int:
    """Estimate the nonzeros that each listed outcome adds."""
    columns = model.columns
    rows = [item.expr for item in model.statements] + [columns.all_arguments()]
    return 1 + sum(int(columns.is_random(expr)[expr.row].sum()) for expr in rows)


def with_binaries(model: Model, cutoff: float = np.inf) -> Model:
    """Make every chance constraint exact. No plan may cost more than `cutoff`, which gives bounds for big-M values."""
    goal, constraints = model.objective, list(model.constraints)
    is_plain = goal and not (model.columns.is_random(goal.expr).any() or model.columns.has_measure(goal.expr))
    if goal and goal.kind == "cost" and is_plain and np.isfinite(cutoff):
        constraints.append(Constraint(goal.statement, goal.expr - (cutoff + 10 * tolerances.INTEGER_GAP * abs(cutoff))))
    return replace(model, constraints=constraints, chances=[c._replace(exact=True) for c in model.chances])


def most_pieces(model: Model) -> int:
    """Return the most arguments that a function of the outcome has."""
    columns = model.columns
    return int(columns.arity[: columns.size][columns.random[: columns.size]].max(initial=0))


def is_too_large_for_mgf(model: Model) -> bool:
    """Return whether a maximum would take so many exponential cones, one for each piece and factor, that it stalls."""
    return most_pieces(model) * model.ambiguity.count > _MGF_WORK
