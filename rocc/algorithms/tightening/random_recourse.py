"""A worst case over a polytope where factors multiply the recourse, by partition and bound (Bertsimas and Dunning).

Hold the recourse that is multiplied, or is integer, at one value in each cell of a partition. The rows are then convex
in the outcome, so the cell's vertices prove a plan. Free at each vertex, the recourse gives a bound. The cells that
hold the plan back are halved until the two meet.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms import deterministic_equivalent, rewrites
from rocc.algorithms.answer import Answer, DualBound
from rocc.algorithms.bracketing import relaxation, wait_and_see
from rocc.algorithms.bracketing.refinement import LARGE, Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation.scenario_pool import SHOWN
from rocc.algorithms.task import Task
from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, Floats, distinct, flags, runs, unique
from rocc.common.layout import counted
from rocc.errors import ModelError, NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import SHIFT, VAR
from rocc.model.ir.facts import Relation
from rocc.model.ir.model import Constraint, Model, Objective, Rule
from rocc.model.ir.substitution import at_outcomes
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty.region import region_of
from rocc.model.uncertainty.vertices import vertices
from rocc.plans.plan import Plan

_ROUNDS, _SPLIT = 80, 16  # and the cells that are halved in each
_VERTICES = 20_000  # of one cell
_WORK = LARGE // 10


class Cell(NamedTuple):
    """The part of the set within a box."""

    lower: Floats
    upper: Floats
    vertices: Floats


class RandomRecourse(Refinement):
    """It reaches the true optimum as the cells shrink, and at once where each factor multiplies one decision alone."""

    name, starts_alone = "a partition of the set", True

    def refusal(self, task: Task) -> str | None:
        model, ambiguity = task.model, task.model.ambiguity
        if not model.products or ambiguity.scenarios or ambiguity.events or ambiguity.laws or ambiguity.facts.integer:
            return "no factor multiplies its recourse over a set"
        if relaxation.has_distribution(model) or ambiguity.facts.products or ambiguity.facts.needs_outcomes:
            return "it is no plain worst case"
        return wait_and_see.obstacle(model)

    def refine(self, tracker: BoundsTracker) -> None:
        partition = Partition(tracker.model)
        for _ in range(_ROUNDS):
            relaxed = relaxation.solved(partition.model(is_held=False), tracker.session)
            if relaxed.cost is not None:
                tracker.bound(
                    DualBound(
                        relaxed.cost, counted(len(partition.outcomes), "outcome"), rewrites.listed(partition.outcomes)
                    )
                )
            if partition.is_by_column:
                self._offer(tracker, relaxed.answer, partition)
                return
            task = Task(partition.model(is_held=True), Trace(tracker.model.origins))
            compiled, found = task.compiled, tracker.session.solve(task.compiled.presolved)
            if found.status == "optimal" and found.x is not None:
                value, program = compiled.program.objective(found.x), compiled.presolved.program
                self._offer(
                    tracker,
                    deterministic_equivalent.answer_of(task.model, compiled, found, value, compiled.steps(), program),
                    partition,
                )
            if tracker.is_over or len(partition.outcomes) * relaxation.work(tracker.model) > _WORK:
                return
            prices = NO_FLOATS if found.z is None else np.abs(compiled.layout.shifts.T @ np.append(found.z, 0))
            partition.split(prices[-len(partition.cells) :])

    def _offer(self, tracker: BoundsTracker, answer: Answer, partition: Partition) -> None:
        """Offer some `var`s, with the best recourse at each outcome."""
        if answer.plan and tracker.cost_of(answer) < tracker.high:
            x = answer.plan.x[: tracker.model.columns.size]
            policy = wait_and_see.policy(tracker.model, x, rewrites.listed(partition.outcomes[:SHOWN]))
            answer.trace.note(None, f"tightened by {self.name}: the recourse is solved afresh at each outcome", "safe")
            tracker.offer(
                replace(answer, plan=Plan(x, policy, answer.plan.ambiguity), rule=Rule.OPTIMAL, prices=None), self.name
            )


class Partition:
    """Cells of the set that the recourse must cope with."""

    def __init__(self, written: Model) -> None:
        self.written, columns, goal = written, written.columns, written.objective
        stated = [each for each in written.constraints if not each.plain]
        adapts = [written.adapts(each.expr) for each in stated]
        self.kept = [each._replace(expr=each.expr[~own]) for each, own in zip(stated, adapts, strict=True)]
        self.hard = [each._replace(expr=each.expr[own]) for each, own in zip(stated, adapts, strict=True) if own.any()]
        self.goal = goal if goal and written.adapts(goal.expr).any() else None
        statements: list[Constraint | Objective] = [*self.hard, *([self.goal] if self.goal else [])]
        self.region = written.ambiguity.sets[statements[0].over] if statements[0].over else written.ambiguity.support
        reached = columns.reach(Affine.stack([each.expr for each in statements])).slope
        is_product, element = written.element(reached.column)
        self.is_held = flags(element, len(written.recourse.columns)) | columns.integer[written.recourse.columns]
        self.factors = unique(
            reached.factor if columns.integer[written.recourse.columns].any() else reached.factor[is_product]
        )
        # The worst outcome is a vertex if each group of tied factors multiplies one decision of one sign, or none.
        ties, column = self.region.ties[reached.factor], np.where(is_product, reached.column, 0)
        is_signed = (written.recourse.lower[element] >= 0) | (written.recourse.upper[element] <= 0)
        is_alone = len(distinct(ties, column)[0]) == len(unique(ties)) and not written.ambiguity.facts.smooth
        self.is_by_column = bool(is_alone and is_signed.all() and not columns.integer[written.recourse.columns].any())
        self.cells = self._cell(*self.region.hull)

    def _cell(self, lower: Floats, upper: Floats) -> list[Cell]:
        """Return the cell within a box, unless that is empty."""
        count, span = len(lower), self.written.products[0]
        box = Relation.interval(self.factors, lower[self.factors], upper[self.factors], span)
        try:
            region = region_of(
                [*self.region.written, box], self.written.columns, count, lambda *_: ModelError("", span)
            )
        except ModelError:
            return []
        points = vertices(region, np.full(count, np.nan), _VERTICES)
        if points is None or not points[:, 0].all():
            raise NotApplicable(f"the set has more than {_VERTICES:,} vertices, or is no bounded polytope")
        return [Cell(points.min(axis=0), points.max(axis=0), points)] if len(points) else []

    @property
    def outcomes(self) -> Floats:
        """The vertices of all cells."""
        return np.vstack([cell.vertices for cell in self.cells])

    def split(self, prices: Floats) -> None:
        """Halve the cells with the highest prices, or without any the widest, along the factor of most width."""
        width = (self.region.hull[1] - self.region.hull[0])[self.factors].clip(tolerances.TINY)
        widths = np.array([(cell.upper - cell.lower)[self.factors] for cell in self.cells]) / width
        scores = (prices if len(prices) else 1) * widths.max(axis=1)
        chosen = np.argsort(-scores, kind="stable")[: min(_SPLIT, int((scores > scores.max() / 1000).sum()))].tolist()
        cells = [cell for at, cell in enumerate(self.cells) if at not in chosen]
        for at in chosen:
            lower, upper, _ = self.cells[at]
            is_cut, middle = np.arange(len(lower)) == self.factors[widths[at].argmax()], (lower + upper) / 2
            cells += self._cell(lower, np.where(is_cut, middle, upper)) + self._cell(
                np.where(is_cut, middle, lower), upper
            )
        self.cells = cells

    def model(self, is_held: bool) -> Model:
        """Return the model at all vertices. Its last shifts loosen the rows of each cell."""
        written, columns, z = self.written, self.written.columns.copy(), self.outcomes
        recourse, cell = written.recourse, runs(np.array([len(each.vertices) for each in self.cells]))[0]
        shares = (self.is_held & is_held)[:, None]
        element, node = np.indices((len(recourse.columns), len(z)))
        first, number = distinct(element.ravel(), np.where(shares, cell, node).ravel())
        own = element.ravel()[first]
        ends = {
            "lower": recourse.lower[own],
            "upper": recourse.upper[own],
            "integer": columns.integer[recourse.columns[own]],
        }
        table = columns.new(VAR, written.policy.tags[own], **ends)[number].reshape(element.shape)
        hard, goal = list(self.hard), written.objective
        if self.goal:
            goal = self.goal._replace(
                expr=Affine.unit(columns.new(VAR, self.goal.expr.tags), tags=self.goal.expr.tags), over=None
            )
            hard.append(Constraint(goal.statement, self.goal.expr - goal.expr))
        shifts = columns.new(SHIFT, np.full(len(self.cells), hard[0].statement.tag), lower=0, upper=0, decided=False)
        constraints = list(self.kept)
        for each in hard:
            rows = at_outcomes(columns, each.expr, z, (recourse.columns, table))
            constraints.append(each._replace(expr=rows - Affine.unit(shifts[np.tile(cell, each.expr.size)]), over=None))
        return rewrites.without_recourse(replace(written, columns=columns, constraints=constraints, objective=goal))
