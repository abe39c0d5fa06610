"""Risk measures under general moment facts. Their bounds join the others, so one more fact never loosens a result."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rocc.backend.solvers import driver
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Ints, distinct
from rocc.errors import ModelError, Span
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Choice
from rocc.model.ir.piecewise import Piecewise
from rocc.model.ir.trace import Code, Trace
from rocc.reformulation.bounds.base import Bound, Mirror, free, widened
from rocc.reformulation.bounds.general import AlongDirections, InConfidence, WithinMoments
from rocc.reformulation.bounds.support import Support
from rocc.reformulation.bounds.unified import Unified, select
from rocc.reformulation.bounds.worst_case import worst
from rocc.reformulation.lowering.moments import MomentRisk

_PIECES = 32  # the most that a sum of maxima is unfolded into


class GeneralMomentRisk(MomentRisk):
    """Risk measures under lifted facts, second moments and confidence sets."""

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet, choice: Choice, unfold_sums: bool = False) -> None:
        super().__init__(builder, ambiguity, choice, unfold_sums)
        assert ambiguity.lifting is not None
        self.lifting = ambiguity.lifting
        self.is_complete = self.lifting.is_complete and not choice.names
        self.confidence = InConfidence(builder, ambiguity) if self.lifting.levels else None
        if self.confidence:
            refuse_if_empty(builder, ambiguity.facts.confidence[-1].span, self._certificate)

    def _certificate(self, builder: Builder) -> Affine:
        """Bound the mean of 0, which is negative only if no distribution fits."""
        named = np.flatnonzero(self.lifting.ties >= 0)
        chains, number = np.unique(self.lifting.ties[named], return_inverse=True)
        h = bounded(builder, widened(self.ambiguity.group, Affine.unit(factors=named).sum(number, len(chains))))
        over = InConfidence(builder, self.ambiguity).over_levels(-h, np.arange(h.size), h.size)
        return worst(builder, self.ambiguity.means, h) + over

    @cached_property
    def unified(self) -> Unified:
        """The bounds to unify: those for the general facts, and the usual ones unless the support bound is exact."""
        builder, ambiguity = self.builder, self.ambiguity
        general: list[Bound] = [WithinMoments(builder, ambiguity, fact) for fact in ambiguity.facts.second_moments]
        if self.lifting.directions.size:
            general.append(AlongDirections(builder, ambiguity))
        if self.confidence:
            general.append(self.confidence)
        if not self.is_complete:
            return Unified(
                builder, ambiguity, [*select(builder, ambiguity, self.choice), *general], not self.choice.names
            )
        support = Support(builder, ambiguity)  # with the general bounds it is exact, so no other can add anything
        return Unified(builder, ambiguity, general if self.confidence else [Mirror(support), support, *general], True)

    def piecewise(self, cost: Affine) -> Piecewise:
        """Write a cost as a sum of maxima. A sum of few that share factors is taken as one, which is exact."""
        self.unfolded = 0
        found = super().piecewise(cost := self._without_smooth(self.convex(cost)))
        if not self.is_complete or self._has_one_worst_case(found):
            return found
        self.unfolded = _PIECES
        return super().piecewise(cost)

    def _has_one_worst_case(self, cost: Piecewise) -> bool:
        slope = cost.pieces.slope
        term, group = cost.term[slope.row], self.ambiguity.group[slope.factor]
        own = distinct(term, group)[0]
        return len(distinct(cost.row[term[own]], group[own])[0]) == len(own)

    def _mean(self, a: Affine) -> Affine:
        """Bound the mean of affine rows, which confidence sets limit too."""
        if not self.confidence or self.ambiguity.mean_known[a.slope.factor].all():
            return super()._mean(a)
        return super()._mean(self.confidence.expected_maximum(a, np.arange(a.size), a.tags))

    def expect(self, cost: Piecewise) -> Affine:
        slope = cost.base.slope
        if not self.lifting.is_complete:
            open_ = ~self.ambiguity.mean_known[slope.factor] & bool(
                self.ambiguity.facts.general or self.lifting.terms.size
            )
            self.trace.note(cost.base.tags[slope.row[open_]], "other facts may rule out the worst mean", "safe")
        return super().expect(cost)

    def _report(self, tags: Ints, code: Code, what: str, may_be_exact: bool, pieces: int) -> None:
        """Record which bounds were used, and whether the result is exact."""
        names = [
            "lifted support" if name == "support" and self.lifting.terms.size else name for name in self.unified.used
        ]
        self._note_bounds(tags, code, what, names, "exact" if may_be_exact and self.is_complete else "safe")

    @cached_property
    def _only_moments(self) -> bool:
        """Whether means and covariances are all that is stated, which is never so here."""
        return False

    def neutral(self, cost: Affine) -> Affine:
        """Bound the limit of `log_mgf`, no worse than at a large `k` as far as the facts that the MGF takes are
        concerned.
        """
        return self.expectation(cost) if self.is_complete else super().neutral(cost)

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        plain = MomentRisk(self.builder, self.ambiguity.plain, self.choice, self.unfold_sums)
        plain.measure, cost = self.measure, self.convex(cost)
        if (self.builder.columns.reach(cost).factor >= plain.ambiguity.count).any():
            raise ModelError("CARA and EVaR take a concave function of the factors only on scenarios")
        if self.ambiguity.facts.general:
            self.trace.note(cost.tags, "the MGF uses the general facts only through the means", "safe")
        return plain.log_mgf(cost, k)


def bounded(builder: Builder, pattern: Affine) -> Affine:
    """A new linear function for each row, with coefficients between -1 and 1."""
    slope = free(builder, pattern)
    builder.columns.lower[slope.column], builder.columns.upper[slope.column] = -1, 1
    return slope


def refuse_if_empty(
    like: Builder, span: Span | None, certificate: Callable[[Builder], Affine], may_be_endless: bool = True
) -> None:
    """Refuse facts that no distribution meets.

    `certificate` bounds the mean of 0. Only where no distribution fits can that bound be negative.

    Unless it `may_be_endless`, as the worst case over an empty set is, a ray is only the solver's rounding.
    """
    builder = Builder(like.columns, Trace(like.trace.origins), like.steps)
    bound = certificate(builder)
    program = builder.finish(bound.sum(np.zeros(bound.size, np.int64), 1), NO_INTS)[0]
    with driver.quietly():
        found = driver.solve(program, Settings())
    is_negative = (
        found.status == "optimal"
        and found.x is not None
        and program.objective(found.x) + found.error < -tolerances.CONTRADICTED
    )
    if is_negative or (found.status == "unbounded" and may_be_endless):
        raise ModelError("no distribution meets this together with the other facts", span)
