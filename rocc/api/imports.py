"""Write the model of MPS, LP or SMPS files, with its data beside it."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from rocc.api.reports import Report, plain
from rocc.backend.formats.files import check_writable, replacing
from rocc.common import limits
from rocc.common.layout import columns
from rocc.errors import ModelError, Notice
from rocc.frontend.importing.convert import convert
from rocc.frontend.importing.packed import unpacked_name

log = logging.getLogger("rocc")

_LONGEST = 1e15  # larger counts are shown with an exponent


def import_model(
    paths: Sequence[Path],
    model: Path | None,
    vary: float | None = None,
    force: bool = False,
    max_size: int = limits.SIZE,
) -> Report:
    """Write the `.rom` model of MPS, LP or SMPS files.

    By default the model is named like the first file, in the working directory.
    """
    model = model or Path(f"{unpacked_name(paths[0]).stem}.rom")
    if model.suffix.lower() != ".rom":
        raise ModelError(f"cannot write a model as {model}", hint="end its name in .rom")
    check_writable(model)
    notices: list[Notice] = []
    with limits.size_limit(max_size):
        draft, counts = convert(paths, model.stem, vary, notices.append)
    files = {model: draft.text} | {model.with_name(name): text for name, text in draft.tables.items()}
    _check_free(list(files), paths, force)
    with ExitStack() as pending:  # no file takes its place until all are written
        for path, text in files.items():
            file = pending.enter_context(replacing(path))
            file.write(text.encode("utf-8", "replace"))
            file.flush()
    for notice in notices:
        log.warning("%s", notice)
    rows = [[name, _shown(count)] for name, count in counts.items() if count or name != "integer columns"]
    rows += [[("wrote" if path == model else ""), str(path)] for path in files]
    sizes = {name.replace(" ", "_"): count if count < math.inf else None for name, count in counts.items()}
    record = {"format": 1, "files": list(map(str, files)), "size": sizes, "warnings": list(map(str, notices))}
    return Report(record, plain(columns(rows)))


def _check_free(targets: Sequence[Path], sources: Sequence[Path], force: bool) -> None:
    """Refuse to overwrite a source, or without `force` any file."""
    existing = [path for path in targets if os.path.lexists(path)]
    for path in existing:
        if path.exists() and any(map(path.samefile, sources)):
            raise ModelError(f"writing {path} would replace a file that is being imported", hint="choose another name")
    if existing and not force:
        names = ", ".join(map(str, existing))
        verb = "exists" if len(existing) == 1 else "exist"
        raise ModelError(f"{names} already {verb}", hint="choose another name with -o, or add --force to overwrite")


def _shown(count: float) -> str:
    """Write a count of scenarios, which may be huge or infinite."""
    return "endless" if math.isinf(count) else f"{count:,.0f}" if count < _LONGEST else f"{count:.2g}"
