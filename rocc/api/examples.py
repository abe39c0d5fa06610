"""The example models that come with rocc."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

from rocc.api.inputs import Inputs
from rocc.api.reports import Report
from rocc.backend.formats.files import check_writable, replacing
from rocc.common.layout import columns
from rocc.errors import ModelError, suggest


def examples() -> dict[str, Path]:
    """Return the file of each example, by name. A wheel has them in the package, and a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.rom"))}


def story(path: Path) -> str:
    """Return the comment that a model opens with, as one paragraph."""
    lines = itertools.takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
    return " ".join(line.removeprefix("#").strip() for line in lines)


def listing() -> Report:
    """Report each example with the first sentence of its story."""
    rows = [[name, story(path).split(". ")[0].removesuffix(".")] for name, path in examples().items()]
    record = {"format": 1, "examples": [{"name": name, "story": text} for name, text in rows]}
    return Report(record, [*columns(rows), "", "'rocc examples NAME' writes one into this folder."])


def write(name: str, force: bool) -> Report:
    """Copy an example and its data into the working directory, unless a file of the user's is in the way."""
    known = examples()
    if (path := known.get(name.removesuffix(".rom"))) is None:
        raise ModelError(f"there is no example '{name}'", hint=suggest(name, known) or "'rocc examples' lists them")
    files = {each.relative_to(path.parent): each.read_bytes() for each in Inputs.of_file(path).paths()}
    for target, content in files.items():
        if target.parent.exists():
            check_writable(target)
        if os.path.lexists(target) and not force and not (target.is_file() and target.read_bytes() == content):
            raise ModelError(f"{target} exists already", hint="move it, or overwrite it with --force")
    for target, content in reversed(files.items()):  # the model last, so that it is never there without its data
        try:
            target.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise ModelError(f"cannot make the folder {target.parent}: {error.strerror}") from None
        with replacing(target) as file:
            file.write(content)
    written = [target.as_posix() for target in files]
    return Report({"format": 1, "files": written}, [f"wrote {', '.join(written)}", f"try: rocc solve {path.name}"])
