"""Numbers and tables for a terminal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rocc.errors import printable, width


def number(value: float, digits: int = 7) -> str:
    """Write a number to so many significant digits."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value + 0.0:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Write a count with its noun: `1 row`, `2 rows`."""
    return f"{count:,} {noun}{'s' if count != 1 else ''}"


def columns(rows: Iterable[Sequence[str]], right: Iterable[int] = (), indent: str = "") -> list[str]:
    """Align rows of cells. The columns in `right` are flush right."""
    cells, flush = [[printable(cell) for cell in row] for row in rows], set(right)
    sizes = [max(map(width, column)) for column in zip(*cells, strict=True)]

    def padded(at: int, cell: str) -> str:
        """Pad a cell to its column's width."""
        gap = " " * (sizes[at] - width(cell))
        return gap + cell if at in flush else cell + gap

    return [(indent + "  ".join(padded(at, cell) for at, cell in enumerate(row))).rstrip() for row in cells]
