"""Solve a model once for each combination of some settings."""

from __future__ import annotations

import itertools
import logging
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rocc.api import parallel
from rocc.api.arguments import as_path, check_picture
from rocc.api.extras import data_frame
from rocc.api.inputs import Inputs, check_output
from rocc.api.keywords import SolverKeywords, given, split
from rocc.api.model import LoadedModel
from rocc.api.reports import Report, as_json, title
from rocc.api.sweep_axes import POINTS, Axes, of_call, of_command
from rocc.backend.formats.files import write_text
from rocc.backend.formats.spreadsheet import as_csv
from rocc.common.layout import columns, number
from rocc.errors import Error, ModelError
from rocc.reporting.results import page
from rocc.reporting.results.panels import Panel, Verbatim
from rocc.reporting.results.records import variables

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

log = logging.getLogger("rocc")

ENDINGS = (".csv", ".json")  # of a saved sweep

_SHOWN = 200  # rows in a notebook
_DIED = {"status": "failed", "objective": None, "error": "error: the process that ran it died", "code": 3}


class Sweep(Report):
    """The solves of a sweep, with a row for each combination. One that fails is a row too."""

    def __init__(self, points: list[dict[str, Any]], objective: str, inputs: Inputs) -> None:
        codes, names = {point.pop("code") for point in points}, list(points[0]["settings"])
        self.exit_code = next((code for code in (2, 3, 1) if code in codes), 0)
        said = (text for point in points for text in [*point.get("warnings", ()), point.get("error")] if text)
        self.messages: list[str] = list(dict.fromkeys(said))
        self._table, self._objective, self._inputs = _table(points), objective, inputs
        self._cells = [
            [number(x) if isinstance(x, float) else "" if x is None else str(x) for x in row] for row in self._table
        ]
        super().__init__({"format": 1, "points": points}, columns(self._cells, right=[len(names) + 1, len(names) + 3]))

    def frame(self) -> pandas.DataFrame:
        """Return the settings, `status`, `objective`, `guarantee`, `seconds`, and each `var` that has no index."""
        headings, *rows = self._table
        return data_frame([[np.nan if cell is None else cell for cell in row] for row in rows], headings)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as `.csv` or `.json`."""
        check_output(path := as_path(path), [self._inputs], ENDINGS)
        write_text(path, [as_csv(self._table) if path.suffix.lower() == ".csv" else as_json(self._record) + "\n"])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the objective by setting. A path that ends in `.png`, `.svg` or `.pdf` also saves the picture."""
        check_picture(path)
        from rocc.reporting.analysis import plots

        points = self._record["points"]
        picture = plots.sweep(points, list(points[0]["settings"]), self._objective, title(self._inputs))
        if path is not None:
            picture.write(Path(path))
        return picture

    def _repr_html_(self) -> str:
        rest = len(self._cells) - 1 - _SHOWN
        table = Panel(self._cells[: 1 + _SHOWN], heads=1, note=(f"{rest:,} more: see frame()" if rest > 0 else ""))
        said = Verbatim([line for text in self.messages for line in text.split("\n")])
        return page.view([page.piece(table), page.piece(said) if self.messages else ""])


def sweep(model: str | os.PathLike[str] | LoadedModel, /, **settings: Any) -> Sweep:
    """Solve a model once for each combination of some values, as `rocc sweep` does.

    Args:
        model: The path of a model file, or a loaded model.
        **settings: A list holds the values to try; for a number or an option, so does a range or an array. Anything
            else is fixed, as in `load`, so `cost=[[4, 5, 6]]` gives one list. The keywords of `solve` are taken
            too, unless the model declares that name. `jobs` is how many solves run at a time, in other processes.

    Returns:
        A report with `frame()`, `plot()` and `save()`.

    Example:
        ```python
        print(rocc.sweep("models/newsvendor.rom", price=[4, 5, 6]).frame())
        ```
    """
    inputs = model.elaborated.inputs if isinstance(model, LoadedModel) else Inputs.of_file(as_path(model))
    params, keywords, most, cluster = split([inputs], settings)
    axes = of_call(inputs, params)
    fixed = {name: value for name, value in params.items() if name not in axes}
    found = _run(given(inputs, fixed), axes, keywords, most, cluster)
    for message in found.messages:
        log.warning("%s", message)
    return found


def run(
    inputs: Inputs, assignments: Sequence[str], keywords: SolverKeywords, most: int | None, cluster: str | None
) -> Sweep:
    """Run the sweep that a command line asks for.

    Each assignment is `name=a,b,...`. See `parallel.run` for `most` and `cluster`.
    """
    return _run(inputs, of_command(inputs, assignments), keywords, most, cluster)


def _run(inputs: Inputs, axes: Axes, keywords: SolverKeywords, most: int | None, cluster: str | None) -> Sweep:
    """Solve the model at each combination of the axes' values."""
    if (count := math.prod(map(len, axes.values()))) > POINTS:
        raise ModelError(f"this sweep has {count:,} points; the limit is {POINTS:,}")
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    jobs = [(inputs.overridden({name: node for name, (_, node) in each.items()}), keywords) for each in combinations]
    points = [
        {"settings": {name: value for name, (value, _) in each.items()}, **(found or _DIED)}
        for each, found in zip(combinations, parallel.run(solve_point, jobs, most, cluster), strict=True)
    ]
    goals = (s.name.value for s in inputs.statements() if s.name and s.kind in ("minimize", "maximize"))
    return Sweep(points, next(goals, "objective"), inputs)


def solve_point(inputs: Inputs, keywords: SolverKeywords) -> dict[str, Any]:
    """Solve the model at one point, and return its record. An error is a record too."""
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


def _table(points: list[dict[str, Any]]) -> list[list[Any]]:
    """Lay out a sweep's points as rows."""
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
