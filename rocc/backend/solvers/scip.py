"""SCIP: mixed-integer second-order cone programs.

Each cone is written `sqrt(sum of squares) <= t`: the squared form would apply SCIP's tolerance to squares, and accept
wrong integers when the data are small. Exponential cones are not offered, since SCIP misjudges them at `y = 0`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE, SECOND_ORDER, Program
from rocc.backend.solvers.backend import FEW_INTEGERS, Backend
from rocc.backend.solvers.base import Setting, Settings, Solution, Status
from rocc.backend.solvers.process import log_to_stderr
from rocc.backend.solvers.thresholds import note_dropped, smallest_coefficient
from rocc.common import tolerances
from rocc.common.arrays import starts
from rocc.common.signals import is_main_thread, killable
from rocc.errors import ModelError

_EPSILON, _LEAST_EPSILON = 1e-9, 1e-14  # what it takes for zero, and how far that can be lowered
_LONG_CONE = 100  # rows of a cone, past which outer approximation does better
_STATUS: dict[str, Status] = {"optimal": "optimal", "gaplimit": "optimal", "infeasible": "infeasible"}
_STATUS |= {"unbounded": "unbounded", "inforunbd": "unbounded"}  # the driver tells the two apart


def solve(program: Program, settings: Settings) -> Solution:
    """Hand a program to SCIP."""
    import pyscipopt as scip

    model = scip.Model()
    model.hideOutput(not settings.verbose)
    with killable(), log_to_stderr(settings.verbose or is_main_thread()):  # where it catches Ctrl-C, it says so
        _configure(model, program, settings)  # first, since rows are cleaned by its tolerances as they are added
        try:
            x = _load(model, program)
            model.optimizeNogil()  # other threads, such as a Dask worker's heartbeat, must go on
        except Exception as error:  # SCIP reports numerical trouble so
            return Solution("failed", detail=str(error))
    word = model.getStatus()
    if word == "userinterrupt":
        raise KeyboardInterrupt
    status = _STATUS.get(word, "limit" if word.endswith("limit") else "failed")
    if status in ("infeasible", "unbounded") or not model.getNSols():
        return Solution(status, detail=word)
    best, gap = model.getBestSol(), model.getGap()
    return Solution(status, np.array([best[variable] for variable in x]), None, word, gap=gap if gap < 1e19 else None)


def _configure(model: Any, program: Program, settings: Settings) -> None:
    """Put the settings into a model, and refuse an option that SCIP does not have."""
    smallest = smallest_coefficient(program, _EPSILON)
    epsilon = min(_EPSILON, max(smallest / 10, _LEAST_EPSILON))
    note_dropped(smallest, epsilon, "scip")
    options = {
        "limits/gap": tolerances.INTEGER_GAP if settings.gap is None else settings.gap,
        "numerics/feastol": tolerances.SOLVER_NOISE,
        "numerics/epsilon": epsilon,
        "misc/catchctrlc": is_main_thread(),
    }
    options |= {} if settings.time_limit is None else {"limits/time": min(settings.time_limit, 1e19)}
    for name, value in {**options, **settings.options}.items():
        try:
            model.setParam(name, value)
        except (KeyError, ValueError, TypeError, LookupError):
            raise ModelError(f"scip has no option '{name}' that can be {value!r}") from None


def _load(model: Any, program: Program) -> list[Any]:
    """Add the program to the model, and return the variables for its columns."""
    import pyscipopt as scip

    cones, rows = program.cones, program.A.tocsr()
    lower, upper, single = program.bounds()
    x = [
        model.addVar(
            vtype="I" if is_integer else "C",
            lb=None if low == -np.inf else low,
            ub=None if high == np.inf else high,
            obj=cost,
        )
        for low, high, cost, is_integer in zip(
            lower.tolist(), upper.tolist(), program.c.tolist(), program.integer, strict=True
        )
    ]
    model.addObjoffset(program.constant)

    def terms(row: int) -> Any:
        """Return the left side of a row as a SCIP expression."""
        at = slice(rows.indptr[row], rows.indptr[row + 1])
        return scip.quicksum(
            value * x[j] for j, value in zip(rows.indices[at].tolist(), rows.data[at].tolist(), strict=True)
        )

    linear = cones.rows(NONNEGATIVE).stop
    for row in np.flatnonzero(~single[:linear]).tolist():
        left, right = terms(row), float(program.b[row])
        model.addCons(left == right if row < cones.zero else left <= right)
    for first, length in zip((linear + starts(cones.second_order)).tolist(), cones.second_order.tolist(), strict=True):
        slack = [model.addVar(lb=None if row > first else 0) for row in range(first, first + length)]
        for row, variable in enumerate(slack, first):
            model.addCons(variable + terms(row) == program.b[row])
        model.addCons(scip.sqrt(scip.quicksum(u * u for u in slack[1:])) <= slack[0])
    return x


class Scip(Backend):
    """Branch and cut with second-order cones."""

    name, package, cones, integer_cones = "scip", "pyscipopt", (SECOND_ORDER,), (SECOND_ORDER,)
    smallest_coefficient = _EPSILON

    def solve(self, program: Program, settings: Settings) -> Solution:
        return solve(program, settings)

    def integer_options(self, gap: float | None = None) -> dict[str, Setting]:
        return {"numerics/feastol": tolerances.SOLVER_PRECISE}

    def is_second_choice(self, program: Program, settings: Settings) -> bool:
        is_long = max(program.cones.second_order, default=0) > _LONG_CONE
        return bool(program.integer.any() and (is_long or program.integer.sum() <= FEW_INTEGERS))
