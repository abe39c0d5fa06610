"""Rewrite an expression at every depth. Atoms never change: those that are touched get a twin."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, distinct
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns


def substituted(
    columns: Columns,
    expr: Affine,
    case: Ints,
    change: Callable[[Affine, Ints], Affine],
    within: Callable[[Affine], Bools],
) -> Affine:
    """Apply `change` to the rows, each with its case, and to the arguments of the atoms that `within` marks."""
    expr = expr.merged()
    entries = within(expr)
    if entries.any():
        atoms, rows = expr.column[entries], expr.row[entries]
        first, number = distinct(atoms, case[rows])
        owner, arguments = columns.arguments(atoms[first], expr.tags[rows[first]])
        arguments = substituted(columns, arguments, case[rows[first]][owner], change, within)
        expr = expr.replace(entries, columns.like(atoms[first], arguments, owner), number)
    return change(expr, case).merged()


def as_costs(
    columns: Columns, expr: Affine, change: Callable[[Affine], Affine], within: Callable[[Affine], Bools]
) -> Affine:
    """The same from the top down. `change` sees each argument with the sign by which it raises its row."""
    expr = change(expr.merged()).merged()
    entries = within(expr)
    if not entries.any():
        return expr
    atoms, rising = expr.column[entries], expr.value[entries] > 0
    first, number = distinct(atoms, rising)
    owner, arguments = columns.arguments(atoms[first], expr.tags[expr.row[entries][first]])
    sign = np.where(rising[first], 1.0, -1.0)[owner]
    arguments = as_costs(columns, arguments * sign, change, within) * sign
    return expr.replace(entries, columns.like(atoms[first], arguments, owner), number).merged()


def with_factors(expr: Affine, table: Affine, offset: Ints | None = None) -> Affine:
    """Put row `offset[row] + f` of the table in the place of each factor `f`."""
    random = expr.factor > 0
    rows = expr.factor[random] + (0 if offset is None else offset[expr.row[random]])
    return expr.replace(random, table, rows, factors=True)


def everywhere(columns: Columns, expr: Affine, table: Affine) -> Affine:
    """Do as `with_factors` at every depth that differs between outcomes."""
    cases = np.zeros(expr.size, np.int64)
    return substituted(columns, expr, cases, lambda rows, _: with_factors(rows, table), columns.is_piecewise)


def at_outcomes(columns: Columns, expr: Affine, z: Floats, recourse: tuple[Ints, Ints] | None = None) -> Affine:
    """Write each row at each outcome, a row of `z`. `recourse` holds columns, and by outcomes those in their place."""

    def put(rows: Affine, case: Ints) -> Affine:
        """Put each row's outcome in."""
        own, column = case[rows.row], rows.column.copy()
        if recourse is not None:
            adapts = np.isin(column, recourse[0])
            column[adapts] = recourse[1][recourse[0].searchsorted(column[adapts]), own[adapts]]
        return Affine(rows.size, rows.row, np.zeros_like(column), column, rows.value * z[own, rows.factor], rows.tags)

    row, outcome = np.indices((expr.size, len(z))).reshape(2, -1)
    return substituted(columns, expr[row], outcome, put, columns.is_piecewise)


def canonical(columns: Columns, expr: Affine) -> Affine:
    """Use one atom for all that apply one function to the same arguments, so that equal rows look equal."""
    expr = expr.merged()
    if not (entries := columns.is_atom(expr)).any():
        return expr
    atoms, number = np.unique(expr.column[entries], return_inverse=True)
    first, twin = distinct(atom_classes(columns, atoms))
    return expr.replace(entries, Affine.unit(atoms[first]), twin[number]).merged()


def atom_classes(columns: Columns, atoms: Ints) -> Ints:
    """Number atoms, so that two share a number just if they apply one function to the same arguments, in any order."""
    owner, arguments = columns.arguments(atoms)
    weights, parameters = (distinct(each)[1] for each in (columns.weights(atoms), columns.parameter[atoms]))
    tallies = Affine(len(atoms), owner, weights, canonical(columns, arguments).classes(), np.ones(len(owner)))
    return distinct(columns.kind[atoms].astype(np.int64), parameters, tallies.classes())[1]


def inlined(columns: Columns, expr: Affine, kind: int) -> Affine:
    """Replace each atom of this kind, at any depth, by its one argument."""

    def opened(rows: Affine, _: Ints) -> Affine:
        """Replace the atoms of that kind in some rows."""
        entries = columns.kind[rows.column] == kind
        return rows.replace(entries, columns.arguments(rows.column[entries])[1], np.arange(entries.sum()))

    return substituted(columns, expr, np.zeros(expr.size, np.int64), opened, columns.is_atom)
