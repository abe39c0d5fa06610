"""Cells as numbers, however a spreadsheet's locale wrote them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Floats
from rocc.errors import ModelError
from rocc.frontend.data.labels import fault, is_error_value, tidy
from rocc.frontend.data.text import Warn

_PLAIN = re.compile(r"[-+0-9.eE\n ]*")
_MONEY = "[$€£¥]? ?"
_DRESSED = re.compile(
    rf"(?P<sign>[-+]?) ?{_MONEY}(?P<late>-?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<power>[eE][-+]?[0-9]{{1,3}})?"
    rf" ?(?P<percent>%?){_MONEY}"
)
_SHAPES = {
    mark: re.compile(rf"(?:[0-9]*|[1-9][0-9]{{0,2}}([{group}' ])(?:[0-9]{{2,3}}\1)*[0-9]{{3}})(?:\{mark}[0-9]*)?")
    for mark, group in ((".", ","), (",", "."))
}
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "\u2009": " "})
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "nan", "null", "-", "—"}
_INFINITE = {"inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
# What a cell must have in it to show a decimal mark: the mark, or two separators of thousands.
_TRACES = {",": re.compile(r",[0-9]|\.[0-9]{3}\."), ".": re.compile(r"\.[0-9]|,[0-9]{3},")}
_TWO_POINTS = re.compile(r"\.[0-9]{3}\.")
_SURE_POINT = re.compile(r"\.(?![0-9]{3}(?![0-9eE]))|(?<![0-9])0?\.|[0-9]{4}\.")  # in plain numbers

DECIMAL_REMEDY = 'state the decimal mark after the file\'s name and column: decimal "." or decimal ","'


class Marks:
    """The first cell of a file that can only have a decimal point, and the first with a decimal comma."""

    def __init__(self, cells: Iterable[Any]) -> None:
        self._cells = cells

    @cached_property
    def point(self) -> str | None:
        """A cell that shows a decimal point, if any does."""
        return self._showing(".")

    @cached_property
    def comma(self) -> str | None:
        """A cell that shows a decimal comma, if any does."""
        return self._showing(",") if "," in self._text or _TWO_POINTS.search(self._text) else None

    @property
    def settled(self) -> str:
        """The mark that the cells agree on, or nothing."""
        return "" if bool(self.point) == bool(self.comma) else "." if self.point else ","

    @cached_property
    def _text(self) -> str:
        """The cells that are text, as lines."""
        return "\n".join([cell for cell in self._cells if isinstance(cell, str)]) + "\n"

    def _showing(self, mark: str) -> str | None:
        """Find a cell that can only be read with this decimal mark."""
        text, end, seen = self._text, 0, set()
        while found := _TRACES[mark].search(text, end):
            end = text.index("\n", found.start())
            cell = text[text.rfind("\n", 0, found.start()) + 1 : end]
            if cell not in seen and _marks(_undress(cell)) == mark:
                return cell
            seen.add(cell)
        return None


class Locale(NamedTuple):
    """What a file says about its decimal mark."""

    stated: str | None = None
    delimiter: str = ","
    others: Marks | Iterable[Any] = ()  # all its cells, consulted if the column itself does not settle it


def read_numbers(cells: Sequence[Any], locale: Locale, where: Callable[[int], str], warn: Warn) -> Floats:
    """The cells' values, with NaN for an empty one."""
    if isinstance(cells, np.ndarray):
        return cells.astype(np.float64)
    others = locale.others if isinstance(locale.others, Marks) else Marks(locale.others)
    if (values := _plain(cells, locale, others)) is not None:
        return values
    distinct = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    parts = {cell: _undress(cell) for cell in distinct}

    def place(cell: str) -> str:
        """Name where a cell first stands."""
        return where(list(cells).index(cell))

    mark = locale.stated or _decimal_mark(parts, locale.delimiter, others, place, warn)
    known = {cell: _value(cell, match, mark) for cell, match in parts.items()}
    found = [known[cell] if isinstance(cell, str) else _typed(cell) for cell in cells]
    if None in found:
        at = found.index(None)
        _, hint = fault(cells[at]) or (None, None)
        raise ModelError(f"{where(at)}: expected a number, found '{str(cells[at])[:40]}'", hint=hint)
    return np.array(found, np.float64)


def is_number(cell: Any) -> bool:
    """Whether a cell can be read as a number, under some decimal mark."""
    return bool(_marks(_undress(cell))) if isinstance(cell, str) else isinstance(cell, numbers.Real)


