"""`rocc.check` and `rocc.test`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rocc.api import expectations, junit, parallel
from rocc.api.arguments import as_path
from rocc.api.expectations import Verdict
from rocc.api.extras import data_frame
from rocc.api.inputs import Inputs, check_output
from rocc.api.keywords import SolverKeywords, given, split
from rocc.api.reports import Report
from rocc.errors import Error, ModelError, printable

if TYPE_CHECKING:
    import pandas

_WORDS = ("ok", "FAILED", "ERROR", "ERROR")  # by a verdict's code


class Verdicts(Report):
    """The verdict on each `expect`. It is true if all passed.

    Attributes:
        ok: Whether all passed.
    """

    def __init__(self, verdicts: Sequence[Verdict], read: Sequence[Inputs]) -> None:
        self._verdicts, self._read = sorted(verdicts, key=lambda verdict: verdict[:2]), read
        codes, lines = [verdict.code for verdict in verdicts], []
        self.ok, self.exit_code = not any(codes), next((code for code in (2, 3, 1) if code in codes), 0)
        self.errors = list(dict.fromkeys(v.message for v in self._verdicts if v.is_error))
        for file, line, text, code, message, _, is_error in self._verdicts:
            remark = f"  # {message}" if message and not is_error else ""
            lines.append(printable(f"{_WORDS[code]:6}  {file}:{line}  {text}{remark}"))
        lines.append(f"{codes.count(0)} passed, {len(codes) - codes.count(0)} failed")
        super().__init__({"format": 1, "ok": self.ok, "verdicts": [v._asdict() for v in self._verdicts]}, lines)

    def __bool__(self) -> bool:
        return self.ok

    def frame(self) -> pandas.DataFrame:
        """Return a pandas frame with a row for each verdict."""
        rows = [[v.file, v.line, v.text, not v.code, v.message, v.seconds] for v in self._verdicts]
        return data_frame(rows, ["file", "line", "expectation", "ok", "message", "seconds"])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JUnit report."""
        check_output(path := as_path(path), self._read)
        junit.write(path, self._verdicts)


def models(paths: Sequence[Path]) -> list[Path]:
    """List these files, and the models in these folders."""
    found = []
    for path in paths:
        inside = sorted(path.rglob("*.rom")) if os.path.isdir(path) else [path]
        if not inside:
            raise ModelError(f"there is no .rom file in {path}")
        found += inside
    return list(dict.fromkeys(found))


def unreadable(path: Path, error: Error) -> Verdict:
    """Return the verdict on a file that cannot be read."""
    return Verdict(str(path), 1, "can be read", error.exit_code, str(error), 0.0, is_error=True)


def verdicts(read: Sequence[Inputs], keywords: SolverKeywords, most: int | None, cluster: str | None) -> list[Verdict]:
    """Check the expectations of these models. See `parallel.run` for `most` and `cluster`."""
    jobs, found = [(inputs, numbers, keywords) for inputs in read for numbers in expectations.groups(inputs)], []
    for (inputs, *_), some in zip(jobs, parallel.run(expectations.run, jobs, most, cluster), strict=True):
        found += some or [Verdict(inputs.source.name, 1, "solves", 3, "the process that ran it died", 0.0)]
    return found


def test(path: str | os.PathLike[str], /, **params: Any) -> Verdicts:
    """Check every `expect` line, as `rocc test` does.

    Args:
        path: A model file, or a folder of them.
        **params: The keywords of `load` and of `solve`.

    Returns:
        A report with `ok`, `frame()` and `save()`.

    Example:
        ```python
        assert rocc.test("models/newsvendor.rom").ok
        ```
    """
    read = [Inputs.of_file(each) for each in models([as_path(path)])]
    params, keywords, most, cluster = split(read, params)
    read = [given(inputs, params) for inputs in read]
    return Verdicts(verdicts(read, keywords, most, cluster), read)


test.__test__ = False  # type: ignore[attr-defined]  # or pytest would run it wherever it is imported


def check(path: str | os.PathLike[str], /, **params: Any) -> list[Error]:
    """Find the errors that show without solving, as `rocc check` does.

    Args:
        path: A model file, or a folder of them.
        **params: As for `load`.

    Returns:
        A list of errors, which is empty if all is well.

    Example:
        ```python
        for error in rocc.check("models/newsvendor.rom", prize=6):
            print(error.message, error.hint)
        ```
    """
    found: list[Error] = []
    for each in models([as_path(path)]):
        found += expectations.errors(given(Inputs.of_file(each), params))
    errors = [error for first in found for error in (first, *first.others)]
    for error in errors:
        error.others = ()
    return errors
