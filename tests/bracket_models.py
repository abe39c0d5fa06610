"""Random small models of each class with their true optima, found by brute force and without rocc.

`python tests/bracket_models.py 50` checks 50 of each class, and prints how many brackets held the truth and closed.
"""

import itertools
import sys
from typing import NamedTuple

import numpy as np
from helpers import cvar, entropic, listed, product
from scipy import integrate, optimize, sparse, stats

import rocc
from rocc.algorithms.bracketing.tracker import DEFECT


class Case(NamedTuple):
    text: str
    truth: float
    error: float = 1e-6  # of the brute force, relative
    closes: bool = True  # whether `tighten` should reach a gap of 0.1%


class TwoStages(NamedTuple):
    """The least `c x + q y` with `T x + W y >= h + H z`, `0 <= x <= 6` and `0 <= y <= cap`."""

    c: np.ndarray
    q: np.ndarray
    T: np.ndarray
    W: np.ndarray
    h: np.ndarray
    H: np.ndarray
    cap: float
    integer: bool
    unit: float  # of the factors, as the model states them
    money: float

    @classmethod
    def drawn(cls, rng, factors, cap=1e3, integer=False):
        ints = rng.integers
        recourse = np.hstack([np.eye(3, dtype=int), ints(-1, 2, (3, 2))])
        sizes = 10.0 ** rng.choice([-3, 0, 0, 4], 2)
        matrices = ints(0, 3, (3, 2)), recourse, ints(0, 4, 3), ints(-3, 5, (3, factors))
        return cls(ints(1, 4, 2), np.append(ints(4, 9, 3), ints(1, 3, 2)), *matrices, cap, integer, *sizes)

    def text(self, facts, measure="{}"):
        """The facts are on `z / u`, which lies in [0, 1]."""
        cost = measure.format("sum(q[k] * y[k] for k in K)")
        return f"""
            set I = 1..{self.H.shape[1]}; set J = 1..2; set K = 1..5; set R = 1..3;
            param u = {self.unit};
            param c[J] = {listed(self.c)}; param q[K] = {listed(self.q)}; param h[R] = {listed(self.h)};
            param T[R, J] = {listed(self.T)}; param W[R, K] = {listed(self.W)}; param H[R, I] = {listed(self.H)};
            random z[I] in [0, u];
            {facts}
            var x[J] in [0, 6]{", integer" * self.integer};
            recourse y[K] {f"in [0, {self.cap}]" if self.cap < 1e3 else ">= 0"};
            subject to need[r in R]: sum(T[r, j] * x[j] for j in J) + sum(W[r, k] * y[k] for k in K)
                >= h[r] + sum(H[r, i] * z[i] / u for i in I);
            minimize cost: {self.money} * (sum(c[j] * x[j] for j in J) + {cost});
        """

    def optimum(self, points, features=None, limits=None, risk=1.0):
        """Over the weights `p` on the points with `features @ p <= limits`; by default, over all that add up to 1.

        The columns are `x`, the CVaR's level, the prices of the features, and each point's `y`.
        """
        count = len(points)
        features, limits = (np.ones((1, count)), np.ones(1)) if features is None else (features, limits)
        each, down = sparse.eye(count), np.ones((count, 1))
        matrix = sparse.bmat(
            [
                [np.kron(down, self.T), None, None, sparse.kron(each, self.W)],
                [None, down, features.T, -sparse.kron(each, self.q[None])],
                [None, None, features.T, None],
            ]
        )
        least = np.append((self.h + points @ self.H.T).ravel(), np.zeros(2 * count))
        cost = np.concatenate([self.c, [1], limits / risk, np.zeros(5 * count)])
        upper = np.concatenate([[6, 6], np.full(1 + len(limits), np.inf), np.full(5 * count, self.cap)])
        integer = self.integer * (np.arange(len(cost)) < 2)
        found = optimize.milp(
            cost,
            constraints=optimize.LinearConstraint(matrix, least),
            bounds=optimize.Bounds(0, upper),
            integrality=integer,
            options={"mip_rel_gap": 0},
        )
        return found.fun * self.money if found.status == 0 else np.inf


def vertices(facets, limits):
    """Of the unit box cut by `facets @ z <= limits`, by trying every choice of facets."""
    size = facets.shape[1]
    rows = np.vstack([facets, np.eye(size), -np.eye(size)])
    ends = np.concatenate([limits, np.ones(size), np.zeros(size)])
    choices = (list(each) for each in itertools.combinations(range(len(rows)), size))
    points = np.array([np.linalg.solve(rows[at], ends[at]) for at in choices if abs(np.linalg.det(rows[at])) > 1e-9])
    return np.unique(points[(points @ rows.T <= ends + 1e-9).all(axis=1)].round(12), axis=0) + 0.0


