"""Scenarios with facts inside, and general moment facts, beside RSOME: whole processes, from start to the optimum.

`python benchmarks/gallery.py PYTHON` takes an interpreter that has `rsome` and `ecos`. Further arguments, such as
`fleet_weather kinds=3 zones=3`, name one case in place of the usual ones.
"""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
CASES = [("fleet_weather", {"kinds": 22, "zones": 36}), ("portfolio_spread", {"n": 3500})]


def measured(*command):
    """The objective that a command prints last, its seconds of wall time, and those of CPU time."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    env = os.environ | {"OMP_NUM_THREADS": "1"}
    out = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True, env=env).stdout
    wall, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads(out[out.index("{") :])["objective"], wall, cpu


def main(peer, name=None, *settings):
    cases = [(name, {key: int(value) for key, value in (each.split("=") for each in settings)})] if name else CASES
    print("| Model | Size | rocc wall | CPU | RSOME wall | CPU | CPU ratio | rocc objective | RSOME objective |")
    print("|---|---|--:|--:|--:|--:|--:|--:|--:|")
    for model, sizes in cases:
        flags = [word for key, value in sizes.items() for word in ("--set", f"{key}={value}")]
        ours = measured(
            sys.executable, "-m", "rocc", "solve", HERE.parent / "models" / f"{model}.rom", "--json", *flags
        )
        theirs = measured(peer, HERE / "gallery_rsome.py", model, json.dumps(sizes))
        size = ", ".join(f"{key} = {value:,}" for key, value in sizes.items())
        times = " | ".join(f"{seconds:.1f} s" for seconds in (*ours[1:], *theirs[1:]))
        print(f"| `{model}` | {size} | {times} | {theirs[2] / ours[2]:.0f} | {ours[0]} | {theirs[0]} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
