"""What `explain`, `verify`, `simulate` and the like return."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rocc.api.extras import data_frame
from rocc.api.inputs import Inputs
from rocc.errors import printable
from rocc.reporting.results.panels import Verbatim

if TYPE_CHECKING:
    import pandas


class Report:
    """What a command finds. `str` gives what it prints, and a notebook shows it as HTML."""

    def __init__(self, record: dict[str, Any], lines: Iterable[str]) -> None:
        self._record, self._lines = record, list(lines)

    def to_dict(self) -> dict[str, Any]:
        """Return what the command prints with `--json`."""
        return dict(self._record)

    def __str__(self) -> str:
        return "\n".join(self._lines)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        from rocc.reporting.results import page

        return page.view([page.piece(Verbatim(self._lines))])


class Verification(Report):
    """The report of `verify`. It is true if every check passed."""

    @property
    def ok(self) -> bool:
        """Whether no statement was refuted."""
        return bool(self._record["ok"])

    def __bool__(self) -> bool:
        return self.ok

    def frame(self) -> pandas.DataFrame:
        """Return a row for each statement, with its tightest element. The slack is NaN where it was not checked."""
        headings = ["name", "element", "method", "slack", "ok"]
        rows = [[each[key] for key in headings] for each in self._record["statements"]]
        return data_frame(rows, headings).astype({"slack": float})


def title(inputs: Inputs) -> str:
    """Return a model's name, for the title of a picture or a page."""
    return Path(inputs.source.name).name.replace("<model>", "model")


def as_json(value: Any) -> str:
    """Write a value as strict JSON."""
    return json.dumps(value, allow_nan=False)


def plain(lines: Iterable[str]) -> list[str]:
    """Make lines safe to print."""
    return [printable(line) for line in lines]
