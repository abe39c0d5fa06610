"""Cells as labels, and the spellings under which two labels are the same."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Ints, Label

LARGEST = 2**53  # integer labels beyond this would not survive arithmetic, so they stay text
TOTAL = re.compile(
    r"(?:.*[ (])?(?:sub[- ]?)?totals?(?:[ :)].*)?|(?:sum|(?:zwischen|gesamt)?summe|gesamt(?:ergebnis)?)(?::| .*)?",
    re.IGNORECASE,
)
# These may also be members, as in the scenarios good, average and bad. So their place in the table counts too.
STATISTIC = re.compile(
    r"(?:\w+[ _])?(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?"
    r"|st(?:andard|d)?\.?[ _]?dev(?:iation|[ap]|\.[ps])?"
    r"|std|sd|var(?:iance)?|count|overall|all|ytd|summary|aggregate|mittel(?:wert)?|durchschnitt|insgesamt|moyenne|somme"
    r"|totale|totaal|totalt|gemiddelde?|media|média|promedio|suma|soma|итого|合計|合计|平均|[σø∅∑⌀]|(?:25|50|75)%)"
    r"(?:[.:]|:? *\(.*\)| (?:of|per) .*)?",
    re.IGNORECASE,
)

_INTEGER = re.compile(r"(-?(?:0|[1-9][0-9]{0,14}))(?:\.0+|,0{1,2})?")
_MIDNIGHT = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})[ T]00:00(?::00(?:\.0+)?)?Z?")
_DATE = re.compile(r"([0-9]{1,4})([-/.])([0-9]{1,2})\2([0-9]{1,4})(?: 0?0:00(?::00)?)?")
_MOMENT = re.compile(r"(\S+?)[ T]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2})(?:\.0+)?)?(?: ?([AP])M)?")
_DATED = re.compile(
    r"(?:[0-9]{4}([-/.])[0-9]{1,2}\1[0-9]{1,2}|[0-9]{1,2}([-/.])[0-9]{1,2}\2[0-9]{2,4}|[0-9]{4}-(?:[01][0-9]|[QW][0-9]+)"
    r"|[0-9]{1,2}[- ][A-Za-z]{3}[- ][0-9]{2,4})(?:[ T][0-9].*)?"
)
_GROUPED = re.compile(r"[0-9]{1,3}(?:[ ,.'][0-9]{3})+|[0-9]{1,15}")
_THOUSANDS = {
    mark: re.compile(rf"(-?[1-9][0-9]{{0,2}}(?:\{group}[0-9]{{3}}){{0,4}})(?:\{mark}0+)?")
    for mark, group in ((".", ","), (",", "."))
}
_ERROR_VALUE = re.compile(r"#(?:N/A|NV|(?:NULL|DIV/0|VALUE|REF|NUM|SPILL|CALC|FIELD|BLOCKED|WERT|BEZUG)!|NAME\?)")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | dict.fromkeys(map(ord, "\xa0\u202f"), " ")


class Unsaved(str):
    """The text of a workbook's formula that has no saved value."""

    REMEDY = "open the workbook and save it, so that its formulas have values"


class AsWritten(str):
    """A cell that is this very text, whatever else it spells."""


class Keys(NamedTuple):
    """A column of labels: item `i` is `labels[codes[i]]`. A blank cell is the empty string."""

    labels: list[Label]
    codes: Ints
    mark: str = ""  # the decimal mark of its file, where that matters

    @staticmethod
    def of(cells: Sequence[Any], *, typed: bool = False, mark: str = "") -> Keys:
        """Read cells as labels. Unless they are `typed`, text that spells an integer is that integer."""
        number = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
        codes = np.fromiter(map(number.__getitem__, cells), np.int64, len(cells))
        return Keys([label(_ungrouped(cell, mark) if mark else cell, typed=typed) for cell in number], codes, mark)

    def at(self, item: int) -> Label:
        """Return one item's label."""
        return self.labels[int(self.codes[item])]


