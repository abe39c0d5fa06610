"""Solve an integer program, and accept only a point that holds with its integers rounded."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.arrays import Floats
from rocc.conic import check, scaling
from rocc.conic.centring import Anchored
from rocc.conic.program import Program
from rocc.solvers import driver
from rocc.solvers.base import Setting, Settings, Solution
from rocc.solvers.registry import Backend

_EXACTING: dict[str, dict[str, Setting]] = {
    "highs": {"mip_feasibility_tolerance": 1e-10},
    "scip": {"numerics/feastol": 1e-9},
}


def solve(program: Program, backend: Backend, left: Callable[..., Settings]) -> Solution:
    """`left` gives the settings, with the time that is left and any further options."""
    given, anchored = program, Anchored(program)
    if anchored.count:
        with driver.quietly():
            relaxed = driver.solve(program.relaxed(), replace(left(), solver="clarabel", options={}))
        if relaxed.status == "optimal":
            given = anchored.stretched(np.maximum(anchored.stretch(relaxed.x), 1))[0]
    given = scaling.raised(given).program
    found = _rounded(program, backend, backend.solve(given, left()))
    if found.status == "inaccurate" and backend.name in _EXACTING:
        driver.log.warning("note: %s's point does not survive rounding; tightening the tolerances", backend.name)
        again = _rounded(program, backend, backend.solve(given, left(**_EXACTING[backend.name])))
        found = again if again.status in ("optimal", "infeasible") else found
    if found.status == "inaccurate":
        driver.log.warning("note: %s's point missed the check; tighter bounds on the variables may help", backend.name)
    return found


def with_integers_fixed(program: Program, x: Floats) -> tuple[Program, Callable[[Floats], Floats]]:
    """The program in its continuous columns, with the others at `x` rounded, and the map back."""
    whole = np.where(program.integer, np.rint(x), 0) + 0.0
    moved = replace(program, b=program.b - program.A @ whole, constant=program.constant + float(program.c @ whole))

    def expand(rest: Floats) -> Floats:
        full = whole.copy()
        full[~program.integer] = rest
        return full

    return moved.select(np.ones(len(program.b), np.bool_), ~program.integer), expand


def _rounded(program: Program, backend: Backend, found: Solution) -> Solution:
    """Integers are rounded, and the rest solved again if that matters or SCIP had cones."""
    found = replace(found, z=None)
    if found.x is None or found.status == "unbounded":
        return found
    fixed, expand = with_integers_fixed(program, found.x)
    x, curved = expand(found.x[~program.integer]), program.cones.counts[2:].any() and backend.name == "scip"
    if curved or check.quality(program, x, None).excess > 1e-2:
        again = driver.solve(fixed, Settings())
        x = expand(again.x) if again.status == "optimal" and again.x is not None else x
    if check.quality(program, x, None).excess > 1:
        return replace(found, x=None) if found.status == "limit" else replace(found, status="inaccurate", x=x)
    size = max(abs(program.objective(x)), 1e-2 * float(np.abs(program.c) @ np.abs(x)), 1e-6)
    worse = float(program.c @ (x - found.x)) > 1e-4 * size
    return replace(found, x=x, status="inaccurate" if worse and found.status == "optimal" else found.status)
