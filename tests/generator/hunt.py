"""Hunt for wrong answers among generated models, and print each kind found in its plainest form."""

import argparse
import faulthandler
import logging
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.path[0] = str(Path(__file__).parents[1])

from generator.building import build
from generator.judge import judge
from generator.recipes import FEATURES, plainer, recipe

_HUNG = 120  # seconds for one model, after which the hunt ends and shows where
SOLVED = 0.98  # the least share of the solvable models that must end `optimal`


def kinds(verdict):
    found = {fault.partition(":")[0] for fault in verdict.faults}
    return found or ({verdict.status} if verdict.is_solvable and verdict.status != "optimal" else set())


def shrunk(given, fails):
    """The plainest recipe, reached one feature at a time, that still `fails`."""
    while simpler := next(filter(fails, plainer(given)), None):
        given = simpler
    return given


def described(given):
    """The features that are not the plainest."""
    return {name: choice for name, choice in given.items() if name == "seed" or choice != FEATURES[name][0]}


def _judged(seed):
    logging.getLogger("rocc").propagate = False
    faulthandler.dump_traceback_later(_HUNG, exit=True)
    return judge(recipe(seed), timed=True)


def _report(seed):
    wanted = kinds(_judged(seed))
    faulthandler.cancel_dump_traceback_later()
    small = shrunk(recipe(seed), lambda each: wanted & kinds(judge(each, timed=True)))
    verdict = judge(small, timed=True)
    return "\n".join([f"# {described(small)}", *(f"# {each}" for each in verdict.faults or [verdict.status]), str(build(small))])  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--shrink", type=int, nargs="+", metavar="SEED", help="only shrink and print these")
    parser.add_argument("--shown", type=int, default=2, help="models to shrink and print for each kind of fault")
    given = parser.parse_args()
    seeds, statuses, wrong = given.shrink or range(given.first, given.first + given.count), Counter(), {}
    with ProcessPoolExecutor() as pool:
        if given.shrink:
            print(*pool.map(_report, seeds), sep="\n")
            return 0
        for seed, verdict in zip(seeds, pool.map(_judged, seeds, chunksize=4), strict=True):
            statuses[verdict.status, bool(verdict.is_solvable)] += 1
            for fault in verdict.faults or kinds(verdict):
                print(f"seed {seed}: {fault}", flush=True)
            for kind in kinds(verdict) if verdict.faults else ():
                wrong.setdefault(kind, []).append(seed)
        print(*pool.map(_report, {seed for each in wrong.values() for seed in each[: given.shown]}), sep="\n")
    solvable = sum(count for (_, is_solvable), count in statuses.items() if is_solvable)
    share = statuses["optimal", True] / max(solvable, 1)
    for (status, is_solvable), count in statuses.most_common():
        print(f"{count:6,} {status}" + ("" if is_solvable else ", not solvable"))
    faulty = len({seed for each in wrong.values() for seed in each})
    print(f"{len(seeds):,} models, {faulty:,} with a fault; {share:.1%} of the solvable ones end optimal")
    return int(faulty > 0 or share < SOLVED)


if __name__ == "__main__":
    sys.exit(main())
