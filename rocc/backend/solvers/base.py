"""What every back end takes and returns."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from rocc.backend.conic.program import Program
from rocc.common import limits
from rocc.common.arrays import Floats

Status: TypeAlias = Literal["optimal", "infeasible", "unbounded", "inaccurate", "limit", "failed"]
Setting: TypeAlias = bool | int | float | str


@dataclass(frozen=True)
class Settings:
    """How to solve."""

    solver: str = "auto"
    time_limit: float | None = None  # seconds
    gap: float | None = None  # relative, for integer programs
    verbose: bool = False  # the solver's log, on standard error
    options: Mapping[str, Setting] = field(default_factory=dict)  # passed on under the solver's own names
    bracket: bool = False  # also bound the true optimum from the other side
    jobs: int | None = None  # processes that one solve may use; by default one for each core
    cluster: str | None = None  # the address of a Dask scheduler to use instead
    audit: bool = True  # try to refute each answer against the model
    exacting: bool = False  # start with the tightest tolerances
    prefer: Literal["vertex", "interior"] | None = None  # the kind of solution that `auto` chooses a solver for


class Clock:
    """Settings whose time limit runs from now on, over as many solves as it takes."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        own = math.inf if settings.time_limit is None else time.monotonic() + settings.time_limit
        self.deadline = min(own, limits.deadline())

    @property
    def expired(self) -> bool:
        """Whether the time is up."""
        return time.monotonic() >= self.deadline

    def left(self, defaults: Mapping[str, Setting] = {}) -> Settings:
        """The settings for the next solve. The user's own options win over `defaults`."""
        limit = None if self.deadline == math.inf else max(self.deadline - time.monotonic(), 1e-9)
        return replace(self.settings, time_limit=limit, options={**defaults, **self.settings.options})

    def helping(self, prefer: Literal["vertex", "interior"] | None = None) -> Settings:
        """Return the settings for a solve that serves another. Any solver may take it, so the user's options are
        dropped.
        """
        return replace(self.left(), solver="auto", options={}, prefer=prefer or self.settings.prefer)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, in the program's own rows and columns.

    `z` is the dual: `c + A'z = 0` with `z` in the dual cone. When infeasible it is a certificate, `A'z = 0` and
    `b'z < 0`; when unbounded, `x` is a ray. Either may be missing. At a limit `x` is the best point so far.
    """

    status: Status
    x: Floats | None = None
    z: Floats | None = None
    detail: str = ""  # the solver's own word for how it ended
    iterations: int = 0
    gap: float | None = None  # what is left of the relative gap of an integer program
    solver: str = ""
    start: Floats | None = None  # when unbounded, a feasible point
    error: float = 0.0  # of the objective, as the check estimates it

    def bound(self, program: Program) -> float:
        """The value that, by the solver's word, no point of the program beats."""
        assert self.x is not None
        value = float(program.c @ self.x + program.constant)
        return value - (self.gap or 0) * abs(value)


def exit_code(status: str) -> int:
    """Return the command's exit code for a status."""
    return {"optimal": 0, "infeasible": 1, "unbounded": 1}.get(status, 3)
