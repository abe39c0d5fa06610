"""The algorithms that narrow a bracket, and the loop that runs them in turn."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

from rocc.algorithms import registry
from rocc.algorithms.algorithm import Algorithm, Role
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.model.ir.model import Model

SMALL, LARGE = 60_000, 2_500_000  # nonzeros of a refinement's program, on its first try and at most
GROWTH = 6  # of a grid or a sample from one try to the next


class Refinement(Algorithm):
    """An algorithm that `tighten` tries. Whatever it offers is audited before it counts."""

    role = Role.TIGHTEN

    @abstractmethod
    def refine(self, tracker: BoundsTracker) -> None:
        """Give plans to `tracker.offer` and lower bounds to `tracker.bound`, at most until `tracker.is_over`."""

    def title(self, model: Model) -> str:
        """Return its name for one model."""
        return self.name


def refinements() -> Iterator[Refinement]:
    """Yield the registered refinements, in order."""
    return (each for each in registry.algorithms(Role.TIGHTEN) if isinstance(each, Refinement))


def tighten(tracker: BoundsTracker) -> None:
    """Run each refinement that accepts the model, until the gap is closed or the time is up."""
    for each in refinements():
        if tracker.is_over:
            return
        if each.refusal(tracker.task) is None:
            tracker.running = each
            with tracker.trying(each.title(tracker.model)):
                each.refine(tracker)
