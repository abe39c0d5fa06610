"""Clarabel: every cone, no integers."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Program
from rocc.backend.solvers.base import Settings, Solution, Status
from rocc.backend.solvers.process import cores, log_to_stderr
from rocc.common.signals import interruptible
from rocc.errors import ModelError, suggest

_STATUS: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "inaccurate",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxIterations": "limit",
    "MaxTime": "limit",
}


_SMALL = 50_000  # nonzeros up to which the simpler factorisation is the faster


def solve(program: Program, settings: Settings) -> Solution:
    import clarabel

    cones, size = program.cones, len(program.c)
    listed = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonnegative)]
    listed += map(clarabel.SecondOrderConeT, cones.second_order.tolist())
    listed += [clarabel.ExponentialConeT()] * cones.exponential
    listed += map(clarabel.PSDTriangleConeT, cones.semidefinite.tolist())
    options = clarabel.DefaultSettings()
    options.max_threads = max(cores() // 2, 1)  # a second thread on a core slows the factorisation
    if 0 < program.A.nnz <= _SMALL and not len(cones.semidefinite):  # it panics on an empty matrix
        options.direct_solve_method = "qdldl"
    options = _options(options, settings)
    with log_to_stderr(settings.verbose), interruptible() as interrupted:
        try:
            solver = clarabel.DefaultSolver(
                sparse.csc_array((size, size)), program.c, program.A, program.b, listed, options
            )
        except Exception as error:
            raise ModelError(f"clarabel refuses these options: {error}") from None
        solver.set_termination_callback(lambda _: interrupted())
        try:
            found = solver.solve()
        except BaseException as error:  # a panic in Rust is no Exception
            if type(error).__name__ != "PanicException":
                raise
            return Solution("failed", detail=f"panic: {error}")
    word = str(found.status)
    status, x, z = _STATUS.get(word, "failed"), np.array(found.x), np.array(found.z)
    if not (np.isfinite(x).all() and np.isfinite(z).all()) or (word.startswith("Almost") and word != "AlmostSolved"):
        return Solution(status if status == "limit" else "failed", detail=word, iterations=found.iterations)
    return Solution(
        status, None if status == "infeasible" else x, None if status == "unbounded" else z, word, found.iterations
    )


def _options(options: Any, settings: Settings) -> Any:
    options.verbose = settings.verbose
    options.presolve_enable = False  # it would drop rows with a bound of 1e20, and panics beside chordal decomposition
    if settings.time_limit is not None:
        options.time_limit = settings.time_limit
    for name, value in settings.options.items():
        known = [word for word in dir(options) if not word.startswith("_") and not callable(getattr(options, word))]
        if name not in known:
            raise ModelError(f"clarabel has no option '{name}'", hint=suggest(name, known))
        try:
            setattr(options, name, value)
        except (TypeError, OverflowError):
            raise ModelError(f"clarabel's option '{name}' cannot be {value!r}") from None
    return options
