"""Judge random models of products, powers and deviations: `python tests/generator/form_hunt.py [COUNT] [FIRST]`."""

import logging
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path[0] = str(Path(__file__).parents[1])

import numpy as np

import rocc
from generator import form_models


def judge(seed):
    """Return `right`, `refused` where the facts are not finite, or what is wrong."""
    given = form_models.recipe(seed)
    is_finite, is_ball = given["facts"] not in ("box", "uniform"), given["facts"].startswith("reweight")
    options = {"tighten": 0.01} if given["facts"] == "reweight and mean" or seed % 4 == 0 else {}
    try:
        result = rocc.loads(form_models.text(given), **options).solve(bracket=True, time_limit=3)
    except rocc.ModelError as error:
        return f"wrong: {error.message}" if is_finite else "refused"
    if result.status != "optimal":
        return f"status: {result.status}"
    cost, sign = form_models.cost_of(given), 1 if given["sense"] == "minimize" else -1
    truth, kept = form_models.optimum(cost), cost(np.array([result["x"], result["y"]]))
    promised, low = (
        sign * (np.nan if x is None else x) / given["unit"]
        for x in (result.objective, [result.bracket.low, result.bracket.high][sign < 0])
    )
    off = (2e-5 if is_finite else 3e-3) * max(abs(truth), 1)
    if result.guarantee != "sampled" and kept > promised + off:
        return f"wrong: it promises {promised}, but costs {kept}"
    if is_ball and (given["deviation"] != "0" or given["measure"] != "E(c)"):
        off = 0.03 * max(abs(truth), 1)
    if low > truth + off or (result.guarantee == "exact" and promised > truth + off):
        return f"wrong: {low} to {promised} is {result.guarantee}, but the optimum is {truth}"
    return "right" if result.guarantee == "exact" or is_ball or not is_finite else f"loose: {result.guarantee}"


def quietly(seed):
    logging.getLogger("rocc").setLevel(logging.ERROR)
    try:
        return judge(seed)
    except Exception as error:
        return f"wrong: {error!r}"


def main(count=1000, first=0):
    kinds, seeds = Counter(), range(first, first + count)
    with ProcessPoolExecutor() as pool:
        for seed, verdict in zip(seeds, pool.map(quietly, seeds), strict=True):
            kinds[verdict.partition(":")[0]] += 1
            if ":" in verdict:
                print(f"seed {seed}: {verdict}", flush=True)
    print(*(f"{count:6,} {kind}" for kind, count in kinds.most_common()), sep="\n")
    return int("wrong" in kinds)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
