"""Create atoms, and check the composition and sign rules that keep a model convex."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, largest, total
from rocc.errors import ModelError, Span
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import ENTROPIC, EXP, LOG, MAX, MEAN, NORM, SQRT, SQUARE, TIMES, Columns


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
    lower, upper = columns.interval(expr)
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


def smooth(ev: Evaluator, kind: int, argument: Affine, node: Node, frame: Frame) -> Affine:
    """A square, root, exponential or logarithm."""
    if kind == SQRT and (found := _roots_of_squares(ev, argument.merged(), node, frame))[1].any():
        return found[0] + smooth(ev, SQRT, argument * ~found[1], node, frame)
    argument = (_magnitude(ev.columns, argument.merged(), node.span) if kind == SQUARE else argument).merged()
    rows = np.flatnonzero(argument.varies)
    numbers = np.where(argument.varies, 0, apply(kind, argument.constant))
    ev.require(np.isfinite(numbers), node, frame, "this is not a finite number")
    lower = -np.inf if kind == LOG else 0
    made = ev.columns.atoms(kind, argument[rows], np.arange(len(rows)), len(rows), node.span, lower=lower)
    return made.sum(rows, frame.size) + numbers


def apply(kind: int, values: Floats) -> Floats:
    """Apply a smooth function to numbers."""
    return np.asarray({SQUARE: np.square, SQRT: np.sqrt, EXP: np.exp, LOG: np.log}[kind](values))


def times(columns: Columns, scale: Affine, atoms: Ints, span: Span | None) -> Affine:
    """Multiply each row of `scale`, which has no factor, by a function of the factors."""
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


def check_convex(ev: Evaluator, expr: Affine, what: str, hint: str = "") -> None:
    """Refuse an expression that is not convex, pointing at the smallest part that bends the wrong way."""
    columns, expr = ev.columns, expr.merged()
    wrong = columns.bends_down(expr)
    if not wrong.any():
        return
    column, rising = int(expr.column[wrong][0]), bool(expr.value[wrong][0] > 0)
    while True:
        kind = int(columns.kind[column])
        if kind != MEAN and rising == (kind in (SQRT, LOG)):
            break
        if kind == ENTROPIC:
            hint = "the payoff in CARA must be affine or concave, such as a min(...)"
        inner = columns.arguments(np.array([column]))[1] * (1.0 if rising else -1.0)
        wrong = columns.bends_down(inner)
        column, rising = int(inner.column[wrong][0]), bool(inner.value[wrong][0] > 0)
    span = columns.span(column)
    assert span is not None
    concave = kind in (SQRT, LOG, ENTROPIC) or (kind == MAX and span.text.lstrip("( ").startswith("min"))
    shape, allowed = ("concave", "maximised or bounded below") if concave else ("convex", "minimised or bounded above")
    text = span.text if len(span.text) <= 40 and "\n" not in span.text else "this term"
    raise ModelError(
        f"{what} is not convex: {text} bends the wrong way here",
        span,
        hint or f"it is {shape}, so it can only be {allowed}",
    )
