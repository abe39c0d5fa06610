"""The support bound: `E max(a, 0) <= max(S(a), 0)` and `CVaR(a) <= S(a)`. Linear on a box.

With its mirror image it is exact when only the support and the means are known.
"""

from __future__ import annotations

from rocc.arrays import Floats, Ints
from rocc.assembly.builder import Builder
from rocc.bounds.base import Bound, Radii, reach
from rocc.bounds.worst_case import worst
from rocc.ir.affine import Affine
from rocc.ir.knowledge import Knowledge


class Support(Bound):
    name = "support"

    def __init__(self, builder: Builder, knowledge: Knowledge) -> None:
        super().__init__(builder, knowledge)
        self.up, self.down = reach(knowledge.support)

    def positive_part(self, a: Affine) -> Affine:
        return self.builder.positive(worst(self.builder, self.knowledge.support, a))

    def tail(self, a: Affine, risk: Floats) -> Affine:
        return worst(self.builder, self.knowledge.support, a)

    def radii(self, factors: Ints, risk: Floats) -> Radii | None:
        support, means = self.knowledge.support, self.knowledge.means
        if (support.group[factors] >= 0).any() or not self.knowledge.mean_known[factors].all():
            return None
        return Radii(support.upper[factors] - means.lower[factors], means.lower[factors] - support.lower[factors], 1)
