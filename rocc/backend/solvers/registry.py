"""The back ends, and the choice among them."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TypeVar

from rocc.backend.conic.program import EXPONENTIAL, SECOND_ORDER, Program
from rocc.backend.solvers.backend import CURVED, Backend
from rocc.backend.solvers.base import Settings
from rocc.backend.solvers.clarabel import Clarabel
from rocc.backend.solvers.highs import Highs
from rocc.backend.solvers.mosek import Mosek
from rocc.backend.solvers.outer_approximation import OuterApproximation
from rocc.backend.solvers.scip import Scip
from rocc.backend.solvers.scs import Scs
from rocc.errors import LicenceError, ModelError, SolverError, suggest

T = TypeVar("T")
log = logging.getLogger("rocc")
_refused: set[str] = set()  # back ends whose licence failed in a solve, which `auto` does not try again

INTERIOR_POINT, SIMPLEX = Clarabel(), Highs()  # these are always installed, so checks and retries lean on them
BACKENDS: dict[str, Backend] = {}  # in the order that `auto` prefers


def register(backend: Backend) -> None:
    """Add a back end under its `name`. `auto` takes it only where no earlier one can run."""
    BACKENDS[backend.name] = backend


for _backend in (Mosek(), INTERIOR_POINT, SIMPLEX, Scip(), OuterApproximation(), Scs()):
    register(_backend)


def named(name: str) -> Backend:
    """Look up a back end by its name."""
    if name not in BACKENDS:
        hint = suggest(name, BACKENDS) or "choose among auto, " + ", ".join(BACKENDS)
        raise ModelError(f"unknown solver '{name}'", hint=hint)
    return BACKENDS[name]


def choose(program: Program, settings: Settings, lowered: bool = False) -> Backend:
    """Choose the back end for a program. `lowered` says that its exponential cones will be second-order ones."""
    kinds = [SECOND_ORDER if lowered and kind == EXPONENTIAL else kind for kind in CURVED if program.cones.counts[kind]]
    able = [backend for backend in BACKENDS.values() if not backend.refusal(kinds, bool(program.integer.any()))]
    if settings.solver == "auto":
        able.sort(
            key=lambda each: (not each.is_first_choice(program, settings), each.is_second_choice(program, settings))
        )
        likely = (each for each in able if each.name not in _refused and each.is_worth_trying())
        backend = next(each for each in likely if not each.missing(bool(kinds)))
    else:
        backend = named(settings.solver)
        _require(backend, program, kinds, able)
    backend.check_size(program)
    return backend


def _require(backend: Backend, program: Program, kinds: list[int], able: list[Backend]) -> None:
    """Refuse a back end that the user asked for, if it cannot run or cannot take the program."""
    if remedy := backend.missing(bool(kinds)):
        raise SolverError(f"the solver {backend.name} is not available", hint=remedy)
    integer = bool(program.integer.any())
    if refusal := backend.refusal(kinds, integer):
        what, kind = refusal
        statement, span = program.needs(EXPONENTIAL if kind is not None and not program.cones.counts[kind] else kind)
        hint = "use --solver with one of " + ", ".join(each.name for each in able if integer or not each.stands_on)
        if kind == EXPONENTIAL and SECOND_ORDER in backend.cones:
            hint += ", or --set exponential=second_order"
        raise SolverError(f"{backend.name} cannot take {what}, which {statement} needs", span, hint)


def with_fallback(solve: Callable[[Settings], T], settings: Settings) -> T:
    """Call `solve`, and again without a back end that was not asked for if its licence fails on the way."""
    try:
        return solve(settings)
    except LicenceError as error:
        if settings.solver == error.solver:
            raise
        log.warning("note: %s; trying another solver", error.message)
        _refused.add(error.solver)
        return solve(settings)
