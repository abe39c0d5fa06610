"""Sum up the runs of each candidate of a validation, and choose among the candidates."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, Bools, Floats
from rocc.reporting.analysis import intervals
from rocc.reporting.analysis.pooling import Pool, pooled
from rocc.reporting.analysis.scores import Breaches, Score
from rocc.reporting.results.records import finite

_ODDS = 19  # of a 95% interval


class Run(NamedTuple):
    """One solve on a part of the history, and its plan tried on another."""

    status: str
    weights: Floats  # of the held-out outcomes
    promised: float | None = None
    guarantee: str | None = None
    score: Score | None = None
    variables: Mapping[str, Any] = {}
    error: str | None = None
    warnings: Sequence[str] = ()


class Candidate:
    """A model with one setting, over all its runs. Costs are minimised; `sense` turns them into the objective."""

    def __init__(self, runs: Sequence[Run], sense: int, is_chance: bool) -> None:
        self.runs, self.sense, self.is_chance = runs, sense, is_chance
        self.scores = [run.score for run in runs if run.score]
        self.failed = len(runs) - len(self.scores)
        self.weights = np.concatenate([NO_FLOATS, *(run.weights for run in runs if run.score)])
        costs = [each.cost for each in self.scores if each.cost]
        self.pool = pooled(costs) if costs and not self.failed and self.weights.any() else None
        self.cost = float(self.pool.values(self.weights)[0]) if self.pool else np.nan
        self.pseudo_values = self.pool.pseudo_values(self.weights) if self.pool else NO_FLOATS
        self.breaches = {
            name: [each.breaches[name] for each in self.scores if name in each.breaches]
            for name in dict.fromkeys(name for each in self.scores for name in each.breaches)
        }
        self.broken = [name for name in self.breaches if not self._keeps(name)]

    @property
    def is_eligible(self) -> bool:
        """Whether every run gave a plan, and those kept the constraints as often as the model states."""
        return bool(np.isfinite(self.cost)) and not self.broken

    def _share(self, name: str, hits: Callable[[Breaches], Bools]) -> Floats:
        """Return the weighted share of the held-out outcomes at which something happened to a statement."""
        runs = [
            (run.score.breaches[name], run.weights) for run in self.runs if run.score and name in run.score.breaches
        ]
        return np.asarray(sum(hits(each) @ weights for each, weights in runs) / (self.weights.sum() or 1))

    def _keeps(self, name: str) -> bool:
        """Return whether a statement held as often as it says, and within its risk measures."""
        own = self.breaches[name]
        if len({len(each.allowed) for each in own}) == 1:
            excess = self._share(name, lambda each: each.each) - np.mean([each.allowed for each in own], axis=0)
        else:  # its elements change from run to run
            excess = self._share(name, lambda each: each.anywhere) - min(each.allowed.min(initial=1) for each in own)
        if (excess > tolerances.ROUNDING).any():
            return False
        if not (pools := [each.measured for each in own if each.measured and each.measured.is_own]):
            return True
        if len(pools) == len(self.scores) and (pool := pooled(pools)):
            return _holds(pool, self.weights, 0)
        runs = [(run.score.breaches.get(name), run.weights) for run in self.runs if run.score]
        return all(_holds(each.measured, weights, 0) for each, weights in runs if each and each.measured)

    def _interval(self) -> tuple[float, float]:
        """Return the ends of the 95% interval of the cost."""
        if self.pool is None or len(self.pseudo_values) < 2:
            return np.nan, np.nan
        if self.is_chance:
            count = round(self.weights.sum() ** 2 / (self.weights @ self.weights))
            low, high = intervals.wilson(-self.cost * count, count)
            return -high, -low
        if self.pool.is_worst[0]:  # Robson and Whitlock's bound on the end of a range
            second, worst = self.pool.worst_two(self.weights)
            return worst, worst + _ODDS * abs(worst - second)
        return _around(self.cost, self.pseudo_values)

    def _is_kept(self, run: Run) -> bool:
        """Return whether a run did as well as it promised."""
        if not run.score or not run.score.cost or run.promised is None:
            return False
        return _holds(run.score.cost, run.weights, self.sense * run.promised)

    def record(self) -> dict[str, Any]:
        """Return its row of the JSON, without the model and the settings."""
        low, high = sorted(self.sense * end for end in self._interval())
        promises = [run.promised for run in self.runs if run.promised is not None]
        is_comparable = all(each.cost and each.cost.is_own for each in self.scores)
        return {
            "held_out": finite(self.sense * self.cost + 0.0),
            "low": finite(low + 0.0),
            "high": finite(high + 0.0),
            "promised": float(np.mean(promises)) if len(promises) == len(self.runs) else None,
            "kept": float(np.mean([self._is_kept(run) for run in self.runs])) if is_comparable else None,
            "violation": {name: float(self._share(name, lambda each: each.anywhere)) for name in self.breaches},
            "broken": self.broken,
            "failed": self.failed,
            "statuses": dict(Counter(run.status for run in self.runs)),
            "runs": [self._of_run(run) for run in self.runs],
        }

    def _of_run(self, run: Run) -> dict[str, Any]:
        """Return the record of one run."""
        pool = run.score.cost if run.score and run.weights.any() else None
        held_out = pool and finite(self.sense * float(pool.values(run.weights)[0]) + 0.0)
        found = {"status": run.status, "promised": run.promised, "guarantee": run.guarantee, "held_out": held_out}
        return found | {"variables": run.variables, "error": run.error}


def _holds(pool: Pool, weights: Floats, most: float) -> bool:
    """Return whether no row of a pool is above a number, but for a solver's tolerance."""
    size = max(abs(most), float(np.abs(pool.parts[1:]).max(initial=0)))
    return not weights.any() or bool((pool.values(weights) <= most + tolerances.FEASIBLE * size).all())


def _around(estimate: float, pseudo_values: Floats) -> tuple[float, float]:
    """Return Student's interval around an estimate, from its pseudo-values."""
    spread = float(pseudo_values.std(ddof=1)) if len(pseudo_values) > 1 else np.nan
    return intervals.student(estimate, spread, len(pseudo_values))


def choice(candidates: Sequence[Candidate]) -> dict[str, Any]:
    """Return the `best` candidate, the `next`, and by how much the best is ahead on the same outcomes."""
    order = sorted((at for at, each in enumerate(candidates) if each.is_eligible), key=lambda at: candidates[at].cost)
    found: dict[str, Any] = {"best": next(iter(order), None), "next": next(iter(order[1:]), None), "lead": None}
    if len(order) < 2:
        return found | {"tied": []}
    leads = {at: _lead(candidates[order[0]], candidates[at]) for at in order[1:]}
    return found | {"lead": leads[order[1]], "tied": [at for at, lead in leads.items() if not lead["is_clear"]]}


def _lead(best: Candidate, other: Candidate) -> dict[str, Any]:
    """Return the paired difference of two costs, with its 95% interval."""
    lead, is_paired = other.cost - best.cost, other.pseudo_values.shape == best.pseudo_values.shape
    low, high = _around(lead, other.pseudo_values - best.pseudo_values if is_paired else NO_FLOATS)
    is_clear = low > tolerances.ACCURATE * max(abs(best.cost), abs(other.cost))
    return {"value": lead, "low": finite(low), "high": finite(high), "is_clear": bool(is_clear)}
