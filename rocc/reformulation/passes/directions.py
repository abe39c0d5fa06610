"""The small linear programs that find each constraint's cheapest repair.

Columns that share no row make blocks of their own. One HiGHS instance holds them all, and each round solves for one
constraint of every block, so the rounds number only as many as the constraints of the largest block.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Bools, Floats, Ints, components, distinct, flags, largest, runs

Sparse: TypeAlias = "sparse.csr_array[np.float64]"


def cheapest(
    rows: Sparse,
    lower: Floats,
    upper: Floats,
    prices: Sparse,
    targets: Ints,
    values: Floats,
    movable: Callable[[Ints], Bools],
) -> tuple[Bools, Sparse]:
    """For each target row, the `d` with that row at its value and all others within bounds that costs least.

    The cost is the sum of the positive parts of `prices @ d`. Given the target at hand for each column, or -1,
    `movable` says which columns may move. Returns which targets have a direction, and the directions as rows.
    """
    import highspy

    count, width = rows.shape
    entries, priced = rows.tocoo(), prices.tocoo()
    block = components(entries.col, width + entries.row, width + count)
    floors, floor = distinct(priced.row, block[priced.col])
    price = np.nan_to_num(priced.data)  # one that has overflowed is refused with the program
    scale = largest(block[priced.col], np.abs(price), len(block), 0)[block[priced.col]]
    costs = sparse.csr_array((price / scale, (floor, priced.col)), shape=(len(floors), width))
    moves = sparse.vstack([rows, costs]).tocoo()
    extra = np.arange(len(floors))
    matrix = sparse.csc_array(
        (
            np.concatenate([moves.data, -moves.data, -np.ones(len(extra))]),
            (
                np.concatenate([moves.row, moves.row, count + extra]),
                np.concatenate([moves.col, width + moves.col, 2 * width + extra]),
            ),
        ),
        shape=(count + len(extra), 2 * width + len(extra)),
    )
    cost, size = np.concatenate([np.full(2 * width, tolerances.TIE_BREAK), np.ones(len(extra))]), matrix.shape[1]
    program, solver = highspy.HighsLp(), highspy.Highs()
    program.num_col_, program.num_row_ = size, matrix.shape[0]
    program.col_cost_, program.col_lower_, program.col_upper_ = cost, np.zeros(size), np.full(size, np.inf)
    program.row_lower_ = np.concatenate([lower, np.full(len(extra), -np.inf)])
    program.row_upper_ = np.concatenate([upper, np.zeros(len(extra))])
    program.a_matrix_.start_, program.a_matrix_.index_, program.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    for option, value in (
        ("output_flag", False),
        ("presolve", "off"),
        ("dual_feasibility_tolerance", tolerances.SOLVER_PRECISE),
    ):
        solver.setOptionValue(option, value)
    solver.passModel(program)

    def solve(active: Ints, low: Floats, high: Floats) -> Floats | None:
        """Find the cheapest move that changes these rows by the given amounts."""
        _bound_rows(solver, targets[active], low, high)
        solver.run()
        optimal = solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
        x = np.array(solver.getSolution().col_value) if optimal else None
        _bound_rows(solver, targets[active], lower[targets[active]], upper[targets[active]])
        return None if x is None else x[:width] - x[width : 2 * width]

    home = block[width + targets]
    turn = np.empty(len(targets), np.int64)
    turn[np.argsort(home, kind="stable")] = runs(np.bincount(home))[1]
    found, parts, every = np.zeros(len(targets), np.bool_), [(NO_FLOATS, NO_INTS, NO_INTS)], np.arange(size)
    for round_ in range(int(turn.max(initial=-1)) + 1):
        active, at_hand = np.flatnonzero(turn == round_), np.full(len(block), -1)
        at_hand[home[active]] = active
        mine = at_hand[block[:width]]
        reach = np.tile(np.where((mine >= 0) & movable(mine), np.inf, 0), 2)
        solver.changeColsBounds(2 * width, every[: 2 * width], np.zeros(2 * width), reach)
        d = solve(active, values[active], values[active])
        if d is None and len(active) > 1:  # first find which blocks can repair their row at all
            pull = -(rows[targets[active]].T @ values[active])
            solver.changeColsCost(size, every, np.concatenate([pull, -pull, np.zeros(len(extra))]))
            d = solve(active, np.minimum(values[active], 0), np.maximum(values[active], 0))
            solver.changeColsCost(size, every, cost)
            active = NO_INTS if d is None else active[np.asarray(rows[targets[active]] @ d) * values[active] > 0.5]
            d = solve(active, values[active], values[active])
        if d is not None:
            found[active] = True
            moved = np.flatnonzero((np.abs(d) > tolerances.NO_EFFECT) & (mine >= 0))
            parts.append((d[moved], mine[moved], moved))
    data, target, column = map(np.concatenate, zip(*parts, strict=True))
    directions = sparse.csr_array((data, (target, column)), shape=(len(targets), width))
    return found & _confirmed(rows, lower, upper, targets, values, directions), directions


def _bound_rows(solver: Any, rows: Ints, lower: Floats, upper: Floats) -> None:
    """Change the bounds of some rows of the solver's program."""
    order = np.argsort(rows)
    solver.changeRowsBounds(len(rows), rows[order], lower[order], upper[order])


def _confirmed(rows: Sparse, lower: Floats, upper: Floats, targets: Ints, values: Floats, directions: Sparse) -> Bools:
    """Whether each direction does what it must to within rounding, which is tighter than the solver's tolerance."""
    effect, size = (directions @ rows.T).tocoo(), abs(directions) @ abs(rows).T
    own, slack = (
        effect.col == targets[effect.row],
        tolerances.NO_EFFECT * (size[effect.row, effect.col] if effect.nnz else NO_FLOATS),
    )
    low, high = (
        np.where(own, values[effect.row], lower[effect.col]),
        np.where(own, values[effect.row], upper[effect.col]),
    )
    wrong = (effect.data < low - slack) | (effect.data > high + slack)
    return flags(effect.row[own], len(targets)) & ~flags(effect.row[wrong], len(targets))
