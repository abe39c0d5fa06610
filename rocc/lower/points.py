"""Listed outcomes of a set that is not all of the convex support: its whole points, or points of its scenarios."""

from __future__ import annotations

import numpy as np

from rocc.arrays import Bools
from rocc.ir.affine import Affine
from rocc.ir.region import Region
from rocc.lower.listed import Listed


class OnPoints(Listed):
    def _is_closed_form(self, rows: Affine, region: Region | None) -> Bools:
        """Only over a named set: over the support, a closed form would ask too much."""
        return np.zeros(rows.size, np.bool_) if region is None else super()._is_closed_form(rows, region)
