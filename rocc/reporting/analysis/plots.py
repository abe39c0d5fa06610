"""Pictures of a simulation, a sweep, a bracket and a staged rule."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rocc.algorithms.answer import Progress
from rocc.common.arrays import Floats
from rocc.common.layout import number
from rocc.errors import ModelError
from rocc.reporting.analysis.fans import SHARES, Fan, FanBand
from rocc.reporting.analysis.figures import BLUE, INK, RED, Picture, label

_WIDTH = 7.2  # inches
_LEGEND = 12  # the most entries
_STEPS = 14  # the most steps of a bracket that are drawn
_ACROSS, _TICKS = 3, 6  # the most fans side by side, and labels of time under each


def _single(title: str, across: str, up: str, height: float = 4.0) -> tuple[Picture, Axes]:
    """Make a picture with one pair of labelled axes."""
    picture = Picture.of_size(_WIDTH, height)
    axes = picture.add_subplot()
    axes.set_title(label(title), loc="left", fontsize=11)
    axes.set(xlabel=label(across), ylabel=label(up, 40))
    return picture, axes


def histogram(record: dict[str, Any], values: Floats, title: str) -> Picture:
    """Draw the simulated objective beside what was promised."""
    found, sample = record["objective"], values[np.isfinite(values)]
    if found is None or not len(sample):
        raise ModelError("there is nothing to plot: the model has no objective with a value")
    targets = "success" in found
    picture, axes = _single(
        f"{title}: {record['draws']:,} draws",
        "least margin over the targets" if targets else found["name"],
        "share of draws",
    )
    low, high = np.quantile(sample, [0.0005, 0.9995])
    pad = 1e-3 * max(abs(low), 1e-6) if high - low <= 1e-7 * max(abs(low), 1e-6) else 0
    step = (high - low + 2 * pad) / np.clip(round(2 * len(sample) ** 0.5), 12, 60)
    edges = step * np.arange(np.floor((low - pad) / step), np.ceil((high + pad) / step) + 1)  # so that 0 is an edge
    shares = np.histogram(np.clip(sample, edges[0], edges[-1]), edges)[0] / len(sample)
    axes.bar(
        edges[:-1],
        shares,
        step,
        align="edge",
        color=np.where(targets & (edges[:-1] < -step / 2), RED, BLUE),
        edgecolor="white",
        linewidth=0.4,
    )
    if targets:
        axes.axvline(
            0,
            color=INK,
            label=f"target: met in {found['success']:.1%} of draws, at least {found['promised']:.1%} promised",
        )
    else:
        axes.axvline(found["promised"], color=RED, label=f"promised bound: {number(found['promised'])}")
        if found["measure"] is not None:
            axes.axvline(
                found["measure"],
                color=INK,
                linestyle="--",
                label=f"the same measure of the draws: {found['measure']:.5g}",
            )
    picture.legend(loc="outside lower center", ncols=2, frameon=False)
    return picture.finished()


def sweep(points: Sequence[dict[str, Any]], names: Sequence[str], objective: str, title: str) -> Picture:
    """The objective against the first numeric setting, with a line for each combination of the others."""
    varied = [name for name in names if len({str(point["settings"][name]) for point in points}) > 1] or list(names)
    numeric = [name for name in varied if all(isinstance(point["settings"][name], int | float) for point in points)]
    across = (numeric or varied)[0]
    picture, axes = _single(f"{title}: {objective} by {across}", across, objective)
    series: dict[str, list[tuple[Any, float]]] = {}
    for point in points:
        key, value = (
            ", ".join(f"{n} = {point['settings'][n]}" for n in varied if n != across),
            point["settings"][across],
        )
        solved = point["status"] == "optimal" and point["objective"] is not None
        series.setdefault(key, []).append(
            (value if numeric else label(str(value), 30), point["objective"] if solved else np.nan)
        )
    for key, pairs in series.items():
        axes.plot(
            *zip(*(sorted(pairs) if numeric else pairs), strict=True),
            "o-" if numeric else "o",
            label=label(key) if len(series) <= _LEGEND else None,
            color=BLUE if len(series) == 1 else None,
        )
    if lost := [x for pairs in series.values() for x, y in pairs if np.isnan(y)]:
        axes.plot(lost, [0.03] * len(lost), "x", color=RED, transform=axes.get_xaxis_transform(), label="no optimum")
    axes.grid(axis="y", alpha=0.3)
    if 1 < len(series) <= _LEGEND or lost:
        axes.legend(frameon=False)
    return picture.finished()


def narrowing(history: Sequence[Progress], objective: str) -> Picture | None:
    """The bracket after each step that moved it. A side that is not known is dotted, out to the edge."""
    steps: list[Progress] = []
    for step in history:
        if (step.low, step.high) != ((steps[-1].low, steps[-1].high) if steps else (None, None)):
            steps.append(step)
    if len(steps) < 2:
        return None
    steps = [steps[at] for at in np.unique(np.linspace(0, len(steps) - 1, _STEPS).round().astype(int))]
    picture, axes = _single("", objective, "", height=0.9 + 0.32 * len(steps))
    known = [end for step in steps for end in (step.low, step.high) if end is not None]
    margin = 0.06 * (max(known) - min(known) or abs(known[0]) or 1)
    left, right = min(known) - margin, max(known) + margin
    for row, (_, _, low, high, *_) in enumerate(steps):
        ends, is_open = [left if low is None else low, right if high is None else high], None in (low, high)
        axes.plot(ends, [row, row], color=BLUE, linestyle=":" if is_open else "-", linewidth=1.5 if is_open else 4)
        axes.plot([np.nan if end is None else end for end in (low, high)], [row, row], "|", color=INK, markersize=11)
    axes.set_yticks(range(len(steps)), [f"{label(step.method, 44)}, {step.seconds:.2f} s" for step in steps], size=9)
    axes.set(xlim=(left, right), ylim=(len(steps) - 0.5, -0.5))
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=5)
    axes.grid(axis="x", alpha=0.3)
    return picture.finished()


def fan(found: Fan) -> Picture:
    """Draw each strand of a fan."""
    across = min(len(found.strands), _ACROSS)
    down = math.ceil(len(found.strands) / across)
    picture = Picture.of_size(max(_WIDTH, 3.6 * across), 0.4 + 2.5 * down)
    for at, strand in enumerate(found.strands):
        axes = picture.add_subplot(down, across, at + 1, sharey=picture.axes[0] if at else None)
        _strand(axes, strand, found.word)
    entries = {
        name: mark for axes in picture.axes for mark, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    picture.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=3, frameon=False)
    return picture.finished()


def _strand(axes: Axes, strand: FanBand, word: str) -> None:
    """Draw one strand's range, quantiles and typical value."""
    time = np.arange(len(strand.times))
    if (is_bounded := np.isfinite(strand.least) & np.isfinite(strand.most)).sum() > 1:
        ends = (np.where(is_bounded, end, np.nan) for end in (strand.least, strand.most))
        axes.fill_between(time, next(ends), next(ends), color=BLUE, alpha=0.18, linewidth=0, label="range")
    if strand.likely is not None:
        shares = f"{SHARES[0]:.0%} to {SHARES[1]:.0%} of outcomes"
        axes.fill_between(time, *strand.likely, color=BLUE, alpha=0.35, linewidth=0, label=shares)
    axes.plot(time, strand.typical, color=INK, marker="." if len(time) <= 30 else "", label=word)
    ticks = time[:: math.ceil(len(time) / _TICKS)]
    names = [label(strand.times[at], 14) for at in ticks]
    axes.set_xticks(ticks, names, rotation=30 if max(map(len, names)) > 6 else 0)
    axes.set_title(label(strand.title, 40), loc="left", fontsize=10)
    axes.grid(axis="y", alpha=0.3)


