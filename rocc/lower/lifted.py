"""Risk measures under general moment facts. Their bounds join the others, so one more fact never loosens a result."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rocc.arrays import NO_INTS, Ints, distinct
from rocc.assembly.builder import Builder
from rocc.bounds.base import Bound, Mirror, free, widened
from rocc.bounds.general import AlongDirections, InConfidence, WithinMoments
from rocc.bounds.support import Support
from rocc.bounds.unified import Unified, select
from rocc.bounds.worst_case import worst
from rocc.errors import ModelError, Span
from rocc.ir.affine import Affine
from rocc.ir.knowledge import Knowledge
from rocc.ir.model import Choice
from rocc.ir.piecewise import Piecewise
from rocc.ir.trace import Trace
from rocc.lower.moments import Moments
from rocc.solvers import driver
from rocc.solvers.base import Settings

_PIECES = 32  # the most that a sum of maxima is unfolded into
_CONTRADICTED = 1e-6  # in standardised factors


class LiftedMoments(Moments):
    def __init__(self, builder: Builder, knowledge: Knowledge, choice: Choice, whole_sums: bool = False) -> None:
        super().__init__(builder, knowledge, choice, whole_sums)
        assert knowledge.lifting is not None
        self.lifting = knowledge.lifting
        self.is_whole = self.lifting.is_whole and not choice.names
        self.confidence = InConfidence(builder, knowledge) if self.lifting.levels else None
        if self.confidence:
            refuse_if_empty(builder, knowledge.facts.confidence[-1].span, self._certificate)

    def _certificate(self, builder: Builder) -> Affine:
        named = np.flatnonzero(self.lifting.ties >= 0)
        chains, number = np.unique(self.lifting.ties[named], return_inverse=True)
        h = bounded(builder, widened(self.knowledge.group, Affine.unit(factors=named).sum(number, len(chains))))
        over = InConfidence(builder, self.knowledge).over_levels(-h, np.arange(h.size), h.size)
        return worst(builder, self.knowledge.means, h) + over

    @cached_property
    def unified(self) -> Unified:
        builder, knowledge = self.builder, self.knowledge
        general: list[Bound] = [WithinMoments(builder, knowledge, fact) for fact in knowledge.facts.second_moments]
        general += [AlongDirections(builder, knowledge)] if self.lifting.directions.size else []
        general += [self.confidence] if self.confidence else []
        if not self.is_whole:
            return Unified(
                builder, knowledge, [*select(builder, knowledge, self.choice), *general], not self.choice.names
            )
        support = Support(builder, knowledge)  # with the general bounds it is exact, so no other can add anything
        return Unified(builder, knowledge, general if self.confidence else [Mirror(support), support, *general], True)

    def piecewise(self, cost: Affine) -> Piecewise:
        """A sum of few maxima that share factors is taken as one, which is exact."""
        self.unfolded = 0
        found = super().piecewise(cost := self._without_smooth(self.convex(cost)))
        if not self.is_whole or self._has_one_worst_case(found):
            return found
        self.unfolded = _PIECES
        return super().piecewise(cost)

    def _has_one_worst_case(self, cost: Piecewise) -> bool:
        slope = cost.pieces.slope
        term, group = cost.term[slope.row], self.knowledge.group[slope.factor]
        own = distinct(term, group)[0]
        return len(distinct(cost.row[term[own]], group[own])[0]) == len(own)

    def _mean(self, a: Affine) -> Affine:
        """Confidence sets limit the means too."""
        if not self.confidence or self.knowledge.mean_known[a.slope.factor].all():
            return super()._mean(a)
        return super()._mean(self.confidence.expected_maximum(a, np.arange(a.size), a.tags))

    def expect(self, cost: Piecewise) -> Affine:
        slope = cost.base.slope
        if not self.lifting.is_whole:
            open_ = ~self.knowledge.mean_known[slope.factor] & bool(
                self.knowledge.facts.general or self.lifting.terms.size
            )
            self.trace.note(cost.base.tags[slope.row[open_]], "other facts may rule out the worst mean", "safe")
        return super().expect(cost)

    def _report(self, tags: Ints, what: str, may_be_exact: bool, pieces: int) -> None:
        used, self.unified.used = list(self.unified.used), {}
        names = " + ".join("lifted support" if name == "support" and self.lifting.terms.size else name for name in used)
        text = f"{what} from {names}" + ", unified" * (len(used) > 1)
        self.trace.note(tags, text, "exact" if may_be_exact and self.is_whole else "safe")

    @cached_property
    def _only_moments(self) -> bool:
        return False

    def neutral(self, cost: Affine) -> Affine:
        """No worse than a large `k`, as far as the facts that the MGF takes are concerned."""
        return self.expectation(cost) if self.is_whole else super().neutral(cost)

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        plain = Moments(self.builder, self.knowledge.plain, self.choice, self.whole_sums)
        plain.measure, cost = self.measure, self.convex(cost)
        if (self.builder.columns.reach(cost).factor >= plain.knowledge.count).any():
            raise ModelError("CARA and EVaR take a concave function of the factors only on scenarios")
        if self.knowledge.facts.general:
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
    """`certificate` bounds the mean of 0. Only where no distribution fits can that bound be negative.

    Unless it `may_be_endless`, as the worst case over an empty set is, a ray is only the solver's rounding.
    """
    builder = Builder(like.columns, Trace(like.trace.origins), like.steps)
    bound = certificate(builder)
    program = builder.finish(bound.sum(np.zeros(bound.size, np.int64), 1), NO_INTS)[0]
    with driver.quietly():
        found = driver.solve(program, Settings())
    is_negative = (
        found.status == "optimal" and found.x is not None and program.objective(found.x) + found.error < -_CONTRADICTED
    )
    if is_negative or (found.status == "unbounded" and may_be_endless):
        raise ModelError("no distribution meets this together with the other facts", span)
