"""`rocc sweep`."""

from __future__ import annotations

import itertools
import math
import sys
from argparse import Namespace
from typing import Any

from rocc.analysis import plots
from rocc.api import Inputs, Model
from rocc.cli import common, parallel
from rocc.elaborate import options as model_options
from rocc.errors import Error, ModelError, suggest
from rocc.formats.files import write_text
from rocc.results.records import as_csv
from rocc.results.text import columns, number
from rocc.solvers.base import Settings, exit_code
from rocc.syntax.parser import parse
from rocc.syntax.tree import Broken, Node

_POINTS = 100_000


def run(options: Namespace) -> int:
    inputs, settings = common.inputs(options.model, options, ()), common.settings(options)
    common.check_output(options.output, options, [inputs], (".csv", ".json"))
    if options.plot:
        plots.check(options.plot)
    axes, objective = _axes(inputs, options.set)
    combinations = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    jobs = [(inputs.overridden({name: node for name, (_, node) in each.items()}), settings) for each in combinations]
    died = {"status": "failed", "objective": None, "error": "error: the process that ran it died", "code": 3}
    points = [
        {"settings": {name: value for name, (value, _) in each.items()}, **(found or died)}
        for each, found in zip(combinations, parallel.run(solve_point, jobs, options), strict=True)
    ]
    codes = {point.pop("code") for point in points}
    for message in dict.fromkeys(
        text for point in points for text in [*point.get("warnings", ()), point.get("error")] if text
    ):
        print(message, file=sys.stderr)
    record, table = common.as_json({"format": 1, "points": points}), _table(points)
    if options.output:
        write_text(options.output, [as_csv(table) if options.output.suffix.lower() == ".csv" else record + "\n"])
    cells = [[number(x) if isinstance(x, float) else "" if x is None else str(x) for x in row] for row in table]
    print(record if options.json else "\n".join(columns(cells, right=[len(axes) + 1, len(axes) + 3])))
    if options.plot:
        plots.sweep(points, list(axes), objective, options.model.name, options.plot)
    return next((code for code in (2, 3, 1) if code in codes), 0)


def solve_point(inputs: Inputs, settings: Settings) -> dict[str, Any]:
    try:
        result = Model(inputs, quiet=True)._solve(settings)
    except Error as error:
        return {"status": "error", "objective": None, "error": str(error), "code": error.exit_code}
    from rocc.results.records import variables

    found = {
        "status": result.status,
        "objective": result.objective,
        "guarantee": result.guarantee,
        "solver": result.solver,
    }
    return found | {
        "variables": variables(result),
        "seconds": result.seconds,
        "warnings": result._warnings,
        "code": exit_code(result.status),
    }


def _axes(inputs: Inputs, assignments: list[str]) -> tuple[dict[str, list[tuple[Any, Node]]], str]:
    """For each name, its values as shown and as parsed; and the objective's name."""
    with inputs.limited():
        statements = parse(inputs.source)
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
    return [
        (common.typed(node.span.text) if node.kind == "number" and node.span.text[0] != "(" else node.span.text, node)
    ]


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
