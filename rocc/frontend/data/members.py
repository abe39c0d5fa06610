"""The members of a set in a grid, with a word on any row that may not be one."""

from __future__ import annotations

import re
from collections.abc import Sequence

from rocc.common.arrays import NO_FLOATS
from rocc.errors import ModelError
from rocc.frontend.data import summaries
from rocc.frontend.data.grid import Grid
from rocc.frontend.data.histories import names_time
from rocc.frontend.data.labels import alike, fold
from rocc.frontend.data.numbers import is_number
from rocc.frontend.data.sheet import SAMPLE
from rocc.frontend.data.tables import Table
from rocc.frontend.data.text import Warn

_USUAL_HEADING = re.compile(
    r"(?:name|id|label|key|code|item|member|node|index|city|cities|site|location|region|country|product|plant|depot"
    r"|market|customer|supplier|warehouse|asset|ticker|date|day|week|month|year|hour|period|scenario|type|category)s?|.*names?|[ijk]"
)
_TITLE_WORDS = 3  # from which a first row with more words than any other reads as a title


def label_columns(grid: Grid, name: str, columns: Sequence[str], warn: Warn) -> list[int]:
    """The columns that a set is read from: those that it names, or else the first."""
    if columns:
        return [grid.require(column) for column in columns]
    chosen = _dates_instead(grid, name, _first_column(grid, name, warn), warn)
    _check_header(grid, chosen, name, warn)
    return [chosen]


def members(grid: Grid, columns: Sequence[int], decimal: str | None, warn: Warn) -> Table:
    """The labels in these columns."""
    keys = [grid.labels(grid.columns[i], decimal, grid.place, warn) for i in columns]
    found = summaries.summaries(grid, grid.label_columns(columns))
    remedy = "if this row sums up the others, remove it, or write 'drop summaries' after the file's name"
    if any("" in each.labels for each in keys) and found:
        record = next(iter(found))
        raise ModelError(f"{grid.place(record)}: a label is empty beside '{found[record]}'", hint=remedy)
    summaries.point_out(grid, found, "taken for a member", warn, remedy)
    return Table(grid.name, keys, NO_FLOATS, grid.place).checked()


def _dates_instead(grid: Grid, name: str, first: int, warn: Warn) -> int:
    """A set named like `Days` takes the one column of dates, if the first holds observations."""
    dated, heading = grid.dated, grid.headings[first]
    if not names_time(name) or not dated or first in dated or alike(heading, name):
        return first
    is_observed = not grid.is_text(first) and len(heading) > 1 and not _USUAL_HEADING.fullmatch(fold(heading))
    is_count = [str(cell).strip() for cell in grid.columns[first][:SAMPLE]] in _counts(len(grid.rows))
    chosen, other = (dated[0], first) if is_observed and not is_count and len(dated) == 1 else (first, dated[0])
    taken = f"'{name}' is read from the column '{grid.headings[chosen]}', not from '{grid.headings[other]}'"
    warn(f"{grid.name}: {taken}", 'choose with column "..."')
    return chosen


def _counts(rows: int) -> list[list[str]]:
    """Return the first row numbers, counted from 0 and from 1."""
    return [[str(start + at) for at in range(min(rows, SAMPLE))] for start in (0, 1)]


def no_header(grid: Grid) -> ModelError:
    """Make the error for a file that starts with data."""
    return ModelError(
        f"{grid.name} starts with data, not a header",
        hint='add a first row that names the columns, or name one with column "..."',
    )


def _first_column(grid: Grid, name: str, warn: Warn) -> int:
    """The first column, unless it only numbers the rows."""
    first = grid.counters
    namesake = next((i for i, heading in enumerate(grid.headings) if alike(heading, name)), None)
    if not first:
        if namesake and len(name) > 2 and not _resembles(grid.headings[0], name) and grid.headings[0]:
            taken = f"'{name}' is read from the first column, '{grid.headings[0]}'"
            warn(f"{grid.name}: {taken}, not from '{grid.headings[namesake]}'", 'choose with column "..."')
        return 0
    if namesake is not None:
        return namesake
    if is_number(grid.header[first]):  # a matrix
        return 0
    if not all(map(is_number, grid.columns[first][:SAMPLE])):
        return first
    hint = f'choose with column "{grid.headings[first]}", or column "{grid.headings[0]}" for the first'
    warn(f"{grid.name}: '{name}' is read from the first column, which has no heading and may number the rows", hint)
    return 0


def _check_header(grid: Grid, at: int, name: str, warn: Warn) -> None:
    """Warn if the heading of a set's column looks like a title or a member."""
    if is_number(grid.header[at]):
        raise no_header(grid)
    heading, below = grid.headings[at], [str(cell).strip() for cell in grid.columns[at][:SAMPLE]]
    if not heading or not below:
        return
    is_list = len(grid.header) == 1
    if is_list and _seems_title(heading, below, name):
        hint = f'if it is the header, write column "{below[0]}"; if not, column "{heading}"'
        warn(f"{grid.place(0)}: '{below[0]}' is taken for a member, but may be the header under a title", hint)
    elif _reads_like_a_record(grid) and _seems_member(heading, below, name):
        hint = f'if it is a member, add a header above it; if not, write column "{heading}"'
        warn(f"{grid.name}: '{heading}' is taken for the header, but looks like a member", hint)


def _reads_like_a_record(grid: Grid) -> bool:
    """Whether the other headings, if there are any, are numbers or are spelt like the cells under them."""
    others = list(zip(grid.headings[1:], grid.columns[1:], strict=True))
    return any(map(is_number, grid.header)) or all(
        not _USUAL_HEADING.fullmatch(fold(heading)) and _shape(heading) in (_shape(str(x)) for x in cells[:SAMPLE])
        for heading, cells in others
    )


def _seems_title(heading: str, below: list[str], name: str) -> bool:
    """Whether a heading looks like a title above the real heading."""
    if len(below) < 2:
        return False
    is_heading = _resembles(below[0], name) or _USUAL_HEADING.fullmatch(fold(below[0]))
    stands_out = " " in heading or _shape(below[0]) not in map(_shape, below[1:]) or alike(below[0], name)
    if len(below[0]) > 1 and is_heading and stands_out:
        return True
    if not is_number(below[0]) and all(map(is_number, below[1:])):
        return not (_resembles(heading, name) or _USUAL_HEADING.fullmatch(fold(heading)))
    words = len(heading.split())
    return words >= _TITLE_WORDS and words > max(len(text.split()) for text in below)


def _seems_member(heading: str, below: list[str], name: str) -> bool:
    """Whether a heading looks like one of the members below it."""
    if _shape(heading) not in map(_shape, below):
        return False
    if any(map(str.isdigit, heading)) or {len(text) for text in below} == {len(heading)} == {1}:
        return fold(heading) != fold(name)
    return not (_resembles(heading, name) or _USUAL_HEADING.fullmatch(fold(heading)))


def _resembles(heading: str, name: str) -> bool:
    """Whether a heading is much like a set's name."""
    return alike(heading, name) or (len(name) > 3 and fold(name)[:-1].removesuffix("ie") in fold(heading))


def _shape(text: str) -> tuple[bool, bool, bool]:
    """Return how text uses capitals and digits."""
    return text[:1].isupper(), text.isupper(), any(map(str.isdigit, text))
