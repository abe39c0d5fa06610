"""What a report is made of. `text` sets it for a terminal, and `page` for a browser."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints

SEE_ALL = "see --all or --json"
_DROPPED_BITS = 29  # of a number's 52


class Panel(NamedTuple):
    """A table. Its first column names the rows, and the others hold numbers."""

    rows: list[list[str]]
    heads: int = 0  # rows at the top that are headings
    has_remarks: bool = False  # the last column holds words
    note: str = ""  # on what is left out


class Equation(NamedTuple):
    """A name and the terms that it equals."""

    name: str
    terms: list[str]  # a line may break between these


class Equations(NamedTuple):
    """A list of formulas, with a note under it."""

    items: list[Equation]
    note: str = ""


class Verbatim(NamedTuple):
    """Lines that are already set."""

    lines: list[str]


Piece: TypeAlias = Panel | Equations | Verbatim | str


class Chapter(NamedTuple):
    """A titled part of a report."""

    title: str
    pieces: list[Piece]


def cleared(values: Floats, sizes: Floats | float) -> Floats:
    """Set to 0 the values that are only the solver's noise."""
    return np.where(np.abs(values) < tolerances.SOLVER_NOISE * sizes, 0, values)


def rounded(values: Floats) -> Ints:
    """Return integers that are equal for values that agree to about 7 digits, and that order those not negative."""
    bits = np.ascontiguousarray(values + 0.0).view(np.int64)
    return (bits + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS


def largest_few(sizes: Floats, most: int | None) -> Ints:
    """The positions of the `most` largest sizes, in their own order. Of those that look equal, the first are taken."""
    if most is None or len(sizes) <= most:
        return np.arange(len(sizes))
    key = rounded(np.abs(sizes))
    least = np.sort(key)[-most]
    above = np.flatnonzero(key > least)
    return np.sort(np.append(above, np.flatnonzero(key == least)[: most - len(above)]))


def joined(pieces: list[Piece]) -> list[Piece]:
    """Join lists that follow each other under the same headings."""
    found: list[Piece] = []
    for piece in pieces:
        last = found[-1] if found else None
        if isinstance(piece, Panel) and isinstance(last, Panel) and _continues(last, piece):
            found[-1] = last._replace(rows=last.rows + piece.rows[piece.heads :])
        else:
            found.append(piece)
    return found


def _continues(first: Panel, second: Panel) -> bool:
    """Whether the second panel has the same headings as the first."""
    return first.has_remarks and second.has_remarks and first.rows[: first.heads] == second.rows[: second.heads]
