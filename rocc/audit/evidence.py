"""Choose outcomes and distributions that are hard on a plan, and evaluate its claims there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rocc.audit.adversary import Adversary, Weights
from rocc.audit.measures import Measures
from rocc.audit.moments import MomentSet
from rocc.audit.outcomes import ConvexSet
from rocc.audit.repair import Repair
from rocc.audit.scenarios import FiniteScenarios, MovedScenarios
from rocc.audit.statements import Claims
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, distinct
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import CASEWISE, FUNCTION, LOOKUP, TIMES
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.laws.joint import ScenarioLaw
from rocc.model.uncertainty.frame import natural_frame
from rocc.plans.plan import Plan
from rocc.plans.policies.decision_rules import DecisionRules
from rocc.plans.policies.tabular import ScenarioTable
from rocc.reformulation.passes.exposure import paid_for_recourse
from rocc.reformulation.passes.resolve import are_told_apart
from rocc.reformulation.passes.scenario_rule import histories

_WORK, _WORK_PER_NONZERO = (
    600_000,
    20,
)  # terms that may be evaluated: for any model, and for each nonzero of its program
_FEWEST, _MOST = 8, 1200  # outcomes
_SOLVED = 150  # outcomes at most, where the recourse is solved afresh at each
_DRAWS = 4000
_ROWS = 64  # that each get the outcome that is worst for them
_COMPARED = 400_000  # values of the recourse along paths, up to which they are checked for foresight
_RANDOM = 6  # directions
_LOOKED_UP = 200_000  # numbers in the scenarios of a tree, up to which its recourse is looked up by what it observes


class Sample(NamedTuple):
    """Outcomes, and what the plan does at each."""

    z: Floats  # factors by outcomes
    y: Floats  # recourse by outcomes
    repaired: Floats  # the same, charged for the rows that it does not quite meet
    rows: Floats  # the rows that hold over this set, by outcomes
    odds: Floats  # the rows of the chances, by outcomes


class Evidence(NamedTuple):
    """All that the audit has found, for the claims to be judged on."""

    samples: Mapping[str | None, Sample]  # for the support, and each named set
    distributions: Sequence[Weights]  # on the support's sample
    measured: Sequence[Floats]  # the columns' values, with the risk measures at the worst that was found
    unmeasured: Ints  # the measures that have no value there
    draws: tuple[Sample, Floats, int] | None  # of the laws, with their weights and how many are independent
    has_odds: bool  # whether the chances could be evaluated
    foresight: Bools  # the recourse that responds to a factor which it does not observe
    charges: Floats  # what repairing the recourse costs at each outcome of the support's sample


def gathered(
    model: Model, known: AmbiguitySet, plan: Plan, claims: Claims, prices: Floats | None, work: int
) -> Evidence:
    """Choose outcomes and distributions, and evaluate the plan on them."""
    return _Gatherer(model, known, plan, claims, prices, work).run()


class _Gatherer:
    """The search for evidence, within a budget that grows with the program."""

    def __init__(
        self, model: Model, known: AmbiguitySet, plan: Plan, claims: Claims, prices: Floats | None, work: int
    ) -> None:
        self.model, self.known, self.plan, self.claims = model, known, plan, claims
        self.measures = Measures(model, plan.x, claims, prices)
        self.formulas = {over: self._formula(rows) for over, rows in claims.rows.items()}
        self.odds, self.repair = self._formula(claims.odds.rows), Repair(model, claims.rows[None])
        self.foresight = np.zeros(len(model.recourse.columns), np.bool_)
        terms = sum(len(rows.row) + 4 * rows.size for rows in (*claims.rows.values(), claims.odds.rows))
        terms += model.columns.entry_table.size + 4 * (known.count + len(model.recourse.columns))
        self.budget = (_WORK + _WORK_PER_NONZERO * work) // (terms + plan.policy.work)
        self.most = int(np.clip(self.budget, _FEWEST, _SOLVED if plan.policy.takes_solves else _MOST))

    def _formula(self, rows: Affine) -> Formula:
        """Prepare some rows for evaluation at the plan."""
        return Formula(self.model.columns, rows, self.plan.x, self.model.recourse.columns)

    def run(self) -> Evidence:
        """Gather the evidence."""
        adversary, z = self._adversary()
        every = np.hstack([adversary.z, z])
        if self.plan.policy.follows_paths:
            y = np.hstack([self._recourse(adversary.z), self._recourse(z)])  # it knows its own paths already
            self._note_shared_pasts(every, y)
        else:
            y = self._recourse(every)
        has_value = ~np.isnan(y).any(axis=0)
        samples: dict[str | None, Sample] = {None: self._sample(None, every, np.nan_to_num(y))}
        losses = self.measures.losses(samples[None], adversary.z.shape[1])
        found = list(adversary.distributions(losses)) if losses and self._has_one_policy() else []
        if self.model.ambiguity.ball and self.model.options.tighten is not None:
            from rocc.model.uncertainty.beside_balls import fits

            found = [each for each in found if fits(self.model, adversary.z, each.values)]
        found = [each._replace(values=np.pad(each.values, (0, z.shape[1]))) for each in found]
        found = [each._replace(values=each.values[has_value]) for each in found if not each.values[~has_value].any()]
        if not has_value.all():
            samples[None] = Sample(*(each[:, has_value] for each in samples[None]))
        samples |= {over: self._in_named_set(over) for over in self.claims.rows if over}
        measured, unmeasured = self.measures.worst(
            samples[None], [each for each in found if each.is_genuine or self._is_convex()]
        )
        has_odds = not self.model.columns.has_measure(self.claims.odds.rows)
        fitting = [each for each in found if each.distance is None]
        draws, charges = self._draws(adversary), self.repair.prices @ (samples[None].repaired - samples[None].y)
        return Evidence(samples, fitting, measured, unmeasured, draws, has_odds, self.foresight, charges)

    def _is_convex(self) -> bool:
        """Whether the costs, or the bounds that were put on them, are convex in the outcome."""
        model, policy = self.model, self.plan.policy
        is_integer = model.columns.integer[model.recourse.columns].any()
        has_products = np.isin(
            model.columns.kind[model.columns.reach(Affine.unit(self.measures.atoms)).column],
            (TIMES, LOOKUP, FUNCTION, CASEWISE),
        ).any()
        is_solved = isinstance(policy, ScenarioTable) and bool(model.ambiguity.facts.products)
        return policy.is_convex and not (has_products or is_solved or model.products or is_integer)

    def _has_one_policy(self) -> bool:
        """Return whether the plan's policy is one function of the outcome.

        Rules by scenario that serve several risks keep their promises only if the outcome shows its scenario.
        """
        is_shared = not self.plan.policy.follows_scenario
        return is_shared or paid_for_recourse(self.model).size <= 1 or are_told_apart(self.plan.ambiguity)

    def _recourse(self, z: Floats) -> Floats:
        """Evaluate the policy at some outcomes; NaN where it has no value."""
        policy, recourse = self.plan.policy, self.model.recourse
        if not len(recourse.columns) or not z.shape[1]:
            return np.zeros((len(recourse.columns), z.shape[1]))
        is_listed = isinstance(policy, ScenarioTable) and np.array_equal(policy.scenarios.values.T, z)
        if isinstance(policy, ScenarioTable) and is_listed and not (recourse.staged and z.size <= _LOOKED_UP):
            return policy.values
        return policy(z)

    def _sample(self, over: str | None, z: Floats, y: Floats) -> Sample:
        """Evaluate the rows over a set at some outcomes."""
        rows = self.formulas[over](z, y)
        repaired = y if over else self.repair(y, rows)
        return Sample(z, y, repaired, rows, np.zeros((0, z.shape[1])) if over else self.odds(z, y))

    def _adversary(self) -> tuple[Adversary, Floats]:
        """Choose the adversary for the ambiguity set. Also returns any further outcomes for the rows alone."""
        known, none = self.known, np.zeros((self.known.count, 0))
        if self.plan.policy.follows_paths:
            from rocc.audit.paths import Paths

            paths = Paths(self.model, self.plan.policy)
            return paths, paths.extremes
        if known.scenarios and known.finite and not known.laws:
            return FiniteScenarios(known, none.T, self.most), none
        support = ConvexSet(known.support, self.model.columns, *self._frame())
        slopes, losses = self._slopes(None, support), len(self.measures.guides)
        if not known.scenarios:
            return MomentSet(known, self.model.columns, slopes, losses, self.most), none
        z = support.extremes(slopes)
        if known.is_wasserstein:
            return MovedScenarios(known, support, slopes[: max(losses, 1)], self.most), z[
                :, support.membership.holds(z)
            ]
        own = known.follows() & ~known.follows(ScenarioLaw)  # a scenario sets the others
        scenarios = FiniteScenarios(known, slopes, self.most)
        stated = scenarios.z[:, np.linspace(0, scenarios.z.shape[1] - 1, z.shape[1]).astype(np.int64)]
        return scenarios, np.where(own[:, None], z, stated) if scenarios.is_genuine or own.any() else none

    def _frame(self) -> tuple[Floats, Floats]:
        """A centre and a size for each factor."""
        centre, scale = natural_frame(self.known)
        if scenarios := self.known.scenarios:
            spread = np.ptp(scenarios.values, axis=0)
            return scenarios.weights @ scenarios.values, np.where(spread > 0, spread, scale)
        return centre, scale

    def _in_named_set(self, over: str) -> Sample:
        """Evaluate the plan at extreme outcomes of a named set."""
        region = ConvexSet(self.model.ambiguity.sets[over], self.model.columns, *self._frame())
        z = region.extremes(self._slopes(over, region))
        z = np.hstack([z, z.mean(axis=1, keepdims=True)])
        z = z[:, region.membership.holds(z)]
        y = self._recourse(z) if self._adapts(over) else np.zeros((len(self.model.recourse.columns), z.shape[1]))
        has_value = ~np.isnan(y).any(axis=0)
        return self._sample(over, z[:, has_value], y[:, has_value])

    def _adapts(self, over: str) -> bool:
        """Return whether some statement over a named set holds recourse."""
        promises = self.claims.measured.get(over)
        return self.formulas[over].adapts or bool(promises and self._formula(promises.rows).adapts)

    def _slopes(self, over: str | None, region: ConvexSet) -> Floats:
        """Choose directions to look in: those of the losses, their opposites, those of the tightest rows, and a few
        others.
        """
        count, guides = self.known.count, 0 if over else len(self.measures.guides)
        width = (region.upper - region.lower).clip(tolerances.TINY)
        others = np.vstack([np.ones(count), -np.ones(count), np.random.default_rng(0).normal(size=(_RANDOM, count))])
        others = np.vstack([others / width * (np.arange(count) > 0), np.zeros(count)])
        if 2 * count > max(4 * self.budget, _FEWEST) or (self.most <= _SOLVED < 2 * count and self.budget > _SOLVED):
            return np.vstack([np.tile(others[0], (guides, 1)), others])
        middle, is_moved = region.middle[:, None], np.eye(count, dtype=np.bool_)
        z = np.hstack([np.where(is_moved, end[:, None], middle) for end in (region.upper, region.lower)])
        y = self._recourse(z) if over is None or self._adapts(over) else np.zeros((len(self.foresight), 2 * count))
        self._note_foresight(y)
        costs = [self.formulas[over](z, y)]
        if (promises := self.claims.measured.get(over)) and self.model.columns.is_random(promises.rows).any():
            costs.insert(0, self._formula(promises.rows)(z, y))
        losses = np.zeros((0, 2 * count)) if over else self.measures.of_guides(z, y, self.odds(z, y))
        up, down = np.split(np.nan_to_num(np.vstack([losses, *costs]), posinf=0, neginf=0), 2, axis=1)
        losses, rows = np.split((up - down) / width * (np.arange(count) > 0), [guides])
        losses[~losses.any(axis=1)] = others[0]
        reach = np.abs(up - down)[guides:].sum(axis=1) / 2
        tightness = np.where(
            reach > 0, up[guides:, 0] / reach.clip(tolerances.TINY), -np.inf
        )  # -1 where a row just binds
        tightness[: len(rows) - len(costs[-1])] = np.inf
        tightest = np.argsort(-tightness, kind="stable")[: min(_ROWS, self.most // 4, int((reach > 0).sum()))]
        return np.vstack([losses, rows[tightest[:2]], -losses, others[:2], rows[tightest[2:]], others[2:]])

    def _note_foresight(self, y: Floats) -> None:
        """Record the recourse that responds to a factor which it does not observe.

        `y` is the recourse with each factor in turn at its upper end, and then at its lower end.
        """
        recourse = self.model.recourse
        if recourse.staged and isinstance(self.plan.policy, DecisionRules):
            up, down = np.split(y, 2, axis=1)
            is_moved = np.abs(up - down) > tolerances.NO_RESPONSE * np.abs(y).max(axis=1, keepdims=True)
            self.foresight |= (is_moved & (recourse.sees.toarray()[recourse.stage] == 0)).any(axis=1)

    def _note_shared_pasts(self, z: Floats, y: Floats) -> None:
        """Record the recourse that differs between paths which agree on all that it observes."""
        recourse = self.model.recourse
        if len(recourse.columns) and y.size <= _COMPARED:
            nodes = histories(recourse, z.T)
            leader = (distinct(nodes.ravel())[0] % nodes.shape[1])[nodes[recourse.stage]]
            differs = np.abs(y - np.take_along_axis(y, leader, axis=1))
            self.foresight |= (differs > tolerances.AUDIT_OFF * np.abs(y).max()).any(axis=1)

    def _draws(self, adversary: Adversary) -> tuple[Sample, Floats, int] | None:
        """Evaluate the chances on draws, as conditional means cannot stand in for those."""
        count = min(self.budget, _DRAWS if self.most > _SOLVED or not self.odds.adapts else _SOLVED)
        if (
            not self.claims.odds.rows.size
            or not self._has_one_policy()
            or not (found := adversary.draws(max(count, _FEWEST)))
        ):
            return None
        z = found.z
        y = self._recourse(z) if self.odds.adapts else np.zeros((len(self.foresight), z.shape[1]))
        sample = Sample(z, y, y, np.zeros((0, z.shape[1])), self.odds(z, y))
        return None if np.isnan(y).any() else (sample, found.weights, found.independent)
