"""Try a solution out of sample, a chunk of draws at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, changes
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.uncertainty.tails import has_variance
from rocc.plans import empirical
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.plans.sizes import Tolerance
from rocc.reporting.analysis import intervals
from rocc.reporting.analysis.draws import Draws
from rocc.reporting.results.records import finite
from rocc.reporting.results.solved import Solved

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
_CELLS = 1_500_000  # numbers in one chunk
_KEPT = 8_000_000  # numbers kept for quantiles and for each statement's risk measures; the first draws supply them


class Trial(NamedTuple):
    """The record of a simulation, and a sample of its values."""

    record: dict[str, Any]  # what `--json` prints
    sample: Floats  # of the objective; for SMOS and P, of the least margin over the targets
    recourse: Callable[[Floats], Floats] | None  # what gave the recourse at the draws


class _Sample:
    """The first draws of some rows, as many as are kept."""

    def __init__(self, rows: int) -> None:
        self.parts, self.room = list[Floats](), max(1000, _KEPT // max(rows, 4))

    def add(self, values: Callable[[], Floats]) -> None:
        """Keep values while there is room."""
        if self.room > 0:
            self.parts.append(values()[:, : self.room])
            self.room -= self.parts[-1].shape[1]

    def gathered(self) -> tuple[Floats, Floats]:
        """Return the kept values with equal weights."""
        values = np.hstack(self.parts)
        return values, np.full(values.shape[1], 1 / values.shape[1])


class _Watch:
    """The rows of one statement: how often any is broken, and the value of its risk measures."""

    def __init__(self, solved: Solved, rows: Affine, owner: Ints | None = None) -> None:
        model, self.x = solved.model, solved.plan.x
        self.model, self.rows, self.owner = model, rows.merged(), owner
        self.formula = Formula(model.columns, rows, self.x, model.recourse.columns)
        self.tolerance = Tolerance(solved.sizes, rows)
        self.measured = empirical.Measured(model, rows, self.x)
        has_value = len(self.measured.atoms) and self.measured.has_value and not self.measured.nested
        self.sample = _Sample(self.measured.arguments.size) if has_value else None
        self.steady = not len(self.measured.atoms) and not model.columns.is_random(rows).any()
        self.broken, self.each = 0, np.zeros(0 if owner is None else int(owner.max(initial=-1)) + 1)

    def see(self, z: Floats, y: Floats) -> tuple[Floats, Bools]:
        """Evaluate the rows at these outcomes, and count their violations."""
        part = slice(1 if self.steady else None)
        values = self.formula(z[:, part], y[:, part])
        over = self.tolerance.exceeded(values, z[:, part], y[:, part])
        hit = np.broadcast_to(over.any(axis=0), z.shape[1])
        self.broken += int(hit.sum())
        if self.owner is not None and len(self.owner):
            order = np.argsort(self.owner, kind="stable")
            first = np.flatnonzero(changes(self.owner[order]))
            self.each[self.owner[order][first]] += np.logical_or.reduceat(over[order], first).mean(axis=1) * z.shape[1]
        if self.sample:
            self.sample.add(lambda: self.measured.arguments(z, y))
        return np.broadcast_to(values, (len(values), z.shape[1])), hit


def recourse_of(solved: Solved, optimal: bool) -> Callable[[Floats], Floats]:
    """Return the function that gives the recourse at some outcomes: the plan's policy, or the best there is."""
    policy: Callable[[Floats], Floats] = solved.plan.policy.__call__
    if optimal and len(solved.model.recourse.columns) and not solved.plan.policy.follows_paths:
        policy = OptimalRecourse(solved.model, solved.plan.x)

    def decided(z: Floats) -> Floats:
        """Return the recourse, or refuse outcomes at which it has no value."""
        if np.isnan(y := policy(z)).any():
            message = "the scenario rule has no decision at outcomes that are not among its scenarios"
            afresh = "" if solved.model.recourse.staged else "use --recourse optimal, or "
            raise ModelError(message, hint=afresh + "solve with --set rule=linear")
        return y

    return decided


def constraint_rows(model: Model) -> dict[str, Affine]:
    """Gather the rows that must be at most 0, under the names that a report gives them."""
    grouped: dict[str, list[Affine]] = {}
    for each in model.constraints:
        name = each.statement.name if each.statement.kind == "constraint" else f"{each.statement.name} (bounds)"
        grouped.setdefault(name, []).extend(each.sides)
    return {name: Affine.stack(parts) for name, parts in grouped.items()}


