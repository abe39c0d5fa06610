"""Cut long rows into partial sums. A solver's fill-reducing ordering takes time quadratic in a row's length."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.conic.program import Program
from rocc.common.arrays import changes, runs

_PIECE = 64


def shortened(program: Program) -> Program:
    """The same program with a new last column, and a new first row that defines it, for each piece of a long row."""
    rows, (height, width) = program.A.tocsr(), program.A.shape
    lengths = np.diff(rows.indptr)
    row, place = runs(lengths)
    long = lengths[row] > 4 * _PIECE
    new = changes(row[long]) | changes(place[long] // _PIECE)
    owner, own = row[long][new], np.arange(count := int(new.sum()))
    moved = row + count
    moved[long] = np.cumsum(new) - 1
    places = np.concatenate([moved, own, owner + count]), np.concatenate([rows.indices, width + own, width + own])
    values, tags = np.concatenate([rows.data, -np.ones(count), np.ones(count)]), program.row_tags[owner]
    return replace(
        program,
        A=sparse.csc_array((values, places), shape=(height + count, width + count)),
        b=np.append(np.zeros(count), program.b),
        c=np.append(program.c, np.zeros(count)),
        cones=replace(program.cones, zero=program.cones.zero + count),
        integer=np.append(program.integer, np.zeros(count, np.bool_)),
        row_tags=np.append(tags, program.row_tags),
        column_tags=np.append(program.column_tags, tags),
    )
