"""Check a solution against the model as written, by a path that shares no reformulation with the compiler.

A worst-case row is maximised over its set directly. That is exact for an affine row. For a row that is piecewise
affine in the outcome, as under a deflected rule, it is a search: from the maximiser of each piece, and from seeded
extreme points, it climbs along the local slope.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rocc.audit.statements import domains
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Floats, Ints
from rocc.common.layout import columns
from rocc.common.origins import Statement
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.piecewise import unfold
from rocc.model.uncertainty import beside_balls
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes, OutcomeSet, outcome_set
from rocc.plans import empirical
from rocc.plans.policies.decision_rules import DecisionRules, numeric
from rocc.plans.sizes import Tolerance
from rocc.reporting.analysis import fragility, intervals
from rocc.reporting.analysis.draws import Draws
from rocc.reporting.analysis.peaks import peaks
from rocc.reporting.results.solved import Solved

_DRAWS = 20_000
_STARTS = 48
_CLIMBERS = 12  # rows of a statement that the search climbs from; all are evaluated wherever it goes
_CELLS = 4_000_000


class Finding(NamedTuple):
    """The tightest element of a statement. A negative slack is a violation."""

    name: str
    element: str
    method: str
    slack: float | None  # None if it was not checked
    ok: bool
    outcome: dict[str, float]

    def record(self) -> dict[str, Any]:
        """Return the finding as JSON holds it."""
        return self._asdict() | {"slack": self.slack if self.slack is not None and np.isfinite(self.slack) else None}


def verify(solved: Solved) -> list[Finding]:
    """Check each statement of the model at the solution."""
    return list(_Verifier(solved).findings())


def lines(findings: list[Finding]) -> list[str]:
    """Write the findings as a table."""
    rows = [["", "tightest", "slack", "how", "worst outcome"]]
    for found in findings:
        shown = [f"{name} = {value:.5g}" for name, value in found.outcome.items()]
        outcome = ", ".join(shown[:3]) + (", ..." if len(shown) > 3 else "")
        verdict, slack = (
            ("skipped", "") if found.slack is None else ("ok" if found.ok else "BROKEN", f"{found.slack:.4g}")
        )
        rows.append([verdict, found.element, slack, found.method, outcome])
    return ["Verification", *columns(rows, right=[2], indent="  ")]


class _Verifier:
    """The checks of one solution."""

    def __init__(self, solved: Solved) -> None:
        self.solved, self.model, self.x, self.policy = solved, solved.model, solved.plan.x, solved.plan.policy
        self.ambiguity = solved.plan.ambiguity  # with any laws listed or drawn
        self._sets: dict[str | None, OutcomeSet] = {}

    @cached_property
    def paths(self) -> Scenarios | None:
        """The paths that a policy of many stages is checked on. They have weights only if they are all."""
        if not self.policy.follows_paths:
            return None
        from rocc.audit.paths import Paths

        paths = Paths(self.model, self.policy)
        z = np.hstack([paths.z, paths.extremes])
        return Scenarios(z.T, np.zeros(z.shape[1]) if paths.weights is None else paths.weights, NO_INTS, None)

    def findings(self) -> Iterator[Finding]:
        """Yield a finding for each statement."""
        model, objective = self.model, self.model.objective
        for statement, expr in (family for family in model.families if family.statement.kind == "var"):
            if found := self._bounds(statement, expr):
                yield found
        for constraint in model.constraints:
            if (rows := Affine.stack(constraint.sides)).size:
                yield self._rows(constraint.statement, rows, constraint.over)
        for item in model.statements:
            if (rows := domains(model, item.expr)).size and not (
                found := self._rows(item.statement, rows, item.over)
            ).ok:
                yield found._replace(method="the domain of sqrt or log")
        for chance in model.chances:
            yield self._chance(chance.statement, chance.expr, chance.owner, chance.risk)
        value = self.solved.answer.objective or 0.0
        if objective and objective.kind == "cost":
            yield self._rows(objective.statement, objective.expr - objective.sense * value, objective.over)
        elif objective:
            yield self._chance(
                objective.statement, objective.expr, np.zeros_like(objective.expr.tags), np.array([1 - value])
            )
        for later in (each for each in model.later if np.isfinite(self.x[each.column])):
            yield self._rows(later.statement, later.expr - later.sense * self.x[later.column], later.over)

    def _bounds(self, statement: Statement, expr: Affine) -> Finding | None:
        """Check a `var` against its bounds and integrality."""
        table, at = self.model.columns, expr.column
        x, is_integer = self.x[at], table.integer[at]
        slack = np.minimum(x - table.lower[at], table.upper[at] - x)
        slack = np.where(is_integer & (x != np.rint(x)), np.minimum(slack, -np.abs(x - np.rint(x))), slack)
        if not len(x) or (np.isinf(slack).all() and not is_integer.any()):
            return None
        element = self.model.origins.describe(statement.tag + int(slack.argmin()))
        allowed = tolerances.FEASIBLE * np.maximum(np.abs(x), self.solved.sizes.floors(expr)) * ~is_integer
        return Finding(statement.name, element, "bounds", float(slack.min()), bool((slack >= -allowed).all()), {})

    def _rows(self, statement: Statement, rows: Affine, over: str | None) -> Finding:
        """Check rows at their worst outcomes, or under their measures."""
        model, scenarios = self.model, self._fitting_scenarios()
        reached, x = model.columns.reach(rows), self.x
        method = "evaluated"
        if model.columns.is_measure(reached.column).any():
            measured = empirical.Measured(model, rows, x)
            worst = self._worst_distribution()
            scenarios, where = (worst, "worst distribution") if worst else (scenarios, "scenarios")
            if self.paths:
                scenarios = self.paths if self.paths.weights.any() else None
            if not scenarios or measured.nested or not (measured.has_value or measured.is_fragility.any()):
                return Finding(
                    statement.name, statement.name, "risk measure: add --bracket, or see rocc simulate", None, True, {}
                )
            z = scenarios.values.T
            x, method = (
                measured.values(measured.arguments(z, self.policy(z)), scenarios.weights),
                f"measured on the {where}",
            )
            if measured.is_fragility.any():
                x, method = self._with_fragilities(measured, x), "on moves of the scenarios"
        formula = Formula(model.columns, rows, x, model.recourse.columns)

        def values(z: Floats) -> Floats:
            """Evaluate the rows at these outcomes."""
            return formula(z, self.policy(z) if formula.adapts else None)

        random = bool(model.columns.is_random(rows).any())
        if not random:
            z = np.ones((model.ambiguity.count, 1))
        elif self.paths:
            z, method = self.paths.values.T, "every path" if self.paths.weights.any() else "on simulated paths"
        elif (scenarios := self.ambiguity.scenarios) and self.ambiguity.finite and not over:
            z, method = scenarios.values.T, "every scenario"
        else:
            z, method = self._worst_outcomes(rows, over, values, formula.adapts)
        if not z.shape[1] or np.isnan(z).any():
            return Finding(statement.name, statement.name, "the solver could not search the set", None, True, {})
        row, column, value, ok = self._tightest(rows, formula, z)
        factors = np.unique(reached[np.array([row])].slope.factor) if not formula.adapts else np.arange(1, len(z))
        outcome = {model.origins.describe(int(model.ambiguity.tags[f])): float(z[f, column]) for f in factors if random}
        element = model.origins.describe(int(rows.tags[row]))
        return Finding(statement.name, element, method, -value + 0.0, ok, outcome)

    def _tightest(self, rows: Affine, formula: Formula, z: Floats) -> tuple[int, int, float, bool]:
        """The row and the outcome that break most, or else come nearest to it; the value there; whether all hold."""
        tolerance, best = Tolerance(self.solved.sizes, rows), ((False, -np.inf), 0, 0, -np.inf)
        step = max(1, _CELLS // max(formula.width, len(self.model.recourse.columns), 1))
        for first in range(0, z.shape[1], step):
            part = z[:, first : first + step]
            y = self.policy(part) if formula.adapts or tolerance.terms.adapts else None
            values = np.nan_to_num(formula(part, y), nan=np.inf, posinf=np.inf)
            if y is not None and np.isnan(y).any():  # a measure's row is taken at no scenario
                y = np.where(np.isnan(y), self.policy.magnitude(np.abs(part[:, 0]))[:, None], y)
            allowed = np.nan_to_num(tolerance(part, y))
            broken = bool((values > allowed).any())
            with np.errstate(over="ignore"):
                score = values / np.maximum(allowed, tolerances.TINY) if broken else values
            row, column = divmod(int(score.argmax()), score.shape[1])
            best = max(best, ((broken, float(score[row, column])), row, first + column, float(values[row, column])))
        return *best[1:], not best[0][0]

    def _worst_outcomes(
        self, rows: Affine, over: str | None, values: Callable[[Floats], Floats], adapts: bool
    ) -> tuple[Floats, str]:
        """Search the set for the outcomes at which the rows are largest."""
        model, policy = self.model, self.policy
        outcomes, count = self._set(over), model.ambiguity.count
        pieces = (
            numeric(model, unfold(model.columns, rows, 256)[0], self.x) if self._is_plain(rows) else Affine.zeros(0)
        )
        slopes = sparse.csr_array(
            (pieces.value * (pieces.column == 0), (pieces.row, pieces.factor)), shape=(pieces.size, count)
        )
        adaptive, element = model.element(pieces.column)
        bent = (
            model.columns.is_atom(pieces).any() or not pieces.size or (adapts and not isinstance(policy, DecisionRules))
        )
        if isinstance(policy, DecisionRules) and adapts:
            mix = sparse.csr_array(
                (pieces.value[adaptive], (pieces.row[adaptive], element)), shape=(pieces.size, policy.linear.shape[0])
            )
            slopes, bent = slopes + mix @ policy.linear, bent or (mix @ policy.turns).count_nonzero() > 0
        z = outcomes.maximisers(slopes.toarray()).T if pieces.size else np.zeros((count, 0))
        if not bent:
            return z if outcomes.contains(z.T).all() else z[:, :0], "maximised over the set"
        if model.ambiguity.facts.products:
            region = model.ambiguity.sets[over] if over else model.ambiguity.support
            z = np.hstack([z, peaks(model, rows, self.x, region.written or model.ambiguity.facts.bounds)])
        directions = np.random.default_rng(0).normal(size=(_STARTS, count))
        if isinstance(policy, DecisionRules) and len(policy.owner):
            kinks = policy.pieces[np.random.default_rng(0).permutation(len(policy.owner))[: 4 * _STARTS]].toarray()
            directions = np.vstack([directions, kinks, -kinks])
        z = np.hstack([z, outcomes.maximisers(directions).T])
        z = np.hstack([z, (z[:, 1:] + z[:, :-1]) / 2, z.mean(axis=1, keepdims=True)])  # kinks lie inside the set
        if not (z := z[:, outcomes.contains(z.T)]).shape[1]:
            return z, "searched over the set"
        nudge = 1e-4 * self.ambiguity.scaling.scale * (np.arange(count) > 0)
        for _ in range(4):
            found = values(z)
            climbers = np.argsort(-found.max(axis=1))[:_CLIMBERS]
            local = np.array([values(z[:, [found[row].argmax()]] + np.diag(nudge))[row] for row in climbers])
            further = outcomes.maximisers(np.nan_to_num(local - local[:, :1]) / np.where(nudge > 0, nudge, 1)).T
            z = np.hstack([z, further[:, outcomes.contains(further.T)]])
        return z, "searched over the set"

    def _set(self, over: str | None) -> OutcomeSet:
        """Return a named set, or the support, ready to be searched."""
        if over not in self._sets:
            self._sets[over] = outcome_set(self.model, self.ambiguity, over)
        return self._sets[over]

    def _with_fragilities(self, measured: empirical.Measured, x: Floats) -> Floats:
        """Replace each fragility in `x` by what moves of the scenarios show."""
        model, (scenarios, near) = self.model, (self.ambiguity.scenarios, self.ambiguity.ball)
        assert scenarios is not None and near is not None
        support = ConvexOutcomes(model.ambiguity.support.written, model.columns, self.ambiguity)
        for at in np.flatnonzero(measured.is_fragility).tolist():
            atom, row = measured.atoms[at], int(np.searchsorted(measured.owner, at))

            def loss(z: Floats, row: int = row) -> Floats:
                """Evaluate one fragility's argument at these outcomes."""
                return np.asarray(measured.arguments(z, self.policy(z))[row])

            x[atom] = fragility.shown(loss, float(model.columns.parameter[atom]), scenarios, near.norm, support)
        return x

    def _worst_distribution(self) -> Scenarios | None:
        """The one that a bracket found and checked, where the model's own scenarios are not all there is."""
        side = self.solved.answer.dual_bound
        return side.outcomes if side and side.weighted and not self.ambiguity.finite else None

    def _is_plain(self, rows: Affine) -> bool:
        """Whether the rows hold no risk measure."""
        return not self.model.columns.has_measure(rows)

    def _fitting_scenarios(self) -> Scenarios | None:
        """Return the scenarios, unless a fact beside their ball rules out their own weights."""
        scenarios = self.ambiguity.scenarios
        is_out = (
            scenarios
            and self.model.ambiguity.ball
            and not beside_balls.fits(self.model, scenarios.values.T, scenarios.weights)
        )
        return None if is_out else scenarios

    def _chance(self, statement: Statement, expr: Affine, owner: Ints, risk: Floats) -> Finding:
        """The slack is in probability. A sample refutes the promise only beyond its 99.99% confidence interval."""
        model, draws, worst = self.model, Draws(self.model, (), None), self._worst_distribution()
        scenarios = worst or self._fitting_scenarios()
        if not expr.size or (not scenarios and (self.ambiguity.ball or draws.lacking().any())):
            return Finding(
                statement.name, statement.name, "no distribution is given: see rocc simulate", None, True, {}
            )
        formula, broken = Formula(model.columns, expr, self.x, model.recourse.columns), np.zeros(len(risk))
        step = max(1, _CELLS // max(formula.width, model.ambiguity.count, len(model.recourse.columns)))
        chunks = (
            [(scenarios.values.T, scenarios.weights)]
            if scenarios
            else ((z, np.full(z.shape[1], 1 / _DRAWS)) for z in draws.chunks(_DRAWS, step, 0))
        )
        tolerance = Tolerance(self.solved.sizes, expr)
        for z, weights in chunks:
            y = self.policy(z)
            over = tolerance.exceeded(formula(z, y), z, y)
            hit = np.zeros((len(risk), z.shape[1]), np.bool_)
            np.logical_or.at(hit, owner, over)
            broken += hit @ weights
        at = int((broken - risk).argmax())
        least = broken[at] if scenarios else intervals.wilson(min(broken[at], 1) * _DRAWS, _DRAWS, 0.9999)[0]
        method = (
            f"chance on the {'worst distribution' if worst else 'scenarios'}"
            if scenarios
            else f"chance in {_DRAWS:,} draws"
        )
        return Finding(
            statement.name,
            model.origins.describe(statement.tag + at),
            method,
            float(risk[at] - broken[at]),
            bool(least <= risk[at] + tolerances.FEASIBLE),
            {},
        )
