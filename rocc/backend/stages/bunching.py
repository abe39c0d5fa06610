"""A small subproblem in which only the right side varies, so that a dual of one outcome is a dual of all.

A pool keeps one basis for each dual vertex in use. One matrix product scores them all at every outcome, which
estimates the cost from below. For the exact cost, each outcome then pivots on from its best.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from rocc.backend.solvers import simplex
from rocc.backend.stages.dual_simplex import Bases, Blocked, DualSimplex, Ended
from rocc.backend.stages.problem import (
    Estimated,
    FarkasCertificates,
    Precision,
    Solutions,
    StageProblem,
    UnboundedSubproblem,
    product,
)
from rocc.backend.stages.stacked import StackedSolver
from rocc.common.arrays import Floats, Ints, distinct, total
from rocc.errors import NumericalFailure

_MOST_ROWS, _MOST_COLUMNS = 64, 600  # past these, HiGHS's sparse pivots beat dense ones
_POOL = 400  # dual vertices
_FIRST_CHUNK = 128  # outcomes that fill the pool for the others
_CHUNK = 1_500_000  # numbers in the bases of the outcomes that pivot together
_SCORES = 100_000  # in one product, to stay within the cache
_PROOFS = 20  # of infeasibility, from one solve
_REMEMBERED = 0.25  # what is left of a vertex's count of uses once every outcome is solved again
_PROBED, _FEWEST_PROBED = 12, 100  # a probe solves one in so many outcomes, but at least so many


def can_bunch(problem: StageProblem) -> bool:
    """Return whether a problem is small, and only its right side varies."""
    rows, columns = problem.shape
    return problem.is_fixed and rows <= _MOST_ROWS and columns <= _MOST_COLUMNS


class BunchingSolver:
    """It solves many outcomes by the bases that they share (the bunching of Wets)."""

    def __init__(self, problem: StageProblem, z: Floats) -> None:
        self.problem, self.z, self.method = problem, z, DualSimplex(problem)
        rows, self.count = problem.shape
        self.matrix = self.method.matrix[:, : self.count]
        self.chunk = max(_CHUNK // (rows * rows + 4 * (rows + self.count)), _FIRST_CHUNK)
        self.rng = np.random.default_rng(0)
        self.salt = self.rng.uniform(1, 2, rows)  # tells dual vertices apart
        self.pool, self.uses = self._first_basis(), np.zeros(1)
        self.duals, self.constants = self._priced(self.pool.reduced[:, self.count :])

    def _first_basis(self) -> Bases:
        """Find a dual feasible basis: the optimal one for a right side that is sure to be feasible."""
        problem, method, rows = self.problem, self.method, len(self.matrix)
        resting, basic = np.clip(0, method.lower, method.upper), self.count + np.arange(rows)
        costs, side = method.costs[: self.count], self.matrix @ resting[: self.count]
        cheapest = np.where(method.costs > 0, method.lower, np.where(method.costs < 0, method.upper, resting))
        if np.isfinite(cheapest).all():
            return method.factored(basic[None, :], cheapest[None, :])
        matrix, sides = (
            problem.matrix.at(np.ones((1, 1)), problem.shape),
            np.where(problem.equal, side, -np.inf),
        )
        solver = simplex.loaded(matrix, costs, (problem.lower, problem.upper), (sides, side))
        if (status := simplex.run(solver)) in ("kUnbounded", "kUnboundedOrInfeasible"):
            raise UnboundedSubproblem
        if status != "kOptimal":
            raise NumericalFailure(f"HiGHS ended a second stage with {status}")
        basis = solver.getBasis()
        basic = np.flatnonzero([each.name == "kBasic" for each in basis.col_status + basis.row_status])
        resting[: self.count] = solver.getSolution().col_value
        resting[basic] = 0
        return method.factored(basic[None, :], resting[None, :])

    def _priced(self, duals: Floats, costly: bool = True) -> tuple[Floats, Floats]:
        """Clip some duals to their signs, and return them with the constants of their cuts."""
        duals = np.where(self.problem.equal, duals, np.maximum(duals, 0))
        costs = self.method.costs[: self.count] * costly
        return duals, self.problem.least(costs, duals @ self.matrix, np.abs(duals) @ np.abs(self.matrix))

    def _best(self, x: Floats, z: Floats) -> tuple[Ints, Floats]:
        """For each outcome, the vertex that gives the highest bound on its cost, and that bound."""
        links = self.problem.links
        rates = product(self.duals, links.factor, links.row, links.value * x[links.column], z.shape[1]).T.copy()
        rates[0] += self.constants
        best, bound, step = np.empty(len(z), np.int64), np.empty(len(z)), _SCORES // len(self.duals)
        for at in range(0, len(z), step):
            scores = z[at : at + step] @ rates
            best[at : at + step] = scores.argmax(axis=1)
            bound[at : at + step] = scores[np.arange(len(scores)), best[at : at + step]]
        return best, bound

    def solve(self, x: Floats, precision: Precision) -> Solutions | Estimated | FarkasCertificates:
        """Solve or estimate all outcomes at `x`."""
        if precision == Precision.EXACT:
            return self._solved(x, np.arange(len(self.z)))
        if precision == Precision.PROBE:
            step = int(np.clip(len(self.z) // _FEWEST_PROBED, 1, _PROBED))
            found = self._solved(x, np.sort(self.rng.choice(len(self.z), len(self.z) // step, replace=False)))
            if isinstance(found, FarkasCertificates):
                return found
        best, bound = self._best(x, self.z)
        return Estimated(bound, self.duals, self.constants, best)

    def _solved(self, x: Floats, outcomes: Ints) -> Solutions | FarkasCertificates:
        """Solve some outcomes exactly, and add their bases to the pool."""
        count = len(outcomes)
        y, duals, constants = np.empty((count, self.count)), np.empty((count, len(self.matrix))), np.empty(count)
        blocked, settled = list[Blocked](), np.zeros(count, np.bool_)
        start = min(_FIRST_CHUNK, count) if len(self.uses) == 1 else 0
        self.uses *= 1 - (1 - _REMEMBERED) * count / len(self.z)
        for first, last in pairwise(sorted({0, *range(start, count, self.chunk), count})):
            z, vertices = self.z[outcomes[first:last]], []
            for found in self.method.rounds(self.pool, self._best(x, z)[0], self.problem.right_sides(x, z)):
                at = first + found.outcome
                settled[at] = True
                if isinstance(found, Blocked):
                    blocked.append(found._replace(outcome=outcomes[at]))
                    continue
                y[at], (duals[at], constants[at], vertex) = self._point(found), self._vertices(found)
                vertices.append(vertex)
            self._admit(vertices)
        if blocked:
            return self._certificates(blocked)
        if not settled.all():  # HiGHS takes those that cycle
            rest = StackedSolver(self.problem, self.z[outcomes[~settled]]).solve(x)
            if isinstance(rest, FarkasCertificates):
                return rest._replace(outcome=outcomes[~settled][rest.outcome])
            duals[~settled], constants[~settled], y[~settled] = rest.duals, rest.constants, rest.y
        return Solutions(y @ self.method.costs[: self.count], duals, constants, y)

    def _point(self, found: Ended) -> Floats:
        """Return the decisions of outcomes that have ended."""
        point = found.bases.resting[found.which]
        np.put_along_axis(point, found.bases.basic[found.which], found.values, axis=1)
        return np.asarray(point[:, : self.count].clip(self.problem.lower, self.problem.upper))

    def _vertices(self, found: Ended) -> tuple[Floats, Floats, tuple[Ints, Floats, Floats, Ints]]:
        """Return each outcome's dual and constant, and what `_admit` needs of each basis in use."""
        uses = np.bincount(found.which)
        used, place, bases = np.flatnonzero(uses), (np.cumsum(uses > 0) - 1)[found.which], found.bases
        duals, constants = self._priced(bases.reduced[used, self.count :])
        return duals[place], constants[place], (bases.basic[used], bases.resting[used], duals, uses[used])

    def _admit(self, vertices: list[tuple[Ints, Floats, Floats, Ints]]) -> None:
        """Count the uses of each vertex, and keep the most used."""
        known, held = (self.pool.basic, self.pool.resting, self.duals, self.uses), len(self.uses)
        basic, resting, duals, uses = map(np.concatenate, zip(known, *vertices, strict=True))
        first, number = distinct(np.round(duals @ self.salt, 10))
        uses = total(number, uses, len(first))
        kept = np.argsort(-uses, kind="stable")[:_POOL]
        kept = kept[np.argsort(first[kept])]
        old, new = first[kept][first[kept] < held], first[kept][first[kept] >= held]
        pool, priced = self.pool, (self.duals, self.constants)
        if len(new) or len(old) < held:
            both = zip(pool.select(old), self.method.factored(basic[new], resting[new]), strict=True)
            pool = Bases(*map(np.concatenate, both))  # type: ignore[arg-type]
            priced = self._priced(pool.reduced[:, self.count :])
        self.pool, self.uses, (self.duals, self.constants) = pool, uses[kept], priced  # at once, in case of Ctrl-C

    def _certificates(self, blocked: list[Blocked]) -> FarkasCertificates:
        """Return proofs of infeasibility: of the outcomes that share a ray, only the worst."""
        outcome, rays, excess = map(np.concatenate, zip(*blocked, strict=True))
        size = np.abs(rays).max(axis=1)
        order = np.argsort(-excess / size)
        rays = (rays / size[:, None])[order]
        chosen = np.sort(distinct(np.round(rays @ self.salt, 10))[0])[:_PROOFS]
        return FarkasCertificates(
            outcome[order[chosen]], np.arange(len(chosen)), *self._priced(rays[chosen], costly=False)
        )
