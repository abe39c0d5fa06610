"""Solving by structure, beside `method = whole` and two peers: `python benchmarks/structure.py`.

Each run is a whole process.
"""

import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
LIMIT = 150  # seconds for one process
PEER_SAMPLES = 1000  # SCIP takes about 2 MB for each scenario
ENDS = 4096  # bytes at each end of a result, which hold all that is read of it
REPEATS, QUICK = 3, 5.0  # a run of under so many seconds is the best of so many


class Case(NamedTuple):
    path: Path
    sizes: dict

    def __str__(self):
        return f"`{self.path.stem}` " + ", ".join(f"{name} = {value:,}" for name, value in self.sizes.items())


class Run(NamedTuple):
    seconds: float
    megabytes: float
    objective: float | None  # None if it was stopped, or failed

    def __str__(self):
        return f"{self.seconds:.2f}" if self.objective is not None else f"none in {self.seconds:.0f}"


PROJECT = Case(ROOT / "models" / "project_expected_sampled.rom", {"samples": 10_000})
LARGE = PROJECT._replace(sizes={"samples": 100_000})
TRANSPORT = Case(HERE / "structure_models" / "transport.rom", {"samples": 4000})
RULES = [Case(ROOT / "models" / "inventory.rom", {"T": 240}), Case(ROOT / "models" / "lot_sizing.rom", {"n": 30})]


def once(arguments):
    started = time.perf_counter()
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *arguments], cwd=ROOT, **streams) as process:
        timer = threading.Timer(LIMIT, process.kill)
        timer.start()
        # Only the ends are kept, since a child's peak memory starts at that of this process.
        head, tail = process.stdout.read(ENDS), b""
        while more := process.stdout.read(1 << 20):
            tail = (tail + more)[-ENDS:]
        usage = os.wait4(process.pid, 0)[2]
        timer.cancel()
    seconds = time.perf_counter() - started

    def field(name):
        found = re.search(rf'"{name}": ("\w+"|[-+.\de]+)', (head + tail).decode(errors="replace"))
        return found and json.loads(found[1])

    objective = field("objective") if field("status") == "optimal" else None
    return Run(seconds, usage.ru_maxrss / 1024, objective)


def fastest(*commands):
    """Return the best run of each command. They take turns, so that a slow spell hits all alike."""
    runs = [[once(command)] for command in commands]
    for _ in range(REPEATS - 1):
        for command, own in zip(commands, runs, strict=True):
            own += [once(command)] if own[0].seconds < QUICK else []
    return [min(own, key=lambda run: run.seconds) for own in runs]


def solving(case, *flags):
    sizes = [f"--set={name}={value}" for name, value in case.sizes.items()]
    return ["-m", "rocc", "solve", str(case.path), "--json", *sizes, *flags]


def agreement(ours, theirs):
    if None in (ours.objective, theirs.objective):
        return "FAILED" if ours.objective is None else ""
    return "agrees" if abs(ours.objective - theirs.objective) <= 1e-6 * abs(ours.objective) else "DIFFERS"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def compared(case):
    """Print a row, and return whether the optima agree."""
    whole, ours = fastest(solving(case, "--set=method=whole"), solving(case))
    verdict = agreement(ours, whole)
    row(case, whole, ours, f"{whole.seconds / ours.seconds:.1f}", f"{ours.megabytes:.0f}", verdict)
    return verdict not in ("FAILED", "DIFFERS")


def beside_peers():
    """Print their table, and return whether the optima agree."""
    print("\n| Model | Tool | s | MB | Optimum |\n|---|---|--:|--:|---|")
    verdicts = []
    for case in (each._replace(sizes={"samples": PEER_SAMPLES}) for each in (PROJECT, TRANSPORT)):
        (ours,) = fastest(solving(case))
        row(case, "rocc", ours, f"{ours.megabytes:.0f}", f"{ours.objective:.7g}")
        for tool in ("highs-simplex", "highs-ipm", "scip-benders"):
            run = once([HERE / "structure_peers.py", tool, case.path, json.dumps(case.sizes)])
            verdicts.append(agreement(ours, run))
            row("", tool, run, f"{run.megabytes:.0f}", verdicts[-1])
    return "DIFFERS" not in verdicts


def main():
    print("| Model | As one program s | By structure s | Ratio | MB | Optimum |\n|---|--:|--:|--:|--:|---|")
    agree = [compared(case) for case in (PROJECT, TRANSPORT, *RULES)]
    (large,) = fastest(solving(LARGE))
    row(LARGE, "", large, "", f"{large.megabytes:.0f}", "")
    return 0 if beside_peers() and all(agree) and large.objective is not None else 1


if __name__ == "__main__":
    sys.exit(main())
