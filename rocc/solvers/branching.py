"""Best-first branch and bound on Clarabel: the sturdy way with few integers, or where cuts fail."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from rocc.arrays import Floats
from rocc.conic.program import NONNEGATIVE, ZERO, Program
from rocc.solvers.base import Solution
from rocc.solvers.integers import with_integers_fixed

_NODES = 20_000


def solve(program: Program, continuous: Callable[[Program], Solution], gap: float) -> Solution:
    """`continuous` solves a program without integers, within the time that is left."""
    whole, order, (low, high, _) = np.flatnonzero(program.integer), itertools.count(), program.bounds()
    nodes = [(-np.inf, next(order), np.ceil(low[whole] - 1e-9), np.floor(high[whole] + 1e-9))]
    best, upper, doubt, ended = None, np.inf, np.inf, "optimal"  # `doubt` is the least bound of a node left unsettled

    def left(bound: float) -> float:
        return np.inf if best is None else max(upper - bound, 0) / max(abs(upper), 1e-2)

    while nodes and left(nodes[0][0]) > gap:
        bound, number, low, high = nodes[0]
        found = continuous(_within(program, low, high))
        if found.status == "limit" or number > _NODES:
            ended = "limit"
            break
        heapq.heappop(nodes)
        if found.status == "optimal" and found.x is not None:
            bound = float(program.c @ found.x + program.constant)
        if found.status == "infeasible":
            continue
        if left(bound) <= gap:
            doubt = min(doubt, bound)
            continue
        point = np.clip(0 if found.x is None else found.x[whole], low, high)
        off = np.abs(point - np.rint(point))
        if off.max() < 1e-4:
            x = np.zeros(len(program.c))
            x[whole] = point
            fixed, expand = with_integers_fixed(program, x)
            rest = continuous(fixed)
            if rest.status == "optimal" and rest.x is not None and fixed.c @ rest.x + fixed.constant < upper:
                best, upper = expand(rest.x), float(fixed.c @ rest.x + fixed.constant)
            if (low == high).all():
                doubt = doubt if rest.status in ("optimal", "infeasible") else min(doubt, bound)
                continue
        at = int(np.where(low < high, off, -1).argmax())
        split, own = min(np.floor(point[at]), high[at] - 1), np.arange(len(whole)) == at
        heapq.heappush(nodes, (bound, next(order), low, np.where(own, split, high)))
        heapq.heappush(nodes, (bound, next(order), np.where(own, split + 1, low), high))
    remaining = left(min([doubt, *(node[0] for node in nodes[:1])]))
    if ended == "limit":
        return Solution("limit", best, detail="the search was cut short", gap=None if best is None else remaining)
    if best is None:
        return Solution("infeasible" if doubt == np.inf else "failed", detail="no integers fit")
    return Solution("optimal" if remaining <= gap else "inaccurate", best, detail="searched", gap=remaining)


def _within(program: Program, low: Floats, high: Floats) -> Program:
    """The relaxation with the integer columns between these bounds."""
    rows = sparse.eye_array(len(program.c), format="csr")[np.flatnonzero(program.integer)]
    fixed, below, above = (
        np.flatnonzero(each)
        for each in (low == high, np.isfinite(low) & (low != high), np.isfinite(high) & (low != high))
    )
    sides = sparse.csc_array(sparse.vstack([-rows[below], rows[above]]))
    relaxed = program.relaxed()
    return relaxed.extended(NONNEGATIVE, sides, np.append(-low[below], high[above])).extended(
        ZERO, sparse.csc_array(rows[fixed]), low[fixed]
    )
