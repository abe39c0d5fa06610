"""Find a program's natural units: the size that each column, and the objective, will have at a solution.

Each coefficient is a vote that its term is an even share of its row. Sizes first spread from the constants along the
coefficients, and are then smoothed by a robust form of geometric equilibration, in which a loose bound, a big-M value
or a rare scenario is outvoted. No step knows the number 1, so the same model in other units gets the same units.
All sizes here are logarithms to base 2.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.backend.conic.centring import Anchored
from rocc.backend.conic.program import NONNEGATIVE, Program
from rocc.backend.conic.propagate import bounds_of
from rocc.backend.conic.scaling import Units
from rocc.common import tolerances
from rocc.common.arrays import Array, Bools, Floats, Ints, flags, largest, total

# Sizes spread along the votes of one rank as far as they can, before those of the next are heard.
_ROWS, _BOUNDS, _COSTS, _GUESSES = range(4)
_WEIGHTS = np.array([1.0, 1.0, 0.25, 0.05])  # of a vote of each rank
_SHARE = 4  # a row of n terms is taken as this many times n the size of each: units that err low serve Clarabel best
_DEPTH = 50  # steps that sizes spread within one rank; a longer chain is rare, and is left to the smoothing
_AGREED = 2.0  # a vote that is off by more than this pulls no harder
_SETTLED = 0.25  # smoothing ends when no size moves by more
_WORK = 2_000_000  # votes, summed over the rounds of smoothing
_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 100
_DISPUTED = 16.0  # a vote that is off by more than this after smoothing is worth a second look
_LOST = 44.0  # a size this far below another is near the last of its digits
_TOWERING = 10.0  # a term this far above its row's size shows that its column is smaller than the votes say


class Votes(NamedTuple):
    """Vote `k` says `size + column size = power * row size`. Rows are cones, then the `t` of each exponential with
    a constant side, then the objective. The last column is the constant."""

    row: Ints
    column: Ints
    size: Floats
    power: Floats  # 2 for the side of a square that grows as the square does, else 1
    rank: Ints
    loose: Floats  # 1 if the term may well be far above its row, as a limit may; -1 if far below; else 0

    def off(self, rows: Floats, columns: Floats) -> Floats:
        """How far each term is above its share of its row."""
        return np.asarray(self.size + columns[self.column] - self.power * rows[self.row])

    def select(self, keep: Bools) -> Votes:
        """Keep some of the votes."""
        at = np.flatnonzero(keep)
        return Votes(*(part[at] for part in self))  # type: ignore[arg-type]


def natural(program: Program) -> Units:
    """Find the natural units of a program."""
    anchored = Anchored(program)
    votes, pinned = _votes(program, anchored), np.append(program.integer, True)
    count = len(program.cones.lengths) + len(anchored.exponentials) + 1
    votes = _without_rounding(votes, count, pinned)
    rows, columns = _smoothed(votes, *_first_sizes(votes, count, pinned), pinned)
    if (np.abs(votes.off(rows, columns))[votes.rank < _COSTS] > _DISPUTED).any():
        # Limits that disagree may have outvoted the one that binds, which the bounds that they imply will show.
        lower, upper = bounds_of(program)
        with np.errstate(divide="ignore"):
            most = np.append(np.log2(np.maximum(np.abs(lower), np.abs(upper))), 0)
        if (smaller := np.isfinite(most) & (most < columns - _AGREED) & ~pinned).any():
            rows, columns = _smoothed(votes, rows * np.nan, np.where(smaller, most, columns), pinned | smaller)

    terms = votes.select(votes.rank < _COSTS)
    above = terms.off(rows, columns)
    columns -= np.maximum(largest(terms.column, above, len(columns)) - _TOWERING, 0) * ~pinned
    sizes = np.exp2(np.clip(columns[:-1], -500, 500))
    own = np.append(rows[program.cones.owner[anchored.squares]], rows[len(program.cones.lengths) : -1])
    stretch = np.exp2(np.clip(own, -500, 500)) / anchored.side
    return Units(sizes, _objective_unit(program, sizes, rows[-1]), stretch)


def _without_rounding(votes: Votes, count: int, pinned: Bools) -> Votes:
    """A coefficient that is lost beside the largest of both its row and its column may be what rounding left of a 0.
    It is, if it is still negligible in the units that the others vote for."""
    if not len(votes.size) or np.ptp(votes.size) < _LOST:
        return votes
    rows, columns = (largest(each, votes.size, int(each.max()) + 1)[each] for each in (votes.row, votes.column))
    if not (lost := votes.size < np.minimum(rows, columns) - _LOST).any():
        return votes
    others = votes.select(~lost)
    off = votes.off(*_smoothed(others, *_first_sizes(others, count, pinned), pinned))
    return votes.select(~lost | (off > -2 * _DISPUTED))


def _objective_unit(program: Program, columns: Floats, voted: float) -> float:
    """Return the objective's unit: as voted, but not so small that the largest cost towers over it."""
    by_shadow_price = float((np.abs(program.c) * columns).max(initial=0))
    least = 0 if program.integer.any() else by_shadow_price / 2**_TOWERING
    return float(np.clip(np.exp2(voted), least, by_shadow_price)) or abs(program.constant) or 1.0


