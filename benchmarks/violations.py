"""How often `project_budget` ends late, beside Table 5 of Chen, Sim and Sun: `python benchmarks/violations.py`.

The optimal plan is not unique, so the table also gives the range over other optimal plans, which small random
changes of the costs pick out. Those are simulated by longest paths, which shares nothing with `rocc simulate`.
"""

import json
import logging
import subprocess
import sys
from pathlib import Path

import numpy as np

import rocc

MODEL = Path(__file__).parents[1] / "models" / "project_budget.rom"
LAW = "z ~ discrete([-25/900, 0.25], [0.9, 0.1])"
PAPER = {
    0: 0.9821,
    1.199: 0.3395,
    1.681: 0.0721,
    2.052: 0.0262,
    2.366: 0.0091,
    2.6425: 0.0043,  # the paper rounds this to 2.643, but has the cost of 2.6425
    2.643: 0.0043,
    2.893: 0.0018,
    3.338: 0.0002,
}
DRAWS = 400_000
TILTED = "param tilt[Arcs]; minimize cost: sum(tilt[a] * crash[a] for a in Arcs);"


def late(crash):
    rng, finish = np.random.default_rng(1), np.zeros((25, DRAWS))
    for i, j in sorted(crash):
        finish[j] = np.maximum(
            finish[j], finish[i] + np.where(rng.random(DRAWS) < 0.1, 125, 100 - 25 / 9) - crash[i, j]
        )
    return (finish[24] > 800 + 1e-4).mean()


logging.disable()
print("| Omega | Paper | `rocc simulate` (95% interval) | Longest paths | Other optimal plans |\n|--:|--:|---|--:|---|")
for omega, published in PAPER.items():
    flags = ["--set", f"Omega={omega}", "--law", LAW, "--recourse", "optimal", "-n", "20000", "--json"]
    found = json.loads(
        subprocess.run([sys.executable, "-m", "rocc", "simulate", MODEL, *flags], capture_output=True).stdout
    )
    (low, high), best = found["violation_interval"]["deadline"], rocc.load(MODEL, Omega=omega).solve()
    text, others = MODEL.read_text().partition("minimize")[0] + TILTED, []
    for seed in range(12):
        tilt = 1 + 1e-4 * np.random.default_rng(seed).normal(size=38)
        crash = rocc.loads(text, Omega=omega, tilt=tilt).solve()["crash"]
        assert sum(crash.values()) <= best.objective + 0.005  # the same cost, to the paper's digits
        others.append(late(crash))
    ours = f"{found['violation']['deadline']:.4f} ({low:.4f} to {high:.4f})"
    print(
        f"| {omega} | {published} | {ours} | {late(best['crash']):.4f} | {min(others):.4f} to {max(others):.4f} |",
        flush=True,
    )
