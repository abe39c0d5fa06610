"""A bound from the other side under scenarios with facts inside, general moment facts, and products with functions.

Each scenario gets some candidate outcomes in its support, and the model is solved with the worst weights on them that
the facts allow. A model with no scenarios counts as one scenario. Whatever the candidates, the bound is proven.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import fitting, losses, relaxation
from rocc.algorithms.bracketing.relaxation import Relaxation
from rocc.algorithms.bracketing.tracker import NO_BOUND, BoundsTracker
from rocc.algorithms.column_and_constraint_generation.loop import Master, Separator, Stop, generate
from rocc.algorithms.column_and_constraint_generation.scenario_pool import SHOWN
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats
from rocc.errors import ModelError, NotApplicable
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import Listing, MomentConstraints
from rocc.model.ir.facts import Ball, Confidence, Relation, Scenarios
from rocc.model.ir.model import Model
from rocc.model.ir.substitution import everywhere
from rocc.model.uncertainty import moment_constraints, search
from rocc.model.uncertainty.frame import natural_frame
from rocc.model.uncertainty.membership import distances
from rocc.model.uncertainty.moment_constraints import MomentRows
from rocc.model.uncertainty.outcome_sets import ConvexOutcomes
from rocc.model.uncertainty.weights import feasible_weights
from rocc.plans.plan import Plan
from rocc.plans.second_stage import value_function

NAME = "a worst distribution on candidate outcomes"

_TAKES = fitting.TAKES | {
    "events",
    "conditional",
    "moments",
    "mean_sets",
    "spreads",
    "second_moments",
    "confidence",
    "products",
}
_STEPS = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 2, 3, 5, 10])  # from the mean, in the size of each factor
_FAR = 12.0  # sizes, to which an endless side is followed
_MOST = 400  # new candidates of one scenario in one round
_STOP = Stop(rounds=8, patience=2, gain=0.02)
_BISECTIONS = 40


def obstacle(model: Model) -> str | None:
    """Say why no weights on candidates can be shown to fit, if so."""
    ambiguity, facts = model.ambiguity, model.ambiguity.facts
    if facts.blocks and ambiguity.events:
        return "no weights keep blocks with facts inside independent"
    if not ambiguity.fact_kinds <= _TAKES or (ambiguity.scenarios and not ambiguity.events):
        return "no distribution is known to fit this kind of fact"
    if relaxation.is_chance(model):
        return "no bound is known on a chance under these facts"
    parts = [
        (ambiguity, model.columns),
        *([(ambiguity.events.given, ambiguity.events.columns)] if ambiguity.events else []),
    ]
    if not all(moment_constraints.is_linear_in_means(*part) for part in parts):
        return "no distribution is known to fit a function of several expectations"
    if any(moment_constraints.unweighable(known).any() for known, _ in parts) and (
        facts.products or not value_function.is_linear(model)
    ):
        return "no distribution is known to fit both a law or a shape and the other facts"
    for known, columns in parts:
        named = columns.reach(Affine.stack([fact.expr for fact in known.facts.general])).factor
        if (known.follows() | known.shape.unimodal)[named].any() or (
            known.shape.unimodal & (known.support.group >= 0)
        ).any():
            return "no distribution is known to fit both a law or a shape and the other facts"
    return None


def bound(tracker: BoundsTracker, work: int) -> None:
    """Offer ever better bounds, from programs of about so many nonzeros."""
    model = replace(tracker.model, chances=(), later=())
    if why := obstacle(tracker.model):
        tracker.reason = why
        return
    tracker.reason = NO_BOUND
    with tracker.trying(NAME):
        found = Candidates(model, tracker.answer.plan)
        for lean in (1.0, 0.0) if (found.pinned & ~found.given.mean_known).any() else (0.0,):
            with (
                suppress(NotApplicable, ModelError) if lean else nullcontext()
            ):  # the worst mean may leave a spread no room
                found.settle_mean(lean)
                master = CandidateMaster(tracker, found, work)
                generate(master, [NearbyCandidates(master)], _STOP)
            if tracker.is_over:
                return


class CandidateMaster(Master):
    """The model on some candidates of each scenario, in programs of about `work` nonzeros."""

    def __init__(self, tracker: BoundsTracker, candidates: Candidates, work: int) -> None:
        self.tracker, self.candidates, mean = tracker, candidates, candidates.mean[:, None]
        self.most = int(np.clip(work // relaxation.work(candidates.model) // len(candidates.events.weights), 8, _MOST))
        self.copies = np.hstack([mean, candidates.around(mean, self.most)])

    @property
    def upper(self) -> float:
        return self.tracker.high

    @property
    def is_finished(self) -> bool:
        return self.tracker.is_over

    def solve(self) -> Relaxation:
        candidates = self.candidates
        scenarios, listing = candidates.listed(self.copies)
        found = relaxation.solved(_listed_model(candidates.model, scenarios, listing), self.tracker.session)
        constraints, weights = listing.constraints, found.weights
        if found.cost is None or (constraints and weights is not None and not constraints.hold(weights)):
            return found._replace(cost=None)
        shown = candidates.shown(scenarios, scenarios.weights if constraints is None else weights)
        self.tracker.bound(DualBound(found.cost, NAME, shown, weighted=candidates.is_measured))
        return found._replace(weights=scenarios.weights if weights is None else weights)


class NearbyCandidates(Separator):
    """A random search: it keeps the candidates that have weight, and adds new ones around them."""

    def __init__(self, master: CandidateMaster) -> None:
        self.master = master

    def separate(self, relaxed: Relaxation, plan: Plan) -> bool:
        assert relaxed.weights is not None
        master, candidates = self.master, self.master.candidates
        kept = candidates.weighed(master.copies, relaxed.weights, master.most)
        master.copies = np.hstack([kept, candidates.around(kept, master.most)])
        return True


def _listed_model(model: Model, scenarios: Scenarios, listing: Listing) -> Model:
    """The listing says how far the weights of the scenarios may move."""
    nominal = replace(model, ambiguity=replace(model.ambiguity, ball=None))
    return relaxation.listed_model(nominal, scenarios, listing)


class Candidates:
    """Candidate outcomes for each scenario.

    A column of `copies` holds one candidate of every scenario.

    The `frozen` factors have facts that no weights state. They stay at their means, which lowers every convex cost.
    """

    def __init__(self, model: Model, plan: Plan | None) -> None:
        ambiguity = model.ambiguity
        self.events = moment_constraints.as_events(ambiguity, model.columns)
        self.model, self.given, self.is_measured = model, self.events.given, relaxation.has_distribution(model)
        self.centre, self.scale = centre, _ = natural_frame(self.given)
        self.outcomes = ConvexOutcomes(
            self.given.support.written, self.events.columns, self.given.standardised(centre, self.scale)
        )
        self.rng, self.frozen = np.random.default_rng(0), moment_constraints.unweighable(self.given) & self.is_measured
        self.frozen[self.events.copy] |= moment_constraints.unweighable(ambiguity) & self.is_measured
        self.pinned = moment_constraints.centred(self.given, self.events.columns) | self.frozen
        self.mean = np.append(1, centre[1:])
        self.harm = self._harm(plan)

    def settle_mean(self, lean: float) -> None:
        """Choose means for all scenarios that fit, and mix to an overall one that does: central, or leaning toward
        harm.
        """
        harm = self.events.copies(np.sign(self.harm.sum(axis=0))[:, None])[:, 0]
        centre = self.centre + lean * _FAR * self.scale * harm
        events, ambiguity, columns = self.events, self.model.ambiguity, self.events.columns.copy()
        mixed = (Affine.unit(factors=events.copy.ravel()) * np.repeat(events.weights, ambiguity.count)).sum(
            np.tile(np.arange(ambiguity.count), len(events.weights)), ambiguity.count
        )
        relations = list(self.given.means.written)
        if ambiguity.events:
            relations += [each._replace(expr=everywhere(columns, each.expr, mixed)) for each in ambiguity.means.written]
        if (found := search.nearest(relations, columns, centre, self.scale)) is None:
            raise NotApplicable("no means were found that fit")
        lower, upper = self.given.means.lower, self.given.means.upper
        self.mean = np.append(1, np.clip(found, lower, upper)[1:])

    def _inside(self, copies: Floats) -> Bools:
        """Return which candidates lie in the support, as scenarios by candidates."""
        return np.asarray(distances(self.events, copies) <= tolerances.FACTS_AGREE)

    def _toward(self, origin: Floats, ends: Floats, holds: Callable[[Floats], Bools]) -> Floats:
        """The farthest points on the way to these ends at which something holds, in each scenario."""
        low, high = (
            np.zeros((len(self.events.weights), ends.shape[1])),
            np.ones((len(self.events.weights), ends.shape[1])),
        )
        low[holds(ends)] = 1
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            inside = holds(origin + middle[self.events.scenario] * (ends - origin))
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
        return np.asarray(origin + low[self.events.scenario] * (ends - origin))

    def around(self, kept: Floats, most: int) -> Floats:
        """Make candidates: extreme points, points on the way to them, and moves of the kept along single factors."""
        mean, scale, count = self.mean[:, None], self.scale[:, None], self.model.ambiguity.count
        harm = self.harm
        random = self.rng.normal(size=(max(most // 12, 2), count)) + self.rng.normal(size=(max(most // 12, 2), 1))
        slopes = self.events.copies(np.vstack([harm, -harm, np.sign(harm), -np.sign(harm), random, -random]).T)
        extremes = np.nan_to_num(self.outcomes.maximisers((slopes / scale).T).T)
        axes = self.events.copies(np.eye(count)[:, 1:])
        lines = np.hstack([slopes / np.abs(slopes[1:]).max(axis=0).clip(tolerances.TINY), axes, -axes]) * scale
        line, step = np.divmod(self.rng.permutation(lines.shape[1] * len(_STEPS))[: most // 2], len(_STEPS))
        start = kept[:, self.rng.integers(kept.shape[1], size=most // 2)]
        nudges = lines[:, self.rng.integers(lines.shape[1], size=most // 2)] * self.rng.exponential(0.4, most // 2)
        ends = np.hstack([extremes, mean + lines[:, line] * _STEPS[step], start + nudges])
        ends[1:] = np.clip(ends[1:], self.outcomes.lower[:, None], self.outcomes.upper[:, None])
        reach = np.where(self.given.bounded[:, None], np.inf, _FAR * scale)
        ends = np.clip(ends, mean - reach, mean + reach)
        ends[self.frozen], ends[0] = mean[self.frozen], 1
        found = [self._toward(mean, ends, self._inside)]
        for fact in self.given.facts.confidence if self.is_measured else ():
            found.append(self._on_edges(fact, found[0][:, : extremes.shape[1]]))
        return np.hstack(found)

    def _on_edges(self, fact: Confidence, ends: Floats) -> Floats:
        """Find points on the boundary of the support's part in these confidence sets."""
        relations = [*self.given.support.written, Relation(fact.expr, False, fact.span)]
        inner = ConvexOutcomes(relations, self.events.columns, self.given.standardised(self.mean, self.scale))
        points = np.nan_to_num(inner.maximisers(((ends - self.mean[:, None]) / self.scale[:, None] ** 2).T).T)
        points += 1e-9 * (points.mean(axis=1, keepdims=True) - points)
        points[self.frozen] = self.mean[self.frozen, None]
        return self._toward(self.mean[:, None], points, self._inside)

    def _harm(self, plan: Plan | None) -> Floats:
        """Measure how much each cost rises over a step of each factor."""
        model, events = self.model, self.events
        costs = [target.cost for target in losses.measured(model, None, 3)]
        if model.objective and not costs:
            costs.append(model.objective.expr)
        mean, step = (events.weights @ each[events.copy] for each in (self.mean, self.scale))
        return losses.slopes(model, plan, Affine.stack(costs), mean, step)[0]

    def weighed(self, copies: Floats, weights: Floats, most: int) -> Floats:
        """Keep the mean outcome, and in each scenario the candidate outcomes that have most weight."""
        by_scenario = weights.reshape(len(self.events.weights), -1)
        order = np.argsort(-by_scenario, axis=1)[
            :, : min(int((by_scenario > tolerances.NO_WEIGHT).sum(axis=1).max()), 4 * most)
        ]
        return np.hstack([self.mean[:, None], np.take_along_axis(copies, order[self.events.scenario], axis=1)])

    def listed(self, copies: Floats) -> tuple[Scenarios, Listing]:
        """List the candidates, scenario by scenario, with the constraints on their weights."""
        events, ambiguity, width = self.events, self.model.ambiguity, copies.shape[1]
        values = copies[events.copy].transpose(0, 2, 1).reshape(-1, ambiguity.count)
        keys = np.arange(1, len(values) + 1)[:, None]
        within: dict[str | None, Bools] = {name: np.zeros(len(values), np.bool_) for name in ambiguity.sets}
        if not self._inside(copies).all():
            raise NotApplicable("the support could not be searched")
        if not self.is_measured:
            return Scenarios(values, np.full(len(values), 1 / len(values)), keys, None), Listing(within=within)

        masses = sparse.csr_array(sparse.kron(sparse.eye_array(len(events.weights)), np.ones((1, width))))
        constraints = _masses(masses, events.weights, ambiguity.ball).joined(self._in_each_scenario(copies))
        if ambiguity.events:
            mean, pinned = (
                events.weights @ self.mean[events.copy],
                moment_constraints.centred(ambiguity, self.model.columns),
            )
            overall = moment_constraints.moments(ambiguity, self.model.columns, values.T, mean, pinned)
            constraints = constraints.joined(overall.constraints())
        listing = Listing(constraints)
        if (weights := feasible_weights(constraints)) is None:
            raise NotApplicable("no weights on the candidate outcomes fit")
        if relaxation.shares_a_distribution(self.model):  # each of its measures would choose weights of its own
            listing = Listing()
        return Scenarios(values, weights, keys, None), listing._replace(within=within)

    def _in_each_scenario(self, copies: Floats) -> MomentConstraints:
        """State the facts that hold given each scenario, on the weights of its own candidates."""
        events, width = self.events, copies.shape[1]
        rows = moment_constraints.moments(self.given, events.columns, copies, self.mean, self.pinned, events.scenario)
        values, low, high, factor = rows.conditional()
        row, candidate = np.nonzero(values)
        places, shape = (
            (row, events.scenario[factor[row]] * width + candidate),
            (len(values), len(events.weights) * width),
        )
        return moment_constraints.normalised(sparse.csr_array((values[row, candidate], places), shape=shape), low, high)

    def shown(self, scenarios: Scenarios, weights: Floats | None) -> Scenarios | None:
        """The outcomes that prove a bound, with their weights if those are a distribution that fits."""
        if not self.is_measured:
            return scenarios if len(scenarios.weights) <= SHOWN else None
        if weights is None or self.frozen.any() or not 0 < (kept := weights > tolerances.NO_WEIGHT).sum() <= SHOWN:
            return None
        return Scenarios(
            scenarios.values[kept], weights[kept] / weights[kept].sum(), scenarios.keys[: kept.sum()], None
        )


def _masses(masses: sparse.csr_array[np.float64], weights: Floats, ball: Ball | None) -> MomentConstraints:
    """State the weight of each scenario. Under a ball it may move within a box that the ball holds.

    That is so for KL since it is at most the chi-square divergence.
    """
    if ball is None:
        return MomentConstraints(masses, weights, weights)
    room = np.sqrt(ball.radius) * weights if ball.kind == "kl" else ball.radius * weights ** (1 / ball.norm)
    in_all = MomentRows.of(np.ones((1, masses.shape[1])), 1, 1).constraints()
    return in_all.joined(MomentConstraints(masses, weights - room, weights + room))
