"""MPS files, in fixed and free form.

HiGHS's reader passes over unknown rows, repeated entries and bad numbers, and it misreads some names. So each line is
checked here, where an error can point at it, and HiGHS reads a clean copy with numbers for names.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from rocc.errors import ModelError, Notice, Source
from rocc.importing.linear import SMALLEST, LinearProgram, Say, read_with_highs
from rocc.importing.lines import MPS, Line, Section, in_either_form

_SENSES = {"MIN": "MIN", "MINIMIZE": "MIN", "MINIMISE": "MIN", "MAX": "MAX", "MAXIMIZE": "MAX", "MAXIMISE": "MAX"}
_PULP_MAXIMISES = "*SENSE:Maximize"
# The sides that each type of bound sets, and to what. None stands for the value on its line.
_BOUNDS: dict[str, dict[str, float | None]] = {
    "LO": {"LO": None},
    "UP": {"UP": None},
    "FX": {"LO": None, "UP": None},
    "MI": {"LO": -math.inf},
    "PL": {"UP": math.inf},
    "FR": {"LO": -math.inf, "UP": math.inf},
    "LI": {"LO": None},
    "UI": {"UP": None},
    "BV": {"LO": 0.0, "UP": 1.0},
}
_WHOLE_BOUNDS = ("LI", "UI", "BV")
_REFUSED_BOUNDS = {"SC": "semi-continuous", "SI": "semi-integer"}


class Core(NamedTuple):
    """An MPS file's program, and what time and stoch files may refer to besides."""

    program: LinearProgram
    objective: str
    order: list[str]  # of all rows, the objective among them
    right_sides: dict[str, float]
    vectors: dict[str, str]  # the name of the vector in RHS, RANGES and BOUNDS


def read_mps(source: Source, say: Say) -> Core:
    checked = in_either_form(source, MPS, _Checked)
    rows = [row for row in checked.rows if row != checked.objective]
    reading = read_with_highs("\n".join(checked.copy()) + "\n", ".mps")
    if reading.lp is None or (reading.lp.num_row_, reading.lp.num_col_) != (len(rows), len(checked.columns)):
        raise ModelError(f"HiGHS cannot read {source.name}: {'; '.join(reading.complaints)}")
    for notice in checked.notices.values():
        say(notice)
    program = reading.program(rows, list(checked.columns))
    return Core(program, checked.objective, list(checked.rows), checked.values["RHS"], checked.vectors)


