"""Random models of every class, each restated with every variable, factor, row and objective in a unit of its own.

`python tests/unit_models.py [COUNT] [FIRST SEED]` compares each with the same model in the units that suit it.
"""

import collections
import json
import logging
import sys
from typing import NamedTuple

import numpy as np
from helpers import listed

import rocc

N, M, K, S = 4, 3, 3, 6  # variables, rows, factors and scenarios

# `X` and `Z` are the decisions and the factors in their natural units, and `Y` the recourse.
HEAD = f"""set I = 1..{N}; set R = 1..{M}; set J = 1..{K}; set S = 1..{S};
param ux[I]; param uy[J]; param uz[J]; param ur[1..8]; param uo; param far;"""
DECISIONS = "var x[i in I] in [0, {top} * ux[i]]; let X[i in I] = x[i] / ux[i];"
WHOLE = """var n[1..2] integer, in [0, {top}]; var x[i in 3..4] in [0, {top} * ux[i]];
let X[i in I] = if i <= 2 then n[i] else x[i] / ux[i];"""
FACTORS = "let Z[j in J] = z[j] / uz[j];"
RECOURSE = "recourse y[j in J] >= 0; let Y[j in J] = y[j] / uy[j];"
ROWS = "subject to row[r in R]: ur[r] * sum(A[r, i] * X[i] for i in I) <= ur[r] * b[r];"
GAIN = "sum(c[i] * X[i] for i in I)"
LOAD = "sum(A[1, i] * X[i] for i in I) + sum(G[j, i] * Z[j] * X[i] for j in J for i in I)"
LOSS = f"sum(G[j, i] * Z[j] * X[i] for j in J for i in I) - {GAIN}"
COVER = "subject to cover[j in J]: ur[3 + j] * (X[j] + Y[j]) >= ur[3 + j] * (3 + 2 * Z[j]);"
BILL = "sum(3 * c[j] * Y[j] for j in J)"
BOX = "random z[j in J] in [-uz[j], uz[j]];" + FACTORS
FREE = "random z[J];" + FACTORS
SCENARIOS = "scenarios s in S {{ z[j] == H[s, j] * uz[j] for j in J; }}"
MOMENTS = "ambiguity {{ E(z) == 0; std(z[j]) <= 0.4 * uz[j] for j in J; {dependence} }}"
SETS = ["norm2(Z) <= 1.2;", "norm1(Z) <= 1.5;", "sum(Z) <= 0.5; Z[1] - Z[2] <= 1;", "norm2(Z[1] + Z[2], Z[3]) <= 1;", "sum(Z[j]^2 for j in J) <= 1;"]  # fmt: skip
NEAR = "H[s, j] - 0.3 <= Z[j] <= H[s, j] + 0.3 for j in J;"
INSIDE = ["norm2(Z[j] - H[s, j] for j in J) <= 0.3;", NEAR + "E(Z[j]) == H[s, j] for j in J; std(z[j]) <= 0.1 * uz[j] for j in J;"]  # fmt: skip
GENERAL = [
    "E(z) == 0; std(sum(Z)) <= 0.4; mad(Z[1] - Z[2]) <= 0.2;",
    "E((z[j] - 0.1 * uz[j])^2) <= 0.1 * uz[j]^2 for j in J; E(ur[7] * exp(Z[1])) <= 1.1 * ur[7];",
    "norm2(E(Z)) <= 0.1; moment2(z) <= [[uz[j] * uz[k] * (if j == k then 0.2 else 0.05) for k in J] for j in J];",
    "E(z) == 0; P(norm2(Z) <= 0.3) >= 0.6; P(abs(z) <= 0.6 * uz) >= 0.9;",
]
MISFIT = "X[j] - 2 + sum(G[k, j] * Z[k] for k in J) * X[4] - Z[j]"

