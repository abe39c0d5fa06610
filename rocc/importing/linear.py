"""A linear or integer program, as HiGHS's reader makes it of a file."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Container
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from rocc.errors import Notice

Say: TypeAlias = Callable[[Notice], None]

SMALLEST = 1e-12  # HiGHS's reader drops a coefficient of this size or less

_COMPLAINT = re.compile(r"(WARNING|ERROR): *")


@dataclass
class LinearRow:
    lower: float
    upper: float


@dataclass
class LinearColumn:
    cost: float
    lower: float
    upper: float
    is_integer: bool


@dataclass
class LinearProgram:
    """Rows and columns are in the file's order."""

    rows: dict[str, LinearRow]
    columns: dict[str, LinearColumn]
    matrix: dict[tuple[str, str], float]  # by row and column
    constant: float
    maximises: bool


class HighsReading(NamedTuple):
    """What HiGHS made of a file."""

    lp: Any  # a `HighsLp`, or None if it could not read the file
    is_quadratic: bool
    complaints: list[str]  # its warnings and errors

    def program(self, rows: list[str], columns: list[str]) -> LinearProgram:
        """The program under these names."""
        lp = self.lp
        whole = [kind.name == "kInteger" for kind in lp.integrality_] or [False] * len(columns)
        numbers = (map(float, each) for each in (lp.col_cost_, lp.col_lower_, lp.col_upper_))
        starts, indices, values = lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_
        return LinearProgram(
            dict(zip(rows, map(LinearRow, lp.row_lower_, lp.row_upper_), strict=True)),
            dict(zip(columns, map(LinearColumn, *numbers, whole), strict=True)),
            {
                (rows[indices[entry]], column): values[entry]
                for number, column in enumerate(columns)
                for entry in range(starts[number], starts[number + 1])
            },
            lp.offset_ + 0.0,
            lp.sense_.name == "kMaximize",
        )


def read_with_highs(text: str, ending: str) -> HighsReading:
    import highspy

    solver, log = highspy.Highs(), list[str]()
    for name, value in {"log_to_console": False, "small_matrix_value": SMALLEST, "large_matrix_value": 1e300}.items():
        solver.setOptionValue(name, value)
    solver.cbLogging.subscribe(lambda event: log.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model{ending}")
        path.write_text(text, "utf-8")
        failed = solver.readModel(str(path)) == highspy.HighsStatus.kError
    complaints = [message[found.end() :].strip() for message in log if (found := _COMPLAINT.match(message))]
    return HighsReading(None if failed else solver.getLp(), solver.getHessianNumNz() > 0, complaints)


def unused(name: str, taken: Container[str]) -> str:
    """This name, with underscores added until it is none of those taken."""
    while name in taken:
        name += "_"
    return name
