"""SDDP beside a plain loop on HiGHS: `python benchmarks/stages.py [MODEL...]` prints a Markdown table.

rocc must bring both sides within the gap. The baseline need only bring its lower bound that near to the optimum.
Each figure is the median of three seeds.
"""

import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

from stages_baseline import seconds_to_reach

import rocc

MODELS = Path(__file__).parents[1] / "tests" / "stages" / "models"
SEEDS, LIMIT = range(3), 300
OPTIMA = {  # as costs, by dynamic programming on a grid
    "backlog": 1584.521294,
    "battery": -2173.474917,
    "hazard": 15643.718090,
    "hydro": 13797.660776,
    "markov": -302.9589,
    "nested_cvar": 20895.15,
    "running_sum": 1254.151798,
    "years": 13797.660776,
    "hydro4": 75136.0,  # the lower end of its bracket, which favours the baseline
}


def in_process(name, gap, seed):
    started = time.perf_counter()
    result = rocc.load(MODELS / f"{name}.rom", tighten=gap, seed=seed).solve()
    assert result.bracket.gap <= gap
    return time.perf_counter() - started, result.bracket.kind


def whole_process(name, gap, seed, *settings):
    command = [sys.executable, "-m", "rocc", "solve", MODELS / f"{name}.rom", "--json", f"--tighten={gap}"]
    started = time.perf_counter()
    with subprocess.Popen([*command, f"--set=seed={seed}", *settings], stdout=subprocess.PIPE, text=True) as process:
        bracket = json.loads(process.stdout.read())["bracket"]
        memory = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    assert bracket["gap"] <= gap
    return time.perf_counter() - started, bracket["kind"], memory


def main(names):
    in_process("markov", 0.01, 0)  # loads the modules
    print("| Model | Gap | rocc, both sides s | Upper side | Baseline, lower bound s | Ratio |")
    print("|---|--:|--:|---|--:|--:|")
    for name in names or OPTIMA:
        gap, run = (0.01, whole_process) if name == "hydro4" else (0.001, in_process)
        model, bound = rocc.load(MODELS / f"{name}.rom").task.model, OPTIMA[name] - gap * abs(OPTIMA[name])
        runs = [(run(name, gap, seed), seconds_to_reach(model, bound, LIMIT, seed) or LIMIT) for seed in SEEDS]
        ours, theirs = statistics.median(own[0] for own, _ in runs), statistics.median(each for _, each in runs)
        kinds = " or ".join(sorted({own[1] for own, _ in runs}))
        print(f"| `{name}` | {gap:.1%} | {ours:.2f} | {kinds} | {theirs:.2f} | {theirs / ours:.1f} |", flush=True)
    if not names:
        seconds, kind, memory = whole_process("hydro4", 0.02, 0, "--set=T=60")
        print(f"| `hydro4`, T = 60, in {memory:.0f} MB | 2.0% | {seconds:.1f} | {kind} | | |")


if __name__ == "__main__":
    main(sys.argv[1:])
