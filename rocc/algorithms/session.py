"""What all the solves for one answer share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from rocc.algorithms.answer import Answer
from rocc.algorithms.task import Task
from rocc.backend.conic.presolve import Presolved, presolve
from rocc.backend.conic.program import Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Clock, Settings, Solution
from rocc.errors import ModelError
from rocc.model.ir.model import Options


class Session:
    """What all the solves for one answer share: the deadline, the progress line and Ctrl-C."""

    def __init__(self, settings: Settings, options: Options) -> None:
        if any(value is not None and not value >= 0 for value in (settings.time_limit, settings.gap)):
            raise ModelError("a time limit or gap cannot be negative")
        self.settings, self.options = settings, options
        self.kept: Answer | None = None  # what to return on Ctrl-C; a method that improves an answer sets it

    @cached_property
    def clock(self) -> Clock:
        """The clock of the time limit, which starts with the first solve."""
        return Clock(self.settings)

    def within(self, seconds: float) -> Session:
        """A session for one step, which gets at most this long."""
        left = self.clock.left()
        seconds = seconds if left.time_limit is None else min(seconds, left.time_limit)
        return Session(replace(left, time_limit=seconds if np.isfinite(seconds) else None), self.options)

    @contextmanager
    def preferring(self, prefer: Literal["vertex", "interior"] | None) -> Iterator[None]:
        """Let the solves within prefer a kind of solution."""
        before = self.settings
        self._put(replace(before, prefer=prefer))
        try:
            yield
        finally:
            self._put(before)

    def _put(self, settings: Settings) -> None:
        """Change the settings, also those of a clock that has started."""
        self.settings = settings
        if "clock" in vars(self):  # it has started
            self.clock.settings = settings

    def run(self, method: Callable[[Task, Session], Answer], task: Task) -> Answer:
        """Run a method, and on Ctrl-C return the answer that it has kept."""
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
        """Yield a function that counts a round and says where it stands, on a terminal only."""
        if not sys.stderr.isatty():
            yield lambda _: None
            return
        from tqdm import tqdm

        with tqdm(desc=title, unit=" rounds", leave=False, delay=0.3) as bar:

            def report(text: str) -> None:
                """Count a round, and show its text."""
                bar.set_postfix_str(text, refresh=False)
                bar.update()

            yield report
