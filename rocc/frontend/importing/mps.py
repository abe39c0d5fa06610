"""MPS files, in fixed and free form."""

from __future__ import annotations

import math
import re

from rocc.common import tolerances
from rocc.errors import Notice, Source
from rocc.frontend.importing import linear
from rocc.frontend.importing.linear import Core, LinearColumn, LinearProgram, LinearRow, Say
from rocc.frontend.importing.lines import MPS, ROW_SECTIONS, Line, Section, in_either_form

_SENSES = {"MIN": "MIN", "MINIMIZE": "MIN", "MINIMISE": "MIN", "MAX": "MAX", "MAXIMIZE": "MAX", "MAXIMISE": "MAX"}
_PULP_MAXIMISES = "*SENSE:Maximize"
_BY_GLPK = re.compile(r"\* Problem:.*\n\* Class: +(?:LP|MIP)\n\* Rows:")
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
    "BV": {},  # it narrows whatever other bounds there are
}
_WHOLE_BOUNDS = ("LI", "UI", "BV")
_REFUSED_BOUNDS = {"SC": "semi-continuous", "SI": "semi-integer"}


def read_mps(source: Source, say: Say) -> Core:
    """Read an MPS file."""
    contents = in_either_form(source, MPS, _Contents)
    program = contents.program()
    for notice in contents.notices.values():
        say(notice)
    return Core(program, contents.objective, list(contents.rows), contents.values["RHS"], contents.vectors)


