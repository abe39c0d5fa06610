"""An editor's text as the compiler reads it, and the way between the places of the two."""

from __future__ import annotations

import bisect
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence

from lsprotocol.types import Position, Range

from rocc.errors import Source
from rocc.frontend.data.text import normalise


class Document:
    """The compiler counts characters of normalised text. An editor counts lines, and in each the units of `measure`."""

    def __init__(self, name: str, text: str, measure: Callable[[str], int]) -> None:
        self._written, self._measure = re.split(r"\r\n|\r|\n", text), measure
        self._lines = [normalise(line) for line in self._written]
        self._starts = [0, *itertools.accumulate(len(line) + 1 for line in self._lines)]
        self._known: dict[int, tuple[list[int], list[int]]] = {}
        self.source = Source(name, "\n".join(self._lines))

    def position(self, offset: int) -> Position:
        """Convert an offset in the compiler's text to the editor's position."""
        line = min(bisect.bisect_right(self._starts, offset), len(self._lines)) - 1
        ours, theirs = self._columns(line)
        return Position(line, theirs[bisect.bisect_right(ours, offset - self._starts[line]) - 1])

    def range(self, start: int, end: int) -> Range:
        """Convert two offsets to the editor's range."""
        return Range(self.position(start), self.position(end))

    def offset(self, position: Position) -> int:
        """Convert the editor's position to an offset in the compiler's text."""
        if position.line >= len(self._lines):
            return len(self.source.text)
        ours, theirs = self._columns(position.line)
        return self._starts[position.line] + ours[bisect.bisect_right(theirs, position.character) - 1]

    def _columns(self, line: int) -> tuple[Sequence[int], Sequence[int]]:
        """The places in a line that both can name, as the compiler counts and as the editor does."""
        written = self._written[line]
        if written.isascii() and written == self._lines[line]:
            return range(len(written) + 1), range(len(written) + 1)
        if line not in self._known:
            clusters = _clusters(written)
            ours = itertools.accumulate((len(unicodedata.normalize("NFC", each)) for each in clusters), initial=0)
            lost = len(written) - len(written.lstrip("\ufeff"))
            theirs = itertools.accumulate(map(self._measure, clusters), initial=0)
            self._known[line] = [min(max(at - lost, 0), len(self._lines[line])) for at in ours], list(theirs)
        return self._known[line]


def _clusters(text: str) -> list[str]:
    """The characters, each with those after it that normalising may join to it, such as an accent."""
    clusters: list[str] = []
    for character in text:
        if clusters and (unicodedata.combining(character) or _composes(clusters[-1], character)):
            clusters[-1] += character
        else:
            clusters.append(character)
    return clusters


def _composes(before: str, character: str) -> bool:
    """Whether Unicode normalisation joins a character to the one before."""
    joined, first, second = (
        len(unicodedata.normalize("NFC", each)) for each in (before + character, before, character)
    )
    return joined < first + second
