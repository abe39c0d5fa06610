"""Solve a stage with cuts at many states and outcomes: small ones together, each from the best basis on record."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.backend.stages.cut_simplex import Bases, Batch, CutSimplex
from rocc.backend.stages.in_turn import InTurn
from rocc.backend.stages.linked import Cuts, Decided, LinkedStage
from rocc.backend.stages.problem import NO_TERMS, Terms
from rocc.backend.stages.workers import Spread, in_order
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, distinct, flags

_MOST_ORDER, _MOST_COLUMNS = 56, 2500  # past these, HiGHS's sparse pivots beat dense ones
_CHUNK, _LEAST_CHUNK = 400_000, 128  # numbers in the problems that pivot together, and the fewest problems
_IN_TURN = 64  # problems that HiGHS takes in one go
_POOL = 256  # bases on record
_PILOTED = 8  # one in so many problems of a large batch is solved first, to start the others from
_WORTH_A_PILOT = 32_000  # problems times columns
_ASSIGNMENTS = 32  # of the integer columns, up to which all are tried


class Pool(NamedTuple):
    """Optimal bases. Each bounds the cost at any right side by `constants - duals @ sides`, under its `key`."""

    bases: Bases
    duals: Floats
    constants: Floats
    keys: Floats  # of the random costs and matrix entries

    def select(self, which: Ints | Bools) -> Pool:
        """Keep some of the bases."""
        return Pool(self.bases.select(which), self.duals[which], self.constants[which], self.keys[which])

    @staticmethod
    def of(pools: Sequence[Pool]) -> Pool:
        """Join pools, and keep the first of the bases that have the same duals, as many as there is room for."""
        bases = Bases._make(map(np.concatenate, zip(*(pool.bases for pool in pools), strict=True)))
        joined = Pool(bases, *map(np.concatenate, zip(*(pool[1:] for pool in pools), strict=True)))
        return joined.select(np.sort(distinct(_fingerprints(joined.duals, joined.keys))[0])[:_POOL])


def _fingerprints(duals: Floats, keys: Floats) -> Floats:
    """Return numbers that tell dual solutions apart."""
    return np.asarray((duals @ np.sqrt(2.0 + np.arange(duals.shape[1])) + keys).astype(np.float32), np.float64)


class CutSolver:
    """A stage with `cuts`, which may be replaced, or with None if nothing follows. It ignores integrality."""

    def __init__(self, stage: LinkedStage, cuts: Cuts | None, spread: Spread = in_order) -> None:
        self.stage, self.cuts, self.spread = replace(stage, integer=NO_INTS), cuts, spread
        self.pool: Pool | None = None
        rows, columns = stage.shape
        is_small = 0 < rows + len(stage.outgoing) <= _MOST_ORDER and columns <= _MOST_COLUMNS
        self.method = CutSimplex(self.stage, cuts is not None) if is_small else None

    def frozen(self) -> CutSolver:
        """Return a twin whose solutions depend on its present cuts alone."""
        twin = copy.copy(self)
        if self.pool and self.cuts is not None and self.method:
            bases = self.pool.bases
            is_tight = bases.moves[:, self.method.first_slot :] != 0
            is_kept = ~(is_tight & ~np.isin(bases.held // 2, self.cuts.numbers)).any(axis=1)
            twin.pool = self.pool.select(is_kept) if is_kept.any() else None
        return twin

    def above(self, rows: Floats) -> CutSolver:
        """Return a twin with other cuts, which lie above all that are valid. So its bases still serve as starts."""
        twin = copy.copy(self)
        twin.cuts = Cuts(rows, np.zeros(len(rows), np.bool_), np.arange(len(rows)))
        if self.pool and (self.pool.bases.held % 2).any():
            twin.pool = None
        return twin

    def solve(self, states: Floats, z: Floats) -> Decided:
        """Solve the stage for the state and the outcome in each row."""
        stage, count = self.stage, len(z)
        if self.method is None:
            return in_turn(stage, self.cuts, states, z, self.spread)
        sides = stage.sides(states, z)
        found = Decided.nothing(count, *stage.shape)
        step = max(_CHUNK // (self.method.order**2 + 4 * self.method.width), _LEAST_CHUNK)
        phases = [np.arange(count)]
        if count * self.method.width > _WORTH_A_PILOT // (1 if self.pool else 4):
            is_pilot = flags(np.random.default_rng(0).permutation(count)[: min(count // _PILOTED + 1, step)], count)
            phases = [np.flatnonzero(is_pilot), np.flatnonzero(~is_pilot)]
        for at in filter(len, phases):
            parts = np.array_split(at, -(-len(at) // step))
            tasks = [(self.method, self.cuts, self.pool, sides[part], z[part]) for part in parts]
            pools = []
            for part, (own, pool) in zip(parts, self.spread(_together, tasks), strict=True):
                found.put(part, own)
                pools.append(pool)
            pool = Pool.of([*pools, *([self.pool] if self.pool else [])])
            self.pool = pool if len(pool.keys) else None
        return _with_carried(stage, states, z, found)


def _together(
    method: CutSimplex, cuts: Cuts | None, pool: Pool | None, sides: Floats, z: Floats
) -> tuple[Decided, Pool]:
    """Solve some problems by pivoting together. Also returns their bases, the most used first."""
    stage, batch = method.stage, method.batch(sides, z)
    random = np.append(stage.cost.factor, stage.matrix.factor)
    keys = np.zeros(len(z)) if stage.is_fixed else np.vecdot(z[:, random], np.sqrt(2.0 + np.arange(len(random))))
    with np.errstate(all="ignore"):  # what goes wrong fails the check
        start = _best_bases(method, batch, pool, keys)
        found, bases, is_settled, is_fresh = method.solve(start, batch, cuts or Cuts.none(0))
    if len(rest := np.flatnonzero(~is_settled)):
        found.put(rest, InTurn(stage, cuts).solve(sides[rest], z[rest]))
    fresh = np.flatnonzero(is_fresh)
    first, number = distinct(_fingerprints(found.duals[fresh], keys[fresh]))
    kept = fresh[first[np.argsort(-np.bincount(number), kind="stable")[:_POOL]]]
    constants = found.values[kept] + np.vecdot(found.duals[kept], sides[kept])
    return found, Pool(bases.select(kept), found.duals[kept], constants, keys[kept])


def _best_bases(method: CutSimplex, batch: Batch, pool: Pool | None, keys: Floats) -> Bases:
    """Return for each problem the basis on record that bounds its cost highest, or else that of the slacks."""
    if pool is None:
        return method.cold(batch)
    bounds = pool.constants - batch.sides @ pool.duals.T
    if not method.stage.is_fixed:
        bounds[keys[:, None] != pool.keys] = -np.inf
    best = bounds.argmax(axis=1)
    bases = pool.bases.select(best)
    if len(new := np.flatnonzero(pool.keys[best] != keys)):
        for mine, theirs in zip(bases, method.cold(batch.select(new)), strict=True):
            mine[new] = theirs
    return bases


def _with_carried(stage: LinkedStage, states: Floats, z: Floats, found: Decided) -> Decided:
    """Add the cost of the state in, and of the constant, to the values."""
    if not len(stage.carried.row):
        return found
    return found._replace(values=found.values + stage.carried_costs(states, z))


def in_turn(stage: LinkedStage, cuts: Cuts | None, states: Floats, z: Floats, spread: Spread) -> Decided:
    """Solve problems by HiGHS, in runs that do not depend on the number of workers."""
    sides, found = stage.sides(states, z), Decided.nothing(len(z), *stage.shape)
    parts = [slice(first, first + _IN_TURN) for first in range(0, len(z), _IN_TURN)]
    for part, own in zip(parts, spread(_run, [(stage, cuts, sides[at], z[at]) for at in parts]), strict=True):
        found.put(part, own)
    return _with_carried(stage, states, z, found)


def _run(stage: LinkedStage, cuts: Cuts | None, sides: Floats, z: Floats) -> Decided:
    """Solve one run of problems by HiGHS."""
    return InTurn(stage, cuts).solve(sides, z)


def assignments(stage: LinkedStage) -> Floats | None:
    """List every choice of a stage's integer columns, unless there are too many."""
    lower, upper = np.ceil(stage.lower[stage.integer]), np.floor(stage.upper[stage.integer])
    counts = np.maximum(upper - lower + 1, 1)
    if not np.log2(counts).sum() <= np.log2(_ASSIGNMENTS):
        return None
    return np.asarray(lower + np.indices(counts.astype(np.int64)).reshape(len(counts), int(counts.prod())).T)


