"""Ragged-array primitives. They stand in for every loop over rows, indices and scenarios."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rocc.common import tolerances
from rocc.common.limits import check_size

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Bools: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
Label: TypeAlias = int | str

NO_INTS: Ints = np.zeros(0, np.int64)
NO_FLOATS: Floats = np.zeros(0)


def starts(counts: Array) -> Ints:
    """Where each run begins when runs of these lengths are laid end to end."""
    return np.asarray(np.cumsum(counts) - counts, np.int64)


def runs(counts: Array) -> tuple[Ints, Ints]:
    """Return each item's run and its position in that run, for runs of these lengths laid end to end."""
    return ranges(np.zeros(len(counts), np.int64), counts)


def ranges(first: Array, counts: Array) -> tuple[Ints, Ints]:
    """The ranges `first[i] .. first[i] + counts[i] - 1` laid end to end: each item's `i`, and the item."""
    check_size(int(counts.sum()), "terms")
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first - starts(counts))[owner]


def members(group: Array, wanted: Array, groups: int) -> tuple[Ints, Ints]:
    """Return all pairs `(i, j)` with `group[j] == wanted[i]`, ordered by `i`, then `j`."""
    counts = np.bincount(group, minlength=groups)
    owner, position = ranges(starts(counts)[wanted], counts[wanted])
    return owner, position if is_sorted(group) else np.argsort(group, kind="stable")[position]


def is_sorted(values: Array) -> bool:
    """Whether the values never fall."""
    return bool((values[1:] >= values[:-1]).all())


def changes(values: Array) -> Bools:
    """Mark the first item, and each that differs from the one before."""
    first = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def unique(values: Ints) -> Ints:
    """Return the distinct values, by sorting: NumPy's hash table is many times slower on a long array."""
    ordered = np.sort(values)
    return ordered[changes(ordered)]


def pack(columns: Sequence[Array], size: int) -> Ints:
    """Return one integer for each row of `columns`, ordered as the rows are and equal only for equal rows."""
    key, span = np.zeros(size, np.int64), 1
    for column in columns if size else ():
        low = int(column.min())
        extent = int(column.max()) - low + 1
        if span * extent >= 2**62:
            key, column = np.unique(key, return_inverse=True)[1], np.unique(column, return_inverse=True)[1]
            span, low, extent = int(key.max()) + 1, 0, int(column.max()) + 1
        if extent > 1:
            key *= extent
            key += column - low if low else column
            span *= extent
    return key


def distinct(*columns: Array) -> tuple[Ints, Ints]:
    """The first position of each distinct row of `columns`, in sorted order, and each row's number among them."""
    key = columns[0] if len(columns) == 1 else pack(columns, len(columns[0]))
    if is_sorted(key):
        new = changes(key)
        return np.flatnonzero(new), np.cumsum(new) - 1
    order = np.argsort(key, kind="stable")
    new = changes(key[order])
    number = np.empty(len(key), np.int64)
    number[order] = np.cumsum(new) - 1
    return order[new], number


def total(group: Array, values: Array, groups: int) -> Floats:
    """The sum of `values` in each group."""
    return np.asarray(np.bincount(group, values, minlength=groups), np.float64)


def largest(group: Array, values: Array, groups: int, empty: float = -np.inf) -> Array:
    """The maximum of `values` in each group."""
    result = np.full(groups, empty, values.dtype)
    np.maximum.at(result, group, values)
    return result


def flags(positions: Array, size: int) -> Bools:
    """A mask that is true at `positions`."""
    mask = np.zeros(size, np.bool_)
    mask[positions] = True
    return mask


def components(first: Array, second: Array, size: int) -> Ints:
    """Number the connected components of the graph with edges `(first, second)`, by their least node."""
    label = np.arange(size)
    while (apart := label[first] != label[second]).any():
        first, second = first[apart], second[apart]
        np.minimum.at(label, np.maximum(label[first], label[second]), np.minimum(label[first], label[second]))
        while (label != (parent := label[label])).any():
            label = parent
    return np.asarray((np.cumsum(label == np.arange(size)) - 1)[label])


def mix(x: Array) -> Array:
    """Scramble unsigned 64-bit integers, by the SplitMix64 finaliser."""
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ x >> np.uint64(31))


def power_of_two(sizes: Floats, where: Bools | bool = True) -> Floats:
    """The nearest to each positive size, else 1. Scaling by it rounds nothing."""
    return np.asarray(2 ** np.rint(np.log2(np.where((sizes > 0) & where, sizes, 1))))


def confirmed(number: Ints, differ: Callable[[Ints, Ints], Bools]) -> Ints:
    """Split groups that a hash has made until each holds only equal items. They are numbered from 0, in order.

    `differ(items, others)` compares some items with others, pair by pair.
    """
    unsettled = np.arange(len(number))
    while True:
        first, own = distinct(number[unsettled])
        leader = unsettled[first[own]]
        followers = leader != unsettled
        unsettled = unsettled[followers][differ(unsettled[followers], leader[followers])]
        if not len(unsettled):
            return number
        number = distinct(number, flags(unsettled, len(number)))[1]


def uncancelled(sums: Floats, terms: Floats, share: Floats | float = tolerances.ROUNDING) -> Floats:
    """Set to 0 each sum that is only the rounding error of terms whose magnitudes add up to `terms`.

    That error is a `share` of those. A whole number is kept while it is exact: `1e15 + 1 - 1e15` is 1.
    """
    is_exact = (sums == np.rint(sums)) & (terms < 2.0**53)
    return np.where((np.abs(sums) < share * terms) & ~is_exact, 0.0, sums)


def net(group: Array, values: Floats, groups: int) -> Floats:
    """The sum of `values` in each group, or 0 where they cancel but for rounding."""
    share = np.finfo(float).eps * np.sqrt(np.bincount(group, minlength=groups))  # errors add up at random
    return uncancelled(total(group, values, groups), total(group, np.abs(values), groups), share)


def chosen(masses: Floats, uniform: Floats) -> Ints:
    """Draw a column from each row of `masses`, given a uniform number for each row. One of mass 0 is never drawn."""
    edges = np.cumsum(masses, axis=1)
    return np.asarray((edges <= uniform[:, None] * edges[:, -1:]).sum(axis=1), np.int64)


def distinct_rows(values: Floats) -> tuple[Ints, Ints]:
    """Do as `distinct` for the rows of a matrix of numbers."""
    if values.shape[1] <= 1:
        return distinct(values[:, 0] if values.shape[1] else np.zeros(len(values)))
    order = np.lexsort(values.T[::-1])
    new = np.append(True, (values[order[1:]] != values[order[:-1]]).any(axis=1))[: len(order)]
    number = np.empty(len(order), np.int64)
    number[order] = np.cumsum(new) - 1
    return order[new], number
