"""Fully adaptive two-stage recourse, by generating outcomes (Zeng and Zhao).

The model on the outcomes so far gives a bound and a plan. That plan's true cost is then taken at the vertices of the
set, where a convex cost is worst, or else proven by an integer program. Either shows the outcomes to add.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms import rewrites
from rocc.algorithms.bracketing import losses, relaxation, stated, wait_and_see
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.approximations import extended
from rocc.algorithms.column_and_constraint_generation.separators import polytope
from rocc.algorithms.tightening.dual_bound import HEAVY, Bounder
from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import continuous
from rocc.common.arrays import Floats, Ints
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import Listing
from rocc.model.ir.columns import CVAR, MEAN
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.uncertainty.vertices import vertices
from rocc.plans.second_stage import value_function
from rocc.plans.second_stage.value_function import ValueFunction
from rocc.reformulation.passes.exposure import signed_measures

NAME = "generating outcomes"

_VERTICES = 60_000  # up to which a plan is tried at each
_ROUNDS = 200
_ADDED = 8  # outcomes that one round adds at most, beside those of a distribution
_SECONDS = 300.0  # for one proof by an integer program


class Corners(NamedTuple):
    outcomes: Floats  # a row for each
    sample: Ints


def applies(model: Model) -> bool:
    ambiguity, goal, columns = model.ambiguity, model.objective, model.columns
    if stated.unhandled(ambiguity) or ambiguity.finite or ambiguity.count == 1 or not value_function.is_linear(model):
        return False
    if model.chances or any(columns.has_measure(c.expr) for c in model.constraints) or relaxation.is_chance(model):
        return False
    if wait_and_see.obstacle(model) or len({name for name in (None, *ambiguity.sets) if _binds(model, name)}) > 1:
        return False
    if not relaxation.has_distribution(model):
        return True
    assert goal is not None
    signed, nested = signed_measures(columns, goal.expr)
    if (
        len(nested)
        or columns.is_random(goal.expr).any()
        or not np.isin(columns.kind[np.abs(signed)], (MEAN, CVAR)).all()
    ):
        return False
    near, means = ambiguity.ball, ambiguity.means
    has_limits = stated.kinds(ambiguity) <= {"mad"} and not ambiguity.facts.covariances and (means.group < 0).all()
    has_limits = has_limits and (ambiguity.mean_known | np.isinf(ambiguity.mad)).all()
    return _region(model) is None and not ambiguity.laws and (near.norm == 1 if near else bool(has_limits))


def _binds(model: Model, name: str | None) -> bool:
    rows = losses.hard_rows(replace(model, constraints=[c for c in model.constraints if not c.plain]), name)
    return rows.size > 0 or bool(model.objective and model.objective.over == name and losses.worst_cost(model))


def _region(model: Model) -> str | None:
    return next((name for name in model.ambiguity.sets if _binds(model, name)), None)


class Generation:
    def __init__(self, bounder: Bounder) -> None:
        self.bounder, self.tracker, self.pool, self.model = (
            bounder,
            bounder.tracker,
            bounder.pool,
            bounder.model,
        )
        self.name, self.is_weighed = _region(self.model), relaxation.has_distribution(self.model)
        self.rows = losses.second_stage_rows(self.model, self.name)
        self.corners = self._corners()
        self.pool.most = np.inf

    def _corners(self) -> Corners | None:
        ambiguity = self.model.ambiguity
        region, kinks = (
            ambiguity.sets[self.name] if self.name else ambiguity.support,
            np.full((1, ambiguity.count), np.nan),
        )
        if self.is_weighed:
            kinks = (
                ambiguity.scenarios.values
                if ambiguity.scenarios
                else np.where(np.isfinite(ambiguity.mad), ambiguity.means.lower, kinks)
            )
        found = []
        for own in kinks:
            if (points := vertices(region, own, _VERTICES // len(kinks))) is None:
                return None
            found.append(points)
        sizes = np.where(np.vstack(found)[:, :1] == 0, self.pool.sizes, 1)  # a ray is as long as its factor is large
        return Corners(np.vstack(found) * sizes, np.repeat(np.arange(len(found)), list(map(len, found))))

    def run(self) -> None:
        tracker, bounder = self.tracker, self.bounder
        if tracker.is_weakened:
            raise ModelError("some facts are not used in full")
        if self.corners is None and self.is_weighed:
            raise ModelError(f"the set has more than {_VERTICES:,} vertices, or is no polytope")
        shape = polytope.polytope(self._bounded_set()) if self.corners is None else None
        approximation = (
            (bounder.approximation or next(bounder.approximations.first(_VERTICES))) if self.is_weighed else None
        )
        for _ in range(_ROUNDS):
            found = bounder.solve(approximation, HEAVY)
            if tracker.is_over or found.answer.plan is None or found.cost is None:
                return
            x = found.answer.plan.x
            if self.pool.search(x, HEAVY.starts if shape else 4):
                continue
            if self.corners and approximation:
                points, sample = self._worst_weights(found, self.corners)
                better = extended(approximation, points, sample, None, _VERTICES, self.pool.sizes)
                grown, approximation = better is not None, better or approximation
            else:
                grown = self._worst_vertices(found, self.corners) if self.corners else self._prove(found, shape)
            if tracker.is_over or not grown:
                return

    def _bounded_set(self) -> Program:
        ambiguity = self.model.ambiguity
        lower, upper = (ambiguity.sets[self.name] if self.name else ambiguity.support).hull
        if not np.isfinite(upper - lower).all():
            raise ModelError("the set is not a bounded polytope")
        return self.pool.outcomes(self.name).program

    def _costs(self, x: Floats, cost: Affine, outcomes: Floats) -> Floats:
        function, values = ValueFunction(self.model, x, self.rows, cost, self.pool.sizes), []
        for part in np.array_split(outcomes, len(outcomes) // 500 + 1):
            values.append(function(part).values)
            if self.tracker.session.clock.expired:
                raise ModelError("the time ran out")
        if np.isnan(found := np.concatenate(values)).any():
            raise ModelError("the second stage has no finite optimum at some outcome")
        return found

    def _worst_vertices(self, found: Relaxation, corners: Corners) -> bool:
        assert found.answer.plan is not None
        x, goal, is_point = found.answer.plan.x, self.model.objective, corners.outcomes[:, 0] > 0
        cost = goal.expr if goal and losses.worst_cost(self.model) else Affine.zeros(1)
        values = self._costs(x, cost, corners.outcomes)
        values = np.where(
            is_point,
            values,
            np.where(values > 1e-9 * np.abs(values[np.isfinite(values)]).max(initial=0), np.inf, -np.inf),
        )
        if values.max() < np.inf:
            self._offer(found, float(values.max()) if len(cost.row) else self.tracker.cost_of(found.answer))
        return self.pool.add(self.name, corners.outcomes[np.argsort(-values)[:_ADDED]])

    def _prove(self, found: Relaxation, shape: polytope.Polytope | None) -> bool:
        """The plan is tried at a cost a little above its bound, so that the proof has room."""
        assert found.answer.plan is not None and found.cost is not None and shape is not None
        x, goal, sizes, rows = found.answer.plan.x, self.model.objective, self.pool.sizes, self.rows
        cost = self.tracker.cost_of(found.answer)
        if goal and losses.worst_cost(self.model):
            cost += self.tracker.target / 2 * abs(cost)
            rows = Affine.stack([rows, goal.expr - cost])
        stage = value_function.second_stage(self.model, x, rows, Affine.zeros(1), sizes)
        holds, outcome = polytope.worst_outcome(
            stage, sizes, shape, self.tracker.session.within(_SECONDS).clock.helping()
        )
        if holds:
            self._offer(found, cost)
        elif outcome is None:
            raise ModelError("the integer program that proves the worst outcome did not end in time")
        return outcome is not None and self.pool.add(self.name, outcome[None])

    def _worst_weights(self, found: Relaxation, corners: Corners) -> Corners:
        """Offer the plan at its true cost. Returns the vertices that break it, or else that its measures weigh."""
        model, goal = self.model, self.model.objective
        assert found.answer.plan is not None and goal is not None
        x, ambiguity = found.answer.plan.x.copy(), model.ambiguity
        mean = (
            np.where(ambiguity.mean_known, ambiguity.means.lower, 0)
            if not ambiguity.scenarios
            else np.zeros(ambiguity.count)
        )
        listing = stated.limits(ambiguity, *corners, stated.features(ambiguity, corners.outcomes, mean, corners.sample))
        weighed = np.zeros(len(corners.sample), np.bool_)
        for signed in signed_measures(model.columns, goal.expr)[0].tolist():
            atom = np.array([abs(signed)])
            values = self._costs(
                found.answer.plan.x, model.columns.arguments(atom)[1] * float(np.sign(signed)), corners.outcomes
            )
            if np.isinf(values).any():
                at = np.flatnonzero(np.isinf(values))[:: max(int(np.isinf(values).sum()) // _ADDED, 1)]
                return Corners(corners.outcomes[at], corners.sample[at])
            risk = float(model.columns.parameter[atom[0]]) if model.columns.kind[atom[0]] == CVAR else 1.0
            value, weights = self._worst_tail(listing, corners.outcomes[:, 0], values, risk)
            x[atom], weighed = np.sign(signed) * value, weighed | (weights > 1e-12)
        self._offer(
            found,
            float(Formula(model.columns, goal.expr, x, model.recourse.columns)(np.ones((ambiguity.count, 1)))[0, 0]),
        )
        return Corners(corners.outcomes[weighed], corners.sample[weighed])

    def _worst_tail(self, listing: Listing, mass: Floats, values: Floats, risk: float) -> tuple[float, Floats]:
        """The largest mean over a tail, and its weights. The columns are the weights in the tail, then the rest."""
        assert listing.features is not None
        count, (features, low, high) = len(values), listing[:3]
        both, equal = sparse.csr_array(sparse.hstack([features, features])), low == high  # type: ignore[list-item]
        above, below = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
        tail = sparse.csr_array(np.append(mass, 0 * mass)[None])
        matrix = sparse.csc_array(
            sparse.vstack([tail, both[equal], both[above], -both[below], -sparse.eye_array(2 * count)])
        )
        b = np.concatenate([[risk], low[equal], high[above], -low[below], np.zeros(2 * count)])
        cones = Cones(1 + int(equal.sum()), len(b) - 1 - int(equal.sum()))
        c, none = np.append(-values / risk, np.zeros(count)), np.zeros(2 * count, np.bool_)
        program = Program(matrix, b, c, cones, none, np.full(len(b), -1), np.full(len(c), -1))
        found = continuous.quietly_solved(program, self.tracker.session.clock.helping("highs"))
        if found.status != "optimal" or found.x is None:
            raise ModelError("the worst weights on the vertices were not found")
        return -float(c @ found.x), found.x[:count] + found.x[count:]

    def _offer(self, found: Relaxation, cost: float) -> None:
        answer, tracker = found.answer, self.tracker
        assert answer.plan is not None
        if cost < tracker.high:
            listed = answer.plan.ambiguity.scenarios
            assert listed is not None
            plan = answer.plan._replace(ruled=None)
            if len(self.model.recourse.columns):
                plan = plan._replace(
                    policy=wait_and_see.policy(
                        self.model, plan.x, rewrites.listed(listed.values[listed.values[:, 0] > 0])
                    )
                )
            answer.trace.note(None, f"tightened by {NAME}: the recourse is solved afresh at each outcome", "safe")
            tracker.offer(replace(answer, plan=plan, objective=tracker.sense * cost, rule="optimal"), NAME)
