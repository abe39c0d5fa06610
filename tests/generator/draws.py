"""How often a bracket from draws misses the truth, on skewed costs and rare events. It may miss 1% of the time.

Run it as `python tests/generator/draws.py [SEEDS]`.
"""

import logging
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    del sys.path[0]

from scipy import stats

import rocc

_TAIL = stats.norm.ppf(0.8)
CASES = {  # each with its optimum, in closed form
    "a lognormal shortage": (
        "random z ~ lognormal(0, 1.5); var x >= 0; minimize o: x + 5 * E(max(z - x, 0)); option samples = 200;",
        5 * stats.lognorm(1.5).mean() * stats.norm.cdf(1.5 - _TAIL),
    ),
    "a Pareto shortage": (
        "random z ~ pareto(2.5, 1); var x >= 0; minimize o: x + 5 * E(max(z - x, 0)); option samples = 200;",
        5**0.4 * 2.5 / 1.5,
    ),
    "a rare outage": (
        "random out ~ discrete([0, 1], [0.9995, 0.0005]); random d ~ uniform(0, 10); var x >= 0;"
        "minimize o: x + E(5 * max(d - x, 0) + 10000 * out); option samples = 100;",
        14.0,
    ),
    "a rare gain": (
        "random win[1..9] ~ discrete([0, 1], [0.9999, 0.0001]); random d ~ uniform(0, 10); var x >= 0; var t in [0, 1];"
        "minimize o: x + t + E(5 * max(d - x, 0) - 5000 * t * sum(win)); option samples = 50;",
        9 + 1 - 4.5,
    ),
    "ten of twelve coins": (
        "set I = 1..12; random z[I] ~ discrete([0, 1]); var x in [0, 1]; recourse y >= 0;"
        "subject to c: y >= sum((if i % 2 == 0 then z[i] else 1 - z[i]) for i in I) - 10;"
        "minimize o: 1 + x + E(1000 * y); option samples = 20;",
        1 + 1000 * (12 + 2) / 2**12,
    ),
}


def bracket(name, seed):
    logging.getLogger("rocc").setLevel(logging.ERROR)
    return rocc.loads(CASES[name][0], seed=seed).solve(bracket=True).bracket


def misses(found, truth):
    is_above = found.low is not None and found.low > truth * (1 + 1e-6)
    return is_above or (found.high is not None and found.high < truth * (1 - 1e-6))


def main():
    count, failed = int(sys.argv[1]) if sys.argv[1:] else 300, False
    print("| Cost | Seeds | With both sides | Missed | Median gap |\n|---|--:|--:|--:|--:|")
    with ProcessPoolExecutor() as pool:
        for name, (_, truth) in CASES.items():
            found = list(pool.map(bracket, repeat(name), range(count), chunksize=10))
            gaps, missed = (
                sorted(each.gap for each in found if each.gap is not None),
                sum(misses(each, truth) for each in found),
            )
            print(
                f"| {name.capitalize()} | {count} | {len(gaps)} | {missed} | {gaps[len(gaps) // 2]:.0%} |", flush=True
            )
            failed |= missed > stats.binom.ppf(0.99, count, 0.01) or gaps[0] == 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
