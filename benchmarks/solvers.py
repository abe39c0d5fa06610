"""Which open solver is fastest for each class, which `--solver auto` follows: `python benchmarks/solvers.py`."""

import logging
from pathlib import Path

import rocc

LINEAR = {"auto": {}, "highs": {}, "clarabel": {}}
METHODS = {"auto": {}, "qdldl": {"direct_solve_method": "qdldl"}, "faer": {"direct_solve_method": "faer"}}
METHODS["faer on 2 threads"] = METHODS["faer"] | {"max_threads": 2}
CASES = [
    ("portfolio_wasserstein", {}, LINEAR),
    ("inventory", {"T": 8}, LINEAR),
    ("inventory", {"T": 24}, LINEAR),
    ("lot_sizing", {"n": 16}, LINEAR),
    ("project_expected", {}, METHODS),
    ("project_expected", {"H": 6, "W": 8}, METHODS),
    ("project_budget", {"H": 6, "W": 8}, METHODS | {"scs": {}}),
    ("distribution", {}, {"highs": {}, "scip": {}}),
    ("knapsack", {"n": 200}, {"highs": {}, "scip": {}}),
    ("project_selection", {"n": 30}, {"scip": {}, "outer": {}}),
]

logging.disable()
print("| Model | Nonzeros | Seconds |\n|---|--:|---|")
for name, sizes, ways in CASES:
    model, cells = rocc.load(Path(__file__).parents[1] / "models" / f"{name}.rom", **sizes), []
    for way, options in ways.items():
        runs = [model.solve("clarabel" if options else way, options=options, time_limit=30) for _ in range(3)]
        best = min(runs, key=lambda run: run.seconds["solve"])
        cells.append(f"{way} {best.seconds['solve']:.3f}" + f" ({best.status})" * (best.status != "optimal"))
    shown = ", ".join(f"{key} = {value}" for key, value in sizes.items())
    print(f"| `{name}` {shown} | {best.size['nonzeros']:,} | {', '.join(cells)} |", flush=True)
