"""The time file of SMPS: the period of each row and column."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from rocc.errors import Source
from rocc.frontend.importing.linear import Core
from rocc.frontend.importing.lines import TIME, Line, Section, in_either_form


class Periods(NamedTuple):
    """Periods are numbered from 1. The objective counts as a row of the first."""

    numbers: dict[str, int]
    of_row: dict[str, int]
    of_column: dict[str, int]


def read_periods(source: Source, core: Core) -> Periods:
    """Read a time file."""
    return in_either_form(source, TIME, partial(_periods, core))


def _periods(core: Core, sections: list[Section]) -> Periods:
    """Find the periods in a time file's sections."""

    def lines(name: str) -> list[Line]:
        """List the lines of the sections of this name."""
        return [line for section in sections if section.name == name for line in section.lines]

    listed, end = lines("PERIODS"), sections[-1].header
    if not listed:
        first = next(section for section in sections if section.name not in ("NAME", "TIME"))
        raise first.header.error("expected a time file, with a section PERIODS that lists them")
    is_explicit = any(section.name in ("ROWS", "COLUMNS") for section in sections)
    numbers: dict[str, int] = {}
    for line in listed:
        if not is_explicit and len(line.fields) != 3:
            raise line.error("expected a period's first column, its first row and its name")
        if (name := line.fields[-1]) in numbers:
            raise line.error(f"the period '{name}' is declared twice", name)
        numbers[name] = len(numbers) + 1
    if len(numbers) < 2:
        raise end.error("there is only one period", hint="to import the core alone, give only that file")
    rows, columns = core.order, list(core.program.columns)
    if is_explicit:
        of_row = _explicit(lines("ROWS"), "row", rows, numbers, end, {core.objective: 1})
        of_column = _explicit(lines("COLUMNS"), "column", columns, numbers, end, {})
    else:
        of_row, of_column = _implicit(listed, "row", rows, core.objective), _implicit(listed, "column", columns, None)
    return Periods(numbers, of_row | {core.objective: 1}, of_column)


def _implicit(lines: list[Line], noun: str, names: Sequence[str], objective: str | None) -> dict[str, int]:
    """Assign periods, each of which runs from the row or column that its line names up to that of the next line."""
    position = {name: at for at, name in enumerate(names)}
    starts: list[int] = []
    for line in lines:
        name = line.fields[noun == "row"]
        if name not in position:
            raise line.unknown(noun, name, position)
        start = 0 if name == objective and not starts else position[name]  # wherever the objective stands
        if starts and start < starts[-1] + (noun == "column"):  # a period may have no rows
            hint = "sort the core file by period, or list each row and column under PERIODS EXPLICIT"
            raise line.error(f"the {noun} '{name}' does not come after that of the period before", name, hint)
        starts.append(start)
    return {name: max(1, bisect.bisect_right(starts, at)) for name, at in position.items()}


def _explicit(
    lines: list[Line], noun: str, names: Sequence[str], numbers: dict[str, int], end: Line, optional: dict[str, int]
) -> dict[str, int]:
    """Read the period of each row or column from its own line."""
    known, periods = dict.fromkeys(names, 0), dict[str, int]()
    for line in lines:
        if len(line.fields) != 2:
            raise line.error(f"expected a {noun} and its period")
        name, period = line.fields
        if name not in known:
            raise line.unknown(noun, name, known)
        if period not in numbers:
            raise line.unknown("period", period, numbers)
        if periods.setdefault(name, numbers[period]) != numbers[period]:
            raise line.error(f"the {noun} '{name}' is given a second period", name)
    periods = optional | periods
    if missing := [name for name in names if name not in periods]:
        more = f", nor have {len(missing) - 1} more" if len(missing) > 1 else ""
        raise end.error(f"the {noun} '{missing[0]}' has no period{more}")
    return periods
