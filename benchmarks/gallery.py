"""Scenarios with facts inside, and general moment facts, beside RSOME: whole processes, from start to the optimum.

`python benchmarks/gallery.py PYTHON` takes an interpreter that has `rsome` and `ecos`. Further arguments, such as
`fleet_weather kinds=3 zones=3`, name one case in place of the usual ones.
"""

import json
import math
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
CASES = [("fleet_weather", {"kinds": 120, "zones": 40}), ("portfolio_spread", {"n": 3500})]


def measured(*command):
    """The JSON that a command prints, with its seconds of wall time and of CPU time."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    env = os.environ | {"OMP_NUM_THREADS": "1"}
    out = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, env=env).stdout
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(out[out.index("{") :]) | {"wall": wall, "cpu": cpu}


def main(peer, name=None, *settings):
    cases = [(name, {key: int(value) for key, value in (each.split("=") for each in settings)})] if name else CASES
    print("| Model | rocc wall | CPU | RSOME wall | CPU | of that, building | CPU ratio | Optimum |")
    print("|---|--:|--:|--:|--:|--:|--:|---|")
    agree = True
    for model, sizes in cases:
        path, flags = HERE.parent / "models" / f"{model}.rom", [f"--set={key}={value}" for key, value in sizes.items()]
        ours = measured(sys.executable, "-m", "rocc", "solve", path, "--json", *flags)
        theirs = measured(peer, HERE / "gallery_rsome.py", model, json.dumps(sizes))
        same = theirs["objective"] is not None and math.isclose(ours["objective"], theirs["objective"], rel_tol=1e-6)
        agree &= same
        cells = [f"`{model}` " + ", ".join(f"{key} = {value:,}" for key, value in sizes.items())]
        cells += [f"{s:.1f} s" for s in (ours["wall"], ours["cpu"], theirs["wall"], theirs["cpu"], theirs["built"])]
        cells += [f"{theirs['cpu'] / ours['cpu']:.0f}", f"{ours['objective']:.7g}" if same else "DIFFERS"]
        print("| " + " | ".join(cells) + " |", flush=True)
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
