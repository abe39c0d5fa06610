"""A growing pool of outcomes that the true optimum must cope with too, and the model on them."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import fitting, losses, relaxation
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.session import Session
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, total
from rocc.common.layout import counted
from rocc.model.ir.ambiguity import AmbiguitySet, Listing
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Constraint, Model
from rocc.model.uncertainty import moment_constraints
from rocc.model.uncertainty.moment_constraints import MomentRows
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes
from rocc.reformulation.passes.scenario_rule import tree

SHOWN = 2000  # outcomes up to which a distribution is shown


class DiscreteApproximation(NamedTuple):
    """Outcomes that stand in for the distribution."""

    outcomes: Floats  # a row for each
    weights: Floats  # if they vary, some that fit
    sample: Ints  # under a Wasserstein ball, the one that each is moved from
    how: str
    fits: bool  # whether it is a distribution that fits; if not, every convex cost is lower on it than on one
    mean: Floats | None = None  # if the weights vary within the facts, the means that those are about


class ScenarioPool:
    """Outcomes of the support and of named sets. `frame` is the ambiguity set after the passes, and gives the factors'
    sizes.
    """

    def __init__(self, model: Model, frame: AmbiguitySet, session: Session) -> None:
        self.model, self.frame, self.session = model, frame, session
        self.extremes: dict[str | None, Floats] = {}  # outcomes of no weight, in the support and in named sets
        self.likely: list[tuple[float, Floats]] = []  # outcomes, each after the probability that it can have
        self.rng, self._sets = np.random.default_rng(0), dict[str | None, ConvexOutcomes]()
        self.most = np.inf  # outcomes of no weight

    def outcomes(self, name: str | None) -> ConvexOutcomes:
        """Return a named set, or the support, ready to be searched."""
        if name not in self._sets:
            region = self.model.ambiguity.sets[name] if name else self.model.ambiguity.support
            self._sets[name] = ConvexOutcomes(region.written, self.model.columns, self.frame)
        return self._sets[name]

    @property
    def sizes(self) -> Floats:
        """The magnitude of each factor, which is never 0."""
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
        """Add outcomes of one set, as far as there is room. Returns whether any was new."""
        known = self.extremes.get(name, np.zeros((0, self.model.ambiguity.count)))
        both = np.vstack([known, points])
        first = np.sort(np.unique(np.round(both / self.sizes, 9), axis=0, return_index=True)[1])
        room = self.most - sum(len(each) for other, each in self.extremes.items() if other != name)
        self.extremes[name] = both[first[: int(min(len(first), max(room, len(known), 1)))]]
        return len(self.extremes[name]) > len(known)

    def solve(
        self, model: Model, approximation: DiscreteApproximation | None, session: Session
    ) -> tuple[Relaxation, DualBound | None]:
        """Solve the true model, or a relaxation of it, on the pool and an approximation. Also returns the bound that
        this proves.
        """
        if approximation is None and (listed := self._listed()) is not None:
            self.extremes[None] = listed
        for name in self.regions() or ([] if approximation else [None]):
            if not len(self.extremes.get(name, ())) and (name or approximation is None or losses.worst_cost(model)):
                self.add(name, self.outcomes(name).extremes(np.ones((1, model.ambiguity.count))))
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
            return found, DualBound(found.cost, counted(len(values), "outcome"), scenarios)
        return found, DualBound(found.cost, approximation.how, self._shown(approximation, found), weighted=True)

    def _listed(self) -> Floats | None:
        """Return some of the scenarios, each with any laws at their means, if the support holds no other outcomes."""
        ambiguity = self.frame if self.frame.finite else self.model.ambiguity
        if not ambiguity.scenarios or (ambiguity.is_wasserstein):
            return None
        values = ambiguity.scenarios.values
        return values[np.unique(np.linspace(0, len(values) - 1, int(min(self.most, len(values)))).astype(np.int64))]

    def _apart(self, points: Floats, approximation: DiscreteApproximation | None) -> Floats:
        """Drop the points that share a history with a cell: a policy's mean over a cell need not meet a named set's
        rows.
        """
        recourse = self.model.recourse
        if approximation is None or approximation.fits or not len(recourse.columns):
            return points
        nodes = tree(recourse, np.vstack([points, approximation.outcomes]))[0][np.diff(recourse.sees.indptr) > 0]
        return np.asarray(points[~(nodes[:, : len(points), None] == nodes[:, None, len(points) :]).any(axis=(0, 2))])

    def _limits(self, approximation: DiscreteApproximation, count: int) -> Listing:
        """State the facts on the weights of `count` outcomes. Those past the approximation's own get no weight."""
        assert approximation.mean is not None
        model, more = self.model, count - len(approximation.weights)
        z, sample = np.pad(approximation.outcomes.T, ((0, 0), (0, more))), np.pad(approximation.sample, (0, more))
        constraints = moment_constraints.on_outcomes(model.ambiguity, model.columns, z, approximation.mean, sample)
        is_past = (np.arange(count) >= count - more).astype(np.float64)
        return Listing(constraints.joined(MomentRows.of(is_past[None], -np.inf, 0).constraints()))

    def _with_likely(self, model: Model, within: dict[str | None, Bools], count: int) -> Model:
        """Add constraints for the likely outcomes.

        An outcome that some distribution gives more than a risk must meet its inequalities. Each becomes a set.
        """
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
        kept = weights > tolerances.NO_WEIGHT
        outcomes, weights = approximation.outcomes[kept], weights[kept] / weights[kept].sum()
        if not (ambiguity.finite or fitting.fits(self.model, outcomes, weights, approximation.sample[kept])):
            return None
        outcomes, number = np.unique(outcomes, axis=0, return_inverse=True)
        keys = np.arange(1, len(outcomes) + 1)[:, None]
        merged = total(number.ravel(), weights, len(outcomes))
        return Scenarios(outcomes, merged, keys, None) if len(outcomes) <= SHOWN else None
