"""MOSEK, through its Optimizer API: linear rows as constraints, and cones as affine conic constraints."""

from __future__ import annotations

import os
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, SEMIDEFINITE, Cones, Program
from rocc.backend.solvers.backend import CURVED, Backend
from rocc.backend.solvers.base import Settings, Solution, Status
from rocc.backend.solvers.thresholds import note_dropped, smallest_coefficient
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, runs, starts
from rocc.common.signals import interruptible
from rocc.errors import LicenceError, ModelError

_LICENCE = "put a licence in ~/mosek/mosek.lic or name it in MOSEKLM_LICENSE_FILE, or use --solver auto"


@cache
def licence_problem() -> str | None:
    """Say why MOSEK has no licence, if so."""
    return _checkout("pts", "it has no licence")


@cache
def conic_licence_problem() -> str | None:
    """Say why the licence does not cover cones, if so."""
    return _checkout("pton", "its licence does not cover cones")


def _checkout(feature: str, problem: str) -> str | None:
    """Try to check out one feature of the licence, and say what went wrong."""
    import mosek

    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(getattr(mosek.feature, feature))
    except mosek.Error as error:
        return f"{problem} ({_reason(error)}): {_LICENCE}"
    return None


def _reason(error: Any) -> str:
    """Return MOSEK's own words for an error, on one line."""
    name = str(error.errno).removeprefix("rescode.")
    return " ".join(f"{name}: {error.msg or ''}".split()).rstrip(".:")


