"""Random models of many stages, each with its optimum from a linear program on its whole tree.

The reference imports nothing from rocc. A model is a store that is filled by production and emptied by demand.
"""

import itertools
from collections import defaultdict

import numpy as np
from scipy import optimize, sparse

FEATURES = {
    "noise": ("law", "law", "block", "markov", "named markov", "autoregressive", "rare", "idle scenario"),
    "timing": ("after", "before"),  # whether production sees its own stage's outcome
    "style": ("stage", "observes", "late slack"),
    "stock": ("recourse", "recursion", "running sum"),
    "lag": (0, 0, 1, 2),
    "random": ("nothing", "nothing", "price", "old price", "yield", "decay"),
    "capacity": ("fixed", "var", "integer"),
    "shortage": ("backlog", "rush", "penalty", "forbidden"),
    "end": ("free", "reserve", "budget"),
    "setups": (False, False, False, True),
    "measure": ("E", "E", "E", "nested", "nested with worst", "CVaR", "E + CVaR", "worst", "E + worst"),
    "sense": ("minimize", "maximize"),
    "quantity": (1, 1, 1e-4, 1e5),
    "money": (1, 1, 1e-5, 1e6),
}
MIXTURES = {"nested": ((0.6, 1), (0.4, 0.3)), "nested with worst": ((0.5, 1), (0.3, 0.5), (0.2, 0))}


def recipe(seed, stages=None):
    rng = np.random.default_rng([seed, 25])
    given = {"seed": seed} | {name: each[rng.integers(len(each))] for name, each in FEATURES.items()}
    if given["random"] == "decay":
        given["stock"] = "recourse"
    if given["setups"] or given["random"] in ("yield", "price", "old price"):
        given["style"] = given["style"].replace("late slack", "observes")
    if given["setups"] and given["measure"] in ("worst", *MIXTURES):
        given["measure"] = "E"
    return given | {"T": stages or int(rng.integers(2, 5))}


class Data:
    def __init__(self, given):
        rng, count = np.random.default_rng([given["seed"], 1]), given["T"]
        self.levels = np.sort(rng.uniform(1, 9, (count, 3)).round(2), axis=1)
        self.masses = {"rare": [0.6, 0.4 - 1e-5, 1e-5], "idle scenario": [0.6, 0.4, 0]}.get(
            given["noise"], [0.3, 0.5, 0.2]
        )
        self.moves = np.array([[0.7, 0.3, 0], [0.2, 0.5, 0.3], [0.1, 0.1, 0.8]])
        self.costs, self.swings = rng.uniform(1, 4, count).round(2), [0.6, 1.0]
        self.limit = round(rng.uniform(6, 12) + 8 * (given["noise"] == "autoregressive"), 1)
        self.start = round(rng.uniform(2, 6) + 9 * given["lag"], 1)


