"""HiGHS, kept loaded so that each solve starts from the last basis."""

from __future__ import annotations

from typing import Any

import numpy as np

from rocc.backend.conic.program import Matrix
from rocc.common import tolerances
from rocc.common.arrays import Floats


def loaded(matrix: Matrix, costs: Floats, bounds: tuple[Floats, Floats], sides: tuple[Floats, Floats]) -> Any:
    """An instance that minimises `costs'y`, with `y` between `bounds` and `matrix @ y` between `sides`."""
    import highspy

    solver = highspy.Highs()
    options = {
        "output_flag": False,
        "presolve": "off",
        "solver": "simplex",
        "small_matrix_value": tolerances.SOLVERS_DROP,
    }
    options |= {"infinite_bound": 1e300, "infinite_cost": 1e300, "large_matrix_value": 1e300}
    options |= {
        "primal_feasibility_tolerance": tolerances.SOLVER_PRECISE,
        "dual_feasibility_tolerance": tolerances.SOLVER_PRECISE,
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    (rows, columns), by_column, minimise, constant = matrix.shape, 1, 1, 0.0
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    continuous = np.zeros(columns, np.int32)
    solver.passModel(
        columns, rows, matrix.nnz, by_column, minimise, constant, costs, *bounds, *sides, *entries, continuous
    )
    return solver


def run(solver: Any) -> str:
    """Solve, and name the status. A start from the last basis that ends in doubt is followed by a cold one."""
    solver.run()
    if solver.getModelStatus().name not in ("kOptimal", "kInfeasible", "kUnbounded"):
        solver.clearSolver()
        solver.run()
    return str(solver.getModelStatus().name)


def floats(values: list[float]) -> Floats:
    """Turn one of HiGHS's lists into an array."""
    return np.fromiter(values, np.float64, len(values))
