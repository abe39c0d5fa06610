"""Sets of outcomes that can be searched, from their relations as written.

A subclass of `OutcomeSet` must write `maximisers` and `contains`, and `outcome_set` must know when to choose it.
Nothing here uses the compiler's closed forms or duality, so it can check them. Outcomes are rows, whose first entry is
1.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import NONNEGATIVE
from rocc.backend.conic.units import natural
from rocc.backend.solvers import continuous, driver
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, flags
from rocc.common.origins import Origins
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Events
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Relation
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import integer_support, search
from rocc.model.uncertainty.frame import natural_frame
from rocc.model.uncertainty.membership import distances, outside

FAR = 1000.0  # an endless side is searched to this many times the factor's own size
_TRIED = 50_000  # integer points up to which a search tries them all
_COMPARED = 2_000_000  # numbers in the outcomes that are compared with all scenarios at once
_FLOOR = 0.1  # the share of its size that a factor near 0 counts for among those terms


class OutcomeSet(ABC):
    """A set of outcomes, over which linear functions can be maximised."""

    @abstractmethod
    def maximisers(self, slopes: Floats) -> Floats:
        """Return outcomes among which each row of `slopes` is largest. One that was not found is NaN."""

    @abstractmethod
    def contains(self, outcomes: Floats) -> Bools:
        """Return which of these outcomes lie in the set."""


class ConvexOutcomes(OutcomeSet):
    """A convex set, with one maximiser for each slope. `frame` has been standardised, and gives the factors' sizes."""

    def __init__(self, relations: Sequence[Relation], columns: Columns, frame: AmbiguitySet) -> None:
        count, self.relations, self.columns = frame.count, relations, columns
        builder = Builder(columns, Trace(Origins()), frozenset())
        z = Affine.stack([Affine.of(np.ones(1)), builder.variables(np.full(count - 1, -1))])

        def as_columns(expr: Affine) -> Affine:
            """Put the program's columns in the place of the factors."""
            plain = (expr.factor > 0) & (expr.column == 0)
            return expr.replace(plain, z, expr.factor[plain], factors=True)

        builder.columns = builder.columns.with_arguments(as_columns(builder.columns.all_arguments()))
        for relation in relations:
            rows = lowered(builder, as_columns(relation.expr))
            (builder.zero if relation.equal else builder.nonnegative)(-rows)
        self.program = builder.finish(Affine.zeros(1), np.append(NO_INTS, z.column[1:]))[0]
        lower, upper, single = self.program.bounds()
        lower, upper = lower[: count - 1], upper[: count - 1]
        sizes = frame.scaling.scale + np.abs(frame.scaling.centre)
        if frame.scenarios:
            sizes = np.maximum(
                np.abs(frame.scenarios.values).max(axis=0), np.append(0, natural(self.program).columns[: count - 1])
            )
        self.sizes, reach = sizes, FAR * sizes[1:]
        middle = np.clip(frame.scaling.centre[1:], lower, upper)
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

    def contains(self, outcomes: Floats) -> Bools:
        z = outcomes.T
        least = np.minimum(_FLOOR * self.sizes, np.append(1, self.upper - self.lower))[:, None]
        broken = [
            outside(relation, self.columns, z, tolerances.IN_SET, least).any(axis=0) for relation in self.relations
        ]
        return np.asarray(~np.logical_or.reduce([np.isnan(z).any(axis=0), *broken]))

    def maximisers(self, slopes: Floats) -> Floats:
        slopes = slopes[:, 1:]
        points = np.where(slopes > 0, self.upper, np.where(slopes < 0, self.lower, self.middle))
        if self.tied.any() and len(slopes):
            part = slopes * self.tied
            size = np.abs(part).max(axis=1, keepdims=True)
            distinct, which = np.unique(part / np.where(size > 0, size, 1), axis=0, return_inverse=True)
            points[:, self.tied] = np.array([self._solve(row) for row in distinct])[which.reshape(-1)][:, self.tied]
        return np.hstack([np.ones((len(points), 1)), points])

    def extremes(self, slopes: Floats) -> Floats:
        """Return the distinct outcomes at which these slopes are largest."""
        points = self.maximisers(slopes)
        return np.asarray(np.unique(points[self.contains(points)], axis=0))

    def _solve(self, slope: Floats) -> Floats:
        """Maximise one slope over the set; NaN if the solver fails."""
        c = np.append(-slope, np.zeros(len(self.program.c) - len(slope)))
        found = continuous.quietly_solved(replace(self.program, c=c), Settings())
        if found.status != "optimal" or found.x is None:
            return np.full(len(slope), np.nan)
        return np.clip(found.x[: len(slope)], self.lower, self.upper)


