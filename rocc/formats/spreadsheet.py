"""CSV for spreadsheets."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any


def guarded(value: Any) -> Any:
    """Text that starts like a formula gets a leading apostrophe, so that a spreadsheet keeps it as text."""
    risky = isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@＝＋－＠") or value[:1] in ("\t", "\r"))
    return f"'{value}" if risky else value


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([guarded(value) for value in row] for row in rows)
    return out.getvalue()
