"""LP files, in CPLEX's format and in the dialects of other writers."""

from __future__ import annotations

import math
import re

from rocc.common import tolerances
from rocc.errors import ModelError, Notice, Source, Span
from rocc.frontend.importing import linear
from rocc.frontend.importing.linear import Core, LinearColumn, LinearProgram, LinearRow, Say, unused
from rocc.frontend.importing.lp_tokens import COLON, END, NAME, NUMBER, RELATION, SIGN, Tokens, uncommented

_SPELLINGS = {
    "min": "min|minimize|minimise|minimum",
    "max": "max|maximize|maximise|maximum",
    "rows": "subject to|such that|st|st.|s.t|s.t.|lazy constraints",
    "cuts": "user cuts",
    "bounds": "bound|bounds",
    "integers": "gen|general|generals|int|integer|integers",
    "binaries": "bin|binary|binaries",
    "semi": "semi|semis|semi-continuous",
    "end": "end",
    "special ordered sets (SOS)": "sos|sos1|sos2",
    "general constraints": "general constraint|general constraints|gencons|genconstrs",
    "piecewise costs": "pwl|pwlobj",
}
_SECTIONS = {word: section for section, words in _SPELLINGS.items() for word in words.split("|")}
_FIRST_WORDS = {words.split()[0] for words in _SECTIONS}
_REFUSED = {"[": "quadratic terms", "^": "quadratic terms", "->": "indicator constraints"}
_REFUSED |= {"multi-objectives": "several objectives with priorities"}
_LISTS = ("integers", "binaries")  # sections in which a column stands alone
_MISTYPED = re.compile(r"^[/,;]|;$|/[0-9.]+$|[−–×·≤≥]")
_INFINITY = ("inf", "infinity")
_TWO_ROWS = "put each column on the left and the constant on the right, and write a row with two sides as two rows"
_START = re.compile(r"\s*(?:min|max)(?:imi[sz]e|imum)?\b", re.IGNORECASE)
_GLPK_CONSTANT = re.compile(r"^\\\* constant term = ([-+]?[0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?) \*\\", re.MULTILINE)


def is_lp(source: Source) -> bool:
    """Whether a text starts as an LP file does."""
    return bool(_START.match(uncommented(source)))


def read_lp(source: Source, say: Say) -> Core:
    """Read an LP file."""
    return _Reader(Tokens(source, say), say).read()


