"""Create atoms, and fold those whose arguments are numbers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import NO_FLOATS, Bools, Floats, Ints, changes, flags, largest, total
from rocc.errors import Span
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir import functions
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import FUNCTION, LOG, MAX, MEAN, NORM, ROOT_MEAN, SQRT, SQUARE, TIMES, Columns
from rocc.model.ir.functions import Operation
from rocc.model.ir.intervals import lower_bound


def maximum(
    columns: Columns, pieces: Affine, owner: Ints, count: int, span: Span | None, floor: float = -np.inf
) -> Affine:
    """The largest piece of each owner. An atom is made only where that is neither a number nor a single piece."""
    pieces = pieces.merged()
    alone = np.bincount(owner, minlength=count) == 1
    plain = total(owner, pieces.varies, count) == 0
    needed = ~alone & ~plain
    lower, upper = (largest(owner, end, count)[needed] for end in columns.interval(pieces))
    within, number = needed[owner], np.cumsum(needed) - 1
    made = columns.atoms(
        MAX, pieces[within], number[owner[within]], len(lower), span, lower=np.maximum(lower, floor), upper=upper
    )
    numbers = np.where(plain & ~alone, largest(owner, pieces.constant, count), 0)
    return made.sum(np.flatnonzero(needed), count) + pieces[alone[owner]].sum(owner[alone[owner]], count) + numbers


def absolute(columns: Columns, expr: Affine, span: Span) -> Affine:
    """Make `abs` of each row, without a kink where its sign is known."""
    expr = expr.merged()
    lower, upper = columns.interval(expr)
    if (is_kinked := expr.any(columns.is_atom(expr) & columns.decided[expr.column])).any():
        lower[is_kinked], upper[is_kinked] = (
            lower_bound(columns, expr[is_kinked]),
            -lower_bound(columns, -expr[is_kinked]),
        )
    rows, unsure = np.arange(expr.size), (lower < 0) & (upper > 0)
    pieces = Affine.stack([expr * np.where(upper <= 0, -1.0, 1.0), -expr[unsure]])
    return maximum(columns, pieces, np.concatenate([rows, rows[unsure]]), expr.size, span, floor=0)


def _magnitude(columns: Columns, expr: Affine, span: Span) -> Affine:
    """An expression of the same absolute value that is affine, or else never negative."""
    curved = expr.any(columns.is_atom(expr))
    if not curved.any():
        return expr
    return expr * ~curved + absolute(columns, expr * curved, span)


def norm(ev: Evaluator, entries: Affine, owner: Ints, node: Node, frame: Frame) -> Affine:
    """Make the Euclidean norm of each owner's entries."""
    entries = _magnitude(ev.columns, entries.merged(), node.span).merged()
    numbers = np.sqrt(total(owner, entries.constant**2, frame.size))
    needed = total(owner, entries.varies, frame.size) > 0
    within = needed[owner]
    made = ev.columns.atoms(
        NORM, entries[within], (np.cumsum(needed) - 1)[owner[within]], needed.sum(), node.span, lower=0
    )
    return made.sum(np.flatnonzero(needed), frame.size) + np.where(needed, 0, numbers)


def smooth(ev: Evaluator, kind: int, argument: Affine, node: Node, frame: Frame, exponent: float = 0.0) -> Affine:
    """Make a square, root, power, exponential or logarithm."""
    for recognise in (_roots_of_squares, _roots_of_means) if kind == SQRT else ():
        roots, rows_of_roots = recognise(ev, argument.merged(), node, frame)
        if rows_of_roots.any():
            return roots + smooth(ev, SQRT, argument * ~rows_of_roots, node, frame)
    argument = (_magnitude(ev.columns, argument.merged(), node.span) if kind == SQUARE else argument).merged()
    rows = np.flatnonzero(argument.varies)
    numbers = np.where(argument.varies, 0, functions.smooth(kind, argument.constant, exponent))
    ev.require(np.isfinite(numbers), node, frame, "this is not a finite number")
    lower = -np.inf if kind == LOG else 0
    made = ev.columns.atoms(
        kind, argument[rows], np.arange(len(rows)), len(rows), node.span, lower=lower, parameter=exponent
    )
    return made.sum(rows, frame.size) + numbers


def times(columns: Columns, scale: Affine, atoms: Ints, span: Span | None) -> Affine:
    """Multiply each row of `scale`, which has no factor of its own, by a function of the factors."""
    rows = np.arange(len(atoms))
    return columns.atoms(TIMES, Affine.stack([scale, Affine.unit(atoms)]), np.tile(rows, 2), len(atoms), span)


