"""A growing list of outcomes that the true optimum must cope with too.

Solving the model on them alone gives a bound. Its plan then shows which outcomes to add: those that break it or cost
most, and the points of its worst distribution.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms.base import DualBound, Session
from rocc.algorithms.bracketing import losses, relaxation, stated
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.column_and_constraint_generation.separators import mountain_climbing
from rocc.common.arrays import Bools, Floats, Ints, total
from rocc.errors import Error
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Listing
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Constraint, Model
from rocc.model.uncertainty.outcome_sets import Outcomes
from rocc.plans.plan import Plan
from rocc.plans.second_stage import value_function
from rocc.plans.second_stage.value_function import ValueFunction
from rocc.reformulation.passes.scenario_rule import tree

_BROKEN = 1e-6  # a violation, in natural units, that makes an outcome worth adding
_ADDED = 4  # outcomes that one search adds at most
SHOWN = 2000  # outcomes up to which a distribution is shown
RARE = 1e-9  # a weight that is only a solver's noise


class DiscreteApproximation(NamedTuple):
    """Outcomes that stand in for the distribution."""

    outcomes: Floats  # a row for each
    weights: Floats  # if they vary, some that fit
    sample: Ints  # under a Wasserstein ball, the one that each is moved from
    how: str
    fits: bool  # whether it is a distribution that fits; if not, every convex cost is lower on it than on one
    mean: Floats | None = None  # if the weights vary within the facts, the means that those are about


class ScenarioPool:
    """`frame` is the model's knowledge after the passes, which tells the size of each factor."""

    def __init__(self, model: Model, frame: AmbiguitySet, session: Session) -> None:
        self.model, self.frame, self.session = model, frame, session
        self.extremes: dict[str | None, Floats] = {}  # outcomes of no weight, in the support and in named sets
        self.likely: list[tuple[float, Floats]] = []  # outcomes, each after the probability that it can have
        self.rng, self._sets = np.random.default_rng(0), dict[str | None, Outcomes]()
        self.most = np.inf  # outcomes of no weight

    def outcomes(self, name: str | None) -> Outcomes:
        if name not in self._sets:
            region = self.model.ambiguity.sets[name] if name else self.model.ambiguity.support
            self._sets[name] = Outcomes(region.written, self.model.columns, self.frame)
        return self._sets[name]

    @property
    def sizes(self) -> Floats:
        sizes = self.outcomes(None).sizes
        return np.where(sizes > 0, sizes, 1)

    def regions(self) -> list[str | None]:
        """The sets in which only outcomes show what must hold."""
        model, ambiguity = self.model, self.model.ambiguity
        names = {c.over for c in model.constraints if losses.hard_rows(model, c.over).size}
        names |= {model.objective.over} if model.objective and losses.worst_cost(model) else set()
        is_listed = ambiguity.facts.scenarios and not (ambiguity.ball and not ambiguity.finite)
        return sorted(names - ({None} if is_listed else set()), key=str)

    def add(self, name: str | None, points: Floats) -> bool:
        """Whether any was new."""
        known = self.extremes.get(name, np.zeros((0, self.model.ambiguity.count)))
        both = np.vstack([known, points])
        first = np.sort(np.unique(np.round(both / self.sizes, 9), axis=0, return_index=True)[1])
        room = self.most - sum(len(each) for other, each in self.extremes.items() if other != name)
        self.extremes[name] = both[first[: int(min(len(first), max(room, len(known), 1)))]]
        return len(self.extremes[name]) > len(known)

    def search(self, x: Floats, starts: int) -> bool:
        """Add the outcomes that break a plan's `var`s, or cost most with them, even with foresight."""
        model, grown = self.model, False
        for name in self.regions() if value_function.is_linear(model) else ():
            outcomes, rows = self.outcomes(name), losses.second_stage_rows(model, name)
            known = self.extremes.get(name, np.zeros((0, model.ambiguity.count)))[-_ADDED:]
            points = np.vstack(
                [known, mountain_climbing.extremes(outcomes, mountain_climbing.directions(outcomes, starts, self.rng))]
            )
            cost = losses.worst_cost(model) if model.objective and model.objective.over == name else None
            try:
                broken, violations = mountain_climbing.climb(
                    ValueFunction(model, x, rows, None, self.sizes), outcomes, points
                )
                grown |= self.add(name, broken[violations > _BROKEN][:_ADDED])
                if cost:
                    function = ValueFunction(model, x, rows, cost, self.sizes)
                    costly, values = mountain_climbing.climb(function, outcomes, points)
                    seen = np.nan_to_num(function(self.extremes[name]).values, nan=-np.inf).max(initial=-np.inf)
                    grown |= self.add(name, costly[~(values <= seen + _BROKEN * abs(seen))][:_ADDED])
            except Error:  # the second stage is not linear, so extreme points alone must do
                grown |= self.add(name, points[: 2 * _ADDED])
        return grown

    def follow(self, plan: Plan, prices: Floats | None, count: int) -> None:
        """Add the worst outcome of the objective, and of the dearest rows, under a plan's own rules."""
        model = self.model
        for name in self.regions():
            rows, cost = losses.hard_rows(model, name), losses.worst_cost(model)
            rows = Affine.stack([*([cost] if cost else []), rows[losses.by_shadow_price(rows.tags, prices)[:count]]])
            outcomes = self.outcomes(name)
            centre, step = np.append(1, outcomes.middle), np.append(1, outcomes.upper - outcomes.lower) / 4
            slopes = losses.slopes(model, plan, rows, centre, np.minimum(step, self.sizes))[0]
            scale = np.where(step > 0, np.minimum(step, self.sizes), 1)
            # A factor that a row ignores follows the first row, so that the outcomes share their histories.
            noise = np.maximum(1e-6 * np.abs(slopes).max(axis=1, keepdims=True), 1e-200)
            slopes = np.where(np.abs(slopes) > noise, slopes, noise * np.where(slopes[:1] < 0, -1, 1))
            points = outcomes.maximisers(slopes / scale)
            self.add(name, points[outcomes.holds(points.T)])

    def solve(
        self, model: Model, approximation: DiscreteApproximation | None, session: Session
    ) -> tuple[Relaxation, DualBound | None]:
        """`model` is the true one, or a relaxation of it."""
        if approximation is None and (listed := self._listed()) is not None:
            self.extremes[None] = listed
        for name in self.regions() or [None] * (approximation is None):
            if not len(self.extremes.get(name, ())) and (name or approximation is None or losses.worst_cost(model)):
                self.add(name, mountain_climbing.extremes(self.outcomes(name), np.ones((1, model.ambiguity.count))))
        parts: list[tuple[str | None, Floats]] = [(None, approximation.outcomes)] if approximation else []
        parts += [
            (name, self._apart(points, approximation) if name else points) for name, points in self.extremes.items()
        ]
        parts += [*((None, point[None]) for *_, point in self.likely)]
        values = np.vstack([points for _, points in parts])
        homes = np.repeat(np.array([name for name, _ in parts], object), [len(points) for _, points in parts])
        within: dict[str | None, Bools] = {name: homes == name for name in model.ambiguity.sets}
        beyond = [within[name] for name in model.ambiguity.sets if not losses.is_in_support(self.model, name)]
        within |= {None: ~np.logical_or.reduce(beyond)} if beyond else {}
        weights, count = np.zeros(len(values)), len(approximation.weights) if approximation else 0
        weights[: count or len(values)] = approximation.weights if approximation else 1 / len(values)
        listing = (
            self._limits(approximation, len(values)) if approximation and approximation.mean is not None else Listing()
        )
        model = self._with_likely(model, within, len(values))
        scenarios = Scenarios(values, weights, np.arange(1, len(values) + 1)[:, None], None)
        found = relaxation.solved(relaxation.listed_model(model, scenarios, listing._replace(within=within)), session)
        if found.cost is None:
            return found, None
        if approximation is None:
            return found, DualBound(found.cost, f"{len(values):,} outcome{'s' * (len(values) > 1)}", scenarios)
        return found, DualBound(found.cost, approximation.how, self._shown(approximation, found), weighted=True)

    def _listed(self) -> Floats | None:
        """Some scenarios, each with any laws at their means, if the support holds no other outcomes."""
        ambiguity = self.frame if self.frame.finite else self.model.ambiguity
        if not ambiguity.scenarios or (ambiguity.ball and ambiguity.ball.kind == "wasserstein"):
            return None
        values = ambiguity.scenarios.values
        return values[np.unique(np.linspace(0, len(values) - 1, int(min(self.most, len(values)))).astype(np.int64))]

    def _apart(self, points: Floats, approximation: DiscreteApproximation | None) -> Floats:
        """Those that share no history with a cell: a policy's mean over one need not meet a named set's rows."""
        recourse = self.model.recourse
        if approximation is None or approximation.fits or not len(recourse.columns):
            return points
        nodes = tree(recourse, np.vstack([points, approximation.outcomes]))[0][np.diff(recourse.sees.indptr) > 0]
        return np.asarray(points[~(nodes[:, : len(points), None] == nodes[:, None, len(points) :]).any(axis=(0, 2))])

    def _limits(self, approximation: DiscreteApproximation, count: int) -> Listing:
        """The outcomes past the stand-in's own get no weight."""
        assert approximation.mean is not None
        ambiguity, more = self.model.ambiguity, count - len(approximation.weights)
        found = stated.features(ambiguity, approximation.outcomes, approximation.mean, approximation.sample)
        found = [each._replace(values=np.pad(each.values, ((0, 0), (0, more)))) for each in found]
        is_past = (np.arange(count) >= count - more).astype(np.float64)
        found.append(stated.Feature(is_past[None], np.full(1, -np.inf), np.full(1, 0 if more else np.inf)))
        outcomes, sample = np.pad(approximation.outcomes, ((0, more), (0, 0))), np.pad(approximation.sample, (0, more))
        return stated.limits(ambiguity, outcomes, sample, found)

    def _with_likely(self, model: Model, within: dict[str | None, Bools], count: int) -> Model:
        """An outcome that some distribution gives more than a risk must meet its inequalities. Each becomes a set."""
        sets, constraints = dict(model.ambiguity.sets), list(model.constraints)
        empty = replace(model.ambiguity.support, written=())
        box = empty.balls.select(np.zeros(len(empty.balls.radius), np.bool_))
        joint = empty.joint._replace(part=np.full(len(empty.joint.part), -1))
        for at, (probability, point) in enumerate(self.likely, count - len(self.likely)):
            name, factors = f"outcome {at}", np.append(0, point[1:])
            sets[name] = replace(empty, lower=factors, upper=factors, balls=box, joint=joint)
            within[name] = np.arange(count) == at
            for chance in self.model.chances:
                rarer = chance.risk[chance.owner] < probability
                constraints.append(Constraint(chance.statement, chance.expr[rarer], over=name))
        return replace(model, constraints=constraints, ambiguity=replace(model.ambiguity, sets=sets))

    def _shown(self, approximation: DiscreteApproximation, found: Relaxation) -> Scenarios | None:
        """The distribution that proves a bound, if it fits the facts."""
        ambiguity, count = self.model.ambiguity, len(approximation.weights)
        weights = (
            approximation.weights
            if approximation.mean is None
            else None
            if found.weights is None
            else found.weights[:count]
        )
        if weights is None or not approximation.fits or (ambiguity.finite and ambiguity.ball):
            return None
        kept = weights > RARE
        outcomes, weights = approximation.outcomes[kept], weights[kept] / weights[kept].sum()
        if not (ambiguity.finite or stated.fits(self.model, outcomes, weights, approximation.sample[kept])):
            return None
        outcomes, number = np.unique(outcomes, axis=0, return_inverse=True)
        keys = np.arange(1, len(outcomes) + 1)[:, None]
        merged = total(number.ravel(), weights, len(outcomes))
        return Scenarios(outcomes, merged, keys, None) if len(outcomes) <= SHOWN else None
