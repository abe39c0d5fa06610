"""Lower exponential cones to second-order cones, from the inside: every point of the result is in the true cones.

A cone says `x <= y log(z / y)`. After `roots` square roots, the logarithm is an integral that Gauss-Radau
quadrature underestimates, with one rotated cone for each node (after Fawzi, Saunderson and Parrilo). The estimate
is exact where `log(z / y)` equals the cone's `centre`, and its error is of order `2 * nodes` around there.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.arrays import Floats
from rocc.conic.program import EXPONENTIAL, NONNEGATIVE, Program

_RADAU = {  # nodes and weights on [0, 1]
    2: ((1 / 3, 1.0), (3 / 4, 1 / 4)),
    3: (((4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1.0), ((16 - 6**0.5) / 36, (16 + 6**0.5) / 36, 1 / 9)),
}


class Approximation(NamedTuple):
    program: Program
    rows: sparse.csr_array[np.float64]  # each new row in terms of the old ones

    def back(self, x: Floats | None, z: Floats | None, columns: int) -> tuple[Floats | None, Floats | None]:
        return None if x is None else x[:columns], None if z is None else self.rows.T @ z


def approximate(program: Program, centre: Floats | None = None, nodes: int = 3, roots: int = 3) -> Approximation:
    cones, m, count = program.cones, len(program.b), program.cones.exponential
    # The rows for one cone, over its (x, y, z) once centred, and its new columns.
    x, y, z, *new = np.eye(3 + roots + nodes)
    triples = []
    for root in new[:roots]:
        triples += [y + z, y - z, 2 * root]
        z = root
    linear, gap = z - y - x / 2**roots, z - y
    for node, weight, square in zip(*_RADAU[nodes], new[roots:], strict=True):
        triples += [y + node * gap + square, y + node * gap - square, 2 * gap]
        linear = linear - weight * node * square
    centre = np.zeros(count) if centre is None else centre
    first, each = cones.rows(EXPONENTIAL).start + 3 * np.arange(count), 3 * np.arange(count)
    shift = np.concatenate([np.ones(2 * count), np.exp(-centre), -centre])
    places = np.concatenate([each, each + 1, each + 2, each]), np.concatenate([first, first + 1, first + 2, first + 1])
    centred = sparse.csr_array((shift, places), shape=(3 * count, m))
    old, split, end = sparse.eye_array(m, format="csr"), cones.rows(NONNEGATIVE).stop, cones.rows(EXPONENTIAL)
    extra, tags = count * len(new), program.row_tags[first]
    rows, columns, row_tags = [], [], []
    for keep, template in (
        (slice(split), linear[None]),
        (slice(split, end.start), np.array(triples)),
        (slice(end.stop, m), None),
    ):
        rows.append(old[keep])
        columns.append(sparse.csr_array((rows[-1].shape[0], extra)))
        row_tags.append(program.row_tags[keep])
        if template is not None:
            own, more = (
                sparse.kron(sparse.eye_array(count), sparse.csr_array(part), format="csr")
                for part in np.hsplit(template, [3])
            )
            rows.append(own @ centred)
            columns.append(more)
            row_tags.append(np.repeat(tags, len(template)))
    mapping = sparse.csr_array(sparse.vstack(rows))
    matrix = sparse.csc_array(sparse.hstack([mapping @ program.A, -sparse.vstack(columns)]))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    second_order = np.concatenate([cones.second_order, np.full(extra, 3)])
    lowered = replace(
        program,
        A=matrix,
        b=mapping @ program.b,
        c=np.append(program.c, np.zeros(extra)),
        cones=replace(cones, nonnegative=cones.nonnegative + count, second_order=second_order, exponential=0),
        integer=np.append(program.integer, np.zeros(extra, np.bool_)),
        row_tags=np.concatenate(row_tags),
        column_tags=np.append(program.column_tags, np.repeat(tags, len(new))),
    )
    return Approximation(lowered, mapping)


def centres(program: Program, x: Floats, before: Floats | None) -> Floats:
    """Where each cone's estimate should be exact, given a solution."""
    rows = program.cones.rows(EXPONENTIAL)
    top, scale, _ = (program.b - program.A @ x)[rows].reshape(-1, 3).T
    before = np.zeros(len(top)) if before is None else before
    clear = scale > 1e-9 * max(float(np.abs(top).max()), float(scale.max()), 1e-300)
    return np.asarray(np.clip(np.where(clear, top / np.where(clear, scale, 1), before), -12, 30))
