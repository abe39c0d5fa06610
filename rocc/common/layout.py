"""Numbers and tables for a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rocc.errors import printable, width


def number(value: float, digits: int = 7) -> str:
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def columns(rows: Iterable[Sequence[str]], right: Iterable[int] = (), indent: str = "") -> list[str]:
    """Rows of cells, aligned. The columns in `right` are flush right."""
    cells, flush = [[printable(cell) for cell in row] for row in rows], set(right)
    sizes = [max(map(width, column)) for column in zip(*cells, strict=True)]

    def padded(at: int, cell: str) -> str:
        gap = " " * (sizes[at] - width(cell))
        return gap + cell if at in flush else cell + gap

    return [(indent + "  ".join(padded(at, cell) for at, cell in enumerate(row))).rstrip() for row in cells]
