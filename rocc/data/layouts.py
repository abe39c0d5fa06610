"""A parameter in a grid: a long table, a matrix either way round, or rows in the domain's order."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rocc.arrays import NO_FLOATS, Floats, Label
from rocc.data.grid import Grid
from rocc.data.keying import key_columns, names
from rocc.data.labels import Keys
from rocc.data.members import no_header, point_out_totals
from rocc.data.numbers import DECIMAL_REMEDY, is_number, read_numbers
from rocc.data.sheet import SAMPLE, Row
from rocc.data.tables import Axis, Request, Table
from rocc.data.text import Warn
from rocc.errors import ModelError


class _Matrix(NamedTuple):
    down: int | None  # the column of labels, unless the rows follow the domain's order
    columns: list[int]
    across: int  # the index whose labels head those columns


def keyed(grid: Grid, request: Request, warn: Warn) -> Table:
    """A parameter whose labels are in the grid."""
    matrix = _find_matrix(grid, request, warn) if len(request.axes) == 2 and len(request.keys) < 2 else None
    return _matrix(grid, request, matrix, warn) if matrix else _long(grid, request, warn)


def by_row(grid: Grid, request: Request, size: int, warn: Warn) -> Table | Floats:
    """The `size` values of the domain in its order, or a matrix whose rows follow the first index."""
    point_out_totals(grid, range(len(grid.header)), "a row of values", warn)
    if len(request.axes) == 2 and (request.columns or grid.find(request.name) is None):
        columns = [grid.require(column) for column in request.columns] or [*range(grid.counters, len(grid.header))]
        if len(request.columns) > 1 or any(_heads(grid, columns, request.axes[1], request)):
            _check_count(grid, request, len(request.axes[0].labels))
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
    values, marks = read_numbers(cells, grid.locale(request.decimal), where, warn), grid.marks
    if not request.decimal and marks.comma and marks.point:
        message = f"{grid.name} has a decimal comma in '{marks.comma}', but a decimal point in '{marks.point}'"
        warn(f"{message}; each column is read by its own", DECIMAL_REMEDY)
    return values


def _check_count(grid: Grid, request: Request, size: int) -> None:
    if len(grid.rows) != size:
        message = f"{grid.name} has {len(grid.rows)} rows under its header, but '{request.name}' needs {size}"
        raise ModelError(message, hint="'by row' takes one row for each member of the domain, in its order")


def _long(grid: Grid, request: Request, warn: Warn) -> Table:
    width, arity = len(grid.header), len(request.axes)
    columns = [grid.require(key) for key in request.keys]
    if columns and len(columns) != arity:
        message = f"'{request.name}' needs {arity} key column{'s' * (arity != 1)}, not {len(columns)}"
        raise ModelError(message, hint="name one for each index, in the domain's order")
    chosen = _named_values(grid, request)
    if len({*columns, chosen}) <= len(columns):
        raise ModelError(f"a column of {grid.name} is used twice among the keys and values of '{request.name}'")
    if width <= arity:
        hint = "if its rows follow the domain's order, write 'by row' after the file's name"
        raise ModelError(
            f"{grid.name} has {width} column{'s' * (width != 1)}, "
            f"but '{request.name}' needs {arity} of keys and one of values",
            hint="separate columns by commas, semicolons or tabs; " * (width == 1) + hint,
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
    """Numbers to the right of the values may be more values, in a file that has no keys."""
    heading = grid.headings[at]
    if not names(heading, axis) and all(map(is_number, grid.columns[at][:SAMPLE])):
        hint = f"write key \"{heading}\" if so, or 'by row' if the file has no key column"
        warn(f"{grid.name}: the numbers under '{heading}' are taken for keys", hint)


def _named_values(grid: Grid, request: Request) -> int | None:
    if len(request.columns) > 1:
        hint = 'name its keys with key "..."; only a matrix with two indices has several columns of values'
        raise ModelError("a parameter takes its values from one column", hint=hint)
    if request.columns:
        return grid.require(request.columns[0])
    found = grid.find(request.name)
    return None if found in map(grid.find, request.keys) else found


def _only_one(grid: Grid, request: Request, columns: list[int]) -> int:
    if len(columns) > 1:
        matrix = "; no heading is a label of either index, so it is not a matrix" * (len(request.axes) == 2)
        raise ModelError(
            f"{grid.name} has several columns that could hold '{request.name}'{matrix}",
            hint=f'choose with column "..." among {grid.listing()}',
        )
    is_series = grid.headings[columns[0]] == "0" and not grid.headings[0]  # as pandas heads one without a name
    if is_number(grid.header[columns[0]]) and not is_series:
        raise no_header(grid)
    return columns[0]


def _heads(grid: Grid, columns: Sequence[int], axis: Axis, request: Request) -> list[bool]:
    return _among([grid.header[at] for at in columns], axis, grid.mark(request.decimal))


def _among(cells: Sequence[object], axis: Axis, mark: str) -> list[bool]:
    keys = Keys.of(cells, mark=mark)
    hits = axis.has(keys.labels, mark)
    return [hits[code] for code in keys.codes.tolist()]


def _find_matrix(grid: Grid, request: Request, warn: Warn) -> _Matrix | None:
    """The matrix that the headings show, if they are labels of an index."""
    axes, width = request.axes, len(grid.header)
    listed = [grid.require(column) for column in request.columns]
    down = grid.require(request.keys[0]) if request.keys else _label_column(grid, request)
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
    return _Matrix(down, columns, _across(grid, request, down, heads, warn)) if found else None


def _could_be_keys(grid: Grid, at: int, values: int, axis: Axis, request: Request) -> bool:
    if at == values or _heads(grid, [at], axis, request)[0]:
        return False
    return any(_among(grid.columns[at][:SAMPLE], axis, grid.mark(request.decimal)))


def _label_column(grid: Grid, request: Request) -> int:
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
    """Headings match in any case: a function from one to the label that it alone can mean."""
    alike: dict[str, list[Label]] = {}
    for each in axis.labels:
        alike.setdefault(str(each).casefold(), []).append(each)
    return lambda heading: found[0] if len(found := alike.get(str(heading).casefold(), [])) == 1 else heading
