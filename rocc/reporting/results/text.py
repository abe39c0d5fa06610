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
    """Write a whole result as text."""
    found = [*chapters.decisions(solved, most), *chapters.shadow_prices(solved, most)]
    sections = [headline(solved), *map(chapter_lines, found), *bracket.sections(solved, most)]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def headline(solved: Solved) -> list[str]:
    """Write the status, objective and bracket."""
    return columns(chapters.headline(solved))


def chapter_lines(chapter: Chapter) -> list[str]:
    """Write a chapter under its title."""
    return [chapter.title, *(f"  {line}".rstrip() for line in lines(chapter.pieces))]


def lines(pieces: Iterable[Piece]) -> list[str]:
    """Write pieces, with an empty line between them."""
    return [line for piece in pieces for line in ["", *_piece(piece)]][1:]


def _piece(piece: Piece) -> list[str]:
    """Write a paragraph, a table or a list of formulas."""
    if isinstance(piece, str):
        return textwrap.wrap(printable(piece), _LINE, break_long_words=False, break_on_hyphens=False)
    if isinstance(piece, Verbatim):
        return [printable(line) for line in piece.lines]
    if isinstance(piece, Panel):
        found = [line for band in _bands(piece) for line in ["", *band]][1:]
    else:
        found = [line for equation in piece.items for line in _wrapped(equation)]
    return found + ([printable(piece.note)] if piece.note else [])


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
    """Break a formula into lines."""
    found = [head := f"{printable(equation.name)} ="]
    for term in map(printable, equation.terms):
        if len(found[-1]) + len(term) > _LINE and found[-1] != head:
            found.append("   ")
        found[-1] += f" {term}"
    return found
