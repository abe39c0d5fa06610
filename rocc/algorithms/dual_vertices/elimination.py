"""Fourier-Motzkin elimination, with the rules of Chernikov and Imbert against redundant rows."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from scipy import sparse

from rocc.common import limits, tolerances
from rocc.common.arrays import Floats, Ints, distinct

Rows: TypeAlias = "sparse.csr_array[np.float64]"
_COMPARED = 3000  # combinations up to which each is checked for holding another
_PAIRS = 4  # times the most combinations, that one step may try


def dual_rays(matrix: Rows, twins: Ints, most: int) -> Rows | None:
    """Find weights `w >= 0` with `w @ matrix == 0`, among which are all extreme ones; None if they are too many.

    The two rows in each row of `twins` are the sides of one equality.
    """
    weights, sizes = sparse.csr_array(sparse.eye_array(matrix.shape[0])), abs(matrix)
    sums, marks = matrix.copy(), np.random.default_rng(0).integers(2**40, size=(matrix.shape[0], 2)).astype(np.float64)
    while sums.nnz:
        limits.check_time()
        rising, falling = (np.bincount(sums.indices[side * sums.data > 0], minlength=sums.shape[1]) for side in (1, -1))
        column = int(np.where(rising + falling > 0, rising * falling - rising - falling, np.inf).argmin())
        if rising[column] * falling[column] > _PAIRS * most:
            return None
        entries = sums[:, [column]].toarray().ravel()
        first, second = (each.ravel() for each in np.meshgrid(np.flatnonzero(entries > 0), np.flatnonzero(entries < 0)))
        new = _scaled(weights[first], 1 / entries[first]) + _scaled(weights[second], -1 / entries[second])
        new = _scaled(new, 1 / new.sum(axis=1))
        own, terms = sparse.csr_array(new @ matrix), sparse.csr_array(new @ sizes)
        own = sparse.csr_array(own.multiply(abs(own) > tolerances.ROUNDED_FORMULA * terms))
        own.eliminate_zeros()
        # An extreme ray has at most one row more than the columns that cancel in it.
        is_kept = np.diff(new.indptr) <= 1 + np.diff(terms.indptr) - np.diff(own.indptr)
        is_kept &= new[:, twins[:, 0]].multiply(new[:, twins[:, 1]]).sum(axis=1) == 0
        old, kept = np.flatnonzero(entries == 0), np.flatnonzero(is_kept)
        weights, sums = (sparse.csr_array(sparse.vstack([a[old], b[kept]])) for a, b in ((weights, new), (sums, own)))
        minimal = _minimal(weights, marks)
        weights, sums = weights[minimal], sums[minimal]
        if len(minimal) > most:
            return None
    return weights


def _scaled(rows: Rows, scale: Floats) -> Rows:
    """Multiply each row by a number."""
    return sparse.csr_array((rows.data * np.repeat(scale, np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape)


def _minimal(weights: Rows, marks: Floats) -> Ints:
    """List one combination for each set of rows; and if they are few, only those that hold no smaller set."""
    pattern = sparse.csr_array((np.ones(weights.nnz), weights.indices, weights.indptr), weights.shape)
    first = np.sort(distinct(*np.asarray(pattern @ marks, np.int64).T)[0])
    if not 0 < len(first) <= _COMPARED:
        return first
    dense = pattern[first].toarray().astype(np.float32)
    return np.asarray(first[(dense @ dense.T == dense.sum(axis=1)).sum(axis=1) == 1])
