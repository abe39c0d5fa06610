"""The L-shaped method in a trust region (Linderoth and Wright).

Each round asks the master for its best point in a box around the centre, and evaluates that. A point that gains
enough becomes the centre. Where the oracle can estimate, rounds use estimates, and only a centre that the master
cannot improve on is evaluated exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocc.arrays import NO_FLOATS, Bools, Floats
from rocc.conic.check import ACCURATE
from rocc.methods.decomposed.master import Master, Proposal
from rocc.methods.decomposed.oracle import Evaluation, Oracle
from rocc.solvers.base import GAP, Clock
from rocc.solvers.recourse.subproblem import Unsettled

_CLOSED = 1e-9  # the relative gap at which the search ends
_RESOLVED = 2e-9  # the least gain that the master can tell from 0, in natural units
_FIRST_RADIUS, _LEAST_RADIUS = 1.0, 1e-4
_HORIZON = 1e5  # a box this wide suggests that the cost falls without end
_ACCEPTED, _TRUSTED = 1e-4, 0.5  # shares of the promised gain that move the centre, and that widen the box
_WIDER = 8.0
_LEAP = 10.0  # a longer step is evaluated exactly, since estimates may fall without end
_SHARPER = 0.1  # estimates are followed until they promise less than this share of their last error
_MOST_ROUNDS = 2000


class Escaped(Exception):
    """The cost keeps falling, far beyond the natural units."""


class OutOfTime(Exception):
    pass


class Limits(NamedTuple):
    lower: Floats
    upper: Floats


class Search:
    def __init__(self, master: Master, oracle: Oracle, clock: Clock, report: Callable[[str], None]) -> None:
        self.master, self.oracle, self.clock, self.report = master, oracle, clock, report
        self.integer, self.count, self.rounds = master.first.integer, master.count, 0
        self.best = Evaluation(NO_FLOATS, np.inf, True)  # of the exact points whose integers are whole
        self.bound = -np.inf
        self.is_linked = np.isin(np.arange(self.count), oracle.estimates.linked)
        self.may_estimate = True  # until a point is infeasible, which estimates do not see
        self.wanted = clock.settings.gap or 0.0

    @property
    def gap(self) -> float:
        return max(self.best.value - self.bound, 0) / max(abs(self.best.value), _RESOLVED)

    def run(self, start: Floats) -> None:
        """Leave the optimum in `best`, which stays infeasible if there is none. `start` keeps the first stage."""
        free = Limits(np.full(self.count, -np.inf), np.full(self.count, np.inf))
        if self._descend(start, free, is_whole_space=True) and self.integer.any():
            self._search_integers(free)

    def _search_integers(self, free: Limits) -> None:
        """The master picks the integers, and a descent finds the best that goes with them."""
        tried, wanted, self.wanted = set(), self.wanted, 0.0  # the descents leave all of the gap to the integers
        while True:
            found = self.master.checked(program := self.master.program())
            if found.status == "limit":
                raise OutOfTime
            if found.status == "infeasible" and not self.best.is_feasible:
                return
            if found.status != "optimal" or found.x is None:
                raise Unsettled(f"the master ended as {found.status}")
            self.bound, x = max(self.bound, found.bound(program)), found.x[: self.count]
            whole = np.rint(x[self.integer]) + 0.0
            if self.best.is_feasible and self.gap <= max(wanted, GAP):
                return
            if whole.tobytes() in tried:  # its cuts are all there, so what is left of the gap is the master's own
                return
            tried.add(whole.tobytes())
            x[self.integer] = whole
            self._descend(x, Limits(np.where(self.integer, x, free.lower), np.where(self.integer, x, free.upper)))

    def _slack(self, point: Evaluation) -> float:
        """The gap that counts as closed at a point."""
        if not point.is_feasible:
            return 0.0
        closed = _CLOSED if self.master.solver else ACCURATE / 4  # an interior-point master is less exact
        return max(closed * point.size, self.wanted * abs(point.value), _RESOLVED * min(point.size * 1e2, 1))

    def _evaluate(self, x: Floats, exact: bool, proposal: Proposal | None = None) -> tuple[Evaluation, int]:
        """Also counts the cuts that it added."""
        if self.clock.expired:
            raise OutOfTime
        if self.rounds == _MOST_ROUNDS:
            raise Unsettled(f"the cuts did not close the gap in {_MOST_ROUNDS:,} rounds")
        found, cuts = self.oracle(x, exact or not self.may_estimate)
        self.rounds, self.may_estimate = self.rounds + 1, self.may_estimate and found.is_feasible
        added = self.master.add(cuts, not found.is_feasible, proposal and proposal.point)
        if found.is_exact and found.value < self.best.value and (x == np.rint(x))[self.integer].all():
            self.best = found
        self.report(f"gap {self.gap:.2%}" if self.gap < np.inf else "")
        return found, added

    def _descend(self, start: Floats, limits: Limits, is_whole_space: bool = False) -> bool:
        """Minimise within the limits, with integers relaxed. Returns whether any point there is feasible."""
        centre = anchor = self._evaluate(start, exact=True)[0]  # the anchor is the best exact point
        region, blur, is_stalled = _TrustRegion(), 0.0, False
        while True:
            proposal = self.master.propose(*region.box(centre.x, self.is_linked, limits))
            is_settled = proposal.status == "optimal" and (
                is_stalled or centre.value - proposal.value <= max(self._slack(centre), blur * (not centre.is_exact))
            )
            if is_settled and not centre.is_exact:
                found = self._evaluate(centre.x, exact=True)[0]
                blur, is_stalled = _SHARPER * (found.value - centre.value) if found.is_feasible else 0.0, False
                centre = anchor = found if found.value <= anchor.value else anchor
            elif is_settled or proposal.status != "optimal":
                overall = self._overall(limits, is_whole_space)
                if overall.status == "infeasible" and not centre.is_feasible:
                    return False
                if is_settled and centre.value - overall.value <= self._slack(centre) + is_stalled * (
                    centre.value - proposal.value
                ):
                    return True
                region.widen()
                is_stalled = False
            else:
                x = self._clipped(proposal, limits)
                found, added = self._evaluate(x, np.abs(x - centre.x)[self.is_linked].max(initial=0) > _LEAP, proposal)
                if not added and not found.is_feasible:
                    raise Unsettled("a feasibility cut does not cut off its point")
                if found.is_exact and found.value < anchor.value:
                    anchor = found
                if region.accepts(centre, found, proposal.value, self.is_linked):
                    centre = found
                    if is_whole_space:
                        self.master.drop_idle()
                is_stalled = not added and centre is not found

    def _clipped(self, proposal: Proposal, limits: Limits) -> Floats:
        lower, upper = np.maximum(limits.lower, self.master.lower), np.minimum(limits.upper, self.master.upper)
        return np.clip(proposal.point[: self.count], lower, upper)

    def _overall(self, limits: Limits, is_whole_space: bool) -> Proposal:
        """The master's best without the box."""
        overall = self.master.propose(*limits)
        if overall.status == "limit":
            raise OutOfTime
        if is_whole_space and self.master.has_estimates:
            self.bound = max(self.bound, overall.value)
        return overall


