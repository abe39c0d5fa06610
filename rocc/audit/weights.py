"""The worst weights on some outcomes, within linear limits."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Cones, Program
from rocc.backend.solvers import driver
from rocc.backend.solvers.backend import Effort
from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats


class Limits:
    """Weights `p >= 0` with `rows @ p <= ends`, and with equality where `equal`.

    `usual` is roughly the most weight that each outcome can have. It sets the unit of each row and each weight.
    """

    def __init__(self, rows: Floats, ends: Floats, equal: Bools, usual: Floats) -> None:
        sizes = np.maximum(np.abs(rows) @ usual**2 / (usual**2).sum(), np.abs(ends))
        told = sizes > 0
        self.rows, self.ends, self.equal = (
            (rows / sizes.clip(tolerances.TINY)[:, None])[told],
            ends[told] / sizes[told],
            equal[told],
        )
        self.units = 1 / np.abs(self.rows).max(axis=0, initial=1)

    def hold(self, weights: Floats) -> bool:
        """Return whether some weights meet the limits to the last digits."""
        excess = self.rows @ weights - self.ends
        allowed = tolerances.ROUNDED_SUM * (np.abs(self.rows) @ weights) + tolerances.ROUNDING
        return bool((weights >= 0).all() and (np.where(self.equal, np.abs(excess), excess) <= allowed).all())

    def worst(self, costs: Floats, tail: float) -> Floats | None:
        """Find the weights with the largest mean cost over a `tail` of this size; None if none were found to hold."""
        order, copies = np.argsort(~self.equal, kind="stable"), 1 if tail >= 1 else 2
        rows, ends, gain = np.tile((self.rows * self.units)[order], copies), self.ends[order], costs * self.units
        if tail < 1:  # each outcome has a weight in the tail, and another outside it
            rows, ends = np.vstack([np.append(self.units, np.zeros_like(self.units)) / tail, rows]), np.append(1, ends)
            gain = np.append(gain, np.zeros_like(gain))
        count, zero = len(gain), int(self.equal.sum()) + copies - 1
        matrix = sparse.csc_array(sparse.vstack([sparse.csc_array(rows), -sparse.eye_array(count, format="csc")]))
        cones, c = Cones(zero, len(ends) - zero + count), -gain / (np.abs(gain).max() or 1)
        program = Program(matrix, np.pad(ends, (0, count)), c, cones, np.zeros(count, np.bool_), NO_INTS, NO_INTS)
        found = driver.solve_unchecked(program, Effort.BRIEF | Effort.UNREFINED)
        if found.x is None or found.status == "unbounded":
            return None
        return self._polished(found.x.reshape(copies, -1).sum(axis=0).clip(0) * self.units)

    def _polished(self, weights: Floats) -> Floats | None:
        """A solver's weights, moved in proportion to their sizes until they meet the limits to the last digits."""
        binding = self.equal.copy()
        for _ in range(4):
            if self.hold(weights):
                return weights
            excess = self.rows @ weights - self.ends
            binding |= excess > 0
            root = np.sqrt(weights)
            weights = (weights - root * np.linalg.lstsq(self.rows[binding] * root, excess[binding])[0]).clip(0)
        return weights if self.hold(weights) else None
