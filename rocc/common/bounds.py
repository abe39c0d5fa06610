"""The one record of a minimisation in progress: its incumbent, its best bound, and the gap between them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

Point = TypeVar("Point")
Proof = TypeVar("Proof")


def relative_gap(upper: float, lower: float, size: float = 0.0) -> float:
    """Return how far `upper` lies above `lower`, as a share of its own magnitude or of `size` if that is larger."""
    if not math.isfinite(upper):
        return math.inf
    if lower >= upper:
        return 0.0
    scale = max(abs(upper), size)
    return (upper - lower) / scale if scale and math.isfinite(lower) else math.inf


@dataclass
class Bounds(Generic[Point, Proof]):
    """The `incumbent` is the best point so far, and costs `upper`. No point costs less than `lower`."""

    incumbent: Point | None = None
    upper: float = math.inf
    size: float = 0.0  # the least that the gap is measured against, for a cost near 0
    lower: float = -math.inf
    proof: Proof | None = None  # of `lower`, where the search keeps one

    def offer(self, point: Point, cost: float, size: float = 0.0) -> bool:
        """Make a point the incumbent if it costs less. Returns whether it did."""
        if not cost < self.upper:
            return False
        self.incumbent, self.upper, self.size = point, cost, size
        return True

    def raise_to(self, bound: float, proof: Proof | None = None) -> None:
        """Keep a lower bound if it is no lower than the best."""
        if bound >= self.lower:
            self.lower, self.proof = bound, proof

    def gap_to(self, bound: float) -> float:
        """Return the relative gap between the incumbent and some bound, such as that of a node."""
        return relative_gap(self.upper, bound, self.size)

    @property
    def gap(self) -> float:
        """The relative gap between the incumbent and the best bound."""
        return self.gap_to(self.lower)
