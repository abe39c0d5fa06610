"""The worst case of rows with smooth convex functions. A row falls into parts that share no factor or tie, and each
part takes the first of these that applies.

| part | form | exact |
|---|---|---|
| A function of one affine expression; a norm of unrelated ones | the function at the ends of their ranges | yes |
| Any, on a polytope with few corners | its largest value at the corners | yes |
| Squares, or one norm, on balls and boxes | the S-lemma, in `s_lemma.py` | on one ball |
| Any other | each function at the ends of its arguments' ranges | no |
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, components, distinct, flags, ranges, starts, total
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.assembly.epigraphs import epigraph
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CASEWISE, CONCAVE, FUNCTION, NORM, SQUARE, TIMES
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import substituted
from rocc.model.uncertainty.corners import corners
from rocc.reformulation.bounds.worst_case import worst
from rocc.reformulation.lowering import s_lemma

_CORNERS = 1024  # the most for one part
_TERMS = 2_000_000  # and the most entries that all parts are written out as
_POLYTOPES = 200  # the most groups of factors whose corners are looked for


class Lowering(Protocol):
    """What `Curved` needs of a `WorstCaseRisk`."""

    builder: Builder

    def convex(self, expr: Affine) -> Affine:
        """Lower the atoms that are the same at every outcome."""

    def worst(self, cost: Affine, region: Region | None = None) -> Affine:
        """Bound the worst case of each cost."""


class Curved:
    """The worst case over one region."""

    def __init__(self, lowering: Lowering, region: Region) -> None:
        self.lowering, self.builder, self.region = lowering, lowering.builder, region
        self.columns, self.trace = lowering.builder.columns, lowering.builder.trace

    def worst(self, cost: Affine) -> Affine:
        """Bound the worst case of each cost, part by part."""
        cost = self.lowering.convex(cost).merged()
        reached = self.columns.reach(cost)
        if (products := np.isin(self.columns.kind[reached.column], (TIMES, FUNCTION, CASEWISE))).any():
            raise ModelError("this product has no worst case here", self.columns.span(reached.column[products][0]))
        if self.region.plain and reached.factor.max(initial=0) < len(self.region.plain.lower):
            self.region = self.region.plain
        parts, row = self._parts(cost)
        value, left = [], parts.any(self.columns.is_atom(parts))
        value.append(worst(self.builder, self.region, parts[~left]).sum(row[~left], cost.size))
        for form in (self._lone, self._at_corners, self._by_s_lemma, self._one_by_one):
            if left.any():
                taken, bound = form(parts[left])
                at = np.flatnonzero(left)[taken]
                value.append(bound.sum(row[at], cost.size))
                left[at] = False
        return Affine.add(value).tagged(cost.tags)

    def _parts(self, cost: Affine) -> tuple[Affine, Ints]:
        """The parts, and the row of each."""
        count = len(cost.row)
        entries = Affine(count, np.arange(count), cost.factor, cost.column, cost.value, cost.tags[cost.row])
        reached = self.columns.reach(entries)
        first, node = distinct(cost.row[reached.slope.row], self.region.ties[reached.slope.factor])
        label = components(reached.slope.row, count + node, count + len(first))[:count]
        is_curved = flags(label[self.columns.is_atom(entries)], count)[label]
        leader, part = distinct(cost.row, np.where(is_curved, label, -1))
        return entries.sum(part, len(leader)).merged(), cost.row[leader]

    def _lone(self, parts: Affine) -> tuple[Bools, Affine]:
        """Bound the parts that are one function of unrelated arguments. Returns which those are, and their bounds."""
        single = np.flatnonzero(parts.count() == 1)
        atoms = parts[single].column
        owner, arguments = self.columns.arguments(atoms)
        slope = arguments.slope
        tie = self.region.ties[slope.factor]
        own = distinct(slope.row, tie)[0]
        shared = np.bincount(owner[slope.row[own]], minlength=len(atoms))
        shared -= np.bincount(owner[slope.row[distinct(owner[slope.row], tie)[0]]], minlength=len(atoms))
        is_plain = ~flags(owner[arguments.any(self.columns.is_piecewise(arguments))], len(atoms))
        taken = flags(single[is_plain & (shared == 0)], parts.size)
        self.trace.note(parts.tags[taken], "a smooth function at the ends of its arguments' ranges")
        return taken, self._at_ends(parts[taken])

    def _one_by_one(self, parts: Affine) -> tuple[Bools, Affine]:
        """Bound any parts safely, with each function at its own worst."""
        self.trace.note(parts.tags, "each smooth function, and each of its arguments, at its own worst", "safe")
        return np.ones(parts.size, np.bool_), self._at_ends(parts)

    def _at_ends(self, parts: Affine) -> Affine:
        """Bound each function at the ends of its arguments' ranges."""
        builder, columns, entries = self.builder, self.columns, self.columns.is_atom(parts)
        value, curved = [worst(builder, self.region, parts.only(~entries))], parts.only(entries)
        kinds = columns.kind[curved.column]
        for kind in np.unique(kinds).tolist():
            mine = curved.only(kinds == kind)
            (owner, arguments), sign = (
                columns.arguments(mine.column, parts.tags[mine.row]),
                -1 if kind in CONCAVE else 1,
            )
            even = np.flatnonzero(~arguments.any(columns.is_atom(arguments)) & (kind in (SQUARE, NORM)))
            ends = self.lowering.worst(Affine.stack([arguments * sign, -arguments[even]]), self.region)
            ends = builder.maximum(ends, np.append(np.arange(arguments.size), even), arguments.size) * sign
            bound = epigraph(builder, kind, ends, owner, parts.tags[mine.row], columns.parameter[mine.column]) * np.abs(
                mine.value
            )
            value.append(bound.sum(mine.row, parts.size))
        return Affine.add(value)

    def _at_corners(self, parts: Affine) -> tuple[Bools, Affine]:
        """Bound the parts on polytopes with few corners, by their largest value there."""
        reached = self.columns.reach(parts)
        once = distinct(reached.slope.row, self.region.ties[reached.slope.factor])[0]
        part, tie = reached.slope.row[once], self.region.ties[reached.slope.factor[once]]
        table, counts = self._corners_of(tie)
        logs = total(part, np.where(counts[tie] > 0, np.log2(np.maximum(counts[tie], 1)), np.inf), parts.size)
        taken = logs <= np.log2(_CORNERS) + tolerances.NEAR_INTEGER
        taken &= np.cumsum(np.where(taken, 2 ** np.minimum(logs, 64) * reached.count(), 0)) <= _TERMS
        part, tie, parts = (np.cumsum(taken) - 1)[part[taken[part]]], tie[taken[part]], parts[taken]

        # A case is a part with one corner of each of its ties, which are the digits of the case's number.
        cases, ties_of = np.rint(2 ** logs[taken]).astype(np.int64), np.bincount(part, minlength=parts.size)
        before = np.cumsum(np.log2(counts[tie])) - np.log2(counts[tie])
        stride = np.rint(2 ** (before - before[starts(ties_of)[part]])).astype(np.int64)
        owner, number = ranges(np.zeros_like(cases), cases)
        case, at = ranges(starts(ties_of)[owner], ties_of[owner])
        points = (
            table[starts(counts)[tie[at]] + number[case] // stride[at] % counts[tie[at]]].sum(case, len(owner)).merged()
        )
        width = len(self.region.lower)
        keys, values = np.append(points.row * width + points.factor, -1), np.append(points.value, 0)

        def at_corner(rows: Affine, case: Ints) -> Affine:
            """Put each case's corner in the place of the factors."""
            wanted = case[rows.row] * width + rows.factor
            found = np.searchsorted(keys[:-1], wanted)
            z = np.where(rows.factor == 0, 1, np.where(keys[found] == wanted, values[found], 0))
            return Affine(rows.size, rows.row, np.zeros_like(rows.factor), rows.column, rows.value * z, rows.tags)

        rows = substituted(self.columns, parts[owner], np.arange(len(owner)), at_corner, self.columns.is_piecewise)
        if parts.size:
            self.trace.note(parts.tags, f"a smooth function at each of up to {cases.max():,} corners")
        return taken, self.builder.maximum(self.lowering.convex(rows), owner, parts.size)

    def _corners_of(self, wanted: Ints) -> tuple[Affine, Ints]:
        """The corners of these ties, one in each row and in the order of the ties; and how many each tie has."""
        region = self.region
        boxed = np.flatnonzero((region.group < 0) & np.isfinite(region.upper - region.lower))
        boxed = boxed[np.isin(region.ties[boxed], wanted)]
        both = np.append(boxed, boxed[region.lower[boxed] < region.upper[boxed]])
        rows = [Affine.unit(factors=both) * np.append(region.lower[boxed], region.upper[both[len(boxed) :]])]
        owners = [region.ties[both]]
        groups = np.unique(region.group[np.isin(region.ties, wanted) & (region.group >= 0)])
        for group in groups.tolist() if len(groups) <= _POLYTOPES else ():
            if found := corners(region, group, _CORNERS):
                rows.append(_as_rows(*found))
                owners.append(np.full(len(found[1]), region.ties[found[0][0]]))
        owner = np.concatenate(owners)
        return Affine.stack(rows)[np.argsort(owner, kind="stable")], np.bincount(owner, minlength=len(region.ties))

    def _by_s_lemma(self, parts: Affine) -> tuple[Bools, Affine]:
        """Bound the parts that are quadratic over balls."""
        taken = s_lemma.applies(self.columns, self.region, parts)
        return taken, s_lemma.bound(self.builder, self.region, parts[taken])


def _as_rows(factors: Ints, points: Floats) -> Affine:
    """Write points as rows whose coefficients are their coordinates."""
    row, at = np.nonzero(points)
    return Affine(len(points), row, factors[at], np.zeros_like(row), points[row, at])
