"""A validation as a table and a verdict."""

from __future__ import annotations

from typing import Any

from rocc.common import tolerances
from rocc.common.layout import columns, counted, number
from rocc.errors import printable

_DIGITS = 6


def name_of(row: dict[str, Any], has_models: bool) -> str:
    """Name a candidate by its settings, and by its model if there are several."""
    settings = [f"{name} = {value}" for name, value in row["settings"].items()]
    return ", ".join([row["model"], *settings] if has_models or not settings else settings)


def names(record: dict[str, Any]) -> list[str]:
    """Name each candidate."""
    has_models = len({row["model"] for row in record["rows"]}) > 1
    return [name_of(row, has_models) for row in record["rows"]]


def heading(record: dict[str, Any]) -> str:
    """Say what was run."""
    runs, history = len(record["rows"][0]["runs"]), record["history"]
    how = f"{runs} {'shuffled ' if record['shuffle'] else ''}folds"
    if walk := record["walk"]:
        how = f"{counted(runs, 'run')}, each solved on {walk[0]:,} and tried on the next {walk[1]:,}"
    goal = f"{record['sense']} {record['objective']}, on " if record["objective"] else ""
    return f"{goal}the {counted(history['members'], 'member')} of {history['set']}: {how}; intervals are at 95%"


def _shown(value: float | None) -> str:
    """Write a number, or `none`."""
    return "none" if value is None else number(value, _DIGITS)


def table(record: dict[str, Any]) -> list[list[str]]:
    """Lay out the candidates. Only constraints that were broken somewhere get a column."""
    rows = record["rows"]
    watched = list(dict.fromkeys(name for row in rows for name, share in row["violation"].items() if share))
    cells = [["", "held out", "interval", "promised", "kept", *(f"'{name}' broken" for name in watched), ""]]
    for at, (name, row) in enumerate(zip(names(record), rows, strict=True)):
        interval = "" if row["low"] is None else f"[{_shown(row['low'])}, {_shown(row['high'])}]"
        kept = "" if row["kept"] is None else f"{row['kept']:.0%}"
        shares = [f"{row['violation'][each]:.1%}" if each in row["violation"] else "" for each in watched]
        cells.append(
            [name, _shown(row["held_out"]), interval, _shown(row["promised"]), kept, *shares, _remark(record, at)]
        )
    return cells


def _remark(record: dict[str, Any], at: int) -> str:
    """Say how a candidate stands."""
    row = record["rows"][at]
    said = ["best"] if at == record["best"] else ["not clearly worse"] if at in record["tied"] else []
    said += [
        f"{count} of {len(row['runs'])} runs {status}"
        for status, count in row["statuses"].items()
        if status != "optimal"
    ]
    if row["broken"]:
        said.append(f"does not keep {', '.join(row['broken'])}")
    return "; ".join(said).replace("runs error", "runs ended in an error").replace("runs limit", "runs reached a limit")


def verdict(record: dict[str, Any]) -> list[str]:
    """Say which candidate is best, and how sure that is."""
    called, best, lead, lines = names(record), record["best"], record["lead"], list(record["notes"])
    if any(row["failed"] for row in record["rows"]):
        lines.append(
            "A candidate with a run that gave no plan has no held-out value; its violations are of the other runs."
        )
    if best is None:
        tried = [at for at, row in enumerate(record["rows"]) if row["broken"] and not row["failed"]]
        if not tried:
            return [*lines, "No candidate has a held-out value, so none is chosen."]
        nearest = min(
            tried, key=lambda at: max(record["rows"][at]["violation"][name] for name in record["rows"][at]["broken"])
        )
        return [*lines, f"No candidate keeps its constraints as often as it states. The nearest is {called[nearest]}."]
    if lead is None:
        lines.append(f"The best is {called[best]}" + (", as no other qualifies." if len(called) > 1 else "."))
    elif not lead["is_clear"] and lead["high"] is not None and lead["high"] <= _noise(record["rows"][best]):
        lines.append(f"The best is {called[best]}, but {called[record['next']]} does the same on these outcomes.")
    else:
        margin = f"by {_shown(lead['value'])} [{_shown(lead['low'])}, {_shown(lead['high'])}] on the same outcomes"
        lines.append(f"The best is {called[best]}. It beats {called[record['next']]} {margin}.")
        if not lead["is_clear"]:
            lines.append("The data cannot tell these two apart.")
    return [*lines, "To solve it on all the data:", f"  {record['command']}"]


def _noise(row: dict[str, Any]) -> float:
    """Return the difference from a candidate's held-out value that solvers cannot resolve."""
    return float(tolerances.ACCURATE * abs(row["held_out"]))


def lines(record: dict[str, Any]) -> list[str]:
    """Write a validation's record as text."""
    cells = table(record)
    body = columns(cells, right=[1, *range(3, len(cells[0]) - 1)], indent="  ")
    return [printable(line) for line in (heading(record), "", *body, "", *verdict(record))]
