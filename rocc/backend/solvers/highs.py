"""HiGHS: linear and mixed-integer linear programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from rocc.backend.conic.program import Program
from rocc.backend.solvers.backend import Backend, Effort
from rocc.backend.solvers.base import Setting, Settings, Solution, Status
from rocc.backend.solvers.process import log_to_stderr
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, distinct
from rocc.common.signals import interruptible
from rocc.errors import ModelError

_STATUS: dict[str, Status] = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kUnbounded": "unbounded"}
_STATUS |= {"kUnboundedOrInfeasible": "unbounded"}  # the driver tells the two apart
_STATUS |= dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt", "kObjectiveBound"), "limit")


def load(program: Program, settings: Settings) -> tuple[Any, Bools]:
    """A HiGHS instance that holds the program, and the rows that it holds as column bounds."""
    import highspy

    lower, upper, single = program.bounds()
    rest, model, solver = program.select(~single), highspy.HighsLp(), highspy.Highs()
    model.num_row_, model.num_col_ = rest.A.shape
    model.col_cost_, model.offset_, model.col_lower_, model.col_upper_ = program.c, program.constant, lower, upper
    model.row_lower_, model.row_upper_ = np.where(np.arange(len(rest.b)) < rest.cones.zero, rest.b, -np.inf), rest.b
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = rest.A.indptr, rest.A.indices, rest.A.data
    if program.integer.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        model.integrality_ = [kinds[is_integer] for is_integer in program.integer.tolist()]
    options: dict[str, Any] = {
        "output_flag": settings.verbose,
        "small_matrix_value": tolerances.SOLVERS_DROP,
        "infinite_bound": 1e300,
    }
    options |= {"infinite_cost": 1e300, "large_matrix_value": 1e300, "mip_abs_gap": tolerances.SOLVER_PRECISE}
    options |= {"mip_rel_gap": tolerances.INTEGER_GAP if settings.gap is None else settings.gap}
    if settings.time_limit is not None:
        options["time_limit"] = float(settings.time_limit)
    for name, value in {**options, **settings.options}.items():
        if (
            solver.setOptionValue(name, value) != highspy.HighsStatus.kOk
            and solver.setOptionValue(name, str(value)) != highspy.HighsStatus.kOk
        ):
            raise ModelError(f"highs has no option '{name}' that can be {value!r}")
    solver.passModel(model)
    return solver, single


def solve(program: Program, settings: Settings) -> Solution:
    """Hand a program to HiGHS."""
    if not len(program.c):
        equal = np.arange(len(program.b)) < program.cones.zero
        holds = (np.where(equal, np.abs(program.b), -program.b) <= tolerances.SOLVER_PRECISE).all()
        return Solution("optimal", np.zeros(0), np.zeros(len(program.b))) if holds else Solution("infeasible")
    with log_to_stderr(settings.verbose), interruptible() as interrupted:
        solver, single = load(program, settings)
        for callback in (solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt):
            callback.subscribe(lambda event: event.interrupt() if interrupted() else None)
        solver.run()
    word, info, found = solver.getModelStatus().name, solver.getInfo(), solver.getSolution()
    status = _STATUS.get(word, "failed")
    iterations = max(info.simplex_iteration_count, 0) + max(info.ipm_iteration_count, 0)
    if status in ("infeasible", "unbounded") and not program.integer.any():
        return Solution(status, *_certificate(solver, program, single, status), word, iterations)
    if status in ("infeasible", "unbounded") or not found.value_valid:
        return Solution(status if status != "optimal" else "failed", detail=word, iterations=iterations)
    x = np.array(found.col_value)
    if program.integer.any():
        return Solution(status, x, None, word, iterations, info.mip_gap if np.isfinite(info.mip_gap) else None)
    z = duals(program, single, np.array(found.row_dual), np.array(found.col_dual)) if found.dual_valid else None
    return Solution(status, x, z, word, iterations)


def _certificate(solver: Any, program: Program, single: Bools, status: Status) -> tuple[Floats | None, Floats | None]:
    """A ray and a dual ray, of which HiGHS has at most one."""
    solver.setOptionValue("output_flag", False)
    _, exists, ray = solver.getPrimalRay() if status == "unbounded" else solver.getDualRay()
    if not exists:
        return None, None
    if status == "unbounded":
        return np.array(ray), None
    weights = np.zeros(len(single))
    weights[~single] = ray
    return None, duals(program, single, np.array(ray), -np.asarray(program.A.T @ weights))


def duals(program: Program, single: Bools, rows: Floats, columns: Floats) -> Floats:
    """Give each column's reduced cost to the tightest of the bound rows that can bear it."""
    z, matrix = np.zeros(len(program.b)), program.A
    z[~single] = -rows
    entries = np.flatnonzero(single[matrix.indices])
    row, column, value = matrix.indices[entries], program.entry_columns[entries], matrix.data[entries]
    dual = -columns[column] / value
    able = np.flatnonzero((dual > 0) | ((row < program.cones.zero) & (dual != 0)))
    able = able[np.argsort(-(program.b[row] / value * np.sign(columns[column]))[able], kind="stable")]
    chosen = able[distinct(column[able])[0]]
    z[row[chosen]] = dual[chosen]
    return z


class Highs(Backend):
    """The simplex method, and branch and cut."""

    name, package, integer_cones = "highs", "highspy", ()
    smallest_coefficient = tolerances.SOLVERS_DROP

    def solve(self, program: Program, settings: Settings) -> Solution:
        return solve(program, settings)

    def options(self, effort: Effort) -> dict[str, Setting]:
        names = ("primal_feasibility_tolerance", "dual_feasibility_tolerance") if effort else ()
        return dict.fromkeys(names, tolerances.SOLVER_PRECISE)

    def integer_options(self, gap: float | None = None) -> dict[str, Setting]:
        options: dict[str, Setting] = {"mip_feasibility_tolerance": tolerances.SOLVER_PRECISE}
        return options if gap is None else options | {"mip_abs_gap": gap}
