"""The L-shaped method in a trust region (Linderoth and Wright).

Each round asks the master for its best point in a box around the centre, and evaluates that. A point that gains
enough becomes the centre. Where the oracle can estimate, rounds use estimates, and only a centre that the master
cannot improve on is evaluated exactly.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rocc.arrays import NO_FLOATS, Floats
from rocc.conic.check import ACCURATE
from rocc.methods.decomposed.descent import Box, Descent
from rocc.methods.decomposed.master import Master, Proposal
from rocc.methods.decomposed.oracle import Evaluation, Oracle
from rocc.solvers.base import Clock
from rocc.solvers.recourse.subproblem import Precision, Unsettled

_CLOSED = 1e-9  # the relative gap at which the search ends
_RESOLVED = 2e-9  # the least gain that the master can tell from 0, in natural units
_WIDER = 8.0  # where the box hides the master's best
_PROBES = 3  # of one descent, before centres are evaluated in full
_MOST_ROUNDS = 2000  # of one descent


class OutOfTime(Exception):
    """The time limit has come."""


class CutSearch:
    def __init__(self, master: Master, oracle: Oracle, clock: Clock, report: Callable[[str], None]) -> None:
        self.master, self.oracle, self.clock, self.report = master, oracle, clock, report
        self.integer, self.count, self.rounds = master.first.integer, master.count, 0
        self.best = Evaluation(NO_FLOATS, np.inf, True)  # of the exact points whose integers are whole
        self.bound = -np.inf  # that no point beats
        self.is_linked = np.isin(np.arange(self.count), oracle.estimates.linked)
        self.descent = Descent(self.best, self.is_linked)  # the latest
        self.may_estimate = True  # until a point is infeasible, which estimates do not see
        self.wanted = 0.0 if self.integer.any() else clock.settings.gap or 0.0  # the gap is left to any integers

    @property
    def gap(self) -> float:
        return max(self.best.value - self.bound, 0) / max(abs(self.best.value), _RESOLVED)

    @property
    def everywhere(self) -> Box:
        return Box(np.full(self.count, -np.inf), np.full(self.count, np.inf))

    def _slack(self, point: Evaluation) -> float:
        """The gap that counts as closed at a point."""
        if not point.is_feasible:
            return 0.0
        closed = _CLOSED if self.master.solver else ACCURATE / 4  # an interior-point master is less exact
        return max(closed * point.size, self.wanted * abs(point.value), min(_RESOLVED, ACCURATE / 4 * point.size))

    def _evaluate(self, x: Floats, precision: Precision, proposal: Proposal | None = None) -> tuple[Evaluation, int]:
        """Also counts the cuts that it added."""
        found, cuts = self.oracle(x, precision if self.may_estimate else Precision.EXACT)
        self.rounds, self.may_estimate = self.rounds + 1, self.may_estimate and found.is_feasible
        added = self.master.add(cuts, not found.is_feasible, proposal and proposal.point)
        if found.is_exact and found.value < self.best.value and self._is_whole(x):
            self.best = found
        self.report(f"gap {self.gap:.2%}" if self.gap < np.inf else "no bound yet")
        return found, added

    def descend(self, start: Floats, limits: Box, is_whole_space: bool = False) -> bool:
        """Minimise within the limits, with integers relaxed, or show that `best` is as good as any point there.

        Returns False if no point there is feasible. `start` keeps the first stage.
        """
        last_round = self.rounds + _MOST_ROUNDS
        descent = self.descent = Descent(self._evaluate(start, Precision.PROBE)[0], self.is_linked)
        while self.rounds < last_round:
            if self.clock.expired:
                raise OutOfTime
            centre, proposal = descent.centre, self.master.propose(*descent.box(limits))
            promised = centre.value - proposal.value
            slack = max(self._slack(centre), 0 if centre.is_exact else descent.blur)
            if descent.is_stalled:
                slack = max(slack, promised + _RESOLVED)
            is_outdone = not is_whole_space and proposal.value > self.best.value
            if is_outdone and self._overall(limits, is_whole_space).value > self.best.value:
                return True
            if proposal.status == "optimal" and promised > slack:
                self._step(descent, proposal, limits)
                continue
            overall = self._overall(limits, is_whole_space)
            if overall.status == "infeasible" and not centre.is_feasible:
                return False
            is_best = proposal.status == "optimal" and centre.value - overall.value <= slack
            if is_best and centre.is_exact:
                return True
            if not centre.is_exact and (is_best or proposal.status != "optimal"):
                self._sharpen(descent)
            else:
                descent.widen(_WIDER)
        raise Unsettled(f"the cuts did not close the gap in {_MOST_ROUNDS:,} rounds")

    def conclude(self) -> None:
        """After a stop, let the latest centre become the best point, if so far it is only estimated."""
        centre = self.descent.centre
        if not centre.is_exact and centre.value < self.best.value and self._is_whole(centre.x):
            self._evaluate(centre.x, Precision.EXACT)

    def _is_whole(self, x: Floats) -> bool:
        return bool((x == np.rint(x))[self.integer].all())

    def _step(self, descent: Descent, proposal: Proposal, limits: Box) -> None:
        x = self._clipped(proposal, limits)
        found, added = self._evaluate(x, Precision.PROBE if descent.leaps_to(x) else Precision.ESTIMATE, proposal)
        if not added and not found.is_feasible:
            raise Unsettled("a feasibility cut does not cut off its point")
        has_moved = descent.weigh(found, proposal.value)
        descent.is_stalled = not added and not has_moved
        if has_moved:
            self.master.drop_idle()

    def _sharpen(self, descent: Descent) -> None:
        """Look closer at a centre that is only estimated: by a sample, and if that shows little, in full."""
        centre = descent.centre
        found = self._evaluate(centre.x, Precision.PROBE)[0] if descent.probes < _PROBES else centre
        descent.probes += 1
        if not found.is_exact and found.value - centre.value <= self._slack(centre):
            found = self._evaluate(centre.x, Precision.EXACT)[0]
        descent.correct(found)

    def _clipped(self, proposal: Proposal, limits: Box) -> Floats:
        lower, upper = np.maximum(limits.lower, self.master.lower), np.minimum(limits.upper, self.master.upper)
        return np.clip(proposal.point[: self.count], lower, upper)

    def _overall(self, limits: Box, is_whole_space: bool) -> Proposal:
        """The master's best without the box."""
        overall = self.master.propose(*limits)
        if overall.status == "limit":
            raise OutOfTime
        if is_whole_space and self.master.has_estimates:
            self.bound = max(self.bound, overall.value)
        return overall
