"""The semidefinite bound on `E max_i a_i`, exact when only means and covariances are known.

In whitened factors `w`, it finds the quadratic `s + q'w + w'Qw` above all pieces whose mean `s + trace Q` is least
(Lam, Ng, Sim and Song, Proposition 3). `Q` has an entry only where the correlation is known. Up to `n + 1` pieces
share one matrix inequality, whose free corner makes it equal to one for each piece, and smaller.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Ints, distinct, runs, starts
from rocc.common.limits import check_size
from rocc.model.ir.affine import Affine
from rocc.reformulation.bounds.covariance import Covariance


class Semidefinite(Covariance):
    """For two pieces it is the covariance bound."""

    name = "sdp"
    takes_maxima = is_joint = True

    def expected_maximum(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        builder, count = self.builder, len(tags)
        white, cluster = self.whitened(pieces)
        piece, coordinate, slope = white.coefficients()
        first, number = distinct(term[piece], coordinate)
        order = np.bincount(term[piece][first], minlength=count)  # of each term's Q
        offset, cluster = starts(order), cluster[coordinate[first]]
        position = runs(np.bincount(term, minlength=count))[1]
        leader, matrix = distinct(term, position // (order[term] + 1))
        owner, place = term[leader], order[term] + position % (order[term] + 1)
        orders = order[owner] + np.bincount(matrix)
        check_size(float((orders.astype(np.float64) ** 4).sum()) / 400, "terms", "leave out the sdp bound")

        of, i, j = triangles(order)
        left, right = cluster[offset[of] + i], cluster[offset[of] + j]
        known = (left == right) | (left < 0) | (right < 0)
        quadratic = builder.variables(tags[of[known]]).sum(np.flatnonzero(known), len(of))
        linear, level = builder.variables(np.repeat(tags, order)), builder.variables(tags)

        at, row, column = triangles(orders)
        size, mine = order[owner[at]], owner[at]
        inner, edge, corner = column < size, (row < size) & (column >= size), row >= size
        diagonal, loose = corner & (row == column), corner & (row != column)
        blocks = [
            (quadratic[(starts(order * (order + 1) // 2)[mine] + column * (column + 1) // 2 + row)[inner]], inner),
            (linear[(offset[mine] + row)[edge]] / 2, edge),
            (level[mine[diagonal]], diagonal),
            (builder.variables(tags[mine[loose]]), loose),
        ]
        builder.semidefinite(
            Affine.stack([*(entries for entries, _ in blocks), slope / -2, -self.mean(pieces)]),
            np.concatenate([*(at[where] for _, where in blocks), matrix[piece], matrix]),
            np.concatenate([*(row[where] for _, where in blocks), number - offset[term[piece]], place]),
            np.concatenate([*(column[where] for _, where in blocks), place[piece], place]),
            orders,
            tags[owner],
        )
        return level + quadratic[i == j].sum(of[i == j], count)


def triangles(orders: Ints) -> tuple[Ints, Ints, Ints]:
    """The upper triangles of matrices of these orders, by columns: the matrix, row and column of each entry."""
    matrix, column = runs(orders)
    at, row = runs(column + 1)
    return matrix[at], row, column[at]