class _TrustRegion:
    def __init__(self) -> None:
        self.radius, self.misses = _FIRST_RADIUS, 0

    def box(self, centre: Floats, is_linked: Bools, limits: Limits) -> Limits:
        reach = np.where(is_linked, self.radius, np.inf)
        return Limits(np.maximum(centre - reach, limits.lower), np.minimum(centre + reach, limits.upper))

    def widen(self, factor: float = _WIDER) -> None:
        self.radius *= factor
        if self.radius > _HORIZON:
            raise Escaped

    def accepts(self, centre: Evaluation, found: Evaluation, promise: float, is_linked: Bools) -> bool:
        """Whether the point becomes the centre. The radius follows how well the master foresaw its value."""
        if not centre.is_feasible or not found.is_feasible:
            return not centre.is_feasible
        kept = (centre.value - found.value) / (centre.value - promise)
        if kept >= _ACCEPTED:
            step, self.misses = np.abs(found.x - centre.x)[is_linked].max(initial=0), 0
            if kept >= _TRUSTED and step > 0.99 * self.radius:
                self.widen(2.0)
            return True
        self.misses += kept < 0
        if kept < -3 or (self.misses >= 3 and kept < -1):
            self.radius, self.misses = max(self.radius / min(-kept, 4), _LEAST_RADIUS), 0
        return False
