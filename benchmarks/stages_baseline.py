"""A plain SDDP loop on HiGHS, as one would write it by hand: the baseline of `stages.py`.

Each stage is one warm-started program. An iteration draws one path, and adds one cut to each stage on the way back,
with level-one cut selection. It is given the stage problems that rocc finds, and a bound under each cost-to-go.
"""

import time

import numpy as np

from rocc.algorithms.sddp.algorithm import lattice_of
from rocc.backend.solvers import simplex
from rocc.backend.stages.in_turn import InTurn
from rocc.backend.stages.linked import Cuts
from rocc.model.risk.nested import envelope
from rocc.plans.multistage.lattice import Side

SELECTION = 25  # iterations between selections of cuts


class Subproblem:
    def __init__(self, stage, is_last, floor):
        self.stage, self.is_last = stage, is_last
        self.rows = np.arange(stage.shape[0], dtype=np.int32)
        self.columns = np.arange(stage.shape[1], dtype=np.int32)
        self.watched = np.append(stage.outgoing, stage.shape[1]).astype(np.int32)
        self.cuts, self.limits, self.trials = [], [], []
        matrix = stage.matrix.at(np.ones((1, 1)), (stage.shape[0], stage.shape[1] + 1))
        bounds = np.append(stage.lower, 0 if is_last else floor), np.append(stage.upper, 0 if is_last else np.inf)
        costs = np.append(np.zeros(stage.shape[1]), 1)
        self.solver = simplex.loaded(matrix, costs, bounds, (np.zeros(len(self.rows)),) * 2)
        self.solver.changeColsCost(len(self.columns), self.columns, stage.costs(np.ones((1, 64)))[0])

    def solve(self, state, z):
        """Solve at each outcome. Returns the values, their slopes in the state, and the last state out."""
        stage, solver, states = self.stage, self.solver, np.tile(state, (len(z), 1))
        sides, values, duals = stage.sides(states, z), np.empty(len(z)), np.empty((len(z), len(self.rows)))
        lower, costs = np.where(stage.equal, sides, -np.inf), stage.costs(z) if stage.cost.factor.any() else None
        for at in range(len(z)):
            solver.changeRowsBounds(len(self.rows), self.rows, lower[at], sides[at])
            if costs is not None:
                solver.changeColsCost(len(self.columns), self.columns, costs[at])
            if simplex.run(solver) != "kOptimal":
                return self.feasibility_cut(state, z[at : at + 1], sides[at : at + 1])
            solution = solver.getSolution()
            values[at], duals[at] = solver.getObjectiveValue(), solution.row_dual[: len(self.rows)]
        values += stage.carried_costs(states, z)
        slopes = stage.state_slopes(z, -duals, np.ones(len(z), bool))
        return values, slopes, np.array(solution.col_value)[stage.outgoing]

    def feasibility_cut(self, state, z, sides):
        rows = np.reshape(self.limits, (-1, len(self.watched) + 1))
        found = InTurn(self.stage, Cuts(rows, np.zeros(len(rows), bool), np.arange(len(rows)))).solve(sides, z)
        (slope,) = self.stage.state_slopes(z, found.duals, np.zeros(1, bool))
        return None, np.concatenate([slope, [0, found.excess[0] - slope @ state]]), None

    def add(self, cut, state=None):
        self.solver.addRow(-np.inf, -cut[-1], len(self.watched), self.watched, cut[:-1])
        (self.limits if state is None else self.cuts).append(cut)
        if state is not None:
            self.trials.append(np.append(state, [0, 1]))

    def select(self):
        if not self.cuts:
            return
        count = len(self.cuts) + len(self.limits)
        self.solver.deleteRows(count, np.arange(len(self.rows), len(self.rows) + count, dtype=np.int32))
        self.cuts = [self.cuts[at] for at in np.unique((np.array(self.trials) @ np.array(self.cuts).T).argmax(axis=1))]
        for cut in self.cuts + self.limits:
            self.solver.addRow(-np.inf, -cut[-1], len(self.watched), self.watched, cut[:-1])


def seconds_to_reach(model, bound, limit, seed=0):
    """Return how long the lower bound takes to reach this cost; None if that is more than `limit` seconds."""
    lattice = lattice_of(model)
    staging, outcomes, rng = lattice.staging, lattice.outcomes(Side.LOWER, 1), np.random.default_rng(seed)
    last, started = len(outcomes) - 1, time.perf_counter()
    floor = min(2 * bound / staging.cost_unit, 0)
    stages = [
        [Subproblem(stage.problem, at == last, floor) for _ in lattice.nodes[at]]
        for at, stage in enumerate(staging.stages)
    ]
    for iteration in range(1, 10**9):
        values, _, state = stages[0][0].solve(np.zeros(0), outcomes[0].z)
        if values[0] * staging.cost_unit >= bound or time.perf_counter() - started > limit:
            return time.perf_counter() - started if values[0] * staging.cost_unit >= bound else None
        path = [(state, 0)]
        for at in range(1, last):
            own, (state, node) = outcomes[at], path[-1]
            drawn = rng.choice(len(own.node), p=own.masses[node])
            if (state := stages[at][own.node[drawn]].solve(state, own.z[drawn : drawn + 1])[2]) is None:
                break
            path.append((state, own.node[drawn]))
        for at in range(len(path), 0, -1):
            own, (state, node) = outcomes[at], path[at - 1]
            parts = [stages[at][each].solve(state, own.z[own.node == each]) for each in range(len(stages[at]))]
            if limits := [cut for values, cut, _ in parts if values is None]:
                stages[at - 1][node].add(limits[0])
                continue
            order = np.argsort(np.argsort(own.node, kind="stable"))
            values, slopes = (np.concatenate([part[each] for part in parts])[order] for each in (0, 1))
            (weights,) = envelope(staging.form.mixture, values[None], own.masses[[node]], own.counts[[node]])
            slope = weights @ slopes
            stages[at - 1][node].add(np.concatenate([slope, [-1, weights @ values - slope @ state]]), state)
        for subproblem in (each for own in stages for each in own) if iteration % SELECTION == 0 else ():
            subproblem.select()
