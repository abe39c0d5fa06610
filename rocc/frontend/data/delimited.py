"""The cells of a CSV or TSV file."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from rocc.errors import ModelError
from rocc.frontend.data.numbers import is_number
from rocc.frontend.data.sheet import SAMPLE, Row, Sheet

_TITLE_LINES = 5


def read_delimited(text: str, name: str, decimal: str | None) -> Sheet:
    """Read the cells of delimited text."""
    rows: list[Row] = []
    stated = re.match(r'"?sep=(.)"?(?=\n)', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    sample = list(itertools.islice(io.StringIO(text), SAMPLE))
    try:
        delimiter = stated[1] if stated else _delimiter(sample, decimal)
        if '"' in text:  # spaces after a closing quote are harmless; any other stray quote is an error
            text = re.sub(rf'(?<=[^\s"{re.escape(delimiter)}]") +(?=[{re.escape(delimiter)}\n]|\Z)', "", text)
        rows.extend(_reader(io.StringIO(text), delimiter, strict=True))
    except (csv.Error, ValueError) as error:
        hint = "look for a quote that is never closed"
        raise ModelError(f"{name}, row {len(rows) + 1}: {error}", hint=hint) from None
    if _has_row_names(rows, sample, delimiter):
        rows[0] = ["", *rows[0]]
    return Sheet(rows, delimiter, _prose(sample, delimiter))


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    """Return a CSV reader of these lines."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(sample: list[str], decimal: str | None) -> str:
    """Guess the delimiter from a sample of lines."""

    def regularity(delimiter: str) -> int:
        """Count the lines that this delimiter cuts into equally many cells."""
        widths = Counter(len(row) for row in _reader(sample, delimiter) if row)
        most = max((count for width, count in widths.items() if width > 1), default=0)
        return most if most >= widths[1] or (most > 1 and widths[1] <= _TITLE_LINES) else 0

    lines = [line for line in sample if line.strip()]
    if decimal == "," and lines and not re.search("[\t;,|]", lines[0]) and all(map(is_number, lines[1:])):
        return ";"  # one column, whose commas are decimal marks
    best = max("\t;,|", key=regularity)
    return best if regularity(best) else ","


def _has_row_names(rows: list[Row], sample: list[str], delimiter: str) -> bool:
    """Whether R's write.table numbered the rows, which it gives no heading. A stray comma must not pass for that."""
    if len(rows) < 2 or not (sample[1].startswith('"') or (delimiter != "," and len(rows[0]) > 1)):
        return False
    return all(len(row) == len(rows[0]) + 1 and row[0].isdigit() for row in rows[1:] if row)


def _prose(sample: list[str], delimiter: str) -> frozenset[int]:
    """Find the few lines in which a space follows the delimiter, as in a sentence."""
    spaced = [number for number, line in enumerate(sample, 1) if f"{delimiter} " in re.sub('"[^"]*"', "x", line)]
    return frozenset(spaced if len(spaced) <= _TITLE_LINES else ())
