"""The decisions in a saved result, matched to the `var`s of a model."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from rocc.backend.formats.spreadsheet import guarded
from rocc.common.arrays import Floats, Label
from rocc.errors import ModelError
from rocc.frontend.data.grid import read_grid
from rocc.frontend.data.labels import fold, is_date, label, spellings
from rocc.frontend.data.numbers import read_numbers
from rocc.frontend.data.objects import read_json
from rocc.frontend.data.text import Warn, normalise, read_bytes
from rocc.model.ir.model import Model

Key: TypeAlias = tuple[Label, ...]

_INDEX = re.compile(r"index([0-9]+)")
_NAMED = 8  # elements that an error lists
_SAVE = "save one with 'rocc solve -o FILE.json' or '-o FILE.csv'"


class SavedValue(NamedTuple):
    """One element of a saved plan."""

    name: str
    key: Key
    value: float


class SavedPlan(NamedTuple):
    """The decisions in a saved result, with its name and status."""

    name: str  # what errors call it
    values: list[SavedValue]
    status: str | None
    policy: Any = None  # of many stages, as the JSON holds it


def read_plan(path: Path, warn: Warn) -> SavedPlan:
    """Read the plan in a result's JSON or CSV file."""
    if path.suffix.lower() == ".json":
        return of_record({key: given.value for key, given in read_json(path, warn).items()}, str(path))
    if path.suffix.lower() not in (".csv", ".tsv", ".xlsx"):
        raise ModelError(f"{path} is not a saved result: its name must end in .json or .csv", hint=_SAVE)
    return _of_table(read_bytes(path), str(path), warn)


def of_record(record: Any, name: str) -> SavedPlan:
    """Read the plan in a result's JSON."""
    variables = record.get("variables") if isinstance(record, Mapping) else None
    if not isinstance(variables, Mapping) or not all(isinstance(rows, list) for rows in variables.values()):
        raise ModelError(f"{name} is not a saved result: it has no 'variables'", hint=_SAVE)
    values = []
    for variable, rows in variables.items():
        for number, row in enumerate(rows, 1):
            is_row = isinstance(row, list) and row and all(isinstance(cell, str | int | float) for cell in row)
            if not is_row or isinstance(row[-1], str | bool) or not abs(row[-1]) < 1e300:
                raise ModelError(f"{name}: row {number} of '{variable}' must be its labels and then a finite number")
            key = tuple(cell if isinstance(cell, str) else label(cell) for cell in row[:-1])
            values.append(SavedValue(variable, key, float(row[-1])))
    return SavedPlan(name, values, record.get("status"), record.get("policy"))


def _of_table(raw: bytes, name: str, warn: Warn) -> SavedPlan:
    """Read the plan in a result's CSV."""
    grid = read_grid(raw, name, ["section", "name", "value"], warn)
    if grid.find("section") is None:
        raise ModelError(f"{name} is not a saved result: it has no column 'section'", hint=_SAVE)
    sections, names = ([str(label(cell)) for cell in grid.columns[grid.require(each)]] for each in ("section", "name"))
    cells = grid.columns[grid.require("value")]
    numbered = [(_INDEX.fullmatch(fold(heading)), at) for at, heading in enumerate(grid.headings)]
    indices = [grid.columns[at] for _, at in sorted((int(found[1]), at) for found, at in numbered if found)]
    records = [at for at, section in enumerate(sections) if section == "variable"]
    numbers = read_numbers([cells[at] for at in records], grid.locale(), lambda at: grid.place(records[at]), warn)
    values = []
    for at, value in zip(records, numbers.tolist(), strict=True):
        if not math.isfinite(value):
            raise ModelError(f"{grid.place(at)}: '{names[at]}' needs a finite value")
        values.append(SavedValue(names[at], tuple(str(column[at]) for column in indices), value))
    status = next((str(cell).strip() for cell, each in zip(cells, names, strict=True) if each == "status"), None)
    return SavedPlan(name, values, status)


def decisions(model: Model, plan: SavedPlan) -> Floats:
    """The value of each column of the model; NaN for those that are no `var`."""
    columns: dict[tuple[str, Key], int] = {}
    for statement, expr in (family for family in model.families if family.statement.kind == "var"):
        elements = ((statement.name, key) for key in model.origins.indices(statement))
        columns |= zip(elements, expr.column.tolist(), strict=True)
    if not plan.values and plan.status not in (None, "optimal"):
        raise ModelError(f"{plan.name} holds no plan: its status is {plan.status}")
    x, strangers = np.full(model.columns.size, np.nan), list[tuple[str, Key]]()
    spelt = _by_spelling(columns)
    dates = _dates([part for saved in plan.values for part in saved.key])
    for name, key, value in plan.values:
        column = columns.get((name, key)) or spelt.get((name, _as_text(key))) or spelt.get((name, _as_read(key)))
        column = column or spelt.get((name, _as_read(tuple(dates.get(part, part) for part in key))))
        if column is None:
            strangers.append((name, _as_read(key)))
        elif not np.isnan(x[column]):
            raise ModelError(f"{plan.name} has two values for {_listed([(name, _as_read(key))])}", hint="keep one")
        else:
            x[column] = value
    missing = [element for element, column in columns.items() if np.isnan(x[column])]
    problems = [f"it has no value for {_listed(missing)}"] if missing else []
    if strangers:
        problems.append(f"the model has no var {_listed(strangers)}")
    if problems:
        hint = "a plan gives a value to each element of each var, and to nothing else"
        raise ModelError(f"{plan.name} does not fit the model: {'; '.join(problems)}", hint=hint)
    return x


def _dates(labels: Sequence[Label]) -> dict[Label, Label]:
    """The ISO form of the dates among these, which a spreadsheet may have saved in its own."""
    written = list(filter(is_date, dict.fromkeys(labels)))
    return dict(zip(written, spellings(written), strict=True))


def _by_spelling(columns: dict[tuple[str, Key], int]) -> dict[tuple[str, Key], int | None]:
    """The same elements as a CSV file spells them and as one is read; None where two are spelt alike."""
    spelt: dict[tuple[str, Key], int | None] = {}
    for spelling in (_as_read, lambda key: _as_text(tuple(map(guarded, key)))):  # the later one wins
        found: dict[tuple[str, Key], int | None] = {}
        for (name, key), column in columns.items():
            element = name, spelling(key)
            found[element] = None if element in found else column
        spelt |= found
    return spelt


def _as_text(key: Key) -> Key:
    """Return a key as text, without the empty cells that pad it in a table."""
    return tuple(normalise(str(part)) for part in key if part != "")


def _as_read(key: Key) -> Key:
    """Return a key as a data file would give it."""
    return tuple(part for part in map(label, _as_text(key)) if part != "")


def _listed(elements: Sequence[tuple[str, Key]]) -> str:
    """Name the first few of these elements."""

    def shown(name: str, key: Key) -> str:
        """Write an element as a model would."""
        labels = ", ".join(f'"{part}"' if isinstance(part, str) else str(part) for part in key)
        return f"{name}[{labels}]" if key else name

    more = f" and {len(elements) - _NAMED:,} more" if len(elements) > _NAMED else ""
    return ", ".join(shown(*element) for element in elements[:_NAMED]) + more
