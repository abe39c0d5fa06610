"""Which constraints some move of the recourse repairs, harming nothing else, and the cheapest such move."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common.arrays import Bools, Floats, Ints, distinct, flags, members, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model
from rocc.reformulation.passes.directions import Sparse, cheapest
from rocc.reformulation.passes.exposure import Exposure

_PAIRS = 400  # the most pairs of a lower and an upper bound on one expression that are clipped


class Pairs(NamedTuple):
    """Rows that bound the same recourse from both sides. It cancels in `upper + ratio * lower`."""

    upper: Ints
    lower: Ints
    ratio: Floats


class Repairs(NamedTuple):
    """Constraint row `rows[i]` falls along `directions[target[i]]`."""

    rows: Ints
    target: Ints
    clipped: Bools  # for each target
    directions: Affine
    pairs: Pairs


class Lines(NamedTuple):
    """Guard rows that are parallel in the recourse share a line. Its side 0 may not rise, and its side 1 not fall."""

    normals: Affine  # one row for each line
    line: Ints  # for each guard row
    leading: Floats  # what each guard row is its line's normal times
    guarded: Floats  # for each side, numbered `2 * line + side`: how many rows guard it

    @property
    def side(self) -> Ints:
        """For each guard row."""
        return 2 * self.line + (self.leading < 0)


def repairs(model: Model, hard: Affine, exposed: Exposure) -> Repairs:
    """Find the constraints that can be repaired, and their cheapest repairs.

    `hard` holds the rows of the model's constraints, which are the first of `exposed.guards`.
    """
    may_leave, is_equality = _kinds_of_row(model, hard, exposed.guards)
    lines = _lines(exposed.guards, is_equality)
    rows = _candidates(lines, may_leave)

    # Rows on one side share a direction if they depend on the same factors, or must clip together.
    depends, facing = _dependence(model, hard[rows]), lines.guarded[lines.side[rows] ^ 1] > 0
    leaders, target = distinct(lines.side[rows], np.where(facing, -1, depends.classes()))
    found, directions = _directions(model, exposed, lines, rows[leaders], depends.sum(target, len(leaders)).pattern)

    repaired = found[target]
    clipped_lines = flags(lines.line[rows[repaired & facing]], lines.normals.size)
    pairs = _pairs(lines, np.flatnonzero(may_leave & clipped_lines[lines.line]))
    rows, target = rows[repaired], (np.cumsum(found) - 1)[target[repaired]]
    return Repairs(rows, target, facing[leaders][found], directions, pairs)


def _kinds_of_row(model: Model, hard: Affine, guards: Affine) -> tuple[Bools, Bools]:
    """For each guard row: whether it is an affine inequality on recourse over the support; whether an equality."""
    columns, sizes = model.columns, [c.expr.size for c in model.constraints]
    within = columns.reach(hard)
    affine = ~within.any(columns.is_piecewise(within) | columns.is_measure(within.column))
    may_leave, is_equality = np.zeros((2, guards.size), np.bool_)
    may_leave[: hard.size] = np.repeat([not c.equal and not c.over for c in model.constraints], sizes) & affine
    is_equality[: hard.size] = np.repeat([c.equal for c in model.constraints], sizes)
    return may_leave & (guards.count() > 0), is_equality


def _lines(guards: Affine, is_equality: Bools) -> Lines:
    """Group the guards that are multiples of each other."""
    normals, leading = guards.normalised()
    first, line = distinct(normals.classes())
    side, sides = 2 * line + (leading < 0), 2 * len(first)
    guarded = total(side, guards.count() > 0, sides) + total(side ^ 1, is_equality, sides)
    return Lines(normals[first], line, leading, guarded)


def _candidates(lines: Lines, may_leave: Bools) -> Ints:
    """A row can be repaired only if all that face it may leave too, so that they clip."""
    side = lines.side
    leaving = total(side, may_leave, len(lines.guarded))
    unopposed = (leaving == lines.guarded)[side ^ 1]
    return np.flatnonzero(may_leave & unopposed & (leaving[side] * leaving[side ^ 1] <= _PAIRS))


def _dependence(model: Model, rows: Affine) -> Affine:
    """The factors in each row, and those that its recourse observes."""
    found, element = model.element(rows.column)
    sees = model.recourse.sees
    stages = sparse.csr_array(
        (np.ones(len(element)), (rows.row[found], model.recourse.stage[element])), shape=(rows.size, sees.shape[0])
    )
    seen = (stages @ sees).tocoo()
    row, factor = seen.row.astype(np.int64), seen.col.astype(np.int64)
    return (rows + Affine(rows.size, row, factor, np.zeros_like(row), seen.data)).pattern


def _directions(model: Model, exposed: Exposure, lines: Lines, rows: Ints, needs: Affine) -> tuple[Bools, Affine]:
    """Which of these rows have a repair, and its direction. `needs` holds the factors that each violation takes."""
    recourse, moving = model.recourse, np.union1d(exposed.guards.column, exposed.priced.column)
    is_recourse, element = model.element(moving)
    needed = sparse.csr_array((needs.value, (needs.row, needs.factor)), shape=(needs.size, recourse.sees.shape[1]))
    seen = sparse.csr_array(needed @ recourse.sees.T) if recourse.staged else None  # rows by stages: factors known

    def matrix(expr: Affine) -> Sparse:
        """Return the coefficients of the movable columns as a matrix."""
        places = expr.row, np.searchsorted(moving, expr.column)
        return sparse.csr_array((expr.value, places), shape=(expr.size, len(moving)))

    def movable(at_hand: Ints) -> Bools:
        """A decision may move only if it observes all that the violation depends on."""
        allowed, mine = np.ones(len(moving), np.bool_), np.maximum(at_hand[is_recourse], 0)
        if seen is not None and len(mine):
            allowed[is_recourse] = seen[mine, recourse.stage[element]] == needs.count()[mine]
        return allowed

    found, moves = cheapest(
        matrix(lines.normals),
        np.where(lines.guarded[1::2] > 0, 0, -np.inf),
        np.where(lines.guarded[::2] > 0, 0, np.inf),
        matrix(exposed.priced * exposed.weight),
        lines.line[rows],
        -np.sign(lines.leading[rows]),
        movable,
    )
    found &= needs.count() > 0  # a row that no outcome changes stays as it is
    steps = moves[np.flatnonzero(found)].tocoo()
    row = steps.row.astype(np.int64)
    return found, Affine(int(found.sum()), row, np.zeros_like(row), moving[steps.col], steps.data).merged()


def _pairs(lines: Lines, clipped: Ints) -> Pairs:
    """Pair the upper and lower limits of each clipped line."""
    upper, lower = clipped[lines.leading[clipped] > 0], clipped[lines.leading[clipped] < 0]
    i, j = members(lines.line[lower], lines.line[upper], lines.normals.size)
    return Pairs(upper[i], lower[j], -lines.leading[upper[i]] / lines.leading[lower[j]])
