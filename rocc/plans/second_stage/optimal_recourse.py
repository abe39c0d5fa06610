"""The best recourse for each draw, with the here-and-now decisions fixed.

Linear recourse that can keep every inequality is solved as the second stage of a decomposition is. The other draws go
in batches, each one program in which they share nothing. That is solved in order of priority: break the hard
constraints least, then the inequalities of chance constraints, then the objective's targets or its cost. Where
something must break, constraints stated later give way first.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.backend.stages.problem import StageProblem
from rocc.backend.stages.solver import StageSolver
from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from rocc.errors import ModelError, NotApplicable, SolverError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import VAR
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.plans.realised import without_measures
from rocc.plans.second_stage import linear_program
from rocc.reformulation.lowering.scenarios import FiniteRisk

_ENTRIES = 12_000  # in one batch


class OptimalRecourse:
    """The best recourse of a two-stage model at any outcome, with its `var`s at `x`."""

    def __init__(self, model: Model, x: Floats) -> None:
        recourse, columns = model.recourse, model.columns
        if (early := np.diff(recourse.sees.indptr)[recourse.stage] < model.ambiguity.count - 1).any():
            tag = int(model.policy.tags[early.argmax()])
            message = f"--recourse optimal is for two stages: it would let {model.origins.describe(tag)} see the future"
            raise ModelError(message, model.origins.span(tag), "use --recourse rule")
        self.model = replace(model, columns=columns.with_arguments(fixed(columns.all_arguments(), x)))

        def movable(expr: Affine) -> Affine:
            """Return the rows that hold recourse and no measure, with the `var`s put in."""
            reached = columns.reach(expr)
            rows = reached.any(model.element(reached.column)[0]) & ~reached.any(columns.is_measure(reached.column))
            return fixed(expr[rows], x)

        hard = [c for c in model.constraints if not c.plain]
        parts = [movable(Affine.stack(c.sides)) for c in hard]
        stiff = [(3.0 if c.equal else 2.0) - at / len(hard) for at, c in enumerate(hard)]
        self.levels = [(Affine.stack(parts), np.repeat(stiff, [part.size for part in parts]))]
        objective, self.cost = model.objective, Affine.zeros(1)
        targets = [objective.expr] if objective and objective.kind != "cost" else []
        for group in ([chance.expr for chance in model.chances], targets):
            rows = movable(Affine.stack(group))
            self.levels.append((rows, np.ones(rows.size)))
        if objective and objective.kind == "cost":
            self.cost = fixed(without_measures(self.model, objective.expr), x)
            self.cost = self.cost.only(columns.random[self.cost.column])

        soft = [rows for rows, _ in self.levels[1:]]
        at_most = Affine.stack([*(part for c, part in zip(hard, parts, strict=True) if not c.equal), *soft])
        equal = Affine.stack([movable(c.expr) for c in hard if c.equal])
        self.linear: tuple[StageProblem, Ints] | None = None
        if not columns.integer[recourse.columns].any():
            with suppress(NotApplicable):
                self.linear = linear_program.at_plan(self.model, x, at_most, equal, self.cost)

    def __call__(self, z: Floats) -> Floats:
        """Solve for the recourse at each column of `z`."""
        count = len(self.model.recourse.columns)
        y = np.full((count, z.shape[1]), np.nan)
        if self.linear and z.shape[1]:
            problem, places = self.linear
            solver = StageSolver(problem, linear_program.factor_sizes(z.T, np.ones(z.shape[1])))
            y = solver.solve(NO_FLOATS, np.ascontiguousarray(z.T), checked=True).decisions[:, places].T
        if (left := np.isnan(y).any(axis=0)).any():
            distinct, which = np.unique(z.T[left], axis=0, return_inverse=True)
            step = max(1, _ENTRIES // (1 + count + sum(len(rows.row) for rows, _ in self.levels)))
            batches = [self._batch(distinct[at : at + step]) for at in range(0, len(distinct), step)]
            y[:, left] = np.hstack(batches)[:, which.reshape(-1)]
        return y

    def _batch(self, outcomes: Floats) -> Floats:
        """Solve some outcomes as one program, goal after goal."""
        model, count, recourse = self.model, len(outcomes), self.model.recourse
        columns, element = model.columns.copy(), np.repeat(np.arange(len(recourse.columns)), count)
        is_integer = columns.integer[recourse.columns][element]
        own = columns.new(
            VAR,
            model.policy.tags[element],
            lower=recourse.lower[element],
            upper=recourse.upper[element],
            integer=is_integer,
        )
        scenarios = Scenarios(outcomes, np.ones(count), np.zeros((count, 0), np.int64), None)
        ambiguity = replace(model.ambiguity, scenarios=scenarios, ball=None)
        nodes = np.tile(np.arange(count), (recourse.sees.shape[0], 1))
        builder = Builder(columns, Trace(model.origins), frozenset())
        finite = FiniteRisk(
            builder, replace(model, columns=columns, ambiguity=ambiguity, policy=Affine.unit(own[::count]), nodes=nodes)
        )
        goals = []
        for rows, stiffness in self.levels:
            if rows.size:
                slack = builder.variables(np.repeat(rows.tags, count), lower=0)
                builder.nonnegative(slack - finite.realised(rows))
                goals.append(slack * np.repeat(stiffness, count))
        if len(self.cost.row):
            goals.append(finite.realised(self.cost))
        program, layout = builder.finish(
            Affine.zeros(1), np.concatenate([own, NO_INTS, *(goal.column for goal in goals)])
        )
        solution = np.clip(0, columns.lower[own], columns.upper[own])
        for goal in goals:
            goal = goal.only(goal.column > 0)
            place = np.searchsorted(layout.columns, goal.column)
            c = np.bincount(place, goal.value, len(program.c)).astype(np.float64)
            found = driver.solve(replace(program, c=c), Settings(prefer="vertex"))
            if found.status != "optimal" or found.x is None:
                raise SolverError(f"the second stage of a draw is {found.status}")
            solution = found.x[np.searchsorted(layout.columns, own)]
            caps = sparse.csc_array((np.ones(len(place)), (np.arange(len(place)), place)), shape=(len(place), len(c)))
            program = program.extended(NONNEGATIVE, caps, np.maximum(found.x[place], 0))
        return np.asarray(solution.reshape(-1, count))
