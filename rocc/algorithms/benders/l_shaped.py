"""The L-shaped method in a trust region (Linderoth and Wright).

Each round asks the master for its best point in a box around the centre, and evaluates that. A point that gains
enough becomes the centre. Where the oracle can estimate, rounds use estimates, and only a centre that the master
cannot improve on is evaluated exactly.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rocc.algorithms.benders.master import Master, Proposal
from rocc.algorithms.benders.subproblems import Evaluation, Oracle
from rocc.algorithms.benders.trust_region import Box, TrustRegion
from rocc.backend.solvers.base import Clock
from rocc.backend.stages.problem import Precision
from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, Floats
from rocc.common.bounds import Bounds
from rocc.errors import NumericalFailure, OutOfTime

_WIDER = 8.0  # where the box hides the master's best
_PROBES = 3  # of one descent, before centres are evaluated in full
_MOST_ROUNDS = 2000  # of one descent


class LShaped:
    """The state of the L-shaped method: the master, the oracle, and the bounds so far."""

    def __init__(self, master: Master, oracle: Oracle, clock: Clock, report: Callable[[str], None]) -> None:
        self.master, self.oracle, self.clock, self.report = master, oracle, clock, report
        self.integer, self.count, self.rounds = master.first.integer, master.count, 0
        self.bounds: Bounds[Evaluation, None] = Bounds()  # the incumbent is exact, and its integers are integral
        self.is_linked = np.isin(np.arange(self.count), oracle.estimates.linked)
        self.region = TrustRegion(self.best, self.is_linked)  # the latest
        self.may_estimate = True  # until a point is infeasible, which estimates do not see
        self.wanted = 0.0 if self.integer.any() else clock.settings.gap or 0.0  # the gap is left to any integers

    @property
    def best(self) -> Evaluation:
        """The incumbent, or an infeasible point if there is none."""
        return self.bounds.incumbent or Evaluation(NO_FLOATS, np.inf, True)

    @property
    def everywhere(self) -> Box:
        """The box that limits nothing."""
        return Box(np.full(self.count, -np.inf), np.full(self.count, np.inf))

    def _slack(self, point: Evaluation) -> float:
        """The gap that counts as closed at a point."""
        if not point.is_feasible:
            return 0.0
        closed = (
            tolerances.BENDERS_CLOSED if self.master.solver else tolerances.ACCURATE / 4
        )  # an interior-point master is less exact
        return max(
            closed * point.size,
            self.wanted * abs(point.value),
            min(tolerances.MASTER_RESOLVES, tolerances.ACCURATE / 4 * point.size),
        )

    def _evaluate(self, x: Floats, precision: Precision, proposal: Proposal | None = None) -> tuple[Evaluation, int]:
        """Evaluate a point and add its cuts to the master. Returns the evaluation and the number of cuts."""
        found, cuts = self.oracle(x, precision if self.may_estimate else Precision.EXACT)
        self.rounds, self.may_estimate = self.rounds + 1, self.may_estimate and found.is_feasible
        added = self.master.add(cuts, not found.is_feasible, proposal and proposal.point)
        if found.is_exact and self._is_integral(x):
            self.bounds.offer(found, found.value, tolerances.MASTER_RESOLVES)
        self.report(f"gap {self.bounds.gap:.2%}" if self.bounds.gap < np.inf else "no bound yet")
        return found, added

    def descend(self, start: Floats, limits: Box, is_root: bool = False) -> bool:
        """Minimise within the limits, with integers relaxed, or show that `best` is as good as any point there.

        Returns False if no point there is feasible. `start` keeps the first stage.
        """
        last_round = self.rounds + _MOST_ROUNDS
        region = self.region = TrustRegion(self._evaluate(start, Precision.PROBE)[0], self.is_linked)
        while self.rounds < last_round:
            if self.clock.expired:
                raise OutOfTime
            centre, proposal = region.centre, self.master.propose(*region.box(limits))
            promised = centre.value - proposal.value
            slack = max(self._slack(centre), 0 if centre.is_exact else region.blur)
            if region.is_stalled:
                slack = max(slack, promised + tolerances.MASTER_RESOLVES)
            is_outdone = not is_root and proposal.value > self.best.value
            if is_outdone and self._overall(limits, is_root).value > self.best.value:
                return True
            if proposal.status == "optimal" and promised > slack:
                self._step(region, proposal, limits)
                continue
            overall = self._overall(limits, is_root)
            if overall.status == "infeasible" and not centre.is_feasible:
                return False
            is_best = proposal.status == "optimal" and centre.value - overall.value <= slack
            if is_best and centre.is_exact:
                return True
            if not centre.is_exact and (is_best or proposal.status != "optimal"):
                self._sharpen(region)
            else:
                region.widen(_WIDER)
        raise NumericalFailure(f"the cuts did not close the gap in {_MOST_ROUNDS:,} rounds")

    def conclude(self) -> None:
        """After a stop, evaluate the latest centre exactly, so that it can become the incumbent."""
        centre = self.region.centre
        if not centre.is_exact and centre.value < self.best.value and self._is_integral(centre.x):
            self._evaluate(centre.x, Precision.EXACT)

    def _is_integral(self, x: Floats) -> bool:
        """Return whether a point's integer columns hold integers."""
        return bool((x == np.rint(x))[self.integer].all())

    def _step(self, region: TrustRegion, proposal: Proposal, limits: Box) -> None:
        """Evaluate the master's proposal, and move or resize the trust region."""
        x = self._clipped(proposal, limits)
        found, added = self._evaluate(x, Precision.PROBE if region.leaps_to(x) else Precision.ESTIMATE, proposal)
        if not added and not found.is_feasible:
            raise NumericalFailure("a feasibility cut does not cut off its point")
        has_moved = region.weigh(found, proposal.value)
        region.is_stalled = not added and not has_moved
        if has_moved:
            self.master.drop_idle()

    def _sharpen(self, region: TrustRegion) -> None:
        """Look closer at a centre that is only estimated: by a sample, and if that shows little, in full."""
        centre = region.centre
        found = self._evaluate(centre.x, Precision.PROBE)[0] if region.probes < _PROBES else centre
        region.probes += 1
        if not found.is_exact and found.value - centre.value <= self._slack(centre):
            found = self._evaluate(centre.x, Precision.EXACT)[0]
        region.correct(found)

    def _clipped(self, proposal: Proposal, limits: Box) -> Floats:
        """Return the first stage of a proposal, moved onto the bounds that it passes."""
        lower, upper = np.maximum(limits.lower, self.master.lower), np.minimum(limits.upper, self.master.upper)
        return np.clip(proposal.point[: self.count], lower, upper)

    def _overall(self, limits: Box, is_root: bool) -> Proposal:
        """The master's best without the box."""
        overall = self.master.propose(*limits)
        if overall.status == "limit":
            raise OutOfTime
        if is_root and self.master.has_estimates:
            self.bounds.raise_to(overall.value)
        return overall