def both_ways(equal, values):
    return np.vstack([equal, -equal]), np.append(values, np.negative(values))


def polytope(rng):
    """With integer first stages, and recourse that is often not complete."""
    model = TwoStages.drawn(rng, 4, cap=rng.choice([1.5, 3, 1e3]), integer=bool(rng.integers(2)))
    facets = rng.integers(-1, 4, (rng.integers(1, 4), 4))
    limits = np.abs(facets).sum(axis=1) * rng.uniform(0.2, 0.6) + 0.1
    cuts = (" + ".join(f"{a} * z[{i}]" for i, a in enumerate(row, 1)) for row in facets)
    facts = "".join(f"{cut} <= {limit} * u;" for cut, limit in zip(cuts, limits, strict=True))
    return Case(model.text(f"ambiguity {{ {facts} }}"), model.optimum(vertices(facets, limits)))


def budget(rng):
    model, gamma = TwoStages.drawn(rng, 3), rng.uniform(0.3, 1.2)
    signs = np.array(list(itertools.product([-1, 1], repeat=3)))
    facts = f"ambiguity {{ norm1(z[i] - u / 2 for i in I) <= {gamma} * u; }}"
    return Case(model.text(facts), model.optimum(vertices(signs, gamma + signs.sum(axis=1) / 2)))


def stages(rng):
    """Two stocks share a line over three periods. The columns are the bound, the orders by node, and the charges."""
    swing, base, price = rng.integers(-20, 21, (2, 3)), rng.integers(20, 30, (2, 3)), rng.integers(1, 4, (2, 3))
    text = f"""
        set K = 1..2; set T = 1..3;
        param swing[K, T] = {listed(swing)}; param base[K, T] = {listed(base)}; param price[K, T] = {listed(price)};
        random z[T] in [0, 1];
        recourse make[K, t in T] >= 0, observes(z[s] for s in 1..t-1);
        let stock[k in K, t in T] = sum(make[k, s] - base[k, s] - swing[k, s] * z[s] for s in 1..t);
        recourse charge[K, t in T] observes(z[s] for s in 1..t);
        subject to line[t in T]: sum(make[k, t] for k in K) <= 55;
        subject to held[k in K, t in T]: charge[k, t] >= max(2 * stock[k, t], -5 * stock[k, t]);
        minimize cost: sum(price[k, t] * make[k, t] + charge[k, t] for k in K for t in T);
    """
    unit, rows, ends = np.eye(1 + 14 + 48), [], []
    for leaf, z in enumerate(itertools.product([0, 1], repeat=3)):
        make = unit[[[1 + 7 * k + 2**t - 1 + (leaf >> (3 - t)) for t in range(3)] for k in range(2)]]
        charge = unit[15 + 6 * leaf : 21 + 6 * leaf].reshape(2, 3, -1)
        made, demand = make.cumsum(axis=1), (base + swing * z).cumsum(axis=1)
        rows += [*make.sum(axis=0), (price[..., None] * make + charge).sum(axis=(0, 1)) - unit[0]]
        rows += [*(2 * made - charge).reshape(6, -1), *(-5 * made - charge).reshape(6, -1)]
        ends += [55, 55, 55, 0, *(2 * demand).ravel(), *(-5 * demand).ravel()]
    return Case(text, optimize.linprog(unit[0], np.array(rows), ends).fun)


def _measure(rng):
    risk = rng.choice([1, 1, 0.25])
    return risk, "E({})" if risk == 1 else f"CVaR({{}}, {1 - risk})"


def deviations(rng):
    model, (risk, measure) = TwoStages.drawn(rng, 3), _measure(rng)
    mean, mad = rng.uniform(0.2, 0.8), rng.uniform(0.05, 0.5)
    points = np.array(list(itertools.product([0, mean, 1], repeat=3)))
    features, limits = both_ways(np.vstack([np.ones(27), points.T]), [1, mean, mean, mean])
    features, limits = np.vstack([features, np.abs(points - mean).T]), np.append(limits, [mad] * 3)
    facts = f"ambiguity {{ E(z) == {mean} * u; mad(z) <= {mad} * u; }}"
    return Case(model.text(facts, measure), model.optimum(points, features, limits, risk))


def independent(rng):
    """Three-point laws are the worst (Ben-Tal and Hochman)."""
    model, (risk, measure) = TwoStages.drawn(rng, 3), _measure(rng)
    mean, mad = rng.uniform(0.3, 0.7), rng.uniform(0.05, 0.4)
    low, high = mad / 2 / mean, mad / 2 / (1 - mean)
    points, masses = product([([0, mean, 1], [low, 1 - low - high, high])] * 3)
    facts = f"ambiguity {{ E(z) == {mean} * u; mad(z) <= {mad} * u; independent(z); }}"
    return Case(model.text(facts, measure), model.optimum(points, np.eye(27), masses, risk))


