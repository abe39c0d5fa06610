"""What a model is made from, and what reading it gives."""

from __future__ import annotations

import logging
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rocc.backend.formats.files import check_writable
from rocc.backend.solvers.base import Setting
from rocc.common import limits
from rocc.errors import ModelError, Notice, Source
from rocc.frontend.data.text import decode, read_bytes
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.options import gap, setting
from rocc.frontend.elaborate.replay import Replay
from rocc.frontend.elaborate.statements import Elaborator
from rocc.frontend.syntax.parser import parse
from rocc.frontend.syntax.tree import Declaration, FileSource, Node, Statement
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace

if TYPE_CHECKING:
    from rocc.frontend.data.objects import Given

log = logging.getLogger("rocc")


def warn(message: str, hint: str | None = None) -> None:
    """Log a warning."""
    log.warning("%s", Notice(message, hint=hint))


class Inputs(NamedTuple):
    """All that a model is made from. It can be sent to another process."""

    source: Source
    folder: Path
    given: Mapping[str, Given | Node] = {}
    max_size: int = limits.SIZE
    files: Mapping[str, bytes] = {}  # data files that travel with it
    replay: Replay = Replay()  # data that were read before

    @staticmethod
    def of_file(path: Path) -> Inputs:
        """Read a model's file."""
        text = decode(read_bytes(path), str(path), warn)
        return Inputs(Source(str(path), text), path.parent)

    @staticmethod
    def of_command(
        path: Path, data: Sequence[Path], assignments: Sequence[str], max_size: int, tighten: str | None = None
    ) -> Inputs:
        """A model file with `--data` files, `--set` assignments and any `--tighten`."""
        given: dict[str, Given | Node] = {}
        for file in data:
            from rocc.frontend.data.objects import read_json

            given |= read_json(file, warn)
        given |= map(setting, assignments)
        if tighten is not None:
            given["--tighten"] = gap(tighten)
        return Inputs.of_file(path)._replace(given=given, max_size=max_size)

    def statements(self) -> list[Statement]:
        """Parse the model's text."""
        with self.limited():
            return parse(self.source)

    def paths(self) -> list[Path]:
        """The model's file, and the data files that it names."""
        bodies = (s.body for s in self.statements() if isinstance(s, Declaration))
        return [Path(self.source.name), *(self.path(body.path) for body in bodies if isinstance(body, FileSource))]

    def path(self, name: str) -> Path:
        """Return the path of a data file that the model names."""
        return self.folder / name.replace("\\", "/")

    def read(self, name: str) -> bytes:
        """Return the bytes of a data file."""
        return self.files[name] if name in self.files else read_bytes(self.path(name))

    def packed(self, read: dict[Path, bytes] | None = None) -> Inputs:
        """Return these inputs with their data files inside. `read` holds files that other models have read."""
        read = {} if read is None else read
        had = {*self.given, *self.replay.sets, *self.replay.params}
        declared = [s for s in parse(self.source) if isinstance(s, Declaration) and s.name.value not in had]
        names = [s.body.path for s in declared if isinstance(s.body, FileSource)]
        paths = {name: self.path(name).resolve() for name in names if os.path.isfile(self.path(name))}
        for name, path in paths.items():
            if path not in read:
                read[path] = self.read(name)
        return self._replace(files={name: read[path] for name, path in paths.items()})

    def overridden(self, more: Mapping[str, Given | Node]) -> Inputs:
        """Return these inputs with more data or settings given."""
        return self._replace(given={**self.given, **more})

    @contextmanager
    def limited(self) -> Iterator[None]:
        """Apply the limits on size and nesting within this block."""
        sys.setrecursionlimit(max(sys.getrecursionlimit(), 40 * limits.NESTING))
        with limits.size_limit(self.max_size):
            yield


class Elaborated(NamedTuple):
    """A model after elaboration: its statements, its names and its IR."""

    inputs: Inputs
    statements: list[Statement]
    evaluator: Evaluator  # for expressions that come later: expectations and `--law`
    ir: Model
    trace: Trace
    elaborator: Elaborator


def elaborated(inputs: Inputs, statements: list[Statement] | None = None) -> Elaborated:
    """Elaborate a model's statements."""
    statements = inputs.statements() if statements is None else statements
    with inputs.limited():
        elaborator = Elaborator(statements, inputs.read, inputs.given, inputs.replay)
        return Elaborated(inputs, statements, elaborator.ev, elaborator.run(), elaborator.trace, elaborator)


def check_output(
    path: Path | None, read: Iterable[Inputs], endings: Sequence[str] = (), others: Iterable[Path] = ()
) -> None:
    """Refuse a bad name, or one that would replace a model, its data or one of `others`, before any work is done."""
    if path is None:
        return
    check_writable(path)
    if endings and path.suffix.lower() not in endings:
        raise ModelError(f"cannot tell a format from the name {path}", hint="end it in " + " or ".join(endings))
    if os.path.exists(path):
        sources = [*others, *(source for inputs in read for source in inputs.paths())]
        if any(os.path.exists(source) and path.samefile(source) for source in sources):
            raise ModelError(f"writing {path} would replace one of the model's own inputs", hint="choose another name")


def typed(text: str) -> Setting:
    """A word of the command line as the number or truth value that it spells, if it does."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