CLASSES = {
    "linear": f"{DECISIONS} {ROWS} maximize f: uo * {GAIN};",
    "covering": f"{DECISIONS} subject to row[r in R]: ur[r] * sum(A[r, i] * X[i] for i in I) {{sign}} ur[r] * 2 * sum(A[r, i] for i in I); minimize f: uo * {GAIN};",
    "infeasible": f"{DECISIONS} {ROWS} subject to much: ur[4] * sum(A[1, i] * X[i] for i in I) >= ur[4] * 1.001 * b[1]; maximize f: uo * {GAIN};",
    "unbounded": "var x[I] >= 0; let X[i in I] = x[i] / ux[i]; subject to row[r in R]: ur[r] * (A[r, 1] * X[1] + A[r, 2] * X[2] - X[3] - X[4]) <= ur[r] * b[r]; maximize f: uo * (X[1] - 0.01 * X[3] - X[4]);",
    "cones": f"{DECISIONS} {ROWS} subject to round: ur[4] * norm2(X[i] - 1 for i in I) <= ur[4] * 2.5; maximize f: uo * {GAIN};",
    "squares": f"{DECISIONS} {ROWS} maximize f: uo * ({GAIN} - sum((x[i] - ux[i])^2 / ux[i]^2 for i in 1..2) + sqrt(x[3]) / sqrt(ux[3]));",
    "logarithms": f"{DECISIONS} {ROWS} maximize f: uo * (sum(c[i] * (log(x[i]) - log(ux[i])) for i in 1..3) - exp(X[4] - X[1]) + 20);",
    "robust": f"{DECISIONS} {BOX} ambiguity {{{{ {{facts}} }}}} {ROWS} subject to load: ur[4] * ({LOAD}) <= ur[4] * b[1]; maximize f: uo * {GAIN};",
    "rules": f"{DECISIONS} {BOX} ambiguity {{{{ {{facts}} }}}} {RECOURSE} {ROWS} {COVER} minimize f: uo * ({GAIN} + {BILL} / 2);",
    "deflected": f"{DECISIONS} {BOX} {MOMENTS} {RECOURSE} {ROWS} {COVER} minimize f: uo * ({GAIN} + {{measure}}({BILL}{{level}}));",
    "cara": f"{DECISIONS} {BOX} {MOMENTS} {ROWS} maximize f: CARA(-uo * ({LOSS}), 2 * uo);",
    "chance": f"{DECISIONS} {BOX} {MOMENTS} {ROWS} subject to load: P(ur[4] * ({LOAD}) <= ur[4] * b[1]) >= 0.9; maximize f: uo * {GAIN};",
    "normal": f"{DECISIONS} random z[j in J] ~ normal(0, uz[j]); {FACTORS} {ROWS} subject to load: P(ur[4] * ({LOAD}) <= ur[4] * b[1]) >= 0.9; maximize f: uo * {GAIN};",
    "scenarios": f"{DECISIONS} {FREE} ambiguity {{{{ {SCENARIOS} {{ball}} }}}} {RECOURSE} {ROWS} {COVER} minimize f: uo * ({GAIN} + {{measure}}({BILL}{{level}}));",
    "wasserstein": f"{DECISIONS} random z[j in J] in [-uz[1], uz[1]]; let Z[j in J] = z[j] / uz[1]; ambiguity {{{{ scenarios s in S {{{{ z[j] == H[s, j] * uz[1] for j in J; }}}} wasserstein(0.2 * uz[1], {{norm}}); }}}} {ROWS} minimize f: uo * CVaR({LOSS}, 0.7);",
    "satisficing": f"{DECISIONS} {BOX} {MOMENTS} {ROWS} maximize f: SMOS(ur[4] * (5 + 4 * Z[1] + 4 * Z[2]) <= ur[4] * (X[1] + X[2]));",
    "integers": f"{WHOLE} {ROWS} maximize f: uo * {GAIN};",
    "switches": f"{DECISIONS} var on[I] binary; subject to link[i in I]: ur[4 + i] * X[i] <= ur[4 + i] * {{top}} * on[i]; subject to need: ur[1] * sum(A[1, i] * X[i] for i in I) >= ur[1] * b[1] / 2; minimize f: uo * ({GAIN} + sum(b[1 + i % 3] * on[i] for i in I));",
    "integer cones": f"{WHOLE} {BOX} ambiguity {{{{ norm2(Z) <= 1; }}}} {ROWS} subject to load: ur[4] * ({LOAD}) <= ur[4] * b[1]; maximize f: uo * {GAIN};",
    "success": f"{DECISIONS} {FREE} ambiguity {{{{ {SCENARIOS} }}}} {ROWS} maximize f: P(ur[4] * (2 + 2 * Z[1]) <= ur[4] * X[1] <= ur[4] * (3.5 + 2 * Z[2]));",
    "events": f"{DECISIONS} {FREE} ambiguity {{{{ scenarios s in S {{{{ {{inside}} }}}} {{beside}} }}}} {RECOURSE} {ROWS} {COVER} minimize f: uo * ({GAIN} + {{measure}}({BILL}{{level}}));",
    "general moments": f"{DECISIONS} {BOX} ambiguity {{{{ {{general}} }}}} {ROWS} minimize f: uo * CVaR({LOSS}, 0.7);",
    "lifted rules": f"{DECISIONS} {BOX} ambiguity {{{{ E(z) == 0; std(z[j]) <= 0.4 * uz[j] for j in J; std(sum(Z)) <= 0.5; }}}} {RECOURSE} {ROWS} {COVER} minimize f: uo * ({GAIN} + E({BILL}));",
    "smooth worst cases": f"{DECISIONS} {BOX} ambiguity {{{{ {{round}} }}}} {ROWS} minimize f: {{fit}};",
    "smooth recourse": f"{DECISIONS} {FREE} ambiguity {{{{ {SCENARIOS} }}}} {RECOURSE} {ROWS} {COVER} minimize f: uo * {GAIN} + E(sum(uo / uy[j]^2 * y[j]^2 for j in J));",
    "products": f"{DECISIONS} {BOX} {ROWS} subject to load: ur[4] * (2 * Z[1] + Z[2] * X[2] - 1) <= x[1] / ux[1] * {{size}}; minimize f: uo * ({GAIN} - 2 * c[2] * X[2]);",
    "integer factors": f"{DECISIONS} random n[J] binary; let Z[j in J] = n[j]; ambiguity {{{{ ur[7] * sum(n) <= ur[7] * 1.5; }}}} {RECOURSE} {ROWS} {COVER} minimize f: uo * ({GAIN} + {BILL} / 2);",
    "joint normal": f"{DECISIONS} param C[j in J, k in J] = uz[j] * uz[k] * sum(G[j, i] * G[k, i] for i in I); random z[J] ~ normal(0, C); {FACTORS} {ROWS} subject to load: P(ur[4] * ({LOAD}) <= ur[4] * b[1]) >= 0.9; maximize f: uo * {GAIN};",
    "fragility": f"{DECISIONS} random z[j in J] in [-uz[1], uz[1]]; let Z[j in J] = z[j] / uz[1]; ambiguity {{{{ scenarios s in S {{{{ z[j] == H[s, j] * uz[1] for j in J; }}}} }}}} {ROWS} minimize f: uo * (1 + uz[1] / ur[4] * fragility(E(ur[4] * ({LOSS} + 4 * Z[1])) <= -2 * ur[4], {{norm}}));",
    "two objectives": f"{DECISIONS} {ROWS} maximize first: ur[4] * sum(A[1, i] * X[i] for i in I); maximize f: uo * {GAIN};",
}  # fmt: skip
PROBABILITIES = ("satisficing", "success")  # their objectives have no unit
UNPLANTED = ("infeasible", "unbounded", "satisficing", "success")  # no optimum, or one that may be 0
VERIFIED = ("linear", "covering", "cones", "robust", "rules", "scenarios", "switches")  # `--verify` checks all of these

