"""Pictures of a simulation and of a sweep."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rocc.arrays import Floats
from rocc.errors import ModelError, printable
from rocc.formats.files import check_writable, replacing
from rocc.layout import number

_BLUE, _RED, _INK = "#4878a8", "#c44e52", "#222222"


def check(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ModelError(f"cannot tell a picture format from the name {path}", hint="end it in .png, .svg or .pdf")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ModelError("--plot needs the matplotlib package", hint="pip install matplotlib") from None


def _text(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")


def _axes(title: str, across: str, up: str) -> Any:
    from matplotlib.figure import Figure

    axes = Figure(figsize=(7.2, 4.0), dpi=130, layout="constrained").subplots()
    axes.set_title(_text(title), loc="left", fontsize=11)
    axes.set(xlabel=_text(across), ylabel=_text(up))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _save(axes: Any, path: Path) -> None:
    with replacing(path) as file:
        axes.figure.savefig(file, format=path.suffix[1:].lower())


def histogram(record: dict[str, Any], values: Floats, title: str, path: Path) -> None:
    found, sample = record["objective"], values[np.isfinite(values)]
    if found is None or not len(sample):
        raise ModelError("there is nothing to plot: the model has no objective with a value")
    targets = "success" in found
    axes = _axes(
        f"{title}: {record['draws']:,} draws",
        "least margin over the targets" if targets else found["name"],
        "share of draws",
    )
    low, high = np.quantile(sample, [0.0005, 0.9995])
    pad = 1e-3 * max(abs(low), 1e-6) if high - low <= 1e-7 * max(abs(low), 1e-6) else 0
    step = (high - low + 2 * pad) / 60
    edges = step * np.arange(np.floor((low - pad) / step), np.ceil((high + pad) / step) + 1)  # so that 0 is an edge
    shares = np.histogram(np.clip(sample, edges[0], edges[-1]), edges)[0] / len(sample)
    axes.bar(
        edges[:-1],
        shares,
        step,
        align="edge",
        color=np.where(targets & (edges[:-1] < -step / 2), _RED, _BLUE),
        edgecolor="white",
        linewidth=0.4,
    )
    if targets:
        axes.axvline(
            0,
            color=_INK,
            label=f"target: met in {found['success']:.1%} of draws, at least {found['promised']:.1%} promised",
        )
    else:
        axes.axvline(found["promised"], color=_RED, label=f"promised bound: {number(found['promised'])}")
        if found["measure"] is not None:
            axes.axvline(
                found["measure"],
                color=_INK,
                linestyle="--",
                label=f"the same measure of the draws: {found['measure']:.5g}",
            )
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False)
    _save(axes, path)


def sweep(points: Sequence[dict[str, Any]], names: Sequence[str], objective: str, title: str, path: Path) -> None:
    """The objective against the first numeric setting, with a line for each combination of the others."""
    varied = [name for name in names if len({str(point["settings"][name]) for point in points}) > 1] or list(names)
    numeric = [name for name in varied if all(isinstance(point["settings"][name], int | float) for point in points)]
    across = (numeric or varied)[0]
    axes, series = _axes(f"{title}: {objective} by {across}", across, objective), dict[str, list[tuple[Any, float]]]()
    for point in points:
        key, value = (
            ", ".join(f"{n} = {point['settings'][n]}" for n in varied if n != across),
            point["settings"][across],
        )
        solved = point["status"] == "optimal" and point["objective"] is not None
        series.setdefault(key, []).append(
            (value if numeric else _text(str(value)), point["objective"] if solved else np.nan)
        )
    for key, pairs in series.items():
        axes.plot(
            *zip(*(sorted(pairs) if numeric else pairs), strict=True),
            "o-" if numeric else "o",
            label=_text(key),
            color=_BLUE if len(series) == 1 else None,
        )
    if lost := [x for pairs in series.values() for x, y in pairs if np.isnan(y)]:
        axes.plot(lost, [0.03] * len(lost), "x", color=_RED, transform=axes.get_xaxis_transform(), label="no optimum")
    axes.grid(axis="y", alpha=0.3)
    if len(series) > 1 or lost:
        axes.legend(frameon=False)
    _save(axes, path)