def variances(rng):
    """Two factors, uncorrelated or not, on a grid that is fine enough for three digits."""
    model, (risk, measure) = TwoStages.drawn(rng, 2), _measure(rng)
    mean, std, apart = rng.choice([0.4, 0.5]), rng.uniform(0.15, 0.35), bool(rng.integers(2))
    points = np.array(list(itertools.product(np.linspace(0, 1, 21), repeat=2)))
    gap = (points - mean).T
    features, limits = both_ways(np.vstack([np.ones(len(points)), gap, apart * gap[0] * gap[1]]), [1, 0, 0, 0])
    features, limits = np.vstack([features, gap**2]), np.append(limits, [std**2] * 2)
    facts = f"ambiguity {{ E(z) == {mean} * u; std(z) <= {std} * u; {'uncorrelated(z);' * apart} }}"
    return Case(model.text(facts, measure), model.optimum(points, features, limits, risk), 3e-3, closes=False)


def wasserstein(rng):
    model, (risk, measure) = TwoStages.drawn(rng, 2), _measure(rng)
    past, radius = rng.random((3, 2)).round(2), rng.uniform(0.02, 0.4)
    points = np.array([point for a, b in past for point in itertools.product([0, a, 1], [0, b, 1])])
    sample = np.repeat(np.arange(3), 9)
    features, limits = both_ways(1.0 * (sample == np.arange(3)[:, None]), [1 / 3] * 3)
    features, limits = np.vstack([features, np.abs(points - past[sample]).sum(axis=1)]), np.append(limits, radius)
    facts = f"""set S = 1..3; param past[S, I] = {listed(past)};
        ambiguity {{ scenarios s in S {{ z[i] == past[s, i] * u for i in I; }} wasserstein({radius} * u, 1); }}"""
    return Case(model.text(facts, measure), model.optimum(points, features, limits, risk))


LAWS = {
    "normal(100, 20)": stats.norm(100, 20),
    "uniform(20, 180)": stats.uniform(20, 160),
    "exponential(60, 100)": stats.expon(60, 40),
    "poisson(12)": stats.poisson(12),
}


def _newsvendor(law, cost):
    """The least `cost x + 10 E max(z - x, 0)`, at the critical quantile."""
    order = law.ppf(1 - cost / 10)
    is_counted = hasattr(law, "pmf")
    short = law.sf(np.arange(order, 200)).sum() if is_counted else integrate.quad(law.sf, order, law.isf(1e-14))[0]
    return cost * order + 10 * short


def laws(rng, count=None):
    names = rng.choice(list(LAWS), count or rng.integers(1, 3))
    costs = rng.uniform(1, 9, len(names))
    text = "".join(f"random z{i} ~ {name}; var x{i}; recourse y{i} >= 0;" for i, name in enumerate(names))
    text += "".join(f"subject to short{i}: y{i} >= z{i} - x{i};" for i in range(len(names)))
    terms = " + ".join(f"{cost} * x{i} + 10 * y{i}" for i, cost in enumerate(costs))
    truth = sum(_newsvendor(LAWS[name], cost) for name, cost in zip(names, costs, strict=True))
    return Case(f"{text} minimize cost: E({terms});", truth)


def separate_laws(rng):
    return laws(rng, 10)


def many_laws(rng):
    """A row that never binds ties the factors together. They are too many for a partition, so only draws do."""
    case = laws(rng, 10)
    return case._replace(text=case.text + "subject to tie: y0 + y1 >= -1;", closes=False)


def chance_on_scenarios(rng):
    """Every choice of two scenarios to miss is tried."""
    needs, gains, costs = rng.integers(5, 40, (9, 2)), rng.integers(1, 5, (2, 3)), rng.integers(1, 9, 3)
    text = f"""
        set S = 1..9; set I = 1..2; set J = 1..3;
        param needs[S, I] = {listed(needs)}; param gains[I, J] = {listed(gains)}; param costs[J] = {listed(costs)};
        random z[I];
        ambiguity {{ scenarios s in S {{ z[i] == needs[s, i] for i in I; }} }}
        var x[J] >= 0;
        subject to cover: P(sum(gains[i, j] * x[j] for j in J) >= z[i] for i in I) >= 0.75;
        minimize cost: sum(costs[j] * x[j] for j in J);
    """
    kept = (needs[list(each)].max(axis=0) for each in itertools.combinations(range(9), 7))
    return Case(text, min(optimize.linprog(costs, -gains, -need).fun for need in kept))


