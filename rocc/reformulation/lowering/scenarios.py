"""Exact risk measures on a finite distribution, whose weights may move within a ball."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, distinct
from rocc.common.limits import check_size
from rocc.errors import NotApplicable
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import epigraph
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import LOG, MAX, SMOOTH, SQRT, TIMES, Mixture
from rocc.model.ir.evaluate import Formula, no_value
from rocc.model.ir.model import Model
from rocc.model.ir.region import Region
from rocc.reformulation.lowering import divergence_balls
from rocc.reformulation.lowering.big_m import Limits, upper_limits
from rocc.reformulation.lowering.worst_case_risk import Link, WorstCaseRisk


class FiniteRisk(WorstCaseRisk):
    """Risk measures on scenarios. Realised rows run over expressions, and within each over scenarios."""

    def __init__(self, builder: Builder, model: Model) -> None:
        super().__init__(builder, model.ambiguity)
        assert model.ambiguity.scenarios is not None
        self.model, (self.values, self.weights, self.keys, _) = model, model.ambiguity.scenarios
        self.count, near = len(self.weights), model.ambiguity.ball
        self.radius = near.radius if near else 0.0

    def realised(self, expr: Affine) -> Affine:
        """An upper bound on each row in each scenario."""
        builder, model, count, expr = self.builder, self.model, self.count, self.convex(expr).merged()
        check_size(max(len(expr.row), expr.size) * count, "terms", "use fewer scenarios")
        each, curved = np.arange(count), builder.columns.is_piecewise(expr)
        column = np.repeat(expr.column[:, None], count, axis=1)
        if model.nodes is not None:
            adaptive, element = model.element(np.where(expr.column < model.columns.size, expr.column, 0))
            column[adaptive] = model.policy.column[element, None] + model.nodes[model.recourse.stage[element]]
        row, value = expr.row[:, None] * count + each, expr.value[:, None] * self.values.T[expr.factor]
        if not self.values[:, 0].all():  # along a ray only what differs between outcomes is left
            own = (expr.factor == 0) & builder.columns.random[expr.column]
            value[own] = expr.value[own, None]
        result = Affine(
            expr.size * count,
            row.ravel(),
            np.zeros(row.size, np.int64),
            column.ravel(),
            value.ravel(),
            np.repeat(expr.tags, count),
        )
        if curved.any():
            first, number = distinct(expr.column[curved])
            atoms = self._atoms(expr.column[curved][first], expr.tags[expr.row[curved][first]])
            result = result.replace(np.repeat(curved, count), atoms, (number[:, None] * count + each).ravel())
        return result.merged()

    def _atoms(self, atoms: Ints, tags: Ints) -> Affine:
        """Bound each atom in each scenario: from above if it is convex, and from below if it is concave."""
        columns, each, value = self.builder.columns, np.arange(self.count), []
        kinds = columns.kind[atoms]
        for kind in np.unique(kinds).tolist():
            mine = np.flatnonzero(kinds == kind)
            owner, arguments = columns.arguments(atoms[mine], tags[mine])
            if kind in SMOOTH and not self.values[:, 0].all():
                raise NotApplicable("a smooth function has no finite bound on outcomes that run on without end")
            if kind == TIMES:
                k, function = arguments[2 * np.arange(len(mine))], arguments[2 * np.arange(len(mine)) + 1]
                found = self.realised(k) * self._numbers(function.column)
            elif kind != MAX and not columns.decided[atoms[mine]].any():
                found = Affine.of(self._numbers(atoms[mine]))
            else:
                sign, cells = -1.0 if kind in (SQRT, LOG) else 1.0, (owner[:, None] * self.count + each).ravel()
                realised = self.realised(arguments * sign) * sign
                found = epigraph(self.builder, kind, realised, cells, np.repeat(tags[mine], self.count)) * sign
            value.append(found.sum((mine[:, None] * self.count + each).ravel(), len(atoms) * self.count))
        return Affine.add(value)

    def _numbers(self, atoms: Ints) -> Floats:
        """Evaluate functions of the factors alone in each scenario."""
        columns = self.builder.columns
        values = Formula(columns, Affine.unit(atoms), np.ones(1), NO_INTS)(self.values.T)
        is_smooth = np.isin(columns.kind[columns.reach(Affine.unit(atoms)).column], SMOOTH).any()
        if (wrong := ~np.isfinite(values) | (is_smooth & (self.values[:, 0] == 0))).any():
            atom, scenario = np.argwhere(wrong)[0]
            name = self.trace.origins.strings.show(self.keys[scenario])
            raise no_value(columns, int(atoms[atom]), f"in scenario {name}")
        return values.ravel()

    def _owner(self, realised: Affine) -> Ints:
        """Return the expression that each realised row belongs to."""
        return np.arange(realised.size) // self.count

    def _parts(self, cost: Affine, what: str) -> tuple[Affine, Affine]:
        """The part of a cost that is the same in all scenarios, and the rest, realised."""
        ball = divergence_balls.described(self.ambiguity.ball)
        self.trace.note(cost.tags, f"{what} over {self.count:,} scenarios{ball}")
        cost = self.convex(cost)
        random = (cost.factor > 0) | self.builder.columns.random[cost.column]
        return cost.only(~random), self.realised(cost.only(random))

    def _mean(self, realised: Affine) -> Affine:
        """Bound the mean of realised rows, at the worst weights in any ball."""
        near, stated = self.ambiguity.ball, self.ambiguity.facts.scenarios
        if not (near and near.kind == "reweight" and stated and len(stated.weights) < self.count):
            return divergence_balls.worst_mean(self.builder, realised, self.weights, near)
        # Each scenario has been joined with the outcomes of the laws, whose weights stay.
        joined = self.weights.reshape(len(stated.weights), -1)
        given = divergence_balls.worst_mean(self.builder, realised, joined.sum(axis=0), None)
        return divergence_balls.worst_mean(self.builder, given, stated.weights, near)

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        if region:
            return super().hold(rows, equal, region)
        rows = self.convex(rows)
        random = self.builder.columns.is_random(rows)
        every = Affine.stack([rows[~random], self.realised(rows[random])])
        return self.builder.zero(every) if equal else self.builder.nonnegative(-every)

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        if region or not self.builder.columns.is_random(cost).any():
            return super().worst(cost, region)
        same, rest = self._parts(cost, "worst case")
        return same + self.builder.maximum(rest, self._owner(rest), cost.size)

    def essential_worst(self, cost: Affine) -> Affine:
        same, rest = self._parts(cost, "kappa = 0: the worst case")
        possible = np.tile(self._possible(), cost.size)
        return same + self.builder.maximum(rest[possible], self._owner(rest)[possible], cost.size)

    def _possible(self) -> Bools:
        """The scenarios that can have some probability."""
        return divergence_balls.possible(self.weights, self.ambiguity.ball)

    def expectation(self, cost: Affine) -> Affine:
        same, rest = self._parts(cost, "expectation")
        return same + self._mean(rest)

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        (same, rest), level = self._parts(cost, "CVaR"), self.builder.variables(cost.tags)
        return same + level + self.over_risk(self._mean(self.builder.positive(rest - level[self._owner(rest)])), risk)

    def nested(self, cost: Affine, mixture: Mixture) -> Affine:
        from rocc.reformulation.lowering.nested import on_tree

        if self.ambiguity.ball or self.ambiguity.listing:
            return super().nested(cost, mixture)
        same, rest = self._parts(cost, "nested risk")
        return same + on_tree(self.builder, self.model, rest, mixture)

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        if self.radius:
            return self._log_mgf_by_means(cost, k)
        same, rest = self._parts(cost, "log-MGF")
        return same + self.builder.log_sum_exp(rest, np.tile(self.weights, cost.size), self._owner(rest), k)

    def _log_mgf_by_means(self, cost: Affine, k: Affine) -> Affine:
        """Bound the log-MGF where the weights vary."""
        same, rest = self._parts(cost, "log-MGF")
        return same + divergence_balls.log_mean_exp(self.builder, rest, k.tagged(cost.tags), self._mean)

    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        same, rest = self._parts(losses, "shortfall")
        realised = rest + same[self._owner(rest)]
        realised = link(realised, self._owner(rest), np.zeros_like(self._owner(rest))) if link else realised
        worst = self.builder.variables(np.repeat(unit.tags, self.count), lower=0)
        self.builder.nonnegative(
            worst[np.arange(realised.size) % self.count] - realised - unit[np.zeros_like(self._owner(rest))]
        )
        return self._mean(worst)

    def limits(self, losses: Affine, risk: Floats | None = None) -> Limits:
        """Derive a big-M value for each loss in each scenario.

        With `risk`, each loss is positive with at most that probability.

        If its scenarios then differ only by a constant, those that cannot all be missed limit the others.
        """
        limits = upper_limits(self.builder, self.realised, self.count, losses)
        if risk is None:
            return limits
        columns, losses = self.builder.columns, losses.merged()
        shifted = ~losses.any(columns.random[losses.column] | ((losses.factor > 0) & (losses.column > 0)))
        constants = self.realised(losses.only(losses.column == 0)).constant.reshape(losses.size, self.count)
        order = np.argsort(-constants, axis=1)
        kept = (
            np.cumsum(self.weights[order], axis=1)
            > risk[:, None] * (1 + tolerances.ROUNDED_SUM) + tolerances.ROUNDED_SUM
        ).argmax(axis=1)
        met = np.take_along_axis(constants, order, axis=1)[np.arange(losses.size), kept]
        within = np.where(shifted[:, None], constants - met[:, None], np.inf)
        return limits._replace(values=np.minimum(limits.values, within.ravel()))

    def failure(self, losses: Affine, limits: Floats, owner: Ints, tags: Ints, risk: Floats | None = None) -> Affine:
        """For each owner, the probability that one of its losses is positive, with a binary for each scenario."""
        self.trace.note(
            losses.tags, f"a binary for each of {self.count:,} scenarios, with big-M values from the bounds"
        )
        realised = self.realised(losses)
        missed = self.builder.variables(np.repeat(tags, self.count), 0, 1, integer=True)
        own = (owner[:, None] * self.count + np.arange(self.count)).ravel()
        # A limit that a risk implies must be imposed; one that the bounds imply holds anyway.
        needed = limits > 0 if risk is None else np.isfinite(limits)
        self.builder.nonnegative((missed[own] * np.maximum(limits, 0) - realised)[needed])
        return self._mean(missed)