# None of these changes the optimum: a bound that is never reached, a way out too dear to take, a hair above 0.
TRAPS = {
    "none": "",
    "loose row": "subject to loose: ur[8] * sum(X[i] for i in I) <= ur[8] * far;",
    "hair": "subject to hair: X[4] >= 1e-4 / far;",
    "loose bounds": "",
}


class Case(NamedTuple):
    kind: str
    plain: str  # the model as it is best written
    text: str  # the same with any trap
    units: dict
    objective: float  # its unit


def case(seed):
    rng = np.random.default_rng(seed)
    kind = list(CLASSES)[seed % len(CLASSES)]
    data = {
        "A[R, I]": rng.uniform(0.5, 3, (M, N)),
        "b[R]": rng.uniform(10, 20, M),
        "c[I]": rng.uniform(1, 5, N),
        "G[J, I]": rng.uniform(-1, 1, (K, N)),
        "H[S, J]": rng.uniform(-1, 1, (S, K)),
    }
    head = HEAD + "".join(f"param {name} = {listed(values.round(3))};\n" for name, values in data.items())
    measure = rng.choice(["E", "CVaR"])
    words = {
        "facts": rng.choice(SETS),
        "dependence": rng.choice(["", "independent(z);", "uncorrelated(z);"]),
        "measure": measure,
        "level": ", 0.7" * (measure == "CVaR"),
        "ball": rng.choice(["", "", "kl(0.1);"]),
        "norm": rng.choice(["1", "2", "inf"]),
        "sign": rng.choice([">=", "=="]),
    }
    others = np.random.default_rng([seed, 1])
    words |= {
        "inside": others.choice(INSIDE),
        "beside": others.choice(["", "reweight(0.1, 1);", "E(sum(Z)) <= sum(H) / card(S) + 0.01;"]),
        "general": others.choice(GENERAL),
        "round": others.choice(["", "norm2(Z) <= 0.8;", "norm1(Z) <= 1.5;"]),
        "fit": others.choice([f"norm2(uo * ({MISFIT}) for j in J)", f"uo * sum(({MISFIT})^2 for j in J)"]),
        "size": others.choice(["norm1(ur[4] * Z)", "ur[4] * norm2(Z)", "ur[4] * sum(z[j]^2 / uz[j]^2 for j in J)"]),
    }
    trap = rng.choice(list(TRAPS))
    plain = head + CLASSES[kind].format(top=50, **words)
    text = head + CLASSES[kind].format(top="far" if trap == "loose bounds" else 50, **words)
    sizes = {"ux": N, "uy": K, "uz": K, "ur": 8, "uo": None}
    units = {name: 10 ** rng.uniform(-9, 9, size) for name, size in sizes.items()}
    units["far"] = float(round(10 ** rng.uniform(4, 14)))
    text += TRAPS[trap] * ((kind, trap) not in [("unbounded", "loose row"), ("switches", "hair")])
    return Case(kind, plain, text, units, 1.0 if kind in PROBABILITIES else units["uo"])


