"""MPS, time and stoch files as sections of lines, each of which can point at itself in an error."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Container, Iterator
from typing import NamedTuple, TypeVar

from rocc.errors import ModelError, Notice, Source, Span, suggest
from rocc.frontend.importing import linear

_Read = TypeVar("_Read")

MPS, TIME, STOCH = "an MPS file", "a time file", "a stoch file"
ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_SECTIONS = {
    MPS: ("NAME", "OBJSENSE", "OBJSENS", "OBJNAME", *ROW_SECTIONS, "COLUMNS", "RHS", "RANGES", "BOUNDS"),
    TIME: ("NAME", "TIME", "PERIODS", "ROWS", "COLUMNS"),
    STOCH: ("NAME", "STOCH", "INDEP", "BLOCKS", "SCENARIOS"),
}
_REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS)"),
    **dict.fromkeys(("CHANCE", "ICC"), "chance constraints"),
    **dict.fromkeys(("PWLOBJ", "PLINQUAD"), "piecewise costs"),
    **dict.fromkeys(("NODES", "DISTRIB"), "trees given node by node"),
    "QCMATRIX": "quadratic constraints",
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "GENCONS": "general constraints",
    "SIMPLE": "simple recourse",
    "ROBUST": "penalties",
}
_KEYWORDS = {"ENDATA", *_REFUSED}.union(*_SECTIONS.values())
_TITLES = ("NAME", "TIME", "STOCH")
_SMPS_ORDER = "give one MPS or LP file, or the core, time and stoch files in that order"

_LINE = re.compile(r"[^\n]+")
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:[ED][-+]?[0-9]+)?|INF(?:INITY)?)")
_FIXED_FORM = re.compile(r" (.{2}) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) *")
_FIXED_WIDTH = 61


class Line(NamedTuple):
    """A line of a file, with its fields."""

    source: Source
    start: int
    text: str
    fields: list[str]

    def span(self, word: str | None = None) -> Span:
        """Where a word stands; or the whole line."""
        found = re.search(rf"(?<!\S){re.escape(word)}(?!\S)" if word else r"\S.*\S|\S", self.text)
        first, last = found.span() if found else (0, len(self.text))
        return Span(self.source, self.start + first, self.start + last)

    def error(self, message: str, word: str | None = None, hint: str | None = None) -> ModelError:
        """Make an error that points at this line, or at a word of it."""
        return ModelError(message, self.span(word), hint)

    def warning(self, message: str, word: str | None = None, hint: str | None = None) -> Notice:
        """Make a warning that points at this line, or at a word of it."""
        return Notice(message, self.span(word), hint)

    def unknown(self, noun: str, word: str, known: dict[str, int] | dict[str, str]) -> ModelError:
        """Make the error for an unknown name, with a suggestion."""
        return self.error(f"unknown {noun} '{word}'", word, suggest(word, known))

    def limit(self, word: str) -> float:
        """A number that may be infinite."""
        if not is_number(word):
            raise self.error(f"expected a number, found '{word}'", word)
        return linear.limit(float(word.upper().replace("D", "E")))

    def number(self, word: str) -> float:
        """Read a word as a finite number."""
        if math.isinf(value := self.limit(word)):
            raise self.error(f"expected a finite number, but '{word}' stands for infinity", word)
        return value

    def before_comment(self, least: int) -> list[str]:
        """The fields up to a `$` that starts a comment, which no one of the first `least` does."""
        end = next((at for at, field in enumerate(self.fields) if at >= least and field.startswith("$")), None)
        return self.fields[:end]

    def pairs(self, skip: int, rows: Container[str]) -> list[tuple[str, str]]:
        """The rows and values after the first `skip` fields. A `$` in place of a row starts a comment."""
        rest = self.fields[skip:]
        for at in range(0, len(rest), 2):
            if rest[at].startswith("$") and rest[at] not in rows:
                rest = rest[:at]
                break
        if not rest or len(rest) % 2:
            raise self.error("expected a name, and then one or two rows with a value each")
        return list(zip(rest[::2], rest[1::2], strict=True))


class Section(NamedTuple):
    """A header line and the lines under it."""

    name: str
    header: Line
    lines: list[Line]

    @property
    def words(self) -> list[str]:
        """What follows the name on its line."""
        return self.header.fields[1:]


def is_number(word: str) -> bool:
    """Whether a word is a number."""
    return bool(_NUMBER.fullmatch(word.upper()))


def in_either_form(source: Source, kind: str, read: Callable[[list[Section]], _Read]) -> _Read:
    """Read the fields between spaces; or if that fails, by position, since names in fixed form may hold spaces."""
    sections = _sections(source, kind)
    try:
        return read(sections)
    except ModelError as as_free:
        fixed = [section._replace(lines=list(map(_by_position, section.lines))) for section in sections]
        try:
            return read(fixed)
        except ModelError as as_fixed:
            raise max(as_free, as_fixed, key=lambda error: error.span.start if error.span else 0) from None


def _by_position(line: Line) -> Line:
    """Split a line at the columns of the fixed form."""
    found = _FIXED_FORM.fullmatch(line.text.ljust(_FIXED_WIDTH))
    return line._replace(fields=[field.strip() for field in found.groups() if field.strip()]) if found else line


def filled_lines(source: Source) -> Iterator[Line]:
    """Yield the lines that are neither empty nor a comment."""
    for found in _LINE.finditer(source.text):
        if not (text := found[0]).startswith("*") and (fields := text.split()):
            yield Line(source, found.start(), text, fields)


def _sections(source: Source, kind: str) -> list[Section]:
    """Split a file into sections, up to ENDATA."""
    sections: list[Section] = []
    lines, line = filled_lines(source), None
    for line in lines:
        name = line.fields[0].upper()
        if sections and not _is_header(line, sections[-1].name):
            if sections[-1].name in _TITLES and name not in _KEYWORDS:
                raise line.error("this line is in no section", hint=f"the sections are {', '.join(_SECTIONS[kind])}")
            if sections[-1].name not in _TITLES:
                sections[-1].lines.append(line)
                continue
        if name == "ENDATA":
            _check_nothing_follows(lines)
            return [*sections, Section(name, line, [])]
        _check_section(line, kind, is_first=not sections)
        sections.append(Section(name, line, []))
    if line is None:
        raise ModelError(f"expected {kind}, but this one is empty", Span(source, 0, 0))
    raise line.error("the file ends here, without ENDATA", hint="it seems to be cut off")


def _is_header(line: Line, section: str) -> bool:
    """A header starts in the first column. In free form, data may do so too."""
    name, count = line.fields[0].upper(), len(line.fields)
    if line.text[0].isspace():
        return count == 1 and name in _KEYWORDS
    if name in _KEYWORDS:
        return count < 3 or section not in ("COLUMNS", "RHS", "RANGES")
    is_data = count > 2 or (count == 2 and len(name) == 1) or section.startswith("OBJ")
    return not is_data


def _check_section(line: Line, kind: str, is_first: bool) -> None:
    """Refuse a section that is unknown or cannot be imported."""
    word = line.fields[0]
    name = word.upper()
    if name in _SECTIONS[kind]:
        return
    if name in _REFUSED:
        raise line.error(f"cannot import the section {name}: {_REFUSED[name]} cannot be carried over", word)
    if other := next((other for other, names in _SECTIONS.items() if name in names), None):
        raise line.error(f"expected {kind}, but {name} belongs in {other}", word, _SMPS_ORDER)
    if is_first:
        raise line.error(f"expected {kind}, but this is not how one starts", word, _SMPS_ORDER)
    hint = suggest(word, _SECTIONS[kind]) or f"the sections of {kind} are {', '.join(_SECTIONS[kind])}"
    raise line.error(f"unknown section '{word}'", word, hint)


def _check_nothing_follows(lines: Iterator[Line]) -> None:
    """Refuse sections after the end, where some files put their quadratic terms. Prose there is harmless."""
    for line in lines:
        if line.fields[0] in _KEYWORDS - {"ENDATA"}:
            raise line.error(f"cannot import a section {line.fields[0]} after ENDATA", line.fields[0])