class _Reader:
    """A recursive-descent parser of LP files. `at` is the next token."""

    def __init__(self, tokens: Tokens, say: Say) -> None:
        self.tokens, self.kinds, self.texts, self.at = tokens, tokens.kinds, tokens.texts, 0
        self.say, self.said, self.section = say, set[str](), ""
        self.columns: dict[str, LinearColumn] = {}
        self.rows: list[tuple[str | None, dict[str, float], LinearRow]] = []
        self.labels: set[str] = set()
        self.bounds: dict[tuple[str, str], int] = {}  # the token of each, by column and side
        self.integers: dict[str, int] = {}  # the token that declares each
        self.binaries: dict[str, int] = {}

    def read(self) -> Core:
        """Read the objective and all sections."""
        sense = _SECTIONS.get(self.texts[0].lower())
        if sense not in ("min", "max"):
            raise self._error("expected an LP file, which starts with 'minimize' or 'maximize'")
        if self.texts[(last := self.kinds.index(END) - 1)].lower() != "end":
            raise self._error("the file ends here, without 'end'", last, "it seems to be cut off")
        self.at = 1
        self._check_supported()
        objective, (costs, constant) = self._label(), self._terms(is_objective=True)
        for name, cost in costs.items():
            self.columns[name].cost = cost
        self._sections()
        if not self.columns:
            raise self._error("the file has no columns", last)
        self._settle_columns()
        return self._core(unused(objective or "obj", self.labels), constant + self._glpk_constant(), sense == "max")

    def _sections(self) -> None:
        """Read the sections after the objective."""
        readers = {"rows": self._row, "cuts": self._cut, "bounds": self._bound, "semi": self._semi_continuous}
        readers |= {"integers": self._integer, "binaries": self._binary}
        place = 0
        while self.section != "end":
            if heading := self._heading():
                place, (self.section, self.at) = self.at, heading
            elif self.section in readers:
                readers[self.section]()
            elif self.section:
                raise self._error(f"cannot import {self.section}", place)
            else:
                raise self._expected("a sign, or 'subject to'")
        if self.kinds[self.at] != END:
            raise self._error("this follows the file's 'end'")

    def _heading(self) -> tuple[str, int] | None:
        """The section that starts here, and the token after its heading. A column may be named like one."""
        at, tokens, word = self.at, self.tokens, self.texts[self.at].lower()
        if self.kinds[at] == END:
            raise self._error("this 'end' is part of the statement before it", at - 1, "complete that statement")
        if word not in _FIRST_WORDS:
            return None
        is_alone, is_column = tokens.starts_line(at + 1), self.texts[at] in self.columns
        pair = None if is_alone else _SECTIONS.get(f"{word} {self.texts[at + 1].lower()}")
        if pair and not (is_column and self.texts[at + 1] in self.columns and self.section in _LISTS):
            has_level = word == "lazy" and self.kinds[at + 2] == NUMBER and not tokens.starts_line(at + 2)
            return pair, at + 2 + (has_level or self.kinds[at + 2] == COLON)
        section = _SECTIONS.get(word, "")
        if self.kinds[at + 1] == END and section == "end":
            return section, at + 1
        is_used = self.kinds[at + 1] in (RELATION, COLON) or (self.texts[at + 1].lower() == "free" and not is_alone)
        is_used |= self.kinds[at + 1] == SIGN and section not in ("rows", "bounds") and not is_alone
        if section in ("", "min", "max") or is_used or (is_column and not self._is_set_off(section)):
            return None
        if is_column and self.section in _LISTS:
            self._note(
                "heading", f"'{self.texts[at]}' is read as a heading, and not as the column", at, "rename the column"
            )
        return section, at + 1

    def _is_set_off(self, section: str) -> bool:
        """Whether a column's name is a heading here: alone, not indented, and written like the first heading."""
        if not (self.tokens.is_flush(self.at) and self.tokens.starts_line(self.at + 1)):
            return False
        is_alike = self.texts[self.at].islower() == self.texts[0].islower()
        return self.section not in _LISTS or (is_alike and section not in (self.section, "rows", "bounds", "end"))

    def _label(self) -> str | None:
        """Read `name:`, if it comes next."""
        if self.kinds[self.at + 1] != COLON or self.kinds[self.at] not in (NAME, NUMBER) or self._heading():
            return None
        self.at += 2
        return self.texts[self.at - 2]

    def _terms(self, is_objective: bool) -> tuple[dict[str, float], float]:
        """A sum: the coefficient of each column, and the constant."""
        kinds, terms, constant, first = self.kinds, dict[str, float](), 0.0, self.at
        if kinds[first] == RELATION or (is_objective and self._is_empty_objective()):
            return terms, constant
        while self.at == first or kinds[self.at] == SIGN:
            value, start = self._sign(), self.at
            if kinds[start] == NUMBER:
                value, self.at = value * float(self.texts[start]), start + 1
            if abs(value) >= linear.INFINITE:
                raise self._error(f"expected a finite number, but '{self.texts[start]}' stands for infinity", start)
            if self.at == start or self._is_multiplied():
                name = self._column()
                terms[name] = terms.get(name, 0.0) + value
            elif value and not is_objective and kinds[self.at] in (SIGN, RELATION):
                raise self._error("cannot import a constant on the left side of a row", start, _TWO_ROWS)
            else:
                constant += value
        return terms, constant

    def _is_empty_objective(self) -> bool:
        """Whether a heading comes where the objective's terms would."""
        heading = self._heading()
        return heading is not None and (heading[0] == "rows" or self.tokens.is_flush(self.at))

    def _is_multiplied(self) -> bool:
        """Whether a column follows the number just read."""
        if self.kinds[self.at] != NAME:
            return False
        heading = self._heading()
        if heading is None or self.kinds[self.at + 1] == END:
            return heading is None
        return heading[1] == self.at + 1 and not self.tokens.starts_line(self.at)

    def _sign(self) -> float:
        """Read any signs, and return their product."""
        sign = 1.0
        while self.kinds[self.at] == SIGN:
            sign, self.at = -sign if self.texts[self.at] == "-" else sign, self.at + 1
        return sign

    def _column(self) -> str:
        """Read a column's name, and declare it if it is new."""
        name = self.texts[self.at]
        if self.kinds[self.at] != NAME:
            raise self._expected("a column")
        if name not in self.columns:
            self.columns[name] = LinearColumn(0.0, 0.0, math.inf, False)
            if name.count("(") != name.count(")") or name.startswith("("):
                hint = "an LP file has no brackets around sums, so multiply them out"
                self._note("brackets", f"'{name}' is read as the name of a column, with its bracket", self.at, hint)
            elif _MISTYPED.search(name):
                hint = "an LP file has no fractions, decimal commas, semicolons or typographic signs"
                self._note("mistyped", f"'{name}' is read as the name of a column", self.at, hint)
        self.at += 1
        return name

    def _limit(self) -> float:
        """A number that may be infinite."""
        sign = self._sign()
        if self.kinds[self.at] != NUMBER and self.texts[self.at].lower() not in _INFINITY:
            raise self._expected("a number")
        self.at += 1
        return linear.limit(sign * float(self.texts[self.at - 1]))

    def _relation(self) -> str:
        """Read `<=`, `>=` or `=`."""
        if self.kinds[self.at] != RELATION:
            raise self._expected("'<=', '>=' or '='")
        self.at += 1
        return self.texts[self.at - 1].strip("=") or "="

    def _row(self) -> None:
        """Read a constraint."""
        first, label = self.at, self._label()
        if label in self.labels:
            raise self._error(f"the row '{label}' is declared twice", first)
        if label is not None:
            self.labels.add(label)
        terms, _ = self._terms(is_objective=False)
        relation, side = self._relation(), self._limit()
        if not terms and self.kinds[self.at + 1] != COLON and not self._heading():
            raise self._error("cannot import a row with two sides, or with its columns on the right", first, _TWO_ROWS)
        row = LinearRow(-math.inf if relation == "<" else side, math.inf if relation == ">" else side)
        if row.lower == math.inf or row.upper == -math.inf:
            raise self._error("no number meets this right side", self.at - 1)
        if any(0 < abs(value) <= tolerances.SOLVERS_DROP for value in terms.values()):
            self._note("tiny", linear.TINY, first)
        self.rows.append((label, terms, row))
        self._check_row_ends()

    def _check_row_ends(self) -> None:
        """What follows the right side on its line must be a whole row, or a heading."""
        at = self.at
        if self.tokens.starts_line(at) or self._heading():
            return
        while self.kinds[at] not in (RELATION, COLON) and not self.tokens.starts_line(at):
            at += 1
        if self.tokens.starts_line(at) or self.kinds[self.at] in (SIGN, RELATION):
            raise self._error("a row's right side is one number", hint="move each column to the left side")

    def _cut(self) -> None:
        """Read a user cut, and leave it out."""
        self._note("cuts", linear.CUTS, self.at)
        self._row()
        self.rows.pop()

    def _bound(self) -> None:
        """Read `x free`, or a column with a limit on one side or both."""
        before = None
        is_infinity = self.texts[self.at].lower() in _INFINITY and self.texts[self.at] not in self.columns
        if self.kinds[self.at] != NAME or is_infinity:
            before = self._limit(), {"<": ">", ">": "<", "=": "="}[self._relation()]
        place, name = self.at, self._column()
        if before:
            self._set(name, before[1], before[0], place)
        if not before and self.texts[self.at].lower() == "free":
            self._free(name)
        elif not before or self.kinds[self.at] == RELATION:
            self._set(name, self._relation(), self._limit(), place)

    def _set(self, name: str, relation: str, value: float, place: int) -> None:
        """Set a bound of a column."""
        column = self.columns[name]
        if relation != "<":
            column.lower, self.bounds[name, "lower"] = value, place
        if relation != ">":
            column.upper, self.bounds[name, "upper"] = value, place
        if column.lower == math.inf or column.upper == -math.inf:
            raise self._error("no number meets this bound", place)

    def _free(self, name: str) -> None:
        """Remove a column's bounds. CBC writes an upper bound alone as that bound, and then `free`."""
        if self.columns[name].upper < math.inf:
            hint = "some solvers drop that bound here; if that is meant, remove it"
            self._note("free", f"'{name}' is free below, and keeps its upper bound", self.at, hint)
        self._set(name, ">", -math.inf, self.at)
        self.at += 1

    def _integer(self) -> None:
        """Read the name of an integer column."""
        name = self._column()
        self.columns[name].is_integer, self.integers[name] = True, self.at - 1

    def _binary(self) -> None:
        """Read the name of a binary column."""
        self._integer()
        self.binaries[self.texts[self.at - 1]] = self.at - 1

    def _semi_continuous(self) -> None:
        """Refuse a semi-continuous column."""
        raise self._error(f"cannot import the semi-continuous column '{self.texts[self.at]}'")

    def _settle_columns(self) -> None:
        """Bound the binary columns, and warn of columns that look like mistakes."""
        for name, place in self.binaries.items():
            if self.columns[name].narrow_to_binary():
                self._note("binary", linear.WIDE_BINARY.format(name), place, linear.WIDE_BINARY_HINT)
        for (name, side), place in self.bounds.items():
            if side == "upper" and self.columns[name].upper < 0 and (name, "lower") not in self.bounds:
                hint = f"some solvers drop the lower bound here; if that is meant, add '{name} >= -inf'"
                self._note("negative", linear.NEGATIVE_UPPER.format(name), place, hint)
        used = {name for _, terms, _ in self.rows for name in terms}
        for name, place in self.integers.items():
            if name not in used and not self.columns[name].cost:
                message = f"'{name}' is taken for an integer column, but it is in no row and has no cost"
                self._note("stray", message, place, "if it is a section or a misspelt name, mend it")

    def _glpk_constant(self) -> float:
        """Read the objective's constant from the comment that GLPK writes."""
        source = self.tokens.source
        if not (found := _GLPK_CONSTANT.search(source.text)):
            return 0.0
        message = "the constant in this comment is added to the objective, as GLPK means it"
        self.say(Notice(message, Span(source, *found.span()), "other solvers leave it out"))
        return float(found[1])

    def _core(self, objective: str, constant: float, maximises: bool) -> Core:
        """A row without a name is called by its number."""
        rows, entries = {}, {name: dict[str, float]() for name in self.columns}
        for number, (label, terms, row) in enumerate(self.rows, 1):
            name = label or unused(f"R{number}", self.labels)
            rows[name] = row
            for column, value in terms.items():
                entries[column][name] = value
        program = LinearProgram(rows, self.columns, linear.matrix_of(entries, rows), constant + 0.0, maximises)
        sides = {name: row.upper if row.lower == -math.inf else row.lower for name, row in rows.items()}
        return Core(program, objective, [objective, *rows], sides | {objective: -constant}, {})

    def _check_supported(self) -> None:
        """Refuse a construct that cannot be imported."""
        if what := _REFUSED.get(self.texts[self.at].lower()):
            raise self._error(f"cannot import {what}")

    def _expected(self, what: str) -> ModelError:
        """Make the error for an unexpected token."""
        self._check_supported()
        found = "the end" if self.kinds[self.at] == END else f"'{self.texts[self.at][:40]}'"
        return self._error(f"expected {what}, found {found}")

    def _error(self, message: str, at: int | None = None, hint: str | None = None) -> ModelError:
        """Make an error at a token, by default the next."""
        return ModelError(message, self.tokens.span(self.at if at is None else at), hint)

    def _note(self, kind: str, message: str, at: int, hint: str | None = None) -> None:
        """Say the first of each kind."""
        if kind not in self.said:
            self.said.add(kind)
            self.say(Notice(message, self.tokens.span(at), hint))
