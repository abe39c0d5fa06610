"""A simulation as tables for a terminal."""

from __future__ import annotations

from typing import Any

from rocc.common.layout import columns, number


def lines(found: dict[str, Any]) -> list[str]:
    """Write a simulation's record as text."""

    def shown(value: float | None) -> str:
        """Write a number, or `none`."""
        return "none" if value is None else number(float(f"{value:.6g}"))

    def share(value: float, interval: tuple[float, float]) -> list[str]:
        """Write a rate and its interval as percentages."""
        return [f"{value:.3%}", f"[{interval[0]:.3%}, {interval[1]:.3%}]"]

    recourse = "optimal recourse" if found["recourse"] == "optimal" else "the solved rules"
    text = [f"{found['draws']:,} draws, with {recourse}; intervals are at 95%"]
    if goal := found["objective"]:
        if "success" in goal:
            rows = [
                ["promised", f"at least {goal['promised']:.3%}"],
                ["all targets met", " ".join(share(goal["success"], goal["success_interval"]))],
            ]
        else:
            rows = [["promised", shown(goal["promised"])], ["same measure", f"{shown(goal['measure'])} on the draws"]]
        what = "least margin, " if "success" in goal else ""
        interval = f"[{', '.join(map(shown, goal['mean_interval']))}]"
        if None in goal["mean_interval"] and found["draws"] > 1:
            interval = "(no interval, as its variance may be infinite)"
        rows.append([f"{what}mean", f"{shown(goal['mean'])} {interval}, std {shown(goal['std'])}"])
        rows.append(
            [f"{what}quantiles", "  ".join(f"{float(q):.0%}: {shown(v)}" for q, v in goal["quantiles"].items())]
        )
        text += ["", f"Objective {goal['name']}", *columns(rows, indent="  ")]
    rows = []
    for name, value in found["violation"].items():
        remark = ""
        if chance := found["chance"].get(name):
            remark = f"{chance['element']}: {chance['violation']:.3%}, with {chance['allowed']:.3%} allowed"
        elif name in found["measure_slack"]:
            remark = f"of single outcomes; the risk measure itself has a slack of {shown(found['measure_slack'][name])}"
        rows.append([name, *share(value, found["violation_interval"][name]), remark])
    return text + (["", "Violations", *columns(rows, right=[1], indent="  ")] if rows else [])
