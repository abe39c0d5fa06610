"""Solve a model once for each combination of some settings."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rocc.analysis import plots
from rocc.api import parallel
from rocc.api.inputs import Inputs, check_output, typed
from rocc.api.model import LoadedModel, SolverKeywords
from rocc.api.reports import Report, as_json
from rocc.elaborate import options as model_options
from rocc.errors import Error, ModelError, suggest
from rocc.formats.files import write_text
from rocc.formats.spreadsheet import as_csv
from rocc.layout import columns, number
from rocc.results.records import variables
from rocc.syntax.tree import Broken, Node

ENDINGS = (".csv", ".json")  # of a saved sweep

_POINTS = 100_000
_DIED = {"status": "failed", "objective": None, "error": "error: the process that ran it died", "code": 3}


class Sweep(Report):
    """A row for each combination. One that fails is a row too."""

    def __init__(self, points: list[dict[str, Any]], objective: str, inputs: Inputs) -> None:
        codes, names = {point.pop("code") for point in points}, list(points[0]["settings"])
        self.exit_code = next((code for code in (2, 3, 1) if code in codes), 0)
        said = (text for point in points for text in [*point.get("warnings", ()), point.get("error")] if text)
        self.messages: list[str] = list(dict.fromkeys(said))
        self._table, self._objective, self._inputs = _table(points), objective, inputs
        cells = [
            [number(x) if isinstance(x, float) else "" if x is None else str(x) for x in row] for row in self._table
        ]
        super().__init__({"format": 1, "points": points}, columns(cells, right=[len(names) + 1, len(names) + 3]))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as `.csv` or `.json`."""
        check_output(path := Path(path), [self._inputs], ENDINGS)
        write_text(path, [as_csv(self._table) if path.suffix.lower() == ".csv" else as_json(self._record) + "\n"])

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the objective against the settings, as `.png`, `.svg` or `.pdf`."""
        plots.check(Path(path))
        points, title = self._record["points"], Path(self._inputs.source.name).name
        plots.sweep(points, list(points[0]["settings"]), self._objective, title, Path(path))


def run(
    inputs: Inputs, assignments: Sequence[str], keywords: SolverKeywords, most: int | None, cluster: str | None
) -> Sweep:
    """Each assignment is `name=a,b,...`. See `parallel.run` for `most` and `cluster`."""
    axes, objective = _axes(inputs, assignments)
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    jobs = [(inputs.overridden({name: node for name, (_, node) in each.items()}), keywords) for each in combinations]
    points = [
        {"settings": {name: value for name, (value, _) in each.items()}, **(found or _DIED)}
        for each, found in zip(combinations, parallel.run(solve_point, jobs, most, cluster), strict=True)
    ]
    return Sweep(points, objective, inputs)


def solve_point(inputs: Inputs, keywords: SolverKeywords) -> dict[str, Any]:
    try:
        model = LoadedModel(inputs, quiet=True)
        result = model.solve(**keywords)
    except Error as error:
        return {"status": "error", "objective": None, "error": str(error), "code": error.exit_code}
    return {
        "status": result.status,
        "objective": result.objective,
        "guarantee": result.guarantee,
        "solver": result.solver,
        "variables": variables(result.solved),
        "seconds": result.seconds,
        "warnings": model.warnings,
        "code": result.exit_code,
    }


def _axes(inputs: Inputs, assignments: Sequence[str]) -> tuple[dict[str, list[tuple[Any, Node]]], str]:
    """For each name, its values as shown and as parsed; and the objective's name."""
    statements = inputs.statements()
    if broken := next((s for s in statements if isinstance(s, Broken)), None):
        raise broken.error
    if not assignments:
        raise ModelError("a sweep needs values to try", hint="add --set name=1,2,4")
    kinds = {s.name.value: s.kind for s in statements if s.name and s.kind in ("set", "param")}
    axes: dict[str, list[tuple[Any, Node]]] = {}
    for name, value in map(model_options.setting, assignments):
        if name not in kinds and name not in model_options.NAMES:
            raise ModelError(
                f"'{name}' is no parameter, set or option of this model",
                value.span,
                suggest(name, [*kinds, *model_options.NAMES]),
            )
        for node in value.children if value.kind == "tuple" else [value]:
            axes.setdefault(name, []).extend(_values(node) if kinds.get(name) != "set" else [(node.span.text, node)])
    if (count := math.prod(map(len, axes.values()))) > _POINTS:
        raise ModelError(f"this sweep has {count:,} points; the limit is {_POINTS:,}")
    return axes, next((s.name.value for s in statements if s.name and s.kind in ("minimize", "maximize")), "objective")


def _values(node: Node) -> list[tuple[Any, Node]]:
    if node.kind == "range" and all(end.kind == "number" and end.value % 1 == 0 for end in node.children):
        low, high = (int(end.value) for end in node.children)
        if not 0 <= high - low < _POINTS:
            raise ModelError(f"a range to sweep has from 1 to {_POINTS:,} values", node.span)
        return [(value, Node("number", node.span, float(value))) for value in range(low, high + 1)]
    return [(typed(node.span.text) if node.kind == "number" and node.span.text[0] != "(" else node.span.text, node)]


def _table(points: list[dict[str, Any]]) -> list[list[Any]]:
    scalars = dict.fromkeys(
        name for point in points for name, rows in point.get("variables", {}).items() if rows and len(rows[0]) == 1
    )
    table = [[*points[0]["settings"], "status", "objective", "guarantee", "seconds", *scalars]]
    for point in points:
        seconds = round(sum(point["seconds"].values()), 3) if "seconds" in point else None
        values = [point.get("variables", {}).get(name, [[None]])[0][0] for name in scalars]
        guarantee = (
            point.get("guarantee") if point["objective"] is not None and point["status"] != "inaccurate" else None
        )
        table.append([*point["settings"].values(), point["status"], point["objective"], guarantee, seconds, *values])
    return table
