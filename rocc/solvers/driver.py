"""Solve a program, and call nothing optimal that has not passed the check against it."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rocc.conic import check, scaling
from rocc.conic.centring import Anchored
from rocc.conic.program import Program
from rocc.conic.scaling import Scaled
from rocc.solvers.base import Setting, Settings, Solution
from rocc.solvers.registry import Backend, choose

log = logging.getLogger("rocc.solvers")

_MANY_CONES = 4000  # exponential cones from which Clarabel does better on their second-order form
_HASTY = 3000  # nonzeros from which a linear program is first tried without refining its linear systems
_SIMPLEX_IS_QUICK = 20_000  # nonzeros up to which HiGHS is the first resort after Clarabel, not the last
_REFINEMENTS = 6
_FAR = 1e3  # a certificate that touches a square or exponential this far from its centre may only show a large solution

_NEARLY = 100  # a point that misses the check by less than this factor is `inaccurate`, else `failed`
_TIGHT: dict[str, Setting] = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
_USUAL: dict[str, Setting] = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
_QUICK: list[dict[str, Setting]] = [
    {"iterative_refinement_enable": False, "tol_gap_rel": tolerance, "tol_feas": tolerance}
    for tolerance in (1e-3, 1e-9, 1e-9)
]
_CAREFUL: dict[str, Setting] = {"max_step_fraction": 0.8, "min_switch_step_length": 0.01, "max_iter": 400}


def solve(program: Program, settings: Settings, lowered: bool = False) -> Solution:
    """With `lowered`, the solver is given second-order cones in place of exponential ones."""
    lowered = lowered and program.cones.exponential > 0
    run = _Run(program, choose(program, settings.solver, lowered), settings)
    with np.errstate(all="ignore"):  # a number that overflows fails the check
        solution = run.lowered_only() if lowered else run.integer() if program.integer.any() else run.continuous()
    if solution.status == "unbounded" and program.c.any():  # a ray means nothing unless some point is feasible
        feasible = solve(program.without_objective(), run.left(), lowered)
        solution = solution if feasible.status == "optimal" else feasible
    elif solution.status == "unbounded":
        solution = replace(solution, status="infeasible")
    return replace(solution, solver=solution.solver or run.backend.name)


@contextmanager
def quietly() -> Iterator[list[str]]:
    """Collect the notes on retries instead of saying them."""
    notes: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        notes.append(record.getMessage())
        return False

    log.addFilter(collect)
    try:
        yield notes
    finally:
        log.removeFilter(collect)


class _Run:
    def __init__(self, program: Program, backend: Backend, settings: Settings) -> None:
        self.program, self.backend, self.settings = program, backend, settings
        self.deadline = None if settings.time_limit is None else time.monotonic() + settings.time_limit
        self.best, self.excess = Solution("failed"), np.inf
        self.claims: list[Solution] = []  # of infeasibility or unboundedness, whose certificates fell short
        self.trouble = ""
        self.anchored = Anchored(program)
        self.is_stretched = False

    def left(self, **options: Setting) -> Settings:
        limit = None if self.deadline is None else max(self.deadline - time.monotonic(), 1e-9)
        return replace(self.settings, time_limit=limit, options={**options, **self.settings.options})

    def _attempt(self, scaled: Scaled, backend: Backend, options: dict[str, Setting]) -> Solution:
        own = self.left(**options if backend.name == "clarabel" else {})
        found = backend.solve(scaled.program, own if backend is self.backend else replace(own, options=options))
        x, z = scaled.back(found.x, found.z)
        return replace(found, x=x, z=z, solver=backend.name)

    def _judge(self, found: Solution) -> Solution | None:
        """The final answer, if this is one."""
        program = self.program
        self.trouble = f"{found.solver} ended with {found.detail}"
        if found.status in ("infeasible", "unbounded"):
            ray, proves = (
                (found.z, check.proves_infeasible)
                if found.status == "infeasible"
                else (found.x, check.proves_unbounded)
            )
            if ray is not None and self._is_doubtful(found):
                self.trouble += ", which a very large solution would explain too"
                return None
            self.claims.append(found)
            agreed = sum(claim.status == found.status for claim in self.claims) > 2 and self.excess > _NEARLY
            return found if ray is None or proves(program, ray) or agreed else None
        out_of_time = self.deadline is not None and time.monotonic() >= self.deadline
        stopped = out_of_time or (
            found.status == "limit" and (bool(self.settings.options) or found.solver != "clarabel")
        )
        if found.x is not None and (found.z is not None or found.status == "optimal"):
            quality = check.quality(program, found.x, found.z)
            if quality.excess <= 1:
                return replace(found, status="optimal")
            if found.status == "optimal":
                missed = f"violation {quality.violation:.0e}, error {quality.error:.0e}"
                self.trouble = f"{found.solver}'s point missed the check ({missed})"
            if quality.excess < self.excess:
                self.best, self.excess = found, quality.excess
        return self._at_limit(found) if stopped else None

    def _is_doubtful(self, found: Solution) -> bool:
        """Whether a certificate rests on a cone far from its centre."""
        program, far = self.program, self.anchored.stretch(found.x, found.z, found.status == "unbounded") > _FAR
        if not far.any() or self.backend.name != "clarabel":
            return False
        if found.status == "unbounded":  # a true ray looks the same however far the cones are stretched
            return not self.is_stretched
        rest = program.without_objective().select(~self.anchored.rows(far))
        with quietly():
            return solve(rest, self.left()).status != "infeasible"

    def _recentred(self, found: Solution) -> Solution | None:
        """Solve again with the cones stretched to the last attempt, for as long as that moves them."""
        run, stretch = self, np.ones(self.anchored.count)
        for _ in range(_REFINEMENTS):
            step = run.anchored.stretch(found.x, found.z, found.status == "unbounded")
            if len(step) != len(stretch) or (np.maximum(stretch * step, 1) == stretch).all():
                break
            run._retry("moving the cones to the size of the solution")
            program, turn = self.anchored.stretched(stretch := np.maximum(stretch * step, 1))
            run = _Run(program, self.backend, self.left())
            run.is_stretched = True
            found = run._attempt(scaling.balanced(program), self.backend, _TIGHT | _CAREFUL)
            if done := run._judge(found):
                return replace(done, z=None if done.z is None else np.asarray(turn.T @ done.z))
        return None

    def _at_limit(self, found: Solution) -> Solution:
        points = [
            x for x in (found.x, self.best.x) if x is not None and check.quality(self.program, x, None).excess <= 1
        ]
        return replace(found, status="limit", x=min(points, key=self.program.c.dot, default=None), z=None)

    def _give_up(self) -> Solution:
        log.warning("note: %s; no attempt passed the check", self.trouble)
        if self.excess <= _NEARLY * 100:
            return replace(self.best, status="inaccurate")
        return Solution("failed", detail=self.trouble)

    def _retry(self, what: str) -> None:
        log.warning("note: %s; %s", self.trouble, what)

    def continuous(self) -> Solution:
        program, backend = self.program, self.backend
        exponential = program.cones.exponential if backend.name == "clarabel" else 0
        if exponential >= _MANY_CONES:
            log.warning(
                "note: %s exponential cones are solved in second-order form, then checked as they are",
                f"{exponential:,}",
            )
            if done := self._by_second_order(quick=True):
                return done
            self._retry("trying the exponential cones themselves")
        first = _USUAL | (_CAREFUL if exponential else {})
        hasty = program.A.nnz > _HASTY and not program.cones.counts[2:].any()
        found = self._attempt(scaling.unscaled(program), backend, first | {"iterative_refinement_enable": not hasty})
        if done := self._judge(found) or self._recentred(found):
            return done
        spare = self.settings.solver == "auto" and backend.name == "clarabel" and not program.cones.counts[2:].any()
        if spare and program.A.nnz <= _SIMPLEX_IS_QUICK and (done := self._by_highs()):
            return done
        if self.settings.solver == "auto" and backend.name != "clarabel":
            backend = choose(program, "clarabel")
        for what, scale, options in (
            ("tightening the tolerances", scaling.unscaled, first | _TIGHT),
            ("rescaling the program", scaling.balanced, _TIGHT | _CAREFUL),
            ("rescaling around the best point", self._around, _TIGHT | _CAREFUL | {"equilibrate_enable": False}),
            (
                "rescaling again, with less regularisation",
                self._around,
                _TIGHT | {"static_regularization_constant": 1e-11},
            ),
        ):
            if scale is scaling.unscaled and (
                backend.name != "clarabel" or (backend is self.backend and self.best.status != "optimal" and not hasty)
            ):
                continue
            self._retry(what)
            if done := self._judge(self._attempt(scale(program), backend, options)):
                return done
        if program.cones.exponential:
            self._retry("lowering the exponential cones to second-order ones")
            if done := self._by_second_order():
                return done
        if spare and program.A.nnz > _SIMPLEX_IS_QUICK and (done := self._by_highs()):
            return done
        return self._give_up()

    def _by_highs(self) -> Solution | None:
        self._retry("trying highs")
        return self._judge(self._attempt(scaling.unscaled(self.program), choose(self.program, "highs"), {}))

    def _around(self, program: Program) -> Scaled:
        return scaling.balanced(program) if self.best.x is None else scaling.around(program, self.best.x)

    def _by_second_order(self, quick: bool = False) -> Solution | None:
        """Solve a second-order form, moving each cone's exact point to the last solution, until that passes.

        If `quick`, cones take the rough form until they prove to move far, and early rounds stop early.
        """
        from rocc.conic import long_rows, second_order

        program, centre = self.program, np.zeros(self.program.cones.exponential)
        short = long_rows.shortened(program)
        rough = np.full(len(centre), quick)
        for round_ in range(_REFINEMENTS):
            form = second_order.lowered(short, centre, rough)
            scaled = scaling.balanced(form.program) if quick or round_ > 2 else scaling.unscaled(form.program)
            options = _QUICK[round_] if quick and round_ < len(_QUICK) else _TIGHT if round_ else _USUAL
            found = self._attempt(scaled, self.backend, options)
            if found.status in ("infeasible", "unbounded"):  # which proves nothing of the true cones
                self.trouble = f"the second-order form is {found.status}"
                return None
            x, z = form.back(found.x, found.z)
            x, z = None if x is None else x[: len(program.c)], None if z is None else z[-len(program.b) :]
            if (done := self._judge(replace(found, x=x, z=z))) or x is None:
                return done
            step = second_order.centres(program, x, centre) - centre
            centre, rough = centre + step, rough & (step > -0.3) & (step < 1.5)
        return None

    def lowered_only(self) -> Solution:
        if not self.program.integer.any():
            return self._by_second_order() or self._give_up()
        from rocc.conic import second_order

        inner = second_order.lowered(self.program)
        found = _Run(inner.program, self.backend, self.settings).integer()
        if found.status == "infeasible":
            return Solution("failed", detail="the second-order form is infeasible, but it is only an approximation")
        return replace(found, x=inner.back(found.x, None)[0])

    def integer(self) -> Solution:
        from rocc.solvers import integers

        return integers.solve(self.program, self.backend, self.left)
