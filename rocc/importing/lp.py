"""LP files, in CPLEX's format. HiGHS reads them; whatever it would drop or guess is refused or pointed out here."""

from __future__ import annotations

import math
import re
from collections import Counter

from rocc.errors import ModelError, Notice, Source, Span
from rocc.importing.linear import SMALLEST, HighsReading, LinearProgram, Say, read_with_highs, unused

_COMMENT = re.compile(r"\\[^\n]*")
_START = re.compile(r"\s*(?:min|max)(?:imi[sz]e|imum)?\b", re.IGNORECASE)
_END = re.compile(r"(?<!\S)end\s*\Z", re.IGNORECASE)
_REFUSED = {
    r"(?<![\w\]])\[": "quadratic terms",
    r"->": "indicator constraints",
    r"^\s*sos[12]?\s*$(?!\s*end\s*\Z)": "special ordered sets (SOS)",
    r"^\s*(?:general constraints?|gencons|genconstrs)\s*$": "general constraints",
    r"^\s*(?:lazy constraints|user cuts)\s*$": "lazy constraints or user cuts",
    r"^\s*pwl(?:obj)?\s*$": "piecewise costs",
    r"\bmulti-objectives\b": "several objectives with priorities",
}
_NUMBER = r"(?>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
_CONSTRAINTS = re.compile(
    r"^\s*(?:subject\s+to|such\s+that|s\.?t\.?)(?!\S).*?(?=^\s*(?:bounds?|gen|bin|int|semi|end)[a-z-]*\s*$|\Z)",
    re.IGNORECASE | re.MULTILINE | re.DOTALL,
)
_RIGHT_SIDE_OR_CONSTANT = re.compile(rf"[<>=]\s*[-+]?\s*{_NUMBER}|(?<=[\s:+-])(?P<constant>{_NUMBER})(?=\s*[-+<>=])")
_EMPTY_SOS = re.compile(r"^[ \t]*sos[ \t]*$", re.IGNORECASE | re.MULTILINE)
# Names such as x[1,2] are common, but HiGHS takes a bracket for a quadratic term. They get a stand-in.
_BRACKETED = re.compile(r"[^\W\d][^\s\[\]:<>=+*^-]*(?:\[[^\s\[\]]*\][^\s\[\]:<>=+*^-]*)+")
_STAND_IN = "bracketed_name_"
_UNNAMED_ROW = re.compile(r"HiGHS_R([0-9]+)")
_PLACE = re.compile(r"--> .*:([0-9]+):[0-9]+$", re.MULTILINE)
_HELP = re.compile(r"= help: (.*)")


def is_lp(source: Source) -> bool:
    return bool(_START.match(_uncommented(source)))


def read_lp(source: Source, say: Say) -> LinearProgram:
    text = _uncommented(source)
    _check_outline(source, text)
    _check_left_sides(source, text)
    stand_ins: dict[str, str] = {}
    text = _BRACKETED.sub(lambda name: stand_ins.setdefault(name[0], f"{_STAND_IN}{len(stand_ins)}"), text)
    real = {stand_in: name for name, stand_in in stand_ins.items()}
    reading = read_with_highs(_EMPTY_SOS.sub("", text), ".lp")
    _check_complaints(source, reading, real, say)
    columns = [real.get(name, name) for name in reading.lp.col_names_]
    if not columns:
        raise ModelError("the file has no columns", _line(source, source.text.rstrip().count("\n") + 1))
    for column, kind in zip(columns, reading.lp.integrality_, strict=False):
        if kind.name.startswith("kSemi"):
            raise ModelError(f"cannot import the semi-continuous column '{column}'", _last_mention(source, column))
    program = reading.program(_row_names(source, reading, real), columns)
    _check_columns(source, program, say)
    return program


def _uncommented(source: Source) -> str:
    """The text with spaces for its comments, so that each position stays."""
    return _COMMENT.sub(lambda comment: " " * len(comment[0]), source.text)


def _check_outline(source: Source, text: str) -> None:
    if not _START.match(text):
        first = text[: len(text) - len(text.lstrip())].count("\n") + 1
        raise ModelError("expected an LP file, which starts with 'minimize' or 'maximize'", _line(source, first))
    if not _END.search(text):
        last = text.rstrip().count("\n") + 1
        raise ModelError("the file ends here, without 'end'", _line(source, last), "it seems to be cut off")
    for pattern, what in _REFUSED.items():
        if found := re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            raise ModelError(f"cannot import {what}", _line(source, text[: found.end()].rstrip().count("\n") + 1))


def _check_left_sides(source: Source, text: str) -> None:
    """HiGHS drops a constant there, and before version 1.16 it does not say so."""
    section = _CONSTRAINTS.search(text)
    for found in _RIGHT_SIDE_OR_CONSTANT.finditer(text, *section.span()) if section else ():
        if found["constant"] and float(found["constant"]):
            hint = "move it to the right side, and write a row with two sides as two rows"
            raise ModelError("cannot import a constant on the left side of a row", Span(source, *found.span()), hint)


def _check_complaints(source: Source, reading: HighsReading, real: dict[str, str], say: Say) -> None:
    for complaint in reading.complaints:
        message = re.sub(rf"{_STAND_IN}[0-9]+", lambda name: real.get(name[0], name[0]), complaint.split("\n")[0])
        place, hint = _PLACE.search(complaint), _HELP.search(complaint)
        span = _line(source, int(place[1])) if place else None
        if "|value|" in message and reading.lp is not None:
            say(Notice(f"{source.name}: coefficients of {SMALLEST:g} or less are left out"))
        elif reading.lp is None or "ignored" in message:
            message = message.replace("`", "'").replace("is ignored", "cannot be imported")
            raise ModelError(message if span else f"cannot read {source.name}: {message}", span, hint and hint[1])
    if reading.lp is None or reading.is_quadratic:
        raise ModelError(f"cannot read {source.name} as a linear program")


def _row_names(source: Source, reading: HighsReading, real: dict[str, str]) -> list[str]:
    """A row without a name is called by its number."""
    names = [real.get(name, name) for name in reading.lp.row_names_] or [""] * reading.lp.num_row_
    counts = Counter(names)
    if twice := next((name for name, count in counts.items() if name and count > 1), None):
        raise ModelError(f"the row '{twice}' is declared twice", _last_mention(source, twice))
    for number, name in enumerate(names):
        if not name or _UNNAMED_ROW.fullmatch(name):
            names[number] = unused(f"R{number + 1}", counts)
    return names


def _check_columns(source: Source, program: LinearProgram, say: Say) -> None:
    used = {column for _, column in program.matrix}
    for name, column in program.columns.items():
        if math.isinf(column.cost):
            raise ModelError(f"the cost of '{name}' is infinite", _last_mention(source, name))
    idle = [name for name, column in program.columns.items() if column.is_integer and not column.cost]
    if stray := next((name for name in idle if name not in used), None):
        message = f"'{stray}' is taken for an integer column, but it is in no row and has no cost"
        say(Notice(message, _last_mention(source, stray), "if it is a section or a misspelt name, mend it"))


def _line(source: Source, number: int) -> Span:
    lines = source.text.split("\n")[:number]
    end = sum(map(len, lines)) + len(lines) - 1
    return Span(source, end - len(lines[-1].lstrip()), end)


def _last_mention(source: Source, name: str) -> Span:
    mentions = re.finditer(rf"(?<![^\s\d:+-]){re.escape(name)}(?![^\s:<>=+-])", _uncommented(source))
    return Span(source, *max((found.span() for found in mentions), default=(0, 0)))
