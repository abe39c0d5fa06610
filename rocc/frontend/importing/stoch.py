"""The stoch file of SMPS, line by line: what each says, with its names and numbers checked."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from rocc.errors import Source
from rocc.frontend.importing.entries import Entry, Places
from rocc.frontend.importing.lines import STOCH, Line, Section, in_either_form, is_number

_LAWS = {"INDEP": ("DISCRETE", "NORMAL", "UNIFORM"), "BLOCKS": ("DISCRETE",), "SCENARIOS": ("DISCRETE",)}
_MODES = ("REPLACE", "ADD", "MULTIPLY")


class LawLine(NamedTuple):
    """A line of INDEP."""

    line: Line
    kind: str
    numbers: tuple[float, float]  # a value and its probability; a mean and a standard deviation; or two ends
    period: str | None


@dataclass
class Realisation:
    """A BL or SC line, and the values under it."""

    line: Line
    probability: float
    period: str | None
    parent: str | None = None  # of a scenario, unless that is the root
    changes: dict[Entry, tuple[float, Line]] = field(default_factory=dict)


class StochFile(NamedTuple):
    """All values are final: those that add to the core's or multiply it have done so."""

    laws: dict[Entry, list[LawLine]]
    blocks: dict[str, list[Realisation]]
    scenarios: dict[str, Realisation]


def read_stoch(source: Source, places: Places) -> StochFile:
    """Read a stoch file."""
    return in_either_form(source, STOCH, partial(_read, places))


def _read(places: Places, sections: list[Section]) -> StochFile:
    """Read the laws, blocks and scenarios in a file's sections."""
    found = StochFile({}, {}, {})
    for section in (section for section in sections if section.name in _LAWS):
        kind, mode = _kind_and_mode(section)
        if section.name == "INDEP":
            for line in section.lines:
                entry, law = _law(places, line, kind, mode)
                found.laws.setdefault(entry, []).append(law)
            continue
        opening, current = "BL" if section.name == "BLOCKS" else "SC", None
        for line in section.lines:
            if _opens(places, line, opening):
                current = _block(line, found.blocks) if opening == "BL" else _scenario(line, found.scenarios)
            elif current is None:
                raise line.error(f"expected a line that starts with {opening}, before any values")
            else:
                _add_changes(places, line, mode, current)
    if not any(found):
        raise sections[-1].header.error("nothing is random", hint="expected lines under INDEP, BLOCKS or SCENARIOS")
    return found


def _kind_and_mode(section: Section) -> tuple[str, str]:
    """Read a section's kind of law, and how its values combine with the core's."""
    kind, mode, known = "DISCRETE", "REPLACE", _LAWS[section.name]
    for word in section.words:
        if word.upper() in _MODES:
            mode = word.upper()
        elif word.upper() in known:
            kind = word.upper()
        else:
            hint = f"{section.name} takes {', '.join(known)}, and then {', '.join(_MODES)}"
            raise section.header.error(f"cannot import {section.name} {word}", word, hint)
    return kind, mode


def _opens(places: Places, line: Line, opening: str) -> bool:
    """Whether it is a BL or SC line, and not a value for a column of that name."""
    first, *rest = line.fields
    is_entry = first in places.program.columns and bool(rest) and rest[0] in places.periods.of_row
    return first.upper() == opening and not is_entry


def _law(places: Places, line: Line, kind: str, mode: str) -> tuple[Entry, LawLine]:
    """Read one line of INDEP."""
    if places.is_bound(line):
        entry, rest = places.bound(line)
    elif len(line.fields) > 2:
        entry, rest = places.entry(line, *line.fields[:2]), line.fields[2:]
    else:
        rest = []
    if len(rest) not in (2, 3):
        raise line.error("expected a column, a row, a number, perhaps a period, and a second number")
    offset, factor = _change(places, line, entry, mode)
    first, second = line.number(rest[0]), line.number(rest[-1])
    if kind == "DISCRETE":
        numbers = offset + factor * first, _probability(line, rest[-1])
    elif kind == "NORMAL":
        if second < 0:
            raise line.error("a variance cannot be negative", rest[-1])
        numbers = offset + factor * first, abs(factor) * math.sqrt(second)
    else:
        if second < first:
            raise line.error("the upper end of a uniform law cannot be below the lower end", rest[-1])
        ends = offset + factor * first, offset + factor * second
        numbers = min(ends), max(ends)
    return entry, LawLine(line, kind, numbers, rest[1] if len(rest) == 3 else None)


def _block(line: Line, blocks: dict[str, list[Realisation]]) -> Realisation:
    """Start an outcome of a block."""
    if len(line.fields) not in (3, 4):
        raise line.error("expected BL, the block's name, its period and a probability")
    _, name, *period, probability = line.fields
    blocks.setdefault(name, []).append(Realisation(line, _probability(line, probability), next(iter(period), None)))
    return blocks[name][-1]


def _scenario(line: Line, scenarios: dict[str, Realisation]) -> Realisation:
    """Start a scenario."""
    if len(line.fields) not in (4, 5):
        raise line.error("expected SC, the scenario's name, its parent, its probability and the period where they part")
    _, name, parent, probability, *period = line.fields
    if name in scenarios:
        raise line.error(f"the scenario '{name}' is declared twice", name)
    if parent not in scenarios and not re.fullmatch("'?ROOT'?", parent, re.IGNORECASE):
        raise line.error(f"unknown parent '{parent}'", parent, "a parent is ROOT, or a scenario further up")
    known = parent if parent in scenarios else None
    scenarios[name] = Realisation(line, _probability(line, probability), next(iter(period), None), known)
    return scenarios[name]


def _add_changes(places: Places, line: Line, mode: str, realisation: Realisation) -> None:
    """Add a line's values to an outcome."""
    for entry, word in _entries(places, line):
        offset, factor = _change(places, line, entry, mode)
        value = offset + factor * line.number(word)
        if realisation.changes.setdefault(entry, (value, line))[0] != value:
            raise line.error(f"{places.describe(entry)} has a second value in this outcome")


def _entries(places: Places, line: Line) -> Iterator[tuple[Entry, str]]:
    """Yield the entries that a line names, each with its value's text."""
    if not places.is_bound(line):
        pairs = line.pairs(1, places.periods.of_row)
        yield from ((places.entry(line, line.fields[0], row), word) for row, word in pairs)
        return
    entry, rest = places.bound(line)
    if len(rest) != 1 or not is_number(rest[0]):
        raise line.error("expected a bound's type, its name, a column and a value")
    yield entry, rest[0]


def _change(places: Places, line: Line, entry: Entry, mode: str) -> tuple[float, float]:
    """The offset and the factor that make an entry's value of a number in the file."""
    if mode == "REPLACE":
        return 0.0, 1.0
    if math.isinf(core := places.value(entry)):
        raise line.error(f"{places.describe(entry)} is infinite in the core, so {mode} cannot change it")
    return (core, 1.0) if mode == "ADD" else (0.0, core)


def _probability(line: Line, word: str) -> float:
    """Read a probability."""
    if not 0 <= (probability := line.number(word)) <= 1:
        raise line.error(f"a probability lies between 0 and 1, but this is {word}", word)
    return probability
