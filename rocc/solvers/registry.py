"""The back ends, what each can take, and the choice among them."""

from __future__ import annotations

import importlib
import importlib.util
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from rocc.conic.program import EXPONENTIAL, KINDS, SECOND_ORDER, SEMIDEFINITE, Program
from rocc.errors import ModelError, SolverError, suggest
from rocc.solvers.base import Settings, Solution

_CURVED = (SECOND_ORDER, EXPONENTIAL, SEMIDEFINITE)
_SIMPLEX = 3000  # nonzeros up to which HiGHS, which ends at a vertex, costs only milliseconds more than Clarabel


class Backend(NamedTuple):
    name: str
    package: str
    cones: tuple[int, ...]  # beside the linear ones
    integer_cones: tuple[int, ...] | None  # the same with integer columns; None if it takes none

    @property
    def solve(self) -> Callable[[Program, Settings], Solution]:
        function: Callable[[Program, Settings], Solution] = importlib.import_module(f"rocc.solvers.{self.name}").solve
        return function

    def missing(self) -> str | None:
        """What to do before it can run, if anything."""
        if importlib.util.find_spec(self.package) is None:
            return f"install it with 'pip install {self.package}'"
        return importlib.import_module("rocc.solvers.mosek").licence_problem() if self.name == "mosek" else None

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


def choose(program: Program, name: str, lowered: bool = False) -> Backend:
    """The back end to use. `lowered` says that exponential cones will be second-order ones."""
    kinds = [
        SECOND_ORDER if lowered and kind == EXPONENTIAL else kind for kind in _CURVED if program.cones.counts[kind]
    ]
    integer = bool(program.integer.any())
    able = [backend for backend in BACKENDS.values() if not backend.obstacle(kinds, integer)]
    if name == "auto":
        if not kinds and program.A.nnz <= _SIMPLEX:
            able.sort(key=lambda backend: backend.name == "clarabel")
        return next(b for b in able if (b.name != "mosek" or _licence_in_sight()) and not b.missing())
    backend = named(name)
    if remedy := backend.missing():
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


def _licence_in_sight() -> bool:
    """Whether MOSEK has a licence to try, found without the cost of importing it."""
    return bool(os.environ.get("MOSEKLM_LICENSE_FILE")) or Path(os.path.expanduser("~/mosek/mosek.lic")).exists()
