"""Held-out outcomes from a pandas frame, or from a dict of arrays."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from rocc.arrays import Floats
from rocc.errors import ModelError, suggest
from rocc.ir.model import Model


def outcomes(model: Model, table: Any) -> Floats:
    """Factors by outcomes. A column is headed `demand[3]`, `("demand", 3)`, or with one `random` just `3`."""
    if hasattr(table, "to_frame"):  # a series
        table = table.to_frame()
    if not isinstance(table, Mapping) and not hasattr(table, "itertuples"):
        raise ModelError(f"outcomes is a DataFrame, a dict or the path of a file, not {type(table).__name__}")
    columns: dict[str, list[Any]] = {}
    for heading, cells in table.items():
        columns.setdefault(_plain(heading), []).append(cells)
    randoms, rows = [family.statement for family in model.families if family.statement.kind == "random"], []
    for statement in randoms:
        whole = columns.get(_plain(statement.name), [])
        if len(whole) == 1 and np.ndim(whole[0]) > 1 and np.prod(np.shape(whole[0])[1:]) == statement.size:
            rows += list(_numbers(statement.name, whole[0]).reshape(-1, statement.size).T)
            continue
        for tag, key in zip(statement.tags.tolist(), model.origins.indices(statement), strict=True):
            name, short = model.origins.describe(tag), _plain(key) if len(randoms) == 1 and key else None
            found = columns.get(_plain((statement.name, *key))) or columns.get(short or "", [])
            if len(found) != 1 or np.ndim(found[0]) != 1:
                headings = [str(heading) for heading in table]
                hint = suggest(name, headings) or f"its columns are {', '.join(headings[:12])}"
                raise ModelError(f"outcomes has {'several columns' if found else 'no column'} for {name}", hint=hint)
            rows.append(_numbers(name, found[0]))
    if len({len(row) for row in rows}) > 1:
        raise ModelError("the columns of outcomes differ in length")
    if not rows or not len(rows[0]):
        raise ModelError("outcomes has no rows" if rows else "this model has no random factor to give outcomes for")
    return np.array([np.ones(len(rows[0])), *rows])


def _plain(heading: Any) -> str:
    """`ship["a", 1]` and `("ship", "a", 1)` alike."""
    parts = heading if isinstance(heading, tuple) else (heading,)
    return re.sub(r"""[\s"'\]]""", "", ",".join(str(part) for part in parts if part != "")).replace("[", ",")


def _numbers(name: str, cells: Any) -> Floats:
    try:
        values = np.asarray(cells, np.float64) if np.asarray(cells).dtype.kind not in "mMc" else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise ModelError(f"outcomes has something other than numbers for {name}")
    if not np.isfinite(values).all():
        row = int(np.argwhere(~np.isfinite(values))[0, 0]) + 1
        raise ModelError(f"outcomes, row {row} ({name}): the cell is empty or infinite")
    return values
