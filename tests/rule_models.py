"""Random models with linear rules in random units, solved sparse and whole: `python tests/rule_models.py [COUNT]`."""

import sys

import numpy as np
from helpers import listed
from two_stage_models import compare, run

STAGES = """
set P = 1..{periods}; set K = 1..2;
param ux; param uy[K]; param uz[P]; param ur; param uo;
param mid[P] = {mid}; param price[K, P] = {price};
random zeta[t in P] in [{low} * mid[t] * uz[t], 1.25 * mid[t] * uz[t]];
let d[t in P] = zeta[t] / uz[t];
var u in [0, {top} * ux];
recourse v[k in K, t in P] >= 0, observes(zeta[s] for s in 1..t-{lag});
let make[k in K, t in P] = v[k, t] / uy[k];
{stock}
subject to size[k in K, t in P]: make[k, t] <= u / ux;
subject to some[t in P]: 0 <= ur * stock[t] <= ur * {room};
let spent = sum(price[k, t] * make[k, t] for k in K for t in P) + {holding} * sum(stock[t] for t in P);
{objective}
"""
STOCKS = [
    "let stock[t in P] = 12 + sum(make[k, s] for k in K for s in 1..t) - sum(d[s] for s in 1..t);",
    """recourse held[t in P] observes(zeta[s] for s in 1..t); let stock[t in P] = held[t] / ux;
    subject to balance[t in P]: stock[t] == (if t > 1 then 0.95 * stock[t-1] else 12) + make[1, t] + make[2, t] - d[t];""",
]
OBJECTIVES = [
    "minimize total: uo * (2 * u / ux + spent);",
    "maximize total: uo * (sum(2 * d[t] for t in P) - 0.1 * (u / ux)^2 - spent);",
    "ambiguity { E(d[t]) == mid[t] for t in P; } option rule = linear; minimize total: uo * (2 * u / ux + E(spent));",
]
NETWORK = """
set N = 1..{nodes};
param ux; param uy[N]; param uz[N]; param ur; param uo;
param price[N, N] = {price};
random zeta[i in N] in [0, 10 * uz[i]];
let d[i in N] = zeta[i] / uz[i];
{facts}
var u[N] in [0, {top} * ux];
recourse v[i in N, j in N] {bounds};
let move[i in N, j in N] = {sign} v[i, j] / uy[i];
subject to served[i in N]: ur * (u[i] / ux + sum(move[j, i] - move[i, j] for j in N)) >= ur * d[i];
minimize total: uo * (sum(6 * u[i] / ux for i in N) + sum(price[i, j] * move[i, j] for i in N for j in N));
"""
FACTS = [
    "",
    "ambiguity { sum(d[i] for i in N) <= 17; }",
    "ambiguity { norm1(d[i] for i in N) <= 22; }",
    "ambiguity { sum(d[i] for i in N) == 15; d[1] - d[2] <= 3; }",
]


def case(seed):
    """A model's text, and units for it."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    if seed % 2:
        count = int(rng.integers(3, 7))
        bounds, sign = pick((">= 0", ""), ("<= 0", "-"), ("in [0, 4 * uy[i]]", ""))
        prices = listed(rng.uniform(pick(0.1, 0.1, 0.1, -0.8), 4, (count, count)).round(1))
        text = NETWORK.format(
            nodes=count, price=prices, facts=pick(*FACTS), top=pick(12, 7, 5), bounds=bounds, sign=sign
        )
        sizes = {"uy": count, "uz": count}
    else:
        count = int(rng.integers(6, 13))
        text = STAGES.format(
            periods=count,
            mid=listed(rng.uniform(5, 12, count).round(1)),
            price=listed(rng.uniform(1, 3, (2, count)).round(1)),
            low=pick(0.75, 0.6),
            top=pick(20, 5.5),
            lag=pick(1, 1, 2),
            stock=pick(*STOCKS),
            room=pick(40, 18, 12),
            holding=pick(0, 0.2, -0.1),
            objective=pick(*OBJECTIVES),
        )
        sizes = {"uy": 2, "uz": count}
    return text, {
        name: 10 ** rng.uniform(-7, 7, size) for name, size in {**sizes, "ux": None, "ur": None, "uo": None}.items()
    }


def verdict(seed):
    return compare(*case(seed), "sparse")


if __name__ == "__main__":
    sys.exit(run(verdict, *map(int, sys.argv[1:])))
