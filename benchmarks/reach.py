"""Figures that have no peer: `python benchmarks/reach.py [PART...]`. Each is the fastest of three runs.

`charging` solves the full-size charging model once, which takes minutes, and runs only when named.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MODELS = Path(__file__).parents[1] / "models"
CHARGING = [MODELS / "ev_charging.rom", "--set", "T=96", "--set", "stay=16", "--set"]


def timed(*command, repeats=3):
    """The seconds, megabytes and output of a Python process."""
    runs = []
    for _ in range(repeats):
        started = time.perf_counter()
        with subprocess.Popen(
            [sys.executable, *map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            out, usage = process.stdout.read(), os.wait4(process.pid, 0)[2]
        runs.append((time.perf_counter() - started, usage.ru_maxrss / 1024, out))
    return min(runs)


def rocc(*arguments, **how):
    return timed("-m", "rocc", *arguments, **how)


def compiled(what, *arguments):
    _, memory, out = rocc("compile", "--json", *arguments)
    found = json.loads(out)
    seconds = ", ".join(f"{value:.2f} s to {name}" for name, value in found["seconds"].items())
    print(f"{what}: {found['size']['nonzeros']:,} nonzeros, {seconds}, {memory:.0f} MB")


def start():
    pairs = [(rocc("solve", MODELS / "newsvendor.rom")[0], timed("-c", "import rsome")[0]) for _ in range(3)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    print(f"solve newsvendor: {ours:.2f} s; import rsome: {theirs:.2f} s; ratio {ours / theirs:.2f}")


def growth():
    for periods in (96, 304):
        compiled(f"inventory T = {periods}", MODELS / "inventory.rom", "--set", f"T={periods}")
    for n in (30, 65):
        compiled(f"lot_sizing n = {n}", MODELS / "lot_sizing.rom", "--set", f"n={n}")
    for sizes in (6, 60):
        compiled(f"ev_charging sizes = {sizes}", *CHARGING, f"sizes={sizes}", "-o", "m.cbf")
    for count in (1000, 10_000, 100_000):
        compiled(f"{count:,} scenarios", MODELS / "project_expected_sampled.rom", "--set", f"samples={count}")


def writers():
    for name in ("m.cbf", "m.mps"):
        compiled(name, MODELS / "inventory.rom", "--set", "T=220", "-o", name)


def simulation():
    law = "z ~ uniform(-delta, delta)"
    seconds, memory, out = rocc("simulate", MODELS / "blending.rom", "--law", law, "-n", 1_000_000, "--json")
    print(f"{json.loads(out)['draws']:,} draws on blending, with its solve: {seconds:.2f} s, {memory:.0f} MB")


def reading():
    Path("d.csv").write_text("i,j,p\n" + "".join(f"site {k // 1000},{k % 1000},{k / 7:.3f}\n" for k in range(10**6)))
    numbers = ", ".join(f"{k / 7:.3f}" for k in range(500_000))
    texts = {
        "a million rows of CSV": 'set S from "d.csv" column "i", "j"; param p[S] from "d.csv";',
        "a sum of 10,000 terms": "var x[1..10000]; minimize f: "
        + " + ".join(f"2 * x[{i + 1}]" for i in range(10**4))
        + ";",
        f"a list of {len(numbers) / 1e6:.1f} MB": f"param p[1..500000] = [{numbers}];",
        "refusing a join of 1e10": "set S = 1..1e5; var x[S, S];",
    }
    for what, text in texts.items():
        Path("m.rom").write_text(text)
        seconds, _, out = rocc("check", "m.rom")
        assert (b"ok" in out) != what.startswith("refusing")
        print(f"{what}: {seconds:.2f} s")


def charging():
    seconds, memory, out = rocc("solve", *CHARGING, "sizes=60", "--time-limit", 600, "--json", repeats=1)
    found = json.loads(out)
    count = len(found["variables"].get("power", ()))
    print(f"{count:,} decisions: {found['status']}, {found['objective']}, {seconds:.0f} s, {memory:.0f} MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in sys.argv[1:] or ("start", "growth", "writers", "simulation", "reading"):
            globals()[part]()
