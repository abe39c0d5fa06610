"""A linear or integer program, as a file states it."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from rocc.common import tolerances
from rocc.errors import Notice

Say: TypeAlias = Callable[[Notice], None]

INFINITE = 1e20  # from here on, a number in these files stands for infinity

# Warnings that both readers give
TINY = f"coefficients of {tolerances.SOLVERS_DROP:g} or less are left out"
CUTS = "user cuts are left out, as the other rows imply them"
NEGATIVE_UPPER = "'{}' has a negative upper bound and keeps its lower bound of 0, so no value fits"
WIDE_BINARY = "'{}' is read as binary, though its bounds allow more than 0 and 1"
WIDE_BINARY_HINT = "some solvers read a general integer here; if that is meant, declare it as one"


@dataclass
class LinearRow:
    """The two limits of a row."""

    lower: float
    upper: float


@dataclass
class LinearColumn:
    """The cost, bounds and integrality of a column."""

    cost: float
    lower: float
    upper: float
    is_integer: bool

    def narrow_to_binary(self) -> bool:
        """Keep it within 0 and 1. Returns whether a bound that was stated allowed more."""
        is_wider = self.lower < 0 or 1 < self.upper < math.inf
        self.lower, self.upper = max(self.lower, 0.0), min(self.upper, 1.0)
        return is_wider


@dataclass
class LinearProgram:
    """Rows and columns are in the file's order."""

    rows: dict[str, LinearRow]
    columns: dict[str, LinearColumn]
    matrix: dict[tuple[str, str], float]  # by row and column
    constant: float
    maximises: bool


class Core(NamedTuple):
    """A file's program, and what time and stoch files may refer to besides."""

    program: LinearProgram
    objective: str
    order: list[str]  # of all rows, the objective among them
    right_sides: dict[str, float]
    vectors: dict[str, str]  # the name of the vector in RHS, RANGES and BOUNDS


def limit(value: float) -> float:
    """Read a huge number as infinite."""
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


def matrix_of(entries: Mapping[str, Mapping[str, float]], rows: Container[str]) -> dict[tuple[str, str], float]:
    """The entries, given by column and row, that are in these rows and are large enough to count."""
    return {
        (row, column): value
        for column, values in entries.items()
        for row, value in values.items()
        if abs(value) > tolerances.SOLVERS_DROP and row in rows
    }


def unused(name: str, taken: Container[str]) -> str:
    """Add underscores to a name until it is none of those taken."""
    while name in taken:
        name += "_"
    return name
