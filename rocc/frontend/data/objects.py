"""Data given as JSON, or as NumPy, pandas and plain Python objects."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import NO_FLOATS, Floats
from rocc.errors import ModelError, Source, Span
from rocc.frontend.data import layouts
from rocc.frontend.data.grid import Grid
from rocc.frontend.data.labels import Keys
from rocc.frontend.data.numbers import Locale, read_numbers
from rocc.frontend.data.tables import Axis, Request, Table
from rocc.frontend.data.text import Warn, decode, read_bytes


class Given(NamedTuple):
    """A value from outside the model, and what to call its source."""

    value: Any
    source: str
    json: bool = False


def read_json(path: Path, warn: Warn) -> dict[str, Given]:
    """Read a JSON file of data by name."""
    text = decode(read_bytes(path), str(path), warn)

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        """Make an object of these pairs, and refuse a key that stands twice."""
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise ModelError(f'{path}: the key "{key}" stands twice in one object')
            found[key] = value
        return found

    try:
        content = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        hint = "JSON has double quotes only, no comments and no comma before a closing bracket"
        span = Span(Source(str(path), text), error.pos, error.pos + 1)
        raise ModelError(f"this is not valid JSON: {error.msg.lower()}", span, hint) from None
    except (RecursionError, ValueError):
        raise ModelError(f"{path} is nested too deeply, or holds a number that is too long") from None
    if not isinstance(content, dict):
        raise ModelError(f"{path} must hold one object that maps names to data", hint='such as {"n": 3, "S": [1, 2]}')
    return {name.strip(): Given(value, str(path), json=True) for name, value in content.items()}


def members(given: Given, name: str) -> Table:
    """The members of a set."""
    value, source = given.value, f"'{name}' in {given.source}"
    if hasattr(value, "itertuples"):
        value = list(value.itertuples(index=False, name=None))
    if isinstance(value, str | bytes) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        raise ModelError(f"{source} must be a list of members, as it is a set")
    listed = sorted(value, key=lambda x: (type(x).__name__, x)) if isinstance(value, set | frozenset) else list(value)
    records = [tuple(x) if _is_list(x) else (x,) for x in listed]
    return _table(source, records, len(records[0]) if records else 1, typed=True)


def values(given: Given, request: Request, shape: int, warn: Warn) -> Table | Floats:
    """A parameter, as a table or as an array in the domain's order. The domain has `shape` entries."""
    value, source, arity = given.value, f"'{request.name}' in {given.source}", len(request.axes)
    levels = value.index.names if hasattr(value, "to_frame") and hasattr(value, "index") else ()
    if len(levels) == arity > 1 and all(levels) and request.name not in levels:  # they say which index is which
        value = value.to_frame(request.name)
    if hasattr(value, "itertuples"):
        grid, request = _grid(flat_columns(value, request.name), source, request.axes), request._replace(decimal=".")
        return layouts.keyed(layouts.without_summaries(grid, request, warn), request, warn)
    if isinstance(value, Mapping) or hasattr(value, "to_frame"):
        records = _flatten(value, (), arity, source)
    elif (
        _is_list(value) and (given.json or not isinstance(value, np.ndarray)) and _are_rows(value, given, shape, arity)
    ):
        records = [tuple(row) for row in value]
    else:
        return _array(value, source, warn)
    table = _table(source, records, arity, extra=1)
    return table._replace(values=read_numbers([r[-1] for r in records], Locale(delimiter="\t"), table.where, warn))


def _is_list(value: Any) -> bool:
    """Whether a value is a list, a tuple, a range or an array."""
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _are_rows(value: Any, given: Given, shape: int, arity: int) -> bool:
    """Whether a list holds `[index..., value]` rows. From Python, a list nested like the domain is an array."""
    if not len(value) or not _is_list(value[0]):
        return arity > 0 and not len(value)
    return arity > 0 and (given.json or shape == 1 or any(isinstance(x, str) for x in value[0]))


def _array(value: Any, source: str, warn: Warn) -> Floats:
    """Read nested lists as an array of numbers."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return np.asarray(np.ma.filled(value.astype(np.float64), np.nan))
    try:
        cells = np.array(value, object)
    except ValueError:
        raise ModelError(f"{source} is not a regular array") from None
    flat = read_numbers(cells.reshape(-1).tolist(), Locale(delimiter="\t"), lambda _: source, warn)
    return flat.reshape(cells.shape)


def _flatten(value: Any, prefix: tuple[Any, ...], arity: int, source: str) -> list[tuple[Any, ...]]:
    """Turn nested dicts into records of keys and a value."""
    if len(prefix) > arity:
        raise ModelError(f"{source} is nested deeper than its {arity} indices")
    records = []
    for key, item in value.items():
        path = prefix + (key if isinstance(key, tuple) else (key,))
        records += _flatten(item, path, arity, source) if isinstance(item, Mapping) else [(*path, item)]
    return records


def _table(source: str, records: list[tuple[Any, ...]], arity: int, extra: int = 0, *, typed: bool = False) -> Table:
    """Make a table of records, each with `arity` labels and `extra` values."""
    for number, record in enumerate(records, 1):
        if len(record) != arity + extra or not record:
            wanted = f"{arity} label{'s' if arity != 1 else ''}" + (" and a value" if extra else "")
            raise ModelError(f"{source}, row {number}: expected {wanted}, found {str(list(record))[:60]}")
        if any(isinstance(x, list | dict | set | tuple | np.ndarray | bool) for x in record[:arity]):
            raise ModelError(
                f"{source}, row {number}: a label is an integer or a string, not {str(record[:arity])[:60]}"
            )
    keys = [Keys.of([record[i] for record in records], typed=typed) for i in range(arity)]
    return Table(source, keys, NO_FLOATS, lambda i: f"{source}, row {i + 1}").checked()


def flat_columns(frame: Any, name: str) -> Any:
    """A frame without the level of headings that `unstack` and `pivot_table` add, which names the values."""
    if frame.columns.nlevels < 2:
        return frame
    is_spread = [all(part != "" for part in heading) for heading in frame.columns]
    tops = {heading[0] for heading, spread in zip(frame.columns, is_spread, strict=True) if spread}
    if name not in tops and len(tops) != 1:
        return frame
    kept = [
        not spread or len(tops) == 1 or heading[0] == name
        for heading, spread in zip(frame.columns, is_spread, strict=True)
    ]
    parts = [heading[1:] if spread else heading[:1] for heading, spread in zip(frame.columns, is_spread, strict=True)]
    flat = frame.set_axis(np.fromiter((each[0] if len(each) == 1 else each for each in parts), object), axis=1)
    return flat.loc[:, kept]


def _grid(frame: Any, source: str, axes: Sequence[Axis]) -> Grid:
    """A data frame's cells. Its index counts as keys unless it only numbers the rows of a long table."""
    numbered = type(frame.index).__name__ == "RangeIndex" and frame.index.name is None
    arity, headings = len(axes), list(frame.columns)
    matrix = arity == 2 and bool(headings) and (headings[0] in axes[1].labels or set(headings) <= set(axes[0].labels))
    levels = range(frame.index.nlevels if matrix or len(frame.columns) <= arity or not numbered else 0)
    if not matrix and frame.index.names == [None] and frame.index.dtype.kind == "i" and len(frame.columns) > arity:
        levels = range(0)  # row numbers left over from filtering
    header = [*(frame.index.names[i] or "index" for i in levels), *frame.columns]
    columns = [frame.index.get_level_values(i).tolist() for i in levels] + [c.tolist() for _, c in frame.items()]
    return Grid(source, header, columns, range(1, len(frame) + 1))
