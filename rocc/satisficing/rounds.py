"""Several targets: alternate between the weights `u` and the decisions (Lam, Ng, Sim and Song, Algorithms 1 and 2).

The program is compiled once for each set of targets that always hold; a round only rescales its link rows. No round
makes the criterion worse, so they end at a local optimum.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.arrays import Bools, Floats, flags, largest, total
from rocc.conic.program import NONNEGATIVE, Program
from rocc.lower.model import Scaffold
from rocc.pipeline import Compiled
from rocc.satisficing import single
from rocc.satisficing.single import Level
from rocc.solvers.base import Solution

_ROUNDS = 200
_SETTLED = 2e-6  # a round that gains less than this is the last
_STRIDE = 50.0  # the most that one round multiplies a weight by


class Point(NamedTuple):
    level: Level
    compiled: Compiled
    sure: Bools  # the targets that are constraints here
    weights: Floats  # for all targets, with `t` at 1
    history: list[float]  # the criterion after each round


class Search:
    """`compile` takes the targets that must always hold. `solve` takes a program, and its compiled form if any."""

    def __init__(
        self,
        compile: Callable[[Bools], Compiled],
        solve: Callable[[Program, Compiled | None], Solution],
        progress: Callable[[float], None],
    ) -> None:
        self.compile, self.solve, self.progress = compile, solve, progress

    def decide(self, sure: Bools, weights: Floats, unit: float = 1.0) -> Point:
        """The best decisions for these weights."""
        compiled = self.compile(sure)
        program, scaffold = compiled.built.program, compiled.scaffold
        assert scaffold is not None
        lone = (~sure).sum() == 1
        weights = np.ones(len(sure)) if lone else weights
        program = _weighted(program, scaffold, weights[~sure])

        def solve(each: Program) -> Solution:
            return self.solve(each, compiled)

        if not unit or (program.integer.any() and not lone):
            level = single.at_unit(program, scaffold, solve, unit)
        else:
            level = (single.by_bisection if program.integer.any() else single.by_scaling)(program, scaffold, solve)
        if unit and level.solution.x is not None:
            weights = weights / level.solution.x[scaffold.unit]
        return Point(level, compiled, sure, weights, [level.value])

    def weigh(self, point: Point) -> tuple[Floats, float]:
        """The best weights for these decisions, and the criterion with them."""
        program, scaffold, x = point.compiled.built.program, point.compiled.scaffold, point.level.solution.x
        assert scaffold is not None and x is not None
        now, cones, count = point.weights[~point.sure], program.cones, int((~point.sure).sum())
        later = np.arange(len(x)) >= scaffold.copies
        touched = flags(cones.owner[program.A[:, scaffold.copies :].indices], len(cones.lengths))[cones.owner]
        entries = -_linked(program, scaffold, x) * now[scaffold.target], (scaffold.links, scaffold.target)
        unit = program.A[:, [scaffold.unit]].toarray().ravel()
        b = np.where(flags(scaffold.links, len(unit)), 0, program.b) - unit
        part = replace(program, b=b).select(touched, later)
        steps = sparse.csc_array(entries, shape=(len(b), count))[np.flatnonzero(touched)]
        part = replace(
            part,
            A=sparse.csc_array(sparse.hstack([steps, part.A])),
            c=np.append(np.zeros(count), part.c),
            integer=np.zeros(count + len(part.c), np.bool_),
            column_tags=np.append(np.full(count, -1), part.column_tags),
            constant=program.constant + program.c[scaffold.unit] - 1,
        )
        box = sparse.eye_array(count, len(part.c), format="csc")
        part = part.extended(
            NONNEGATIVE, sparse.csc_array(sparse.vstack([box, -box])), np.repeat([_STRIDE, -1 / _STRIDE**2], count)
        )
        found, weights = self.solve(part, None), point.weights.copy()
        if found.status != "optimal" or found.x is None:
            return weights, -np.inf
        weights[~point.sure] *= found.x[:count]
        return weights, part.objective(found.x)

    def climb(self, point: Point) -> Point:
        history, refused = point.history, set[bytes]()
        for _ in range(_ROUNDS):
            if point.level.solution.x is None or (~point.sure).sum() == 1:
                break
            weights, _ = self.weigh(point)
            sure, trial = point.sure | _always_met(point), None
            if sure.any() and not sure.all() and (sure != point.sure).any() and sure.tobytes() not in refused:
                trial = self.decide(sure, weights)
                refused.add(sure.tobytes())
            if trial is None or not _gains(trial, point, -1e-9):
                trial = self.decide(point.sure, weights)
            if trial.level.solution.status == "limit":
                return point._replace(
                    level=point.level._replace(solution=replace(point.level.solution, status="limit"))
                )
            moving = _gains(trial, point, _SETTLED) or (trial.sure != point.sure).any()
            if _gains(trial, point, -1e-9 * (trial.sure != point.sure).any()):
                history.append(trial.level.value)
                point = trial._replace(history=history)
            self.progress(point.level.value)
            if not moving:
                break
        return point

    def best(self, start: Point, restarts: int, seed: int) -> Point:
        """Climb from weights that make the targets' spreads equal at `start`, then from random ones near those."""
        rng, even = np.random.default_rng(seed), _even_weights(start)
        start = start._replace(weights=even)
        best, tries = start, 0
        while tries <= restarts or (best is start and tries <= 3 * restarts + 3):
            weights = even * np.exp(rng.normal(size=len(even)) * (tries > 0) * (1 + (tries > restarts)))
            point, tries = self.decide(start.sure, weights), tries + 1
            if point.level.solution.status == "limit":
                return best._replace(level=best.level._replace(solution=replace(best.level.solution, status="limit")))
            if point.level.value <= single.NOTHING:  # weights fitted to a point of least shortfall may still lift it
                near = self.decide(start.sure, weights, unit=0) if tries > 1 else start
                if near.level.solution.x is None:
                    continue
                sure = near.sure | _always_met(near)
                point = self.decide(
                    near.sure if sure.all() else sure, self.weigh(near._replace(weights=_even_weights(near)))[0]
                )
            if point.level.value > single.NOTHING:
                point = self.climb(point)
                best = (
                    point
                    if (point.level.solution.status == "limit" and best is start) or _gains(point, best, _SETTLED)
                    else best
                )
        return best


