"""The interface of a back end: a solver, and the traits that it declares.

To add one, subclass `Backend` and register an instance in `registry`. Set `name`, `package`, and the cones that it
takes without and with integers, and write `solve`. It gets a program in natural units. Whatever it returns is checked,
so it need give no dual and no certificate: those are then asked of the built-in solvers. All else is optional.
"""

from __future__ import annotations

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Flag, auto
from typing import TypeAlias

from rocc.backend.conic.program import EXPONENTIAL, KINDS, SECOND_ORDER, SEMIDEFINITE, Program
from rocc.backend.solvers.base import Setting, Settings, Solution

Convex: TypeAlias = Callable[[Program, Settings], Solution]  # a checked solve of a program without integers
CURVED = (SECOND_ORDER, EXPONENTIAL, SEMIDEFINITE)
FEW_INTEGERS = 8  # up to which branching on checked solves does better than a solver's own search


class Effort(Flag):
    """What an attempt asks of a solver. Each back end translates this into its own options."""

    DEFAULT = 0  # the solver's own choice
    PRECISE = auto()  # tolerances at which most answers pass the check
    TIGHT = auto()  # the tightest that are worth asking for
    ROUGH = auto()  # only a few digits
    CAREFUL = auto()  # shorter steps, and more of them
    BRIEF = auto()  # few steps
    UNREFINED = auto()  # no iterative refinement of linear systems
    UNREGULARISED = auto()  # next to no regularisation of them


class Backend(ABC):
    """A solver of conic programs."""

    name: str  # as in `--solver`
    package: str  # the module that must be installed
    cones: tuple[int, ...] = ()  # that it takes, beside the linear ones
    integer_cones: tuple[int, ...] | None = None  # the same with integer columns; None if it takes no integers
    smallest_coefficient = 0.0  # it takes a smaller one for zero
    is_tunable = False  # whether another `Effort` may succeed where it failed, or ran out of steps
    scales_itself = False  # whether it does best on a program as compiled, and so gets that first
    many_exponentials = math.inf  # exponential cones from which it does better on their second-order form
    stands_on: Backend | None = None  # the back end that it leaves programs without integers to

    @abstractmethod
    def solve(self, program: Program, settings: Settings) -> Solution:
        """Solve one program, within the time limit and gap of the settings and with their `options`."""

    def solve_integer(self, program: Program, settings: Settings, convex: Convex) -> Solution:
        """Solve a program with integers. One that runs its own search can call `convex` for the continuous parts."""
        return self.solve(program, settings)

    def options(self, effort: Effort) -> dict[str, Setting]:
        """Return its own options for an attempt on a program without integers."""
        return {}

    def integer_options(self, gap: float | None = None) -> dict[str, Setting]:
        """Return its own options for an integer program at its tightest tolerance, and with this absolute gap."""
        return {}

    def missing(self, conic: bool = False) -> str | None:
        """Say what to do before it can run, if anything."""
        if importlib.util.find_spec(self.package) is None:
            return f"install it with 'pip install {self.package}'"
        return None

    def is_worth_trying(self) -> bool:
        """Return whether `auto` should ask what is `missing`, which may take long."""
        return True

    def is_first_choice(self, program: Program, settings: Settings) -> bool:
        """Return whether `auto` should prefer it to the built-in back ends for this program."""
        return False

    def is_second_choice(self, program: Program, settings: Settings) -> bool:
        """Return whether `auto` should prefer any other back end for this program."""
        return False

    def check_size(self, program: Program) -> None:
        """Refuse a program that would make it abort the process."""
        return

    def refusal(self, kinds: list[int], integer: bool) -> tuple[str, int | None] | None:
        """Say what it cannot take: in words, and as a kind of cone or None for integers."""
        if integer and self.integer_cones is None:
            return "integer variables", None
        able = self.integer_cones or () if integer else self.cones
        for kind in (each for each in kinds if each not in able):
            beside = " beside integer variables" if kind in self.cones else ""
            return f"{KINDS[kind]} cones{beside}", kind
        return None
