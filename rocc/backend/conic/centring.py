"""Move the cones of squares, roots, `exp` and `log` to where their arguments lie.

Such a cone has a constant side. In `t * 1 >= x^2` at `x = 1e5`, or `t >= exp(x)` at `x = 25`, its sides differ so much
that a solver's tolerance hides the smaller one. A linear map of the cone onto itself evens them out: `(t / s) s >= x^2`
and `t / s >= exp(x - log s)`. The factor `s` is the cone's *stretch*.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import EXPONENTIAL, SECOND_ORDER, Matrix, Program
from rocc.common.arrays import Bools, Floats, Ints, flags, largest, ranges, starts


class Anchored:
    """The cones of a program that have a constant side. A stretch has an entry for each, squares first.

    A square's rows are `(t + k, t - k, 2 x)` for a number `k`, and an exponential's are `(x, k, t)`.
    """

    def __init__(self, program: Program) -> None:
        self.program, cones, b = program, program.cones, program.b
        counts = np.bincount(program.A.indices, minlength=len(b))
        heads = (cones.rows(SECOND_ORDER).start + starts(cones.second_order))[cones.second_order > 2]
        heads = heads[(b[heads] > b[heads + 1]) & (counts[heads] == counts[heads + 1]) & (counts[heads] > 0)]
        if len(heads):
            rows = program.A.tocsr()
            heads = heads[abs(rows[heads] - rows[heads + 1]).sum(axis=1) == 0]
        firsts = cones.rows(EXPONENTIAL).start + 3 * np.arange(cones.exponential)
        self.squares: Ints = heads  # the first row of each
        self.exponentials: Ints = firsts[(counts[firsts + 1] == 0) & (b[firsts + 1] > 0)]
        self.count = len(self.squares) + len(self.exponentials)
        self.side: Floats = np.append((b[heads] - b[heads + 1]) / 2, b[self.exponentials + 1])  # each one's `k`

    def squared(self) -> tuple[Ints, Ints]:
        """The rows `2 x` of the squares: the square that each is in, and the row."""
        cones = self.program.cones
        return ranges(self.squares + 2, cones.lengths[cones.owner[self.squares]] - 2)

    def suited(self, rows: Floats, least: Floats) -> Floats:
        """The stretch that suits these values of the rows, none of which counts as smaller than `least`."""
        owner, at = self.squared()
        side, tail = np.split(self.side, [len(self.squares)])
        wide = largest(owner, np.maximum(np.abs(rows), least)[at], len(side), 0) / (2 * side)
        first = self.exponentials
        # Of `exp(x)` and `t` the smaller counts: a loose `t` says nothing, nor does a wild `x`.
        tall = np.minimum(np.exp(np.minimum(rows[first] / tail, 700)), np.abs(rows[first + 2]) / tail)
        return np.append(wide, np.maximum(tall, least[first + 2] / tail))

    def tangent(self, z: Floats) -> Floats:
        """The stretch that suits the points at which a dual's tangents touch. An unknown one is 1."""
        (owner, at), head, top = self.squared(), self.squares, self.exponentials
        with np.errstate(all="ignore"):
            found = np.append(
                largest(owner, np.abs(z[at]), len(head), 0) / (z[head] + z[head + 1]), -z[top] / z[top + 2]
            )
        return np.where(np.isfinite(found) & (found > 1), found, 1)

    def rows(self) -> Bools:
        """The rows of all these cones."""
        cones = self.program.cones
        return flags(cones.owner[np.append(self.squares, self.exponentials)], len(cones.lengths))[cones.owner]

    def stretched(self, stretch: Floats) -> tuple[Program, Matrix]:
        """The same program with its cones stretched, and the map from its rows to the new ones."""
        program, head, top = self.program, self.squares, self.exponentials
        wide, tall = np.split(stretch, [len(head)])
        diagonal = np.ones(len(program.b))
        diagonal[head] = diagonal[head + 1] = 0
        diagonal[top + 2] = 1 / tall
        places = np.concatenate([head, head, head + 1, head + 1, top]), np.concatenate([head, head + 1] * 2 + [top + 1])

        def turn(plus: Floats, minus: Floats) -> Matrix:
            """Return the matrix that rescales the two sides of each rotated cone."""
            values = np.concatenate([plus + minus, plus - minus, plus - minus, plus + minus, -2 * np.log(tall)]) / 2
            mixing = sparse.csc_array((values, places), (len(diagonal),) * 2)
            return sparse.csc_array(sparse.diags_array(diagonal) + mixing)

        # The two sides are moved apart, as their sum would lose the smaller one to rounding.
        varying = turn(1 / wide, np.zeros_like(wide))
        matrix, b = sparse.csc_array(varying @ program.A), np.asarray(varying @ program.b)
        b[head] += self.side[: len(head)] * wide
        b[head + 1] -= self.side[: len(head)] * wide
        matrix.sort_indices()
        return replace(program, A=matrix, b=b), turn(1 / wide, wide)