def with_fixed_integers(stage: LinkedStage) -> LinkedStage:
    """Return the stage whose integer columns equal further entries of `x`, after the state."""
    count = len(stage.integer)
    rows, inputs = len(stage.equal) + np.arange(count), stage.states + np.arange(count)
    matrix, links = Terms.fixed(rows, stage.integer, 1.0), Terms.fixed(rows, inputs, -1.0)
    return stage.with_inputs(count).extended(matrix, links, NO_TERMS, 0, np.ones(count, np.bool_))


class IntegerSolver:
    """A stage with integer columns and fixed cuts. Where those have few values, each is a linear program."""

    def __init__(self, stage: LinkedStage, cuts: Cuts | None, spread: Spread = in_order) -> None:
        self.stage, self.cuts, self.spread, self.choices = stage, cuts, spread, assignments(stage)
        self.linear = CutSolver(with_fixed_integers(stage), cuts, spread)

    def solve(self, states: Floats, z: Floats) -> Decided:
        """Solve the stage for the state and the outcome in each row. An infeasible one gets no proof."""
        if self.choices is None:
            return in_turn(self.stage, self.cuts, states, z, self.spread)
        each = len(self.choices)
        inputs = np.hstack([np.repeat(states, each, axis=0), np.tile(self.choices, (len(z), 1))])
        return cheapest(self.stage, self.linear.solve(inputs, np.repeat(z, each, axis=0)), each)


def cheapest(stage: LinkedStage, tried: Decided, each: int) -> Decided:
    """Keep the cheapest of each run of so many solutions. Of those that tie, the first wins."""
    values = tried.values.reshape(-1, each)
    least = values.min(axis=1, keepdims=True)
    best = (values <= least + tolerances.CUT_FEASIBLE * (1 + np.abs(least))).argmax(axis=1)
    found = Decided.nothing(len(values), *stage.shape)
    found.put(slice(None), tried.select(each * np.arange(len(values)) + best))
    found.y[:, stage.integer] = np.rint(found.y[:, stage.integer])
    return found._replace(
        excess=np.zeros(len(values)), doubtful=np.asarray(tried.doubtful.reshape(-1, each).any(axis=1))
    )