def text(given):
    """The model, with quantities and money in the recipe's units."""
    data, unit, noise, kind = Data(given), given["quantity"], given["noise"], given["random"]
    price, factors = given["money"] / unit, ["k"] + (["u"] if kind != "nothing" else [])
    known = ", stage t" if given["style"] == "stage" else ""

    def sees(when):
        seen = ", ".join(f"{name}[s] for s in 1..{when}" for name in factors)
        return f"stage {when}" if known else f"observes({seen})"

    lines = [f"param T = {given['T']}; set W = 1..T; set K = 1..3; param q = {unit!r}; param p = {price!r};"]
    lines += [
        f"param level[W, K] = {data.levels.tolist()}; param mass[K] = {data.masses}; param c[W] = {data.costs.tolist()};"
    ]
    if "markov" in noise:
        names = '{"low", "mid", "high"}' if noise == "named markov" else "K"
        lines += [
            f"set S = {names}; param move[S, S] = {data.moves.tolist()}; param need[W, S] = {data.levels.tolist()};"
        ]
        lines += [f"random k[t in W] ~ markov(move, {'2' if names == 'K' else chr(34) + 'mid' + chr(34)}){known};"]
        lines += ["let d[t in W] = q * need[t, k[t]];"]
    elif noise in ("block", "idle scenario"):
        lines += [f"random k[t in W] {known[2:]};", "let d[t in W] = k[t];"]
        lines += ["ambiguity { scenarios i in K weight mass[i] { k[t] == q * level[t, i]; } for t in W; }"]
    else:
        lines += [f"random k[t in W] ~ discrete([q * level[t, i] for i in K], mass){known};"]
        past = " + (if t > 1 then 0.4 * d[t - 1] else 0)" if noise == "autoregressive" else ""
        lines += [f"let d[t in W] = k[t]{past};"]
    if kind != "nothing":
        lines += [f"random u[t in W] ~ discrete({data.swings}){known};"]
    early, capacity = sees("t" if given["timing"] == "after" else "t - 1"), f"q * {data.limit}"
    costs = []
    if given["capacity"] != "fixed":
        is_integer = given["capacity"] == "integer"
        lines += ["var size in [0, 6], integer;" if is_integer else "var size in [0, 18 * q];"]
        capacity = "3 * q * size" if is_integer else "size"
        costs += [f"0.7 * p * {capacity}"]
    lines += [f"recourse make[t in W] >= 0, {early};", f"subject to most[t in W]: make[t] <= {capacity};"]
    if given["setups"]:
        lines += [f"recourse run[t in W] binary, {early};", "subject to setup[t in W]: make[t] <= 20 * q * run[t];"]
        costs += ["6 * p * q * sum(run)"]
    lag, rush = given["lag"], given["shortage"] in ("rush", "penalty")
    if rush:
        lines += [f"recourse rush[t in W] >= 0, {sees('t')};"]
        costs += [f"{9 if given['shortage'] == 'rush' else 1e6} * p * sum(rush)"]
    made = f"(if t > {lag} then {'u[t] * ' if kind == 'yield' else ''}make[t - {lag}] else 0)"
    lines += [f"let flow[t in W] = {made}{' + rush[t]' if rush else ''} - d[t];"]
    before = f"(if t > 1 then {'u[t] * ' if kind == 'decay' else ''}stock[t - 1] else {data.start} * q)"
    if given["stock"] == "recourse":
        lines += [f"recourse stock[t in W] {'' if given['style'] == 'late slack' else sees('t')};"]
        lines += [f"subject to balance[t in W]: stock[t] == {before} + flow[t];"]
    elif given["stock"] == "recursion":
        lines += [f"let stock[t in W] = {before} + flow[t];"]
    else:
        lines += [f"let stock[t in W] = {data.start} * q + sum(flow[s] for s in 1..t);"]
    if given["shortage"] != "backlog":
        lines += ["subject to cover[t in W]: stock[t] >= 0;"]
    if given["style"] == "late slack":
        lines += ["recourse held[W];", "subject to hold[t in W]: held[t] >= max(0.5 * stock[t], -7 * stock[t]);"]
    costs += [
        "p * sum(held)" if given["style"] == "late slack" else "p * sum(max(0.5 * stock[t], -7 * stock[t]) for t in W)"
    ]
    swing = {"price": "u[t] * ", "old price": "(if t > 1 then u[t - 1] else 1) * "}.get(kind, "")
    costs += [f"p * sum(c[t] * {swing}make[t] for t in W)"]
    if given["end"] != "free":
        lines += [
            "subject to last: " + ("stock[T] >= 2 * q;" if given["end"] == "reserve" else "sum(make) <= 7 * q * T;")
        ]
    lines += [f"let bill = {' + '.join(costs)};"]
    goal = {
        "E": "E(bill)",
        "CVaR": "CVaR(bill, 0.7)",
        "E + CVaR": "0.5 * E(bill) + 0.5 * CVaR(bill, 0.7)",
        "worst": "bill",
    }
    goal |= {"E + worst": "E(bill) + 0.3 * bill", "nested": "nested(0.6 * E(bill) + 0.4 * CVaR(bill, 0.7))"}
    goal |= {"nested with worst": "nested(0.5 * E(bill) + 0.3 * CVaR(bill, 0.5) + 0.2 * bill)"}
    sign = "-" if given["sense"] == "maximize" else ""
    return "\n".join([*lines, f"{given['sense']} goal: {sign}({goal[given['measure']]});"])


class Program:
    """A linear program, whose expressions are dicts from a column, or None for the constant, to its weight."""

    def __init__(self):
        self.bounds, self.integer, self.rows = [], [], []

    def column(self, lower=-np.inf, upper=np.inf, integer=False):
        self.bounds.append((lower, upper))
        self.integer.append(integer)
        return {len(self.bounds) - 1: 1.0}

    def at_most(self, expr):
        self.rows.append(expr)

    def above(self, *exprs):
        top = self.column()
        for expr in exprs:
            self.at_most(mix((1, expr), (-1, top)))
        return top

    def minimum(self, cost):
        entries = [
            (at, column, value)
            for at, row in enumerate(self.rows)
            for column, value in row.items()
            if column is not None
        ]
        row, column, value = zip(*entries, strict=True)
        matrix = sparse.csr_array((value, (row, column)), (len(self.rows), len(self.bounds)))
        rows = optimize.LinearConstraint(matrix, -np.inf, [-row.get(None, 0) for row in self.rows])
        c = [cost.get(at, 0) for at in range(len(self.bounds))]
        bounds, options = optimize.Bounds(*np.array(self.bounds).T), {"mip_rel_gap": 1e-8, "time_limit": 20}
        found = optimize.milp(c, constraints=rows, bounds=bounds, integrality=self.integer, options=options)
        return {0: lambda: found.fun + cost.get(None, 0), 2: lambda: np.inf}.get(found.status, lambda: np.nan)()


