"""A parameter in a grid: a long table, a matrix either way round, or rows in the domain's order."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import NO_FLOATS, Floats, Label, flags
from rocc.errors import ModelError
from rocc.frontend.data import summaries
from rocc.frontend.data.grid import Grid
from rocc.frontend.data.histories import names_time
from rocc.frontend.data.keying import key_columns, names
from rocc.frontend.data.labels import Keys, is_date, names_summary
from rocc.frontend.data.members import no_header
from rocc.frontend.data.numbers import is_number, read_numbers
from rocc.frontend.data.sheet import SAMPLE, Row
from rocc.frontend.data.tables import Axis, Request, Table
from rocc.frontend.data.text import Warn


class _Matrix(NamedTuple):
    """Where a matrix stands in a grid: its column of row labels, and its columns of values."""

    down: int | None  # the column of labels, unless the rows follow the domain's order
    columns: list[int]
    across: int  # the index whose labels head those columns


def keyed(grid: Grid, request: Request, warn: Warn) -> Table:
    """A parameter whose labels are in the grid."""
    matrix = _find_matrix(grid, request, warn) if len(request.axes) == 2 and len(request.keys) < 2 else None
    return _matrix(grid, request, matrix, warn) if matrix else _long(grid, request, warn)


def without_summaries(grid: Grid, request: Request, warn: Warn) -> Grid:
    """The table without the summaries whose label is in no index, and which the domain so has no use for."""
    found = summaries.summaries(grid, grid.label_columns()) if request.axes else {}
    known = [_among(list(found.values()), axis, ".") for axis in request.axes if found]
    found = {record: text for (record, text), *hits in zip(found.items(), *known, strict=True) if not any(hits)}
    keys = [at for at in range(len(grid.header)) if found and _holds_labels(grid, at, request, found)]
    found = {record: text for record, text in found.items() if _is_stranger(grid, record, keys, request)}
    summaries.point_out(grid, found, "left out as a summary", warn, "if it is none, add its label to the set")
    return grid.without(flags(np.array([*found], np.int64), len(grid.rows)))


def _holds_labels(grid: Grid, at: int, request: Request, skipped: Container[int] = ()) -> bool:
    """Whether the first cells of a column are all labels of one index."""
    cells = [cell for record, cell in enumerate(grid.columns[at][:SAMPLE]) if record not in skipped]
    return any(all(_among(cells, axis, grid.mark(request.decimal))) for axis in request.axes)


def _is_stranger(grid: Grid, record: int, keys: list[int], request: Request) -> bool:
    """Whether a record has, where the others have a label, a cell that is neither a label nor a number."""
    cells = [cell for at in keys if not is_number(cell := grid.columns[at][record]) or not str(cell)[-1].isdigit()]
    return any(not any(hits) for hits in zip(*(_among(cells, axis, ".") for axis in request.axes), strict=True))


def by_row(grid: Grid, request: Request, size: int, warn: Warn) -> Table | Floats:
    """The `size` values of the domain in its order, or a matrix whose rows follow the first index."""
    summaries.point_out(grid, summaries.summaries(grid, range(len(grid.header))), "taken for a row of values", warn)
    if len(request.axes) == 2 and (request.columns or grid.find(request.name) is None):
        columns = [grid.require(column) for column in request.columns] or [*range(grid.counters, len(grid.header))]
        if len(request.columns) > 1 or any(_heads(grid, columns, request.axes[1], request)):
            _check_count(grid, request, len(request.axes[0].labels))
            columns = columns if request.columns else _without_remarks(grid, request, columns, 1, warn)
            return _matrix(grid, request, _Matrix(None, columns, 1), warn)
    chosen = _named_values(grid, request)
    if chosen is None:
        chosen = _only_one(grid, request, [*range(grid.counters, len(grid.header))])
    values = _numbers(grid, request, grid.columns[chosen], grid.place, warn)
    if len(grid.header) == 1 and 0 < len(values) < size == grid.rows[-1] - grid.rows[0] + 1:
        spaced = np.full(size, np.nan)  # in a single column, an empty row is an empty cell
        spaced[np.array(grid.rows) - grid.rows[0]] = values
        return spaced
    _check_count(grid, request, size)
    return values


def _numbers(grid: Grid, request: Request, cells: Row, where: Callable[[int], str], warn: Warn) -> Floats:
    """Read cells as numbers, in the file's locale."""
    values = read_numbers(cells, grid.locale(request.decimal), where, warn)
    if not request.decimal:
        grid.point_out_marks(warn)
    return values


