"""Import and solve every MPS, LP and SMPS problem in a folder: `python benchmarks/imports.py FOLDER`.

An MPS or LP file is solved as it stands and under three sets. Each stoch file goes with the core and time files of
its folder: those of its own name, or else the only ones. Every run is a fresh `rocc` process, timed from outside.
"""

import argparse
import json
import math
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

VARY = 0.02
SETS = {"Nominal": "vary=0", "Budget 3": "budget=3", "Ball 2": "radius=2", "Box": "budget=inf"}
ENDINGS = {"linear": "mps|lp", "core": "core?", "time": "time?", "stoch": "sto|stoch?|st[0-9]"}
GRACE = 3  # a run is stopped at this many times its time limit

SOLVE = """
import json, sys, rocc
path, limit, bracket, *settings = sys.argv[1:]
given = {name: json.loads(value.replace("inf", "Infinity")) for name, value in (each.split("=") for each in settings)}
result = rocc.load(path, **given).solve(time_limit=float(limit), bracket=bracket == "True")
print(json.dumps([result.status, result.objective, result.guarantee, result.bracket]))
"""
# SCIP's own reader and its Benders decomposition. An .smps file lists the three files.
BENDERS = """
import json, sys, pyscipopt
model = pyscipopt.Model()
model.hideOutput()
model.setParams({"reading/storeader/usebenders": True, "limits/time": float(sys.argv[2])})
model.readProblem(sys.argv[1])
model.optimize()
print(json.dumps([model.getStatus(), model.getObjVal() if model.getNSols() else None, "exact", None]))
"""


class Timed(NamedTuple):
    output: object  # the JSON that it printed, or a word on why there is none
    wall: float
    cpu: float


def timed(arguments, limit):
    def cpu():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    started, before = time.perf_counter(), cpu()
    try:
        command = [sys.executable, *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=GRACE * limit)
        errors = re.findall(r"[eE]rror: (.*)", done.stderr) or ["failed"]
        output = errors[0] if done.returncode else json.loads(done.stdout.splitlines()[-1])
    except subprocess.TimeoutExpired:
        output = "no answer"
    return Timed(output, time.perf_counter() - started, cpu() - before)


def value(run):
    if isinstance(run.output, str):
        return run.output
    status, objective, guarantee, bracket = run.output
    if objective is None:
        return status
    if bracket:
        low, high = ("none" if bracket[side] is None else f"{bracket[side]:.9g}" for side in ("low", "high"))
        return f"{low} to {high}"
    remarks = [word for word in (status, guarantee) if word not in ("optimal", "exact")]
    return f"{objective:.10g}" + f" ({', '.join(remarks)})" * bool(remarks)


def files(folder, kind):
    pattern = re.compile(rf".*\.(?:{ENDINGS[kind]})(?:\.gz)?", re.IGNORECASE)
    return sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))


def partner(stoch, kind):
    found = files(stoch.parent, kind) or (files(stoch.parent, "linear") if kind == "core" else [])
    namesakes = [path for path in found if path.name.split(".")[0] == stoch.name.split(".")[0]]
    return next(iter(namesakes or (found if len(found) == 1 else [])), None)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names):
    print()
    row(*names)
    print("|---|" + "--:|" * (len(names) - 1))


def linear(path, model, options):
    imported = timed(["-m", "rocc", "import", path, "-o", model, "--vary", VARY, "--force", "--json"], 60)
    if isinstance(imported.output, str):
        return [imported.output]
    runs = [timed(["-c", SOLVE, model, options.time_limit, False, each], options.time_limit) for each in SETS.values()]
    slowest = max(runs, key=lambda run: run.wall)
    return [*map(value, runs), f"{imported.wall + slowest.wall:.1f}", f"{imported.cpu + slowest.cpu:.1f}"]


def stochastic(stoch, model, options):
    paths = [partner(stoch, "core"), partner(stoch, "time"), stoch]
    if None in paths:
        return ["no core or time file goes with it"]
    imported = timed(["-m", "rocc", "import", *paths, "-o", model, "--force", "--json"], 60)
    if isinstance(imported.output, str):
        return ["", "", imported.output]
    size, is_sampled = imported.output["size"], "option samples" in model.read_text("utf-8")
    settings = [f"samples={options.samples}"] if is_sampled and options.samples else []
    run = timed(["-c", SOLVE, model, options.time_limit, is_sampled, *settings], options.time_limit)
    count = size["scenarios"] or math.inf
    cells = [size["stages"], f"{count:,.0f}" if count < 1e9 else f"{count:.1e}", value(run)]
    cells += [f"{imported.wall + run.wall:.1f}", f"{imported.cpu + run.cpu:.1f}"]
    return cells + (benders(paths, model.parent, options.time_limit) if options.scip else [])


def benders(paths, folder, limit):
    names = ["scip.cor", "scip.tim", "scip.sto"]
    for name, path in zip(names, paths, strict=True):
        (folder / name).write_bytes(path.read_bytes())
    (folder / "scip.smps").write_text("\n".join(names) + "\n")
    run = timed(["-c", BENDERS, folder / "scip.smps", limit], limit)
    return [value(run), f"{run.wall:.1f}", f"{run.cpu:.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", metavar="PATTERN", help="only the files whose path matches")
    parser.add_argument("--time-limit", type=float, default=600, metavar="S", help="for each solve")
    parser.add_argument("--samples", type=int, metavar="N", help="for the models that draw")
    parser.add_argument("--scip", action="store_true", help="also run SCIP's Benders decomposition on SMPS files")
    options = parser.parse_args()
    folders = [options.folder, *sorted(path for path in options.folder.rglob("*") if path.is_dir())]
    stochs = [path for folder in folders for path in files(folder, "stoch")]
    cores = {partner(stoch, "core") for stoch in stochs}
    linears = [path for folder in folders for path in files(folder, "linear") if path not in cores]
    times, peer = ["Wall, s", "CPU, s"], ["SCIP", "Wall, s", "CPU, s"] * options.scip
    tables = [
        (linear, linears, ["Problem", *SETS, *times]),
        (stochastic, stochs, ["Case", "Stages", "Scenarios", "Optimum", *times, *peer]),
    ]
    with tempfile.TemporaryDirectory() as scratch:
        for measure, paths, names in tables:
            if chosen := [path for path in paths if re.search(options.only, path.as_posix())]:
                header(*names)
            for path in chosen:
                row(path.relative_to(options.folder).as_posix(), *measure(path, Path(scratch, "model.rom"), options))


if __name__ == "__main__":
    main()
