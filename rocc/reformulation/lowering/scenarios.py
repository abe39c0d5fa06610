"""Exact risk measures on a finite distribution, whose weights may move within a ball."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from rocc.backend.conic.program import NONNEGATIVE, ZERO
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, distinct
from rocc.common.limits import check_size
from rocc.errors import NotApplicable
from rocc.model.assembly.builder import Builder, ScenarioRows
from rocc.model.assembly.epigraphs import epigraph
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import MomentConstraints
from rocc.model.ir.columns import CASEWISE, CONCAVE, FUNCTION, SMOOTH, TIMES, Mixture
from rocc.model.ir.convexity import check_convex, is_wrong_inside, joined
from rocc.model.ir.evaluate import Formula, no_value
from rocc.model.ir.model import Model
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import as_costs, with_factors
from rocc.model.risk.deviations import entries_of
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
        return self._in_scenarios(self.convex(expr), self._bounds)

    def _in_scenarios(self, expr: Affine, of_atoms: Callable[[int, Ints, Ints], Affine]) -> Affine:
        """Put each scenario's factors and recourse into each row. `of_atoms` does so for random atoms of one kind."""
        columns, model, count, expr = self.builder.columns, self.model, self.count, expr.merged()
        check_size(max(len(expr.row), expr.size) * count, "terms", "use fewer scenarios")
        each, curved = np.arange(count), columns.is_piecewise(expr)
        column = np.repeat(expr.column[:, None], count, axis=1)
        if model.nodes is not None:
            adaptive, element = model.element(np.where(expr.column < model.columns.size, expr.column, 0))
            column[adaptive] = model.policy.column[element, None] + model.nodes[model.recourse.stage[element]]
        row, value = expr.row[:, None] * count + each, expr.value[:, None] * self.values.T[expr.factor]
        if not self.values[:, 0].all():  # along a ray only what differs between outcomes is left
            own = (expr.factor == 0) & columns.random[expr.column]
            value[own] = expr.value[own, None]
        none, tags = np.zeros(row.size, np.int64), np.repeat(expr.tags, count)
        result = Affine(expr.size * count, row.ravel(), none, column.ravel(), value.ravel(), tags)
        if curved.any():
            first, number = distinct(expr.column[curved])
            atoms = self._atoms(expr.column[curved][first], expr.tags[expr.row[curved][first]], of_atoms)
            result = result.replace(np.repeat(curved, count), atoms, (number[:, None] * count + each).ravel())
        return result.merged()

    def _atoms(self, atoms: Ints, tags: Ints, of_atoms: Callable[[int, Ints, Ints], Affine]) -> Affine:
        """Return what stands for each atom in each scenario. A function of the factors alone is a number."""
        columns, each, value = self.builder.columns, np.arange(self.count), []
        kinds, has_rays = columns.kind[atoms], not self.values[:, 0].all()
        if has_rays and np.isin(kinds, (*SMOOTH, FUNCTION, CASEWISE)).any():
            raise NotApplicable("a smooth function has no finite bound on outcomes that run on without end")
        kinds = np.where(columns.is_given(Affine.unit(atoms)), FUNCTION, kinds)
        for kind in np.unique(kinds).tolist():
            mine = np.flatnonzero(kinds == kind)
            if kind == FUNCTION:
                found = Affine.of(self._numbers(atoms[mine]))
            elif kind == TIMES:
                k, function = columns.multiplied(atoms[mine], tags[mine])
                found = self._in_scenarios(k, of_atoms) * self._numbers(function)
            else:
                found = of_atoms(kind, atoms[mine], tags[mine])
            value.append(found.sum((mine[:, None] * self.count + each).ravel(), len(atoms) * self.count))
        return Affine.add(value)

    def _bounds(self, kind: int, atoms: Ints, tags: Ints) -> Affine:
        """Bound each atom in each scenario: from above if it is convex, and from below if it is concave."""
        columns, count = self.builder.columns, self.count
        owner, arguments = columns.arguments(atoms, tags)
        if kind == CASEWISE:
            return self.convex(self._judged(arguments))
        sign, cells = -1.0 if kind in CONCAVE else 1.0, (owner[:, None] * count + np.arange(count)).ravel()
        realised, parameter = self.realised(arguments * sign) * sign, np.repeat(columns.parameter[atoms], count)
        return epigraph(self.builder, kind, realised, cells, np.repeat(tags, count), parameter) * sign

    def _judged(self, cost: Affine) -> Affine:
        """Write out each cost in each scenario, and refuse one that is not seen to be convex there."""
        columns = self.builder.columns

        def twins(kind: int, atoms: Ints, tags: Ints) -> Affine:
            """Make a twin of each atom for each scenario."""
            owner, arguments = columns.arguments(atoms, tags)
            arguments = self._in_scenarios(arguments, twins)
            cells = (owner[:, None] * self.count + np.arange(self.count)).ravel()
            return arguments if kind == CASEWISE else columns.like(np.repeat(atoms, self.count), arguments, cells)

        rows = as_costs(
            columns, self._in_scenarios(cost, twins), partial(joined, columns), partial(is_wrong_inside, columns)
        )
        hint = "give what multiplies it one sign in all scenarios, or bound it with a variable of its own"
        check_convex(columns, rows, "this", hint, lambda row: self._in_scenario(row % self.count))
        return rows

    def _in_scenario(self, scenario: int) -> str:
        """Name a scenario, for a message."""
        return f"in scenario {self.trace.origins.strings.show(self.keys[scenario])}"

    def _numbers(self, atoms: Ints) -> Floats:
        """Evaluate functions of the factors alone in each scenario."""
        columns = self.builder.columns
        values = Formula(columns, Affine.unit(atoms), np.ones(1), NO_INTS)(self.values.T)
        is_smooth = np.isin(columns.kind[columns.reach(Affine.unit(atoms)).column], SMOOTH).any()
        if (wrong := ~np.isfinite(values) | (is_smooth & (self.values[:, 0] == 0))).any():
            atom, scenario = np.argwhere(wrong)[0]
            raise no_value(columns, int(atoms[atom]), self._in_scenario(scenario))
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
        if near and self.model.options.uses_facts_beside_ball:
            from rocc.model.uncertainty.beside_balls import on_weights

            paid, cover = self._priced(on_weights(self.model), realised.tags[:: self.count])
            return paid + divergence_balls.worst_mean(self.builder, realised - cover, self.weights, near)
        if not (near and near.kind == "reweight" and stated and len(stated.weights) < self.count):
            return divergence_balls.worst_mean(self.builder, realised, self.weights, near)
        # Each scenario has been joined with the outcomes of the laws, whose weights stay.
        together = self.weights.reshape(len(stated.weights), -1)
        given = divergence_balls.worst_mean(self.builder, realised, together.sum(axis=0), None)
        return divergence_balls.worst_mean(self.builder, given, stated.weights, near)

    def _priced(self, constraints: MomentConstraints, tags: Ints) -> tuple[Affine, Affine]:
        """Make multipliers `b` of `low <= F p <= high` for each tag. Returns their cost, and `F'b` by scenario."""
        (features, low, high), builder, size = constraints, self.builder, len(tags)
        lower = np.tile(np.where(np.isinf(low), 0, -np.inf), size)
        prices, row = builder.variables(np.repeat(tags, len(low)), lower), np.repeat(np.arange(size), len(low))
        builder.nonnegative(-prices[np.tile(np.isinf(high), size)])
        ends = np.where(np.isinf(high), low, high), np.where(np.isinf(low), high, low)
        between = np.tile(ends[0] != ends[1], size)  # only an interval needs the larger of its two ends
        widths = builder.positive(prices[between]) * np.tile(ends[0] - ends[1], size)[between]
        value: Affine = (prices * np.tile(ends[1], size)).sum(row, size) + widths.sum(row[between], size)
        entries, each = features.tocoo(), np.arange(size)[:, None]
        terms = prices[np.ravel(each * len(low) + entries.row)] * np.tile(entries.data, size)
        return value, terms.sum(np.ravel(each * self.count + entries.col), size * self.count)

    def hold(self, rows: Affine, equal: bool, region: Region | None = None) -> None:
        if region:
            return super().hold(rows, equal, region)
        rows = self.convex(rows)
        random = self.builder.columns.is_random(rows)
        every, kind = Affine.stack([rows[~random], self.realised(rows[random])]), ZERO if equal else NONNEGATIVE
        first = self.builder.count(kind) + int((~random).sum())
        self.builder.by_scenario.append(ScenarioRows(kind, first, int(random.sum()), self.count))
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

    def root_mean(self, squares: Affine) -> Affine:
        found, each = entries_of(self.builder.columns, squares), np.arange(self.count)
        if not self.values[:, 0].all():
            raise NotApplicable("a deviation has no finite bound on outcomes that run on without end")
        self.trace.note(
            squares.tags, f"deviation over {self.count:,} scenarios{divergence_balls.described(self.ambiguity.ball)}"
        )
        # A centred term loses its value at the mean outcome, which the free centre would otherwise have to cancel.
        plain = found.expr.only(found.is_centred[found.expr.row] & ~self.builder.columns.random[found.expr.column])
        terms = self.realised(
            self.about_free_centres(found) - with_factors(plain, Affine.of(self.weights @ self.values))
        )
        if self.is_one_distribution:
            roots = np.tile(np.sqrt(self.weights), found.expr.size)
            return self.builder.norm(terms * roots, np.repeat(found.owner, self.count), found.sums)
        # The root of `m` is the least of `(k + m / k) / 2`.
        k, ratios = self.builder.variables(squares.tags), self.builder.variables(np.repeat(squares.tags, self.count))
        self.builder.rotated(ratios, k[self._owner(ratios)], terms, (found.owner[:, None] * self.count + each).ravel())
        return (k + self._mean(ratios)) / 2.0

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
