"""Best-first branch and bound: the sturdy way with few integers, or where a faster one cannot be trusted."""

from __future__ import annotations

import heapq
import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.membership import shortfall
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.solvers.base import Solution
from rocc.backend.solvers.incumbent import Incumbent, Solve, breaks_a_settled_row, with_fixed
from rocc.common import tolerances
from rocc.common.arrays import Floats, flags

_NODES = 20_000


class Branch(NamedTuple):
    """A node of the tree."""

    bound: float
    number: int
    low: Floats  # for each integer column
    high: Floats


def solve(best: Incumbent, relax: Solve, gap: float) -> Solution:
    """Improve on `best`. `relax` takes a node's program, and solves it or any relaxation of it."""
    program, order = best.program, itertools.count()
    low, high = (end[program.integer] for end in program.bounds()[:2])
    nodes = [
        Branch(-np.inf, next(order), np.ceil(low - tolerances.NEAR_INTEGER), np.floor(high + tolerances.NEAR_INTEGER))
    ]
    doubt, cut_short = np.inf, False  # `doubt` is the least bound of a node that was left unsettled
    while nodes and best.bounds.gap_to(nodes[0].bound) > gap:
        node = nodes[0]
        found, bound = _relaxation(best, node, relax)
        if cut_short := found.status == "limit" or node.number > _NODES:
            break
        heapq.heappop(nodes)
        if found.status == "infeasible":
            continue
        is_leaf = bool((node.low == node.high).all())
        if best.bounds.gap_to(bound) <= gap or is_leaf:
            doubt = min(doubt, bound)
            continue
        x = np.zeros(len(program.c)) if found.x is None else found.x
        x[program.integer] = point = np.clip(x[program.integer], node.low, node.high)
        if np.abs(point - np.rint(point)).max() < tolerances.WORTH_ROUNDING:
            best.offer(x)
        at = _culprit(program, node, x)
        split, own = min(np.floor(point[at]), node.high[at] - 1), np.arange(len(point)) == at
        heapq.heappush(nodes, Branch(bound, next(order), node.low, np.where(own, split, node.high)))
        heapq.heappush(nodes, Branch(bound, next(order), np.where(own, split + 1, node.low), node.high))
    bound = min([doubt, *(node.bound for node in nodes[:1])])
    if cut_short:
        return best.solution("limit", bound, "the search was cut short")
    if best.x is None:
        return Solution("infeasible" if doubt == np.inf else "failed", detail="no integers fit")
    return best.solution("optimal" if best.bounds.gap_to(bound) <= gap else "inaccurate", bound, "searched")


def _relaxation(best: Incumbent, node: Branch, relax: Solve) -> tuple[Solution, float]:
    """How a node's solve ended, with its point in all columns, and the node's bound."""
    program, x = best.program, np.zeros(len(best.program.c))
    fixed = flags(np.flatnonzero(program.integer)[node.low == node.high], len(x))
    x[fixed] = node.low[node.low == node.high]
    part = with_fixed(_within(program, node), fixed, x)
    if (node.low > node.high).any() or breaks_a_settled_row(part):
        return Solution("infeasible"), np.inf
    found = relax(part) if part.integer.any() else best.offer(x)
    if found.status != "optimal" or found.x is None:
        return replace(found, x=None), node.bound
    x[~fixed] = found.x
    return replace(found, x=x), max(found.bound(part), node.bound)


def _culprit(program: Program, node: Branch, x: Floats) -> int:
    """The integer to split: the least whole, or one in a cone that breaks most when all are rounded."""
    rounded = np.where(program.integer, np.rint(x), x)
    broken = np.abs(shortfall(program.cones, program.b - program.A @ rounded))
    cones = np.bincount(program.cones.owner, broken)[program.cones.owner]
    blame = (abs(program.A).sign().T @ cones)[program.integer]
    score = np.abs(x - rounded)[program.integer] + tolerances.WORTH_ROUNDING * blame / (blame.max() or 1)
    return int(np.where(node.low < node.high, score, -1).argmax())


def _within(program: Program, node: Branch) -> Program:
    """The program with the integer columns between the node's bounds."""
    rows = sparse.eye_array(len(program.c), format="csr")[np.flatnonzero(program.integer)]
    below, above = (np.flatnonzero(np.isfinite(end) & (node.low < node.high)) for end in (node.low, node.high))
    sides = sparse.csc_array(sparse.vstack([-rows[below], rows[above]]))
    return program.extended(NONNEGATIVE, sides, np.append(-node.low[below], node.high[above]))
