"""Random feasible exponential-cone models, each with its objective as a plain function of the decisions.

Data range over six orders of magnitude, and kappa over six around the data's own.
"""

import numpy as np
from helpers import entropic
from scipy.optimize import minimize, minimize_scalar

HEAD = """param n; param m; set I = 1..n; set S = 1..m; param kappa; param size; param v[S, I]; param w[S]; param fee[I];
var x[I] >= 0; subject to whole: sum(x[i] for i in I) == size; let paid = sum(fee[i] * x[i] for i in I);"""
LAWS = "random z[i in I] ~ discrete([v[s, i] for s in S], [w[s] for s in S]);"
JOINT = "random z[I]; ambiguity { scenarios s in S weight w[s] { z[i] == v[s, i] for i in I; } %s }"
LOSS = "sum(z[i] * x[i] for i in I)"


def _infimum(function, scale):
    found = minimize_scalar(lambda t: function(scale * np.exp(t)), bounds=(-22, 8), options={"xatol": 1e-9})
    return found.fun


def model(seed):
    """The text, its data, and the cost of given shares, which add up to 1."""
    rng = np.random.default_rng(seed)
    n, m = int(rng.integers(2, 12)), int(rng.integers(3, 25))
    unit, size = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-1, 1)
    scale = unit * size
    v, w = unit * (rng.normal(size=(m, n)) + rng.uniform(0, 1, n)), rng.dirichlet(np.full(m, 2.0))
    kappa, fee, risk = scale * 10 ** rng.uniform(-3, 3), unit * rng.uniform(1, 2, n), rng.uniform(0.02, 0.5)
    rate = rng.uniform(0.5, 3, n)
    low, high, mean = v.min(axis=0), v.max(axis=0), w @ v
    ends = np.array([low, high]), np.array([high - mean, mean - low]) / (high - low)

    def separate(x, k, points=v, masses=None):
        return sum(entropic(points[:, i] * x[i], w if masses is None else masses[:, i], k) for i in range(n))

    def peak(x, k):
        return entropic(k * rate * np.expm1(np.minimum(unit * x / k, 200)), np.full(n, 1 / n), k) + k * np.log(n)

    moments = """random z[i in I] in [min(v[s, i] for s in S), max(v[s, i] for s in S)];
        ambiguity { E(z[i]) == sum(w[s] * v[s, i] for s in S) for i in I; independent(z); }"""
    counts = f"param rate[I] = {rate.tolist()}; random z[i in I] ~ poisson(rate[i]);"
    families = [
        (LAWS, f"-CARA(-{LOSS}, kappa)", lambda x: separate(x, kappa)),
        (JOINT % "", f"-CARA(-{LOSS}, kappa)", lambda x: entropic(v @ x, w, kappa)),
        (moments, f"-CARA(-{LOSS}, kappa)", lambda x: separate(x, kappa, *ends)),
        (LAWS, f"EVaR({LOSS}, {1 - risk})", lambda x: _infimum(lambda k: separate(x, k) - k * np.log(risk), scale)),
        (JOINT % f"kl({risk});", f"E({LOSS})", lambda x: _infimum(lambda k: entropic(v @ x, w, k) + k * risk, scale)),
        (JOINT % "", f"-CARA(-abs({LOSS}), kappa)", lambda x: entropic(np.abs(v @ x), w, kappa)),
        (counts, f"E(max({unit} * z[i] * x[i] for i in I)) using mgf", lambda x: _infimum(lambda k: peak(x, k), scale)),
    ]
    facts, measure, cost = families[seed % len(families)]
    if "using" in measure and n < 3:  # two pieces take another bound
        facts, measure, cost = families[0]
    data = {"n": n, "m": m, "kappa": kappa, "size": size, "v": v, "w": w, "fee": fee}
    return (
        f"{HEAD} {facts} minimize cost: paid + {measure};",
        data,
        lambda share: fee @ (share * size) + cost(share * size),
    )


def error(result, data, cost):
    """How far the objective is from the true cost of its point, or from the best that a local search finds from there."""
    share = np.array(list(result["x"].values())) / data["size"]
    simplex = {"type": "eq", "fun": lambda s: s.sum() - 1}
    scale = abs(result.objective)
    better = minimize(
        lambda s: cost(s) / scale,
        share,
        bounds=[(0, 1)] * len(share),
        constraints=simplex,
        method="SLSQP",
        options={"maxiter": 4, "ftol": 1e-9},
    )
    best = cost(np.maximum(better.x, 0) / np.maximum(better.x, 0).sum())
    return max(abs(cost(share) - result.objective), result.objective - best) / scale
