"""The value of expressions as written, at given decisions and outcomes. Nothing here is reformulated."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_INTS, Array, Floats, Ints, changes, unique
from rocc.errors import ModelError
from rocc.model.ir import functions
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import (
    EXP,
    FUNCTION,
    LOG,
    LOOKUP,
    MAX,
    MOST_KINDS,
    POWER,
    RECOURSE,
    ROOT,
    SMOOTH,
    SQRT,
    SQUARE,
    TIMES,
    Columns,
)


def _given(x: Floats, columns: Ints) -> Floats:
    """Look up columns in `x`; NaN for those past its end."""
    return np.where(columns < len(x), x[np.minimum(columns, len(x) - 1)], np.nan)


def fixed(expr: Affine, x: Floats) -> Affine:
    """Replace each column by its value in `x`, where that has one that is not NaN."""
    given = _given(x, expr.column)
    known = ~np.isnan(given)
    value = expr.value * np.where(known, given, 1)
    return Affine(expr.size, expr.row, expr.factor, np.where(known, 0, expr.column), value, expr.tags).merged()


def magnitudes(columns: Columns, expr: Affine, x: Floats | None = None) -> Affine:
    """The size of each row's terms, as an expression in the sizes of factors and decisions, with no atoms.

    An atom that grows in proportion counts as the mean of its arguments. A square, root, exponential or logarithm
    counts as its value at `x`, where that is one number; its arguments then count by its slope there.
    """
    expr = expr.merged()
    expr = Affine(expr.size, expr.row, expr.factor, expr.column, np.abs(expr.value), expr.tags)
    if not (entries := columns.is_atom(expr)).any():
        return expr
    atoms, number = np.unique(expr.column[entries], return_inverse=True)
    (owner, arguments), kind = columns.arguments(atoms), columns.kind[atoms]
    slope, value = 1 / columns.arity[atoms], np.zeros(len(atoms))
    if len(smooth := np.flatnonzero(np.isin(kind, SMOOTH))):
        steady = smooth[~columns.random[atoms[smooth]]] if x is not None else NO_INTS
        reached = columns.reach(Affine.unit(atoms[steady]))
        steady = steady[~reached.any(columns.random[reached.column])]  # a measure of something random is not known here
        slope[smooth] = 0
        if x is not None and len(steady):
            ones = np.ones((int(columns.all_arguments().factor.max(initial=0)) + 1, 1))
            at = Formula(columns, columns.arguments(atoms[steady])[1], x, NO_INTS)(ones)[:, 0]
            value[steady], slope[steady] = _linearised(kind[steady], at, columns.parameter[atoms[steady]])
    share = slope[owner]
    if x is not None and len(multiplier := np.flatnonzero(changes(owner) & (kind[owner] == TIMES))):
        adapts = columns.is_random(arguments[multiplier]) | arguments.any(columns.is_atom(arguments))[multiplier]
        share[multiplier] = adapts * _function_sizes(columns, arguments[multiplier + 1])
        share[multiplier + 1] = np.abs(fixed(arguments[multiplier], x).constant)
    share[changes(owner) & (kind[owner] == LOOKUP)] = 0
    share[(kind[owner] == FUNCTION) & (columns.parameter[atoms][owner] != functions.Operation.IDENTITY)] = 0
    inner = (magnitudes(columns, arguments, x) * share).sum(owner, len(atoms)) + value
    return expr.replace(entries, inner.merged(), number).merged()


def _function_sizes(columns: Columns, given: Affine) -> Floats:
    """Return the typical size of some functions of the factors: that of their data, or else 1."""
    sizes = magnitudes(columns, given).constant
    return np.where(sizes > 0, sizes, 1)


def leaves(columns: Columns, expr: Affine) -> Affine:
    """Return each row's terms at every depth, times the coefficients of the atoms around them. None are added up."""
    found, expr = [], expr.merged()
    while (entries := columns.is_atom(expr)).any():
        found.append(expr.only(~entries))
        owner, arguments = columns.arguments(expr.column[entries])
        expr = (arguments * expr.value[entries][owner]).sum(expr.row[entries][owner], expr.size)
    return Affine.add([*found, expr])


def _linearised(kind: Array, at: Floats, exponent: Floats) -> tuple[Floats, Floats]:
    """The size of each smooth function's value, and of its slope; 0 where that is not finite."""
    with np.errstate(all="ignore"):
        choices, power = [kind == SQUARE, kind == SQRT, kind == EXP, kind == LOG], np.abs(at) ** exponent
        value = np.select(choices, [at**2, np.sqrt(at), np.exp(at), np.abs(np.log(at))], power)
        slope = np.select(choices, [np.abs(at), 0.5 / np.sqrt(at), np.exp(at), 1 / at], power / np.abs(at))
    return np.nan_to_num(value, posinf=0), np.nan_to_num(slope, posinf=0)


