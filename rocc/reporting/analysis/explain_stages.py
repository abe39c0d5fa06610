"""The stages and states that SDDP finds in a model, or the statement that stands in its way."""

from __future__ import annotations

from typing import Any

from rocc.common.layout import columns, counted
from rocc.errors import Obstacle, printable
from rocc.model.ir.model import Model

_ENDS, _STATES = 3, 6  # stages that are shown at each end, and states of each


def record(model: Model) -> dict[str, Any]:
    """Return the JSON `stages` of `explain`."""
    from rocc.algorithms.sddp.algorithm import lattice_of
    from rocc.plans.multistage.lattice import Side

    try:
        lattice = lattice_of(model)
        outcomes = lattice.outcomes(Side.MEANS, 1)
    except Obstacle as obstacle:
        return {"obstacle": str(obstacle), "line": obstacle.span.line if obstacle.span else None, "hint": obstacle.hint}
    staging, describe, stages = lattice.staging, model.origins.describe, []
    for number, stage in enumerate(staging.stages):
        found = {"stage": number, "outcomes": None if lattice.cut[number] else len(outcomes[number].node)}
        found |= {"decisions": len(stage.columns), "rows": len(stage.rows)}
        remembered = [describe(tag) for tag in model.ambiguity.tags[lattice.kept[number]].tolist()]
        stages.append(found | {"states": staging.state_names(number), "remembers": remembered})
    return {"obstacle": None, "size": staging.size, "list": stages}


def without_program(stages: dict[str, Any]) -> dict[str, Any]:
    """Return the rest of the record of `explain`, for a model that SDDP solves."""
    step = "SDDP solves it stage by stage; its guarantee is sampled where only draws bound the policy's cost"
    found = {"format": 1, "guarantee": "safe", "rule": "optimal", "size": stages["size"], "steps": [step]}
    return found | {"statements": [], "advice": [], "tighten": []}


def lines(found: dict[str, Any], in_full: bool) -> list[str]:
    """Write the stages as text."""
    if found["obstacle"]:
        place = f" (line {found['line']})" if found["line"] else ""
        hint = [f"  hint: {found['hint']}"] if found["hint"] else []
        return ["", "Stages", printable(f"  SDDP cannot take this model: {found['obstacle']}{place}"), *hint]
    stages, rows = found["list"], [["stage", "outcomes", "decisions", "rows", "state passed on"]]
    for each in stages:
        if in_full or not _ENDS <= each["stage"] < len(stages) - _ENDS:
            held = [*each["states"], *(f"the value of {name}" for name in each["remembers"])]
            shown = held if in_full or len(held) <= _STATES else [*held[:_STATES], f"{len(held) - _STATES} more"]
            counts = each["stage"], each["outcomes"] or "cells", each["decisions"], each["rows"]
            rows.append([*map(str, counts), "; ".join(shown)])
        elif each["stage"] == _ENDS:
            rows.append(["...", "", "", "", ""])
    most = max(len(each["states"]) for each in stages)
    heading = f"Stages: {len(stages) - 1:,} after the first decision, with at most {counted(most, 'state')}"
    return ["", heading, *columns(rows, right=range(4), indent="  ")]
