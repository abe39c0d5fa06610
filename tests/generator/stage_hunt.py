"""Judge random models of many stages by their whole trees: `python tests/generator/stage_hunt.py [COUNT] [FIRST]`."""

import logging
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path[0] = str(Path(__file__).parents[1])

import numpy as np

import rocc
from generator import stage_models
from rocc.algorithms.sddp import choice, search, training

GAP, OFF = 0.005, 2e-5
# A small tree is solved exactly. These settings make SDDP treat it as it would a large one.
WAYS = {
    "exact": {},
    "interpolation": {(choice, "SMALL_TREE"): 0, (search, "_POINTS"): 4},
    "draws": {
        (choice, "SMALL_TREE"): 0,
        (search, "_FEW_STATES"): -1,
        (search, "_SMALL_TREE"): 0,
        (training, "_WIDE"): 2,
    },
}


def solved(given, way):
    if way == "tree":
        return rocc.loads(stage_models.text(given), rule="scenario").solve()
    with ExitStack() as stack:
        for (module, name), value in WAYS[way].items():
            stack.enter_context(patch.object(module, name, value))
        return rocc.loads(stage_models.text(given), rule="optimal", tighten=GAP).solve(time_limit=4, jobs=1)


def fault(given, way, truth):
    """What is wrong with one way's answer; None if nothing is."""
    result, sign = solved(given, way), -1 if given["sense"] == "maximize" else 1
    if truth == np.inf or result.status != "optimal":
        return (
            None
            if (truth == np.inf) == (result.status == "infeasible") and truth == np.inf
            else f"status: {result.status}"
        )
    if way == "tree":
        return (
            None if abs(sign * result.objective - truth) <= OFF * truth else f"wrong: {result.objective}, not {truth}"
        )
    ends = [result.bracket.low, result.bracket.high][::sign]
    low, high = (default if end is None else sign * end for end, default in zip(ends, (-np.inf, np.inf), strict=True))
    if low > truth * (1 + OFF) or high < truth * (1 - OFF) or high != sign * result.objective:
        return f"{'missed' if result.guarantee == 'sampled' and low <= truth * (1 + OFF) else 'wrong'}: {low} to {high}, not {truth}"
    is_open = high - low > (OFF if way == "exact" else GAP) * high
    return f"open: {low} to {high}" if is_open and (way == "exact" or not given["setups"]) else None


def judge(seed):
    logging.getLogger("rocc").setLevel(logging.ERROR)
    given = stage_models.recipe(seed)
    is_beyond_reference = given["noise"] == "rare" and given["shortage"] == "penalty"
    truth = np.nan if is_beyond_reference else stage_models.optimum(given)
    if np.isnan(truth):
        return {}
    return {way: fault(given, way, truth) for way in ("tree", *WAYS)}


def main(count=500, first=0):
    kinds, seeds = Counter(), range(first, first + count)
    with ProcessPoolExecutor() as pool:
        for seed, faults in zip(seeds, pool.map(judge, seeds), strict=True):
            for way, found in faults.items():
                kinds[way, found.partition(":")[0] if found else "right"] += 1
                if found:
                    print(f"seed {seed}, {way}: {found}", flush=True)
    print(*(f"{count:6,} {way}: {kind}" for (way, kind), count in sorted(kinds.items())), sep="\n")
    return int(any(kind == "wrong" for _, kind in kinds))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