def _matrix(row: Ints, column: Ints, value: Floats, size: int) -> sparse.csr_array[np.float64]:
    """The sparse matrix with these entries. Going through SciPy's coordinate form would take most of a small audit."""
    if not len(row):
        return _empty(size)
    order = np.argsort(row, kind="stable")
    pointers = np.append(0, np.cumsum(np.bincount(row, minlength=size)))
    return sparse.csr_array((value[order], column[order], pointers), shape=(size, column.max(initial=-1) + 1))


@lru_cache(maxsize=16)
def _empty(size: int) -> sparse.csr_array[np.float64]:
    """Return a matrix with so many rows and no columns."""
    return sparse.csr_array((size, 0), dtype=np.float64)


class Formula:
    """A family of expressions with the decisions `x` put in, ready for many outcomes.

    A risk measure is taken off: it stands for its argument, or for the weighted sum of several.
    """

    def __init__(self, columns: Columns, expr: Affine, x: Floats, recourse: Ints) -> None:
        expr = fixed(expr, x)
        reached = unique(columns.reach(expr, lambda column: np.isnan(_given(x, column))).column)
        atoms = reached[(columns.kind[reached] >= MAX) & np.isnan(_given(x, reached))]
        self._atoms, self._recourse = atoms, recourse
        self._columns, self.size = columns, expr.size
        self._top = self._linear(expr)
        self._steps = []
        stage = columns.depth[atoms] * MOST_KINDS + columns.kind[atoms]
        for key in unique(stage).tolist():
            at = np.flatnonzero(stage == key)
            owner, arguments = columns.arguments(atoms[at])
            linear = self._linear(fixed(arguments, x))
            self._steps.append(
                (key % MOST_KINDS, at, np.flatnonzero(changes(owner)), columns.weights(atoms[at]), linear)
            )
        self.adapts = bool((columns.kind[reached] == RECOURSE).any())
        self.width = (
            expr.size + len(atoms) + max((len(step[3]) for step in self._steps), default=0) + len(self._top[1].row)
        )

    def _linear(self, expr: Affine) -> tuple[list[sparse.csr_array[np.float64]], Affine]:
        """Split rows into matrices for the factors, the recourse and the atoms, and the entries that multiply two of
        those.
        """
        kind = self._columns.kind[expr.column]
        parts = (expr.column == 0, (kind == RECOURSE) & (expr.factor == 0), kind >= MAX)
        places = (expr.factor, np.searchsorted(self._recourse, expr.column), np.searchsorted(self._atoms, expr.column))
        matrices = [
            _matrix(expr.row[at], place[at], expr.value[at], expr.size) for at, place in zip(parts, places, strict=True)
        ]
        return matrices, expr.only((kind == RECOURSE) & (expr.factor > 0))

    def __call__(self, z: Floats, y: Floats | None = None) -> Floats:
        """Evaluate the expressions at each outcome. `z` is factors by outcomes, with ones on top, and `y` recourse by
        outcomes.
        """
        atoms = np.zeros((len(self._atoms), z.shape[1]))

        def apply(linear: tuple[list[sparse.csr_array[np.float64]], Affine]) -> Floats:
            """Evaluate one level of rows, given the atoms below it."""
            (plain, adaptive, curved), products = linear
            result = np.asarray(plain @ z[: plain.shape[1]])
            if curved.nnz:
                result += curved @ atoms[: curved.shape[1]]
            if adaptive.nnz or len(products.row):
                assert y is not None
                result += adaptive @ y[: adaptive.shape[1]]
                terms = z[products.factor] * y[np.searchsorted(self._recourse, products.column)]
                np.add.at(result, products.row, products.value[:, None] * terms)
            return result

        with np.errstate(all="ignore"):
            for kind, at, first, weights, linear in self._steps:
                arguments = apply(linear)
                if kind in (SQRT, ROOT, POWER):  # a solver's 0 may be a little below it; `--verify` checks how far
                    arguments = np.where(self._columns.decided[self._atoms[at], None], arguments.clip(0), arguments)
                atoms[at] = functions.apply(kind, arguments, first, weights, self._columns.parameter[self._atoms[at]])
            return apply(self._top)


def no_value(columns: Columns, atom: int, where: str) -> ModelError:
    """Make the error for a function of the factors that has no value at some outcome."""
    if columns.kind[atom] == LOOKUP:
        hint = "the parameter needs an entry for every value that its index can take"
        return ModelError(f"this index is outside the parameter's domain {where}", columns.span(atom), hint)
    return ModelError(f"this is not a finite number {where}", columns.span(atom))