def _check_count(grid: Grid, request: Request, size: int) -> None:
    """Refuse a file whose rows do not match the domain in number."""
    if len(grid.rows) != size:
        message = f"{grid.name} has {len(grid.rows)} rows under its header, but '{request.name}' needs {size}"
        raise ModelError(message, hint="'by row' takes one row for each member of the domain, in its order")


def _long(grid: Grid, request: Request, warn: Warn) -> Table:
    """Read a table with key columns and a column of values."""
    width, arity = len(grid.header), len(request.axes)
    columns = [grid.require(key) for key in request.keys]
    if columns and len(columns) != arity:
        message = f"'{request.name}' needs {arity} key column{'s' if arity != 1 else ''}, not {len(columns)}"
        raise ModelError(message, hint="name one for each index, in the domain's order")
    chosen = _named_values(grid, request)
    if len({*columns, chosen}) <= len(columns):
        raise ModelError(f"a column of {grid.name} is used twice among the keys and values of '{request.name}'")
    if width <= arity:
        hint = "if its rows follow the domain's order, write 'by row' after the file's name"
        raise ModelError(
            f"{grid.name} has {width} column{'s' if width != 1 else ''}, "
            f"but '{request.name}' needs {arity} of keys and one of values",
            hint=("separate columns by commas, semicolons or tabs; " if width == 1 else "") + hint,
        )
    free = [at for at in range(width) if at != chosen]
    columns = columns or key_columns(grid, request, free, int(chosen is None), warn)
    if chosen is None:
        rest = [at for at in free if at not in columns]
        chosen = _only_one(grid, request, [at for at in rest if at >= grid.counters] or rest)
    elif columns and not request.keys and chosen < columns[0]:
        _doubt_numeric_key(grid, request.axes[0], columns[0], warn)
    keys = [grid.labels(grid.columns[at], request.decimal, grid.place, warn) for at in columns]
    table = Table(grid.name, keys, NO_FLOATS, grid.place).checked()
    return table._replace(values=_numbers(grid, request, grid.columns[chosen], table.where, warn))


def _doubt_numeric_key(grid: Grid, axis: Axis, at: int, warn: Warn) -> None:
    """Warn of a key column of numbers to the right of the values, which may be more values in a file without keys."""
    heading = grid.headings[at]
    if not names(heading, axis) and all(map(is_number, grid.columns[at][:SAMPLE])):
        hint = f"write key \"{heading}\" if so, or 'by row' if the file has no key column"
        warn(f"{grid.name}: the numbers under '{heading}' are taken for keys", hint)


def _named_values(grid: Grid, request: Request) -> int | None:
    """Find the column of values that the statement names."""
    if len(request.columns) > 1:
        hint = 'name its keys with key "..."; only a matrix with two indices has several columns of values'
        raise ModelError("a parameter takes its values from one column", hint=hint)
    if request.columns:
        return grid.require(request.columns[0])
    found = grid.find(request.name)
    return None if found in map(grid.find, request.keys) else found


def _only_one(grid: Grid, request: Request, columns: list[int]) -> int:
    """The one column of numbers among these."""
    columns = [at for at in columns if not _is_remark(grid, at)] or columns if len(columns) > 1 else columns
    if len(columns) > 1:
        matrix = "; no heading is a label of either index, so it is not a matrix" if len(request.axes) == 2 else ""
        raise ModelError(
            f"{grid.name} has several columns that could hold '{request.name}'{matrix}",
            hint=f'choose with column "..." among {grid.listing()}',
        )
    is_series = grid.headings[columns[0]] == "0" and not grid.headings[0]  # as pandas heads one without a name
    if is_number(grid.header[columns[0]]) and not is_series:
        raise no_header(grid)
    return columns[0]


