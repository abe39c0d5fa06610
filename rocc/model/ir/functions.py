"""What each kind of atom does to numbers."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, runs
from rocc.model.ir.columns import (
    CASEWISE,
    ENTROPIC,
    EXP,
    LOG,
    LOOKUP,
    MAX,
    NORM,
    PNORM,
    SMOOTH,
    SQRT,
    SQUARE,
    SUM_LARGEST,
    TIMES,
)


class Operation(IntEnum):
    """The functions of the factors that have no atom of their own. They are data on listed outcomes."""

    IDENTITY = 0
    PRODUCT = 1
    REMAINDER = 2
    POWER = 3
    SIN = 4
    COS = 5
    FLOOR = 6
    AT_MOST = 7  # 1 or 0


def _product(a: Floats, b: Floats) -> Floats:
    """Multiply. A 0 also cancels what has no value, such as the branch of an `if` that is not taken."""
    return np.where((a == 0) | (b == 0), 0, a * b)


def _floor(a: Floats) -> Floats:
    """Round down, but not past a whole number that only rounding has missed."""
    return np.asarray(np.floor(a + tolerances.ROUNDED_TERMS * np.abs(a)))


def _at_most(a: Floats, b: Floats) -> Floats:
    """Return 1 where `a <= b` but for rounding, and else 0."""
    return np.where(np.isnan(a - b), np.nan, a - b <= tolerances.ROUNDED_TERMS * np.abs(a))


_OPERATIONS: dict[Operation, Callable[..., Floats]] = {
    Operation.IDENTITY: np.positive,
    Operation.PRODUCT: _product,
    Operation.REMAINDER: lambda a, b: a - b * _floor(a / b),
    Operation.POWER: np.power,
    Operation.SIN: np.sin,
    Operation.COS: np.cos,
    Operation.FLOOR: _floor,
    Operation.AT_MOST: _at_most,
}
_SMOOTH = {SQUARE: np.square, SQRT: np.sqrt, EXP: np.exp, LOG: np.log}


def operate(operation: Operation, *operands: Floats) -> Floats:
    """Apply an operation to numbers."""
    return _OPERATIONS[operation](*operands)


def smooth(kind: int, values: Floats, exponents: Floats | float = 0.0) -> Floats:
    """Apply one of the `SMOOTH` functions to numbers."""
    return np.asarray(_SMOOTH[kind](values) if kind in _SMOOTH else values**exponents)


def apply(kind: int, arguments: Floats, first: Ints, weights: Floats, parameter: Floats) -> Floats:
    """Apply atoms of one kind to their arguments by outcomes, of which each atom's start at `first`.

    A risk measure stands for its argument, or for the weighted sum of several.
    """
    if kind == MAX:
        return np.maximum.reduceat(arguments, first)
    if kind == NORM:
        return np.sqrt(np.add.reduceat(arguments**2, first))
    if kind == TIMES:
        return _product(arguments[first], arguments[first + 1])
    if kind == ENTROPIC:
        return np.add.reduceat(arguments * weights[:, None], first)
    if kind >= CASEWISE:
        return arguments
    if kind in SMOOTH:
        return smooth(kind, arguments, parameter[:, None])
    owner, place = runs(np.diff(first, append=len(arguments)))
    if kind == LOOKUP:
        is_chosen = np.abs(arguments[first[owner]] - weights[:, None]) <= tolerances.NEAR_INTEGER
        return np.fmax.reduceat(np.where(is_chosen, arguments, np.nan), first)
    if kind == PNORM:
        top = np.maximum.reduceat(np.abs(arguments), first).clip(tolerances.TINY)
        sums = np.add.reduceat((np.abs(arguments) / top[owner]) ** parameter[owner, None], first)
        return np.asarray(top * sums ** (1 / parameter[:, None]))
    if kind == SUM_LARGEST:
        order = np.lexsort((-arguments, np.broadcast_to(owner[:, None], arguments.shape)), axis=0)
        shares = (parameter[owner] - place).clip(0, 1)[:, None]
        return np.add.reduceat(np.where(shares > 0, np.take_along_axis(arguments, order, axis=0), 0) * shares, first)
    values, arity = np.empty((len(first), arguments.shape[1])), np.bincount(owner)
    for code in np.unique(parameter).tolist():
        mine = parameter == code
        operands = (arguments[first[mine] + at] for at in range(arity[mine.argmax()]))
        values[mine] = operate(Operation(int(code)), *operands)
    return values
