"""Convex piecewise affine expressions, as an affine part plus maxima."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Ints, changes, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import MAX, Columns

PIECES = 1024  # the most that one row is unfolded into


class Piecewise(NamedTuple):
    """Row `r` is `base[r]` plus, for each term `t` with `row[t] == r`, the largest piece `p` with `term[p] == t`."""

    base: Affine
    pieces: Affine
    term: Ints  # sorted
    row: Ints
    settled: Bools  # terms that are already best placed, as a deflection is: shifting one gains nothing

    @staticmethod
    def affine(base: Affine) -> Piecewise:
        """Make rows without maxima."""
        return Piecewise(base, Affine.zeros(0), NO_INTS, NO_INTS, np.zeros(0, np.bool_))

    @staticmethod
    def maximum(pieces: Affine, term: Ints, count: int) -> Piecewise:
        """Make rows that are each one maximum, with no base."""
        order = np.argsort(term, kind="stable")
        base = Affine.zeros(pieces.size, pieces.tags).sum(term, count)
        return Piecewise(base, pieces[order], term[order], np.arange(count), np.zeros(count, np.bool_))

    @staticmethod
    def split(columns: Columns, expr: Affine) -> Piecewise:
        """Take the maxima that differ between outcomes out of a convex expression. Pieces may hold further ones."""
        expr = expr.merged()
        entries = columns.is_piecewise(expr)
        atoms, row = expr.column[entries], expr.row[entries]
        term, pieces = columns.arguments(atoms, expr.tags[row])
        return Piecewise(
            expr.only(~entries), pieces * expr.value[entries][term], term, row, columns.parameter[atoms] > 0
        )

    @property
    def terms(self) -> Ints:
        """How many terms each row has."""
        return np.bincount(self.row, minlength=self.base.size)

    def select(self, rows: Bools) -> Piecewise:
        """Return some of the rows."""
        kept = rows[self.row]
        within = kept[self.term]
        term, row = (np.cumsum(kept) - 1)[self.term[within]], (np.cumsum(rows) - 1)[self.row[kept]]
        return Piecewise(self.base[rows], self.pieces[within], term, row, self.settled[kept])

    def flattened(self) -> tuple[Affine, Ints]:
        """Return the pieces of rows with at most one term, with the base added in, and the row of each."""
        plain, rows = np.flatnonzero(self.terms == 0), self.row[self.term]
        return Affine.stack([self.base[plain], self.base[rows] + self.pieces]), np.concatenate([plain, rows])


def unfold(columns: Columns, expr: Affine, most: int = PIECES, every: bool = False) -> tuple[Affine, Ints]:
    """Write each convex row as the maximum of rows with no random `max`. Returns those, and the row each is from.

    A row with several maxima is left as it is if that would make more than `most`. With `every`, so is a row that
    holds any other atom.
    """
    done, source, made = list[tuple[Affine, Ints]](), np.arange(expr.size), np.zeros(expr.size)
    while True:
        expr = expr.merged()
        entries = (columns.kind[expr.column] == MAX) & columns.random[expr.column]
        count = expr.count(entries)
        pieces = total(expr.row[entries], np.log(columns.arity[expr.column[entries]]), expr.size)
        ready = (count == 1) | ((count > 1) & (made + pieces <= np.log(most) + tolerances.NEAR_INTEGER))
        if every:
            ready &= expr.count(columns.is_atom(expr)) == count
        done.append((expr[~ready], source[~ready]))
        if not ready.any():
            break
        at = np.flatnonzero(entries & ready[expr.row])
        at = at[changes(expr.row[at])]
        owner, arguments = columns.arguments(expr.column[at])
        rest, rows = np.ones(len(expr.row), np.bool_), expr.row[at][owner]
        rest[at] = False
        made = made[rows] + np.where(count[rows] > 1, np.log(columns.arity[expr.column[at]][owner]), 0)
        expr, source = expr.only(rest)[rows] + arguments * expr.value[at][owner], source[rows]
    source = np.concatenate([rows for _, rows in done])
    order = np.argsort(source, kind="stable")
    return Affine.stack([part for part, _ in done])[order], source[order]
