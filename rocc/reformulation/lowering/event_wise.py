"""Risk measures over scenarios with facts inside:

`sup E cost = inf over linear h of S_means(h) + worst mean over s of sup E[cost - h | s]`

`h` prices the facts on the overall means. Each conditional mean is bounded as in any other model, in its own factors.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints
from rocc.errors import NOWHERE, ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Choice, Model
from rocc.model.ir.piecewise import Piecewise
from rocc.model.ir.region import Region
from rocc.model.laws.continuous import Normal
from rocc.model.laws.joint import JointNormal
from rocc.reformulation.bounds.base import free
from rocc.reformulation.bounds.worst_case import worst
from rocc.reformulation.lowering import divergence_balls
from rocc.reformulation.lowering.continuous import linked
from rocc.reformulation.lowering.general_moments import GeneralMomentRisk, bounded, refuse_if_empty
from rocc.reformulation.lowering.moments import MomentRisk
from rocc.reformulation.lowering.worst_case_risk import Link, WorstCaseRisk
from rocc.reformulation.passes.own_rules import restated


class EventWiseRisk(WorstCaseRisk):
    """Risk measures over scenarios with facts inside.

    Restated rows run over expressions, and within each over scenarios.
    """

    def __init__(self, builder: Builder, model: Model, choice: Choice, is_checked: bool = False) -> None:
        super().__init__(builder, model.ambiguity)
        ambiguity = model.ambiguity
        assert ambiguity.events is not None and ambiguity.lifting is not None
        self.model, self.events, self.count = model, ambiguity.events, len(ambiguity.events.weights)
        self.coupled = np.flatnonzero(ambiguity.lifting.coupled)
        self.given = GeneralMomentRisk(builder, self.events.given, choice, model.options.unfold_sums)
        self.given.measure, self.given.is_strict = self._measure, not len(self.coupled)
        if len(self.coupled) and not self.events.distance and not is_checked:
            facts = ambiguity.facts
            spans = [fact.span for fact in (*facts.means, *facts.mean_sets, *facts.marginals, *facts.general)]
            spans = spans or [self.events.span or NOWHERE]  # only a covariance couples them
            refuse_if_empty(builder, max(spans, key=lambda span: span.start), self._certificate, may_be_endless=False)

    def _certificate(self, builder: Builder) -> Affine:
        """Bound the mean of 0, which is negative only if no distribution fits."""
        twin = EventWiseRisk(builder, self.model, Choice(), is_checked=True)
        h = bounded(builder, self._pattern(np.full(1, -1)))
        return worst(builder, self.ambiguity.means, h) + twin._mean(twin.given.expectation(twin._restated(-h)))

    def _restated(self, expr: Affine) -> Affine:
        """Restate each row in each scenario's own factors."""
        return restated(self.builder.columns, self.model, self.convex(expr))

    def _owner(self, rows: Affine) -> Ints:
        """Return the expression that each restated row belongs to."""
        return np.arange(rows.size) // self.count

    def _mean(self, values: Affine) -> Affine:
        """Bound the mean over the scenarios."""
        near = self.ambiguity.ball
        self.trace.note(
            values.tags, f"conditional on each of {self.count:,} scenarios{divergence_balls.described(near)}"
        )
        return divergence_balls.worst_mean(self.builder, values, self.events.weights, near)

    def _pattern(self, tags: Ints) -> Affine:
        """Return rows that each hold all coupled factors."""
        rows = np.repeat(np.arange(len(tags)), len(self.coupled))
        return Affine.unit(factors=np.tile(self.coupled, len(tags))).sum(rows, len(tags)).tagged(tags)

    def _prices(self, tags: Ints) -> tuple[Affine, Affine]:
        """A new `h` for each row: its worst mean, and itself in each scenario."""
        h = free(self.builder, self._pattern(tags))
        return worst(self.builder, self.ambiguity.means, h), self._restated(h)

    def _expect(self, cost: Piecewise, h: Affine) -> Affine:
        """Bound the mean of a restated cost less the prices `h`."""
        return self._mean(self.given.expect(cost._replace(base=cost.base - h)))

    def _excess(self, cost: Affine, level: Affine) -> Piecewise:
        """Return `max(cost - level, 0)` in each scenario."""
        found = self.given.piecewise(self._restated(cost - level))
        return self.given.positive(found)

    def expectation(self, cost: Affine) -> Affine:
        paid, h = self._prices(cost.tags)
        return paid + self._mean(self.given.expectation(self._restated(cost) - h))

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        return self._tail(cost, risk, quantile=False)

    def quantile(self, cost: Affine, risk: Floats) -> Affine:
        return self._tail(cost, risk, quantile=True)

    def _tail(self, cost: Affine, risk: Floats, quantile: bool) -> Affine:
        """Bound a CVaR or a quantile. A row in normal factors alone takes the closed form."""
        cost, choice = self.convex(cost).merged(), self.given.choice
        is_other = (cost.factor > 0) & ~self.ambiguity.follows(Normal, JointNormal)[cost.factor]
        is_normal = (
            cost.any(cost.factor > 0)
            & ~cost.any(is_other | self.builder.columns.random[cost.column])
            & (not choice.names)
        )
        normal, rest, value = np.flatnonzero(is_normal), np.flatnonzero(~is_normal), [Affine.zeros(cost.size)]
        if len(normal):
            alone = MomentRisk(self.builder, self.ambiguity, choice)
            value.append(alone.normal_tail(cost[normal], risk[normal], quantile).sum(normal, cost.size))
        if len(rest):
            if quantile:
                self.trace.note(cost.tags[rest], "the chance is bounded through CVaR", "safe")
            value.append(self._cvar(cost[rest], risk[rest]).sum(rest, cost.size))
        return Affine.add(value)

    def _cvar(self, cost: Affine, risk: Floats) -> Affine:
        """Bound a CVaR through the mean excess in each scenario."""
        level, (paid, h) = self.builder.variables(cost.tags), self._prices(cost.tags)
        return level + self.over_risk(paid + self._expect(self._excess(cost, level), h), risk)

    def fragility(self, cost: Affine, risk: Floats) -> Affine:
        lifting, distance, tail = self.ambiguity.lifting, self.events.distance, risk < 1
        assert lifting is not None
        k = self.builder.variables(cost.tags, lower=0)
        unit = lifting.units[distance - lifting.plain.count]
        h = self._restated(k.on(np.full(cost.size, distance)) * (risk * unit))
        level, in_tail = self.builder.variables(cost.tags[tail]), np.repeat(tail, self.count)
        means = self._mean(self.given.expectation(self._restated(cost[~tail]) - h[~in_tail]))
        tails = level + self._expect(self._excess(cost[tail], level), h[in_tail]) / risk[tail]
        self.builder.nonnegative(-Affine.stack([means, tails]))
        return k

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        if self.events.distance:
            raise ModelError(
                "CARA and EVaR are not available over a Wasserstein ball", hint="use kl(radius), or E or CVaR"
            )
        if len(self.coupled):
            self.trace.note(cost.tags, "the MGF does not use the facts beside the scenarios", "safe")
        rows = self._restated(cost)
        each = self.given.log_mgf(rows, k[self._owner(rows)])
        return divergence_balls.log_mean_exp(self.builder, each, k.tagged(cost.tags), self._mean)

    def neutral(self, cost: Affine) -> Affine:
        paid, h = self._prices(cost.tags)
        return paid + self._mean(self.given.neutral(self._restated(cost) - h))

    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        given, (paid, h) = self.given, self._prices(unit.tags)
        if link is None:
            return paid + self._expect(self._excess(losses, -unit), h)
        cost, names = given.piecewise(self._restated(losses)), np.zeros(self.events.given.count, np.int64)
        names[self.events.copy] = np.arange(self.events.copy.shape[1])
        base, excess = given.linearised(cost, np.ones(len(cost.row), np.bool_))
        weighted, mean_excess = linked(link, base, self._owner(base), self._mean(given.expect(excess)), names)
        pieces = Affine.stack(
            [weighted + unit[np.zeros_like(self._owner(base))], Affine.zeros(self.count, h.tags)]
        ).merged()
        worst_target = Piecewise.maximum(pieces, np.arange(pieces.size) % self.count, self.count)
        return paid + self._expect(worst_target, h) + mean_excess.sum(np.zeros(losses.size, np.int64), 1)

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        if region:
            return super().hold(rows, equal, region)
        rows = self.convex(rows)
        random = self.builder.columns.is_random(rows)
        self.trace.note(rows.tags[random], f"holds within each of {self.count:,} scenarios")
        return self.given.hold(Affine.stack([rows[~random], self._restated(rows[random])]), equal)

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        if region or not self.builder.columns.is_random(cost).any():
            return super().worst(cost, region)
        rows = self._restated(cost)
        return self.builder.maximum(self.given.worst(rows), self._owner(rows), cost.size)

    def essential_worst(self, cost: Affine) -> Affine:
        if len(self.coupled) and not self.events.distance:
            self.trace.note(cost.tags, "kappa = 0: the facts beside the scenarios are not used", "safe")
        rows = self._restated(cost)
        possible = np.tile(divergence_balls.possible(self.events.weights, self.ambiguity.ball), cost.size)
        return self.builder.maximum(self.given.essential_worst(rows[possible]), self._owner(rows)[possible], cost.size)
