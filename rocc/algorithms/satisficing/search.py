"""The whole S-MOS search: is it 1, is it feasible at all, and then one program or rounds."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from rocc.algorithms import deterministic_equivalent
from rocc.algorithms.answer import Answer
from rocc.algorithms.satisficing.alternation import Point, Search
from rocc.algorithms.satisficing.single import Level, scaled
from rocc.algorithms.session import Session
from rocc.algorithms.task import Task
from rocc.backend.conic.program import Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Solution
from rocc.common.arrays import Bools
from rocc.errors import SolverError
from rocc.model.ir.trace import Trace
from rocc.reformulation.compiler import lower
from rocc.reformulation.lowering.compiled import Compiled

log = logging.getLogger("rocc")


def solve(task: Task, session: Session) -> Answer:
    """Maximise the S-MOS criterion."""
    point = _best(task, session)
    objective, found, _ = point.level
    rounds = point.history if len(point.sure) > 1 and objective < 1 else None
    if rounds and not objective and found.status == "optimal":
        log.warning("note: the local search found no value above 0; one may exist, so try more 'restarts'")
    answer = deterministic_equivalent.answer_of(
        task.model, point.compiled, found, objective, _steps(point.compiled), program(task)
    )
    return replace(answer, rounds=rounds)


def program(task: Task) -> Program:
    """The one program that stands for the model; for a search, its first."""
    compiled = task.compiled
    if compiled.scaffold is None or _is_iterative(compiled):
        return compiled.presolved.program
    return compiled.reduced(scaled(compiled.program, compiled.scaffold)).program


def exported(task: Task, session: Session) -> Program:
    """Return the one program of a single target, or the last round's of a search."""
    last = program(task)
    if _is_iterative(task.compiled):
        point = _best(task, session)
        if (status := point.level.solution.status) in ("failed", "limit"):
            raise SolverError(f"the S-MOS search ended with the status {status}, so it has no last round")
        log.warning("note: this S-MOS takes a sequence of programs; this is the last round's")
        last = point.compiled.reduced(point.level.program).program
    if task.compiled.scaffold and not last.integer.any():
        log.warning("note: the S-MOS program is scaled: divide each variable by the objective's first column")
    return last


def steps(task: Task) -> Trace:
    """Return the steps that make the program and search with it."""
    return _steps(task.compiled)


def _steps(compiled: Compiled) -> Trace:
    """Add the steps of the search to those of a compiled program."""
    trace, objective = compiled.trace.copy(), compiled.model.objective
    if objective and compiled.scaffold:
        is_integer, tags = bool(compiled.program.integer.any()), np.array([objective.statement.tag])
        if (count := objective.expr.size) > 1:
            trace.note(
                tags,
                f"S-MOS of {count} targets: a local optimum, by Lam, Ng, Sim and Song's Algorithm {2 - is_integer}",
                "safe",
            )
        else:
            how = "bisection on CVaR" if is_integer else "one program, by scaling the feasible set"
            trace.note(tags, f"S-MOS of one target: {how}")
    return replace(compiled, trace=trace).steps()


def _is_iterative(compiled: Compiled) -> bool:
    """Whether it takes several programs, each depending on the last one's solution."""
    objective = compiled.model.objective
    return bool(objective and compiled.scaffold and (objective.expr.size > 1 or compiled.program.integer.any()))


def _best(task: Task, session: Session) -> Point:
    """Run the search, and sum up its retries in one note."""
    with driver.quietly() as notes:
        point = _maximise(task, session)
    if notes:
        log.warning("note: the S-MOS search took %d retries with other solver settings", len(notes))
    return point


def _maximise(task: Task, session: Session) -> Point:
    """Find the best point: one that meets all targets always, or else by one program or by rounds."""
    (model, trace), first = task.rewritten, task.compiled
    assert model.objective is not None
    expr, tags = model.objective.expr, np.array([model.objective.statement.tag])
    none = np.zeros(expr.size, np.bool_)
    compiled = {none.tobytes(): first}

    def compile(sure: Bools) -> Compiled:
        """Lower the model with these targets as constraints, once for each choice."""
        if sure.tobytes() not in compiled:
            compiled[sure.tobytes()] = lower(model, trace.copy(), sure)
        return compiled[sure.tobytes()]

    def solve(program: Program, source: Compiled | None) -> Solution:
        """Solve a program, presolved as its compiled form would be."""
        return session.solve(source.reduced(program) if source else program)

    certain = compile(~none)
    found = solve(certain.program, certain)
    if found.status == "optimal" or not expr.size:
        certain.trace.note(tags, "every target can be met at every outcome, so the criterion is 1")
        return Point(Level(1.0, found, certain.program), certain, ~none, np.ones(expr.size), [1.0])
    with session.progress("S-MOS") as report:
        search, ones = Search(compile, solve, lambda value: report(f"now {value:.6f}")), np.ones(expr.size)
        if expr.size == 1:
            point = search.decide(none, ones)
            at_zero = point.level.solution.status == "optimal" and point.level.solution.x is None
            return search.decide(none, ones, unit=0) if at_zero else point
        plain = ~model.columns.is_random(expr)  # such a target holds always or never
        point = search.decide(plain & ~plain.all(), ones, unit=0)
        if point.level.solution.status == "optimal" and not plain.all():
            return search.best(point, model.options.restarts, model.options.seed)
        return search.decide(none, ones, unit=0) if point.sure.any() else point
