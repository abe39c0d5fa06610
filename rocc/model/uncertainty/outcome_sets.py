"""Maximise linear functions over a set directly, from its relations as written.

Nothing here uses the compiler's closed forms or duality, so it can check them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE
from rocc.backend.conic.units import natural
from rocc.backend.solvers import continuous
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import NO_INTS, Bools, Floats, flags
from rocc.common.origins import Origins
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Relation
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty.fit import outside

FAR = 1000.0  # an endless side is searched to this many times the factor's own size
_SLACK = 1e-6  # of a relation's terms, by which a solver's outcome may miss it
_FLOOR = 0.1  # the share of its size that a factor near 0 counts for among those terms


class Outcomes:
    """`frame` has been standardised, and tells the size of each factor."""

    def __init__(self, relations: Sequence[Relation], columns: Columns, frame: AmbiguitySet) -> None:
        count, self.relations, self.columns = frame.count, relations, columns
        builder = Builder(columns, Trace(Origins()), frozenset())
        z = Affine.stack([Affine.of(np.ones(1)), builder.variables(np.full(count - 1, -1))])

        def as_columns(expr: Affine) -> Affine:
            plain = (expr.factor > 0) & (expr.column == 0)
            return expr.replace(plain, z, expr.factor[plain], factors=True)

        builder.columns = builder.columns.with_arguments(as_columns(builder.columns.all_arguments()))
        for relation in relations:
            rows = lowered(builder, as_columns(relation.expr))
            (builder.zero if relation.equal else builder.nonnegative)(-rows)
        self.program = builder.finish(Affine.zeros(1), np.append(NO_INTS, z.column[1:]))[0]
        lower, upper, single = self.program.bounds()
        lower, upper = lower[: count - 1], upper[: count - 1]
        sizes = frame.scale + np.abs(frame.centre)
        if frame.scenarios:
            sizes = np.maximum(
                np.abs(frame.scenarios.values).max(axis=0), np.append(0, natural(self.program).columns[: count - 1])
            )
        self.sizes, reach = sizes, FAR * sizes[1:]
        middle = np.clip(frame.centre[1:], lower, upper)
        self.lower, self.upper = (
            np.where(np.isinf(lower), middle - reach, lower),
            np.where(np.isinf(upper), middle + reach, upper),
        )
        self.middle, self.tied = (
            middle,
            flags(np.unique(self.program.A.tocsr()[np.flatnonzero(~single)].indices), len(self.program.c))[: count - 1],
        )
        box = sparse.eye_array(count - 1, len(self.program.c), format="csc")
        self.program = self.program.extended(
            NONNEGATIVE, sparse.csc_array(sparse.vstack([box, -box])), np.append(self.upper, -self.lower)
        )

    def holds(self, z: Floats) -> Bools:
        """Whether each outcome, a column of `z`, meets the relations as written."""
        least = np.minimum(_FLOOR * self.sizes, np.append(1, self.upper - self.lower))[:, None]
        broken = [outside(relation, self.columns, z, _SLACK, least).any(axis=0) for relation in self.relations]
        return np.asarray(~np.logical_or.reduce([np.isnan(z).any(axis=0), *broken]))

    def maximisers(self, slopes: Floats) -> Floats:
        """For each row of `slopes`, an outcome at which it is largest. Both have a first column for the constant."""
        slopes = slopes[:, 1:]
        points = np.where(slopes > 0, self.upper, np.where(slopes < 0, self.lower, self.middle))
        if self.tied.any() and len(slopes):
            part = slopes * self.tied
            size = np.abs(part).max(axis=1, keepdims=True)
            distinct, which = np.unique(part / np.where(size > 0, size, 1), axis=0, return_inverse=True)
            points[:, self.tied] = np.array([self._solve(row) for row in distinct])[which.reshape(-1)][:, self.tied]
        return np.hstack([np.ones((len(points), 1)), points])

    def _solve(self, slope: Floats) -> Floats:
        c = np.append(-slope, np.zeros(len(self.program.c) - len(slope)))
        found = continuous.quietly_solved(replace(self.program, c=c), Settings())
        if found.status != "optimal" or found.x is None:
            return np.full(len(slope), np.nan)
        return np.clip(found.x[: len(slope)], self.lower, self.upper)
