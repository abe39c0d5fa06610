"""Compile an elaborated model, and solve it."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rocc import pipeline
from rocc.arrays import NO_INTS, Floats
from rocc.conic.presolve import Presolved, presolve
from rocc.conic.program import EXPONENTIAL, Program
from rocc.errors import ModelError, SolverError
from rocc.ir.columns import LOG, MEAN, SQRT
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.pipeline import Compiled
from rocc.solvers import driver
from rocc.solvers.base import GAP, Settings, Solution

log = logging.getLogger("rocc")


class Answer(NamedTuple):
    compiled: Compiled
    solution: Solution  # in the columns and rows of `compiled.built.program`
    objective: float | None
    program: Program  # what was solved last, before presolve
    rounds: list[float] | None = None  # of a local search: the objective after each

    @property
    def values(self) -> Floats:
        """The value of each column of the IR; NaN for those that differ between outcomes, and for atoms."""
        assert self.solution.x is not None
        table, own = self.compiled.model.columns, self.compiled.built.columns
        values = np.where(table.is_plain(), np.clip(0, table.lower[: table.size], table.upper[: table.size]), np.nan)
        own = own[own < table.size]
        values[own] = np.clip(self.solution.x[: len(own)], table.lower[own], table.upper[own]) + 0.0
        return values


class Compilation:
    def __init__(self, model: Model, trace: Trace) -> None:
        self.model = pipeline.rewrite(model, trace := trace.copy())
        self._before_lowering = trace.copy()
        self.compiled = pipeline.lower(self.model, trace)
        self.lowered = model.options.exponential == "second_order" and self.compiled.built.program.cones.exponential > 0

    @property
    def is_iterative(self) -> bool:
        """Whether it takes several programs, each depending on the last one's solution."""
        objective, scaffold = self.model.objective, self.compiled.scaffold
        return bool(objective and scaffold and (objective.expr.size > 1 or self.compiled.built.program.integer.any()))

    @cached_property
    def presolved(self) -> Presolved:
        """The one program that stands for the model; for a search, its first."""
        program, scaffold = self.compiled.built.program, self.compiled.scaffold
        if scaffold and not self.is_iterative:
            from rocc.satisficing.single import scaled

            program = scaled(program, scaffold)
        return self.compiled.reduced(program)

    def trace(self, compiled: Compiled | None = None) -> Trace:
        """The steps that made a program, and those that solving it takes."""
        compiled = compiled or self.compiled
        trace, program, objective = compiled.trace.copy(), compiled.built.program, self.model.objective
        if objective and compiled.scaffold:
            whole, tags = bool(program.integer.any()), np.array([objective.statement.tag])
            if objective.expr.size > 1:
                trace.note(
                    tags, f"S-MOS of {objective.expr.size} targets: a local optimum, by Algorithm {2 - whole}", "safe"
                )
            else:
                trace.note(
                    tags,
                    "S-MOS of one target: "
                    + ("bisection on CVaR" if whole else "one program, by scaling the feasible set"),
                )
        if self.lowered:
            tags = program.row_tags[program.cones.rows(EXPONENTIAL)]
            trace.note(tags, "exponential cones are approximated from the inside by second-order ones", "safe")
        return trace

    def export(self, settings: Settings) -> Program:
        """The program to hand to another solver."""
        program = self.presolved.program
        if self.is_iterative:
            answer = self.solve(settings)
            if answer.solution.status in ("failed", "limit"):
                raise SolverError(
                    f"the S-MOS search ended with the status {answer.solution.status}, so it has no last round"
                )
            log.warning("note: this S-MOS takes a sequence of programs; this is the last round's")
            program = answer.compiled.reduced(answer.program).program
        if self.compiled.scaffold and not program.integer.any():
            log.warning("note: the S-MOS program is scaled: divide each variable by the objective's first column")
        if self.lowered and program.cones.exponential:
            from rocc.conic import second_order

            return second_order.lowered(program).program
        return program

    def solve(self, settings: Settings) -> Answer:
        if (settings.time_limit is not None and not settings.time_limit >= 0) or (
            settings.gap is not None and not settings.gap >= 0
        ):
            raise ModelError("a time limit or gap cannot be negative")
        deadline = time.monotonic() + (np.inf if settings.time_limit is None else settings.time_limit)

        def solve(program: Program, compiled: Compiled | None, reduced: Presolved | None = None) -> Solution:
            protected = compiled.protected if compiled else np.zeros(len(program.c), np.bool_)
            reduced = reduced or presolve(program, protected, self.model.options.presolve)
            left = None if settings.time_limit is None else max(deadline - time.monotonic(), 1e-9)
            found = driver.solve(reduced.program, replace(settings, time_limit=left), self.lowered)
            x, z = reduced.expand(found.x, found.z, ray=found.status in ("infeasible", "unbounded"))
            return replace(found, x=x, z=z)

        compiled, program, rounds = self.compiled, self.compiled.built.program, None
        if self.model.objective and self.model.objective.kind == "SMOS":
            from rocc.satisficing.search import maximise

            with driver.quietly() as notes:
                point = maximise(self.model, self._before_lowering, compiled, solve)
            if notes:
                log.warning("note: the S-MOS search took %d retries with other solver settings", len(notes))
            compiled, (objective, solution, program) = point.compiled, point.level
            rounds = point.history if self.model.objective.expr.size > 1 and objective < 1 else None
            if rounds and not objective and solution.status == "optimal":
                log.warning("note: the local search found no value above 0; one may exist, so try more 'restarts'")
        else:
            solution = solve(program, compiled, self.presolved)
            if solution.status == "infeasible":
                self._refuse_infinite_objective(lambda part: solve(part, None))
            objective = np.nan if solution.x is None else program.objective(solution.x)
        compiled = compiled._replace(trace=self.trace(compiled))
        found = solution.x is not None and solution.status in ("optimal", "inaccurate", "limit")
        if found and (solution.status == "limit" or (solution.gap or 0) > 10 * GAP):
            compiled.trace.note(None, "the search stopped before it proved this point the best", "safe")
        return Answer(
            compiled, solution if found else replace(solution, x=None), objective if found else None, program, rounds
        )

    def _refuse_infinite_objective(self, solve: Callable[[Program], Solution]) -> None:
        """A program is infeasible too if its risk measure has no finite bound, which is the fault of the facts."""
        objective, columns, program = self.model.objective, self.model.columns, self.compiled.built.program
        kinds = columns.kind[columns.reach(objective.expr).column] if objective else NO_INTS
        if not objective or not (kinds >= MEAN).any() or np.isin(kinds, (SQRT, LOG)).any():  # these have a domain
            return
        own = program.row_tags == objective.statement.tag
        if own.any() and solve(program.without_objective().select(~own)).status == "optimal":
            raise ModelError(
                f"the facts leave {objective.statement.name} infinite wherever the constraints hold",
                objective.statement.span,
                "state more of the factors: a mean with a standard deviation, or a bounded support",
            )
