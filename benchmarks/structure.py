"""Solving by structure beside an earlier checkout and two peers. Prints Markdown tables.

    python benchmarks/structure.py [--base CHECKOUT] [--no-peers] [--no-others] [--cpu]

Each run is a whole process. `--base` names a checkout to compare with; without it, that is `method = whole`.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import NamedTuple

from peers import CASES

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
LIMIT = 150  # seconds for one process
BY_CPU = "--cpu" in sys.argv
PEER_SAMPLES = 1000  # SCIP takes about 2 MB for each scenario
ENDS = 4096  # bytes at each end of a result, which hold all that is read of it
REPEATS, QUICK = 3, 5.0  # a run of under so many seconds is the best of so many
SLOW = [("project_budget", 8), ("project_expected", 8)]  # grids of this height take half a minute, and are left out


class Case(NamedTuple):
    path: Path
    sizes: dict

    def __str__(self):
        return f"`{self.path.stem}` " + ", ".join(f"{name} = {value:,}" for name, value in self.sizes.items())


class Run(NamedTuple):
    seconds: float
    megabytes: float
    objective: float | None  # None if it was stopped, or failed
    method: str = ""

    def __str__(self):
        return f"{self.seconds:.2f}" if self.objective is not None else f"none in {self.seconds:.0f}"


PROJECT = Case(ROOT / "models" / "project_expected_sampled.rom", {"samples": 10_000})
LARGE = PROJECT._replace(sizes={"samples": 100_000})
TRANSPORT = Case(HERE / "structure_models" / "transport.rom", {"samples": 4000})
RULES = [Case(ROOT / "models" / "inventory.rom", {"T": 240}), Case(ROOT / "models" / "lot_sizing.rom", {"n": 30})]


def once(arguments, checkout):
    started, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(checkout)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *arguments], cwd=checkout, env=environment, **streams) as process:
        timer = threading.Timer(LIMIT * (3 if BY_CPU else 1), process.kill)
        timer.start()
        # Only the ends are kept, since a child's peak memory starts at that of this process.
        head, tail = process.stdout.read(ENDS), b""
        while more := process.stdout.read(1 << 20):
            tail = (tail + more)[-ENDS:]
        usage = os.wait4(process.pid, 0)[2]
        timer.cancel()
    seconds = usage.ru_utime + usage.ru_stime if BY_CPU else time.perf_counter() - started

    def field(name):
        found = re.search(rf'"{name}": ("\w+"|[-+.\de]+)', (head + tail).decode(errors="replace"))
        return found and json.loads(found[1])

    objective = field("objective") if field("status") == "optimal" else None
    return Run(seconds, usage.ru_maxrss / 1024, objective, field("method") or "")


def fastest(*commands):
    """The best run of each command, with its checkout. They take turns, so that a slow spell hits all alike."""
    runs = [[once(*command)] for command in commands]
    for _ in range(REPEATS - 1):
        for command, own in zip(commands, runs, strict=True):
            own += [once(*command)] if own[0].seconds < QUICK else []
    return [min(own, key=lambda run: run.seconds) for own in runs]


def solving(case, checkout=ROOT, *flags):
    sizes = [f"--set={name}={value}" for name, value in case.sizes.items()]
    return ["-m", "rocc", "solve", str(case.path), "--json", *sizes, *flags], checkout


def agreement(ours, theirs):
    if None in (ours.objective, theirs.objective):
        return "FAILED" if ours.objective is None else ""
    return "agrees" if abs(ours.objective - theirs.objective) <= 1e-6 * abs(ours.objective) else "DIFFERS"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def compared(case, base):
    """Print a row, and return our run and whether the optima agree."""
    before, now = fastest(solving(case, base) if base else solving(case, ROOT, "--set=method=whole"), solving(case))
    verdict = agreement(now, before)
    row(case, now.method, before, now, f"{before.seconds / now.seconds:.2f}x", f"{now.megabytes:.0f}", verdict)
    return now, verdict not in ("FAILED", "DIFFERS")


def beside_peers():
    """Print their table, and return whether the optima agree."""
    print("\n| Model | Tool | s | MB | Optimum |\n|---|---|--:|--:|---|")
    verdicts = []
    for case in (each._replace(sizes={"samples": PEER_SAMPLES}) for each in (PROJECT, TRANSPORT)):
        (ours,) = fastest(solving(case))
        row(case, "rocc", ours, f"{ours.megabytes:.0f}", f"{ours.objective:.7g}")
        for tool in ("highs-simplex", "highs-ipm", "scip-benders"):
            run = once([HERE / "structure_peers.py", tool, case.path, json.dumps(case.sizes)], ROOT)
            verdicts.append(agreement(ours, run))
            row("", tool, run, f"{run.megabytes:.0f}", verdicts[-1])
    return "DIFFERS" not in verdicts


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--base", type=lambda path: Path(path).resolve(), help="a checkout to compare with")
    parser.add_argument("--no-peers", action="store_true", help="skip HiGHS and SCIP's Benders decomposition")
    parser.add_argument("--no-others", action="store_true", help="skip the other benchmark cases")
    parser.add_argument("--cpu", action="store_true", help="on a busy machine: count CPU time, and wait longer")
    options = parser.parse_args()
    for checkout in filter(None, (ROOT, options.base)):
        subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "rocc"], check=True)

    print("| Model | Method | Before s | Now s | Gain | MB | Optimum |\n|---|---|--:|--:|--:|--:|---|")
    found = {str(PROJECT): compared(PROJECT, options.base)}
    (large,) = fastest(solving(LARGE))
    growth = f"{large.seconds / found[str(PROJECT)][0].seconds:.1f} times as long"
    row(LARGE, large.method, "", large, growth, f"{large.megabytes:.0f}", "")
    others = [
        Case(ROOT / "models" / f"{model}.rom", sizes)
        for model, cases in CASES.items()
        for sizes in cases
        if (model, sizes.get("H")) not in SLOW and not options.no_others
    ]
    for case in [TRANSPORT, *RULES, *(case for case in others if case not in RULES)]:
        found[str(case)] = compared(case, options.base)
    is_right = large.objective is not None and all(agrees for _, agrees in found.values())

    return 0 if (options.no_peers or beside_peers()) and is_right else 1


if __name__ == "__main__":
    sys.exit(main())
