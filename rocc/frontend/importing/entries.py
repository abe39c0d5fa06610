"""The numbers of a core file that a stoch file can make random, and the ways in which it does."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from rocc.frontend.importing.linear import Core, unused
from rocc.frontend.importing.lines import Line
from rocc.frontend.importing.periods import Periods

BOUND_TYPES = ("LO", "UP", "FX")

_USUAL_RIGHT_SIDE = re.compile(r"RHS[0-9]*|RIGHT", re.IGNORECASE)


class Entry(NamedTuple):
    """A place in the core. A right side has a label for its column, and a bound has its type for its row."""

    row: str
    column: str


@dataclass
class JointOutcomes:
    """Entries that move together: a block, or all the scenarios of a tree. Each outcome has a value for each."""

    probabilities: dict[str | int, float] = field(default_factory=dict)
    values: dict[str | int, dict[Entry, float]] = field(default_factory=dict)


@dataclass
class Randomness:
    """What a stoch file says. Its laws and blocks are independent of each other."""

    revealed: dict[Entry, int] = field(default_factory=dict)  # each random entry, and the period that learns it
    discrete: dict[Entry, list[tuple[float, float]]] = field(default_factory=dict)  # values and their probabilities
    normal: dict[Entry, tuple[float, float]] = field(default_factory=dict)  # the mean and the standard deviation
    uniform: dict[Entry, tuple[float, float]] = field(default_factory=dict)  # the two ends
    blocks: list[JointOutcomes] = field(default_factory=list)
    certain: dict[Entry, float] = field(default_factory=dict)  # entries that have one value in every outcome

    def count(self) -> float:
        """The number of scenarios."""
        sizes = [*map(len, self.discrete.values()), *(len(block.values) for block in self.blocks)]
        return math.inf if self.normal or self.uniform else math.prod(map(float, sizes))


class Places:
    """Finds entries in a core. The labels for what is no row or column differ from the name of each that is."""

    def __init__(self, core: Core, periods: Periods) -> None:
        self.core, self.program, self.periods = core, core.program, periods
        self.right_side = unused("RHS", core.program.columns)
        self.bounds = {kind: unused(kind, periods.of_row) for kind in BOUND_TYPES}
        self.node = unused("NODE", periods.of_row)
        self._bound_types = {label: kind for kind, label in self.bounds.items()}

    def is_bound(self, line: Line) -> bool:
        """Whether a line starts with a type of bound, and not with a column of that name."""
        first, *rest = line.fields
        is_entry = first in self.program.columns and bool(rest) and rest[0] in self.periods.of_row
        return first.upper() in (*BOUND_TYPES, "LI", "UI") and not is_entry

    def bound(self, line: Line) -> tuple[Entry, list[str]]:
        """The bound that a line names, and the fields after it. The name of the vector of bounds may be left out."""
        kind, *rest = line.fields
        columns = self.program.columns
        if len(rest) > 2 and (rest[0] == self.core.vectors.get("BOUNDS") or rest[0] not in columns):
            rest = rest[1:]
        if len(rest) < 2:
            raise line.error("expected a bound's type, its name, a column and a value")
        if rest[0] not in columns:
            raise line.unknown("column", rest[0], self.periods.of_column)
        if kind.upper() in ("LI", "UI") and not columns[rest[0]].is_integer:
            raise line.error(f"a bound of type {kind} needs a column that is integer in the core", kind)
        return Entry(self.bounds[{"LI": "LO", "UI": "UP"}.get(kind.upper(), kind.upper())], rest[0]), rest[1:]

    def entry(self, line: Line, column: str, row: str) -> Entry:
        """Find the entry that a line names by column and row."""
        vectors = {section: name.casefold() for section, name in self.core.vectors.items()}
        is_right_side = column.casefold() == vectors.get("RHS")
        if column in self.program.columns:
            if column == self.core.vectors.get("RHS"):
                raise line.error(f"'{column}' is both a column and the right side", column, "rename one in the core")
        elif column.casefold() == vectors.get("RANGES") and not is_right_side:
            raise line.error("cannot import a random range", column, "write the row as two, with random right sides")
        elif is_right_side or _USUAL_RIGHT_SIDE.fullmatch(column):
            column = self.right_side
        else:
            raise line.unknown("column", column, self.periods.of_column | {self.core.vectors.get("RHS", "RHS"): 0})
        if row not in self.periods.of_row:
            raise line.unknown("row", row, self.periods.of_row)
        if column == self.right_side and math.isinf(self.core.right_sides.get(row, 0)):
            raise line.error(f"the right side of '{row}' is infinite in the core, so it cannot be random", row)
        return Entry(row, column)

    def period(self, entry: Entry) -> int:
        """The period that needs its value."""
        return max(self.periods.of_row.get(entry.row, 1), self.periods.of_column.get(entry.column, 1))

    def is_cost(self, entry: Entry) -> bool:
        """Whether an entry is in the objective."""
        return entry.row == self.core.objective

    def describe(self, entry: Entry) -> str:
        """Name an entry, for a message."""
        if entry.row in self._bound_types:
            return f"the {self._bound_types[entry.row]} bound of '{entry.column}'"
        if entry.column == self.right_side:
            return f"the right side of '{entry.row}'"
        return f"the cost of '{entry.column}'" if self.is_cost(entry) else f"'{entry.column}' in the row '{entry.row}'"

    def value(self, entry: Entry) -> float:
        """What the core has there."""
        if kind := self._bound_types.get(entry.row):
            column = self.program.columns[entry.column]
            return column.upper if kind == "UP" else column.lower
        if entry.column == self.right_side:
            return self.core.right_sides.get(entry.row, 0.0)
        return self.program.columns[entry.column].cost if self.is_cost(entry) else self.program.matrix.get(entry, 0.0)

    def put(self, entry: Entry, value: float | None) -> None:
        """Change the program. None takes the entry out of it, for a random factor to stand in its place."""
        program, number = self.program, value or 0.0
        if kind := self._bound_types.get(entry.row):
            if kind != "UP":
                program.columns[entry.column].lower = -math.inf if value is None else value
            if kind != "LO":
                program.columns[entry.column].upper = math.inf if value is None else value
        elif entry == (self.core.objective, self.right_side):
            program.constant = -number
        elif entry.column == self.right_side:
            row, before = program.rows[entry.row], self.value(entry)
            row.lower, row.upper = row.lower - before + number, row.upper - before + number  # a range moves with it
        elif self.is_cost(entry):
            program.columns[entry.column].cost = number
        elif number:
            program.matrix[entry] = number
        else:
            program.matrix.pop(entry, None)
