"""The whole S-MOS search: is it 1, is it feasible at all, and then one program or rounds."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from rocc.arrays import Bools
from rocc.conic.program import Program
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.pipeline import Compiled, lower
from rocc.satisficing.rounds import Point, Search
from rocc.satisficing.single import Level
from rocc.solvers.base import Solution


def maximise(
    model: Model, trace: Trace, first: Compiled, solve: Callable[[Program, Compiled | None], Solution]
) -> Point:
    """`first` is the model compiled with no sure target, and `trace` holds what came before that."""
    assert model.objective is not None
    expr, tags = model.objective.expr, np.array([model.objective.statement.tag])
    none = np.zeros(expr.size, np.bool_)
    compiled = {none.tobytes(): first}

    def compile(sure: Bools) -> Compiled:
        if sure.tobytes() not in compiled:
            found = compiled[sure.tobytes()] = lower(model, trace.copy(), sure)
            found.trace.warnings = first.trace.warnings
        return compiled[sure.tobytes()]

    certain = compile(~none)
    found = solve(certain.built.program, certain)
    if found.status == "optimal" or not expr.size:
        certain.trace.note(tags, "every target can be met at every outcome, so the criterion is 1")
        return Point(Level(1.0, found, certain.built.program), certain, ~none, np.ones(expr.size), [1.0])
    with _progress() as report:
        search, ones = Search(compile, solve, report), np.ones(expr.size)
        if expr.size == 1:
            point = search.decide(none, ones)
            at_zero = point.level.solution.status == "optimal" and point.level.solution.x is None
            return search.decide(none, ones, unit=0) if at_zero else point
        plain = ~model.columns.is_random(expr)  # such a target holds always or never
        point = search.decide(plain & ~plain.all(), ones, unit=0)
        if point.level.solution.status == "optimal" and not plain.all():
            return search.best(point, model.options.restarts, model.options.seed)
        return search.decide(none, ones, unit=0) if point.sure.any() else point


@contextmanager
def _progress() -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(desc="S-MOS", unit=" rounds", leave=False, delay=0.3) as bar:

        def report(value: float) -> None:
            bar.set_postfix_str(f"now {value:.6f}", refresh=False)
            bar.update()

        yield report