def mix(*terms):
    found = defaultdict(float)
    for weight, expr in terms:
        for column, value in (expr if isinstance(expr, dict) else {None: expr}).items():
            found[column] += weight * value
    return found


def tail(program, values, masses, risk):
    """The mean of the worst `risk` of some values: their mean if it is 1, and their maximum if it is 0."""
    if risk == 0:
        return program.above(*values)
    if risk == 1:
        return mix(*zip(masses, values, strict=True))
    level = program.column()
    return mix(
        (1, level),
        *(
            (mass / risk, program.above(mix((1, value), (-1, level)), {}))
            for mass, value in zip(masses, values, strict=True)
        ),
    )


def optimum(given):
    """The least cost on the whole tree, in the recipe's units; infinite if there is no plan, and NaN if unknown."""
    data, program, leaves, kind = Data(given), Program(), [], given["random"]
    size = {"fixed": {None: data.limit}, "var": program.column(0, 18), "integer": mix((3, program.column(0, 6, True)))}[
        given["capacity"]
    ]

    def production():
        make, cost = program.column(0), {}
        program.at_most(mix((1, make), (-1, size)))
        if given["setups"]:
            run = program.column(0, 1, True)
            program.at_most(mix((1, make), (-20, run)))
            cost = mix((6, run))
        return make, cost

    def value(t, stock, makes, state, demand, swing, mass, paid):
        """Add the subtree from stage `t` on, and return its nested value."""
        if t == given["T"]:
            if given["end"] != "free":
                program.at_most(
                    mix((-1, stock), (1, 2))
                    if given["end"] == "reserve"
                    else mix(*((1, each) for each in makes), (-7, t))
                )
            leaves.append((paid, mass))
            return {}
        early, children = production() if given["timing"] == "before" else None, []
        masses = data.moves[state] if "markov" in given["noise"] else data.masses
        for k, u in itertools.product(range(3), data.swings if kind != "nothing" else [1]):
            if not masses[k] and given["noise"] != "idle scenario":
                continue
            (make, cost), chance = early or production(), masses[k] / (1 if kind == "nothing" else 2)
            need = data.levels[t, k] + (0.4 * demand if given["noise"] == "autoregressive" else 0)
            arrived = [*makes, make][t - given["lag"]] if t >= given["lag"] else {}
            rush = program.column(0) if given["shortage"] in ("rush", "penalty") else {}
            left = mix(
                (u if kind == "decay" and t else 1, stock),
                (u if kind == "yield" else 1, arrived),
                (1, rush),
                (-1, need),
            )
            if given["shortage"] != "backlog":
                program.at_most(mix((-1, left)))
            unit = data.costs[t] * {"price": u, "old price": swing}.get(kind, 1)
            held = program.above(mix((0.5, left)), mix((-7, left)))
            cost = mix((1, cost), (unit, make), (1, held), (9 if given["shortage"] == "rush" else 1e6, rush))
            later = value(t + 1, left, [*makes, make], k, need, u, mass * chance, mix((1, paid), (1, cost)))
            children.append((mix((1, cost), (1, later)), chance))
        values, chances = zip(*(child for child in children if child[1]), strict=True)
        return mix(
            *((share, tail(program, values, chances, risk)) for share, risk in MIXTURES.get(given["measure"], ()))
        )

    first = {} if given["capacity"] == "fixed" else mix((0.7, size))
    cost = mix((1, first), (1, value(0, {None: data.start}, [], 1, 0, 1, 1, first)))
    flat = {
        "E": ((1, 1),),
        "CVaR": ((1, 0.3),),
        "E + CVaR": ((0.5, 1), (0.5, 0.3)),
        "worst": ((1, 0),),
        "E + worst": ((1, 1), (0.3, 0)),
    }
    if given["measure"] in flat:
        cost = mix(
            *((share, tail(program, *zip(*leaves, strict=True), risk)) for share, risk in flat[given["measure"]])
        )
    return program.minimum(cost) * given["money"]
