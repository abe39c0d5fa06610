"""Solve a stage with cuts by HiGHS, one problem after another. It takes any size, and integer columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from rocc.backend.solvers import simplex
from rocc.backend.stages.linked import FAR, Cuts, Decided, LinkedStage
from rocc.backend.stages.problem import Terms
from rocc.backend.stages.stacked import farkas_ray
from rocc.common import limits, tolerances
from rocc.common.arrays import Floats
from rocc.errors import NumericalFailure


class InTurn:
    """A stage and its cuts as one loaded program, whose last column is the future's cost."""

    def __init__(self, stage: LinkedStage, cuts: Cuts | None) -> None:
        self.stage, (rows, count) = stage, stage.shape
        self.cuts = Cuts.none(len(stage.outgoing)) if cuts is None else cuts
        endless = 0.0 if cuts is None else np.inf
        self.lower, self.upper = np.append(stage.lower, -endless), np.append(stage.upper, endless)
        cut, place = np.nonzero(self.cuts.rows[:, :-1])
        entries = rows + cut, np.zeros_like(cut), np.append(stage.outgoing, count)[place], self.cuts.rows[cut, place]
        self.terms = stage.matrix.joined(Terms(*entries))
        self.equal = np.append(stage.equal, np.zeros(len(self.cuts.rows), np.bool_))
        self.solver: Any = None

    def solve(self, sides: Floats, z: Floats) -> Decided:
        """Solve at each row of right sides, with its outcome. The values leave out the cost of the state in.

        A problem that HiGHS fails on is infinite and doubtful, so that it gives neither a cut nor a policy.
        """
        stage, found = self.stage, Decided.nothing(len(z), *self.stage.shape)
        for at, costs in enumerate(stage.costs(z)):
            limits.check_time()
            upper = np.append(sides[at], -self.cuts.rows[:, -1])
            self._load(z[at : at + 1], np.append(costs, 1), upper)
            status = simplex.run(self.solver)
            if status not in ("kOptimal", "kInfeasible", "kUnbounded"):
                self.solver.setOptionValue("presolve", "on")
                self.solver.setOptionValue("dual_feasibility_tolerance", tolerances.STAGE_AT_PLAN)
                status = simplex.run(self.solver)
            if is_far := status in ("kUnbounded", "kUnboundedOrInfeasible"):
                status = self._run_within_reach()
            if status == "kOptimal":
                self._read(found, at, is_far)
            else:
                found.doubtful[at] = status != "kInfeasible" or is_far or not self._is_proven(found, at, upper)
            if is_far or found.doubtful[at]:
                self.solver = None
        return found

    def _load(self, z: Floats, costs: Floats, upper: Floats) -> None:
        """Give the solver one problem, by changing the last where it can."""
        ranges = np.where(self.equal, upper, -np.inf), upper
        if self.solver is not None and not self.stage.matrix.factor.any():
            self.solver.changeRowsBounds(len(upper), np.arange(len(upper), dtype=np.int32), *ranges)
            if self.stage.cost.factor.any():
                self.solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
            return
        self.matrix = self.terms.at(z, (len(upper), len(costs)))
        self.solver = simplex.loaded(self.matrix, costs, (self.lower, self.upper), ranges)
        self.solver.setOptionValue("primal_feasibility_tolerance", tolerances.STAGE_AT_PLAN)
        if len(integer := self.stage.integer.astype(np.int32)):
            self.solver.changeColsIntegrality(len(integer), integer, np.ones(len(integer), np.uint8))
            options = {"presolve": "on", "solver": "choose", "mip_rel_gap": 0.0, "mip_abs_gap": tolerances.CUT_FEASIBLE}
            for name, value in (options | {"mip_feasibility_tolerance": tolerances.STAGE_FEASIBLE}).items():
                self.solver.setOptionValue(name, value)

    def _run_within_reach(self) -> str:
        """Solve again with each missing bound at `FAR`."""
        lower = np.where(np.isinf(self.lower), np.minimum(self.upper, 0) - FAR, self.lower)
        upper = np.where(np.isinf(self.upper), np.maximum(self.lower, 0) + FAR, self.upper)
        self.solver.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)
        return simplex.run(self.solver)

    def _read(self, found: Decided, at: int, is_far: bool) -> None:
        """Record the optimum of one problem."""
        stage, solution = self.stage, self.solver.getSolution()
        point, rows = simplex.floats(solution.col_value).clip(self.lower, self.upper), len(stage.equal)
        point[stage.integer] = np.rint(point[stage.integer])
        found.values[at], found.future[at], found.y[at] = self.solver.getObjectiveValue(), point[-1], point[:-1]
        if len(stage.integer):  # any cut may have kept the search from a better point
            found.duals[at], found.doubtful[at] = np.nan, is_far or self.cuts.doubtful.any()
            return
        duals = -simplex.floats(solution.row_dual)
        found.duals[at] = duals[:rows]
        found.doubtful[at] = is_far or (duals[rows:][self.cuts.doubtful] > tolerances.ROUNDED_SUM).any()

    def _is_proven(self, found: Decided, at: int, sides: Floats) -> bool:
        """Record the proof that one problem is infeasible, and return whether there is one."""
        if not len(self.stage.integer):
            try:
                found.duals[at], found.excess[at] = self._certificate(sides)
            except NumericalFailure:
                return False
        return True

    def _certificate(self, sides: Floats) -> tuple[Floats, float]:
        """Return the Farkas ray of an infeasible problem on the stage's own rows, and by how much it is broken."""
        ray = farkas_ray(self.solver, self.matrix, self.equal, sides)
        ray[np.abs(ray) < tolerances.ROUNDED_MATRIX] = 0
        priced, sizes = np.asarray(self.matrix.T @ ray), np.asarray(abs(self.matrix).T @ np.abs(ray))
        matters = np.abs(priced) > tolerances.ROUNDED_FORMULA * sizes
        excess = float(priced[matters] @ np.where(priced > 0, self.lower, self.upper)[matters] - ray @ sides)
        if not excess > 0:
            raise NumericalFailure("HiGHS's proof that a stage is infeasible missed the check")
        return ray[: len(self.stage.equal)], excess