def is_missing(cell: Any) -> bool:
    """Whether a cell is blank, or holds one of the usual marks for a missing value."""
    return isinstance(cell, str) and tidy(cell).translate(_SIGNS).lower() in _MISSING


def is_gap(cell: Any) -> bool:
    """Whether a cell stands for an observation that is missing. A spreadsheet's error value does too."""
    return is_missing(cell) or (isinstance(cell, str) and (cell.strip() == "." or is_error_value(cell)))


def _plain(cells: Sequence[Any], locale: Locale, others: Marks) -> Floats | None:
    """The values at once, if the cells are bare numbers and any point in them is a decimal point."""
    try:
        text = "\n".join(cells)
        if not _PLAIN.fullmatch(text) or not np.isfinite(values := np.array(cells, np.float64)).all():
            return None
    except (TypeError, ValueError):
        return None
    if "." not in text or locale.stated:
        return values if "." not in text or locale.stated == "." else None
    return values if _SURE_POINT.search(text) or (locale.delimiter != ";" and not others.comma) else None


def _undress(cell: str) -> re.Match[str] | None:
    """Split a cell into a number's sign, digits, exponent and ornaments."""
    text = tidy(cell).translate(_SIGNS)
    if len(text) > 400:
        return None
    return _DRESSED.fullmatch(f"-{text[1:-1]}" if text[:1] == "(" and text[-1:] == ")" else text)


def _marks(match: re.Match[str] | None) -> str:
    """The decimal marks under which a cell is a number."""
    if not match or not match["digits"].strip(".,") or (match["sign"] and match["late"]):
        return ""
    return "".join(mark for mark, shape in _SHAPES.items() if shape.fullmatch(match["digits"]))


def _decimal_mark(
    parts: dict[str, re.Match[str] | None], delimiter: str, others: Marks, place: Callable[[str], str], warn: Warn
) -> str:
    """Decide whether a column has decimal points or decimal commas."""
    telling: dict[str, str] = {}
    for cell, match in parts.items():
        if match and not match["digits"].isdigit() and re.search("[.,]", match["digits"]):
            telling.setdefault(_marks(match), cell)
    if "." in telling and "," in telling:
        raise ModelError(
            f"{place(telling[','])}: '{telling[',']}' has a decimal comma, but '{telling['.']}' a decimal point",
            hint="use one decimal mark throughout the file",
        )
    if "." in telling or "," in telling or ".," not in telling:
        return "," if "," in telling else "."
    doubtful = [cell for cell, match in parts.items() if _marks(match) == ".," and re.search("[.,]", cell)]
    usual = "," if delimiter == ";" else "."
    if others.settled == "," and delimiter == ",":  # rare enough that the other cell may be a label
        warn(f"{place(doubtful[0])}: the comma was read as the decimal mark, as in '{others.comma}'", DECIMAL_REMEDY)
    if others.settled:
        return others.settled
    odd = next((cell for cell in doubtful if ("." if usual == "," else ",") in cell), None)
    if others.comma or (odd is not None and delimiter != ","):
        cell = odd or doubtful[0]
        message = f"{place(cell)}: '{cell}' is ambiguous: its mark may be a decimal mark or a thousands separator"
        raise ModelError(message, hint=DECIMAL_REMEDY)
    if comma := next((cell for cell in doubtful if "," in cell), None):
        role = "the decimal mark" if usual == "," else "a thousands separator"
        warn(f"{place(comma)}: the comma in '{comma}' was read as {role}", DECIMAL_REMEDY)
    return usual


def _value(cell: str, match: re.Match[str] | None, mark: str) -> float | None:
    """Read a cell as a number under this decimal mark, or return None."""
    if match is None or mark not in _marks(match):
        word = tidy(cell).translate(_SIGNS).lower().replace("∞", "inf").replace("infinity", "inf")
        return np.nan if word in _MISSING else _INFINITE.get(word)
    digits = re.sub(f"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
    power = int((match["power"] or "e0")[1:]) - 2 * len(match["percent"])
    value = float(f"{match['sign']}{match['late']}{digits}e{power}")
    return value if np.isfinite(value) else None


def _typed(cell: Any) -> float | None:
    """Return the number in a cell that is not text, or None."""
    if cell is None or str(type(cell).__name__) == "NAType":
        return np.nan
    try:
        return float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else None
    except OverflowError:
        return None