def cone_order(cones: Cones) -> Ints:
    """The program's rows past the linear ones, in MOSEK's order.

    Its exponential cone is ours reversed, and its semidefinite cone lists the lower triangle by columns.
    """
    order, exponential = np.arange(len(cones.owner)), cones.rows(EXPONENTIAL)
    order[exponential] = order[exponential].reshape(-1, 3)[:, ::-1].ravel()
    matrix, column = runs(cones.semidefinite)
    at, below = runs(cones.semidefinite[matrix] - column)
    first = cones.rows(SEMIDEFINITE).start + starts(cones.semidefinite * (cones.semidefinite + 1) // 2)
    row = column[at] + below
    order[cones.rows(SEMIDEFINITE)] = first[matrix[at]] + row * (row + 1) // 2 + column[at]
    return order[cones.rows(NONNEGATIVE).stop :]


def load(task: Any, program: Program, settings: Settings) -> None:
    """Put a program into a MOSEK task."""
    import mosek

    _configure(task, settings)  # first, since options decide which data it accepts
    note_dropped(smallest_coefficient(program, tolerances.SOLVERS_DROP, costs=False), tolerances.SOLVERS_DROP, "mosek")
    cones, size, rows = program.cones, len(program.c), program.A.tocsr()
    linear, order = cones.rows(NONNEGATIVE).stop, cone_order(cones)
    task.appendvars(size)
    task.appendcons(linear)
    task.putvarboundsliceconst(0, size, mosek.boundkey.fr, 0.0, 0.0)  # new variables are fixed at 0
    task.putcslice(0, size, program.c)
    task.putcfix(program.constant)
    task.putobjsense(mosek.objsense.minimize)
    entries, keys = rows[:linear].tocoo(), [mosek.boundkey.fx] * cones.zero + [mosek.boundkey.up] * cones.nonnegative
    task.putaijlist(entries.row.astype(np.int32), entries.col.astype(np.int32), entries.data)
    task.putconboundslice(0, linear, keys, program.b[:linear], program.b[:linear])
    integers = np.flatnonzero(program.integer).astype(np.int32)
    task.putvartypelist(integers, [mosek.variabletype.type_int] * len(integers))
    if len(order):
        entries = rows[order].tocoo()
        task.appendafes(len(order))
        task.putafefentrylist(entries.row.astype(np.int64), entries.col.astype(np.int32), -entries.data)
        task.putafegslice(0, len(order), program.b[order])
        lengths, which = np.unique(cones.second_order, return_inverse=True)
        orders, kind = np.unique(cones.semidefinite, return_inverse=True)
        domains = (
            np.array([task.appendquadraticconedomain(n) for n in lengths.tolist()], np.int64)[which],
            np.full(cones.exponential, task.appendprimalexpconedomain()),
            np.array([task.appendsvecpsdconedomain(n * (n + 1) // 2) for n in orders.tolist()], np.int64)[kind],
        )
        task.appendaccsseq(np.concatenate(domains), len(order), 0, None)


def _configure(task: Any, settings: Settings) -> None:
    """Put the settings into a task, and refuse an option that MOSEK does not have."""
    import mosek

    task.putdouparam(mosek.dparam.mio_tol_rel_gap, tolerances.INTEGER_GAP if settings.gap is None else settings.gap)
    if settings.time_limit is not None:
        task.putdouparam(mosek.dparam.optimizer_max_time, settings.time_limit)
    if settings.verbose:
        task.set_Stream(mosek.streamtype.log, sys.stderr.write)
    for name, value in settings.options.items():
        try:
            task.putparam(name, str(value))
        except mosek.Error:
            hint = "its options have names such as MSK_IPAR_NUM_THREADS"
            raise ModelError(f"mosek has no option '{name}' that can be {value!r}", hint=hint) from None


def solve(program: Program, settings: Settings, task: Any = None) -> Solution:
    """Hand a program to MOSEK."""
    import mosek

    try:
        with task or mosek.Task() as task, interruptible() as interrupted:
            load(task, program, settings)
            task.set_Progress(lambda _: int(interrupted()))
            return _extract(task, program, task.optimize())
    except mosek.Error as error:
        if any(word in str(error.errno) for word in ("licens", "flexlm")):
            refused = LicenceError(f"mosek has no licence for this program ({_reason(error)})", hint=_LICENCE)
            refused.solver = Mosek.name
            raise refused from None
        return Solution("failed", detail=_reason(error))


def _extract(task: Any, program: Program, ending: Any) -> Solution:
    """Read the solution off a task."""
    import mosek

    codes, states, integer = mosek.rescode, mosek.solsta, bool(program.integer.any())
    stopped = ending in (
        codes.trm_max_time,
        codes.trm_max_iterations,
        codes.trm_mio_num_branches,
        codes.trm_mio_num_relaxs,
    )
    kinds = [mosek.soltype.itg] if integer else [mosek.soltype.bas, mosek.soltype.itr]
    which = next((kind for kind in kinds if task.solutiondef(kind)), None)
    if which is None:
        return Solution("limit" if stopped else "failed", detail=str(ending))
    state, problem = task.getsolsta(which), task.getprosta(which)
    status: Status = "limit" if stopped else "inaccurate" if state == states.prim_feas or not integer else "failed"
    if state in (states.optimal, states.integer_optimal):
        status = "optimal"
    elif state == states.prim_infeas_cer or problem == mosek.prosta.prim_infeas:
        status = "infeasible"
    elif state == states.dual_infeas_cer or problem in (
        mosek.prosta.dual_infeas,
        mosek.prosta.prim_infeas_or_unbounded,
    ):
        status = "unbounded"
    found = state in (states.prim_feas, states.integer_optimal) if integer else status != "infeasible"
    x = np.array(task.getxx(which)) if found else None
    z = None if integer or status == "unbounded" else _duals(task, program, which)
    gap = task.getdouinf(mosek.dinfitem.mio_obj_rel_gap) if integer and found else -1.0
    return Solution(status, x, z, f"{state} ({ending})", gap=gap if gap >= 0 else None)


def _duals(task: Any, program: Program, which: Any) -> Floats:
    """Read the dual off a task, in the program's order of rows."""
    z, order = np.zeros(len(program.b)), cone_order(program.cones)
    z[: len(z) - len(order)] = -np.array(task.gety(which))
    if len(order):
        z[order] = task.getaccdotys(which)
    return z


class Mosek(Backend):
    """A commercial solver for every cone, which needs a licence."""

    name, package, cones, integer_cones = "mosek", "mosek", CURVED, (SECOND_ORDER, EXPONENTIAL)
    smallest_coefficient = tolerances.SOLVERS_DROP

    def solve(self, program: Program, settings: Settings) -> Solution:
        return solve(program, settings)

    def missing(self, conic: bool = False) -> str | None:
        return super().missing() or licence_problem() or (conic_licence_problem() if conic else None)

    def is_first_choice(self, program: Program, settings: Settings) -> bool:
        return not self.is_second_choice(program, settings)

    def is_worth_trying(self) -> bool:
        """Return whether there is a licence to try, without the cost of importing MOSEK."""
        return bool(os.environ.get("MOSEKLM_LICENSE_FILE")) or Path(os.path.expanduser("~/mosek/mosek.lic")).exists()
