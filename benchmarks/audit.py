"""What the audit adds to a whole solve, on the cases of `peers.py` and on every example model.

Each run is a fresh process of `rocc solve --json`, in which the audit is timed with the imports that it needs. A run
under 5 s is the best of five.
"""

import subprocess
import sys
import time
from pathlib import Path

from peers import CASES

MODELS = Path(__file__).parents[1] / "models"
_SHARE, _SECONDS = 0.1, 0.03  # that the audit may add: either will do
_TIMED = """
import sys, time
from rocc.cli import startup
startup.prepare()
from rocc.cli import main
from rocc.algorithms import auditing
real, spent = auditing.checked, []
def checked(*given):
    started = time.perf_counter()
    answer = real(*given)
    spent.append(time.perf_counter() - started)
    return answer
auditing.checked = checked
main(sys.argv[1:])
print(sum(spent), file=sys.stderr)
"""


def timed(name, settings):
    """The seconds of the whole process, and of the audit within it."""
    flags = [f"--set={key}={value}" for key, value in settings.items()]
    started = time.perf_counter()
    command = [sys.executable, "-c", _TIMED, "solve", str(MODELS / f"{name}.rom"), "--json", *flags]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    return time.perf_counter() - started, float(run.stderr.split()[-1])


def main():
    cases = [(name, settings) for name, sizes in CASES.items() for settings in sizes]
    cases += [(path.stem, {}) for path in sorted(MODELS.glob("*.rom")) if path.stem not in CASES]
    print("| Model | Process s | Audit ms | Added |\n|---|--:|--:|--:|")
    over = 0
    for name, settings in (case for case in cases if not sys.argv[1:] or case[0] in sys.argv[1:]):
        runs = [timed(name, settings)]
        runs += [timed(name, settings) for _ in range(4 if runs[0][0] < 5 else 0)]
        whole, audit = map(min, zip(*runs, strict=True))
        shown = ", ".join(f"{key} = {value}" for key, value in settings.items())
        print(f"| `{name}` {shown} | {whole:.2f} | {1000 * audit:.0f} | {audit / (whole - audit):.1%} |", flush=True)
        over += audit > max(_SHARE * (whole - audit), _SECONDS)
    print(f"{over} cases are over the limit")
    return int(over > 0)


if __name__ == "__main__":
    sys.exit(main())
