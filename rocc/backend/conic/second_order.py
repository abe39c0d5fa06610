"""Lower exponential cones to second-order cones. Both forms stay inside the true cone, so their solutions are safe as
they stand, and both are exact where `x / y` equals the cone's `centre`.

The fine form: a cone says `x <= y log(z / y)`. After three square roots the logarithm is an integral, which three-point
Gauss-Radau quadrature underestimates with one rotated cone for each node (after Fawzi, Saunderson and Parrilo). The
error is of order 6 around the centre.

The rough form is one cone for one: the Padé bound `exp(s) <= 1 + s + s^2 / (2 - 2 s / 3)` for `s < 3`, whose error is
`s^4 / 72`. Solving again with the centres moved to the last solution converges like Newton's method.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, Program
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats

_ROOTS = 3
_RADAU = ((4 - 6**0.5) / 10, (16 - 6**0.5) / 36), ((4 + 6**0.5) / 10, (16 + 6**0.5) / 36), (1.0, 1 / 9)  # on [0, 1]


class Approximation(NamedTuple):
    """A program without exponential cones, with the map back to the original's rows."""

    program: Program
    rows: sparse.csr_array[np.float64]  # each new row in terms of the old ones
    columns: int  # of the original

    def back(self, x: Floats | None, z: Floats | None) -> tuple[Floats | None, Floats | None]:
        """Map a solution back to the original program."""
        return None if x is None else x[: self.columns], None if z is None else np.asarray(self.rows.T @ z)


def lowered(program: Program, centre: Floats | None = None, rough: Bools | None = None) -> Approximation:
    """The `rough` cones take the rough form, and all others the fine one."""
    count = program.cones.exponential
    centre, rough = np.zeros(count) if centre is None else centre, np.zeros(count, np.bool_) if rough is None else rough
    first = _replaced(program, centre[rough], rough, *_rough())
    second = _replaced(first.program, centre[~rough], ~rough[~rough], *_fine())
    return Approximation(second.program, sparse.csr_array(second.rows @ first.rows), len(program.c))


def _fine() -> tuple[Floats, Floats]:
    """Return the rows that replace one exponential cone closely: square roots, then Radau quadrature."""
    x, y, z, *new = np.eye(3 + _ROOTS + len(_RADAU))
    triples = []
    for root in new[:_ROOTS]:
        triples += [y + z, y - z, 2 * root]
        z = root
    linear, gap = z - y - x / 2**_ROOTS, z - y
    for (node, weight), square in zip(_RADAU, new[_ROOTS:], strict=True):
        triples += [y + node * gap + square, y + node * gap - square, 2 * gap]
        linear = linear - weight * node * square
    return linear[None], np.array(triples)


def _rough() -> tuple[Floats, Floats]:
    """Return the one second-order cone that replaces an exponential cone roughly."""
    x, y, z = np.eye(3)
    rest, divisor = z - y - x, 2 * y - 2 * x / 3
    return np.zeros((0, 3)), np.array([divisor + rest, divisor - rest, 2 * x])


def _replaced(program: Program, centre: Floats, chosen: Bools, linear: Floats, triples: Floats) -> Approximation:
    """Put these linear rows and cones of three in place of each chosen cone.

    They are over its centred rows and its new columns.
    """
    cones, size, count, new = program.cones, len(program.b), len(centre), triples.shape[1] - 3
    end = cones.rows(EXPONENTIAL)
    each, first = 3 * np.arange(count), end.start + 3 * np.flatnonzero(chosen)
    rest = np.append(end.start + np.flatnonzero(np.repeat(~chosen, 3)), np.arange(end.stop, size))
    places = np.concatenate([each, each + 1, each + 2, each]), np.concatenate([first, first + 1, first + 2, first + 1])
    shift = np.concatenate([np.ones(2 * count), np.exp(-centre), -centre])
    centred = sparse.csr_array((shift, places), shape=(3 * count, size))
    old, split, tags = sparse.eye_array(size, format="csr"), cones.rows(NONNEGATIVE).stop, program.row_tags[first]
    rows, columns, row_tags = [], [], []
    for keep, template in (np.arange(split), linear), (np.arange(split, end.start), triples), (rest, linear[:0]):
        own, more = (_repeated(part, count) for part in np.hsplit(template, [3]))
        rows += [old[keep], own @ centred]
        columns += [sparse.csr_array((len(keep), count * new)), more]
        row_tags += [program.row_tags[keep], np.repeat(tags, len(template))]
    mapping = sparse.csr_array(sparse.vstack(rows))
    matrix = sparse.csc_array(sparse.hstack([mapping @ program.A, -sparse.vstack(columns)]))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    lengths = np.concatenate([cones.second_order, np.full(count * len(triples) // 3, 3)])
    result = replace(
        program,
        A=matrix,
        b=mapping @ program.b,
        c=np.append(program.c, np.zeros(count * new)),
        cones=replace(
            cones,
            nonnegative=cones.nonnegative + count * len(linear),
            second_order=lengths,
            exponential=len(chosen) - count,
        ),
        integer=np.append(program.integer, np.zeros(count * new, np.bool_)),
        row_tags=np.concatenate(row_tags),
        column_tags=np.append(program.column_tags, np.repeat(tags, new)),
    )
    return Approximation(result, mapping, len(program.c))


def _repeated(block: Floats, count: int) -> sparse.csr_array[np.float64]:
    """The block, `count` times down the diagonal."""
    (height, width), (row, column), each = block.shape, np.nonzero(block), np.arange(count)[:, None]
    places = (each * height + row).ravel(), (each * width + column).ravel()
    return sparse.csr_array((np.tile(block[row, column], count), places), shape=(count * height, count * width))


def centres(program: Program, x: Floats, before: Floats | None) -> Floats:
    """Where each cone's estimate should be exact, given a solution."""
    rows = program.cones.rows(EXPONENTIAL)
    top, scale, _ = (program.b - program.A @ x)[rows].reshape(-1, 3).T
    before = np.zeros(len(top)) if before is None else before
    clear = scale > tolerances.SOLVER_PRECISE * max(float(np.abs(top).max()), float(scale.max()), tolerances.TINY)
    return np.asarray(np.clip(np.where(clear, top / np.where(clear, scale, 1), before), -12, 30))


def is_near(step: Floats) -> Bools:
    """Find the exponential cones whose point moved so little that one second-order cone still approximates each."""
    return (step > -0.3) & (step < 1.5)