def _heads(grid: Grid, columns: Sequence[int], axis: Axis, request: Request) -> list[bool]:
    """Mark the columns whose headings are labels of an index."""
    return _among([grid.header[at] for at in columns], axis, grid.mark(request.decimal))


def _among(cells: Sequence[object], axis: Axis, mark: str) -> list[bool]:
    """Mark the cells that are labels of an index."""
    keys = Keys.of(cells, mark=mark)
    hits = axis.has(keys.labels, mark)
    return [hits[code] for code in keys.codes.tolist()]


def _find_matrix(grid: Grid, request: Request, warn: Warn) -> _Matrix | None:
    """The matrix that the headings show, if they are labels of an index."""
    axes, width = request.axes, len(grid.header)
    listed = [grid.require(column) for column in request.columns]
    down = grid.require(request.keys[0]) if request.keys else _label_column(grid, request, warn)
    columns = listed or [at for at in range(grid.counters, width) if at != down]
    if not columns or down in columns:
        return None
    heads = [_heads(grid, columns, axis, request) for axis in axes]
    if len(listed) == 1 and not request.keys:  # one column of a matrix, or the values of a long table
        found = heads[1][0] and not (width > 2 and _could_be_keys(grid, down + 1, listed[0], axes[1], request))
    elif listed:
        found = len(listed) > 1 or any(heads[0] + heads[1])
    elif grid.find(request.name) is not None and not request.keys:
        found = all(heads[0]) or all(heads[1])
    else:  # of two columns, the second may hold the values of a long table under any heading
        found = heads[1][0] or all(heads[0]) or (len(columns) > 2 and any(heads[0] + heads[1]))
        found = found or _is_history(grid, request, down, columns, heads)
    if not found:
        return None
    across = _across(grid, request, down, heads, warn)
    return _Matrix(down, columns if listed else _without_remarks(grid, request, columns, across, warn), across)


def _is_history(grid: Grid, request: Request, down: int, columns: list[int], heads: list[list[bool]]) -> bool:
    """Whether labels head all columns of numbers, and no column of text could be a second key."""
    texts = [at for at in columns if _is_beside(grid, at)]
    is_headed = any(all(hit for at, hit in zip(columns, hits, strict=True) if at not in texts) for hits in heads)
    return is_headed and len(texts) < len(columns) and not any(_holds_labels(grid, at, request) for at in texts)


def _is_beside(grid: Grid, at: int) -> bool:
    """Whether a column holds text, counts time or sums up the others."""
    return grid.is_text(at) or names_summary(grid.headings[at]) or names_time(grid.headings[at])


def _is_remark(grid: Grid, at: int) -> bool:
    """Whether a column holds words or dates. Numbers with a unit, such as `12 kg`, are values that cannot be read."""
    return grid.is_text(at) and not all(str(cell)[:1].isdigit() and not is_date(cell) for cell in grid.columns[at][:2])


def _without_remarks(grid: Grid, request: Request, columns: list[int], across: int, warn: Warn) -> list[int]:
    """Leave out the columns that no label heads, and that only stand beside the values."""
    axis = request.axes[across]
    hits = _heads(grid, columns, axis, request)
    strangers = [at for at, hit in zip(columns, hits, strict=True) if not hit]
    spare = {at for at in strangers if _is_beside(grid, at)}
    if spare and any(hits) and sum(hits) < len(axis.labels):  # one of them may be a label that is misspelt
        listed = ", ".join(f"'{grid.headings[at]}'" for at in sorted(spare))
        warn(f"{grid.name}: '{request.name}' leaves out {listed}, and some of its labels head no column", None)
    return [at for at in columns if at not in spare] if any(hits) else columns


def _could_be_keys(grid: Grid, at: int, values: int, axis: Axis, request: Request) -> bool:
    """Whether a column holds labels of an index."""
    if at == values or _heads(grid, [at], axis, request)[0]:
        return False
    return any(_among(grid.columns[at][:SAMPLE], axis, grid.mark(request.decimal)))


