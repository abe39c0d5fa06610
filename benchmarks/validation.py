"""What `validate` costs, and what its choice of a radius is worth: `python benchmarks/validation.py [time|radius]`.

The portfolio is that of Mohajerin Esfahani and Kuhn: ten assets with normal returns, and a mean-CVaR loss. Under that
law the loss of any plan is known in closed form.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import rocc

MODEL = """
param radius = 0;
set Assets = 1..10;
set Days;
param seen[Days, Assets];
random r[Assets];
ambiguity { scenarios d in Days { r[i] == seen[d, i] for i in Assets; } wasserstein(radius, 1); }
var share[Assets] >= 0;
subject to invested: sum(share) == 1;
let loss = -sum(r * share);
minimize risk: E(loss) + 10 * CVaR(loss, 0.8);
"""
RADII = [0, 0.0003, 0.001, 0.002, 0.003, 0.005, 0.01, 0.02, 0.05, 0.1]
MEANS = 0.03 * np.arange(1, 11)
COVARIANCE = 0.02**2 + np.diag((0.025 * np.arange(1, 11)) ** 2)
SEEDS = 50


def draws(count, seed):
    return np.random.default_rng([count, seed]).multivariate_normal(MEANS, COVARIANCE, count)


def loaded(seen, radius=0):
    return rocc.loads(MODEL, Days=range(len(seen)), seen=seen, radius=radius)


def true_risk(result):
    share = np.array(list(result["share"].values()))
    mean, spread = -MEANS @ share, np.sqrt(share @ COVARIANCE @ share)
    return mean + 10 * (mean + spread * stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2)


def trial(count, seed):
    """Return the radius that is picked, and the true risk and the promise of its plan and of that of radius 0."""
    seen = draws(count, seed)
    radius = RADII[rocc.validate(loaded(seen), radius=RADII).best]
    picked, plain = loaded(seen, radius).solve(), loaded(seen).solve()
    return radius, true_risk(picked), true_risk(plain), picked.objective, plain.objective


def radius():
    print("| Samples | Median radius | Its risk | At radius 0 | Gain (95% interval) | Better | Worse | Promise kept |")
    print("|--:|--:|--:|--:|---|--:|--:|---|")
    with ProcessPoolExecutor() as pool:
        for count in (30, 100, 300):
            radii, picked, plain, *promises = np.transpose(list(pool.map(trial, [count] * SEEDS, range(SEEDS))))
            gain = plain - picked
            low, high = stats.ttest_1samp(gain, 0).confidence_interval()
            cells = [count, f"{np.median(radii):g}", f"{picked.mean():.3f}", f"{plain.mean():.3f}"]
            cells += [
                f"{gain.mean():.3f} ({low:.3f} to {high:.3f})",
                f"{(gain > 1e-6).mean():.0%}",
                f"{(gain < -1e-6).mean():.0%}",
            ]
            cells.append(f"{(picked <= promises[0]).mean():.0%}, against {(plain <= promises[1]).mean():.0%}")
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def speed(count):
    seen = draws(count, 0)
    parts = [np.delete(seen, test, axis=0) for test in np.array_split(np.arange(count), 10)]
    works = (
        lambda: [loaded(part, radius).solve() for radius in RADII for part in parts],
        lambda: rocc.validate(loaded(seen), radius=RADII, folds=10),
    )
    alone, together = np.min([[seconds(work) for work in works] for _ in range(3)], axis=0)
    print(f"| {count} | {alone:.2f} | {together:.2f} | {together / alone:.2f} |", flush=True)


if __name__ == "__main__":
    if "radius" not in sys.argv:
        print("| Samples | 100 solves s | `validate` s | Ratio |\n|--:|--:|--:|--:|")
        speed(30)
        speed(300)
    if "time" not in sys.argv:
        radius()