def _roots_of_squares(ev: Evaluator, argument: Affine, node: Node, frame: Frame) -> tuple[Affine, Bools]:
    """The root of a sum of squares is a norm. Returns those norms, and the rows that they are for."""
    squares = (ev.columns.kind[argument.column] == SQUARE) & (argument.value > 0)
    pure = argument.any(squares) & ~argument.only(~squares).varies & (argument.constant >= 0)
    if not pure.any():
        return Affine.zeros(argument.size), pure
    at = squares & pure[argument.row]
    entries = ev.columns.arguments(argument.column[at])[1] * np.sqrt(argument.value[at])
    entries = Affine.stack([entries, Affine.of(np.sqrt(argument.constant[pure]))])
    return norm(ev, entries, np.append(argument.row[at], np.flatnonzero(pure)), node, frame), pure


def _roots_of_means(ev: Evaluator, argument: Affine, node: Node, frame: Frame) -> tuple[Affine, Bools]:
    """The root of the mean of a sum of squares is a risk measure. Returns those, and the rows that they are for."""
    columns = ev.columns
    at = (columns.kind[argument.column] == MEAN) & (argument.value > 0) & (argument.count() == 1)[argument.row]
    inner = (columns.arguments(argument.column[at])[1] * argument.value[at]).merged()
    is_square = (columns.kind[inner.column] == SQUARE) & (inner.value > 0)
    is_pure = inner.varies & ~inner.any(~is_square) & (not ev.in_facts)
    rows = argument.row[at][is_pure]
    if not len(rows):
        return Affine.zeros(argument.size), np.zeros(argument.size, np.bool_)
    ev.prefers_outcomes = True
    made = columns.atoms(ROOT_MEAN, inner[is_pure], np.arange(len(rows)), len(rows), node.span, lower=0)
    return made.sum(rows, argument.size), flags(rows, argument.size)


def of_vectors(columns: Columns, kind: int, entries: Affine, owner: Ints, parameter: Floats, span: Span) -> Affine:
    """Make a `PNORM` or a `SUM_LARGEST` of each owner's entries."""
    order, count = np.argsort(owner, kind="stable"), len(parameter)
    entries, owner = entries[order].merged(), owner[order]
    first, numbers = np.flatnonzero(changes(owner)), np.zeros(count)
    if len(first):
        numbers[owner[first]] = functions.apply(
            kind, entries.constant[:, None], first, NO_FLOATS, parameter[owner[first]]
        )[:, 0]
    needed = total(owner, entries.varies, count) > 0
    within = needed[owner]
    lower = np.where(total(owner, lower_bound(columns, entries) < 0, count) > 0, -np.inf, 0)[needed]
    number = (np.cumsum(needed) - 1)[owner[within]]
    made = columns.atoms(kind, entries[within], number, len(lower), span, lower=lower, parameter=parameter[needed])
    return made.sum(np.flatnonzero(needed), count) + np.where(needed, 0, numbers)


def of_factors(ev: Evaluator, operation: Operation, operands: Sequence[Affine], node: Node, frame: Frame) -> Affine:
    """Apply any operation to expressions that are a number at each outcome, or refuse others."""
    operands = [each.merged() for each in operands]
    is_plain = np.logical_and.reduce([is_data(ev, each) for each in operands])
    hint = (
        "a fact must be convex in the factors" if ev.in_facts else "rocc takes it of data and of random factors alone"
    )
    ev.require(
        is_plain,
        node,
        frame,
        f"this cannot depend on {'decisions or random factors' if ev.in_facts else 'decisions or risk measures'}",
        hint,
    )
    varies = np.logical_or.reduce([each.varies for each in operands])
    numbers = np.where(varies, 0, functions.operate(operation, *(each.constant for each in operands)))
    ev.require(np.isfinite(numbers), node, frame, "this is not a finite number")
    rows = np.flatnonzero(varies)
    arguments, owner = Affine.stack([each[rows] for each in operands]), np.tile(np.arange(len(rows)), len(operands))
    made = ev.columns.atoms(FUNCTION, arguments, owner, len(rows), node.span, parameter=operation)
    return made.sum(rows, len(numbers)) + numbers


def is_data(ev: Evaluator, expr: Affine) -> Bools:
    """Find the rows that are a number at each outcome. In a fact, only plain numbers count."""
    expr = expr.merged()
    return ~expr.varies if ev.in_facts else ~expr.any(~ev.columns.is_data(expr))
