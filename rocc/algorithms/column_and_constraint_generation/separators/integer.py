"""An exact separator for integer factors, and the master that it serves.

A row with no recourse is maximised as it stands. For the others, by Farkas's lemma no recourse serves an outcome `z`
if weights `w` on the rows cancel the recourse and leave `g(w)'z` positive. The weights are at most 1, so `g` is
bounded, and its product with each binary digit of `z` is linear.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.algorithms import deterministic_equivalent, rewrites
from rocc.algorithms.answer import Answer
from rocc.algorithms.bracketing import relaxation
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.loop import Master, Separator
from rocc.algorithms.column_and_constraint_generation.separators.mountain_climbing import climb
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.solvers import driver
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, runs
from rocc.errors import NumericalFailure
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import Listing
from rocc.model.ir.piecewise import unfold
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import integer_support
from rocc.model.uncertainty.outcome_sets import IntegerOutcomes
from rocc.plans.plan import Plan
from rocc.plans.policies.decision_rules import numeric
from rocc.plans.second_stage.value_function import ValueFunction

_STARTS = _STEPS = 2  # of a local search, in which each step is an integer program
_UNBOUNDED = 20  # times that outcomes are added at random, while those so far leave the objective unbounded
_ADDED = 16  # outcomes that one round adds at most


class IntegerMaster(Master):
    """A model of worst cases on some integer points of its support."""

    def __init__(self, task: Task, session: Session, report: Callable[[str], None]) -> None:
        self.task, self.session, self.report, self.last = task, session, report, task
        self.support = IntegerOutcomes(task.model, task.rewritten[0].ambiguity, session.clock.helping)
        sizes = np.abs(integer_support.ends(task.model.ambiguity)).max(axis=0)
        self.sizes, self.rng = np.where(sizes > 0, sizes, 1), np.random.default_rng(0)
        self.outcomes = self.extremes(2)

    def maximisers(self, slopes: Floats) -> Floats:
        """Return the point at which each slope is largest."""
        if np.isnan(found := self.support.maximisers(slopes)).any():
            raise NumericalFailure("the search for an outcome did not end")
        return found

    def extremes(self, count: int) -> Floats:
        """Return the points that lie farthest in so many random directions."""
        slopes = self.rng.normal(size=(count, len(self.sizes))) + self.rng.normal(size=(count, 1))
        return np.unique(self.maximisers(slopes / self.sizes), axis=0)

    def add(self, outcomes: Floats) -> bool:
        """Add outcomes to the list. Returns whether any was new."""
        before, self.outcomes = len(self.outcomes), np.unique(np.vstack([self.outcomes, outcomes]), axis=0)
        return len(self.outcomes) > before

    def solve(self) -> Relaxation:
        for _ in range(_UNBOUNDED):
            listed = rewrites.on_outcomes(self.task.model, rewrites.listed(self.outcomes))
            self.last = self.task.of(replace(listed, ambiguity=replace(listed.ambiguity, listing=Listing())))
            answer = deterministic_equivalent.solve(self.last, self.session)
            self.task.seconds += self.last.seconds
            self.report(f"{len(self.outcomes):,} outcomes")
            if answer.status != "unbounded":
                break
            self.add(self.extremes(4))
        is_solved = answer.status == "optimal"
        return Relaxation(answer, relaxation.sense(listed) * (answer.objective or 0.0) if is_solved else None)


class IntegerSeparator(Separator):
    """It finds integer points at which a plan breaks a row, or costs more than it promises."""

    is_exact = True

    def __init__(self, master: IntegerMaster) -> None:
        self.master, self.model, self.ambiguity = master, master.task.model, master.task.model.ambiguity
        self.lower, self.upper = integer_support.ends(self.ambiguity)
        self.support, self.sizes, self.is_integer = master.support, master.sizes, master.support.is_integer

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        found = self.against(relaxed.answer, self.master.outcomes)
        if len(found) and not self.master.add(found):
            raise NumericalFailure("an outcome that breaks the plan is listed already")
        return len(found) > 0

    def against(self, answer: Answer, known: Floats) -> Floats:
        """Find outcomes at which an answer's plan breaks a constraint or costs more than it promises."""
        assert answer.plan is not None
        model, x = self.model, answer.plan.x
        parts = [side for c in model.constraints if not c.over for side in c.sides]
        goals = [model.objective, *model.later] if model.objective else []
        promised = [
            *model.attained,
            *(goal.sense * (answer.objective or 0) for goal in goals[len(model.attained) :][:1]),
        ]
        parts += [goal.expr - cost for goal, cost in zip(goals, promised, strict=False) if not goal.over]
        rows = Affine.stack(parts).merged()
        rows = unfold(model.columns, rows[model.columns.is_random(rows)])[0].merged()
        is_plain = ~rows.any(model.columns.random[rows.column])
        found = self._break_plain(numeric(model, rows[is_plain], x))
        if not len(found) and not is_plain.all():
            found = self._break_recourse(rows[~is_plain], x, known)
        return np.array(found).reshape(-1, len(self.sizes))

    def _break_plain(self, rows: Affine) -> list[Floats]:
        """Find outcomes that break rows without recourse, by maximising each row."""
        matrix = sparse.csr_array((rows.value, (rows.row, rows.factor)), shape=(rows.size, len(self.sizes)))
        lower, upper, allowed = (
            np.append(1, self.lower[1:]),
            np.append(1, self.upper[1:]),
            tolerances.ROW_HOLDS * (abs(matrix) @ self.sizes),
        )
        at_most = matrix.maximum(0) @ upper + matrix.minimum(0) @ lower  # over the box alone
        found: list[Floats] = []
        for row in np.flatnonzero(at_most > allowed)[
            np.argsort(-(at_most / np.where(allowed > 0, allowed, 1))[at_most > allowed])
        ]:
            slope = matrix[[row]].toarray()[0]
            if len(found) < _ADDED and slope @ (z := self.master.maximisers(slope[None])[0]) > allowed[row]:
                found.append(z)
        return found

    def _break_recourse(self, rows: Affine, x: Floats, known: Floats) -> list[Floats]:
        """Find outcomes that no recourse serves. Climbing the violation finds most, and a proof comes last."""
        master, violation = self.master, ValueFunction(self.model, x, rows, None, self.sizes)
        starts = np.vstack([master.rng.permutation(known)[:_ADDED], master.extremes(_STARTS)])
        points, values = climb(violation, self.support, starts, _STEPS)
        if not (values > tolerances.NO_OUTCOME_BREAKS).any():
            if self.support.points is None:
                return self._by_farkas(rows, x)
            points, values = self.support.points, violation(self.support.points).values
        values = np.nan_to_num(values, nan=np.inf)
        return list(points[np.argsort(-values)[: min(_ADDED, int((values > tolerances.NO_OUTCOME_BREAKS).sum()))]])

    def _by_farkas(self, rows: Affine, x: Floats) -> list[Floats]:
        """Find the outcome at which the recourse fails most, by one integer program; none if it fails nowhere."""
        recourse, effect = ValueFunction(self.model, x, rows, Affine.zeros(1), self.sizes).farkas_rows()
        count = len(self.sizes)
        builder = Builder(self.model.columns, Trace(self.model.origins), frozenset())
        w = builder.variables(np.full(recourse.shape[0], -1), 0, 1)
        builder.zero(_combined(w, recourse))
        factor, step, digits = self._digits(builder)
        base = np.append(1, self.lower[1:])
        z = (digits * step).sum(factor, count) + base
        builder.columns = builder.columns.with_arguments(self._at(builder.columns.all_arguments(), z))
        for expr, equal, _ in self.ambiguity.support.written:
            (builder.zero if equal else builder.nonnegative)(-lowered(builder, self._at(expr, z)))

        g, gains = _combined(w, effect), builder.variables(np.full(digits.size, -1))
        most, least = (part.sum(axis=0)[factor] * step for part in (effect.maximum(0), effect.minimum(0)))
        builder.nonnegative(Affine.stack([digits * most - gains, g[factor] * step - (1.0 - digits) * least - gains]))
        program, layout = builder.finish(-(_total(gains) + _total(g * base)), digits.column)
        settings = replace(self.master.session.clock.helping(), gap=0.1 if program.is_linear else None)
        found = driver.solve_unscaled(program, settings, tolerances.NO_OUTCOME_BREAKS / 2)
        if found.x is None or program.objective(found.x) >= -tolerances.NO_OUTCOME_BREAKS:
            if found.status != "optimal":
                raise NumericalFailure("the search for an outcome did not end")
            return []
        chosen = np.rint(found.x[np.searchsorted(layout.columns, digits.column)])
        return [base + np.bincount(factor, chosen * step, count)]

    def _digits(self, builder: Builder) -> tuple[Ints, Floats, Affine]:
        """Write each factor in binary digits. One that is continuous need only be tried at its ends."""
        width = self.upper - self.lower
        lengths = np.where(self.is_integer, np.ceil(np.log2(width + 1)), width > 0).astype(np.int64)
        factor, place = runs(lengths)
        step = np.where(self.is_integer[factor], 2.0**place, width[factor])
        return factor, step, builder.variables(np.full(len(factor), -1), 0, 1, integer=True)

    def _at(self, expr: Affine, z: Affine) -> Affine:
        """Put expressions in the place of the factors."""
        plain = (expr.factor > 0) & (expr.column == 0)
        return expr.replace(plain, z, expr.factor[plain], factors=True)


def _total(rows: Affine) -> Affine:
    """Add all rows into one."""
    return rows.sum(np.zeros(rows.size, np.int64), 1)


def _combined(weights: Affine, matrix: sparse.csr_array[np.float64] | sparse.csc_array[np.float64]) -> Affine:
    """The weighted sum of the rows, with a row for each column."""
    entries = matrix.tocoo()
    terms: Affine = weights[entries.row.astype(np.int64)] * entries.data
    return terms.sum(entries.col.astype(np.int64), matrix.shape[1])
