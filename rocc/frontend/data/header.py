"""Tell the header from a title above it and from the data below it, by the table's structure."""

from __future__ import annotations

from collections.abc import Sequence

from rocc.errors import ModelError
from rocc.frontend.data.labels import fold, label
from rocc.frontend.data.numbers import is_missing, is_number
from rocc.frontend.data.sheet import SAMPLE, Sheet, extent, filled_rows, is_blank
from rocc.frontend.data.text import Warn
from rocc.frontend.data.verbatim import unmarked

_TITLE_ROWS = 8  # the most that a title may have which is not plainly one
_TYPE_ROWS = 30  # from which a column is judged to hold numbers
_SETTLE = 'name the column with column "...", or remove the title or the empty row'


def find_header(sheet: Sheet, name: str, named: Sequence[str], warn: Warn) -> int:
    """The header's row number. `named` are headings that the model asks for in so many words."""
    numbers = filled_rows(sheet.rows[: SAMPLE * 10])[:SAMPLE] or filled_rows(sheet.rows)[:SAMPLE]
    if not numbers:
        raise ModelError(f"{name} is empty")
    top = _Top(sheet, numbers, name, warn)
    found = top.holding(named)
    if found is None:
        found = top.of_list() if top.is_list() else top.of_table()
    return numbers[found]


class _Top:
    """The first filled rows of a sheet. Methods take and return positions among them."""

    def __init__(self, sheet: Sheet, numbers: list[int], name: str, warn: Warn) -> None:
        self.numbers, self.prose, self.name, self.warn = numbers, sheet.prose, name, warn
        self.rows = [sheet.rows[number - 1] for number in numbers]
        self.filled = [[at for at, cell in enumerate(row) if str(cell).strip()] for row in self.rows]
        self.wide = [i for i, columns in enumerate(self.filled) if len(columns) > 1]

    def holding(self, named: Sequence[str]) -> int | None:
        """The first row that has most of these headings, unless it is a title, or a record below other numbers."""
        wanted, first = {fold(word) for word in named} - {""}, 0 if self.is_list() else self.wide[0]
        best, most, past_numbers = None, 0, False
        for i in range(first, min(len(self.rows), first + _TITLE_ROWS) if wanted else 0):
            count = len(wanted & {fold(str(label(unmarked(cell)))) for cell in self.rows[i]})
            if count > most and (not past_numbers or (self._is_wordy(i) and self._stands_apart(i))):
                best, most = i, count
            past_numbers |= i > first and not self._is_wordy(i)
        return best

    def is_list(self) -> bool:
        """Whether there is one column, but for a comma in a title or a label."""
        alone = sum(len(row) == 1 for row in self.rows[self.wide[0] :]) if self.wide else 0
        if self.wide == [0]:
            return alone > 1 and self._follows_gap(1) and self.numbers[0] in self.prose
        return not self.wide or (self.wide[0] > 0 and alone >= len(self.wide) and not self._follows_gap(self.wide[0]))

    def of_list(self) -> int:
        """Find the header's row in a file of one column."""
        gaps = [i for i in range(1, len(self.rows)) if self._follows_gap(i)]
        if len(gaps) != 1 or gaps[0] > 2 or gaps[0] + 1 == len(self.rows) or not self._is_wordy(gaps[0]):
            return 0
        under = gaps[0]
        if under == 2 and len(str(self.rows[0][self.filled[0][0]]).split()) == 1:
            return 0  # a heading, a member and a gap, rather than a title of two rows
        self._say_title(under)
        return under

    def of_table(self) -> int:
        """Find the header's row in a file of several columns."""
        first = self.wide[0]
        over_numbers = next((i for i in self.wide[:_TITLE_ROWS] if self._heads_numbers(i)), None)
        if over_numbers == first:
            return first
        if over_numbers is not None:
            return self._either(first, over_numbers)
        if first and self._lacks_corner(first - 1):
            return first - 1
        under = next((i for i in self.wide[1:_TITLE_ROWS] if self._starts_table(first, i)), None)
        if under is not None:
            return under
        if first + 2 < len(self.rows) and self._stands_apart(first + 1) and all(map(self._is_wordy, self.wide[:3])):
            rows = f"row {self.numbers[first]} may be the header, or a title above the header in row"
            raise ModelError(f"{self.name}: {rows} {self.numbers[first + 1]}", hint=_SETTLE)
        return first

    def _either(self, first: int, later: int) -> int:
        """Choose between two rows for the header.

        Row `later` has words over columns of numbers: it is the header, or a record with words for numbers.
        """
        above, width = range(first, later), extent(self.rows[later])
        prose = self.numbers[later] not in self.prose and self.prose
        if all(extent(self.rows[i]) != width or (prose and self.numbers[i] in prose) for i in above):
            return later
        if self._stands_apart(later) and (later == first + 1 or all(map(self._is_wordy, above))):
            self._say_title(later)
            return later
        if later == first + 1:
            taken = f"row {self.numbers[first]} is taken for the header"
            self.warn(f"{self.name}: {taken}, but row {self.numbers[later]} looks like one too", _SETTLE)
        return first

    def _heads_numbers(self, i: int) -> bool:
        """Whether the row is all words, heads every column but perhaps the first, and has numbers under some."""
        used = sorted({at for columns in self.filled[i + 1 :] for at in columns})
        if not self._is_wordy(i) or (i != self.wide[0] and not set(used[1:]) <= set(self.filled[i])):
            return False
        numeric = [at for at in self.filled[i] if self._is_numeric(at, i + 1)]
        return bool(numeric) and not any(is_missing(self.rows[i][at]) for at in numeric)

    def _is_numeric(self, at: int, start: int) -> bool:
        """Whether a column holds mostly numbers from this row on."""
        cells = [row[at] for row in self.rows[start : start + _TYPE_ROWS] if at < len(row) and not is_missing(row[at])]
        return bool(cells) and is_number(cells[0]) and 2 * sum(map(is_number, cells)) > len(cells)

    def _lacks_corner(self, i: int) -> bool:
        """Whether a row with one cell heads the second of two columns, as pandas and R write a series."""
        return len(self.filled[i + 1]) == 2 and self.filled[i] == self.filled[i + 1][1:]

    def _starts_table(self, first: int, i: int) -> bool:
        """Whether the row is wider than all above it, and is set off from them."""
        if any(extent(row) >= extent(self.rows[i]) for row in self.rows[first:i]):
            return False
        is_prose = self.numbers[i - 1] in self.prose and self.numbers[i] not in self.prose
        return self._stands_apart(i) or (is_prose and (self._is_wordy(i) or is_blank(self.rows[i][0])))

    def _is_wordy(self, i: int) -> bool:
        """Whether a row has no number."""
        return not any(map(is_number, self.rows[i]))

    def _follows_gap(self, i: int) -> bool:
        """Whether an empty line precedes a row."""
        return 0 < i < len(self.rows) and self.numbers[i] > self.numbers[i - 1] + 1

    def _stands_apart(self, i: int) -> bool:
        """Whether an empty line precedes a row, and none follows it."""
        return self._follows_gap(i) and not self._follows_gap(i + 1)

    def _say_title(self, i: int) -> None:
        """Warn that the rows above this one are taken for a title."""
        heading = label(self.rows[i][self.filled[i][0]])
        taken = f"row {self.numbers[i]} ('{heading}') is taken for the header, and what is above it for a title"
        self.warn(f"{self.name}: {taken}", _SETTLE)
