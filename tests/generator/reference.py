"""The optimum of a spec on a grid: an extensive form, with cutting planes for all that is not linear."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from generator import risk
from generator.expressions import FUNCTIONS, MEASURES, symbol, value
from generator.programs import Infeasible, LinearProgram

_ROUNDS = 40
_CUT = 1e-8  # of the range of the costs: what the search for a measure may be off by, so a cut is lowered by it
_IDLE = 1e8  # times a quantity, from which a bound is left out of the program, and only checked


class Linear(NamedTuple):
    """An affine function for each outcome, or one for all. Each term is a column and a coefficient by outcome."""

    constant: np.ndarray
    terms: tuple = ()

    def __add__(self, other):
        return Linear(self.constant + other.constant, self.terms + other.terms)

    def __mul__(self, scale):
        return Linear(self.constant * scale, tuple((columns, values * scale) for columns, values in self.terms))

    def __sub__(self, other):
        return self + other * -1.0

    def at(self, solution):
        return self.constant + sum(solution[columns] * values for columns, values in self.terms)

    def matrix(self, count, width):
        parts = [[np.broadcast_to(each, count) for each in term] for term in self.terms] or [[np.zeros(count, int)] * 2]
        columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values + 0.0, (np.tile(np.arange(count), len(parts)), columns)), shape=(count, width))

    @property
    def count(self):
        return max(np.size(each) for each in (self.constant, *itertools.chain(*self.terms)))


def of_columns(columns):
    return Linear(np.zeros(1), ((columns, np.ones(1)),))


class Optimum(NamedTuple):
    """No plan costs less than `low` on the grid, and one was found that costs at most `high` there."""

    low: float
    high: float


def solve(world, fixed=None):
    """With `fixed` values for the vars, only the recourse is chosen, and only its constraints count."""
    try:
        whole = _ExtensiveForm(world, fixed)
        found = whole.solve()
        if not whole.is_relaxed:
            return found
        # The least cost is convex in `x`, so the best whole value is next to the best of all.
        x = whole.solution[whole.decisions["x"][0]]
        sides = [_solved_at(world, value) for value in (np.floor(x), np.floor(x) + 1)]
        return Optimum(found.low, min(side.high for side in sides))
    except Infeasible:
        return Optimum(np.inf, np.inf)
    except ArithmeticError:
        return Optimum(-np.inf, np.inf)


def _solved_at(world, x):
    try:
        whole = _ExtensiveForm(world, None)
        whole.program.row(whole.decisions["x"], [1.0], x, x)
        return whole.solve()
    except ArithmeticError:
        return Optimum(-np.inf, np.inf)


def named_outcomes(spec):
    """The corners of the named set, where its affine rows are worst."""
    return dict(zip(spec.named_set, np.array(list(itertools.product(*spec.named_set.values()))).T, strict=True))


class _ExtensiveForm:
    def __init__(self, world, fixed):
        self.world, self.spec, self.program, self.cuts = world, world.spec, LinearProgram(), []
        self.is_fixed, self.data, self.decisions = fixed is not None, world.outcomes | (fixed or {}), {}
        for decision in (each for each in self.spec.decisions if each.name not in self.data):
            node = np.zeros(1, int)
            if decision.is_recourse:
                seen = np.array([world.outcomes[name] for name in decision.observes or world.outcomes])
                node = np.unique(seen.T, axis=0, return_inverse=True)[1].ravel()
            high = decision.high if decision.high < _IDLE * self.spec.unit else np.inf
            self.decisions[decision.name] = self.program.columns(node.max() + 1, decision.low, high, decision.integer and decision.is_recourse)[node]  # fmt: skip
        self.is_relaxed = self.spec.decisions[0].integer and not self.is_fixed
        self.rows = [row for row in self.spec.rows if row.expr.names & set(self.decisions) or not self.is_fixed]
        for row in self.rows:
            found = self.linear(row.expr, self.data | named_outcomes(self.spec) if row.over_set else self.data)
            if np.min(found.constant) > -_IDLE * self.spec.unit:
                self.at_most_zero(found, row.equal)
        for chance in (each for each in self.spec.chances if each.threshold and not self.is_fixed):
            needed = np.max([value(row, self.data | {chance.threshold: 0}) for row in chance.rows], axis=0)
            least = risk.worst_quantile(world, needed + 1.1 * world.width, chance.risk)  # enough within each cell too
            self.at_most_zero(self.linear(least - symbol(chance.threshold), self.data))
        self.cost = self.program.columns(1)
        self.at_most_zero(self.linear(self.spec.cost, self.data) - of_columns(self.cost))

    def at_most_zero(self, found, equal=False):
        right = -np.broadcast_to(found.constant, found.count)
        self.program.rows(found.matrix(found.count, self.program.width), right if equal else right - np.inf, right)

    def linear(self, node, data):
        """An upper bound on a convex expression, which the program can make tight; a lower one on a `min`."""
        if not node.names & set(self.decisions):
            found = risk.limits(self.world, node, data)[0] if node.op in MEASURES else None
            if found is not None or not node.has_measure:
                return Linear(np.atleast_1d(value(node, data) if found is None else found) + 0.0)
        if node.op == "symbol":
            return of_columns(self.decisions[node.detail])
        args = [self.linear(arg, data) for arg in node.args]
        if node.op == "add":
            return sum(args[1:], args[0])
        if node.op == "mul":
            return args[0] * args[1].constant if args[0].terms else args[1] * args[0].constant
        if node.op in MEASURES:
            return self.measure(node, args[0])
        least = -np.inf if node.op in ("max", "min") else 0
        bound = of_columns(self.program.columns(max(arg.count for arg in args), least))
        if node.op in ("max", "min", "abs"):
            for piece in [args[0], args[0] * -1.0] if node.op == "abs" else args:
                self.at_most_zero(bound - piece if node.op == "min" else piece - bound)
        else:
            self.cuts.append(lambda solution: self.tangents(node.op, args, bound, solution))
        return bound

    def tangents(self, op, args, bound, solution):
        at = [np.broadcast_to(arg.at(solution), bound.count) for arg in args]
        at = [np.minimum(at[0], 8)] if op == "exp" else at
        found = FUNCTIONS[op](*at)
        slopes = {"square": [2 * at[0]], "exp": [found]}.get(op) or [each / np.maximum(found, 1e-300) for each in at]
        moves = [(arg - Linear(point)) * slope for arg, point, slope in zip(args, at, slopes, strict=True)]
        self.at_most_zero(sum(moves, Linear(found)) - bound)

    def measure(self, node, cost):
        world = self.world
        if node.op == "E" and not world.kl:
            return self.worst_mean(cost)
        if node.op == "CVaR" and not world.kl:
            level, excess = of_columns(self.program.columns(1)), of_columns(self.program.columns(world.size, 0))
            self.at_most_zero(cost - level - excess)
            return level + self.worst_mean(excess) * (1 / node.detail)
        bound = of_columns(self.program.columns(1))

        def cut(solution):
            costs = np.broadcast_to(cost.at(solution), world.size)
            found, slope, _ = risk.worst(world, node, costs)
            found -= _CUT * np.ptp(costs)
            self.at_most_zero(self.weighed(cost, slope) + Linear(np.array([found - slope @ costs])) - bound)

        if node.op == "entropic" and node.detail == 0 and not world.is_single:
            self.at_most_zero(cost - bound)
        else:
            self.at_most_zero(self.weighed(cost, world.worst_weights(0.0)) - bound)  # each measure is above the mean
            self.cuts.append(cut)
        return bound

    def weighed(self, cost, weights):
        total, row = self.program.columns(1), weights @ cost.matrix(len(weights), self.program.width)
        row[total] = -1
        constant = -weights @ np.broadcast_to(cost.constant, len(weights))
        self.program.row(np.arange(len(row)), row, constant, constant)
        return of_columns(total)

    def worst_mean(self, cost):
        """By the dual of the linear program over the weights."""
        world, cells = self.world, len(self.world.scenario)
        if world.is_single:
            return self.weighed(cost, world.worst_weights(0.0))
        sides = [(sign * row, sign * end) for sign, ends in ((1, world.high), (-1, world.low)) for row, end in zip(world.limits, ends, strict=True) if np.isfinite(end)]  # fmt: skip
        prices = self.program.columns(len(sides), 0)
        cover = Linear(np.zeros(cells), tuple((price, row) for price, (row, _) in zip(prices, sides, strict=True)))
        mixing, width = sparse.kron(world.known.weights[None], sparse.eye_array(cells)), self.program.width
        matrix = mixing @ cost.matrix(world.size, width) - cover.matrix(cells, width)
        right = -(mixing @ np.broadcast_to(cost.constant, world.size)) * world.cell_unit
        self.program.rows(sparse.diags_array(world.cell_unit) @ matrix, right - np.inf, right)
        return Linear(np.zeros(1), tuple((price, end) for price, (_, end) in zip(prices, sides, strict=True)))

    def solve(self):
        high, floor = np.inf, -1e6 * self.spec.unit
        self.at_most_zero(Linear(np.array([floor])) - of_columns(self.cost))
        for _ in range(_ROUNDS):
            solution = self.solution = self.program.minimise(self.cost, [1.0])
            low = solution[self.cost[0]]
            high = min(high, self.cost_of(solution))
            if not self.cuts or high - low <= 1e-7 * max(abs(low), self.spec.unit):
                break
            for cut in self.cuts:
                cut(solution)
        if low > high + 1e-7 * max(abs(low), self.spec.unit):
            raise ArithmeticError("the simplex method lost its accuracy")
        return Optimum(low, high)

    def cost_of(self, solution):
        """What the plan in a solution costs at most, by evaluation alone; infinite if it breaks anything."""
        spec, world, values = self.spec, self.world, dict(self.data)
        for decision in (each for each in spec.decisions if each.name in self.decisions):
            values[decision.name] = np.clip(solution[self.decisions[decision.name]], decision.low, decision.high)
        for row in self.rows:
            given = values | named_outcomes(spec) if row.over_set else values
            sides = [row.expr, -row.expr] if row.equal else [row.expr]
            allowed = (1e-8 if row.expr.has_measure else 1e-11) * spec.unit
            if max(risk.limits(world, side, given)[1] for side in sides) > allowed:
                return np.inf
        for chance in (each for each in spec.chances if not each.threshold and not self.is_fixed):
            broken = np.max([value(row, values) + 1.1 * world.width for row in chance.rows], axis=0) > 0
            if risk.worst_chance(world, broken) > chance.risk:
                return np.inf
        return risk.limits(world, spec.cost, values)[1]
