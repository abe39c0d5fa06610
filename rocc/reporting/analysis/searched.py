"""The sets that `verify` searches, where the support is more than one convex set, and rows that peak inside one."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.backend.solvers.base import Settings
from rocc.common.arrays import Bools, Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Events
from rocc.model.ir.columns import TIMES
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.facts import Relation
from rocc.model.ir.model import Model
from rocc.model.uncertainty import integer_support, search
from rocc.model.uncertainty.fit import distances
from rocc.model.uncertainty.frame import natural_frame
from rocc.model.uncertainty.outcome_sets import Outcomes

_SLACK = 1e-6
_PEAKS = 200  # rows that are maximised one by one


class WithinScenarios:
    """The union of the scenarios' supports. A direction has a maximiser in each."""

    def __init__(self, events: Events) -> None:
        self.events, given = events, events.given
        self.copies = Outcomes(given.support.written, events.columns, given.standardised(*natural_frame(given)))

    def maximisers(self, slopes: Floats) -> Floats:
        points = self.copies.maximisers(self.events.copies(slopes.T).T)
        return points[:, self.events.copy].reshape(-1, slopes.shape[1])

    def holds(self, z: Floats) -> Bools:
        parts = np.array_split(z, 1 + z.shape[1] * self.events.given.count // 2_000_000, axis=1)
        nearest = np.concatenate([distances(self.events, self.events.copies(part)).min(axis=0) for part in parts])
        return np.asarray((nearest <= _SLACK) & ~np.isnan(z).any(axis=0))


class WholePoints:
    """The points of the support at which the integer factors are whole."""

    def __init__(self, model: Model, frame: AmbiguitySet) -> None:
        written, self.is_integer = model.ambiguity.support.written, integer_support.integer(model.ambiguity)
        self.convex = Outcomes(written, model.columns, frame)
        own = np.arange(1, frame.count)
        box = Relation.interval(own, self.convex.lower, self.convex.upper, model.ambiguity.facts.integer[0].span)
        self.points = integer_support.WholeSet(model.ambiguity, model.columns, [box])

    def maximisers(self, slopes: Floats) -> Floats:
        return np.array([self.points.maximiser(slope, Settings()) for slope in np.unique(slopes, axis=0)])

    def holds(self, z: Floats) -> Bools:
        return np.asarray(self.convex.holds(z) & (z == np.rint(z))[self.is_integer].all(axis=0))


def peaks(model: Model, rows: Affine, x: Floats, relations: Sequence[Relation]) -> Floats:
    """Factors by outcomes: where each row is largest that is concave in the factors and has no recourse."""
    columns, count, rows = model.columns, model.ambiguity.count, fixed(rows, x)
    products = columns.kind[rows.column] == TIMES
    arguments, each = columns.arguments(rows.column[products])[1], np.arange(products.sum())
    scales = fixed(arguments[2 * each], x).constant
    opened = rows.replace(products, arguments[2 * each + 1] * scales, each).merged()
    is_concave = rows.any(products) & columns.is_convex(-opened) & ~opened.any(columns.decided[opened.column])
    found, slope = [np.zeros((0, count))], np.append(np.zeros(count), 1)
    for row in np.flatnonzero(is_concave)[:_PEAKS]:
        below = Relation(Affine.unit(factors=np.array([count])) - opened[np.array([row])], False, relations[0].span)
        point = search.maximiser(search.program_of([*relations, below], columns, count + 1), slope)
        found += [] if point is None else [point[None, :count]]
    return np.vstack(found).T
