"""Solve a program without integers: one attempt, and then each strategy in turn until an answer passes the check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.backend.conic import boosts, certificates, check
from rocc.backend.conic.centring import Anchored
from rocc.backend.conic.program import Program
from rocc.backend.conic.scaling import Units
from rocc.backend.conic.units import natural
from rocc.backend.solvers.attempts import UTMOST, Run, quietly
from rocc.backend.solvers.backend import Backend, Effort
from rocc.backend.solvers.base import Clock, Settings, Solution
from rocc.backend.solvers.registry import BACKENDS, INTERIOR_POINT, SIMPLEX, choose
from rocc.common import limits, tolerances

_BOOSTS = 3
_REFITS = 5  # each gains several orders of magnitude
_NEAR_MISS = 1e3  # how far a point may miss the check for tighter tolerances to be the first remedy


def solve(program: Program, backend: Backend, settings: Settings, lowered: bool = False) -> Solution:
    """Solve a program without integers, and check the answer. With `lowered`, exponential cones become second-order
    ones.
    """
    if backend.stands_on:  # which would not know the options for the search over integers
        plain = solve(program, backend.stands_on, replace(settings, options={}), lowered)
        return replace(plain, solver=backend.name)
    limits.check_time()
    if backend.scales_itself and not lowered:
        clock = Clock(settings)
        if found := _as_compiled(program, backend, settings):
            return found
        backend, settings = INTERIOR_POINT if settings.solver == "auto" else backend, clock.left()
    run = Run(program, backend, settings)
    with np.errstate(all="ignore"):  # a number that overflows fails the check
        found = run.by_second_order() if lowered else run.first()
        for strategy in () if lowered else STRATEGIES:
            found = found or strategy(run)
        found = found and run.sharpened(found)
        if found and settings.exacting and not lowered:
            found = _unswamped(run, program, found)
    return found or run.give_up()


def _as_compiled(program: Program, backend: Backend, settings: Settings) -> Solution | None:
    """Hand a back end the program in its own units, and return the optimum if it passes the check."""
    found = backend.solve(program, settings)
    if found.x is None or found.z is None:
        return None
    for x in (np.clip(found.x, *program.bounds()[:2]), found.x):  # many small moves may break a long row
        quality = check.quality(program, x, found.z)
        if quality.excess <= 1 and not quality.blur:
            return replace(found, status="optimal", x=x, error=quality.absolute, solver=backend.name)
    return None


def _unswamped(run: Run, program: Program, found: Solution) -> Solution:
    """The most accurate answer that the strategies reach, where terms of the objective cancel."""
    for strategy in (boost_cones, fit_units, boost_cones, refine_steps):
        if (
            found.status != "optimal"
            or found.x is None
            or found.error <= tolerances.ACCURATE * abs(program.objective(found.x))
        ):
            break
        run.best, run.best_scaled = run.last, run.scaled
        if (closer := strategy(run)) and closer.status == "optimal" and closer.error < found.error:
            found = closer
    return found


def quietly_solved(program: Program, settings: Settings) -> Solution:
    """Solve a program that serves another solve, without notes on its retries."""
    with quietly():
        return solve(program, choose(program, settings), settings)


def tighten_tolerances(run: Run) -> Solution | None:
    """Solve again at the tightest tolerances, after a near miss has shown that the units are right."""
    if run.excess > _NEAR_MISS or not run.backend.is_tunable:
        return None
    run.say("tightening the tolerances")
    return run.judge(run.attempt(run.scaled.program, run.backend, UTMOST))


def prove_without_escapes(run: Run) -> Solution | None:
    """Look for a proof of infeasibility without the cones that a vast point would meet, as a false one may lean on
    those.
    """
    program, claim = run.scaled.program, run.last
    if claim.status != "infeasible" or claim.z is None:
        return None
    kept = ~certificates.escapable(program, claim.z)
    found = run.attempt(program.without_objective().select(kept), INTERIOR_POINT, Effort.PRECISE)
    if found.status != "infeasible" or found.z is None:
        return None
    z = np.zeros(len(kept))
    z[kept] = found.z
    return run.judge(replace(claim, z=z))


def boost_cones(run: Run) -> Solution | None:
    """Even out the rotated cones whose smaller side is lost at the nearest miss, or at the last point."""
    for round_ in range(_BOOSTS):
        scaled, x = (run.scaled, run.last.x) if round_ or run.best.x is None else (run.best_scaled, run.best.x)
        if x is None or run.last.status == "unbounded" or not (turned := boosts.boosted(scaled.program, x)):
            return None
        run.say("evening out the sides of its cones")
        run.scaled = turned._replace(original=scaled).again(natural(turned.program))
        if done := run.judge(run.attempt(run.scaled.program, run.backend, UTMOST)):
            return done
    return None


def fit_units(run: Run) -> Solution | None:
    """Solve again in the units of the point just found, or of the one that a false proof hints at."""
    for round_ in range(_REFITS):
        scaled = run.scaled.again(_suggested(run.scaled.program, run.last))
        if round_ and (scaled.is_same or run.last.status == "failed"):
            break
        run.say("solving again in the units of that answer")
        run.scaled = scaled
        if done := run.judge(run.attempt(scaled.program, run.backend, UTMOST)):
            return done
    return None


def _suggested(program: Program, found: Solution) -> Units:
    """Return the units that a point, a ray or a certificate suggests."""
    unit = np.ones(len(program.c))
    if found.status == "unbounded" and found.x is not None:
        return check.fitted(program, certificates.end_of_ray(program, found.x), None, unit)
    if found.status == "infeasible" and found.z is not None:
        columns = np.maximum(unit, certificates.beyond_proof(program, found.z))
        stretch = Anchored(program).tangent(found.z)
        return Units(columns, float((np.abs(program.c) * columns).max(initial=0)) or 1.0, stretch)
    if found.x is None:
        return Units(unit, 1.0, np.ones(Anchored(program).count))
    return check.fitted(program, found.x, found.z, unit)


def change_solver(run: Run) -> Solution | None:
    """Give a linear program to the other open solver, unless the user chose this one."""
    if run.clock.settings.solver != "auto":
        return None
    other = SIMPLEX if run.backend is INTERIOR_POINT else INTERIOR_POINT
    if other is SIMPLEX and not run.scaled.program.is_linear:
        return None
    run.say(f"trying {other.name}")
    run.scaled, run.backend = run.best_scaled, other
    run.clock.settings = replace(run.clock.settings, solver=other.name, options={})
    return (
        run.judge(run.attempt(run.scaled.program, other, Effort.TIGHT))
        or run.judge(run.attempt(run.scaled.program, other, Effort.PRECISE))
        or prove_without_escapes(run)
        or fit_units(run)
    )


def refine_steps(run: Run) -> Solution | None:
    """Solve again with less regularisation.

    Near a degenerate solution, Clarabel's regularisation is larger than what is left to resolve.
    """
    backend = BACKENDS.get(run.best.solver)
    if backend is None or not backend.is_tunable:
        return None
    run.say("solving with less regularisation")
    run.scaled = run.best_scaled
    return run.judge(run.attempt(run.scaled.program, backend, Effort.TIGHT | Effort.UNREGULARISED))


def lower_exponentials(run: Run) -> Solution | None:
    """Solve the second-order form of the exponential cones.

    Clarabel stalls on some exponential cones that it takes well in second-order form.
    """
    if not run.scaled.program.cones.exponential:
        return None
    run.say("lowering the exponential cones to second-order ones")
    run.scaled = run.best_scaled
    return run.by_second_order()


STRATEGIES: list[Callable[[Run], Solution | None]] = [
    prove_without_escapes,
    tighten_tolerances,
    boost_cones,
    fit_units,
    refine_steps,
    change_solver,
    lower_exponentials,
]
