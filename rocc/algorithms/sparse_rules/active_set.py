"""Rules over a box and many stages, grown from the factors that each element observed last (Lu and Sturt)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms import deterministic_equivalent
from rocc.algorithms.answer import Answer
from rocc.algorithms.session import Session
from rocc.algorithms.sparse_rules.compiling import compiled_with, has_linear_rows
from rocc.algorithms.sparse_rules.pricing import Pricing
from rocc.algorithms.task import Task
from rocc.backend.conic import check
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Solution
from rocc.backend.stages.problem import Rowwise
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, distinct, starts
from rocc.common.bounds import Bounds
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MEAN, RECOURSE, SHIFT
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.reformulation.lowering.compiled import Compiled
from rocc.reformulation.passes import linear_rule

_SPARSE = 0.25  # the largest share of the full rule's coefficients that is worth a solve
_BUDGET = 5.0  # columns solved in all rounds together, for each coefficient of the full rule
_MOST_ROUNDS = 30
_DEEPER = 4  # times as far back that a rule looks where it was infeasible
_PROVEN = tolerances.ACCURATE / 4  # the relative gap at which the sparse rule is as good as the full one


class Marked(NamedTuple):
    """A model with a shift of its own in each inequality, so that each has a price of its own."""

    model: Model
    rows: Affine  # those of the constraints, and last the objective's
    equal: Bools
    marks: int


def suits(model: Model) -> bool:
    """Whether the Lagrangian falls apart by factor; see `pricing`."""
    support, columns, objective = model.ambiguity.support, model.columns, model.objective
    is_box = (support.group < 0).all() and np.isfinite([support.lower, support.upper]).all()
    if not (objective and is_box and model.recourse.staged):
        return False
    reached = columns.reach(Affine.stack([item.expr for item in model.statements]))
    if ((reached.factor > 0) & (reached.column > 0)).any():
        return False
    # Where the means are known, and so 0, the mean of an affine cost does not depend on any slope.
    cost, means = objective.expr.merged(), model.ambiguity.means
    is_mean = (columns.kind[cost.column] == MEAN) & (not (means.lower[1:].any() or means.upper[1:].any()))
    if columns.is_atom(columns.arguments(cost.column[is_mean])[1]).any():
        return False
    rows = Affine.stack([*(constraint.expr for constraint in model.constraints), cost.only(~is_mean)])
    atoms = columns.reach(rows.only(columns.is_atom(rows)))
    return has_linear_rows(model) and not (columns.kind[atoms.column] == RECOURSE).any()


def solve(task: Task, session: Session, model: Model, trace: Trace) -> Answer | None:
    """Grow sparse rules for a model before its linear rule.

    Returns None as soon as the full rule seems the faster way.
    """
    best = None
    with session.progress("growing the rules") as report:
        try:
            for answer, is_final in _rounds(task, session, model, trace):
                if answer.status == "limit" and best:
                    return replace(best, status="limit")
                if is_final or (answer.gap is not None and answer.gap <= (session.settings.gap or 0)):
                    return answer
                best = answer
                report(f"gap {answer.gap:.2%}" if answer.gap else "")
        except KeyboardInterrupt:
            session.kept = session.kept or (best and replace(best, status="limit"))
            raise
    return None


def _rounds(task: Task, session: Session, model: Model, trace: Trace) -> Iterator[tuple[Answer, bool]]:
    """The answer under ever fuller rules, and whether it is that of the full one too."""
    full, depth = linear_rule.observed(model)[model.recourse.stage], 1
    is_forced, budget = model.options.method == "decomposed", _BUDGET * full.nnz
    pattern, marked, pricing = _latest(model, depth), _marked(model), None
    for _ in range(_MOST_ROUNDS):
        if not is_forced and (pattern.nnz > _SPARSE * full.nnz or budget < 0):
            return
        with task.timed():
            compiled = _restricted(marked.model, pattern, full.nnz, trace.copy())
        with driver.quietly():
            found = session.solve(compiled.presolved)
        budget -= len(compiled.presolved.program.c)
        if found.status == "infeasible" and pricing is None and pattern.nnz < full.nnz:
            pattern = _latest(model, depth := depth * _DEEPER)
            continue
        if found.status in ("unbounded", "limit"):
            yield _answer(task, compiled, found, marked), True
        if found.status != "optimal" or found.x is None or found.z is None:
            return

        pricing = pricing or Pricing(model, marked.rows, marked.equal, full)
        cost = float(compiled.program.c @ found.x + compiled.program.constant)
        allowed = _PROVEN * check.objective_terms(compiled.program, found.x)
        gains = pricing.gains(_prices(compiled, found.z, marked), _rules(compiled, found.x), allowed)
        if gains.most <= allowed:
            yield _answer(task, compiled, found, marked), True
        bounds: Bounds[Floats, None] = Bounds(found.x, cost, lower=cost - gains.most)
        gap = bounds.gap if bounds.gap < np.inf else None
        answer = _answer(task, compiled, replace(found, gap=gap, z=None), marked)
        answer.trace.note_stop()
        yield answer, False

        more = sparse.csr_array((np.ones(len(gains.factor)), (gains.element, gains.factor)), shape=full.shape)
        if (grown := sparse.csr_array(pattern + more)).nnz == pattern.nnz:
            return
        pattern = grown


def _latest(model: Model, depth: int) -> Rowwise:
    """For each element, the last `depth` batches of factors that it observes. Fewer stages observe a later one."""
    sees = linear_rule.observed(model)
    stage = np.repeat(np.arange(sees.shape[0]), np.diff(sees.indptr))
    first, batch = distinct(stage, np.bincount(sees.indices, minlength=sees.shape[1])[sees.indices])
    sees.data *= batch - starts(np.bincount(stage[first], minlength=sees.shape[0]))[stage] < depth
    sees.eliminate_zeros()
    return sees[model.recourse.stage]


def _marked(model: Model) -> Marked:
    """Add a shift to each inequality, so that each has a price of its own."""
    assert model.objective is not None
    columns, constraints = model.columns.copy(), []
    for constraint in model.constraints:
        tags = NO_INTS if constraint.equal else constraint.expr.tags
        marks = Affine.unit(columns.new(SHIFT, tags, lower=0, upper=0, decided=False))
        constraints.append(constraint if constraint.equal else constraint._replace(expr=constraint.expr + marks))
    rows = Affine.stack([*(constraint.expr for constraint in model.constraints), model.objective.expr]).merged()
    equal = np.repeat([each.equal for each in constraints] + [False], [each.expr.size for each in constraints] + [1])
    marked = replace(model, columns=columns, constraints=constraints)
    return Marked(marked, rows, equal, columns.size - model.columns.size)


def _restricted(model: Model, pattern: Rowwise, of: int, trace: Trace) -> Compiled:
    """Compile the model with only the rule coefficients in a pattern."""
    linear_rule.note_rule(model, trace)
    trace.note(model.policy.tags, f"sparse rule: all but {pattern.nnz:,} of its {of:,} coefficients are 0")
    own = replace(
        model, columns=model.columns.copy(), recourse=model.recourse._replace(stage=np.arange(pattern.shape[0]))
    )
    compiled = compiled_with(own, linear_rule.affine(own.columns, pattern, own.policy.tags), pattern, trace)
    _ = compiled.presolved
    return compiled


def _prices(compiled: Compiled, z: Floats, marked: Marked) -> Floats:
    """Return the prices of the marked rows, and 1 for the objective's."""
    shifts, prices = compiled.layout.shifts, np.zeros(marked.rows.size)
    rates = -np.asarray(shifts.T @ np.append(z, 0))
    prices[~marked.equal] = np.append(rates[len(rates) - marked.marks :], 1)
    return prices


def _rules(compiled: Compiled, x: Floats) -> Rowwise:
    """Return the solved rules, as elements by factors."""
    rules = fixed(compiled.model.policy, compiled.values(x))
    return sparse.csr_array(
        (rules.value, (rules.row, rules.factor)), shape=(rules.size, compiled.model.ambiguity.count)
    )


def _answer(task: Task, compiled: Compiled, found: Solution, marked: Marked) -> Answer:
    """Return the answer in a solution, without the prices of the marks."""
    layout, sized = compiled.layout, compiled.presolved.program
    own = len(layout.shifted) - marked.marks
    compiled = replace(compiled, layout=layout._replace(shifted=layout.shifted[:own], shifts=layout.shifts[:, :own]))
    task.warn(compiled.trace.warnings)
    objective = np.nan if found.x is None else compiled.program.objective(found.x)
    answer = deterministic_equivalent.answer_of(task.model, compiled, found, objective, compiled.steps(), sized)
    return replace(answer, method="sparse")
