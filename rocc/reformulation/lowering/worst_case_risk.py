"""The worst case of a risk over an ambiguity set, as cones.

Each kind of ambiguity set has a subclass of `WorstCaseRisk`, which `Reformulator` chooses. It must write `expectation`,
`cvar`, `log_mgf` and `shortfall`. Every risk measure of `model.risk` is built from those. A set that reduces them all
to the mean of a piecewise affine function subclasses `ContinuousRisk`, and writes only `expect` and `log_mgf`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from rocc.common.arrays import NO_INTS, Floats, Ints, distinct, unique
from rocc.errors import ModelError, located
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import Measure, lowered
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import MEAN, ROOT_MEAN, Columns, Mixture
from rocc.model.ir.piecewise import Piecewise, unfold
from rocc.model.ir.region import Region
from rocc.model.risk.base import Periods
from rocc.model.risk.catalogue import MEASURES
from rocc.model.risk.deviations import Entries, entries_of, is_centred
from rocc.model.uncertainty import attained
from rocc.reformulation.bounds.base import free, widened
from rocc.reformulation.bounds.worst_case import vanish, worst

_TINY = 1e-4  # a risk

# Multiplies each of some rows by the weight of its S-MOS target. Also takes the factor that each belongs to.
Link: TypeAlias = Callable[[Affine, Ints, Ints], Affine]


class WorstCaseRisk(ABC):
    """The worst case of risks over one ambiguity set.

    Each method takes convex costs, and returns an upper bound on their worst case with no factor or atom left.
    """

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        self.builder, self.ambiguity, self.trace = builder, ambiguity, builder.trace
        self.measure: Measure = self._measure  # one that serves as a part of another leaves inner measures to that

    @abstractmethod
    def expectation(self, cost: Affine) -> Affine:
        """Bound the mean of each cost."""

    @abstractmethod
    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        """Bound the mean of each cost over its worst outcomes, which have the probability `risk`."""

    @abstractmethod
    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        """Bound `k log E exp(cost / k)`."""

    @abstractmethod
    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        """Bound `E max(0, unit + u_i loss_i over i)`, where `link` applies `u`; a lone loss needs none."""

    def fragility(self, cost: Affine, risk: Floats) -> Affine:
        """The least `k` with the CVaR of `cost` at most `k` times the distance from the scenarios."""
        raise ModelError("fragility(...) needs the distance from the scenarios, which a list of outcomes does not have")

    def nested(self, cost: Affine, mixture: Mixture) -> Affine:
        """Bound each cost under a measure that is applied at every stage, given the past."""
        raise ModelError("nested(...) needs one distribution, of laws or scenarios, and no ball around it")

    def root_mean(self, squares: Affine) -> Affine:
        """Bound the root of the mean of each sum of squares, by the largest size of each term."""
        found = entries_of(self.builder.columns, squares)
        self.trace.note(squares.tags, "a deviation is bounded by the range of its expression", "safe")
        expr = self.about_free_centres(found)
        even = np.flatnonzero(~expr.any(self.builder.columns.is_atom(expr)) | found.is_centred)
        ends = self.worst(Affine.stack([expr, -expr[even]]))
        sizes = self.builder.maximum(ends, np.append(np.arange(expr.size), even), expr.size)
        return self.builder.norm(sizes, found.owner, found.sums)

    def about_free_centres(self, found: Entries) -> Affine:
        """Put a new variable in the place of each mean that is subtracted. The mean minimises the mean square."""
        centred = np.flatnonzero(found.is_centred)
        return found.expr - self.builder.variables(found.expr.tags[centred]).sum(centred, found.expr.size)

    def neutral(self, cost: Affine) -> Affine:
        """The limit of `log_mgf` as `k` grows."""
        return self.expectation(cost)

    def essential_worst(self, cost: Affine) -> Affine:
        """The limit of `log_mgf` as `k` falls to 0: the worst of the outcomes that can have some probability."""
        region, exact = attained.essential_support(self.ambiguity)
        self.trace.note(cost.tags, "kappa = 0: the worst case over the support", "exact" if exact else "safe")
        return self.worst(cost, region)

    def quantile(self, cost: Affine, risk: Floats) -> Affine:
        """A level that `cost` exceeds with probability at most `risk`."""
        self.trace.note(cost.tags, "the chance is bounded through CVaR", "safe")
        return self.cvar(cost, risk)

    def over_risk(self, excess: Affine, risk: Floats) -> Affine:
        """Divide a bound on an expected excess by a risk.

        A tiny risk would make much of a bound that a solver's tolerance left below 0. So there it is kept from that.
        """
        if not (is_tiny := risk < _TINY).any():
            return excess / risk
        floored = self.builder.variables(excess.tags[is_tiny], lower=0)
        self.builder.nonnegative(floored - (excess / risk)[is_tiny])
        return excess * (~is_tiny / risk) + floored.sum(np.flatnonzero(is_tiny), excess.size)

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        """Keep the rows at most 0, or at 0, over the region or else the support."""
        region = region or self.ambiguity.support
        if equal:
            vanish(self.builder, region, rows)
        else:
            self.builder.nonnegative(-self.worst(rows, region))

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        """Bound the largest value of each cost over a region, or else the support."""
        region, cost = region or self.ambiguity.support, self.convex(cost)
        if not self.builder.columns.is_piecewise(cost).any():
            return worst(self.builder, region, cost)
        pieces, source = unfold(self.builder.columns, cost)
        reached = self.builder.columns.reach(pieces, lambda column: self.builder.columns.random[column])
        smooth = reached.any(self.builder.columns.is_smooth(reached))
        tops = worst(self.builder, region, self.majorant(pieces[~smooth], region)).sum(
            np.flatnonzero(~smooth), pieces.size
        )
        if smooth.any():
            from rocc.reformulation.lowering.curved import Curved

            tops += Curved(self, region).worst(pieces[smooth]).sum(np.flatnonzero(smooth), pieces.size)
        return self.builder.maximum(tops, source, cost.size)

    def convex(self, expr: Affine) -> Affine:
        """Lower the atoms that are the same at every outcome."""
        return lowered(self.builder, expr, self.measure)

    def majorant(self, expr: Affine, region: Region) -> Affine:
        """Put an affine function that lies above it, over the region, in place of each maximum."""
        found = Piecewise.split(self.builder.columns, self.convex(expr))
        if not len(found.row):
            return found.base
        self.trace.note(found.pieces.tags, "too many maxima to unfold: each is bounded by an affine function", "safe")
        pieces = self.majorant(found.pieces, region)
        # Each function may hold the factors in its maximum, and all that the region ties to them.
        pattern = widened(region.ties, pieces.sum(found.term, len(found.row)))
        above = free(self.builder, pattern, constant=True)
        self.builder.nonnegative(-worst(self.builder, region, pieces - above[found.term]))
        return found.base + above.sum(found.row, expr.size)

    @property
    def is_one_distribution(self) -> bool:
        """Whether only one distribution fits the facts."""
        return attained.is_single(self.ambiguity)

    def _measure(self, kind: int, atoms: Ints, signs: Ints, tags: Ints) -> Affine:
        """Bound `signs` times each of some risk atoms of one kind from above."""
        columns = self.builder.columns
        owner, cost = columns.arguments(atoms, tags)
        self._note_separate_worst_cases(atoms, owner, cost)
        with located(columns.span(int(atoms[0]))):
            cost = cost * signs[owner]
            if not columns.is_convex(cost).all() or (kind != MEAN and (signs < 0).any()):
                raise ModelError("rocc cannot tell that this is convex")  # in a `let` that no statement uses
            periods = Periods(owner, columns.weights(atoms))
            return MEASURES[kind].reformulate_periods(self, cost, columns.parameter[atoms], periods)

    def _note_separate_worst_cases(self, atoms: Ints, owner: Ints, cost: Affine) -> None:
        """Note where a measure is only safe.

        One distribution serves a whole measure, but its inner measures and its periods each get their worst.
        """
        columns, ambiguity = self.builder.columns, self.ambiguity
        reached = columns.reach(cost)
        inner = reached.only(columns.is_measure(reached.column))
        if len(inner.row) and len(nested := _nested_measures(columns, cost)):
            message = "a risk measure inside another is not conditional: it is one number, taken over all outcomes"
            self.trace.warn(
                message, columns.span(int(nested[0])), "for a risk that is measured at every stage, write nested(...)"
            )
        if self.is_one_distribution:
            return
        if columns.kind[atoms[0]] == ROOT_MEAN:  # which takes care of its own centres
            found = entries_of(columns, cost)
            inner = columns.reach(found.expr)
            inner = inner.only(columns.is_measure(inner.column)).sum(found.owner, cost.size)
        if len(inner.row) and not self._is_known_mean(inner.column):
            self.trace.note(cost.tags[inner.row], "a measure inside a measure gets its own worst distribution", "safe")
        periods = (columns.arity[atoms] > 1) & (columns.parameter[atoms] > 0)
        if periods.any():
            seen = reached.slope
            seen = seen.only(periods[owner[seen.row]])
            own = distinct(seen.row, ambiguity.group[seen.factor])[0]
            shared = len(distinct(owner[seen.row[own]], ambiguity.group[seen.factor[own]])[0]) < len(own)
            neutral = np.isinf(columns.parameter[atoms[periods]]).all() and self._is_known_mean(atoms[periods], True)
            if (shared or ambiguity.scenarios or ambiguity.events) and not neutral:
                self.trace.note(cost.tags[periods[owner]], "each period gets its own worst distribution", "safe")

    def _is_known_mean(self, atoms: Ints, neutral: bool = False) -> bool:
        """Whether these measures are all means of affine functions, which the facts fix."""
        columns, cost = self.builder.columns, self.builder.columns.arguments(atoms)[1]
        affine = (neutral or (columns.kind[atoms] == MEAN).all()) and not columns.is_atom(cost).any()
        return bool(affine and not self.ambiguity.facts.scenarios and self.ambiguity.mean_known[cost.factor].all())


def _nested_measures(columns: Columns, cost: Affine) -> Ints:
    """List the measures within some costs, but for each mean that is subtracted from its own argument."""
    found = [NO_INTS]
    while len((cost := cost.merged()).row):
        is_measure = columns.is_measure(cost.column)
        found.append(cost.column[is_measure & ~is_centred(columns, cost)[cost.row]])
        cost = columns.arguments(unique(cost.column[columns.measured[cost.column] & ~is_measure]))[1]
    return np.concatenate(found)
