"""What `explain`, `verify`, `simulate` and the like return."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from rocc.errors import printable


class Report:
    """`str` gives what the command prints, and `to_dict` what it prints with `--json`."""

    def __init__(self, record: dict[str, Any], lines: Iterable[str]) -> None:
        self._record, self._lines = record, list(lines)

    def to_dict(self) -> dict[str, Any]:
        return dict(self._record)

    def __str__(self) -> str:
        return "\n".join(self._lines)

    __repr__ = __str__


class Verification(Report):
    @property
    def ok(self) -> bool:
        """Whether no statement was refuted."""
        return bool(self._record["ok"])


def as_json(value: Any) -> str:
    return json.dumps(value, allow_nan=False)


def plain(lines: Iterable[str]) -> list[str]:
    return [printable(line) for line in lines]
