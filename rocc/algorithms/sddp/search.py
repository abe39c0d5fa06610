"""Train a policy, and bound its cost from above, until the two sides meet."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.algorithms.answer import OWN_SOLVER, Answer, DualBound
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.sddp import integer_recourse
from rocc.algorithms.sddp.expansion import Visits
from rocc.algorithms.sddp.inner_approximation import Survey, interpolated, survey
from rocc.algorithms.sddp.simulation import Estimate, estimate
from rocc.algorithms.sddp.training import Trainer
from rocc.backend.stages.linked import Cuts, Decided, Solver
from rocc.backend.stages.workers import Spread
from rocc.common import limits, tolerances
from rocc.common.statistics import upper_margin
from rocc.errors import NotApplicable, NumericalFailure, OutOfTime
from rocc.model.ir.model import Rule
from rocc.model.ir.trace import Trace
from rocc.model.risk.nested import NEUTRAL
from rocc.model.uncertainty.frame import natural_frame
from rocc.plans.multistage.lattice import Lattice, Side
from rocc.plans.multistage.policy import StagePolicy
from rocc.plans.plan import Plan

METHOD = "sddp"
_BATCH, _LARGEST_BATCH = 600, 12_000  # stage problems in one step of a backward pass, at first and at most
_FEW_STATES = 2  # up to which a proof is tried before draws
_POINTS, _MOST_POINTS = 48, 2048  # of a survey, for each state at first; and at most
_SMALL_TREE = 2048  # paths, up to which a proof is tried with any number of states
_PROOFS = 3  # that fail before draws are tried too
_CELLS, _MOST_CELLS = 16, 1024  # of a stage's continuous laws, at first and at most
_PATHS, _LEAST_PATHS, _MOST_PATHS = 100, 30, 20_000  # of a simulation: usually at least, in a hurry, and at most
_SIMULATED, _MOST_SIMULATED = 30_000, 200_000  # stage problems that a simulation is worth; and in one of its steps
_MOST_TRIALS = 300  # states in one step of a backward pass
_STEP, _SIMULATED_STEP = (
    12,
    4,
)  # one in so many outcomes is solved: in training, and that many times fewer in a simulation
_BOUND = 0.05  # of a stage problem, that its bound by dual vertices costs
_CALL = 150  # stage problems that cost as much as one step does by itself
_FAILED = 60  # iterations without a lower bound, after which the cost is taken to have none
_HURRY = 3.0  # seconds for a last look at the policy after Ctrl-C


class Candidate(NamedTuple):
    """A policy, and what it costs at most, in natural units."""

    cost: float
    policy: StagePolicy
    is_drawn: bool


class Search:
    """One run of SDDP for a tracker. It ends after the work of `effort` stage problems at the latest."""

    def __init__(
        self,
        tracker: BoundsTracker,
        lattice: Lattice,
        spread: Spread,
        effort: float,
        cuts: Sequence[Sequence[Cuts | None]] = (),
    ) -> None:
        self.tracker, self.lattice, self.staging, self.clock = tracker, lattice, lattice.staging, tracker.session.clock
        self.effort = effort
        self.cells = _CELLS
        self.trainer = Trainer(lattice, lattice.outcomes(Side.LOWER, self.cells), spread)
        for solvers, given in zip(self.trainer.solvers, cuts, strict=False):
            for solver, own in zip(solvers, given, strict=True):
                solver.cuts = own
        stages, axes = self.staging.stages, lattice.axes
        self.states = max(len(stage.problem.outgoing) for stage in stages)
        self.is_integer = any(len(stage.problem.integer) for stage in stages[1:])
        self.is_neutral = self.staging.form.mixture == NEUTRAL
        self.is_curved = all(lattice.curvature(axis) for axis in axes)  # whether the cells give bounds
        self.is_bounded = all(np.isfinite([axis.marginal.lower, axis.marginal.upper]).all() for axis in axes)
        is_small = self.states <= _FEW_STATES or lattice.path_count() <= _SMALL_TREE
        self.seeks_proof = not self.is_neutral or (
            is_small and self.is_curved and self.is_bounded and not self.is_integer
        )
        self.trainer.step = 1 if self.seeks_proof else _STEP
        self.points, self.paths = _POINTS * min(max(self.states, 1), 3), 0
        self.lower, self.best = -np.inf, dict[bool, Candidate]()  # by whether it rests on draws
        self.iterations = self.failures = self.work = self.simulations = 0
        self.optimism = 0.3  # the gap of a policy, over how far its cuts then rise along a path
        self.started, self.first = time.monotonic(), self.trainer.first_stage()

    def run(self) -> None:
        """Search until the gap is closed, the time is up or Ctrl-C is pressed. Then hand over the best policy."""
        try:
            with limits.until(self.clock.deadline):
                self._train()
        except OutOfTime:
            self.hand_over(self.clock.deadline - time.monotonic())
            self.tracker.is_late = not self.tracker.gap <= self.tracker.target
            if self.tracker.is_late:
                raise
        except NotApplicable:
            if self.best:
                self.hand_over(0)
            raise
        except KeyboardInterrupt:
            self.hand_over(_HURRY)
            raise
        else:
            self.hand_over(self.clock.deadline - time.monotonic())

    @property
    def width(self) -> int:
        """The work at one state of the widest stage, in stage problems."""
        number, outcomes = max(enumerate(self.trainer.outcomes), key=lambda each: len(each[1].node))
        is_exact = self.trainer.bounding(number, self.trainer.step) is self.trainer.solvers[number]
        return len(outcomes.node) if is_exact else 1 + int(len(outcomes.node) * (1 / self.trainer.step + _BOUND))

    @property
    def slack(self) -> float:
        """The gap that is asked for, in natural units."""
        return max(self.tracker.target * abs(self.lower if np.isfinite(self.lower) else 0), tolerances.SOLVER_NOISE)

    @property
    def upper(self) -> float:
        """What the best policy so far costs at most."""
        return min((each.cost for each in self.best.values()), default=np.inf)

    @property
    def is_closed(self) -> bool:
        """Whether the best policy is within the gap."""
        return self.upper - self.lower <= self.slack * (1 - self.tracker.target)

    def _train(self) -> None:
        """Add cuts, and look at the policy whenever it may be good enough."""
        visits = self.trainer.mean_path()
        while np.isfinite(self.first.values[0]) and not self.tracker.is_over:
            if self.work > self.effort:
                self.tracker.skip(METHOD, "it reached its limit on work")
                return
            if not self._has_time():
                raise OutOfTime
            count = int(
                min(_BATCH * max(self.iterations / 3, 0.8 if self.iterations else 1.5), _LARGEST_BATCH) / self.width
            )
            count = int(np.clip(count, 4 + self.iterations // 2, self.points if self.seeks_proof else _MOST_TRIALS))
            visits = visits or self._forward(count)
            rise = self.trainer.backward(visits, count)
            self._count(max(count, *(len(own.nodes) for own in visits)))
            self.iterations, self.first = self.iterations + 1, self.trainer.first_stage()
            self._raise_bound()
            if not np.isfinite(self.first.values[0]) and self.lower < np.inf:
                raise NumericalFailure("the solver failed on its first stage")
            if self.lower == np.inf:
                return
            if self.lower == -np.inf and (self.iterations > _FAILED or rise <= self.slack):
                raise NotApplicable("its cost seems to have no lower bound")
            visits, is_stuck = self._survey() if self.seeks_proof else self._look(rise)
            if is_stuck and self.is_integer:
                self._partition()
            if is_stuck or self.is_closed:
                return
        self._raise_bound()

    def _forward(self, count: int) -> list[Visits]:
        """Draw trial states. With integer recourse every other pass keeps to it, as the policy will."""
        solvers = self.trainer.frozen() if self.is_integer and self.iterations % 2 else None
        return self.trainer.forward(self.first, count, solvers)

    def _count(self, visits: int) -> None:
        """Add the work of solving each stage at all outcomes after so many visits."""
        weight = 1 if self.trainer.solvers[1][0].method else 20
        self.work += len(self.staging.stages) * (_CALL + weight * visits * self.width)

    def _seconds(self, visits: int) -> float:
        """Estimate how long it takes to solve each stage at all outcomes after so many visits."""
        rate = (time.monotonic() - self.started) / max(self.work, 1)
        return rate * len(self.staging.stages) * (_CALL + visits * self.width)

    def _has_time(self) -> bool:
        """Return whether another iteration would leave time to look at its policy."""
        look = self._seconds(3 * self.points if self.seeks_proof else _PATHS)
        return not self.iterations or time.monotonic() + 1.5 * look + self._seconds(_LEAST_PATHS) < self.clock.deadline

    def _raise_bound(self) -> None:
        """Give the tracker the lower bound, which holds for the laws as written if their cells bound them."""
        self.lower = max(self.lower, self.trainer.lower_bound(self.first))
        if not self.is_curved and self.lower < np.inf:
            self.tracker.reason = (
                "the cost is neither convex nor concave in a continuous law, so its cells bound nothing"
            )
        elif self.lower > -np.inf and not self.tracker.is_weakened:
            self.tracker.bound(DualBound(self.lower * self.staging.cost_unit, "the cuts of SDDP"))

    def _survey(self) -> tuple[list[Visits] | None, bool]:
        """Survey the policy's states, and try a proof if it seems good. Returns trial states, and whether to stop."""
        found = survey(self.trainer, self.first, self.trainer.outcomes, self.points)
        self._count(self.points)
        if found.is_cut_short:
            died = len(found.visits)
            others = self._forward(self.points)
            return [*map(Visits.joined, found.visits, others), *others[died:]], False
        if found.residual > (1 if found.expansions else 0.6) * self.slack or self.lower == -np.inf:
            self.points += self.points // 8 if self.iterations > 4 and self.points < _MOST_POINTS // 4 else 0
            return found.visits, False
        self._prove(None if self.lattice.axes else found)
        if self.upper - self.lower > self.slack:
            self.failures += 1
            can_grow = self.points < _MOST_POINTS and self.points * self.width < _MOST_SIMULATED
            self.points = min(2 * self.points, _MOST_POINTS) if can_grow else self.points
            if self.is_neutral and (self.failures >= _PROOFS or self.upper == np.inf or not can_grow):
                self.seeks_proof = False
            elif not self._refined() and not can_grow and found.residual < 0.1 * self.slack:
                self.tracker.skip(METHOD, "no finer interpolation is within reach")
                return None, True
        return found.visits, False

    def _prove(self, found: Survey | None) -> None:
        """Bound the cost of a policy by interpolation. Under an endless law that leaves out its farthest tail."""
        outcomes = self.lattice.outcomes(Side.UPPER, self.cells) if self.lattice.axes else self.trainer.outcomes
        found = found or survey(self.trainer, self.first, outcomes, self.points)
        if not found.is_cut_short:
            cost, solvers = interpolated(self.trainer, self.first, outcomes, found)
            self._keep(cost, StagePolicy(self.lattice, self.first, self.trainer.frozen(), solvers), not self.is_bounded)
        self._count(2 * self.points)

    def _look(self, rise: float) -> tuple[list[Visits] | None, bool]:
        """Simulate the policy if its cuts have risen little. Returns trial states, and whether to stop."""
        if rise * self.optimism > 0.7 * self.slack or self.lower == -np.inf:
            return None, False
        is_trained = rise <= 0.3 * self.slack
        if self.is_integer and not is_trained:
            return None, False
        found = self._simulate(max(self.paths, self._usual_paths()))
        visits = [
            own.select(np.arange(min(len(own.nodes), _MOST_TRIALS, _LARGEST_BATCH // self.width + 1)))
            for own in found.visits
        ]
        if found.mean == np.inf:
            self.failures += 1
            if is_trained and self.failures > _FAILED // (10 if self.is_integer else 1):
                if self.is_integer:
                    return None, True
                raise NotApplicable("its policy meets outcomes at which no decision is feasible")
            others = self._forward(self.points)
            return [*map(Visits.joined, found.visits, others), *others[len(visits) :]], False
        gap = found.mean - self.lower
        if self.is_integer:
            return None, True
        if gap < 0.8 * self.slack:  # more paths may show it
            margin = upper_margin(found.costs, 0.001, self.slack)
            self.paths = int(len(found.costs) * np.clip((margin / (self.slack - gap)) ** 2, 1, 4))
        if found.shortfall > 0.5 * max(gap, 0.8 * self.slack):
            self.trainer.step = max(self.trainer.step // 2, 1)
        if self.lattice.axes and gap > 0.5 * self.slack and rise < gap:
            if not self._refined() and rise < 0.3 * gap and gap > 0.9 * self.slack:
                self.tracker.skip(METHOD, "no finer grid of the laws is within reach")
                return None, True
        elif rise > 0:
            self.optimism = float(np.clip(gap / rise, 0.1, 10))
        return visits, False

    def _usual_paths(self) -> int:
        """Return the paths of a first simulation."""
        return max(_SIMULATED // (self.width * len(self.staging.stages)), _PATHS)

    def _simulate(
        self, paths: int, first: Decided | None = None, preferred: Sequence[Sequence[Solver]] | None = None
    ) -> Estimate:
        """Bound the cost of the policy of the cuts, or of some `preferred` solvers, by fresh paths."""
        outcomes = self.lattice.outcomes(Side.MEANS, self.cells) if self.lattice.axes else self.trainer.outcomes
        policy = StagePolicy(self.lattice, first or self.first, self.trainer.frozen(), preferred)
        paths, solvers = min(paths, _MOST_PATHS), preferred or policy.outer
        self.simulations += 1
        rng, risk = (
            np.random.default_rng([self.staging.model.options.seed, self.simulations]),
            self.tracker.risk("high"),
        )
        parts, bounding = [], list[Sequence[Solver]](solvers)
        for number in () if self.is_integer else range(1, len(solvers)):
            own = self.trainer.bounding(number, self.trainer.step * _SIMULATED_STEP)
            bounding[number] = solvers[number] if own is self.trainer.solvers[number] else own
        for part in np.array_split(np.arange(paths), -(-paths * self.width // _MOST_SIMULATED)):
            parts.append(estimate(self.trainer, solvers, bounding, policy.first, outcomes, len(part), rng))
            self._count(len(part))
            if parts[-1].mean == np.inf:
                self.trainer.has_complete_recourse = False
                return parts[-1]
        found = Estimate(np.concatenate([part.costs for part in parts]), parts[-1].visits, parts[-1].shortfall)
        cost = max(found.mean, self.lower) + upper_margin(found.costs, risk, self.tracker.target * abs(found.mean))
        self._keep(cost, policy, is_drawn=True)
        return found

    def _partition(self) -> None:
        """Go on from the relaxation to a cost-to-go that need not be convex, if the model allows that."""
        if not integer_recourse.applies(self.trainer):
            self.tracker.skip(METHOD, "with integer recourse, its bound is that of the relaxation")
            return
        partitions = integer_recourse.Partitions(self.trainer)
        while not self.is_closed and partitions.solved < self.effort / 20:
            first = partitions.backward()
            if not np.isfinite(first.values[0]):
                return
            self.lower = max(self.lower, -np.inf if first.doubtful[0] else float(first.values[0]))
            self._raise_bound()
            found = self._simulate(2 * self._usual_paths(), first, partitions.solvers)
            if found.mean - self.lower < 0.7 * self.slack and not self.is_closed:  # more paths may show it
                self._simulate(5 * self._usual_paths(), first, partitions.solvers)
            if not partitions.refine(found.visits):
                return

    def _refined(self) -> bool:
        """Cut the laws into more cells, if there are any and that can be afforded. The cuts so far still hold."""
        axes = max(map(len, self.lattice.cut))
        if not axes or self.cells >= _MOST_CELLS:
            return False
        self.cells = min(self.cells * 2 ** min(axes, 3), _MOST_CELLS)
        self.trainer.outcomes = self.lattice.outcomes(Side.LOWER, self.cells)
        return True

    def _keep(self, cost: float, policy: StagePolicy, is_drawn: bool) -> None:
        """Keep a policy if it is the best of its kind. Each stage's value may be too low by the solver's tolerance."""
        noise = len(self.staging.stages) * tolerances.CUT_FEASIBLE
        cost += noise if abs(cost) > noise else 0
        if cost < (self.best[is_drawn].cost if is_drawn in self.best else np.inf):
            self.best[is_drawn] = Candidate(cost, policy, is_drawn)
            self.tracker.expect(METHOD, self.upper * self.staging.cost_unit)

    def hand_over(self, seconds: float) -> None:
        """Offer the best policy. Unless that closes the gap, first look at the latest for about so long."""
        if not np.isfinite(self.first.values[0]):
            return
        with limits.lifted():
            is_open = self.upper - self.lower > self.slack or not self.best
            if is_open and not (self.is_integer and self.best) and (seconds > 0 or not self.best):
                self._last_look(seconds)
            proven = self.best.get(False)
            is_enough = proven and proven.cost - self.lower <= self.slack
            for each in [proven] if proven and is_enough else sorted(self.best.values(), key=lambda each: each.cost):
                cost = each.cost * self.staging.cost_unit
                answer = policy_answer(each.policy, cost, each.is_drawn, self.tracker.task.trace)
                if self.tracker.offer(answer, METHOD, cost, each.is_drawn):
                    return

    def evaluate(self, policy: StagePolicy, seconds: float) -> None:
        """Bound the cost of a policy with the trainer's cuts, without training, and offer it."""
        self.trainer.step = 1
        if self.is_integer:
            self._simulate(2 * self._usual_paths(), policy.first, policy.preferred)
        else:
            self.points *= 4
            self._last_look(seconds)
        if self.best:
            self.hand_over(0)
        else:
            self.tracker.skip(METHOD, "the saved policy meets outcomes at which no decision is feasible")

    def _last_look(self, seconds: float) -> None:
        """Bound the cost of the latest policy, with as many points or paths as there is time for."""
        affordable = (
            min(seconds, 1e6) / max(self._seconds(_PATHS), tolerances.TINY) * _PATHS if self.work else 4 * _PATHS
        )
        if self.seeks_proof:
            self.points = int(np.clip(affordable / 2, _LEAST_PATHS, self.points))
            self._prove(None)
        if self.is_neutral and (not self.seeks_proof or not self.best):
            self._simulate(int(np.clip(0.8 * affordable, _LEAST_PATHS, max(self.paths, 2 * self._usual_paths()))))


def policy_answer(policy: StagePolicy, cost: float, is_drawn: bool, trace: Trace) -> Answer:
    """Return the answer of a policy that costs at most this, in the model's own units."""
    model, trace = policy.model, trace.copy()
    how = "fresh paths bound its cost" if is_drawn else "interpolation bounds its cost"
    trace.note(None, f"SDDP found the policy, and {how}", "sampled" if is_drawn else "safe")
    sense, ambiguity, prices = model.objective.sense if model.objective else 1, model.ambiguity, policy.sample.prices
    frame = ambiguity if ambiguity.scenarios else ambiguity.standardised(*natural_frame(ambiguity))
    assert prices is not None
    is_whole = np.isfinite(prices).all() and not policy.sample.is_held_back
    means = sense * prices.mean(axis=1) + 0.0 if is_whole else None
    plan = Plan(policy.x, policy, frame)
    return Answer(
        "optimal", trace, OWN_SOLVER, policy.staging.size, Rule.OPTIMAL, sense * cost, plan, means, method=METHOD
    )
