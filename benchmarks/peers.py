"""rocc beside RSOME and hand-derived CVXPY: `python benchmarks/peers.py [MODEL...]` prints a Markdown table.

Each run is a process of its own. The peers report as they go, so one that is stopped still has its compile time.
"""

import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

LIMIT = 120  # seconds for one process
REPEATS = 3  # of a run under 10 s; the fastest of each figure is kept
GRIDS = [{"H": 4, "W": 6}, {"H": 6, "W": 8}, {"H": 8, "W": 12}]
CASES = {
    "inventory": [{"T": 24}, {"T": 48}, {"T": 96}],
    "lot_sizing": [{"n": 8}, {"n": 16}, {"n": 30}],
    "project_budget": GRIDS,
    "project_expected": GRIDS,
    "portfolio_wasserstein": [{"n": 5, "days": 40}, {"n": 10, "days": 250}, {"n": 20, "days": 1000}],
    "ev_charging": [
        {"T": 12, "stay": 4, "sizes": 2},
        {"T": 24, "stay": 6, "sizes": 4},
        {"T": 48, "stay": 12, "sizes": 8},
    ],
}
TOOLS = ("rocc", "CVXPY", "RSOME")
HERE = Path(__file__).parent


FIELDS = ("status", "objective", "compile", "solve", "columns", "nonzeros")


def run(tool, model, sizes):
    started = time.perf_counter()
    command = [sys.executable, HERE / f"by_{tool.lower()}.py", model, json.dumps(sizes)]
    if tool == "rocc":
        settings = [f"--set={name}={value}" for name, value in sizes.items()]
        command[1:] = "-m", "rocc", "solve", HERE.parent / "models" / f"{model}.rom", "--json", *settings
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        timer = threading.Timer(LIMIT, process.kill)
        timer.start()
        lines = process.stdout.readlines()
        usage = os.wait4(process.pid, 0)[2]
        timer.cancel()
    found = {"whole": time.perf_counter() - started, "memory": usage.ru_maxrss / 1024}
    for line in lines:
        record = json.loads(line) if line.startswith("{") else {}
        found |= (
            {key: record[key] for key in FIELDS if key in record} | record.get("seconds", {}) | record.get("size", {})
        )
    return {"status": f"stopped at {LIMIT} s" if found["whole"] >= LIMIT else "crashed"} | found


def fastest(tool, model, sizes):
    runs = [run(tool, model, sizes)]
    if runs[0]["whole"] < 10 and runs[0]["status"] == "optimal":
        runs += [run(tool, model, sizes) for _ in range(REPEATS - 1)]
    return runs[0] | {key: min(each[key] for each in runs) for key in ("compile", "solve", "whole") if key in runs[0]}


def main(models):
    print("| Model | Tool | Compile s | Solve s | Process s | MB | Columns | Nonzeros | Optimum |")
    print("|---|---|--:|--:|--:|--:|--:|--:|---|")
    agree = True
    for model in models:
        for sizes in CASES[model]:
            name, ours = f"`{model}` " + ", ".join(f"{key} = {value}" for key, value in sizes.items()), None
            for tool in TOOLS:
                found = fastest(tool, model, sizes)
                if found["status"] == "cannot state it":
                    found = {"status": found["status"]}
                verdict = found["status"]
                if verdict == "optimal":
                    ours = found["objective"] if tool == "rocc" else ours
                    same = ours is not None and abs(found["objective"] - ours) <= 1e-5 * abs(ours)
                    verdict = (
                        f"{ours:.7g}" if tool == "rocc" else "agrees" if same else f"DIFFERS: {found['objective']}"
                    )
                agree &= ours is not None and "DIFFERS" not in verdict and verdict != "crashed"
                formats = {
                    "compile": ".3f",
                    "solve": ".3f",
                    "whole": ".2f",
                    "memory": ".0f",
                    "columns": ",",
                    "nonzeros": ",",
                }
                cells = [format(found[key], form) if key in found else "" for key, form in formats.items()]
                print("| " + " | ".join([name * (tool == "rocc"), tool, *cells, verdict]) + " |", flush=True)
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or CASES))