def tidy(text: str) -> str:
    """Strip spaces and invisible characters from text."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def fold(text: str) -> str:
    """A heading without its case and spacing."""
    return re.sub(r"[\s_-]+", "", text).casefold()


def alike(heading: str, name: str) -> bool:
    """Whether two words are the same but for case, spacing and a plural."""
    short, long = sorted((fold(heading), fold(name)), key=len)
    return short == long or (len(short) > 2 and long in (f"{short}s", f"{short}es", f"{short[:-1]}ies"))


def names_summary(text: str) -> bool:
    """Whether text names a total or a statistic."""
    return bool(TOTAL.fullmatch(text) or STATISTIC.fullmatch(text))


def is_error_value(cell: str) -> bool:
    """Whether a cell holds a spreadsheet's error, such as `#N/A`."""
    return not isinstance(cell, AsWritten) and bool(_ERROR_VALUE.fullmatch(cell.strip()))


def fault(cell: Any) -> tuple[str, str] | None:
    """What a cell is that a spreadsheet failed to compute, and the remedy."""
    if isinstance(cell, Unsaved):
        return f"'{cell[:40]}' is a formula with no saved value", Unsaved.REMEDY
    if isinstance(cell, str) and is_error_value(cell):
        return f"'{cell.strip()}' is a spreadsheet's error value", "mend the formula that gave it"
    return None


def _ungrouped(cell: Any, mark: str) -> Any:
    """Remove the thousands separators from an integer."""
    match = _THOUSANDS[mark].fullmatch(tidy(cell)) if isinstance(cell, str) else None
    return re.sub("[.,]", "", match[1]) if match else cell


def label(cell: Any, *, typed: bool = False) -> Label:
    """Read a cell as a label: an integer or tidy text."""
    if isinstance(cell, AsWritten):
        return str(cell)
    if isinstance(cell, str):
        text = tidy(cell)
        if not typed and (match := _INTEGER.fullmatch(text)):
            return int(match[1])
        return match[1] if (match := _MIDNIGHT.fullmatch(text)) else text
    if cell is None or str(cell) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(cell, numbers.Real) and abs(cell) < LARGEST and float(cell).is_integer():  # type: ignore[operator]
        return int(float(cell))
    return label(cell.isoformat(" ") if isinstance(cell, datetime.datetime) else str(cell), typed=True)


def spellings(labels: Sequence[Label], mark: str = "") -> list[Label]:
    """What each label means, for matching those that differ as written: "007" is 7, and a date is in ISO form.

    A date such as 01/02/2024 is read only if another in the column tells day from month. A label with the
    decimal `mark` in it is no integer.
    """
    moments = [_day_and_time(x) if isinstance(x, str) else ("", "") for x in labels]
    dates = [_DATE.fullmatch(day) for day, _ in moments]
    short = [match for match in dates if match and len(match[1]) < 4]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in short)
    month_first = any(int(match[3]) > 12 for match in short)
    meant: list[Label] = []
    for text, match, (_, time) in zip(labels, dates, moments, strict=True):
        if match and (len(match[1]) == 4 or (len(match[4]) == 4 and day_first != month_first)):
            order = (1, 3, 4) if len(match[1]) == 4 else (4, 3, 1) if day_first else (4, 1, 3)
            meant.append("{:04}-{:02}-{:02}".format(*(int(match[i]) for i in order)) + time)
        elif isinstance(text, str) and _GROUPED.fullmatch(text) and len(text) < 20 and not (mark and mark in text):
            meant.append(int(re.sub(r"\D", "", text)))
        else:
            meant.append(label(text))
    return meant


def _day_and_time(text: str) -> tuple[str, str]:
    """The time is in ISO form, with a space before it; midnight is none."""
    if ":" not in text or not (match := _MOMENT.fullmatch(text)):
        return text, ""
    hour = int(match[2]) if not match[5] else int(match[2]) % 12 + 12 * (match[5] == "P")
    return match[1], f" {hour:02}:{match[3]}:{match[4] or '00'}".removesuffix(" 00:00:00")


def is_date(cell: Any) -> bool:
    """Whether a cell is a date in any usual form, with or without a time."""
    return isinstance(cell, datetime.date) or (isinstance(cell, str) and bool(_DATED.fullmatch(cell.strip())))


def looks_like_date(text: Label) -> bool:
    """Whether text has the form of a date."""
    return isinstance(text, str) and bool(_DATE.fullmatch(text))
