"""Minimise a two-stage program, and prove the result: by a checked master, a checked second stage, or a ray."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms.benders.branch_and_cut import BranchAndCut
from rocc.algorithms.benders.l_shaped import LShaped
from rocc.algorithms.benders.master import Master, within
from rocc.algorithms.benders.subproblems import Oracle, TwoStage, open_oracle
from rocc.algorithms.benders.trust_region import TrustRegionDiverged
from rocc.algorithms.session import Session
from rocc.backend.conic import check
from rocc.backend.conic.program import Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Solution, Status
from rocc.backend.stages.problem import UnboundedSubproblem
from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, Floats
from rocc.errors import NumericalFailure, OutOfTime


class Optimum(NamedTuple):
    """How a two-stage program ended, with its solution in natural units."""

    status: Status
    rounds: int = 0
    value: float = np.nan
    x: Floats | None = None
    y: Floats = NO_FLOATS  # scenarios by the second stage's columns
    z: Floats | None = None  # the dual of the first stage's rows
    slopes: Floats = NO_FLOATS  # of the second stage's cost in each shift
    gap: float | None = None  # if the search stopped before it closed
    interrupted: bool = False


def minimise(problem: TwoStage, session: Session, report: Callable[[str], None]) -> Optimum:
    """Minimise a two-stage program. Where its cost seems to fall without end, prove that by a ray."""
    try:
        return _bounded(problem, session, report)
    except (TrustRegionDiverged, UnboundedSubproblem) as sign:
        try:
            feasible = _bounded(_costless(problem), session, report)
        except (TrustRegionDiverged, UnboundedSubproblem):
            raise NumericalFailure("any feasible point lies far beyond the natural units") from None
        if feasible.status != "optimal":
            return Optimum(feasible.status, feasible.rounds)
        if isinstance(sign, UnboundedSubproblem) and not _all_count(problem):
            raise NumericalFailure("the second stage is unbounded in a scenario that may not count") from None
        if isinstance(sign, TrustRegionDiverged) and not _has_ray(problem, session, report):
            raise NumericalFailure("its cost falls far beyond the natural units, but along no ray") from None
        return Optimum("unbounded", feasible.rounds)


def _bounded(problem: TwoStage, session: Session, report: Callable[[str], None]) -> Optimum:
    """Minimise a program whose optimum is taken to be finite."""

    def checked(program: Program) -> Solution:
        """Solve a master with the check. Only an integer one may take long enough to need the time limit."""
        settings = session.clock.left() if program.integer.any() else replace(session.settings, time_limit=None)
        with driver.quietly():
            lowered = session.options.exponential == "second_order"
            return driver.solve(program, replace(settings, verbose=False), lowered)

    if session.clock.expired:
        return Optimum("limit")
    start = _start(problem, checked)
    if start is None:
        return Optimum("infeasible")
    with open_oracle(problem, session.settings) as oracle:
        search = LShaped(Master(problem.first, oracle.estimates, checked), oracle, session.clock, report)
        try:
            if search.descend(start, search.everywhere, is_root=True) and search.integer.any():
                BranchAndCut(search).run()
        except OutOfTime:
            search.conclude()
            return _proven(search, oracle, "limit") if search.best.is_feasible else Optimum("limit", search.rounds)
        except KeyboardInterrupt:
            search.conclude()
            if not search.best.is_feasible:
                raise
            return _with_recourse(search, oracle, "limit")[0]._replace(interrupted=True)
        if search.best.is_feasible:
            return _proven(search, oracle, "optimal")
    master = search.master
    if checked(master.program(master.is_lasting).without_objective()).status != "infeasible":
        raise NumericalFailure("the feasibility cuts leave no point, but that missed the check")
    return Optimum("infeasible", search.rounds)


def _start(problem: TwoStage, checked: Callable[[Program], Solution]) -> Floats | None:
    """The plan for the mean outcome, or else any point of the first stage; None if that has none."""
    first = problem.first.relaxed()
    found = checked(problem.second.beside(first, problem.risk.weights @ problem.z))
    if found.status != "optimal":
        found = checked(first.without_objective())
    if found.status == "infeasible":
        return None
    if found.status != "optimal" or found.x is None:
        raise NumericalFailure(f"the first stage alone ended as {found.status}")
    return found.x[: len(first.c)]


def _with_recourse(search: LShaped, oracle: Oracle, status: Status) -> tuple[Optimum, float]:
    """The best point, checked in both stages; and how much too good its violations may have made its value."""
    best, problem = search.best, oracle.problem
    found, too_good = oracle.recourse(best.x)
    violation = max(found.violation, check.quality(problem.first, best.x, None, np.ones(len(best.x))).violation)
    if not violation <= tolerances.FEASIBLE:
        raise NumericalFailure(f"its point missed the check (violation {violation:.0e})")
    gap = search.bounds.gap if search.bounds.gap < np.inf else None
    return Optimum(status, search.rounds, best.value, best.x, found.y, gap=gap), too_good


def _proven(search: LShaped, oracle: Oracle, status: Status) -> Optimum:
    """The best point, beside a checked solution of the master, whose value no point beats."""
    master, best, z, slopes = search.master, search.best, None, NO_FLOATS
    is_integer = master.first.integer.any()
    if not is_integer:
        master.propose(master.lower, master.upper)
        in_use = master.idle == 0 if master.solver else master.idle >= 0
        found = master.checked(program := master.program(in_use))
        search.bounds.lower = -np.inf
        if found.status == "optimal" and found.z is not None:
            search.bounds.lower, (z, slopes) = found.bound(program), master.duals(program, found.z, in_use)
    optimum, too_good = _with_recourse(search, oracle, status)
    allowed = (10 * tolerances.INTEGER_GAP if is_integer else tolerances.ACCURATE) * max(
        best.size, tolerances.NO_OBJECTIVE
    )
    error = best.value - search.bounds.lower
    if max(too_good, -error) > allowed:
        raise NumericalFailure("its value missed the check")
    if error <= allowed:
        return optimum._replace(status="optimal", z=z, slopes=slopes, gap=optimum.gap if is_integer else None)
    if status == "optimal" and error > allowed + (search.clock.settings.gap or 0) * abs(best.value):
        raise NumericalFailure("the cuts stalled before the gap closed")
    return optimum


def _costless(problem: TwoStage) -> TwoStage:
    """Return the same program with a constant cost, which only asks for a feasible point."""
    cost = problem.second.cost
    second = replace(problem.second, cost=cost.only(np.zeros(len(cost.row), np.bool_)))
    return problem._replace(first=replace(problem.first.without_objective(), constant=1.0), second=second)


def _all_count(problem: TwoStage) -> bool:
    """Whether a second stage that is unbounded in some scenario makes the whole objective so."""
    risk = problem.risk
    return problem.second.is_fixed or (risk.mean > 0 and bool((risk.weights > 0).all()))


def _has_ray(problem: TwoStage, session: Session, report: Callable[[str], None]) -> bool:
    """Whether the cost falls along some direction: without its constants, the program's points are its rays."""
    first, second, count = problem.first.relaxed(), problem.second, len(problem.first.c)
    rays = problem._replace(
        first=within(replace(first, b=np.zeros_like(first.b), constant=0.0), -np.ones(count), np.ones(count)),
        second=replace(second.recession(), links=second.links.only(second.links.column != count)),
    )
    try:
        found = _bounded(rays, session, report)
    except (TrustRegionDiverged, UnboundedSubproblem):
        return False
    if found.x is None:
        return False
    costs = problem.risk.weights @ np.abs(second.costs(problem.z) * found.y).sum(axis=1)
    return bool(
        found.value < -tolerances.RAY_FALLS * max(np.abs(first.c) @ np.abs(found.x) + costs, tolerances.RAY_FALLS)
    )
