"""The Python interface: `load`, `loads` and the model that they return."""

from __future__ import annotations

import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rocc import limits
from rocc.conic.program import Program
from rocc.data.text import decode, normalise, read_bytes
from rocc.elaborate.statements import Elaborator
from rocc.errors import ModelError, Notice, Source
from rocc.results.result import Result
from rocc.solvers import registry
from rocc.solvers.base import Setting, Settings
from rocc.solving import Compilation
from rocc.syntax.parser import parse
from rocc.syntax.tree import Declaration, FileSource, Node, Statement

if TYPE_CHECKING:
    from rocc.data.objects import Given

log = logging.getLogger("rocc")


class Inputs(NamedTuple):
    """All that a model is made from. It can be sent to another process."""

    source: Source
    folder: Path
    given: Mapping[str, Given | Node] = {}
    max_size: int = limits.SIZE
    files: Mapping[str, bytes] = {}  # data files that travel with it

    @staticmethod
    def of_file(path: Path) -> Inputs:
        text = decode(read_bytes(path), str(path), lambda message, hint: log.warning("%s", Notice(message, hint=hint)))
        return Inputs(Source(str(path), text), path.parent)

    def path(self, name: str) -> Path:
        return self.folder / name.replace("\\", "/")

    def read(self, name: str) -> bytes:
        return self.files[name] if name in self.files else read_bytes(self.path(name))

    def packed(self) -> Inputs:
        """These inputs with their data files inside, for a machine that does not have them."""
        declared = [s for s in parse(self.source) if isinstance(s, Declaration) and s.name.value not in self.given]
        names = [s.body.path for s in declared if isinstance(s.body, FileSource)]
        return self._replace(files={name: self.read(name) for name in names if os.path.isfile(self.path(name))})

    def overridden(self, more: Mapping[str, Given | Node]) -> Inputs:
        return self._replace(given={**self.given, **more})

    @contextmanager
    def limited(self) -> Iterator[None]:
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 40 * limits.NESTING))
        with limits.size_limit(self.max_size):
            yield


class Model:
    """A checked model with its data. Get one from `load` or `loads`."""

    def __init__(self, inputs: Inputs, statements: list[Statement] | None = None, quiet: bool = False) -> None:
        started, self._inputs, self._quiet = time.perf_counter(), inputs, quiet
        with inputs.limited():
            self._statements = parse(inputs.source) if statements is None else statements
            self._elaborator = Elaborator(self._statements, inputs.read, inputs.given)
            self._ir = self._elaborator.run()
        self._seconds, self.warnings = time.perf_counter() - started, list[str]()
        self._warn(self._elaborator.trace.warnings)

    def _warn(self, notices: Iterable[Notice]) -> None:
        for text in map(str, notices):
            if text not in self.warnings:
                self.warnings.append(text)
                log.log(logging.DEBUG if self._quiet else logging.WARNING, "%s", text)

    @cached_property
    def _compilation(self) -> Compilation:
        started = time.perf_counter()
        with self._inputs.limited():
            compilation = Compilation(self._ir, self._elaborator.trace)
            _ = compilation.presolved
        self._seconds += time.perf_counter() - started
        self._warn(compilation.compiled.trace.warnings)
        return compilation

    def compile(self) -> Program:
        """The conic program: minimise `c'x` subject to `b - Ax` in `cones`."""
        with self._inputs.limited():
            return registry.with_fallback(self._compilation.export, Settings())

    def solve(
        self,
        solver: str = "auto",
        *,
        time_limit: float | None = None,
        gap: float | None = None,
        verbose: bool = False,
        options: Mapping[str, Setting] | None = None,
    ) -> Result:
        """Solve it. `options` go to the solver under its own names; `gap` is for integer models."""
        return self._solve(Settings(solver, time_limit, gap, verbose, options or {}))

    def _solve(self, settings: Settings) -> Result:
        compilation, started = self._compilation, time.perf_counter()
        with self._inputs.limited():
            answer = registry.with_fallback(compilation.solve, settings)
        seconds = {"compile": self._seconds, "solve": time.perf_counter() - started}
        return Result(self._ir, answer, compilation.presolved.program.size, seconds, self.warnings)


def load(path: str | os.PathLike[str], /, **params: Any) -> Model:
    """Read a model file. Keywords give sets, parameters and options, as numbers, arrays, dicts or pandas objects."""
    return _model(Inputs.of_file(Path(path)), params)


def loads(text: str, /, **params: Any) -> Model:
    """The same for a model's text. Its data files are looked for in the working directory."""
    if not isinstance(text, str):
        raise ModelError(f"loads takes a model's text, not {type(text).__name__}", hint="for a path use rocc.load")
    return _model(Inputs(Source("<model>", normalise(text)), Path()), params)


def _model(inputs: Inputs, params: dict[str, Any]) -> Model:
    if not params:
        return Model(inputs)
    from rocc.data.objects import Given

    statements = parse(inputs.source)
    if "max_size" in params and not any(isinstance(s, Declaration) and s.name.value == "max_size" for s in statements):
        inputs = inputs._replace(max_size=int(params.pop("max_size")))
    return Model(inputs.overridden({name: Given(value, "the call") for name, value in params.items()}), statements)