def joint_normal_chance(rng):
    """The two chances multiply, so one number splits the risk."""
    costs, level = rng.uniform(1, 9, 2), rng.choice([0.8, 0.95])
    text = f"""
        set I = 1..2; param costs[I] = {listed(costs)};
        random z[I] ~ normal(50, 10);
        var x[I] in [0, 200];
        subject to cover: P(z[i] <= x[i] for i in I) >= {level};
        minimize cost: sum(costs[i] * x[i] for i in I);
    """
    split = optimize.minimize_scalar(lambda p: costs @ stats.norm(50, 10).ppf([p, level / p]), bounds=(level, 1))
    return Case(text, split.fun, closes=False)


def joint_moment_chance(rng):
    """With only variances, the two can fail apart, so Cantelli's risks add up."""
    costs, risk = rng.uniform(1, 9, 2), rng.choice([0.05, 0.2])
    text = f"""
        set I = 1..2; param costs[I] = {listed(costs)};
        random z[I];
        ambiguity {{ E(z) == 50; std(z) <= 10; }}
        var x[I];
        subject to cover: P(z[i] <= x[i] for i in I) >= {1 - risk};
        minimize cost: sum(costs[i] * x[i] for i in I);
    """

    def cost(share):
        return costs @ (50 + 10 * np.sqrt(1 / np.array([share, risk - share]) - 1))

    return Case(text, optimize.minimize_scalar(cost, bounds=(0, risk)).fun, closes=False)


def _stall(rng):
    """Two demands share one stock. Returns the model without an objective, its profit, and the outcomes' masses."""
    values, masses = np.sort(rng.choice(20, 3, replace=False)), rng.dirichlet([3, 3, 3])
    points, weights = product([(values, masses)] * 2)
    text = f"""
        random z[1..2] ~ discrete({listed(values)}, {listed(masses)});
        var x in [0, 40];
        recourse sold[1..2] >= 0;
        subject to stock: sold[1] + sold[2] <= x;
        subject to wanted[i in 1..2]: sold[i] <= z[i];
        let profit = 5 * sold[1] + 3 * sold[2] - 2 * x;
    """
    return text, lambda x: 2 * np.minimum(points[:, 0], x) + 3 * np.minimum(points.sum(axis=1), x) - 2 * x, weights


def _least(function):
    """Of a function on [0, 40] that falls and then rises."""
    grid = np.linspace(0, 40, 161)
    at = grid[np.argmin([function(x) for x in grid])]
    bounds = max(at - 0.25, 0), min(at + 0.25, 40)
    return min(function(at), optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-9}).fun)


def cara(rng):
    (text, profit, weights), kappa = _stall(rng), rng.uniform(3, 40)
    truth = -_least(lambda x: entropic(-profit(x), weights, kappa))
    return Case(f"{text} maximize worth: CARA(profit, {kappa});", truth)


def satisficing(rng):
    """The S-MOS is the highest level at which the CVaR of the shortfall is at most 0."""
    text, profit, weights = _stall(rng)
    worst, mean = (-_least(lambda x, level=level: cvar(-profit(x), weights, level)) for level in (1 - 1e-9, 0))
    target = worst + rng.uniform(0.3, 0.8) * (mean - worst)
    truth = optimize.brentq(lambda level: _least(lambda x: cvar(target - profit(x), weights, level)), 0, 1 - 1e-9)
    return Case(f"{text} maximize level: SMOS(profit >= {target});", truth, 1e-4)


PROVEN = [polytope, budget, stages, deviations, independent, variances, wasserstein, laws, separate_laws]
PROVEN += [chance_on_scenarios, joint_normal_chance, joint_moment_chance, cara, satisficing]


def holds(result, case):
    """Whether the bracket has the truth inside."""
    assert all(step["remark"] != DEFECT for step in result.bracket.history)
    if case.truth == np.inf:
        return result.status == "infeasible"
    low, high, slack = result.bracket.low, result.bracket.high, 2 * case.error * abs(case.truth) + 1e-9
    return (low is None or low <= case.truth + slack) and (high is None or case.truth - slack <= high)


def main(count):
    for make in [*PROVEN, many_laws]:
        held = closed = 0
        for seed in range(count):
            case = make(np.random.default_rng(seed))
            light = rocc.loads(case.text).solve(bracket=True)
            tight = light if make is many_laws else rocc.loads(case.text, tighten=1e-3).solve(time_limit=5)
            is_right = holds(light, case) and holds(tight, case) and (tight.objective is None or tight.verify().ok)
            is_closed = case.truth == np.inf or (tight.bracket.gap is not None and tight.bracket.gap <= 1e-3)
            held, closed = held + is_right, closed + is_closed
            if not is_right or (case.closes and not is_closed):
                ends = [(each.bracket.low, each.bracket.high) for each in (light, tight)]
                print(f"  seed {seed}: the truth is {case.truth}, the brackets", ends)
        print(f"{make.__name__:22} held {held} of {count}, closed {closed}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]))
