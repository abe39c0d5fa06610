"""Clarabel: every cone, no integers."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import SEMIDEFINITE, Program
from rocc.backend.solvers.backend import CURVED, Backend, Effort
from rocc.backend.solvers.base import Setting, Settings, Solution, Status
from rocc.backend.solvers.process import cores, log_to_stderr
from rocc.common import limits, tolerances
from rocc.common.arrays import starts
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


_OPTIONS: dict[Effort, dict[str, Setting]] = {
    Effort.PRECISE: dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerances.SOLVER_PRECISE),
    Effort.TIGHT: dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas", "tol_infeas_rel"), tolerances.SOLVER_TIGHT),
    Effort.ROUGH: dict.fromkeys(("tol_gap_rel", "tol_feas"), tolerances.SOLVER_ROUGH),
    Effort.CAREFUL: {"max_step_fraction": 0.8, "min_switch_step_length": 0.01, "max_iter": 400},
    Effort.BRIEF: {"max_iter": 40},
    Effort.UNREFINED: {"iterative_refinement_enable": False},
    Effort.UNREGULARISED: {"static_regularization_constant": tolerances.SOLVER_TIGHT, "equilibrate_enable": False},
}
_DENSE_BYTES = 50  # what it takes for each pair of entries of a semidefinite matrix
_SIMPLEX = 3000  # nonzeros up to which the simplex method, which ends at a vertex, costs only milliseconds more
_SMALL, _LARGE = 50_000, 150_000  # nonzeros: up to the first, a factor is small; past the second, it is large
_SMALL_FILL = 600_000  # nonzeros of a factor up to which the simpler factorisation is the faster


def solve(program: Program, settings: Settings) -> Solution:
    """Hand a program to Clarabel."""
    import clarabel

    cones, size = program.cones, len(program.c)
    listed = [clarabel.ZeroConeT(cones.zero), clarabel.NonnegativeConeT(cones.nonnegative)]
    listed += map(clarabel.SecondOrderConeT, cones.second_order.tolist())
    listed += [clarabel.ExponentialConeT()] * cones.exponential
    listed += map(clarabel.PSDTriangleConeT, cones.semidefinite.tolist())
    options = clarabel.DefaultSettings()
    options.max_threads = max(cores() // 2, 1)  # a second thread on a core slows the factorisation
    is_simple = 0 < program.A.nnz <= _LARGE and not len(cones.semidefinite)  # it panics on an empty matrix
    options.direct_solve_method = "qdldl" if is_simple else "auto"
    data = sparse.csc_array((size, size)), program.c, program.A, program.b, listed
    options = _options(options, settings)
    is_hasty = not options.iterative_refinement_enable and settings.options.get("tol_feas") == tolerances.SOLVER_TIGHT
    with log_to_stderr(settings.verbose), interruptible() as interrupted:
        try:
            solver = clarabel.DefaultSolver(*data, options)
            may_change = is_simple and program.A.nnz > _SMALL and "direct_solve_method" not in settings.options
            if may_change and solver.get_info().linsolver.nnzL > _SMALL_FILL:
                options.direct_solve_method = "auto"
                solver = clarabel.DefaultSolver(*data, options)
        except Exception as error:
            raise ModelError(f"clarabel refuses these options: {error}") from None
        solver.set_termination_callback(lambda info: interrupted() or (is_hasty and _is_spent(info)))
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


def _is_spent(info: Any) -> bool:
    """Return whether the gap is so small that steps without refinement would only add noise."""
    return bool(info.gap_rel <= 3 * tolerances.SOLVER_TIGHT and info.res_dual <= tolerances.SOLVER_PRECISE)


def _options(options: Any, settings: Settings) -> Any:
    """Put the settings into Clarabel's options, and refuse an option that it does not have."""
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


def _check_memory(program: Program) -> None:
    """Refuse semidefinite cones that would not fit in memory. Clarabel spares the entries of a matrix that are zero."""
    orders, used = program.cones.semidefinite, program.b != 0
    used[program.A.indices] = True
    entries = np.add.reduceat(used[program.cones.rows(SEMIDEFINITE)].astype(float), starts(orders * (orders + 1) // 2))
    needed, available = _DENSE_BYTES * float(entries @ entries), limits.memory()
    if needed > available:
        statement, span = program.needs(SEMIDEFINITE)
        raise ModelError(
            f"the semidefinite cones of {statement} would take about {needed / 1e9:.1f} GB to solve, "
            f"and there are {available / 1e9:.1f}",
            span,
            "leave out the sdp bound, use fewer factors, or solve with MOSEK",
        )


class Clarabel(Backend):
    """An interior-point method for every cone."""

    name, package, cones = "clarabel", "clarabel", CURVED
    is_tunable, many_exponentials = True, 4000

    def solve(self, program: Program, settings: Settings) -> Solution:
        return solve(program, settings)

    def options(self, effort: Effort) -> dict[str, Setting]:
        return {name: value for part, own in _OPTIONS.items() if part in effort for name, value in own.items()}

    def is_second_choice(self, program: Program, settings: Settings) -> bool:
        is_small = settings.prefer is None and program.A.nnz <= _SIMPLEX
        return program.is_linear and (settings.prefer == "vertex" or is_small)

    def check_size(self, program: Program) -> None:
        if len(program.cones.semidefinite):
            _check_memory(program)