def _label_column(grid: Grid, request: Request, warn: Warn) -> int:
    """The column that labels the rows of a matrix. It is the first, unless another one plainly is."""
    first, every = _first_label_column(grid, request), range(len(grid.header))
    heads = [_heads(grid, every, axis, request) for axis in request.axes]
    downs = [axis for axis, hits in zip(request.axes, reversed(heads), strict=True) if any(hits)]
    free = [at for at in every if not heads[0][at] and not heads[1][at]]
    fitting = [at for at in free if any(_labels_rows(grid, at, axis, request) for axis in downs)]
    named = [at for at in fitting if any(names(grid.headings[at], axis) for axis in downs)]
    if not fitting or (
        first not in free and not named and any(_labels_rows(grid, first, each, request) for each in downs)
    ):
        return first
    chosen = first if first in (named or fitting) else (named or fitting)[0]
    if other := next((at for at in named or fitting if grid.columns[at] != grid.columns[chosen]), None):
        taken = f"the rows of '{request.name}' are labelled by '{grid.headings[chosen]}'"
        warn(f"{grid.name}: {taken}, but '{grid.headings[other]}' fits too", 'name the column with key "..."')
    return chosen


def _labels_rows(grid: Grid, at: int, axis: Axis, request: Request) -> bool:
    """Whether most cells of a column are labels of an index, and differ. An error names any that are not."""
    cells = list(dict.fromkeys(grid.columns[at]))
    return 2 * sum(_among(cells, axis, grid.mark(request.decimal))) > len(grid.rows)


def _first_label_column(grid: Grid, request: Request) -> int:
    """The first column, or the one after row numbers if that is no column of the matrix."""
    first = grid.counters
    if first and not any(_heads(grid, [first], axis, request)[0] for axis in request.axes):
        cells = list(dict.fromkeys(grid.columns[first]))
        if any(
            all(_among(cells, axis, grid.mark(request.decimal))) or names(grid.headings[first], axis)
            for axis in request.axes
        ):
            return first
    return 0


def _across(grid: Grid, request: Request, down: int, heads: list[list[bool]], warn: Warn) -> int:
    """The second index runs across, unless the labels fit only the other way or the corner names it."""
    axes, corner = request.axes, grid.headings[down]
    cells, mark = list(dict.fromkeys(grid.columns[down])), grid.mark(request.decimal)
    usual, turned = (np.mean(heads[i]) + np.mean(_among(cells, axes[1 - i], mark) or [False]) for i in (1, 0))
    if usual != turned:
        return int(usual > turned)
    if corner and names(corner, axes[1]) and not names(corner, axes[0]):
        if not request.keys:
            message = f"{grid.name}: the rows are read as the second index of '{request.name}', which '{corner}' names"
            warn(message, f'write key "{corner}" if so; if not, change that heading')
        return 0
    return 1


def _matrix(grid: Grid, request: Request, matrix: _Matrix, warn: Warn) -> Table:
    """Read a table with one index down its rows and another across its header."""
    count, decimal = len(grid.rows), request.decimal
    if matrix.down is None:
        down = Keys(request.axes[0].labels, np.arange(count))
    else:
        down = grid.labels(grid.columns[matrix.down], decimal, grid.place, warn)
    across = grid.labels([grid.header[at] for at in matrix.columns], decimal, lambda _: f"{grid.name}, header", warn)
    across = across._replace(labels=list(map(_recasing(request.axes[matrix.across]), across.labels)))
    keys = [down._replace(codes=np.tile(down.codes, len(matrix.columns)))]
    keys.insert(matrix.across, across._replace(codes=np.repeat(across.codes, count)))
    table = Table(grid.name, keys, NO_FLOATS, lambda i: grid.place(i % count), matrix.across)
    if not count:
        return table
    cells = list(itertools.chain.from_iterable(grid.columns[at] for at in matrix.columns))
    return table._replace(values=_numbers(grid, request, cells, table.where, warn)).checked()


def _recasing(axis: Axis) -> Callable[[Label], Label]:
    """Return a function from a heading, in any case, to the label that it alone can mean."""
    alike: dict[str, list[Label]] = {}
    for each in axis.labels:
        alike.setdefault(str(each).casefold(), []).append(each)
    return lambda heading: found[0] if len(found := alike.get(str(heading).casefold(), [])) == 1 else heading
