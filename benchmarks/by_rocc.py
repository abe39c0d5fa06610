"""One model through rocc, with its defaults."""

import time
from pathlib import Path

from harness import report, request

from rocc import load

name, sizes = request()
started = time.perf_counter()
model = load(Path(__file__).parents[1] / "models" / f"{name}.rom", **sizes)
size = model.compile().size
report(compile=time.perf_counter() - started, columns=size["columns"], nonzeros=size["nonzeros"])
result = model.solve()
report(solve=result.seconds["solve"], status=result.status, objective=result.objective)
