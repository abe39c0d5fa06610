"""The bound from mean absolute deviations, which is linear. With `m` the mean of `a` and `d = sum |a_j| mad_j`:

`E max(a, 0) <= max(m, 0) + d / 2` and `CVaR(a) <= m + d / (2 g)`.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.reformulation.bounds.base import Bound, reach


class MeanAbsoluteDeviation(Bound):
    """The bound from mean absolute deviations."""

    name = "mad"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        self.up, self.down = (side & np.isfinite(ambiguity.dispersion.mad) for side in reach(ambiguity.means))

    def _spread(self, a: Affine) -> Affine:
        """Bound the mean absolute deviation of each row."""
        rows, factors, slope = a.coefficients()
        return self.builder.norm(slope * self.ambiguity.dispersion.mad[factors], np.arange(len(rows)), len(rows)).sum(
            rows, a.size
        )

    def positive_part(self, a: Affine) -> Affine:
        return self.builder.positive(self.mean(a)) + self._spread(a) / 2

    def tail(self, a: Affine, risk: Floats) -> Affine:
        return a + self._spread(a) / (2 * risk)
