"""Each example's gap by default and after tightening: `python benchmarks/gaps.py [SECONDS] [MODEL...]`."""

import logging
import sys
import time
from pathlib import Path

import rocc

MODELS = Path(__file__).parents[1] / "models"


def timed(model, **keywords):
    started = time.perf_counter()
    return model.solve(**keywords), time.perf_counter() - started


def gap(result):
    bracket = result.bracket
    if bracket.gap is None:
        return "none"
    percent = 100 * round(bracket.gap, 6)
    return format(percent, ".0f" if percent >= 10 else ".2g") + "%" + "*" * (bracket.kind == "statistical")


logging.disable()
seconds, names = float(sys.argv[1]) if sys.argv[1:] else 60, sys.argv[2:]
rocc.load(MODELS / "newsvendor.rom", tighten=0.01).solve()  # loads the solvers
print("| Model | Objective | Solve s | Gap | With `--bracket` s | Tightened | Gap | s | Plan from |")
print("|---|--:|--:|--:|--:|--:|--:|--:|---|")
for path in [MODELS / f"{name}.rom" for name in names] or sorted(MODELS.glob("*.rom")):
    (plain, first), (bracketed, second) = timed(rocc.load(path)), timed(rocc.load(path), bracket=True)
    cells = [f"`{path.stem}`", f"{plain.objective:.6g}", f"{first:.2f}", gap(bracketed), f"{second:.2f}"]
    if bracketed.guarantee != "exact" and len(plain.to_dict()["objectives"]) == 1:
        tight, third = timed(rocc.load(path, tighten=1e-6), time_limit=seconds)
        method = tight.to_dict()["method"]
        is_new = tight.objective != plain.objective
        cells += [f"{tight.objective:.6g}" * is_new, gap(tight), f"{third:.0f}", method * is_new]
    print(f"| {' | '.join(cells + [''] * (9 - len(cells)))} |", flush=True)
