"""A comparison with the mean's plan and with perfect information, as tables."""

from __future__ import annotations

from typing import Any

from rocc.common import tolerances
from rocc.common.layout import columns, number

_SHOWN = 20  # decisions
_PLANS = {
    "mean_value": "The mean's plan promises",
    "mean_value_plan": "The mean's plan achieves",
    "objective": "The model's own plan promises",
    "perfect_information": "Perfect information would give",
}
_GAINS = {
    "vss": "Value of the stochastic solution (VSS)",
    "price_of_robustness": "Price of robustness",
    "evpi": "Value of perfect information (EVPI)",
}
_KINDS = {"proven": "proven", "statistical": "from draws"}


def lines(record: dict[str, Any]) -> list[str]:
    """Write a comparison's record as text."""
    rows = [["", record["name"], ""], *(_row(record, *each) for each in _PLANS.items()), ["", "", ""]]
    rows += [_row(record, name, title) for name, title in _GAINS.items() if name in record]
    text = columns(rows, right=[1])
    if "objective" in record["ranges"] and record["guarantees"]["objective"] == "proven":
        text += ["", "A range holds the true value. --tighten 0.1% narrows that of the model's own plan."]
    return text + _decisions(record["variables"])


def _row(record: dict[str, Any], name: str, title: str) -> list[str]:
    """Write one value, with its range or with why there is none."""
    if record[name] is None:
        return [title, "none", record["reasons"].get(name, "")]
    if name not in record["ranges"]:
        return [title, number(record[name]), "exact"]
    (low, high), kind = record["ranges"][name], _KINDS[record["guarantees"][name]]
    ends = [f"{words} {number(end)}" for words, end in (("at least", low), ("at most", high)) if end is not None]
    return [title, number(record[name]), f"{' and '.join(ends) or 'not bounded'}, {kind}"]


def _decisions(plans: dict[str, Any]) -> list[str]:
    """Set the `var`s of the two plans side by side. Of many, those that differ most are shown."""
    if len(plans) < 2:
        return []
    pairs = [
        (f"{name}[{', '.join(map(str, mine[:-1]))}]".removesuffix("[]"), other[-1], mine[-1])
        for name, rows in plans["objective"].items()
        for mine, other in zip(rows, plans["mean_value_plan"][name], strict=True)
    ]
    shown = sorted(sorted(range(len(pairs)), key=lambda at: -abs(pairs[at][1] - pairs[at][2]))[:_SHOWN])
    noise = tolerances.SOLVER_NOISE * max((abs(value) for pair in pairs for value in pair[1:]), default=0)
    rows = [[pairs[at][0], *(number(value * (abs(value) > noise)) for value in pairs[at][1:])] for at in shown]
    text = ["", "Decisions", *columns([["", "the mean's", "the model's"], *rows], right=[1, 2], indent="  ")]
    more = [f"  and {len(pairs) - _SHOWN:,} more, which --json lists"] if len(pairs) > _SHOWN else []
    return text + more if pairs else []
