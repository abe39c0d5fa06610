"""The back ends, what each can take, and the choice among them."""

from __future__ import annotations

import importlib
import importlib.util
import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from rocc.backend.conic.program import EXPONENTIAL, KINDS, SECOND_ORDER, SEMIDEFINITE, Program
from rocc.backend.solvers.base import Settings, Solution
from rocc.common import limits
from rocc.common.arrays import starts
from rocc.errors import LicenceError, ModelError, SolverError, suggest

T = TypeVar("T")

log = logging.getLogger("rocc")

_refused: set[str] = set()  # back ends whose licence failed in a solve, which `auto` does not try again

_DENSE_BYTES = 50  # what Clarabel takes for each pair of entries of a semidefinite matrix
_CURVED = (SECOND_ORDER, EXPONENTIAL, SEMIDEFINITE)
_LONG_CONE = 100  # rows of a cone, past which `outer` does better than SCIP
FEW_INTEGERS = 8  # up to which `outer` branches on checked solves, and does better than SCIP
_SIMPLEX = 3000  # nonzeros up to which HiGHS, which ends at a vertex, costs only milliseconds more than Clarabel


class Backend(NamedTuple):
    name: str
    package: str
    cones: tuple[int, ...]  # beside the linear ones
    integer_cones: tuple[int, ...] | None  # the same with integer columns; None if it takes none

    @property
    def solve(self) -> Callable[[Program, Settings], Solution]:
        """Its solve of one program, imported on first use. `outer` is Clarabel, until `integers` adds to it."""
        module = importlib.import_module(f"rocc.backend.solvers.{'clarabel' if self.name == 'outer' else self.name}")
        function: Callable[[Program, Settings], Solution] = module.solve
        return function

    def missing(self, conic: bool = False) -> str | None:
        """What to do before it can run, if anything."""
        if importlib.util.find_spec(self.package) is None:
            return f"install it with 'pip install {self.package}'"
        if self.name != "mosek":
            return None
        mosek = importlib.import_module("rocc.backend.solvers.mosek")
        problem: str | None = mosek.licence_problem() or (mosek.conic_licence_problem() if conic else None)
        return problem

    def obstacle(self, kinds: list[int], integer: bool) -> tuple[str, int | None] | None:
        """What it cannot take: in words, and as a kind of cone or None for integers."""
        if integer and self.integer_cones is None:
            return "integer variables", None
        for kind in kinds:
            if kind not in (self.integer_cones or () if integer else self.cones):
                return f"{KINDS[kind]} cones" + " beside integer variables" * (kind in self.cones), kind
        return None


BACKENDS = {  # in the order that `auto` prefers
    backend.name: backend
    for backend in (
        Backend("mosek", "mosek", _CURVED, (SECOND_ORDER, EXPONENTIAL)),
        Backend("clarabel", "clarabel", _CURVED, None),
        Backend("highs", "highspy", (), ()),
        Backend("scip", "pyscipopt", (SECOND_ORDER,), (SECOND_ORDER,)),
        Backend("outer", "highspy", _CURVED, _CURVED),
    )
}


def named(name: str) -> Backend:
    if name not in BACKENDS:
        raise ModelError(
            f"unknown solver '{name}'", hint=suggest(name, BACKENDS) or "choose among auto, " + ", ".join(BACKENDS)
        )
    return BACKENDS[name]


def choose(program: Program, name: str, lowered: bool = False, to_vertex: bool = False) -> Backend:
    """The back end to use. `lowered` says that exponential cones will be second-order ones.

    With `to_vertex`, `auto` gives a linear program of any size to the simplex method.
    """
    backend = _able(program, name, lowered, to_vertex)
    if backend.name != "mosek" and len(program.cones.semidefinite):
        _check_memory(program)
    return backend


def with_fallback(solve: Callable[[Settings], T], settings: Settings) -> T:
    """If MOSEK was not asked for and its licence fails in the solve, solve again without it."""
    try:
        return solve(settings)
    except LicenceError as error:
        if settings.solver == "mosek":
            raise
        log.warning("note: %s; trying another solver", error.message)
        _refused.add("mosek")
        return solve(settings)


def _able(program: Program, name: str, lowered: bool, to_vertex: bool) -> Backend:
    kinds = [
        SECOND_ORDER if lowered and kind == EXPONENTIAL else kind for kind in _CURVED if program.cones.counts[kind]
    ]
    integer = bool(program.integer.any())
    able = [backend for backend in BACKENDS.values() if not backend.obstacle(kinds, integer)]
    if name == "auto":
        if not kinds and (to_vertex or program.A.nnz <= _SIMPLEX):
            able.sort(key=lambda backend: backend.name == "clarabel")
        is_long = max(program.cones.second_order, default=0) > _LONG_CONE
        if integer and (is_long or program.integer.sum() <= FEW_INTEGERS):
            able.sort(key=lambda backend: backend.name == "scip")
        likely = (b for b in able if b.name not in _refused and (b.name != "mosek" or _licence_in_sight()))
        return next(backend for backend in likely if not backend.missing(bool(kinds)))
    backend = named(name)
    if remedy := backend.missing(bool(kinds)):
        raise SolverError(f"the solver {name} is not available", hint=remedy)
    if obstacle := backend.obstacle(kinds, integer):
        what, kind = obstacle
        statement, span = program.needs(EXPONENTIAL if kind is not None and not program.cones.counts[kind] else kind)
        others = ", ".join(other.name for other in able if integer or other.name != "outer")
        lower = ", or --set exponential=second_order" * (kind == EXPONENTIAL and SECOND_ORDER in backend.cones)
        raise SolverError(
            f"{name} cannot take {what}, which {statement} needs", span, f"use --solver with one of {others}{lower}"
        )
    return backend


def _check_memory(program: Program) -> None:
    """Clarabel aborts the process when it runs out of memory. It spares the entries of a matrix that are zero."""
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


def _licence_in_sight() -> bool:
    """Whether MOSEK has a licence to try, found without the cost of importing it."""
    return bool(os.environ.get("MOSEKLM_LICENSE_FILE")) or Path(os.path.expanduser("~/mosek/mosek.lic")).exists()
