"""A family of bi-affine expressions as one sparse array."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import (
    NO_FLOATS,
    NO_INTS,
    Array,
    Bools,
    Floats,
    Ints,
    changes,
    confirmed,
    distinct,
    flags,
    is_sorted,
    mix,
    net,
    pack,
    ranges,
    starts,
    total,
    uncancelled,
)
from rocc.common.limits import check_size


class Affine:
    """`size` expressions. Expression `r` adds `value * z[factor] * x[column]` over the entries with `row == r`.

    Factor 0 and column 0 stand for the constant 1. Entries may repeat until `merged`. `tags` says which
    statement and index each expression serves, and follows it through every operation.
    """

    __slots__ = ("_merged", "_rows", "column", "factor", "row", "size", "tags", "value")
    __array_ufunc__ = None  # makes `array * affine` call `__rmul__`

    def __init__(self, size: int, row: Ints, factor: Ints, column: Ints, value: Floats, tags: Ints | None = None):
        self.size, self.row, self.factor, self.column, self.value = size, row, factor, column, value
        self.tags: Ints = np.full(size, -1) if tags is None else tags
        self._merged: Affine | bool = False  # true if this array is, or else the merged twin once it is known
        self._rows: tuple[Ints, Ints, Ints | None] | None = None

    @staticmethod
    def zeros(size: int, tags: Ints | None = None) -> Affine:
        """Make rows that are 0."""
        return Affine(size, NO_INTS, NO_INTS, NO_INTS, NO_FLOATS, tags).known_merged()

    @staticmethod
    def of(values: Floats, tags: Ints | None = None) -> Affine:
        """Make rows that are these numbers."""
        row = np.flatnonzero(values)
        none = np.zeros(len(row), np.int64)
        return Affine(len(values), row, none, none, values[row], tags).known_merged()

    @staticmethod
    def unit(columns: Ints | None = None, factors: Ints | None = None, tags: Ints | None = None) -> Affine:
        """Make rows that each hold one column, one factor or their product."""
        given = columns if columns is not None else factors
        assert given is not None
        n, none = len(given), np.zeros(len(given), np.int64)
        factors, columns = none if factors is None else factors, none if columns is None else columns
        return Affine(n, np.arange(n), factors, columns, np.ones(n), tags).known_merged()

    @staticmethod
    def add(terms: Sequence[Affine]) -> Affine:
        """The sum of families of one size."""
        tags = np.maximum.reduce([term.tags for term in terms])
        filled = [term for term in terms if len(term.row)] or [terms[0]]
        if len(filled) == 1:
            return filled[0].tagged(tags)
        return Affine._joined(terms[0].size, filled, [term.row for term in filled], tags)

    @staticmethod
    def stack(parts: Sequence[Affine]) -> Affine:
        """Put families one after another."""
        if len(parts) < 2:
            return parts[0] if parts else Affine.zeros(0)
        sizes = np.array([part.size for part in parts])
        rows = [part.row + offset for part, offset in zip(parts, starts(sizes).tolist(), strict=True)]
        result = Affine._joined(int(sizes.sum()), parts, rows, np.concatenate([part.tags for part in parts]))
        return result.known_merged(all(part.is_merged for part in parts))

    @staticmethod
    def _joined(size: int, parts: Sequence[Affine], rows: list[Ints], tags: Ints) -> Affine:
        """Join the entries of several families, in the given rows."""
        check_size(sum(map(len, rows)), "terms")
        factor, column = np.concatenate([p.factor for p in parts]), np.concatenate([p.column for p in parts])
        return Affine(size, np.concatenate(rows), factor, column, np.concatenate([p.value for p in parts]), tags)

    @property
    def is_merged(self) -> bool:
        """Whether it is known to be as `merged` would leave it."""
        return self._merged is True

    def known_merged(self, known: bool = True) -> Affine:
        """Record that a new array is as `merged` would leave it."""
        self._merged = known
        return self

    def __add__(self, other: Affine | Floats | float) -> Affine:
        return Affine.add([self, other if isinstance(other, Affine) else Affine.of(np.zeros(self.size) + other)])

    __radd__ = __add__

    def __sub__(self, other: Affine | Floats | float) -> Affine:
        return self + -other

    def __rsub__(self, other: Floats | float) -> Affine:
        return -self + other

    def __neg__(self) -> Affine:
        return self * -1.0

    def __mul__(self, scale: Array | float) -> Affine:
        """Multiply each row by a number."""
        each = scale[self.row] if isinstance(scale, np.ndarray) else scale
        result = Affine(self.size, self.row, self.factor, self.column, self.value * each, self.tags)
        return result.known_merged(self.is_merged and bool(result.value.all()))

    __rmul__ = __mul__

    def __truediv__(self, scale: Array | float) -> Affine:
        return self * (1 / scale)

    def tagged(self, tags: Ints) -> Affine:
        """Return the same rows with other tags."""
        result = Affine(self.size, self.row, self.factor, self.column, self.value, tags)
        return result.known_merged(self.is_merged)

    def only(self, entries: Bools) -> Affine:
        """The same rows with only these entries."""
        if entries.all():
            return self
        at = np.flatnonzero(entries)
        result = Affine(self.size, self.row[at], self.factor[at], self.column[at], self.value[at], self.tags)
        return result.known_merged(self.is_merged)

    def __getitem__(self, rows: Ints | Bools) -> Affine:
        """Gather the listed rows, in that order, repeats included."""
        wanted: Ints = np.flatnonzero(rows) if rows.dtype == np.bool_ else rows.astype(np.int64, copy=False)
        if len(wanted) == self.size and np.array_equal(wanted, np.arange(self.size)):
            return self
        row, at = self.entries_of(wanted)
        result = Affine(len(wanted), row, self.factor[at], self.column[at], self.value[at], self.tags[wanted])
        return result.known_merged(self.is_merged)

    def entries_of(self, rows: Ints) -> tuple[Ints, Ints]:
        """The entries of these rows: the position in `rows` that each belongs to, and its own."""
        if self._rows is None:
            counts = np.bincount(self.row, minlength=self.size)
            self._rows = starts(counts), counts, None if is_sorted(self.row) else np.argsort(self.row, kind="stable")
        first, counts, order = self._rows
        owner, at = ranges(first[rows], counts[rows])
        return owner, at if order is None else order[at]

    def split(self, sizes: Sequence[int]) -> list[Affine]:
        """Undo `stack`."""
        merged, edges = self.merged(), np.cumsum([0, *sizes]).tolist()
        cuts, parts = np.searchsorted(merged.row, edges).tolist(), []
        for first, last, at in zip(edges, edges[1:], map(slice, cuts, cuts[1:]), strict=False):
            entries = merged.row[at] - first, merged.factor[at], merged.column[at], merged.value[at]
            parts.append(Affine(last - first, *entries, self.tags[first:last]).known_merged())
        return parts

    def sum(self, group: Ints, groups: int) -> Affine:
        """Add row `r` into row `group[r]` of a new family."""
        tags = np.full(groups, -1)
        tags[group] = self.tags
        result = Affine(groups, group[self.row], self.factor, self.column, self.value, tags)
        return result.known_merged(self.is_merged and bool((group[1:] > group[:-1]).all()))

    def merged(self) -> Affine:
        """Return it sorted by row, factor and column, with each of those once and no zeros."""
        if self.is_merged:
            return self
        if isinstance(self._merged, Affine):
            return self._merged
        key = pack([self.row, self.factor, self.column], len(self.row))
        if (key[1:] > key[:-1]).all():
            self._merged = Affine(self.size, self.row, self.factor, self.column, self.value, self.tags).only(
                self.value != 0
            )
            return self._merged.known_merged()
        order = np.argsort(key, kind="stable")
        new, value = changes(key[order]), self.value[order]
        if len(again := np.flatnonzero(~new)):
            order, more, value, number = order[new], value[again], value[new], again - np.arange(1, len(again) + 1)
            noise = np.abs(value)
            np.add.at(value, number, more)
            np.add.at(noise, number, np.abs(more))
            share = np.where(self.column[order[number]] > 0, tolerances.ROUNDED_TERMS, tolerances.ROUNDING)
            value[number] = uncancelled(value[number], noise[number], share)
        if not value.all():
            order, value = order[value != 0], value[value != 0]
        self._merged = Affine(self.size, self.row[order], self.factor[order], self.column[order], value, self.tags)
        return self._merged.known_merged()

    def times(self, other: Affine) -> Affine:
        """The row-wise product. No two factors and no two columns may meet."""
        mine, at = other.entries_of(self.row)
        factor, column = self.factor[mine] + other.factor[at], self.column[mine] + other.column[at]
        value = self.value[mine] * other.value[at]
        return Affine(self.size, self.row[mine], factor, column, value, np.maximum(self.tags, other.tags))

    def replace(self, entries: Bools, table: Affine, rows: Ints, *, factors: bool = False) -> Affine:
        """In these entries, put `table[rows]` in place of the column, or else of the factor."""
        if not len(rows):
            return self
        old = self.only(entries)
        mine, at = table.entries_of(rows)
        factor = table.factor[at] if factors else table.factor[at] + old.factor[mine]
        column = table.column[at] + old.column[mine] if factors else table.column[at]
        new = Affine(self.size, old.row[mine], factor, column, old.value[mine] * table.value[at], self.tags)
        return self.only(~entries) + new

    def coefficients(self) -> tuple[Ints, Ints, Affine]:
        """Return each row and factor that meet, in order, and the factor's coefficient there."""
        merged = self.merged()
        part = merged.only(merged.factor > 0)
        new = changes(part.row) | changes(part.factor)
        rows, none = part.row[new], np.zeros(len(part.row), np.int64)
        found = Affine(len(rows), np.cumsum(new) - 1, none, part.column, part.value, self.tags[rows])
        return rows, part.factor[new], found.known_merged()

    def on(self, factors: Ints) -> Affine:
        """Multiply each row, which has no factor, by one factor."""
        result = Affine(self.size, self.row, factors[self.row], self.column, self.value, self.tags)
        return result.known_merged(self.is_merged)

    @property
    def pattern(self) -> Affine:
        """Each factor that a row has, with coefficient 1."""
        slope = self.slope
        once = distinct(slope.row, slope.factor)[0]
        none = np.zeros(len(once), np.int64)
        return Affine(
            self.size, slope.row[once], slope.factor[once], none, np.ones(len(once)), self.tags
        ).known_merged()

    @property
    def intercept(self) -> Affine:
        """The part with no factor."""
        return self.only(self.factor == 0)

    @property
    def slope(self) -> Affine:
        """The part with factors."""
        return self.only(self.factor > 0)

    @property
    def constant(self) -> Floats:
        """The plain number in each row."""
        plain = (self.factor == 0) & (self.column == 0)
        return (total if self.is_merged else net)(self.row[plain], self.value[plain], self.size)

    def count(self, entries: Bools | None = None) -> Ints:
        """How many of these entries each row has."""
        return np.bincount(self.row if entries is None else self.row[entries], minlength=self.size)

    def any(self, entries: Bools) -> Bools:
        """The rows that have one of these entries."""
        return self.count(entries) > 0

    @property
    def varies(self) -> Bools:
        """The rows that are more than a number."""
        return self.any((self.factor > 0) | (self.column > 0))

    def classes(self) -> Ints:
        """Number the rows from 0, so that two share a number just if they are equal."""
        merged = self.merged()
        hashes = np.zeros((2, self.size), np.uint64)
        first, counts = np.flatnonzero(changes(merged.row)), merged.count()
        place = (merged.factor << 32 | merged.column).view(np.uint64)
        for lane, salt in enumerate((0x9E3779B97F4A7C15, 0xD1B54A32D192ED03)):
            mixed = mix(mix(place + np.uint64(salt)) ^ merged.value.view(np.uint64))
            hashes[lane, merged.row[first]] = np.add.reduceat(mixed, first)

        def differ(rows: Ints, others: Ints) -> Bools:
            """Find the pairs of rows that are not equal."""
            (pair, mine), (_, theirs) = merged.entries_of(rows), merged.entries_of(others)
            return flags(pair[(place[mine] != place[theirs]) | (merged.value[mine] != merged.value[theirs])], len(rows))

        return confirmed(distinct(*hashes.view(np.int64), counts)[1], differ)

    def normalised(self) -> tuple[Affine, Floats]:
        """Divide each row by its first entry, and also return those entries."""
        merged = self.merged()
        first, leading = changes(merged.row), np.ones(self.size)
        leading[merged.row[first]] = merged.value[first]
        value = merged.value / leading[merged.row]
        return Affine(self.size, merged.row, merged.factor, merged.column, value, self.tags).known_merged(), leading
