"""A model's text and its data files, while they are put together."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from rocc.backend.formats.spreadsheet import as_csv
from rocc.frontend.data.verbatim import marked

Cell: TypeAlias = str | int | float

_LONGEST_WHOLE = 1e15  # larger numbers are written with an exponent


class Draft:
    """The paragraphs of a model, and its data files."""

    def __init__(self, stem: str) -> None:
        self._stem = re.sub(r"[^\w.-]", "_", unicodedata.normalize("NFC", stem))
        self._paragraphs: list[str] = []
        self.tables: dict[str, str] = {}  # the text of each data file, by its name

    @property
    def text(self) -> str:
        """The model's text."""
        return "\n\n".join(self._paragraphs) + "\n"

    def add(self, *lines: str) -> None:
        """Add a paragraph to the model. Empty lines are left out."""
        if any(lines):
            self._paragraphs.append("\n".join(filter(None, lines)))

    def table(self, topic: str, header: Sequence[str], records: Iterable[Sequence[Cell]]) -> str:
        """Add a data file. Returns the words with which a statement reads it, up to the headings."""
        name = f"{self._stem}-{topic}.csv"
        columns = zip(header, *([_spelt(cell) for cell in record] for record in records), strict=True)
        self.tables[name] = as_csv(zip(*map(marked, columns), strict=True))
        return f'from "{name}" column'


def _spelt(cell: Cell) -> Cell:
    """A whole number without its decimals."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < _LONGEST_WHOLE else cell


def number(value: float) -> str:
    """Write a number so that it reads back exactly."""
    return str(_spelt(value))


def added(terms: Sequence[str]) -> str:
    """The body of a statement: one term after the colon, or several on a line each. A term may start with a minus."""
    if len(terms) == 1:
        return terms[0]
    return "\n    ".join([terms[0], *(term if term.startswith("- ") else f"+ {term}" for term in terms[1:])])
