"""The interface of a policy: the recourse as a function of the outcome.

To add one, subclass `Policy`, set `kind`, and write `__call__` and `magnitude`; a method then puts it in its `Plan`.
That is enough for the audit, `--verify` and `simulate`. Reports print decision rules and scenario tables in full, and
show any other policy by its `lines`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from rocc.common.arrays import Floats


class Policy(ABC):
    """The recourse at any outcome. A decision may depend only on the factors that it observes."""

    kind: str  # its word in the JSON
    takes_solves = False  # whether each outcome costs a solve, so that few should be tried
    is_convex = True  # whether the bounds on a convex cost under it are convex in the outcome
    follows_paths = False  # whether it has a value only along paths that can happen, and keeps its promise on average
    follows_scenario = False  # whether it keeps its promises only if each outcome shows its scenario

    @abstractmethod
    def __call__(self, z: Floats) -> Floats:
        """Return recourse by outcomes, from factors by outcomes. It is NaN where the policy has no value."""

    @abstractmethod
    def magnitude(self, factors: Floats) -> Floats:
        """Return the typical size of each decision, given the size of each factor."""

    @property
    def work(self) -> int:
        """Roughly the terms that it takes to evaluate one outcome."""
        return 0

    def lines(self, describe: Callable[[int], str]) -> list[str]:
        """Show the policy as text, given what names an element from its tag."""
        return []
