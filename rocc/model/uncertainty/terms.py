"""The convex functions that get a factor of their own, each scaled so that its cones are balanced in any units."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import NO_FLOATS, Floats, Ints, largest, power_of_two, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import EXP, LOG, POWER, ROOT, SQRT, SQUARE, Columns
from rocc.model.ir.substitution import with_factors
from rocc.model.uncertainty.frame import natural_frame


class LiftedTerms:
    """The functions that have got a factor of their own."""

    def __init__(self, ambiguity: AmbiguitySet, columns: Columns) -> None:
        self.columns, self.count = columns, ambiguity.count
        self.centre, self.scale = natural_frame(ambiguity)
        self.functions, self.units = Affine.zeros(0), NO_FLOATS

    def add(self, functions: Affine, sizes: Floats) -> Affine:
        """An expression that is at least each function: a multiple of a new factor. A size of 0 is not known."""
        units = power_of_two(np.where(sizes > 0, sizes, self._typical(functions.merged())))
        factors = self.count + self.functions.size + np.arange(functions.size)
        self.functions = Affine.stack([self.functions, self._balanced((functions / units).merged())])
        self.units = np.append(self.units, units)
        return Affine.unit(factors=factors) * units

    def _typical(self, expr: Affine) -> Floats:
        """The size of each row, a typical step from the centre."""
        columns, entries = self.columns, self.columns.is_atom(expr)
        plain, curved = expr.only(~entries), expr.only(entries)
        sizes = np.abs(self._at_centre(plain))
        sizes += total(plain.row, np.abs(plain.value) * self.scale[plain.factor] * (plain.factor > 0), expr.size)
        if entries.any():
            (owner, arguments), kind = columns.arguments(curved.column), columns.kind[curved.column]
            inner, middle = (largest(owner, f(arguments), len(kind)) for f in (self._typical, self._at_centre))
            kinds, power = (
                [kind == SQUARE, kind == SQRT, kind == EXP, kind == LOG],
                inner ** self._degrees(curved.column),
            )
            values = np.select(kinds, [inner**2, np.sqrt(inner), np.exp(middle.clip(-200, 200)), 1.0], power)
            sizes += total(curved.row, np.abs(curved.value) * values, expr.size)
        return sizes

    def _degrees(self, atoms: Ints) -> Floats:
        """Return the exponent of each power, and 1 for other atoms."""
        return np.where(np.isin(self.columns.kind[atoms], (POWER, ROOT)), self.columns.parameter[atoms], 1)

    def _at_centre(self, expr: Affine) -> Floats:
        """Evaluate the affine part of each row at the centre."""
        return with_factors(expr, Affine.of(self.centre)).constant

    def _balanced(self, expr: Affine) -> Affine:
        """The same rows with each weight moved inside its atom, whose value is then of the row's own size."""
        columns, entries = self.columns, self.columns.is_atom(expr)
        if not entries.any():
            return expr
        atoms, weight = expr.column[entries], np.abs(expr.value[entries])
        (owner, arguments), kind = columns.arguments(atoms), columns.kind[atoms]
        inverse = 1 / power_of_two(largest(owner, self._typical(arguments), len(atoms)))
        kinds = [kind == SQUARE, kind == SQRT, kind == EXP, kind == LOG]
        stretch = np.select(kinds, [np.sqrt(weight), weight**2, 1.0, inverse], weight ** (1 / self._degrees(atoms)))
        arguments = arguments * stretch[owner] + (np.log(weight) * (kind == EXP))[owner]
        twins = columns.like(atoms, self._balanced(arguments.merged()), owner)
        twins = twins * np.where(kind == LOG, 1, 1 / weight) - np.log(stretch) * (kind == LOG)
        return expr.replace(entries, twins, np.arange(len(atoms))).merged()
