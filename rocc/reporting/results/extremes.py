"""The least and the most that affine functions of the factors can be."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.solvers import continuous
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, largest, total, uncancelled
from rocc.common.origins import Origins
from rocc.errors import Error
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import Columns
from rocc.model.ir.region import Region
from rocc.model.ir.trace import Trace
from rocc.plans.policies.decision_rules import Sparse
from rocc.reformulation.bounds.worst_case import worst

_BATCH = 10_000  # entries of one program
_PRECISE = Settings(exacting=True, prefer="interior")


class Reach(NamedTuple):
    """Each function stays between its ends."""

    least: Floats
    most: Floats
    is_tight: Bools  # whether it also attains them


class Extremes:
    """Finds the ranges of affine functions over a set.

    `ambiguity` and its `regions` are standardised. The functions are of the model's own factors.

    A box has a closed form. Factors that a set ties together take a solve, until `work` entries have been spent on
    those; from then on they too count as a box, which holds the set.
    """

    def __init__(self, ambiguity: AmbiguitySet, regions: Sequence[Region], work: float) -> None:
        self.ambiguity, self.regions, self.work = ambiguity, regions, work

    def reach(self, functions: Sparse) -> Reach:
        """Return the least and greatest value of each function."""
        count = functions.shape[0]
        rows = self._standardised(sparse.csr_array(sparse.vstack([-functions, functions])))
        found = [self._most(region, rows) for region in self.regions]
        most, is_tight = np.max([most for most, _ in found], axis=0), np.all([tight for _, tight in found], axis=0)
        return Reach(-most[:count] + 0.0, most[count:], is_tight[:count] & is_tight[count:])

    def _standardised(self, functions: Sparse) -> Affine:
        """Restate functions in the standardised factors."""
        entries, (centre, scale) = functions.tocoo(), (self.ambiguity.scaling.centre, self.ambiguity.scaling.scale)
        row, factor, count = entries.row.astype(np.int64), entries.col.astype(np.int64), functions.shape[0]
        slopes = Affine(count, row, factor, np.zeros_like(row), entries.data * scale[factor], np.full(count, -1))
        return (slopes + total(row, entries.data * centre[factor], count)).merged()

    def _most(self, region: Region, rows: Affine) -> tuple[Floats, Bools]:
        """Return the greatest value of each row over a region, and whether it is attained."""
        slope, (lower, upper) = rows.slope, region.hull
        terms = slope.value * np.where(slope.value > 0, upper[slope.factor], lower[slope.factor])
        sizes = np.abs(rows.constant) + total(slope.row, np.nan_to_num(np.abs(terms), posinf=0), rows.size)
        most = uncancelled(rows.constant + total(slope.row, terms, rows.size), sizes)
        is_tied = region.group[slope.factor] >= 0
        is_tight = ~slope.any(is_tied) | slope.any(~is_tied & np.isinf(terms))
        waiting = np.flatnonzero(~is_tight & np.isfinite(most))
        each = int((region.group >= 0).sum()) + len(region.joint.rows.row)  # entries that one function costs
        step = max(1, _BATCH // max(each, 1))
        for first in range(0, len(waiting), step):
            batch = waiting[first : first + step]
            if self.work < each * len(batch):
                break
            self.work -= each * len(batch)
            if (solved := _solved(region, rows[batch])) is not None:
                solved = np.where(np.abs(solved) < tolerances.SOLVER_NOISE * sizes[batch], 0, solved)
                most[batch], is_tight[batch] = np.minimum(most[batch], solved), True
        return most, is_tight


def _solved(region: Region, rows: Affine) -> Floats | None:
    """The largest value of each row, all from one program. Each is scaled to unit size, so that none is lost."""
    slope = rows.slope
    unit = largest(slope.row, np.abs(slope.value), rows.size)
    builder = Builder(Columns(), Trace(Origins()), frozenset())
    bounds = builder.variables(np.full(rows.size, -1))
    try:
        builder.nonnegative(bounds - worst(builder, region, slope / unit))
        program, _ = builder.finish(bounds.sum(np.zeros(rows.size, np.int64), 1), bounds.column)
        found = continuous.quietly_solved(program, _PRECISE)
    except Error:
        return None
    return None if found.status != "optimal" or found.x is None else rows.constant + unit * found.x[: rows.size]
