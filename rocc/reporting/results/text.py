"""A result for a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator

from rocc.common.layout import columns
from rocc.errors import printable, width
from rocc.reporting.results import bracket, chapters
from rocc.reporting.results.panels import Chapter, Equation, Panel, Piece, Verbatim
from rocc.reporting.results.solved import Solved

ROWS = 24  # of one table, unless all are asked for
_LINE = 100


def report(solved: Solved, most: int | None = ROWS) -> str:
    found = [*chapters.decisions(solved, most), *chapters.shadow_prices(solved, most)]
    sections = [headline(solved), *map(chapter_lines, found), *bracket.sections(solved, most)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def headline(solved: Solved) -> list[str]:
    return columns(chapters.headline(solved))


def chapter_lines(chapter: Chapter) -> list[str]:
    return [chapter.title, *(f"  {line}".rstrip() for line in lines(chapter.pieces))]


def lines(pieces: Iterable[Piece]) -> list[str]:
    """With an empty line between pieces."""
    return [line for piece in pieces for line in ["", *_piece(piece)]][1:]


def _piece(piece: Piece) -> list[str]:
    if isinstance(piece, str):
        return textwrap.wrap(printable(piece), _LINE, break_long_words=False, break_on_hyphens=False)
    if isinstance(piece, Verbatim):
        return [printable(line) for line in piece.lines]
    if isinstance(piece, Panel):
        found = [line for band in _bands(piece) for line in ["", *band]][1:]
    else:
        found = [line for equation in piece.items for line in _wrapped(equation)]
    return found + [printable(piece.note)] * bool(piece.note)


def _bands(panel: Panel) -> Iterator[list[str]]:
    """A table that is too wide for a line goes on below, with its first column again."""
    count = len(panel.rows[0])
    if panel.has_remarks:
        yield columns(panel.rows, right=range(1, count - 1))
        return
    widths = [2 + max(map(width, column)) for column in zip(*panel.rows, strict=True)]
    room, first = max(_LINE - widths[0], _LINE // 2), 1
    for stop in range(2, count + 1):
        if stop == count or sum(widths[first : stop + 1]) > room:
            yield columns([[row[0], *row[first:stop]] for row in panel.rows], right=range(1, count))
            first = stop


def _wrapped(equation: Equation) -> list[str]:
    found = [head := f"{printable(equation.name)} ="]
    for term in map(printable, equation.terms):
        if len(found[-1]) + len(term) > _LINE and found[-1] != head:
            found.append("   ")
        found[-1] += f" {term}"
    return found
