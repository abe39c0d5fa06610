"""What the commands share: reading their flags, and writing their files."""

from __future__ import annotations

import json
import logging
import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rocc.api import Inputs
from rocc.elaborate.options import setting
from rocc.errors import ModelError, Notice
from rocc.formats.files import check_writable
from rocc.solvers import registry
from rocc.solvers.base import Setting, Settings
from rocc.syntax.parser import parse
from rocc.syntax.tree import Declaration, FileSource, Node

if TYPE_CHECKING:
    from rocc.data.objects import Given

log = logging.getLogger("rocc")


def warn(message: str, hint: str | None = None) -> None:
    log.warning("%s", Notice(message, hint=hint))


def inputs(path: Path, options: Namespace, assignments: Sequence[str] | None = None) -> Inputs:
    given: dict[str, Given | Node] = {}
    for file in options.data:
        from rocc.data.objects import read_json

        given |= read_json(file, warn)
    given |= map(setting, options.set if assignments is None else assignments)
    return Inputs.of_file(path)._replace(given=given, max_size=options.max_size)


def models(paths: Sequence[Path]) -> list[Path]:
    found = []
    for path in paths:
        inside = sorted(path.rglob("*.rom")) if os.path.isdir(path) else [path]
        if not inside:
            raise ModelError(f"there is no .rom file in {path}")
        found += inside
    return list(dict.fromkeys(found))


def settings(options: Namespace) -> Settings:
    if options.solver != "auto":
        registry.named(options.solver)
    passed: dict[str, Setting] = {}
    for text in options.solver_option:
        name, equals, value = text.partition("=")
        if not equals:
            raise ModelError(f"--solver-option takes name=value, not '{text}'")
        passed[name.strip()] = typed(value.strip())
    return Settings(options.solver, options.time_limit, options.gap, options.verbose, passed)


def typed(text: str) -> Setting:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def check_output(path: Path | None, options: Namespace, read: Sequence[Inputs], endings: Sequence[str] = ()) -> None:
    """Refuse a bad name, or one that would replace the model or its data, before any work is done."""
    if path is None:
        return
    check_writable(path)
    if endings and path.suffix.lower() not in endings:
        raise ModelError(f"cannot tell a format from the name {path}", hint="end it in " + " or ".join(endings))
    if os.path.exists(path):
        sources = [*options.data, getattr(options, "outcomes", None)]
        for each in read:
            with each.limited():
                files = [
                    s.body.path
                    for s in parse(each.source)
                    if isinstance(s, Declaration) and isinstance(s.body, FileSource)
                ]
            sources += [Path(each.source.name), *map(each.path, files)]
        if any(source and os.path.exists(source) and path.samefile(source) for source in sources):
            raise ModelError(f"writing {path} would replace one of the model's own inputs", hint="choose another name")


def as_json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)