def as_json(units):
    return json.dumps({name: np.asarray(value).tolist() for name, value in units.items()})


def verdict(seed):
    """`right`, `wrong`, or the status of a solve that gave up."""
    found = case(seed)
    ones = {name: np.ones_like(value) for name, value in found.units.items()}
    truth, result = rocc.loads(found.plain, **ones).solve(), rocc.loads(found.text, **found.units).solve()
    for each in (truth, result):
        if each.status not in ("optimal", "infeasible", "unbounded"):
            return each.status
    if truth.status != "optimal" or result.status != "optimal":
        return "right" if truth.status == result.status else "wrong"
    close = np.isclose(result["f"] / found.objective, truth["f"], rtol=2e-5, atol=2e-6)
    return "right" if close else "wrong"


def run(count=2400, first=0):
    logging.getLogger("rocc").setLevel(logging.ERROR)
    tally = collections.Counter()
    for seed in range(first, first + count):
        tally[word := verdict(seed)] += 1
        if word != "right":
            print(f"seed {seed} ({case(seed).kind}): {word}")
    print(f"{count:,} restated models:", ", ".join(f"{number:,} {word}" for word, number in tally.most_common()))
    return tally["wrong"] > 0 or tally["right"] < 0.995 * count


if __name__ == "__main__":
    sys.exit(run(*map(int, sys.argv[1:])))
