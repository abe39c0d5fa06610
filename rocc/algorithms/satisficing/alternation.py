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

from rocc.algorithms.satisficing import single
from rocc.algorithms.satisficing.single import Level
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.solvers.base import Solution
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, flags, largest, total
from rocc.reformulation.lowering.compiled import Compiled, Scaffold

_ROUNDS = 200
_STRIDE = 50.0  # the most that one round multiplies a weight by


class Point(NamedTuple):
    """A solution of one round, with the weights that gave it."""

    level: Level
    compiled: Compiled
    sure: Bools  # the targets that are constraints here
    weights: Floats  # for all targets, with `t` at 1
    history: list[float]  # the criterion after each round


class Search:
    """The local search. `compile` takes the targets that must always hold, and `solve` a program with its compiled
    form.
    """

    def __init__(
        self,
        compile: Callable[[Bools], Compiled],
        solve: Callable[[Program, Compiled | None], Solution],
        progress: Callable[[float], None],
    ) -> None:
        self.compile, self.solve, self.progress = compile, solve, progress

    def decide(self, sure: Bools, weights: Floats, unit: float = 1.0) -> Point:
        """Solve for the best decisions under these weights."""
        compiled = self.compile(sure)
        program, scaffold = compiled.program, compiled.scaffold
        assert scaffold is not None
        lone = (~sure).sum() == 1
        weights = np.ones(len(sure)) if lone else weights
        program = _weighted(program, scaffold, weights[~sure])

        def solve(each: Program) -> Solution:
            """Solve a program with the compiled one's columns."""
            return self.solve(each, compiled)

        if not unit or (program.integer.any() and not lone):
            level = single.at_unit(program, scaffold, solve, unit)
        else:
            level = (single.by_bisection if program.integer.any() else single.by_scaling)(program, scaffold, solve)
        if level.solution.z is not None:
            level.solution.z[scaffold.links] *= weights[~sure][scaffold.target]
        if unit and level.solution.x is not None:
            weights = weights / level.solution.x[scaffold.unit]
        return Point(level, compiled, sure, weights, [level.value])

    def weigh(self, point: Point) -> Floats:
        """Solve for the best weights under a point's decisions."""
        program, scaffold, x = point.compiled.program, point.compiled.scaffold, point.level.solution.x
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
        if found.status in ("optimal", "inaccurate") and found.x is not None:  # the next round judges them
            weights[~point.sure] *= np.clip(found.x[:count], 1 / _STRIDE**2, _STRIDE)
        return weights

    def climb(self, point: Point, to_beat: float | None = None) -> Point:
        """Alternate until a round gains little, or until the gains show that `to_beat` is out of reach.

        A target that always holds leaves the minimum only in the final climb, which has nothing to beat. Leaving is
        for good, so it would shut out better points if done early; until then its weight just grows.
        """
        history, tried = point.history, set[bytes]()
        for round_ in range(_ROUNDS):
            if point.level.solution.status != "optimal" or (~point.sure).sum() == 1:
                break
            weights, sure, trial = self.weigh(point), point.sure | _always_met(point), None
            if to_beat is None and not sure.all() and (sure != point.sure).any() and sure.tobytes() not in tried:
                tried.add(sure.tobytes())
                trial = self.decide(sure, weights)
            if not (dropped := trial is not None and _gain(trial, point) > -tolerances.SMOS_NO_LOSS) or trial is None:
                trial = self.decide(point.sure, weights)
            if trial.level.solution.status == "limit":
                return _stopped(point)
            if (gain := _gain(trial, point)) > 0 or dropped:
                history.append(trial.level.value)
                point = trial._replace(history=history)
            self.progress(point.level.value)
            hopeless = to_beat is not None and round_ > 1 and point.level.value + 5 * gain < to_beat
            if hopeless or (
                not dropped and gain < (tolerances.SMOS_SETTLED if to_beat is None else tolerances.SMOS_ROUGH)
            ):
                break
        return point

    def best(self, start: Point, restarts: int, seed: int) -> Point:
        """Climb from weights that make the targets' spreads equal at `start`, then from random ones near those."""
        rng, even, best, tries = np.random.default_rng(seed), _even_weights(start), start, 0
        while tries <= restarts or (best is start and tries <= 3 * restarts + 3):
            weights = even * np.exp(rng.normal(size=len(even)) * (tries > 0) * (1 + (tries > restarts)))
            point, tries = self.decide(start.sure, weights), tries + 1
            if point.level.solution.status == "optimal" and point.level.value <= tolerances.SOLVER_NOISE:
                point = self._lifted(self.decide(start.sure, weights, unit=0))
            if point.level.value > tolerances.SOLVER_NOISE and point.level.solution.status in ("optimal", "limit"):
                point = self.climb(point, best.level.value)
                best = (
                    point
                    if point.level.value > best.level.value + tolerances.SMOS_ROUGH * (best is not start)
                    else best
                )
            if point.level.solution.status == "limit":
                return _stopped(best)
        return best if best is start else self.climb(best)

    def _lifted(self, near: Point) -> Point:
        """A second try from a point of least expected shortfall, with the weights that suit it."""
        if near.level.solution.status != "optimal":
            return near
        sure = near.sure | _always_met(near)
        return self.decide(near.sure if sure.all() else sure, self.weigh(near._replace(weights=_even_weights(near))))


