"""Move the cones of squares, roots, `exp` and `log` to where their arguments lie.

Such a cone has a constant side. In `t * 1 >= x^2` at `x = 1e5`, or `t >= exp(x)` at `x = 25`, its sides differ so much
that a solver's tolerance hides the smaller one. A linear map of the cone onto itself evens them out: `(t / s) s >= x^2`
and `t / s >= exp(x - log s)`. The factor `s` is the cone's *stretch*.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.arrays import Bools, Floats, flags, runs, starts, total
from rocc.conic.program import EXPONENTIAL, SECOND_ORDER, Matrix, Program


class Anchored:
    """The cones of a program that have a constant side. A stretch has an entry for each, squares first."""

    def __init__(self, program: Program) -> None:
        self.program, cones, b = program, program.cones, program.b
        heads = cones.rows(SECOND_ORDER).start + starts(cones.second_order)
        self._square = cones.second_order > 2
        self._square[self._square] = b[heads[self._square]] > b[heads[self._square] + 1]
        counts = np.bincount(program.A.indices, minlength=len(b))
        at = heads[self._square]
        self._square[self._square] = (counts[at] == counts[at + 1]) & (counts[at] > 0)
        if len(at := heads[self._square]):
            rows = program.A.tocsr()
            self._square[self._square] = abs(rows[at] - rows[at + 1]).sum(axis=1) == 0
        firsts = cones.rows(EXPONENTIAL).start + 3 * np.arange(cones.exponential)
        self.squares, self.exponentials = heads[self._square], firsts[(counts[firsts + 1] == 0) & (b[firsts + 1] > 0)]
        self.count = len(self.squares) + len(self.exponentials)

    def _rest(self, values: Floats) -> Floats:
        """The norm of what each square cone squares."""
        cones = self.program.cones
        owner, place = runs(cones.second_order)
        squares = values[cones.rows(SECOND_ORDER)] ** 2 * (place > 1)
        return np.asarray(np.sqrt(total(owner, squares, len(cones.second_order)))[self._square])

    def stretch(self, x: Floats | None, z: Floats | None = None, ray: bool = False) -> Floats:
        """What suits a point or a ray `x`, or else the tangents that `z` stands for. A slight or unknown one is 1."""
        b, head, top, found = self.program.b, self.squares, self.exponentials, [np.ones(self.count)]
        with np.errstate(all="ignore"):
            if self.count and x is not None:
                s = b * (not ray) - self.program.A @ x
                wide = (s[head] + s[head + 1]) / self._rest(s) if ray else self._rest(s) / (b[head] - b[head + 1])
                found = [wide, np.exp(np.minimum(s[top] / b[top + 1], 50) * (not ray))]
            elif self.count and z is not None:
                found = [self._rest(z) / (z[head] + z[head + 1]), -z[top] / z[top + 2]]
            logs = np.rint(np.log2(np.concatenate(found)))
        return np.asarray(2 ** np.where(np.isfinite(logs) & (np.abs(logs) > 4), np.clip(logs, -70, 70), 0))

    def rows(self, chosen: Bools) -> Bools:
        """The rows of some of the cones."""
        cones = self.program.cones
        return flags(cones.owner[np.append(self.squares, self.exponentials)[chosen]], len(cones.lengths))[cones.owner]

    def stretched(self, stretch: Floats) -> tuple[Program, Matrix]:
        """The same program with its cones stretched, and the map from its rows to the new ones."""
        program, (wide, tall), head, top = (
            self.program,
            np.split(stretch, [len(self.squares)]),
            self.squares,
            self.exponentials,
        )
        diagonal = np.ones(len(program.b))
        diagonal[head] = diagonal[head + 1] = 0
        diagonal[top + 2] = 1 / tall
        places = np.concatenate([head, head, head + 1, head + 1, top]), np.concatenate([head, head + 1] * 2 + [top + 1])

        def turn(plus: Floats, minus: Floats) -> Matrix:
            values = np.concatenate([plus + minus, plus - minus, plus - minus, plus + minus, -2 * np.log(tall)]) / 2
            return sparse.csc_array(
                sparse.diags_array(diagonal) + sparse.csc_array((values, places), (len(diagonal),) * 2)
            )

        # The constant side has no entries in `A`, so leaving it out there keeps large numbers from cancelling.
        whole, matrix = turn(1 / wide, wide), sparse.csc_array(turn(1 / wide, 0 * wide) @ program.A)
        matrix.sort_indices()
        return replace(program, A=matrix, b=np.asarray(whole @ program.b)), whole
