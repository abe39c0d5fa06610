"""Small models of products, powers, conditions and deviations, with a reference in NumPy that knows nothing of rocc.

Each has two decisions `x`, `y` in a box, a positive factor `p` and a factor `d` of either sign.
"""

import itertools

import numpy as np
from scipy import optimize

LOW, HIGH = np.array([0.2, 0.0]), np.array([4.0, 3.0])


def pos(a):
    return np.maximum(a, 0)


def largest(values, k):
    ordered = -np.sort(-np.array(np.broadcast_arrays(*values)), axis=0)
    return np.tensordot(np.clip(k - np.arange(len(values)), 0, 1), ordered, 1)


# Each is convex in x and y, at every outcome.
COSTS = {
    "-p * min(x, d + 3)": lambda x, y, p, d: -p * np.minimum(x, d + 3),
    "p * (d - x)": lambda x, y, p, d: p * (d - x),
    "p * (x - 2)^2": lambda x, y, p, d: p * (x - 2) ** 2,
    "(p - 0.5) * abs(x - y)": lambda x, y, p, d: (p - 0.5) * abs(x - y),
    "-p * sqrt(x + y)": lambda x, y, p, d: -p * np.sqrt(x + y),
    "exp(d / 2) * max(y - 1, 0)": lambda x, y, p, d: np.exp(d / 2) * pos(y - 1),
    "d * (p * x - y)": lambda x, y, p, d: d * (p * x - y),
    "-(p + 1) * min(x, d + 2) - max(x - d - 2, 0)": lambda x, y, p, d: -(p + 1) * np.minimum(x, d + 2) - pos(x - d - 2),
    "3 * max(min(d + 2, 3) - x, 0) - 0.5 * max(x - min(d + 2, 3), 0)": lambda x, y, p, d: (
        3 * pos(np.minimum(d + 2, 3) - x) - 0.5 * pos(x - np.minimum(d + 2, 3))
    ),
    "max(p * max(x - d, 0), 2 * y)": lambda x, y, p, d: np.maximum(p * pos(x - d), 2 * y),
    "x / p": lambda x, y, p, d: x / p,
    "p / x": lambda x, y, p, d: p / x,
    "y / (d + 2.5)": lambda x, y, p, d: y / (d + 2.5),
    "(if d > 0.25 and p < 2.25 then abs(x - 3) else y)": lambda x, y, p, d: np.where(
        (d > 0.25) & (p < 2.25), abs(x - 3), y
    ),
    "floor(p + 0.01) * x + sin(d) * y": lambda x, y, p, d: np.floor(p + 0.01) * x + np.sin(d) * y,
    "d^3 * y": lambda x, y, p, d: d**3 * y,
    "max(d + 2 - x, 0)^1.5": lambda x, y, p, d: pos(d + 2 - x) ** 1.5,
    "0.1 * (x - d)^4": lambda x, y, p, d: 0.1 * (x - d) ** 4,
    "0.05 * (y + p)^3": lambda x, y, p, d: 0.05 * (y + p) ** 3,
    "0.3 * x^sqrt(2)": lambda x, y, p, d: 0.3 * x ** np.sqrt(2),
    "-2 * (x + p * y)^0.3": lambda x, y, p, d: -2 * (x + p * y) ** 0.3,
    "(x + y)^-1.5": lambda x, y, p, d: (x + y) ** -1.5,
    "norm([x - d, y - p, 1], 3)": lambda x, y, p, d: (abs(x - d) ** 3 + abs(y - p) ** 3 + 1) ** (1 / 3),
    "sum_largest([x * d, p - y, y - x, 1], 2.5)": lambda x, y, p, d: largest([x * d, p - y, y - x, 1], 2.5),
    "norm2(max(x, y + d) - x, y)": lambda x, y, p, d: np.hypot(np.maximum(x, y + d) - x, y),
    "max(p - y, 0)^2": lambda x, y, p, d: pos(p - y) ** 2,
}
RETURNS = {
    "p * x + d * y": lambda x, y, p, d: p * x + d * y,
    "p * d * (x - 2) + d": lambda x, y, p, d: p * d * (x - 2) + d,
}
# Each takes the deviations `g` from the mean and their weights `w`.
DEVIATIONS = {
    "0": lambda g, w: 0.0,
    "std(r)": lambda g, w: np.sqrt(w @ g**2),
    "variance(r)": lambda g, w: w @ g**2,
    "mad(r)": lambda g, w: w @ abs(g),
    "sqrt(E(max(E(r) - r, 0)^2))": lambda g, w: np.sqrt(w @ pos(-g) ** 2),
    "E(max(r - E(r), 0))": lambda g, w: w @ pos(g),
}
FACTS = ("scenarios", "laws", "reweight", "reweight and mean", "box", "uniform")
MEASURES = ("E(c)", "CVaR(c, 0.6)", "c")


