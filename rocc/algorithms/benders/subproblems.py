"""The whole cost of a first-stage point, and the cuts that it yields, from all the scenarios' blocks."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms.benders.multicut import Estimates, Risk
from rocc.backend.conic.program import Program
from rocc.backend.solvers.base import Settings
from rocc.backend.stages import workers
from rocc.backend.stages.block import Checked, ScenarioBlock
from rocc.backend.stages.bunching import can_bunch
from rocc.backend.stages.problem import Part, Precision, Rowwise, StageProblem
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import NumericalFailure
from rocc.plans.second_stage.linear_program import factor_sizes

_FEW_GROUPS, _MANY_GROUPS = 60, 200  # more groups take fewer rounds, but slow the master
_FOR_INTEGERS = 6  # times fewer, since a search over integers solves the master far more often
_CANCELLED = 0.1  # where the objective's terms cancel, its size is still this share of them


class TwoStage(NamedTuple):
    """Both stages in natural units."""

    first: Program
    second: StageProblem
    risk: Risk
    z: Floats  # scenarios by factors
    width: int  # of the second stage's `x`

    def parts(self) -> list[Part]:
        """Split the second stage into its independent parts."""
        return self.second.parts(len(self.first.c))


class Evaluation(NamedTuple):
    """The total cost of a first-stage point."""

    x: Floats
    value: float  # infinite if some scenario has no feasible recourse
    is_exact: bool  # or else the value is an estimate from below
    size: float = 0.0  # what an error in the value is measured against

    @property
    def is_feasible(self) -> bool:
        """Whether every scenario has a feasible recourse there."""
        return self.value < np.inf


@contextmanager
def open_oracle(problem: TwoStage, settings: Settings) -> Iterator[Oracle]:
    """Start the workers, and yield an oracle that uses them."""
    parts = problem.parts()
    spans = workers.spans(parts, len(problem.z))
    with workers.worker_pool(parts, [problem.z[span] for span in spans], settings) as worker_pool:
        yield Oracle(problem, parts, spans, worker_pool)


class Oracle:
    """It evaluates first-stage points, and gives the cuts there."""

    def __init__(self, problem: TwoStage, parts: list[Part], spans: list[slice], worker_pool: workers.Workers) -> None:
        self.problem, self.spans, self.workers = problem, spans, worker_pool
        self.can_estimate = all(can_bunch(part.own) for part in parts)
        groups = _FEW_GROUPS if self.can_estimate else _MANY_GROUPS
        groups //= _FOR_INTEGERS if problem.first.integer.any() else 1
        self.estimates = Estimates(problem.risk, parts, groups, problem.width)

    def _widened(self, x: Floats) -> Floats:
        """Return a first-stage point as the second stage takes it: followed by a 1, and a 0 for each shift."""
        return np.concatenate([x, [1], np.zeros(self.problem.width - len(x) - 1)])

    def __call__(self, x: Floats, precision: Precision) -> tuple[Evaluation, Rowwise]:
        """The cuts bound the cost; or where `x` is infeasible, they cut it off."""
        wide, precision = self._widened(x), precision if self.can_estimate else Precision.EXACT
        priced = self.workers.each(ScenarioBlock.price, [(wide, precision)] * len(self.spans))
        if certificates := [each.cuts for each in priced if each.cuts is not None]:
            return Evaluation(x, np.inf, True), sparse.csr_array(sparse.vstack(certificates))
        costs, risk = np.concatenate([each.costs for each in priced if each.costs is not None]), self.problem.risk
        in_tails = risk.in_tails(costs)
        weights = self.estimates.weights(costs, in_tails)
        by_scenario = weights.tocsc()
        bounds = self.workers.each(
            ScenarioBlock.cuts, [(wide, precision, by_scenario[:, span].tocsr()) for span in self.spans]
        )
        cuts = np.sum(bounds, axis=0)
        self._check_duality(cuts * wide[self.estimates.linked], weights, costs)
        value, size = self._valued(x, costs, risk.emphasis(in_tails))
        return Evaluation(x, value, precision == Precision.EXACT, size), self.estimates.cuts(weights, cuts)

    def _check_duality(self, terms: Floats, weights: Rowwise, costs: Floats) -> None:
        """Give up unless, at the point itself, the terms of each cut add up to the costs that it bounds."""
        gaps = np.abs(terms.sum(axis=1) - np.asarray(weights @ costs))
        if not (gaps <= tolerances.ACCURATE * (1 + np.abs(terms).sum(axis=1))).all():
            raise NumericalFailure("a second stage's cost differs from its dual's")

    def _valued(self, x: Floats, costs: Floats, emphasis: Floats) -> tuple[float, float]:
        """Return the objective at a point, and the size that an error in it is measured against."""
        first = self.problem.first
        value = float(first.c @ x + first.constant + emphasis @ costs)
        terms = float(np.abs(first.c) @ np.abs(x) + abs(first.constant) + emphasis @ np.abs(costs))
        return value, max(abs(value), _CANCELLED * terms)

    def recourse(self, x: Floats) -> tuple[Checked, float]:
        """The best recourse at a feasible point, in every scenario; and what its violations may gain in all."""
        problem = self.problem
        floors = problem.second.floors(factor_sizes(problem.z, problem.risk.weights), len(x))
        found = self.workers.each(ScenarioBlock.checked, [(self._widened(x), floors)] * len(self.spans))
        y, violations, gains = zip(*found, strict=True)
        joined = Checked(np.concatenate(y), float(np.max(violations)), np.concatenate(gains))
        return joined, float(problem.risk.emphasis(problem.risk.in_tails(joined.gains)) @ joined.gains)
