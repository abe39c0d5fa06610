"""A model to solve, with its compiled forms."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property

from rocc.common import limits
from rocc.errors import Notice
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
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
    def resolved(self) -> tuple[Model, Trace]:
        """The model with its rule settled and its outcomes listed, within the wider size limit of a decomposition."""
        with self.timed(), limits.decomposing():
            return compiler.rewrite(self.model, trace := self.trace.copy(), until="resolve"), trace

    @cached_property
    def rewritten(self) -> tuple[Model, Trace]:
        """The model after all passes."""
        with self.timed():
            return compiler.rewrite(self.model, trace := self.trace.copy()), trace

    @cached_property
    def compiled(self) -> Compiled:
        """The model as a conic program. Its warnings are given the first time."""
        with self.timed():
            model, trace = self.rewritten
            compiled = compiler.lower(model, trace.copy())
            _ = compiled.scaffold or compiled.presolved
        self.warn(compiled.trace.warnings)
        return compiled
