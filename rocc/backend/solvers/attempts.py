"""Attempts on a program without integers, in its natural units. Nothing is settled until it passes the check."""

from __future__ import annotations

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rocc.backend.conic import certificates, check, long_rows, polishing, second_order
from rocc.backend.conic.program import Program
from rocc.backend.conic.scaling import Scaled, restated
from rocc.backend.conic.units import natural
from rocc.backend.solvers.backend import Backend, Effort
from rocc.backend.solvers.base import Clock, Settings, Solution
from rocc.backend.solvers.registry import BACKENDS, INTERIOR_POINT
from rocc.common.arrays import Floats

log = logging.getLogger("rocc.solvers")

_HASTY = 3000  # nonzeros from which a linear program is first tried without refining its linear systems
_FILLED = 50_000  # and the same for one with second-order cones
_REFINEMENTS = 6  # of the second-order form
_NEARLY = 1e4  # a point that misses the check by less than this factor is `inaccurate`, else `failed`

_QUICK = [Effort.ROUGH | Effort.UNREFINED, Effort.PRECISE | Effort.UNREFINED, Effort.PRECISE | Effort.UNREFINED]
UTMOST = Effort.TIGHT | Effort.CAREFUL


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect this thread's notes on retries instead of saying them."""
    notes, thread = list[str](), threading.get_ident()

    def collect(record: logging.LogRecord) -> bool:
        """Keep a note of this thread, and let those of others through."""
        if record.thread == thread:
            notes.append(record.getMessage())
        return record.thread != thread

    log.addFilter(collect)
    try:
        yield notes
    finally:
        log.removeFilter(collect)