def _gain(new: Point, old: Point) -> float:
    """Return by how much a new point raises the criterion."""
    solution = new.level.solution
    return new.level.value - old.level.value if solution.status == "optimal" and solution.x is not None else -np.inf


def _stopped(point: Point) -> Point:
    """Mark a point as the best at the time limit."""
    return point._replace(level=point.level._replace(solution=replace(point.level.solution, status="limit")))


def _weighted(program: Program, scaffold: Scaffold, weights: Floats) -> Program:
    """Return the program with each target's link rows multiplied by its weight."""
    scale, matrix = np.ones(len(program.b)), program.A
    scale[scaffold.links] = weights[scaffold.target]
    data, end = matrix.data.copy(), matrix.indptr[scaffold.copies]
    data[:end] *= scale[matrix.indices[:end]]
    return replace(
        program, A=sparse.csc_array((data, matrix.indices, matrix.indptr), shape=matrix.shape), b=program.b * scale
    )


def _linked(program: Program, scaffold: Scaffold, x: Floats) -> Floats:
    """Evaluate the expressions that the targets' weights multiply, without those weights."""
    return np.asarray((program.b - program.A[:, : scaffold.copies] @ x[: scaffold.copies])[scaffold.links])


def _losses(point: Point) -> tuple[Scaffold, Floats, int]:
    """Return a point's scaffold, the values of its linked expressions, and the number of its open targets."""
    scaffold, x = point.compiled.scaffold, point.level.solution.x
    assert scaffold is not None and x is not None
    return scaffold, _linked(point.compiled.program, scaffold, x), int((~point.sure).sum())


def _even_weights(point: Point) -> Floats:
    """Return weights that make the targets' spreads equal at a point."""
    scaffold, values, count = _losses(point)
    least = 1e-2 * largest(scaffold.target, np.abs(values), count, 0)  # a target may be flat at this point alone
    if point.compiled.model.ambiguity.finite:
        sizes = np.maximum(np.bincount(scaffold.target, minlength=count), 1)
        values = (values - (total(scaffold.target, values, count) / sizes)[scaffold.target]) / np.sqrt(sizes)[
            scaffold.target
        ]
    else:
        values = values * (scaffold.factor > 0)
    spread, weights = np.maximum(np.sqrt(total(scaffold.target, values**2, count)), least), np.ones(len(point.sure))
    rows = abs(point.compiled.program.A[:, : scaffold.copies].tocsr()[scaffold.links]).tocoo()
    written = largest(scaffold.target[rows.row], rows.data, count, 0)  # stands in where a target is 0 but for noise
    weights[~point.sure] = 0.5 / np.where(
        spread > tolerances.SOLVER_NOISE * written, spread, np.where(written > 0, written, 1)
    )
    return weights


def _always_met(point: Point) -> Bools:
    """The targets that hold on the whole support at this point, as far as the interval of each factor shows."""
    (scaffold, values, count), ambiguity = _losses(point), point.compiled.model.ambiguity
    noise = tolerances.SOLVER_NOISE * largest(scaffold.target, np.abs(values), count, 0)
    if ambiguity.finite:
        worst = largest(scaffold.target, values, count)
    else:
        lower, upper = (end[scaffold.factor] for end in ambiguity.support.hull)
        reach = np.where(scaffold.factor == 0, 1, np.where(values > 0, upper, lower))
        worst = total(
            scaffold.target, values * np.where(np.abs(values) > 1e-2 * noise[scaffold.target], reach, 0), count
        )
    met = np.zeros(len(point.sure), np.bool_)
    met[~point.sure] = worst <= noise
    return met
