"""Listed outcomes of a set that is not all of the convex support: its whole points, or points of its scenarios."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools
from rocc.model.ir.affine import Affine
from rocc.model.ir.region import Region
from rocc.model.uncertainty.weights import possible
from rocc.reformulation.lowering.listed import ListedRisk
from rocc.reformulation.lowering.worst_case_risk import WorstCaseRisk


class IntegerPointsRisk(ListedRisk):
    """Risk measures on listed outcomes, where a closed form over the convex support would ask too much."""

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        lowering = WorstCaseRisk if self._is_unlisted(region) else ListedRisk
        lowering.hold(self, rows, equal, region)

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        lowering = WorstCaseRisk if self._is_unlisted(region) else ListedRisk
        return lowering.worst(self, cost, region)

    def _possible(self) -> Bools:
        if self.listing.constraints is None:
            return super()._possible()
        if (found := possible(self.listing.constraints)) is None:
            self.trace.note(None, "kappa = 0: every outcome is taken to be possible", "safe")
        return self.is_point if found is None else found

    def _is_unlisted(self, region: Region | None) -> bool:
        """Whether this is a named set for which the list does not stand in."""
        return region is not None and not self.listing.within

    def _is_closed_form(self, rows: Affine, region: Region | None) -> Bools:
        """Find the rows that need no outcomes, which is so only over a named set."""
        return np.zeros(rows.size, np.bool_) if region is None else super()._is_closed_form(rows, region)
