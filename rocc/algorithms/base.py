"""What every method takes and returns.

A method is a function `solve(task, session) -> Answer`. It gets further programs by rewriting the task's model (see
`rewrites`) and compiling again, so it works with every lowering and back end.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from rocc.audit.report import Audit
from rocc.backend.conic.presolve import Presolved, presolve
from rocc.backend.conic.program import Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Clock, Settings, Solution, Status
from rocc.common.arrays import Floats
from rocc.errors import ModelError, Notice
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model, Options
from rocc.model.ir.trace import Trace
from rocc.plans.plan import Plan
from rocc.reformulation import compiler
from rocc.reformulation.lowering.compiled import Compiled


class Task:
    """A model to solve, and the steps that led to it. It is compiled only if asked, and only once."""

    def __init__(self, model: Model, trace: Trace, warn: Callable[[Iterable[Notice]], None] = lambda _: None) -> None:
        self.model, self.trace, self.warn = model, trace, warn
        self.seconds = 0.0  # spent compiling

    def of(self, model: Model) -> Task:
        """A task for a rewritten model. Its warnings are not the user's, so they go unsaid."""
        return Task(model, self.trace.copy())

    @contextmanager
    def timed(self) -> Iterator[None]:
        """Count the time within as compiling."""
        started, before = time.perf_counter(), self.seconds
        yield
        self.seconds = before + time.perf_counter() - started

    @cached_property
    def rewritten(self) -> tuple[Model, Trace]:
        """The model after all passes."""
        with self.timed():
            return compiler.rewrite(self.model, trace := self.trace.copy()), trace

    @cached_property
    def compiled(self) -> Compiled:
        with self.timed():
            model, trace = self.rewritten
            compiled = compiler.lower(model, trace.copy())
            _ = compiled.scaffold or compiled.presolved
        self.warn(compiled.trace.warnings)
        return compiled


class DualBound(NamedTuple):
    """A value that no plan beats. Like the objective, it is in the model's own sense."""

    value: float
    how: str
    outcomes: Scenarios | None = None  # those that prove it
    weighted: bool = False  # whether they are a distribution, and not just a set
    confidence: float | None = None  # if it rests on draws


class Progress(NamedTuple):
    """The bracket after a method has run."""

    seconds: float
    method: str
    low: float | None
    high: float | None
    remark: str = ""  # why it was skipped, if it was


class Bracket(NamedTuple):
    """Where the true optimum lies. A side that is not known is None."""

    low: float | None
    high: float | None
    gap: float | None
    confidence: float | None = None  # if either side rests on draws
    reason: str = ""  # why a side is not known
    history: Sequence[Progress] = ()


class Ray(NamedTuple):
    """A plan far along the ray of an unbounded model."""

    plan: Plan
    objective: float
    moves: bool  # whether the ray moves any decision


@dataclass(frozen=True, eq=False)
class Answer:
    status: Status
    trace: Trace
    solver: str
    size: dict[str, int]  # of the program that stands for the model
    rule: str
    objective: float | None = None  # what the plan promises
    plan: Plan | None = None
    prices: Floats | None = None  # by tag
    dual_bound: DualBound | None = None
    gap: float | None = None  # relative, where the search stopped before it closed
    detail: str = ""  # the solver's own word for how it ended
    rounds: list[float] | None = None  # of a local search: the objective after each
    interrupted: bool = False
    bracket: Bracket | None = None  # if one was asked for
    method: str = "whole"  # what found the plan
    objectives: dict[str, float] | None = None  # by name, where there are several
    error: float = 0.0  # of the objective, as the solver's check estimates it
    ray: Ray | None = None
    audit: Audit | None = None


class Session:
    """What all the solves for one answer share: the deadline, the progress line and Ctrl-C."""

    def __init__(self, settings: Settings, options: Options) -> None:
        if any(value is not None and not value >= 0 for value in (settings.time_limit, settings.gap)):
            raise ModelError("a time limit or gap cannot be negative")
        self.settings, self.options = settings, options
        self.kept: Answer | None = None  # what to return on Ctrl-C; a method that improves an answer sets it

    @cached_property
    def clock(self) -> Clock:
        """It starts with the first solve."""
        return Clock(self.settings)

    def within(self, seconds: float) -> Session:
        """A session for one step, which gets at most this long."""
        left = self.clock.left()
        seconds = seconds if left.time_limit is None else min(seconds, left.time_limit)
        return Session(replace(left, time_limit=seconds if np.isfinite(seconds) else None), self.options)

    @contextmanager
    def using(self, **changes: bool) -> Iterator[None]:
        """Change some settings for the solves within."""
        before = self.settings
        self._put(replace(before, **changes))  # type: ignore[arg-type]
        try:
            yield
        finally:
            self._put(before)

    def _put(self, settings: Settings) -> None:
        self.settings = settings
        if "clock" in vars(self):  # it has started
            self.clock.settings = settings

    def run(self, method: Method, task: Task) -> Answer:
        try:
            return method(task, self)
        except KeyboardInterrupt:
            if self.kept is None:
                raise
            return replace(self.kept, interrupted=True)

    def solve(self, program: Program | Presolved) -> Solution:
        """A checked solution, in the time that is left, in the rows and columns before presolve."""
        if isinstance(program, Program):
            program = presolve(program, np.zeros(len(program.c), np.bool_), self.options.presolve)
        found = driver.solve(program.program, self.clock.left(), self.options.exponential == "second_order")
        x, z = program.expand(found.x, found.z, ray=found.status in ("infeasible", "unbounded"))
        return replace(found, x=x, z=z, start=program.expand(found.start, None)[0])

    @contextmanager
    def progress(self, title: str) -> Iterator[Callable[[str], None]]:
        """Yields a function that counts a round and says where it stands, on a terminal only."""
        if not sys.stderr.isatty():
            yield lambda _: None
            return
        from tqdm import tqdm

        with tqdm(desc=title, unit=" rounds", leave=False, delay=0.3) as bar:

            def report(text: str) -> None:
                bar.set_postfix_str(text, refresh=False)
                bar.update()

            yield report


Method: TypeAlias = Callable[[Task, Session], Answer]
