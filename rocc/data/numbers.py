"""Cells as numbers, however a spreadsheet's locale wrote them."""

from __future__ import annotations

import numbers
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from rocc.arrays import Floats
from rocc.data.labels import tidy
from rocc.data.text import Warn
from rocc.errors import ModelError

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


class Locale(NamedTuple):
    """What a file says about its decimal mark."""

    stated: str | None = None
    delimiter: str = ","
    others: Iterable[Any] = ()  # further cells, consulted if the column itself does not settle it


def read_numbers(cells: Sequence[Any], locale: Locale, where: Callable[[int], str], warn: Warn) -> Floats:
    """The cells' values, with NaN for a blank one."""
    if locale.stated == "." or (locale.stated is None and locale.delimiter != ";"):
        try:
            if _PLAIN.fullmatch("\n".join(cells)) and np.isfinite(values := np.array(cells, np.float64)).all():
                return values
        except (TypeError, ValueError):
            pass
    distinct = dict.fromkeys(cell for cell in cells if isinstance(cell, str))
    parts = {cell: _undress(cell) for cell in distinct}

    def place(cell: str) -> str:
        return where(list(cells).index(cell))

    mark = locale.stated or _decimal_mark(parts, locale, place, warn)
    known = {cell: _value(cell, match, mark) for cell, match in parts.items()}
    found = [known[cell] if isinstance(cell, str) else _typed(cell) for cell in cells]
    if None in found:
        at = found.index(None)
        hint = "open the workbook and save it, so that its formulas have values" if str(cells[at])[:1] == "=" else None
        raise ModelError(f"{where(at)}: expected a number, found '{str(cells[at])[:40]}'", hint=hint)
    return np.array(found, np.float64)


def is_number(cell: Any) -> bool:
    return bool(_marks(_undress(cell))) if isinstance(cell, str) else isinstance(cell, numbers.Real)


def _undress(cell: str) -> re.Match[str] | None:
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
    parts: dict[str, re.Match[str] | None], locale: Locale, place: Callable[[str], str], warn: Warn
) -> str:
    telling: dict[str, str] = {}
    for cell, match in parts.items():
        if match and not match["digits"].isdigit() and re.search("[.,]", match["digits"]):
            telling.setdefault(_marks(match), cell)
    remedy = 'state the decimal mark after the file\'s name and column: decimal "." or decimal ","'
    if "." in telling and "," in telling:
        raise ModelError(
            f"{place(telling[','])}: '{telling[',']}' has a decimal comma, but '{telling['.']}' a decimal point",
            hint="use one decimal mark throughout the file",
        )
    if "." in telling or "," in telling or ".," not in telling:
        return "," if "," in telling else "."
    elsewhere = {_marks(_undress(cell)) for cell in set(locale.others) if isinstance(cell, str)} & {".", ","}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    doubtful = [cell for cell, match in parts.items() if _marks(match) == ".," and re.search("[.,]", cell)]
    usual = "," if locale.delimiter == ";" else "."
    odd = next((cell for cell in doubtful if ("." if usual == "," else ",") in cell), None)
    if odd is not None and locale.delimiter != ",":
        raise ModelError(
            f"{place(odd)}: '{odd}' is ambiguous: its mark may be a decimal mark or a thousands separator", hint=remedy
        )
    if comma := next((cell for cell in doubtful if "," in cell), None):
        role = "the decimal mark" if usual == "," else "a thousands separator"
        warn(f"{place(comma)}: the comma in '{comma}' was read as {role}", remedy)
    return usual


def _value(cell: str, match: re.Match[str] | None, mark: str) -> float | None:
    if match is None or mark not in _marks(match):
        word = tidy(cell).translate(_SIGNS).lower().replace("∞", "inf").replace("infinity", "inf")
        return {"": np.nan, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}.get(word)
    digits = re.sub(f"[^0-9{mark}]", "", match["digits"]).replace(",", ".")
    power = int((match["power"] or "e0")[1:]) - 2 * len(match["percent"])
    value = float(f"{match['sign']}{match['late']}{digits}e{power}")
    return value if np.isfinite(value) else None


def _typed(cell: Any) -> float | None:
    if cell is None or str(type(cell).__name__) == "NAType":
        return np.nan
    try:
        return float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else None
    except OverflowError:
        return None
