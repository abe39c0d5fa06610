"""An editor's text as the compiler reads it, and the way between the places of the two."""

from __future__ import annotations

import bisect
import itertools
import re
from collections.abc import Callable

from lsprotocol.types import Position, Range

from rocc.data.text import normalise
from rocc.errors import Source


class Document:
    """The compiler counts characters of normalised text. An editor counts lines, and in each the units of `measure`."""

    def __init__(self, name: str, text: str, measure: Callable[[str], int]) -> None:
        self._written, self._measure = re.split(r"\r\n|\r|\n", text), measure
        self._lines = [normalise(line) for line in self._written]
        self._starts = [0, *itertools.accumulate(len(line) + 1 for line in self._lines)]
        self.source = Source(name, "\n".join(self._lines))

    def position(self, offset: int) -> Position:
        line = min(bisect.bisect_right(self._starts, offset), len(self._lines)) - 1
        written, column = self._written[line], offset - self._starts[line]
        if written != self._lines[line]:  # an accent was joined to its letter, say
            column = _longest_prefix(written, lambda prefix: len(normalise(prefix)), column)
        before = written[:column]
        return Position(line, len(before) if before.isascii() else self._measure(before))

    def range(self, start: int, end: int) -> Range:
        return Range(self.position(start), self.position(end))

    def offset(self, position: Position) -> int:
        if position.line >= len(self._lines):
            return len(self.source.text)
        written = self._written[position.line]
        column = position.character
        if not written.isascii():
            column = _longest_prefix(written, self._measure, column)
        return self._starts[position.line] + len(normalise(written[:column]))


def _longest_prefix(text: str, length: Callable[[str], int], most: int) -> int:
    """How many characters of `text` have a `length` of at most `most`."""
    return bisect.bisect_right(range(len(text) + 1), most, key=lambda count: length(text[:count])) - 1
