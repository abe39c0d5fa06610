"""Solve the model without its recourse: by all other refinements, or by generating its rays where they are many."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.algorithms.answer import Answer, DualBound
from rocc.algorithms.bracketing import refinement, relaxation, wait_and_see
from rocc.algorithms.bracketing.refinement import Refinement
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation.loop import Master, Separator, Stop, generate
from rocc.algorithms.dual_vertices.equivalent import equivalent
from rocc.algorithms.task import Task
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, flags, total
from rocc.errors import NotApplicable
from rocc.model.ir.evaluate import Formula, fixed
from rocc.model.ir.model import Constraint, Model
from rocc.model.ir.region import Region
from rocc.model.uncertainty.support_function import is_separable, support_function
from rocc.plans.plan import Plan
from rocc.plans.second_stage import value_function

_FEW, _WHOLE = 200, 3000  # rays that go in at once: always, and where none can be left out with proof
_ROUNDS = 200


class DualVertices(Refinement):
    """It needs no rule, so any set, any facts and a joint chance constraint apply as they do without recourse."""

    name = "the dual vertices of the recourse"

    def refusal(self, task: Task) -> str | None:
        model, ambiguity = task.model, task.model.ambiguity
        if not len(model.recourse.columns) or not value_function.is_linear(model) or ambiguity.facts.products:
            return "it has no linear recourse"
        if ambiguity.finite or ambiguity.facts.needs_outcomes or ambiguity.facts.integer:
            return "its outcomes are all listed"
        if relaxation.is_chance(model) and model.objective and model.objective.expr.size > 1:
            return "it has several targets"
        is_early = np.diff(model.recourse.sees.indptr) < ambiguity.count - 1
        return "some recourse does not observe every factor" if is_early.any() else None

    def refine(self, tracker: BoundsTracker) -> None:
        model, rays = equivalent(tracker.model)
        region = model.ambiguity.sets[rays.over] if rays.over else model.ambiguity.support
        if rays.expr.size > _FEW and is_separable(region) and not (model.ambiguity.events or model.ambiguity.scenarios):
            master = RayMaster(tracker, model, rays, region)
            ending = generate(master, [BrokenRays(master)], Stop(_ROUNDS))
            if ending.is_converged:
                _offer(tracker, ending.last.answer, tracker.cost_of(ending.last.answer), is_drawn=False)
            return
        if rays.expr.size > _WHOLE:
            raise NotApplicable(f"its recourse has more than {_WHOLE:,} dual rays, over a set with no closed form")
        if model.ambiguity.laws and relaxation.is_too_large_for_mgf(model):
            raise NotApplicable("its recourse has too many dual vertices to bound under laws")
        inner = refinement.tightened(tracker, replace(model, constraints=[*model.constraints, rays]))
        for plans in (inner.proven, inner.drawn) if not inner.is_crossed else ():
            if plans.incumbent:
                _offer(tracker, plans.incumbent, plans.upper, plans is inner.drawn)
            if plans.proof:
                tracker.bound(plans.proof)


def _offer(tracker: BoundsTracker, answer: Answer, cost: float, is_drawn: bool) -> None:
    """Offer the `var`s of the model without recourse, with the best recourse at each outcome."""
    if answer.plan is None or not cost < tracker.high:
        return
    plan, trace = answer.plan._replace(x=answer.plan.x[: tracker.model.columns.size], ruled=None), answer.trace.copy()
    trace.note(None, "tightened by the dual vertices: the recourse is solved afresh at each outcome", "safe")
    answer = wait_and_see.with_optimal_recourse(tracker.model, replace(answer, plan=plan, trace=trace))
    tracker.offer(answer, DualVertices.name, cost, is_drawn)


class RayMaster(Master):
    """The model with some of its rays. One whose factors have fixed coefficients stands at its worst outcome."""

    def __init__(self, tracker: BoundsTracker, model: Model, rays: Constraint, region: Region) -> None:
        expr = rays.expr.merged()
        plain = expr.only((expr.factor > 0) & ~expr.any((expr.factor > 0) & (expr.column > 0))[expr.row])
        self.rays = rays._replace(expr=(expr - plain + support_function(region, plain)).merged())
        self.tracker, self.model, self.region = tracker, model, region
        self.is_taken = flags(np.random.default_rng(0).permutation(expr.size)[:_FEW], expr.size)

    @property
    def is_finished(self) -> bool:
        return self.tracker.is_out_of_time

    def solve(self) -> Relaxation:
        taken = self.rays._replace(expr=self.rays.expr[self.is_taken])
        found = relaxation.solved(
            replace(self.model, constraints=[*self.model.constraints, taken]), self.tracker.session
        )
        if found.cost is not None:
            self.tracker.bound(DualBound(found.cost, f"{taken.expr.size:,} dual rays of the recourse"))
        return found._replace(cost=-np.inf) if found.cost is None else found


class BrokenRays(Separator):
    """It tries a plan on every ray, at that ray's worst outcome."""

    is_exact = True

    def __init__(self, master: RayMaster) -> None:
        self.master = master

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        master = self.master
        rows, columns, one = master.rays.expr, master.model.columns, np.ones((1, 1))
        excess = Formula(columns, rows.intercept, plan.x, NO_INTS)(one)[:, 0]
        excess += support_function(master.region, fixed(rows.slope, plan.x))
        sizes = total(rows.row, np.abs(rows.value * np.nan_to_num(plan.x[rows.column])), rows.size)
        shares = np.where(master.is_taken, 0, excess / sizes.clip(tolerances.TINY))
        broken = np.flatnonzero(~(shares <= tolerances.SOLVER_NOISE))
        # The worst tend to be alike, so as many others are drawn.
        master.is_taken[broken[np.argsort(-shares[broken])[:_FEW]]] = True
        master.is_taken[np.random.default_rng(0).permutation(broken)[:_FEW]] = True
        return len(broken) > 0