class _Checked:
    """The contents of an MPS file."""

    def __init__(self, sections: list[Section]) -> None:
        self.sense, self.objective = "", ""
        self.rows: dict[str, str] = {}  # the type of each
        self.columns: dict[str, dict[str, float]] = {}  # the entries of each, by row
        self.integers: set[str] = set()
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, dict[str, tuple[float, Line]]] = {}  # by column and side
        self.vectors: dict[str, str] = {}
        self.notices: dict[str, Notice] = {}  # the first of each kind
        readers = {"OBJSENSE": self._sense, "OBJSENS": self._sense, "ROWS": self._rows, "LAZYCONS": self._rows}
        readers |= {"COLUMNS": self._columns, "RHS": self._vector, "RANGES": self._vector, "BOUNDS": self._bounds}
        for section in sections:
            if section.name in readers:
                readers[section.name](section)
        end = sections[-1].header
        if not self.columns:
            raise end.error("the file has no columns")
        self._choose_objective(sections)
        self._check_bounds()
        if not self.sense and end.source.text.startswith(_PULP_MAXIMISES):
            self.sense = "MAX"

    def _sense(self, section: Section) -> None:
        line, word = _only_word(section)
        if word.upper() not in _SENSES:
            raise line.error(f"the sense is MIN or MAX, not '{word}'", word)
        self.sense = _SENSES[word.upper()]

    def _choose_objective(self, sections: list[Section]) -> None:
        free = [row for row, kind in self.rows.items() if kind == "N"]
        self.objective = free[0] if free else ""
        for line, name in (_only_word(section) for section in sections if section.name == "OBJNAME"):
            if name not in free:
                raise line.error(f"the objective '{name}' is no row of type N", name)
            self.objective = name

    def _rows(self, section: Section) -> None:
        for line in section.lines:
            if len(line.fields) == 6 and line.fields[0] == "N":
                raise line.error("cannot import several objectives with priorities")
            if len(line.fields) != 2:
                raise line.error("expected a row's type and its name")
            kind, name = line.fields
            if kind.upper() not in ("N", "L", "G", "E"):
                raise line.error(f"a row's type is N, L, G or E, not '{kind}'", kind)
            if name in self.rows:
                raise line.error(f"the row '{name}' is declared twice", name)
            self.rows[name] = kind.upper()

    def _columns(self, section: Section) -> None:
        is_integer = False
        for line in section.lines:
            if "'MARKER'" in line.fields:
                marker = line.fields[-1]
                if marker not in ("'INTORG'", "'INTEND'"):
                    what = "special ordered sets (SOS)" if "SOS" in marker else f"the marker {marker}"
                    raise line.error(f"cannot import {what}", marker)
                is_integer = marker == "'INTORG'"
                continue
            column = line.fields[0]
            entries = self.columns.setdefault(column, {})
            if is_integer:
                self.integers.add(column)
            for row, word in line.pairs(1, self.rows):
                if row not in self.rows:
                    raise line.unknown("row", row, self.rows)
                if row in entries:
                    hint = "some solvers add them and some keep the first, so write the one that is meant"
                    raise line.error(f"the column '{column}' has a second value in the row '{row}'", row, hint)
                entries[row] = line.number(word)
                if 0 < abs(entries[row]) <= SMALLEST and self.rows[row] != "N":
                    self._note("tiny", line, f"coefficients of {SMALLEST:g} or less are left out", word)

    def _vector(self, section: Section) -> None:
        values = self.values[section.name]
        for line in section.lines:
            is_named = len(line.fields) % 2 == 1 or line.fields[0] not in self.rows
            pairs = line.pairs(is_named, self.rows)
            if is_named and not self._is_first_vector(section, line, line.fields[0]):
                continue
            for row, word in pairs:
                if row not in self.rows:
                    raise line.unknown("row", row, self.rows)
                if row in values:
                    raise line.error(f"the row '{row}' has a second value in {section.name}", row)
                values[row] = line.limit(word)
                is_loose = (self.rows[row], values[row]) in (("L", math.inf), ("G", -math.inf))
                if section.name == "RHS" and not is_loose:
                    line.number(word)

    def _bounds(self, section: Section) -> None:
        for line in section.lines:
            kind, *rest = line.fields
            if refused := _REFUSED_BOUNDS.get(kind.upper()):
                raise line.error(f"cannot import a {refused} column (a bound of type {kind})", kind)
            if (sides := _BOUNDS.get(kind.upper())) is None:
                raise line.error(f"unknown type of bound '{kind}'", kind, f"the types are {', '.join(_BOUNDS)}")
            needs_value = None in sides.values()
            is_named = len(rest) == 3 or (len(rest) == 2 and not needs_value and rest[1] in self.columns)
            is_named |= len(rest) == 2 and rest[0] not in self.columns
            if not is_named + needs_value < len(rest) <= 3:
                raise line.error("expected a bound's type, its name, a column" + " and a value" * needs_value)
            if is_named and not self._is_first_vector(section, line, rest[0]):
                continue
            column = rest[is_named]
            if column not in self.columns:
                raise line.unknown("column", column, dict.fromkeys(self.columns, 0))
            if kind.upper() in _WHOLE_BOUNDS:
                self.integers.add(column)
            for side, value in sides.items():
                self._bound(line, column, side, line.limit(rest[-1]) if value is None else value)

    def _bound(self, line: Line, column: str, side: str, value: float) -> None:
        word = "lower" if side == "LO" else "upper"
        if value == (math.inf if side == "LO" else -math.inf):
            raise line.error(f"no number meets this {word} bound")
        earlier, place = self.bounds.setdefault(column, {}).setdefault(side, (value, line))
        if earlier != value:
            hint = f"solvers disagree on which counts, so remove this one or that on line {place.span().line}"
            raise line.error(f"the column '{column}' has a second {word} bound", hint=hint)

    def _check_bounds(self) -> None:
        for column, sides in self.bounds.items():
            if "LO" not in sides and sides["UP"][0] < 0:
                message = f"'{column}' has a negative upper bound and keeps its lower bound of 0, so no value fits"
                hint = "some solvers drop the lower bound here; if that is meant, add a bound of type MI"
                self._note("negative", sides["UP"][1], message, column, hint)

    def _is_first_vector(self, section: Section, line: Line, name: str) -> bool:
        first = self.vectors.setdefault(section.name, name)
        if name != first:
            self._note(section.name, line, f"of the vectors in {section.name}, only the first is used: '{first}'", name)
        return name == first

    def _note(self, kind: str, line: Line, message: str, word: str, hint: str | None = None) -> None:
        if kind not in self.notices:
            self.notices[kind] = line.warning(message, word, hint)

    def copy(self) -> Iterator[str]:
        """The lines of the clean copy. A free row becomes one with an infinite right side, so that it is kept."""
        names = {row: f"r{number}" for number, row in enumerate(self.rows)} | {self.objective: "goal"}
        free = {row: math.inf for row, kind in self.rows.items() if kind == "N" and row != self.objective}
        yield from ("NAME", "OBJSENSE", f" {self.sense or 'MIN'}", "ROWS", " N goal")
        for row, kind in self.rows.items():
            if row != self.objective:
                yield f" {'L' if row in free else kind} {names[row]}"
        yield "COLUMNS"
        for number, (column, entries) in enumerate(self.columns.items()):
            lines = [f" c{number} {names[row]} {value!r}" for row, value in entries.items()]
            yield from ([" m 'MARKER' 'INTORG'", *lines, " m 'MARKER' 'INTEND'"] if column in self.integers else lines)
        yield "RHS"
        yield from (f" v {names[row]} {value!r}" for row, value in (self.values["RHS"] | free).items())
        yield "RANGES"
        yield from (f" v {names[row]} {size!r}" for row, size in self.values["RANGES"].items() if self.rows[row] != "N")
        yield "BOUNDS"
        for number, column in enumerate(self.columns):
            yield from (f" {side} v c{number} {value!r}" for side, (value, _) in self.bounds.get(column, {}).items())
        yield "ENDATA"


def _only_word(section: Section) -> tuple[Line, str]:
    """The one word of a section, which stands on the header's line or the next."""
    words = [(section.header, word) for word in section.words]
    words += [(line, word) for line in section.lines for word in line.fields]
    if len(words) != 1:
        raise (words[1][0] if words else section.header).error(f"{section.name} takes one word")
    return words[0]
