"""Random two-stage models in random units, solved decomposed and whole: `python tests/two_stage_models.py [COUNT]`."""

import collections
import logging
import sys

import numpy as np
from helpers import listed

import rocc

HEAD = """
set I = 1..{n}; set J = 1..{k}; set R = 1..{m}; set S = 1..{count};
param ux[I]; param uy[J]; param uz[R]; param ur[R]; param uo;
{data}
random zeta[R];
ambiguity {{ scenarios s in S weight p[s] {{ zeta[r] == uz[r] * H[s, r] for r in R; }} }}
let z[r in R] = zeta[r] / uz[r];
var u[i in I] {first};
let x[i in I] = u[i] / {x_unit};
recourse v[j in J] {second};
let y[j in J] = v[j] / uy[j];
recourse w[R] >= 0;
let paid = sum((q[j] + {random_cost} * z[1]) * y[j] for j in J) + sum(9 * w[r] / ur[r] for r in R) + {extra};
subject to budget: sum(x[i] for i in I) <= {budget};
subject to meet[r in R]: ur[r] * (sum((W[r, j] + {random_matrix} * z[r] * (j - 2)) * y[j] for j in J)
    + sum((T[r, i] + {random_link} * z[r]) * x[i] for i in I)) + {slack} * w[r] {sign} ur[r] * (h[r] + z[r]);
{more}
{sense} total: {flip} uo * (sum(c[i] * x[i] for i in I) + {risk});
"""
RISKS = [
    "E(paid)",
    "E(paid)",
    "CVaR(paid, 0.8)",
    "paid",
    "0.5 * E(paid) + 0.3 * CVaR(2 * paid + x[1], 0.7) + 0.1 * paid",
    "E(paid) + CVaR(y[1] + z[2] * x[1], 0.6)",
    "E(paid) + max(y[2], 0)",
    "E(paid) + CVaR(z[1] * x[1] - z[2] * x[2], 0.9)",
]
MORE = [
    "",
    "",
    "subject to ball: norm2(x[i] - 1 for i in I) <= 2.5;",
    "subject to sure: z[1] * x[1] + x[2] <= 4;",
    "subject to tied: y[1] + norm1(x[i] for i in I) <= 9;",
    "subject to own: CVaR(z[1] * x[1], 0.5) <= 1;",
]


def case(seed):
    """A model's text, and units for it."""
    rng = np.random.default_rng(seed)
    n, k, m, count = (int(rng.integers(*ends)) for ends in ((2, 5), (2, 6), (2, 5), (3, 40)))

    def pick(*options):
        return options[rng.integers(len(options))]

    def matrix(rows, columns):
        return (
            rng.integers(-1, 3, (rows, columns))
            * rng.choice([1, 1, 0.5], (rows, columns))
            * (rng.random((rows, columns)) < 0.7)
        )

    weights = rng.integers(seed % 7 > 0, 5, count) + np.eye(count)[0]
    data = {
        "W[R, J]": matrix(m, k),
        "T[R, I]": matrix(m, n),
        "H[S, R]": rng.uniform(-1, 2, (count, m)).round(pick(0, 2)),
    }
    data |= {
        "q[J]": rng.uniform(-0.3, 4, k).round(1),
        "c[I]": rng.uniform(-1, 2, n).round(1),
        "h[R]": rng.integers(0, 4, m),
    }
    data["p[S]"] = weights / weights.sum()
    first = pick(">= 0", ">= 0", "in [0, 5 * ux[i]]", "in [0, 4], integer", "")
    sense, flip = pick(("minimize", ""), ("maximize", "-"))
    text = HEAD.format(
        n=n,
        k=k,
        m=m,
        count=count,
        data="\n".join(f"param {name} = {listed(values)};" for name, values in data.items()),
        first=first,
        x_unit=1 if "integer" in first else "ux[i]",
        second=pick(">= 0", ">= 0", "in [-uy[j], 3 * uy[j]]"),
        random_cost=pick(0, 0, 0.4),
        random_matrix=pick(0, 0, 0.2),
        random_link=pick(0, 0.3),
        extra=pick(0, 0, "z[2] * x[2]", "abs(y[1] - z[1])"),
        budget=pick(6, 6, "inf"),
        slack=pick(1, 1, 0),
        sign=pick(">=", ">=", "=="),
        more=pick(*MORE),
        sense=sense,
        flip=flip,
        risk=pick(*RISKS),
    )
    sizes = {"ux": n, "uy": k, "uz": m, "ur": m, "uo": None}
    return text, {name: 10 ** rng.uniform(-8, 8, size) for name, size in sizes.items()}


def ones(units):
    return {name: np.ones_like(value) for name, value in units.items()}


def compare(text, units, method):
    """The status that the whole model in plain units and its structure in these agree on; or `gave up`, or `wrong`."""
    whole = rocc.loads(text, method="whole", **ones(units)).solve()
    found = rocc.loads(text, method="decomposed", **units).solve(jobs=1)
    if found.status != whole.status:
        return "wrong"
    if found.to_dict()["method"] != method:
        return "gave up" if found.status == "optimal" else f"{found.status}, whole"
    if found.status == "optimal":
        is_close = np.isclose(found.objective / units["uo"], whole.objective, rtol=3e-6, atol=1e-7)
        *rows, total = found.verify().to_dict()["statements"]
        allowed = 1e-6 * units["uo"] * (1 + abs(whole.objective))
        if not (is_close and all(row["ok"] for row in rows) and abs(total["slack"] or 0) <= allowed):
            return "wrong"
    return found.status


def verdict(seed):
    return compare(*case(seed), "decomposed")


def run(verdict, count=1000, first=0):
    logging.getLogger("rocc").setLevel(logging.ERROR)
    tally = collections.Counter()
    for seed in range(first, first + count):
        tally[word := verdict(seed)] += 1
        if word in ("wrong", "gave up"):
            print(f"seed {seed}: {word}")
    print(f"{count:,} models:", ", ".join(f"{number:,} {word}" for word, number in tally.most_common()))
    return tally["wrong"] > 0


if __name__ == "__main__":
    sys.exit(run(verdict, *map(int, sys.argv[1:])))