class Run:
    """The attempts on one program. Each method that returns a solution returns the final one, or None to go on."""

    def __init__(self, program: Program, backend: Backend, settings: Settings) -> None:
        self.backend, self.clock = backend, Clock(settings)
        self.scaled = restated(program, natural(program))
        self.unit = np.ones(len(program.c))
        self.last = Solution("failed")  # in the units of `scaled`
        self.best, self.excess, self.best_scaled = Solution("failed"), np.inf, self.scaled  # the nearest miss
        self.trouble, self.blur = "", 0.0

    def first(self) -> Solution | None:
        """Make the first attempt, with the effort that suits the program."""
        program, exponential = self.scaled.program, self.scaled.program.cones.exponential
        if exponential >= self.backend.many_exponentials:
            count = f"{exponential:,}"
            log.warning("note: %s exponential cones are solved in second-order form, then checked as they are", count)
            if done := self.by_second_order(quick=True):
                return done
            self.say("trying the exponential cones themselves")
        effort = Effort.PRECISE
        if exponential:
            effort |= Effort.CAREFUL
        if program.A.nnz > _HASTY and program.is_linear:
            effort |= Effort.UNREFINED
        elif program.A.nnz > _FILLED and not exponential and not len(program.cones.semidefinite):
            effort = Effort.TIGHT | Effort.UNREFINED  # a few more steps cost less than refining each
        return self.judge(self.attempt(program, self.backend, UTMOST if self.clock.settings.exacting else effort))

    def attempt(self, program: Program, backend: Backend, effort: Effort) -> Solution:
        """Hand a program to a back end. Only the chosen one gets the user's own options."""
        defaults = backend.options(effort)
        settings = self.clock.left(defaults)
        found = backend.solve(program, settings if backend is self.backend else replace(settings, options=defaults))
        return replace(found, solver=backend.name)

    def judge(self, found: Solution) -> Solution | None:
        """Check what a solver returned. Returns the final solution if it passes or the time is up, and else None."""
        self.last, self.trouble = found, f"{found.solver} ended with {found.detail}"
        if found.status in ("infeasible", "unbounded"):
            return self._certified(found)
        if found.x is not None and (found.z is not None or found.status == "optimal"):
            x, quality = self._within_bounds(found.x, found.z)
            found = replace(found, x=x)
            if quality.excess <= 1 and (found.z is not None or self._is_confirmed(found)):
                self.blur = quality.blur
                return self._restored(replace(found, status="optimal", error=quality.absolute * self.scaled.worth))
            if found.status == "optimal":
                missed = f"violation {quality.violation:.0e}, error {quality.error:.0e}"
                self.trouble = f"{found.solver}'s point missed the check ({missed})"
            if quality.excess < self.excess:
                self.best, self.excess, self.best_scaled = found, quality.excess, self.scaled
        may_go_on = BACKENDS[found.solver].is_tunable and not self.clock.settings.options
        own_limit = found.status == "limit" and not may_go_on
        return self._at_limit(found) if self.clock.expired or own_limit else None

    def _within_bounds(self, x: Floats, z: Floats | None) -> tuple[Floats, check.Quality]:
        """The point moved onto the bounds that it passes, unless those many small moves add up to break a long row."""
        program, units = self.scaled.program, (self.unit, self.scaled.first_unit)
        clipped = np.clip(x, *program.bounds()[:2])
        if self.clock.settings.exacting:
            mended = np.clip(polishing.polished(program, clipped), *program.bounds()[:2])
            if (quality := check.quality(program, mended, z, *units)).excess <= 1:
                return mended, quality
        quality = check.quality(program, clipped, z, *units)
        if quality.excess > 1 and (as_it_is := check.quality(program, x, z, *units)).excess <= 1:
            return x, as_it_is
        return clipped, quality

    def sharpened(self, found: Solution) -> Solution:
        """Solve again in a smaller unit if the objective seems to be 0.

        An objective that is all but 0 in its unit may only be far smaller than that unit, so look more closely.
        """
        if found.status != "optimal" or not self.blur or self.last.x is None or self.scaled.program.cones.exponential:
            return found
        self.scaled = self.scaled.again(check.fitted(self.scaled.program, self.last.x, None, self.unit, self.blur))
        closer = self.judge(self.attempt(self.scaled.program, BACKENDS[self.last.solver], Effort.PRECISE))
        return closer if closer and closer.status == "optimal" else found

    def _is_confirmed(self, found: Solution) -> bool:
        """Whether a point that came with no dual is optimal by Clarabel's."""
        assert found.x is not None
        dual = self.attempt(self.scaled.program, INTERIOR_POINT, Effort.TIGHT).z
        return dual is not None and check.quality(self.scaled.program, found.x, dual, self.unit).excess <= 1

    def _certified(self, found: Solution) -> Solution | None:
        """Accept a claim of infeasibility or unboundedness only if its certificate holds."""
        program = self.scaled.program
        if found.x is None and found.z is None:  # the claim came with no proof, so Clarabel is asked for one
            proof = self.attempt(program, INTERIOR_POINT, Effort.PRECISE)
            if proof.status not in ("infeasible", "unbounded"):
                return self.judge(proof)
            self.last = found = replace(proof, solver=found.solver)
        if found.status == "infeasible":
            proven = found.z is not None and certificates.proves_infeasible(program, found.z)
        else:
            proven = found.x is not None and certificates.proves_unbounded(program, found.x)
        self.trouble += ", but its proof does not hold"
        return self._restored(found) if proven else None

    def _restored(self, found: Solution, scaled: Scaled | None = None) -> Solution:
        """Map a solution back to the program's own units."""
        x, z = (scaled or self.scaled).back(found.x, found.z)
        return replace(found, x=x, z=z)

    def _at_limit(self, found: Solution) -> Solution:
        """The better of the last point and the nearest miss, among those that are feasible."""
        points = [
            (scaled.objective * float(scaled.program.c @ x), scaled.back(x, None)[0])
            for x, scaled in ((found.x, self.scaled), (self.best.x, self.best_scaled))
            if x is not None and check.quality(scaled.program, x, None, self.unit).excess <= 1
        ]
        return replace(found, status="limit", x=min(points, key=lambda point: point[0])[1] if points else None, z=None)

    def give_up(self) -> Solution:
        """Return the nearest miss as `inaccurate`, or else `failed`."""
        log.warning("note: %s; no attempt passed the check", self.trouble)
        if self.excess <= _NEARLY:
            return self._restored(replace(self.best, status="inaccurate"), self.best_scaled)
        return Solution("failed", detail=self.trouble)

    def say(self, what: str) -> None:
        """Note what went wrong, and what is tried next."""
        log.warning("note: %s; %s", self.trouble, what)

    def by_second_order(self, quick: bool = False) -> Solution | None:
        """Solve a second-order form, moving each cone's exact point to the last solution, until that passes.

        If `quick`, cones take the rough form until they prove to move far, and early rounds stop early.
        """
        program = self.scaled.program
        short, centre = long_rows.shortened(program), np.zeros(program.cones.exponential)
        rough = np.full(len(centre), quick)
        for round_ in range(_REFINEMENTS):
            form = second_order.lowered(short, centre, rough)
            scaled = restated(form.program, natural(form.program))
            effort = _QUICK[round_] if quick and round_ < len(_QUICK) else Effort.TIGHT if round_ else Effort.PRECISE
            found = self.attempt(scaled.program, self.backend, effort)
            if found.status in ("infeasible", "unbounded"):  # which proves nothing of the true cones
                self.trouble = f"the second-order form is {found.status}"
                return None
            x, z = form.back(*scaled.back(found.x, found.z))
            x, z = None if x is None else x[: len(program.c)], None if z is None else z[-len(program.b) :]
            if (done := self.judge(replace(found, x=x, z=z))) or x is None:
                return done
            step = second_order.centres(program, x, centre) - centre
            centre, rough = centre + step, rough & second_order.is_near(step)
        return None
