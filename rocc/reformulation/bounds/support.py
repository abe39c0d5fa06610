"""The support bound: `E max(a, 0) <= max(S(a), 0)` and `CVaR(a) <= S(a)`. Linear on a box.

With its mirror image it is exact when only the support and the means are known.
"""

from __future__ import annotations

from rocc.common.arrays import Floats, Ints
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.reformulation.bounds.base import Bound, Radii, reach
from rocc.reformulation.bounds.worst_case import worst


class Support(Bound):
    """The bound from the support alone."""

    name = "support"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        self.up, self.down = reach(ambiguity.support)

    def positive_part(self, a: Affine) -> Affine:
        return self.builder.positive(worst(self.builder, self.ambiguity.support, a))

    def tail(self, a: Affine, risk: Floats) -> Affine:
        return worst(self.builder, self.ambiguity.support, a)

    def radii(self, factors: Ints, risk: Floats) -> Radii | None:
        support, means = self.ambiguity.support, self.ambiguity.means
        if (support.group[factors] >= 0).any() or not self.ambiguity.mean_known[factors].all():
            return None
        return Radii(support.upper[factors] - means.lower[factors], means.lower[factors] - support.lower[factors], 1)
