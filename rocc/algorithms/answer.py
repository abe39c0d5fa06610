"""What an algorithm returns: a plan with its promise, and where the true optimum lies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.audit.report import Audit
from rocc.backend.solvers.base import Status
from rocc.common.arrays import Floats
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Rule
from rocc.model.ir.trace import Trace
from rocc.plans.plan import Plan

OWN_SOLVER = "rocc"  # what an answer names where rocc's own simplex method did the work


class DualBound(NamedTuple):
    """A value that no plan beats. Like the objective, it is in the model's own sense."""

    value: float
    how: str
    outcomes: Scenarios | None = None  # those that prove it
    weighted: bool = False  # whether they are a distribution, and not just a set
    confidence: float | None = None  # if it rests on draws


class Progress(NamedTuple):
    """The bracket after a method has run."""

    seconds: float
    method: str
    low: float | None
    high: float | None
    remark: str = ""  # why it was skipped, if it was


class Bracket(NamedTuple):
    """Where the true optimum lies. A side that is not known is None."""

    low: float | None
    high: float | None
    gap: float | None
    confidence: float | None = None  # if either side rests on draws
    reason: str = ""  # why a side is not known
    history: Sequence[Progress] = ()


class Ray(NamedTuple):
    """A plan far along the ray of an unbounded model."""

    plan: Plan
    objective: float
    moves: bool  # whether the ray moves any decision


@dataclass(frozen=True, eq=False)
class Answer:
    """How a solve ended: its status, its plan and what that promises."""

    status: Status
    trace: Trace
    solver: str
    size: dict[str, int]  # of the program that stands for the model
    rule: Rule
    objective: float | None = None  # what the plan promises
    plan: Plan | None = None
    prices: Floats | None = None  # by tag
    dual_bound: DualBound | None = None
    gap: float | None = None  # relative, where the search stopped before it closed
    detail: str = ""  # the solver's own word for how it ended
    rounds: list[float] | None = None  # of a local search: the objective after each
    interrupted: bool = False
    bracket: Bracket | None = None  # if one was asked for
    method: str = "whole"  # what found the plan
    objectives: dict[str, float] | None = None  # by name, where there are several
    error: float = 0.0  # of the objective, as the solver's check estimates it
    ray: Ray | None = None
    audit: Audit | None = None
    proven: Answer | None = None  # the best plan that is proven, where this one rests on draws
    scenario_prices: sparse.csr_array[np.float64] | None = None  # tags by scenarios: their parts of the `prices`

    @property
    def is_from_stages(self) -> bool:
        """Whether it rests on the stage problems of SDDP, and on no one program."""
        return self.solver == OWN_SOLVER
