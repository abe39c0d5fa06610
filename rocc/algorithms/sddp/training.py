"""The forward and backward passes of SDDP, which raise each stage's cuts towards its cost-to-go."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.algorithms.sddp.expansion import Expansion, Visits, proposals
from rocc.backend.stages.dual_vertices import DualVertices
from rocc.backend.stages.linked import Cuts, Decided, Solver
from rocc.backend.stages.with_cuts import CutSolver, IntegerSolver
from rocc.backend.stages.workers import Spread
from rocc.common import limits, tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Bools, Floats, chosen, total, unique
from rocc.errors import NotApplicable
from rocc.plans.multistage.approximations import at_nodes, distinct_points, rescued
from rocc.plans.multistage.lattice import Lattice, Outcomes

_REMEMBERED = 1500  # trial states of a node, at which a cut must be the highest to stay (level-one selection)
_SHARED = 0.3  # of the outcomes that a node can reach, from which a trial state serves every node
_WIDE = 12  # outcomes of a node, from which most are only bounded
_WIDEST = 16.0  # times their typical range, that trial states reach at first
_LEANINGS = (0.0, 1.0, 0.0, 2.0)  # of the paths in turn: standard deviations of their cost above its mean, roughly
_NEAR = 1e4  # natural units, up to which a state costs a cut no digits that matter
_RARE = 2.0  # rare outcomes that a path meets, roughly


class Trainer:
    """The cuts of each stage and node, and the passes that add to them."""

    def __init__(self, lattice: Lattice, outcomes: Sequence[Outcomes], spread: Spread) -> None:
        self.lattice, self.staging, self.stages = lattice, lattice.staging, lattice.staging.stages
        self.outcomes, self.spread = outcomes, spread
        self.rng = np.random.default_rng([self.staging.model.options.seed, 0])
        self.solvers: list[list[CutSolver]] = []
        for stage, nodes in zip(self.stages, lattice.nodes, strict=True):
            cuts = None if stage is self.stages[-1] else Cuts.none(len(stage.problem.outgoing))
            self.solvers.append([CutSolver(stage.problem, cuts, spread) for _ in nodes])
        self.trials: dict[tuple[int, int], Floats] = {}  # by stage and node
        self.made = 0  # cuts so far
        self.step = 1  # one in so many outcomes is solved, and the others are bounded by dual vertices
        self.has_complete_recourse = True  # as far as has been seen
        self._severities: dict[int, Floats] = {}
        self._vertices: dict[int, list[DualVertices]] = {}

    def first_stage(self, cuts: Cuts | None = None) -> Decided:
        """Solve stage 0, by default with all its cuts."""
        own, problem, solver = self.solvers[0][0], self.stages[0].problem, None
        if len(problem.integer):
            solver = IntegerSolver(problem, cuts or own.cuts)
        found = (solver or (CutSolver(problem, cuts) if cuts else own.frozen())).solve(
            np.zeros((1, 0)), self.outcomes[0].z
        )
        return found._replace(y=found.y[:, : len(problem.lower)])

    def lower_bound(self, first: Decided) -> float:
        """Return the cost that no policy beats, given the solution of stage 0. No doubtful cut counts."""
        cuts = self.solvers[0][0].cuts
        if first.doubtful[0] and cuts and cuts.doubtful.any():
            first = self.first_stage(cuts.select(~cuts.doubtful))
        return -np.inf if first.doubtful[0] else float(first.values[0])

    def after(self, first: Decided, count: int = 1) -> Visits:
        """Return the state that stage 0 hands on, so many times."""
        return Visits(np.repeat(first.y[:, self.stages[0].problem.outgoing], count, axis=0), np.zeros(count, np.int64))

    def leaning(self, number: int, outcomes: Outcomes) -> Floats:
        """Return the log-weights of a stage's outcomes that make a path's cost one standard deviation worse."""
        severity = self._severities.get(number, NO_FLOATS)
        is_known = len(severity) == len(outcomes.node)
        return severity / np.sqrt(len(self.stages) - 1) if is_known else np.zeros(len(outcomes.node))

    def mean_path(self) -> list[Visits] | None:
        """Return the states of the best plan for the mean outcome, at every node; None if there is no such plan."""
        staging, means, masses = self.staging, np.ones(len(self.staging.sizes)), np.ones(1)
        for stage, own, nodes in zip(self.stages, self.outcomes, self.lattice.nodes, strict=True):
            means[stage.coefficients] = masses @ own.masses @ own.z
            masses = total(own.node, masses @ own.masses, len(nodes))
        if (y := staging.best_plan(means)) is None:
            return None
        visits = []
        for stage, nodes in zip(self.stages[:-1], self.lattice.nodes, strict=False):
            terms = stage.states.terms
            state = total(terms.row, terms.value * means[terms.factor] * y[terms.column], len(stage.states.units))
            visits.append(Visits(np.tile(state, (len(nodes), 1)), np.arange(len(nodes))))
        return visits

    def forward(self, first: Decided, count: int, solvers: Sequence[Sequence[Solver]] | None = None) -> list[Visits]:
        """Follow the policy along so many random paths. One that meets an infeasible stage goes on as best it can.

        Some paths lean towards costly outcomes, as most of a policy's loss lies on those.
        """
        visits, kind = [self.after(first, count)], np.arange(count) % len(_LEANINGS)
        for number in range(1, len(self.stages) - 1):
            stage, outcomes, (states, nodes) = self.stages[number], self.outcomes[number], visits[-1]
            levels = (self.rng.permutation(count) + self.rng.random(count)) / count
            leanings = np.outer(_LEANINGS, self.leaning(number, outcomes))
            outcome = chosen(proposals(outcomes, min(_RARE / len(self.stages), 0.5), leanings)[kind, nodes], levels)
            z, nodes = outcomes.z[outcome], outcomes.node[outcome]
            found = at_nodes(stage, (solvers or self.solvers)[number], states, z, nodes)
            if np.isinf(found.values).any():
                rescued(stage, [solver.cuts for solver in self.solvers[number]], states, z, nodes, found)
            visits.append(Visits(found.y[:, stage.problem.outgoing], nodes))
            limits.check_time()
        return visits

    def backward(self, visits: Sequence[Visits], count: int) -> float:
        """Add cuts at these states, and at others nearby if they are fewer than `count`, from the last stage back.

        Returns how far the cost-to-go rose along a path, on average.
        """
        rise = 0.0
        for number in range(len(self.stages) - 1, 0, -1):
            own = visits[number - 1]
            if not len(own.nodes):
                continue
            before, trials = self.heights(number - 1, own), self._trials(number - 1, own, count)
            self.learn(
                number, Expansion(self.stages[number], self.bounding(number, self.step), self.outcomes[number], trials)
            )
            after = self.heights(number - 1, own)
            rise += float((after - before).mean()) if np.isfinite([before, after]).all() else np.inf
            limits.check_time()
        return rise

    def bounding(self, number: int, step: int) -> Sequence[Solver]:
        """Return solvers of a stage that solve one in `step` problems and bound the others, if it has such."""
        solvers, is_wide = self.solvers[number], len(self.outcomes[number].node) >= _WIDE * len(self.solvers[number])
        if self.step == 1 or not (is_wide and self.has_complete_recourse and self.stages[number].problem.is_fixed):
            return solvers
        if number not in self._vertices:
            self._vertices[number] = [DualVertices(solver, step) for solver in solvers]
        for each in self._vertices[number]:
            each.step = step
        return self._vertices[number]

    def heights(self, number: int, visits: Visits) -> Floats:
        """Return the cost-to-go that the cuts give these states; infinite where a feasibility cut rules one out."""
        found = np.empty(len(visits.nodes))
        for node in unique(visits.nodes).tolist():
            at, cuts = visits.nodes == node, self.solvers[number][node].cuts
            assert cuts is not None
            heights, is_optimality = cuts.heights(visits.states[at]), cuts.is_optimality
            is_out = (heights[:, ~is_optimality] > tolerances.STAGE_AT_PLAN).any(axis=1)
            found[at] = np.where(is_out, np.inf, heights[:, is_optimality].max(axis=1, initial=-np.inf))
        return found

    def _trials(self, number: int, visits: Visits, count: int) -> Visits:
        """Return the distinct states among some visits, filled up with random ones, at the nodes that they serve."""
        is_shared = self.outcomes[number + 1].possible.mean() >= _SHARED
        trials = visits.select(distinct_points(visits.states, NO_INTS if is_shared else visits.nodes)[0])
        if (missing := count - len(trials.nodes)) > count // 4 and trials.states.shape[1]:
            trials = trials.joined(self._nearby(number, trials, missing))
        if not is_shared:
            return trials
        nodes = np.arange(len(self.solvers[number]))
        return Visits(np.repeat(trials.states, len(nodes), axis=0), np.tile(nodes, len(trials.nodes)))

    def _nearby(self, number: int, trials: Visits, count: int) -> Visits:
        """Draw states around some trial states, at many distances, within their bounds."""
        problem, centres = self.stages[number].problem, trials.select(self.rng.integers(len(trials.nodes), size=count))
        lower, upper = problem.lower[problem.outgoing], problem.upper[problem.outgoing]
        reach = 4 * np.maximum(np.maximum(np.ptp(trials.states, axis=0), np.abs(trials.states).mean(axis=0)), 1)
        is_boxed = upper - lower < _WIDEST * reach
        slices = self.rng.permuted(np.tile(np.arange(count)[:, None], len(lower)), axis=0)
        levels = (slices + self.rng.random(slices.shape)) / count
        if (number, 0) in self.trials:
            reach = np.where(is_boxed, upper - lower, reach) * self.rng.random((count, 1)) ** 3
        else:  # at first the whole range is of interest: evenly in a box, and else ever more thinly
            reach = np.where(is_boxed, upper - lower, reach * _WIDEST ** (2 * levels - 1) ** 4)
        low, high = np.maximum(centres.states - reach, lower), np.minimum(centres.states + reach, upper)
        return Visits(low + (high - low) * levels, centres.nodes)

    def learn(self, number: int, expansion: Expansion) -> None:
        """Turn the solutions of one stage into cuts of the stage before."""
        found, place, (states, nodes) = expansion.found, expansion.place, expansion.visits
        slopes = self.stages[number].problem.state_slopes(expansion.z, found.duals, found.excess == 0)
        weights, self._severities[number] = expansion.weights(self.staging.form.mixture), expansion.severity()
        values, gradients = expansion.risk(weights), np.vecmat(weights, slopes[place])
        doubtful = (found.doubtful[place] & (weights > 0)).any(axis=1)
        if (is_out := np.isinf(values)).any():
            self.has_complete_recourse = False
            sizes = np.abs(slopes).max(axis=1, initial=0)
            sizes = np.where(sizes > tolerances.LEAST_PIVOT * found.excess, sizes, np.maximum(found.excess, 1))
            excess = (found.excess / sizes)[place] * expansion.is_infeasible
            self._refuse_endless_need(number, excess, expansion.outcomes.is_far)
            worst = place[np.arange(len(place)), excess.argmax(axis=1)][is_out]
            values[is_out], gradients[is_out] = excess.max(axis=1)[is_out], slopes[worst] / sizes[worst, None]
        is_far = np.abs(states).max(axis=1, initial=0) > _NEAR
        rounding = tolerances.CUT_ROUNDING * is_far * (np.abs(values) + np.vecdot(np.abs(gradients), np.abs(states)))
        rows = np.column_stack([gradients, is_out - 1.0, values - np.vecdot(gradients, states) - rounding])
        new = Cuts(rows, doubtful & ~is_out, self.made + np.arange(len(rows)))
        self.made += len(rows)
        for node in unique(nodes).tolist():
            at = nodes == node
            self._add(number - 1, node, new.select(at), states[at & ~is_out])

    def _refuse_endless_need(self, number: int, excess: Floats, is_far: Bools) -> None:
        """Give up if a stage is the more infeasible the farther out its right side is, as then no state will do."""
        problem, far, near = self.stages[number].problem, excess[:, is_far], excess[:, ~is_far]
        links = problem.links
        is_additive = not problem.matrix.factor.any() and not links.factor[links.column < problem.states].any()
        if is_additive and (far.max(axis=1, initial=0) > 2 * near.max(axis=1) + tolerances.STAGE_AT_PLAN).any():
            raise NotApplicable(f"stage {number} has no feasible decision far out in the tail of a law without bounds")

    def _add(self, number: int, node: int, new: Cuts, states: Floats) -> None:
        """Add cuts to a node. Keep those that are the highest at some trial state, and the tightest on feasibility."""
        solver = self.solvers[number][node]
        assert solver.cuts is not None
        cuts = Cuts._make(map(np.concatenate, zip(solver.cuts, new, strict=True)))
        trials = np.vstack([self.trials.get((number, node), states[:0]), states])[-max(_REMEMBERED, len(states)) :]
        optimal, feasible = np.flatnonzero(cuts.is_optimality), np.flatnonzero(~cuts.is_optimality)
        if len(optimal) and len(trials):
            heights = cuts.select(optimal).heights(trials)
            heights[:, optimal >= len(solver.cuts.rows)] -= tolerances.CUT_FEASIBLE
            optimal = optimal[heights.argmax(axis=1)]
        if len(feasible):
            feasible = feasible[np.argsort(-cuts.rows[feasible, -1], kind="stable")]
            feasible = feasible[distinct_points(cuts.rows[feasible, :-2], NO_INTS)[0]]
        solver.cuts, self.trials[number, node] = cuts.select(unique(np.append(optimal, feasible))), trials

    def frozen(self) -> list[list[CutSolver | IntegerSolver]]:
        """Return solvers of the policy as it stands, with integrality."""
        return [
            [
                IntegerSolver(stage.problem, each.cuts, self.spread) if len(stage.problem.integer) else each.frozen()
                for each in own
            ]
            for stage, own in zip(self.stages, self.solvers, strict=True)
        ]
