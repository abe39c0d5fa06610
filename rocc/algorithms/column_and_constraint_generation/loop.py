"""The one loop that generates outcomes.

A master problem solves the model on the outcomes so far, which gives a lower bound and a plan. Separators then look for
outcomes that are hard on that plan, and add them. If an exact separator finds none, the plan is optimal.

A new separator writes `separate`, and is passed to `generate` beside its master.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.plans.plan import Plan


class Master(ABC):
    """The model on a growing list of outcomes."""

    @abstractmethod
    def solve(self) -> Relaxation:
        """Solve the model on the outcomes so far."""

    @property
    def upper(self) -> float:
        """The cost of the best plan that is known, against which progress is measured."""
        return math.inf

    @property
    def is_finished(self) -> bool:
        """Whether nothing more is wanted of it."""
        return False


class Separator(ABC):
    """A search for outcomes that a master lacks."""

    is_exact = False  # whether finding none proves the plan. Such a search runs only once the others find nothing

    @abstractmethod
    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        """Add outcomes that are hard on the master's last plan. Returns whether any was new."""


class Stop(NamedTuple):
    """When to give up."""

    rounds: int
    patience: float = math.inf  # rounds in a row that may stall
    gain: float = 0.01  # a round stalls if it closes less than this share of the gap


class Ending(NamedTuple):
    """How the loop ended."""

    last: Relaxation
    is_converged: bool = False  # whether the separators found nothing to add


def generate(master: Master, separators: Sequence[Separator], stop: Stop) -> Ending:
    """Solve and separate in turn, until nothing is added, the master is finished, or it is time to stop."""
    best, stalled = -math.inf, 0
    for rounds_left in reversed(range(stop.rounds)):
        relaxed = master.solve()
        cost, plan = relaxed.cost, relaxed.answer.plan
        if cost is None or plan is None or master.is_finished or not rounds_left:
            break
        gap = master.upper - cost if math.isfinite(master.upper) else abs(cost)
        stalled = stalled + 1 if cost - best < stop.gain * gap else 0
        best = max(best, cost)
        if stalled >= stop.patience:
            break
        found = [each.separate(relaxed, plan) for each in separators if not each.is_exact]
        if not any(found) and not any(each.separate(relaxed, plan) for each in separators if each.is_exact):
            return Ending(relaxed, is_converged=True)
        if master.is_finished:
            break
    return Ending(relaxed)