def validation(record: dict[str, Any], names: Sequence[str], title: str) -> Picture:
    """Draw what each candidate promised beside what it got on held-out outcomes."""
    rows, at = record["rows"], np.arange(len(names))
    picture, axes = _single(f"{title}: promise and outcome", "", record["objective"] or "")
    low, held_out, high, promised = (
        np.array([row[key] for row in rows], np.float64) for key in ("low", "held_out", "high", "promised")
    )
    is_broken = np.array([bool(row["broken"]) for row in rows])
    models = np.array([row["model"] for row in rows])
    axes.vlines(at, low, high, color=BLUE, alpha=0.3, linewidth=5, label="95% interval")
    for model in dict.fromkeys(models):
        own, is_first = models == model, model == models[0]
        axes.plot(at[own], promised[own], "s--", color=INK, markersize=4, label="promised" if is_first else None)
        axes.plot(at[own], held_out[own], "o-", color=BLUE, label="held out" if is_first else None)
    if is_broken.any():
        axes.plot(at[is_broken], held_out[is_broken], "o", color=RED, label="breaks a constraint")
    if (best := record["best"]) is not None:
        axes.plot(best, held_out[best], "o", markersize=14, markerfacecolor="none", color=INK, label="best")
    if len(lost := at[np.isnan(held_out)]):
        axes.plot(lost, [0.03] * len(lost), "x", color=RED, transform=axes.get_xaxis_transform(), label="no value")
    ticks = at[:: math.ceil(len(at) / (2 * _LEGEND))]
    is_crowded = sum(len(names[each]) for each in ticks) > 60
    turned: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
    axes.set_xticks(ticks, [label(names[each], 40) for each in ticks], **turned)
    axes.set_xlim(-0.5, len(at) - 0.5)
    axes.grid(axis="y", alpha=0.3)
    picture.legend(loc="outside lower center", ncols=5, frameon=False)
    return picture.finished()
