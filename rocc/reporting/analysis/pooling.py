"""Risk measures over the held-out outcomes of several plans together.

Each plan's expression is split into its risk measures, which all plans share, and the parts without any, which are
numbers at each outcome. Those numbers are laid end to end, and the measures are taken over them all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, flags
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, FRAGILITY, MEAN, Columns
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.risk.catalogue import MEASURES, values_of
from rocc.model.risk.translation import moved_inside

_GROUPS = 40  # that the jackknife leaves out in turn, at most


@dataclass(frozen=True, eq=False)
class Pool:
    """Rows in which factor `f` stands for a part without measures, whose value at each outcome is `parts[f]`."""

    columns: Columns
    rows: Affine
    is_worst: Bools  # the rows that are taken at their worst outcome
    parts: Floats
    is_own: bool = True  # False if a measure has no value on a sample, and a plainer one stands in for it

    @staticmethod
    def of_mean(values: Floats) -> Pool:
        """Make the pool of one mean."""
        rows = Affine.unit(factors=np.ones(1, np.int64))
        return Pool(Columns(), rows, np.zeros(1, np.bool_), np.vstack([np.ones(len(values)), values]))

    @staticmethod
    def of_plan(model: Model, rows: Affine, x: Floats, z: Floats, y: Floats) -> Pool:
        """Make the pool of some rows for one plan, at the outcomes `z` with the recourse `y`."""
        written, own, parts, stand_ins = model.columns.copy(), Columns(), list[Affine](), list[int]()
        rows = rows.merged()
        is_worst = written.is_random(rows)
        rows = moved_inside(written, rows, ~written.measured[rows.column] & ~is_worst[rows.row])

        def split(expr: Affine) -> Affine:
            """Restate rows in the pool's own columns."""
            expr = (expr - (_offsets(written, expr.column) * expr.value).sum(expr.row, expr.size)).merged()
            is_held, first = written.measured[expr.column], 1 + sum(part.size for part in parts)
            parts.append(expr.only(~is_held))
            found = Affine.unit(factors=first + np.arange(expr.size))
            for kind in np.unique(written.kind[expr.column[is_held]]).tolist():
                entries = is_held & (written.kind[expr.column] == kind)
                atoms = expr.column[entries]
                owner, arguments = written.arguments(atoms)
                if kind in MEASURES and not MEASURES[kind].has_value:
                    stand_ins.append(kind)
                    kind = CVAR if kind == FRAGILITY else MEAN  # how far the target is missed
                twins = own.atoms(
                    kind,
                    split(arguments + _offsets(written, atoms)[owner]),
                    owner,
                    len(atoms),
                    None,
                    written.weights(atoms),
                    parameter=written.parameter[atoms],
                )
                found += (twins * expr.value[entries]).sum(expr.row[entries], expr.size)
            return found.merged()

        top = split(rows)
        values = Formula(written, Affine.stack(parts), x, model.recourse.columns)(z, y)
        return Pool(own, top, is_worst, np.vstack([np.ones(z.shape[1]), values]), not stand_ins)

    def form(self) -> Floats:
        """List the numbers that settle the rows, other than the parts."""
        both, size = Affine.stack([self.rows, self.columns.all_arguments()]), self.columns.size
        lists = [
            both.row,
            both.factor,
            both.column,
            both.value,
            self.columns.kind[:size],
            self.columns.parameter[:size],
        ]
        return np.concatenate(lists)

    @cached_property
    def _levels(self) -> list[tuple[Ints, Affine, Floats | None]]:
        """The measures from the inside out, with their arguments, and the values of those that hold no measure."""
        columns, levels = self.columns, []
        atoms = np.flatnonzero(columns.is_measure(np.arange(columns.size)))
        for depth in np.unique(columns.depth[atoms]).tolist():
            level = atoms[columns.depth[atoms] == depth]
            arguments = columns.arguments(level)[1]
            known = None if columns.has_measure(arguments) else self._at(arguments, np.ones(1))
            levels.append((level, arguments, known))
        return levels

    def _at(self, rows: Affine, x: Floats) -> Floats:
        """Evaluate rows at each outcome, given the values of the measures in them."""
        return Formula(self.columns, rows, x, NO_INTS)(self.parts)

    def values(self, weights: Floats) -> Floats:
        """Evaluate the rows with these weights on the outcomes."""
        weights, x = weights / weights.sum(), np.append(1, np.full(self.columns.size - 1, np.nan))
        for atoms, arguments, known in self._levels:
            x[atoms] = values_of(self.columns, atoms, self._at(arguments, x) if known is None else known, weights)
        found = self._at(self.rows, x)[:, weights > 0]
        return np.asarray(np.where(self.is_worst, found.max(axis=1), found @ weights[weights > 0]))

    def pseudo_values(self, weights: Floats) -> Floats:
        """Return the jackknife's pseudo-values of the first row, for runs of neighbouring outcomes left out in turn.

        They vary as independent draws do whose mean is the estimate. For a mean of few outcomes they are its terms.
        """
        counted = np.flatnonzero(weights > 0)
        groups = np.array_split(counted, min(len(counted), _GROUPS))
        if len(groups) < 2:
            return self.values(weights)[:1]
        without = np.array([self.values(weights * ~flags(group, len(weights)))[0] for group in groups])
        return np.asarray(self.values(weights)[0] + (len(groups) - 1) * (without.mean() - without))

    def worst_two(self, weights: Floats) -> Floats:
        """Return the first row's worst value, after its worst without the outcome that gives it."""
        realised = np.where(weights > 0, self._at(self.rows, np.ones(1))[0], -np.inf)
        rest = weights * (np.arange(len(weights)) != realised.argmax())
        return np.array([self.values(rest if rest.any() else weights)[0], self.values(weights)[0]])


def _offsets(columns: Columns, atoms: Ints) -> Affine:
    """Return the sure terms that each of some columns leaves out, if it is the mean in a deviation.

    They cancel within one plan, but differ between plans, and so are part of the spread of all.
    """
    position = np.zeros(columns.size, np.int64)
    means = np.concatenate([NO_INTS, *(own for own, _ in columns.offsets)])
    position[means] = 1 + np.arange(len(means))
    return Affine.stack([Affine.zeros(1), *(terms for _, terms in columns.offsets)])[position[atoms]]


def pooled(pools: Sequence[Pool]) -> Pool | None:
    """Lay the outcomes of several plans end to end. None if their measures differ."""
    first, *others = (pool.form() for pool in pools)
    if any(
        each.shape != first.shape or not np.allclose(each, first, rtol=tolerances.ROUNDED_FORMULA, atol=0)
        for each in others
    ):
        return None
    return replace(pools[0], parts=np.hstack([pool.parts for pool in pools]))
