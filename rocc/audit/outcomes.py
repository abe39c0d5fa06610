"""Extreme outcomes of a set, and the test that an outcome is in it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import driver
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.evaluate import Formula, magnitudes
from rocc.model.ir.facts import Relation
from rocc.model.ir.region import Region
from rocc.model.uncertainty import search

FAR = 1e4  # an endless side is followed to this many times the factor's size
_ENTRIES = 2500  # of the one program that finds a set's extreme outcomes, unless two directions take more
_PROJECTED = 250_000  # entries of a set's equalities, up to which outcomes are projected onto them


class Membership:
    """Some relations on the factors, as written. `sizes` holds the least that each factor counts for in their terms."""

    def __init__(self, relations: Sequence[Relation], columns: Columns, sizes: Floats) -> None:
        sides = [side for each in relations for side in ([each.expr, -each.expr] if each.equal else [each.expr])]
        self.rows, self.columns, self.sizes = Affine.stack(sides).merged(), columns, sizes
        self._values = Formula(columns, self.rows, np.ones(1), NO_INTS)

    def broken(self, z: Floats, slack: float = tolerances.ROUNDED_TERMS) -> Bools:
        """Find the rows that each outcome breaks, as rows by outcomes."""
        values = self._values(z)
        if (values <= 0).all():
            return np.zeros(values.shape, np.bool_)
        terms = Formula(self.columns, magnitudes(self.columns, self.rows), np.ones(1), NO_INTS)
        return np.asarray(~(values <= slack * terms(np.maximum(np.abs(z), self.sizes[:, None]))))

    def holds(self, z: Floats, slack: float = tolerances.ROUNDED_TERMS) -> Bools:
        """Find the outcomes, which are columns of `z`, that meet all relations."""
        return np.asarray(~self.broken(z, slack).any(axis=0))

    def holds_by_scenario(self, copies: Floats, scenario: Ints, slack: float = tolerances.ROUNDED_TERMS) -> Bools:
        """Find the outcomes that meet each scenario's relations, where each factor is a copy that belongs to one."""
        reached, broken = self.columns.reach(self.rows), self.broken(copies, slack)
        missed = np.zeros((int(scenario.max()) + 1, copies.shape[1]), np.bool_)
        np.logical_or.at(missed, scenario[largest(reached.row, reached.factor, reached.size, 0)], broken)
        return ~missed


class ConvexSet:
    """A region, with a `centre` and a `scale` for each factor."""

    def __init__(self, region: Region, columns: Columns, centre: Floats, scale: Floats) -> None:
        self.region, self.columns, self.scale = region, columns, scale
        lower, upper = region.hull
        self.middle = np.clip(centre, lower, upper)
        self.lower = np.where(np.isinf(lower), self.middle - FAR * scale, lower)
        self.upper = np.where(np.isinf(upper), self.middle + FAR * scale, upper)
        self.middle[0] = self.lower[0] = self.upper[0] = 1
        self.membership = Membership(region.written, columns, np.abs(self.middle) + scale)

    def clipped(self, z: Floats) -> Floats:
        """Move outcomes into the box around the set."""
        return np.clip(z, self.lower[:, None], self.upper[:, None])

    def extremes(self, slopes: Floats) -> Floats:
        """Guess the outcome at which each row of `slopes` is largest, as factors by outcomes.

        Where relations tie factors together, only the first few rows get a solve, and the others reuse those.
        """
        z = np.where(slopes > 0, self.upper, np.where(slopes < 0, self.lower, self.middle)).T
        tied = self.region.group >= 0
        if tied.any() and len(slopes) and (found := self._solved(slopes * tied)) is not None:
            z[tied] = found[:, (slopes * tied @ found).argmax(axis=1)][tied]
        return np.asarray(z)

    def _solved(self, slopes: Floats) -> Floats | None:
        """The maximisers of several directions, from one program that holds a copy of the set for each."""
        count, span = len(self.scale), self.region.written[0].span
        endless = np.flatnonzero(np.isinf(self.region.hull[1] - self.region.hull[0]))
        box = Relation.interval(endless, self.lower[endless], self.upper[endless], span)
        one = search.program_of([*self.region.written, box], self.columns, count)
        slopes = slopes[slopes.any(axis=1)][: max(_ENTRIES // one.A.nnz, 2), 1:] * self.scale[1:]
        if not len(slopes):
            slopes = np.zeros((1, count - 1))
        helpers = len(one.c) + 1 - count
        units, origin = np.append(self.scale[1:], np.ones(helpers)), np.pad(self.middle[1:], (0, helpers))
        costs = np.pad(
            -slopes / np.abs(slopes).max(axis=1, keepdims=True).clip(tolerances.TINY), ((0, 0), (0, helpers))
        )
        found = driver.solve_unchecked(_repeated(one, origin, units, costs))
        if found.status not in ("optimal", "inaccurate") or found.x is None:
            return None
        z = np.vstack([np.ones(len(costs)), (found.x.reshape(costs.shape) * units + origin).T[: count - 1]])
        return self._on_equalities(self.clipped(z + tolerances.AUDIT_MARGIN * (z.mean(axis=1, keepdims=True) - z)))

    def _on_equalities(self, z: Floats) -> Floats:
        """The nearest outcomes that meet the linear equalities to the last digit."""
        rows = Affine.stack([each.expr for each in self.region.written if each.equal]).merged()
        if not 0 < rows.size * len(z) <= _PROJECTED or rows.column.any():
            return z
        matrix = sparse.csr_array((rows.value, (rows.row, rows.factor)), shape=(rows.size, len(z))).toarray()
        room = (self.upper - self.lower)[:, None]
        return np.asarray(z - room * np.linalg.lstsq(matrix * room.T, matrix @ z)[0])


def _repeated(one: Program, origin: Floats, units: Floats, costs: Floats) -> Program:
    """A copy of a program for each row of `costs`, with its columns counted from an origin and in these units."""
    count, cones, matrix = len(costs), one.cones, sparse.csc_array(one.A * units)
    size = largest(cones.owner[matrix.indices], np.abs(matrix.data), len(cones.lengths), 0)[cones.owner]
    size[size == 0] = 1
    order = np.argsort(np.tile(cones.kinds[cones.owner], count), kind="stable")
    stacked = sparse.block_diag([matrix / size[:, None]] * count, format="csr")[order]
    b = np.tile((one.b - one.A @ origin) / size, count)[order]
    cones = Cones(
        count * cones.zero, count * cones.nonnegative, np.tile(cones.second_order, count), count * cones.exponential
    )
    return Program(sparse.csc_array(stacked), b, costs.ravel(), cones, np.zeros(costs.size, np.bool_), NO_INTS, NO_INTS)