class _Contents:
    """The contents of an MPS file."""

    def __init__(self, sections: list[Section]) -> None:
        self.sense, self.objective = "", ""
        self.rows: dict[str, str] = {}  # the type of each
        self.columns: dict[str, dict[str, float]] = {}  # the entries of each, by row
        self.integers, self.cuts = set[str](), set[str]()
        self.binaries: dict[str, Line] = {}
        self.values: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.bounds: dict[str, dict[str, tuple[float, Line]]] = {}  # by column and side
        self.vectors: dict[str, str] = {}
        self.notices: dict[str, Notice] = {}  # the first of each kind
        readers = {"OBJSENSE": self._sense, "OBJSENS": self._sense, **dict.fromkeys(ROW_SECTIONS, self._rows)}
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
        if _BY_GLPK.match(end.source.text):
            self._as_glpk_means_it(sections[0].header)

    def _as_glpk_means_it(self, line: Line) -> None:
        """Follow the conventions of a file that GLPK wrote."""
        if not self.sense:
            hint = "if it is a maximum, add the lines 'OBJSENSE' and ' MAX' after this one, or export an LP file"
            self._note("sense", line, "GLPK does not write the objective's sense, so it is minimised", None, hint)
        if constant := self.values["RHS"].get(self.objective):
            self.values["RHS"][self.objective] = -constant
            message = f"the objective's constant is read as {constant:g}, as GLPK means it"
            self._note("constant", line, message, None, "other solvers read it with the other sign")

    def _sense(self, section: Section) -> None:
        """Read OBJSENSE."""
        line, word = _only_word(section)
        if word.upper() not in _SENSES:
            raise line.error(f"the sense is MIN or MAX, not '{word}'", word)
        self.sense = _SENSES[word.upper()]

    def _choose_objective(self, sections: list[Section]) -> None:
        """Take the row that OBJNAME names for the objective, or else the first free row."""
        free = [row for row, kind in self.rows.items() if kind == "N"]
        self.objective = free[0] if free else ""
        for line, name in (_only_word(section) for section in sections if section.name == "OBJNAME"):
            if name not in free:
                raise line.error(f"the objective '{name}' is no row of type N", name)
            self.objective = name

    def _rows(self, section: Section) -> None:
        """Read ROWS."""
        for line in section.lines:
            fields = line.before_comment(2)
            if len(fields) == 6 and fields[0] == "N":
                raise line.error("cannot import several objectives with priorities")
            if len(fields) != 2:
                raise line.error("expected a row's type and its name")
            kind, name = fields
            if kind.upper() not in ("N", "L", "G", "E"):
                raise line.error(f"a row's type is N, L, G or E, not '{kind}'", kind)
            if name in self.rows:
                raise line.error(f"the row '{name}' is declared twice", name)
            self.rows[name] = kind.upper()
            if section.name == "USERCUTS":
                self.cuts.add(name)
                self._note("cuts", line, linear.CUTS, name)

    def _columns(self, section: Section) -> None:
        """Read COLUMNS."""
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
                if 0 < abs(entries[row]) <= tolerances.SOLVERS_DROP and self.rows[row] != "N":
                    self._note("tiny", line, linear.TINY, word)

    def _vector(self, section: Section) -> None:
        """Read RHS or RANGES."""
        values = self.values[section.name]
        for line in section.lines:
            is_named = len(line.fields) % 2 == 1 or line.fields[0] not in self.rows
            pairs = line.pairs(is_named, self.rows)
            if is_named and not self._is_first_vector(section, line, line.fields[0]):
                continue
            for row, word in pairs:
                if row not in self.rows:
                    raise line.unknown("row", row, self.rows)
                if values.setdefault(row, line.limit(word)) != line.limit(word):
                    raise line.error(f"the row '{row}' has a second value in {section.name}", row)
                is_loose = (self.rows[row], values[row]) in (("L", math.inf), ("G", -math.inf))
                if section.name == "RHS" and not is_loose:
                    line.number(word)

    def _bounds(self, section: Section) -> None:
        """Read BOUNDS."""
        for line in section.lines:
            kind, *rest = line.before_comment(3)
            if refused := _REFUSED_BOUNDS.get(kind.upper()):
                raise line.error(f"cannot import a {refused} column (a bound of type {kind})", kind)
            if (sides := _BOUNDS.get(kind.upper())) is None:
                raise line.error(f"unknown type of bound '{kind}'", kind, f"the types are {', '.join(_BOUNDS)}")
            needs_value = None in sides.values()
            is_named = len(rest) == 3 or (len(rest) == 2 and not needs_value and rest[1] in self.columns)
            is_named |= len(rest) == 2 and rest[0] not in self.columns
            if not is_named + needs_value < len(rest) <= 3:
                raise line.error(
                    "expected a bound's type, its name, a column" + (" and a value" if needs_value else "")
                )
            if is_named and not self._is_first_vector(section, line, rest[0]):
                continue
            column = rest[is_named]
            if column not in self.columns:
                raise line.unknown("column", column, dict.fromkeys(self.columns, 0))
            if kind.upper() in _WHOLE_BOUNDS:
                self.integers.add(column)
            if kind.upper() == "BV":
                self.binaries[column] = line
            for side, value in sides.items():
                self._bound(line, column, side, line.limit(rest[-1]) if value is None else value)

    def _bound(self, line: Line, column: str, side: str, value: float) -> None:
        """Set one bound of a column."""
        word = "lower" if side == "LO" else "upper"
        if value == (math.inf if side == "LO" else -math.inf):
            raise line.error(f"no number meets this {word} bound")
        earlier, place = self.bounds.setdefault(column, {}).setdefault(side, (value, line))
        if earlier != value:
            hint = f"solvers disagree on which counts, so remove this one or that on line {place.span().line}"
            raise line.error(f"the column '{column}' has a second {word} bound", hint=hint)

    def _check_bounds(self) -> None:
        """Warn of a negative upper bound without a lower one."""
        for column, sides in self.bounds.items():
            if "LO" not in sides and sides["UP"][0] < 0:
                hint = "some solvers drop the lower bound here; if that is meant, add a bound of type MI"
                self._note("negative", sides["UP"][1], linear.NEGATIVE_UPPER.format(column), column, hint)

    def _is_first_vector(self, section: Section, line: Line, name: str) -> bool:
        """Whether a line belongs to its section's first vector, which alone is used."""
        first = self.vectors.setdefault(section.name, name)
        if name != first:
            self._note(section.name, line, f"of the vectors in {section.name}, only the first is used: '{first}'", name)
        return name == first

    def _note(self, kind: str, line: Line, message: str, word: str | None, hint: str | None = None) -> None:
        """Keep one warning of each kind."""
        if kind not in self.notices:
            self.notices[kind] = line.warning(message, word, hint)

    def program(self) -> LinearProgram:
        """Return the program that was read."""
        rows = {row: self._limits(row) for row in self.rows if row != self.objective and row not in self.cuts}
        columns = {name: self._column(name) for name in self.columns}
        constant = -self.values["RHS"].get(self.objective, 0.0) + 0.0
        return LinearProgram(rows, columns, linear.matrix_of(self.columns, rows), constant, self.sense == "MAX")

    def _limits(self, row: str) -> LinearRow:
        """Return a row's limits, from its type, right side and range."""
        kind, side, size = self.rows[row], self.values["RHS"].get(row, 0.0), self.values["RANGES"].get(row)
        if kind == "N" or math.isinf(side):
            return LinearRow(-math.inf, math.inf)
        if size is None:
            size = 0.0 if kind == "E" else math.inf
        is_below = kind == "L" or (kind == "E" and size < 0)
        return LinearRow(side - abs(size), side) if is_below else LinearRow(side, side + abs(size))

    def _column(self, name: str) -> LinearColumn:
        """An integer column with no bound at all is binary."""
        sides, is_integer = self.bounds.get(name, {}), name in self.integers
        lower, upper = sides.get("LO", (0.0,))[0], sides.get("UP", (math.inf,))[0]
        column = LinearColumn(self.columns[name].get(self.objective, 0.0), lower, upper, is_integer)
        is_binary = name in self.binaries or (is_integer and not sides)
        if is_binary and column.narrow_to_binary():
            self._note("binary", self.binaries[name], linear.WIDE_BINARY.format(name), name, linear.WIDE_BINARY_HINT)
        return column


def _only_word(section: Section) -> tuple[Line, str]:
    """The one word of a section, which stands on the header's line or the next."""
    words = [(section.header, word) for word in section.words]
    words += [(line, word) for line in section.lines for word in line.fields]
    if len(words) != 1:
        raise (words[1][0] if words else section.header).error(f"{section.name} takes one word")
    return words[0]
