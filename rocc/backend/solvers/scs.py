"""SCS: a first-order method, which factorises once. It gains where an interior-point method's factor fills in."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import EXPONENTIAL, SECOND_ORDER, Program
from rocc.backend.solvers.backend import Backend, Effort
from rocc.backend.solvers.base import Setting, Settings, Solution, Status
from rocc.backend.solvers.process import log_to_stderr
from rocc.common import tolerances
from rocc.errors import ModelError

_STATUS: dict[int, Status] = {1: "optimal", 2: "inaccurate", -1: "unbounded", -2: "infeasible"}
_INTERRUPTED = -5
_LARGE = 200_000  # nonzeros, from which it has beaten Clarabel on the counterparts of rules over balls
_PRICED = 0.01  # the largest share of the columns that have a cost there; with norms in the cost it has lost
_STEPS = 1000  # after which `auto` leaves a program to Clarabel


class Scs(Backend):
    """The splitting conic solver of O'Donoghue, Chu, Parikh and Boyd."""

    name, package, cones = "scs", "scs", (SECOND_ORDER, EXPONENTIAL)
    scales_itself = True

    def solve(self, program: Program, settings: Settings) -> Solution:
        import scs

        if not program.A.nnz:  # which it refuses
            return Solution("failed", detail="the program has no entries")
        cones, precision = program.cones, tolerances.FIRST_ORDER
        sizes = {"z": cones.zero, "l": cones.nonnegative, "q": cones.second_order.tolist(), "ep": cones.exponential}
        options: dict[str, Setting] = {
            "eps_abs": precision,
            "eps_rel": precision,
            "verbose": settings.verbose,
            "linear_solver": "qdldl",
            "alpha": 1.8,  # these two halve its time on the project networks
            "acceleration_interval": 10,
        }
        if settings.time_limit is not None:
            options["time_limit_secs"] = max(settings.time_limit, 1e-3)
        if settings.solver == "auto":
            options["max_iters"] = _STEPS
        data = {"A": sparse.csc_matrix(program.A), "b": program.b, "c": program.c}
        with log_to_stderr(settings.verbose):
            try:
                solver = scs.SCS(data, sizes, **(options | dict(settings.options)))
            except (TypeError, ValueError) as error:
                raise ModelError(f"scs refuses these options: {error}") from None
            found = solver.solve()
        info = found["info"]
        if info["status_val"] == _INTERRUPTED:
            raise KeyboardInterrupt
        status = _STATUS.get(info["status_val"], "failed")
        x, z = (each if np.isfinite(each).all() and status != "failed" else None for each in (found["x"], found["y"]))
        return Solution(status, x, z, info["status"], info["iter"])

    def options(self, effort: Effort) -> dict[str, Setting]:
        return dict.fromkeys(("eps_abs", "eps_rel"), tolerances.SOLVER_TIGHT) if Effort.TIGHT in effort else {}

    def is_first_choice(self, program: Program, settings: Settings) -> bool:
        cones = program.cones
        is_large = program.A.nnz >= _LARGE and len(cones.second_order) > 0 and not cones.exponential
        return (
            is_large
            and int(np.count_nonzero(program.c)) <= _PRICED * len(program.c)
            and not (settings.options or settings.exacting)
        )
