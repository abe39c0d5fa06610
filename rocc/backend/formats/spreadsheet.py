"""CSV for spreadsheets."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from types import SimpleNamespace
from typing import Any


def guarded(value: Any) -> Any:
    """Put an apostrophe before text that starts like a formula, so that a spreadsheet keeps it as text."""
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@＝＋－＠") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Write rows as CSV.

    Lines end in a line feed. The writer is told of both line ends, since it quotes only the ones that it knows.
    """
    lines: list[str] = []
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerows([guarded(value) for value in row] for row in rows)
    return "".join(line[:-2] + "\n" for line in lines)