def _gains(new: Point, old: Point, margin: float) -> bool:
    solution = new.level.solution
    return solution.status == "optimal" and solution.x is not None and new.level.value > old.level.value + margin


def _weighted(program: Program, scaffold: Scaffold, weights: Floats) -> Program:
    scale, matrix = np.ones(len(program.b)), program.A
    scale[scaffold.links] = weights[scaffold.target]
    data, end = matrix.data.copy(), matrix.indptr[scaffold.copies]
    data[:end] *= scale[matrix.indices[:end]]
    return replace(
        program, A=sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape), b=program.b * scale
    )


def _linked(program: Program, scaffold: Scaffold, x: Floats) -> Floats:
    """The value of each linked expression, unweighted."""
    return np.asarray((program.b - program.A[:, : scaffold.copies] @ x[: scaffold.copies])[scaffold.links])


def _losses(point: Point) -> tuple[Scaffold, Floats, int]:
    scaffold, x = point.compiled.scaffold, point.level.solution.x
    assert scaffold is not None and x is not None
    return scaffold, _linked(point.compiled.built.program, scaffold, x), int((~point.sure).sum())


def _even_weights(point: Point) -> Floats:
    scaffold, values, count = _losses(point)
    if point.compiled.model.knowledge.finite:
        sizes = np.maximum(np.bincount(scaffold.target, minlength=count), 1)
        values = (values - (total(scaffold.target, values, count) / sizes)[scaffold.target]) / np.sqrt(sizes)[
            scaffold.target
        ]
    else:
        values = values * (scaffold.factor > 0)
    spread, weights = np.sqrt(total(scaffold.target, values**2, count)), np.ones(len(point.sure))
    weights[~point.sure] = 0.5 / np.maximum(spread, 1e-3 * spread.max() or 1)
    return weights


def _always_met(point: Point) -> Bools:
    """The targets that hold on the whole support at this point, as far as the interval of each factor shows."""
    (scaffold, values, count), knowledge = _losses(point), point.compiled.model.knowledge
    noise = 1e-7 * largest(scaffold.target, np.abs(values), count, 0)
    if knowledge.finite:
        worst = largest(scaffold.target, values, count)
    else:
        lower, upper = (end[scaffold.factor] for end in knowledge.support.hull)
        reach = np.where(scaffold.factor == 0, 1, np.where(values > 0, upper, lower))
        worst = total(
            scaffold.target, values * np.where(np.abs(values) > 1e-2 * noise[scaffold.target], reach, 0), count
        )
    met = np.zeros(len(point.sure), np.bool_)
    met[~point.sure] = worst <= noise
    return met