def _votes(program: Program, anchored: Anchored) -> Votes:
    """Collect what each coefficient, constant and cost says about the units of its row and column."""
    cones, width, b = program.cones, len(program.c), program.b.copy()
    head, top, count = anchored.squares, anchored.exponentials, len(program.cones.lengths)
    objective = count + len(top)

    # What each of the program's rows is a part of. A square's constant side has no size of its own.
    node, power, shift = cones.owner.copy(), np.ones(len(b)), np.zeros(len(b))
    node[top + 2] = count + np.arange(len(top))
    b[head], b[head + 1] = (b[head] + b[head + 1]) / 2, 0
    power[head], shift[head] = 2, np.log2(anchored.side[: len(head)])
    lengths = np.bincount(program.A.indices, minlength=len(b))
    linear = np.arange(len(b)) < cones.rows(NONNEGATIVE).stop
    inequality = program.is_inequality
    is_bound = inequality & (lengths == 1)
    silent = flags(head + 1, len(b)) | (linear & (lengths + (b != 0) < 2))

    def part(row: Ints, column: Array | int, value: Floats, rank: Array | int, loose: Array | float) -> Votes:
        """Make the votes of entries of the program."""
        each = np.zeros(len(row), np.int64)
        size = np.log2(np.abs(value)) + shift[row]
        return Votes(node[row], each + column, size, power[row], each + rank, each + 0.0 + loose)

    heard = ~silent[program.A.indices] & (program.A.data != 0)
    row, column = program.A.indices[heard], program.entry_columns[heard]
    is_integer = program.integer[column]
    entries = part(row, column, program.A.data[heard], np.where(is_integer, _BOUNDS, _ROWS), is_integer)
    entries.size[:] += np.log2(_SHARE * np.bincount(entries.row)[entries.row])
    given = np.flatnonzero((b != 0) & ~silent)
    constants = part(
        given, width, b[given], np.where(is_bound, _BOUNDS, _ROWS)[given], (np.sign(b) * inequality)[given]
    )

    def extra(row: Ints, column: Ints, value: Floats, rank: int) -> Votes:
        """Make votes that stand for no entry of the program."""
        each = np.ones(len(row))
        return Votes(row, column, np.log2(np.abs(value)), each, np.full(len(row), rank), np.zeros_like(each))

    costly = np.flatnonzero(program.c)
    costs = extra(np.full(len(costly), objective), costly, program.c[costly], _COSTS)
    guesses = extra(node[top + 2], np.full(len(top), width), anchored.side[len(head) :], _GUESSES)
    return Votes(*map(np.concatenate, zip(entries, constants, costs, guesses, strict=True)))  # type: ignore[arg-type]


def _first_sizes(votes: Votes, count: int, pinned: Bools) -> tuple[Floats, Floats]:
    """Where no constant reaches the objective, it takes the size at which the squares agree best."""
    sizes = _spread(votes, count, pinned, 0.0)
    if (votes.power == 1).all():
        return sizes
    off = votes.off(*sizes)
    slope = votes.off(*_spread(votes, count, pinned, 1.0)) - off
    return _spread(votes, count, pinned, -float(off @ slope / (slope @ slope))) if slope @ slope > 1e-6 else sizes


def _spread(votes: Votes, count: int, pinned: Bools, objective: float) -> tuple[Floats, Floats]:
    """A first size for each row and column: the mean of the votes that reach it first."""
    rows, columns = np.full(count, np.nan), np.where(pinned, 0.0, np.nan)

    def settle(sizes: Floats, at: Ints, values: Floats) -> bool:
        """Set each unknown size to the mean of its votes, and return whether any was set."""
        heard = np.isnan(sizes[at]) & ~np.isnan(values)
        voters = np.bincount(at[heard], minlength=len(sizes))
        sizes[voters > 0] = total(at[heard], values[heard], len(sizes))[voters > 0] / voters[voters > 0]
        return bool(heard.any())

    for rank in (_ROWS, _BOUNDS, _COSTS, _GUESSES, _GUESSES + 1):
        if rank > _GUESSES and np.isnan(rows[-1]):
            rows[-1] = objective
        for _ in range(_DEPTH):
            votes = votes.select(np.isnan(rows[votes.row] + columns[votes.column]))
            now = votes.select(votes.rank <= rank)
            moved = settle(rows, now.row, (now.size + columns[now.column]) / now.power)
            if not (settle(columns, now.column, now.power * rows[now.row] - now.size) or moved):
                break
        if not len(votes.row):
            break
    return np.nan_to_num(rows), np.nan_to_num(columns)


def _smoothed(votes: Votes, rows: Floats, columns: Floats, pinned: Bools) -> tuple[Floats, Floats]:
    """Move rows and columns in turn to the weighted mean of their votes. A vote that is far off counts for less."""
    trust, squares = _WEIGHTS[votes.rank], votes.power**2

    def pull() -> tuple[Floats, Floats]:
        """Return how far off each vote is, and its weight, which is less for an outlier."""
        off = votes.off(rows, columns)
        weight = _AGREED / np.maximum(np.abs(off), _AGREED)
        return off, trust * np.where(off * votes.loose > 0, weight**3, weight)

    def mean(at: Ints, values: Floats, weights: Floats, count: int) -> Floats:
        """Return the weighted mean of the values in each group."""
        return total(at, values, count) / np.maximum(total(at, weights, count), tolerances.TINY)

    if np.isnan(rows).all():
        rows = mean(votes.row, trust * (votes.size + columns[votes.column]) / votes.power, trust, len(rows))
    for _ in range(int(np.clip(_WORK // (len(votes.row) + 1), _FEWEST_ROUNDS, _MOST_ROUNDS))):
        off, weight = pull()
        rows = rows + mean(votes.row, weight * off * votes.power, weight * squares, len(rows))
        off, weight = pull()
        step = mean(votes.column, weight * off, weight, len(columns)) * ~pinned
        columns = columns - step
        if np.abs(step).max() < _SETTLED:
            break
    return rows, columns
