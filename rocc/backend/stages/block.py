"""The outcomes that one worker keeps. Its state only saves time: each call carries all that its answer depends on."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.stages.bunching import BunchingSolver, can_bunch
from rocc.backend.stages.problem import Estimated, FarkasCertificates, Part, Precision, Rowwise, Solutions
from rocc.backend.stages.stacked import StackedSolver
from rocc.common.arrays import Floats, total
from rocc.errors import NumericalFailure

CHECKED = 200_000  # numbers in one step of the check


class Priced(NamedTuple):
    """Each outcome's cost at `x`; or else rows `f` that `x` breaks, where `f'x <= 0` at every feasible `x`."""

    costs: Floats | None
    cuts: Rowwise | None = None


class Checked(NamedTuple):
    """The best recourse at each outcome, and how well it keeps the rows."""

    y: Floats
    violation: float  # the largest of a row, relative to its size
    gains: Floats  # for each outcome, how much too good its cost may be for those violations


class ScenarioBlock:
    """Some outcomes of a stage problem that has been split into parts, with a solver for each part."""

    def __init__(self, parts: Sequence[Part], z: Floats) -> None:
        self.parts, self.z = parts, z
        self._last: dict[
            bool, tuple[Floats, list[Solutions | Estimated | FarkasCertificates]]
        ] = {}  # by whether it is exact

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy on another machine starts afresh."""
        return ScenarioBlock, (self.parts, self.z)

    @cached_property
    def solvers(self) -> list[BunchingSolver | StackedSolver]:
        """The solver of each part: by bunching where it can be, and else stacked."""
        kinds = [BunchingSolver if can_bunch(part.own) else StackedSolver for part in self.parts]
        return [kind(part.own, self.z.take(part.factors, axis=1)) for kind, part in zip(kinds, self.parts, strict=True)]

    def _solved(self, x: Floats, precision: Precision) -> list[Solutions | Estimated | FarkasCertificates]:
        """Solve every part at `x`, or reuse the last result."""
        is_exact = precision == Precision.EXACT
        if is_exact not in self._last or not np.array_equal(self._last[is_exact][0], x):
            self._last.pop(is_exact, None)  # which frees its memory first
            each = zip(self.parts, self.solvers, strict=True)
            self._last[is_exact] = x, [solver.solve(x[part.linked], precision) for part, solver in each]
        return self._last[is_exact][1]

    def _solutions(self, x: Floats, precision: Precision) -> list[Solutions | Estimated]:
        """Return each part's solutions at an `x` that is known to be feasible."""
        found = [each for each in self._solved(x, precision) if not isinstance(each, FarkasCertificates)]
        if len(found) < len(self.parts):
            raise NumericalFailure("a second stage is feasible in one solve, and not in the next")
        return found

    def price(self, x: Floats, precision: Precision) -> Priced:
        """Return each outcome's cost at `x`, or feasibility cuts.

        Unless they are asked for exactly, the costs are estimates, and an infeasible outcome may go unseen.
        """
        self._last.pop(False, None)  # an estimate may improve
        cuts = [
            self._feasibility_cuts(part, found, len(x))
            for part, found in zip(self.parts, self._solved(x, precision), strict=True)
            if isinstance(found, FarkasCertificates)
        ]
        if cuts:
            return Priced(None, sparse.csr_array(sparse.vstack(cuts)))
        return Priced(np.sum([found.costs for found in self._solutions(x, precision)], axis=0))

    def _feasibility_cuts(self, part: Part, found: FarkasCertificates, width: int) -> Rowwise:
        """Turn Farkas certificates into cuts on `x`."""
        count, proof = len(found.proof), np.unique(found.proof, return_inverse=True)[1]
        adder = sparse.csr_array((np.ones(count), (proof, np.arange(count))))
        own = sparse.csr_array(_cuts(part, adder, found.rays, found.constants, self.z[found.outcome][:, part.factors]))
        return sparse.csr_array((own.data, part.linked[own.indices], own.indptr), shape=(own.shape[0], width))

    def cuts(self, x: Floats, precision: Precision, weights: Rowwise) -> Floats:
        """For each row of `weights`, a linear bound from below on each part's weighted costs, tight at `x`.

        The parts stand side by side, each with a column for each entry of its `linked`.
        """
        each = zip(self.parts, self._solutions(x, precision), self.solvers, strict=True)
        return np.hstack([_bounds(part, weights, found, solver.z) for part, found, solver in each])

    def solutions(self, x: Floats) -> Solutions:
        """Return the exact solutions at a feasible `x`, in the rows and columns of the problem before it was split."""
        count = len(self.z)
        y = np.empty((count, sum(len(part.columns) for part in self.parts)))
        duals, (costs, constants) = np.empty((count, sum(len(part.rows) for part in self.parts))), np.zeros((2, count))
        for part, found in zip(self.parts, self._solutions(x, Precision.EXACT), strict=True):
            assert isinstance(found, Solutions)
            y[:, part.columns], duals[:, part.rows] = found.y, found.duals
            costs, constants = costs + found.costs, constants + found.constants
        return Solutions(costs, duals, constants, y)

    def checked(self, x: Floats, floors: Floats) -> Checked:
        """The best recourse at `x`, and how well it keeps the rows."""
        y = np.empty((len(self.z), sum(len(part.columns) for part in self.parts)))
        violation, gains = 0.0, np.zeros(len(self.z))
        for part, found, solver in zip(self.parts, self._solutions(x, Precision.EXACT), self.solvers, strict=True):
            assert isinstance(found, Solutions)
            y[:, part.columns], step = found.y, CHECKED // (len(part.own.matrix.row) + len(part.rows)) + 1
            for at in (slice(first, first + step) for first in range(0, len(y), step)):
                excess, shares = part.own.violations(x[part.linked], solver.z[at], found.y[at], floors[part.rows])
                violation = float(np.maximum(violation, shares.max(initial=0)))
                gains[at] += np.einsum("si,si->s", excess, np.abs(found.duals[at]))
        return Checked(y, violation, gains)


def _bounds(part: Part, weights: Rowwise, found: Solutions | Estimated, z: Floats) -> Floats:
    """Return one part's cuts on the weighted sums of its costs.

    In each sum, the outcomes that share a vertex count as one, at their mean.
    """
    if isinstance(found, Solutions):
        return _cuts(part, weights, found.duals, found.constants, z)
    (sums, count), vertices = weights.shape, len(found.duals)
    pair = np.repeat(np.arange(sums) * vertices, np.diff(weights.indptr)) + found.vertex[weights.indices]
    masses = total(pair, weights.data, sums * vertices)
    pairs, counts = np.flatnonzero(masses), weights.data > 0
    places = (np.cumsum(masses > 0) - 1)[pair[counts]], weights.indices[counts]
    means = (sparse.coo_array((weights.data[counts], places), (len(pairs), count)).tocsc() @ z) / masses[pairs, None]
    row, vertex = np.divmod(pairs, vertices)
    merged = sparse.csr_array((masses[pairs], (row, np.arange(len(pairs)))), (sums, len(pairs)))
    return _cuts(part, merged, found.duals[vertex], found.constants[vertex], means)


def _cuts(part: Part, weights: Rowwise, duals: Floats, constants: Floats, z: Floats) -> Floats:
    """Add up duals and constants into one cut for each row of `weights`."""
    cuts, slopes = np.zeros((weights.shape[0], len(part.linked))), part.own.slopes(weights, duals, z)
    cuts[:, : slopes.shape[1]] = slopes
    cuts[:, part.one] += np.asarray(weights @ constants)
    return cuts