def recipe(seed):
    rng = np.random.default_rng([seed, 26])

    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    facts, weights = pick(FACTS), rng.integers(1, 6, 4)
    return {
        "costs": [pick(COSTS) for _ in range(rng.integers(1, 4))],
        "return": pick(RETURNS),
        "deviation": "0" if facts == "box" or rng.random() < 0.5 else pick(DEVIATIONS),
        "facts": facts,
        "measure": "c" if facts == "box" else pick(MEASURES),
        "p": rng.uniform(1, 3, 4).round(1),
        "d": rng.uniform(-2, 2, 4).round(1),
        "weights": weights / weights.sum(),
        "slopes": rng.uniform(-2, 1, 2).round(1),
        "unit": pick([1, 1, 1e-3, 1e4]),
        "sense": pick(["minimize", "maximize"]),
        "recourse": bool(rng.random() < 0.3),
    }


def text(given):
    p, d, w = (given[name].tolist() for name in ("p", "d", "weights"))
    block = f"""param Ps[1..4] = {p}; param Ds[1..4] = {d}; param W[1..4] = {w}; random p; random d;
ambiguity {{ scenarios s in 1..4 weight W[s] {{ p == Ps[s]; d == Ds[s]; }}"""
    facts = {
        "scenarios": block + " }",
        "laws": f"random p ~ discrete({p}, {w}); random d ~ discrete({d});",
        "reweight": block + " reweight(0.4, 1); }",
        "reweight and mean": block + f" reweight(0.4, 1); E(d) == {float(given['d'] @ given['weights'])!r}; }}",
        "box": "random p in [1, 3]; random d in [-2, 2];",
        "uniform": "random p ~ uniform(1, 3); random d ~ uniform(-2, 2);",
    }[given["facts"]]
    cost = " + ".join(f"({term})" for term in given["costs"])
    is_listed = given["recourse"] and given["facts"] == "scenarios"
    paid = f"recourse c; subject to paid: c >= {cost};" if is_listed else f"let c = {cost};"
    sign, (a, b) = (1 if given["sense"] == "minimize" else -1), given["slopes"]
    goal = f"{a} * x + {b} * y + {given['measure']} + 0.5 * {given['deviation']}"
    return f"""{facts}
var x in [{LOW[0]}, {HIGH[0]}]; var y in [{LOW[1]}, {HIGH[1]}];
let r = {given["return"]};
{paid}
{given["sense"]} goal: {sign * given["unit"]} * ({goal});
"""


def distributions(given):
    """The outcomes, and weights on them that fit. Those of a ball are its vertices and points between them."""
    p, d, w, facts = given["p"], given["d"], given["weights"], given["facts"]
    if facts == "laws":
        return np.repeat(p, 4), np.tile(d, 4), [np.outer(w, np.full(4, 0.25)).ravel()]
    if facts in ("box", "uniform"):
        is_worst = given["measure"] == "c"
        steps = np.linspace(0, 1, 81) if is_worst else (np.arange(80) + 0.5) / 80
        masses = np.convolve(np.ones(80), [0.5, 0.5]) / 80 if is_worst else np.full(80, 1 / 80)
        return (
            np.repeat(1 + 2 * steps, len(steps)),
            np.tile(4 * steps - 2, len(steps)),
            [np.outer(masses, masses).ravel()],
        )
    if facts == "scenarios":
        return p, d, [w]
    rng, moves = np.random.default_rng(0), np.hstack([np.eye(4), -np.eye(4)])
    equal = np.array([np.ones(4), d][: 1 + (facts == "reweight and mean")]) @ moves
    rows, ends = np.vstack([-moves, np.ones(8)]), np.append(w, 0.4)
    costs = [*itertools.permutations(range(4)), *rng.normal(size=(200 * (len(equal) - 1), 4))]
    found = [optimize.linprog(np.array(cost) @ moves, rows, ends, equal, np.zeros(len(equal))).x for cost in costs]
    vertices = np.unique((w + np.array(found) @ moves.T).round(12), axis=0).clip(0)
    return p, d, [*vertices, *rng.dirichlet(np.full(len(vertices), 0.2), 20) @ vertices]


def cost_of(given):
    """Return the cost as a function of the decisions. Under a ball it may be a little too low."""
    p, d, weights = distributions(given)

    def measured(costs, w):
        if given["measure"] == "CVaR(c, 0.6)":
            order = np.argsort(-costs)
            return costs[order] @ np.diff(np.minimum(np.cumsum(w[order]), 0.4), prepend=0) / 0.4
        return costs.max() if given["measure"] == "c" else costs @ w

    def cost(point):
        costs = sum(COSTS[term](*point, p, d) for term in given["costs"]) + 0 * p
        r = RETURNS[given["return"]](*point, p, d)
        deviation = max(DEVIATIONS[given["deviation"]](r - w @ r, w) for w in weights)
        return given["slopes"] @ point + max(measured(costs, w) for w in weights) + 0.5 * deviation

    return cost


def optimum(cost):
    """Minimise a convex function over the box, one decision inside the other."""

    def least(function, at):
        found = optimize.minimize_scalar(function, bounds=(LOW[at], HIGH[at]), options={"xatol": 1e-6})
        return min(found.fun, function(LOW[at]), function(HIGH[at]))

    return least(lambda x: least(lambda y: cost(np.array([x, y])), 1), 0)
