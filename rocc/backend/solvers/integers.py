"""Solve an integer program. A point counts only with its integers rounded and fixed, and the rest solved again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.backend.conic import big_m, check
from rocc.backend.conic.centring import Anchored
from rocc.backend.conic.program import Program
from rocc.backend.conic.scaling import Scaled, restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers import branch_and_bound, continuous
from rocc.backend.solvers.attempts import log
from rocc.backend.solvers.backend import Backend
from rocc.backend.solvers.base import Clock, Settings, Solution
from rocc.backend.solvers.incumbent import Incumbent
from rocc.common import tolerances
from rocc.common.arrays import Floats

_AGREED = (
    10 * tolerances.INTEGER_GAP
)  # how far the solver's value may be from that of its point, rounded and solved again
_MISFIT = 1e3  # an objective this far below its unit is lost in the solver's absolute tolerances
_REFITS = 2


def solve(program: Program, backend: Backend, settings: Settings) -> Solution:
    """Solve an integer program in its natural units, and again in those of its solution if they differ much."""
    clock, scaled = Clock(settings), restated(program, natural(program))
    if Anchored(program).count:  # only a solution shows where squares and exponentials lie
        relaxed = continuous.quietly_solved(scaled.program.relaxed(), clock.helping("interior"))
        scaled = _fitted(scaled, relaxed.x) if relaxed.status == "optimal" and relaxed.x is not None else scaled
    for refits_left in reversed(range(_REFITS + 1)):
        search = _Search(scaled.program, backend, clock)
        found = search.run()
        if (
            not refits_left
            or found.status == "limit"
            or search.best.x is None
            or search.best.bounds.size * _MISFIT >= 1
        ):
            break
        scaled = _fitted(scaled, search.best.x)
    error = (search.best.error + found.error) * scaled.worth
    return replace(found, x=scaled.back(found.x, None)[0], z=None, error=error)


def _fitted(scaled: Scaled, x: Floats) -> Scaled:
    """Restate a program in the units of a point."""
    return scaled.again(check.fitted(scaled.program, x, None, np.ones(len(x))))


class _Search:
    """The solver's own search, and where its word does not hold up, one that asks it only for bounds."""

    def __init__(self, program: Program, backend: Backend, clock: Clock) -> None:
        self.program, self.backend, self.clock = program, backend, clock
        self.gap = tolerances.INTEGER_GAP if clock.settings.gap is None else clock.settings.gap
        # A point that was found in time is worth finishing, so its own solve has no limit.
        finishing = Settings(exacting=clock.settings.exacting)
        self.best = Incumbent(program, lambda part: continuous.quietly_solved(part, finishing))

    def mixed(self, program: Program, settings: Settings) -> Solution:
        """Hand an integer program to the back end."""
        return self.backend.solve_integer(program, settings, continuous.quietly_solved)

    def run(self) -> Solution:
        """Let the back end search, and branch on checked solves if its point does not hold up."""
        given = self._without_big_m()
        _note_dropped(given, self.backend)
        if big_m.steep_rows(given).any():
            return self._branch(given, "some big-M values are too large for any solver's tolerance")
        found = self.mixed(given, self.clock.left())
        if found.status == "unbounded":
            return self._runaway(given, found)
        if found.x is None and (self.best.x is None or found.status != "infeasible"):
            return replace(found, x=self.best.x)
        if found.x is not None:
            self.best.offer(found.x)
            claimed = float(given.c @ found.x + given.constant)
            if found.status != "optimal" or abs(self.best.bounds.upper - claimed) <= _AGREED * self.best.bounds.size:
                return replace(found, x=self.best.x)
        return self._branch(given, f"{self.backend.name}'s point does not survive rounding")

    def _without_big_m(self) -> Program:
        """Return the program with its big-M values tightened, from the bounds and from one feasible point."""
        if not big_m.steep_rows(self.program).any():
            return self.program
        given = big_m.tightened(self.program)
        if big_m.steep_rows(given).any():  # the cost of any one point bounds more columns
            found = self.mixed(big_m.restricted(given), self.clock.left())
            if found.x is not None and found.status != "unbounded":
                self.best.offer(found.x)
            given = big_m.tightened(given, self.best.bounds.upper + _AGREED * self.best.bounds.size)
        return given

    def _runaway(self, given: Program, found: Solution) -> Solution:
        """Check a claim of unboundedness.

        An integer solver gives no ray, and may mean infeasible, so the relaxation must show one.
        """
        relaxed = continuous.quietly_solved(given.relaxed(), self.clock.helping())
        if relaxed.status in ("unbounded", "infeasible", "limit"):
            return replace(found, status=relaxed.status, x=relaxed.x if relaxed.status == "unbounded" else None)
        return self._branch(given, f"{self.backend.name} ended with {found.detail}, which the relaxation denies")

    def _branch(self, given: Program, why: str) -> Solution:
        """Fall back on branch and bound, and say why."""
        log.warning("note: %s; branching on checked solves", why)

        def relax(node: Program) -> Solution:
            """Bound a node by the back end, without its steep rows."""
            settings = replace(self.clock.left(self.backend.integer_options()), gap=self.gap / 2)
            found = self.mixed(node.select(~big_m.steep_rows(node)), settings)
            if found.status in ("optimal", "infeasible", "limit"):
                return found
            return continuous.quietly_solved(node.relaxed(), self.clock.helping())

        self.best.program = given
        return branch_and_bound.solve(self.best, relax, max(self.gap, _AGREED / 2))


def _note_dropped(program: Program, backend: Backend) -> None:
    """Warn of a coefficient that the back end takes for zero."""
    sizes = np.abs(program.A.data)
    if (dropped := (sizes > tolerances.ROUNDING) & (sizes < backend.smallest_coefficient)).any():
        name = program.origins.describe(int(program.row_tags[program.A.indices[dropped.argmax()]]))
        log.warning("note: %s searches without a coefficient of %s that is too small for it", backend.name, name)