def simulate(solved: Solved, draws: Draws, count: int, seed: int, optimal: bool) -> Trial:
    """Try a plan on `count` outcomes, with its rules or with optimal recourse."""
    model, objective = solved.model, solved.model.objective
    recourse = recourse_of(solved, optimal)
    watches = {name: _Watch(solved, rows) for name, rows in constraint_rows(model).items()}
    watches |= {chance.statement.name: _Watch(solved, chance.expr, chance.owner) for chance in model.chances}
    goal = _Watch(solved, objective.expr) if objective else None
    width = max(
        [model.ambiguity.count, len(model.recourse.columns), *(w.formula.width for w in [*watches.values(), goal] if w)]
    )
    sample, moments, failures, worst = _Sample(1), _Moments(), 0, (np.zeros(0), np.zeros(0), -np.inf)
    for z in draws.chunks(count, max(1, _CELLS // width), seed):
        y = recourse(z)
        failures += int(
            np.logical_or.reduce([np.zeros(z.shape[1], np.bool_), *(w.see(z, y)[1] for w in watches.values())]).sum()
        )
        if goal and objective:
            values = goal.see(z, y)[0]
            realised = objective.sense * values[0] if objective.kind == "cost" else -values.max(axis=0, initial=-np.inf)
            moments.add(realised)
            sample.add(partial(np.atleast_2d, realised))
            if values.size and values.max() > worst[2]:
                worst = z[:, [values.max(axis=0).argmax()]], y[:, [values.max(axis=0).argmax()]], values.max()
    record: dict[str, Any] = {
        "format": 1,
        "status": solved.answer.status,
        "guarantee": solved.guarantee,
        "draws": count,
        "seed": seed,
    }
    record |= {"recourse": "optimal" if optimal else "rule", "objective": None}
    kept = sample.gathered()[0][0] if goal else np.zeros(0)
    if goal and objective:
        found = {"name": objective.statement.name, "promised": solved.answer.objective, **moments.record()}
        if draws.held_out is None and not has_variance(model, draws.laws):
            found["mean_interval"] = [None, None]
        found["quantiles"] = {
            f"{q:g}": finite(float(v))
            for q, v in zip(QUANTILES, np.quantile(np.nan_to_num(kept), QUANTILES), strict=True)
        }
        if objective.kind != "cost":
            found |= {
                "success": 1 - goal.broken / count,
                "success_interval": intervals.wilson(count - goal.broken, count),
            }
            found["measure"] = found["success"]
        elif goal.sample:
            found["measure"] = finite(
                objective.sense * float(goal.measured.worst(*goal.sample.gathered(), *worst[:2])[0])
            )
        else:
            found["measure"] = None if len(goal.measured.atoms) else found["max" if objective.sense > 0 else "min"]
        record["objective"] = found
    record["violation"] = {name: watch.broken / count for name, watch in watches.items()}
    record["violation_interval"] = {name: intervals.wilson(watch.broken, count) for name, watch in watches.items()}
    record["any_violation"] = failures / count
    record["chance"] = {}
    for chance in model.chances:
        if len(each := watches[chance.statement.name].each):
            at = int((each / count - chance.risk[: len(each)]).argmax())
            found = {"element": model.origins.describe(chance.statement.tag + at), "violation": each[at] / count}
            record["chance"][chance.statement.name] = found | {"allowed": float(chance.risk[at])}
    record["measure_slack"] = {
        name: finite(-float(watch.measured.worst(*watch.sample.gathered(), z, y).max()))
        for name, watch in watches.items()
        if watch.sample
    }
    return Trial(record, kept, recourse)


class _Moments:
    """The running mean, variance and range of some values."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares, self.least, self.most = 0, 0.0, 0.0, np.inf, -np.inf

    def add(self, values: Floats) -> None:
        """Take in more values."""
        with np.errstate(invalid="ignore", over="ignore"):
            gap, both = float(values.mean()) - self.mean, self.count + len(values)
            self.squares += float(values.var()) * len(values) + gap * gap * self.count * len(values) / both
        self.mean, self.count = self.mean + gap * len(values) / both, both
        self.least, self.most = min(self.least, float(values.min())), max(self.most, float(values.max()))

    def record(self) -> dict[str, Any]:
        """Return the statistics as JSON holds them."""
        std = 0.0 if self.least == self.most else (self.squares / max(self.count - 1, 1)) ** 0.5
        found = {"mean": self.mean, "std": std, "min": self.least, "max": self.most}
        return {name: finite(value) for name, value in found.items()} | {
            "mean_interval": [finite(end) for end in intervals.student(self.mean, std, self.count)]
        }
