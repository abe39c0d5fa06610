"""Risk measures on a list of outcomes that stands in for a larger set, with weights that are fixed or that vary.

Over the weights `p >= 0` with `low <= F p <= high`, `sup p'v` is the least `sum max(b low, b high)` over all `b` with
`F'b >= v`. A *ray* is an outcome whose constant is 0: it stands for what happens per unit of distance along it.
"""

from __future__ import annotations

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE
from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import NotApplicable
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model
from rocc.model.ir.region import Region
from rocc.reformulation.bounds.worst_case import vanish, worst
from rocc.reformulation.lowering.scenarios import FiniteRisk
from rocc.reformulation.lowering.worst_case_risk import Link


class ListedRisk(FiniteRisk):
    """Risk measures on outcomes that an algorithm has listed."""

    def __init__(self, builder: Builder, model: Model) -> None:
        super().__init__(builder, model)
        assert model.ambiguity.listing is not None
        self.listing, self.is_point = model.ambiguity.listing, self.values[:, 0] != 0
        # For each measure whose weights vary: the nonnegative rows whose duals are its worst weights, and its tag.
        self.covers: list[Ints] = []
        self.cover_tags: list[Ints] = []

    def _inside(self, region: Region | None, rows: int) -> Bools:
        """For each row and outcome, whether the outcome is in the region, or else in the support."""
        name = next((name for name, each in self.ambiguity.sets.items() if each is region), None)
        return np.tile(self.listing.within.get(name, np.ones(self.count, np.bool_)), rows)

    def _is_closed_form(self, rows: Affine, region: Region | None) -> Bools:
        """The rows that need no outcomes: affine, with no recourse, over a set that the list only stands in for."""
        has_set = region is not None or not self.model.ambiguity.facts.scenarios or self.listing.constraints is not None
        return ~rows.any(self.builder.columns.random[rows.column]) & has_set

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        rows = self.convex(rows).merged()
        listed = self.builder.columns.is_random(rows) & ~self._is_closed_form(rows, region)
        region, inside = region or self.ambiguity.support, self._inside(region, int(listed.sum()))
        every = self.realised(rows[listed])[inside]
        if equal:
            vanish(self.builder, region, rows[~listed])
            self.builder.zero(every)
        else:
            self.builder.nonnegative(-Affine.stack([worst(self.builder, region, rows[~listed]), every]))

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        cost = self.convex(cost).merged()
        if (self._is_closed_form(cost, region) | ~self.builder.columns.is_random(cost)).all():
            return worst(self.builder, region or self.ambiguity.support, cost)
        same, rest = self._parts(cost, "worst case")
        bound = self.builder.variables(cost.tags)
        self.builder.nonnegative((self._each(bound) - rest)[self._inside(region, cost.size)])
        return same + bound

    def _each(self, expr: Affine) -> Affine:
        """An expression that is the same at every outcome, realised."""
        return expr[np.repeat(np.arange(expr.size), self.count)] * np.tile(self.values[:, 0], expr.size)

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        (same, rest), level = self._parts(cost, "CVaR"), self.builder.variables(cost.tags)
        return same + level + self.over_risk(self._mean(self.builder.positive(rest - self._each(level))), risk)

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        self._refuse_rays()
        return super().log_mgf(cost, k) if self.listing.constraints is None else self._log_mgf_by_means(cost, k)

    def essential_worst(self, cost: Affine) -> Affine:
        self._refuse_rays()
        return super().essential_worst(cost)

    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        self._refuse_rays()
        return super().shortfall(losses, unit, link)

    def _refuse_rays(self) -> None:
        """Give up on a list with rays, along which this measure has no finite bound."""
        if not self.is_point.all():
            raise NotApplicable("this measure has no finite bound on outcomes that run on without end")

    def _mean(self, realised: Affine) -> Affine:
        """Bound the mean of realised rows over all weights that meet the moment constraints."""
        if self.listing.constraints is None:
            return super()._mean(realised)
        builder, tags = self.builder, realised.tags[:: self.count]
        value, cover = self._priced(self.listing.constraints, tags)
        self.covers.append(builder.count(NONNEGATIVE) + np.arange(realised.size).reshape(len(tags), self.count))
        self.cover_tags.append(np.where(tags < 0, builder.tag, tags))
        builder.nonnegative(cover - realised)
        return value