class ScenarioUnion(OutcomeSet):
    """The union of the scenarios' supports. A slope has a maximiser in each."""

    def __init__(self, events: Events) -> None:
        self.events, given = events, events.given
        self.copies = ConvexOutcomes(given.support.written, events.columns, given.standardised(*natural_frame(given)))

    def maximisers(self, slopes: Floats) -> Floats:
        points = self.copies.maximisers(self.events.copies(slopes.T).T)
        return points[:, self.events.copy].reshape(-1, slopes.shape[1])

    def contains(self, outcomes: Floats) -> Bools:
        parts = np.array_split(outcomes.T, 1 + len(outcomes) * self.events.given.count // _COMPARED, axis=1)
        nearest = np.concatenate([distances(self.events, self.events.copies(part)).min(axis=0) for part in parts])
        return np.asarray((nearest <= tolerances.IN_SET) & ~np.isnan(outcomes).any(axis=1))


class IntegerOutcomes(OutcomeSet):
    """The points of the support at which the integer factors are integers. `settings` gives those of the next solve."""

    def __init__(self, model: Model, frame: AmbiguitySet, settings: Callable[[], Settings] = Settings) -> None:
        ambiguity, written = model.ambiguity, model.ambiguity.support.written
        self.is_integer, self.span = integer_support.integer(ambiguity), ambiguity.facts.integer[0].span
        self.convex, self.settings = ConvexOutcomes(written, model.columns, frame), settings
        self.points = integer_support.points(ambiguity, model.columns, _TRIED)  # all of them, if they are few
        endless = np.flatnonzero(~ambiguity.bounded[1:])
        box = Relation.interval(endless + 1, self.convex.lower[endless], self.convex.upper[endless], self.span)
        self.program = search.program_of([*written, box], model.columns, ambiguity.count, self.is_integer)

    def maximisers(self, slopes: Floats) -> Floats:
        distinct, which = np.unique(slopes, axis=0, return_inverse=True)
        return np.array([self._maximiser(slope) for slope in distinct]).reshape(distinct.shape)[which.reshape(-1)]

    def contains(self, outcomes: Floats) -> Bools:
        return np.asarray(
            self.convex.contains(outcomes) & (outcomes == np.rint(outcomes))[:, self.is_integer].all(axis=1)
        )

    def _maximiser(self, slope: Floats) -> Floats:
        """Return an outcome at which one linear function is largest."""
        if self.points is not None:
            return np.asarray(self.points[(self.points @ slope).argmax()])
        program = search.toward(self.program, slope / (np.abs(slope[1:]).max() or 1))
        with driver.quietly():
            solve = driver.solve_unscaled if program.integer.all() else driver.solve
            found = solve(program, replace(self.settings(), gap=tolerances.NEAR_INTEGER))
        if found.status == "infeasible":
            raise ModelError("the support is empty: it holds no whole point", self.span)
        if found.status != "optimal" or found.x is None:
            return np.full(len(slope), np.nan)
        z = np.append(1, found.x[: len(slope) - 1])
        return np.where(self.is_integer, np.rint(z), z) + 0.0


def outcome_set(model: Model, frame: AmbiguitySet, over: str | None) -> OutcomeSet:
    """Return a named set, or else the outcomes that can happen. `frame` is the ambiguity set after the passes."""
    if over:
        return ConvexOutcomes(model.ambiguity.sets[over].written, model.columns, frame)
    if frame.events:
        return ScenarioUnion(frame.events)
    if frame.facts.integer:
        return IntegerOutcomes(model, frame)
    return ConvexOutcomes(model.ambiguity.support.written, model.columns, frame)
