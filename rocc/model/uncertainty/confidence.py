"""Confidence sets as levels.

If `P(C_j) >= p_j` with `p_1 <= p_2 <= ...`, a distribution splits into a share `p_j - p_(j-1)` within each `C_j` and a
rest anywhere in the support. Where the sets are nested, every such mixture fits too, so nothing is lost.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, changes, distinct, flags, largest, members, runs, total
from rocc.errors import ModelError, Span
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, ConfidenceLevel
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Confidence, Relation
from rocc.model.ir.intervals import enclosure
from rocc.model.ir.piecewise import unfold
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import canonical
from rocc.model.uncertainty import search
from rocc.model.uncertainty.frame import natural_frame
from rocc.model.uncertainty.membership import outside
from rocc.model.uncertainty.region import region_of

_SEARCHES = 24  # for an outcome of one set that lies outside another
_FAR = 1000.0  # an endless set is searched to this many times each factor's size


class Nest(NamedTuple):
    """Confidence sets as levels."""

    levels: list[ConfidenceLevel]
    ties: Ints  # for each factor in a set, its scenario; else -1
    is_proven: bool  # whether the sets have been shown to be nested


def nest(ambiguity: AmbiguitySet, columns: Columns, scenario: Ints) -> Nest:
    """Turn the confidence sets into levels. `scenario` says which chain of sets each factor belongs to."""
    sets, chains = _Sets(ambiguity, columns), int(scenario.max()) + 1
    chain = scenario[sets.first_factor]
    order = np.flatnonzero((sets.levels > 0) & (sets.first_factor > 0))
    order = order[np.lexsort((-sets.levels[order], chain[order]))]
    rank = runs(np.bincount(chain[order], minlength=chains))[1]

    # From the likeliest set down. One that holds a likelier set adds nothing.
    current, above = np.full(chains, -1), np.ones(chains)
    levels, region, is_proven = [], ambiguity.support, True
    for step in range(int(rank.max(initial=-1)) + 1):
        new, level = order[rank == step], np.zeros(chains)
        level[chain[new]] = sets.levels[new]
        levels.append(ConfidenceLevel(region, (above - level)[scenario]))
        if step:
            new, proven = sets.smaller(new, current[chain[new]])
            is_proven &= proven
        current[chain[new]], above = new, level
        region = sets.region(new)
    levels.append(ConfidenceLevel(region, above[scenario]))
    named = flags(columns.reach(sets.rows).slope.factor, ambiguity.count)
    return Nest([level for level in levels if level.share.any()], np.where(named, scenario, -1), is_proven)


class _Sets:
    """All confidence sets of a model. Those that are handled together belong to different scenarios."""

    def __init__(self, ambiguity: AmbiguitySet, columns: Columns) -> None:
        facts: Sequence[Confidence] = ambiguity.facts.confidence
        sizes = [len(fact.levels) for fact in facts]
        self.ambiguity, self.columns, self.facts = ambiguity, columns, facts
        self.source, self.levels = runs(np.array(sizes))[0], np.concatenate([fact.levels for fact in facts])
        self.rows = Affine.stack([fact.expr for fact in facts]).merged()
        self.owner = np.concatenate([f.owner + at for f, at in zip(facts, np.cumsum([0, *sizes]), strict=False)])
        reached = columns.reach(self.rows)
        self.first_factor = largest(self.owner[reached.row], reached.factor, len(self.levels), 0)
        if (never := ~self.rows.varies & (self.rows.constant > 0) & (self.levels[self.owner] > 0)).any():
            raise ModelError("no outcome lies in this confidence set", self.span(self.owner[never.argmax()]))

    def span(self, element: int) -> Span:
        """Return where a set was stated."""
        return self.facts[int(self.source[element])].span

    def relations(self, elements: Ints) -> list[Relation]:
        """Return the relations of the support and of these sets."""
        chosen, sources = flags(elements, len(self.levels))[self.owner], np.unique(self.source[elements]).tolist()
        own = [
            Relation(self.rows[chosen & (self.source[self.owner] == at)], False, self.facts[at].span) for at in sources
        ]
        return [*self.ambiguity.support.written, *own]

    def region(self, elements: Ints) -> Region:
        """Return the part of the support in these sets, and refuse an empty one."""
        relations = self.relations(elements)

        def empty(at: int, *_: object) -> ModelError:
            """Word the error for an empty set."""
            return ModelError("no outcome of the support lies in this confidence set", relations[at].span)

        return region_of(relations, self.columns, self.ambiguity.count, empty)

    def smaller(self, first: Ints, second: Ints) -> tuple[Ints, bool]:
        """The smaller of each pair, and whether that is proven. A pair that is shown not to be nested is refused."""
        inside, escapes = self._within(first, second)
        if inside.all():
            return first, True
        around, overlaps = self._within(second, first)
        if (crossed := escapes & overlaps).any():
            earlier, later = sorted(
                (self.span(each[crossed.argmax()]) for each in (first, second)), key=lambda s: s.start
            )
            other = "others that it states" if earlier == later else f"the one on line {earlier.line}"
            message = f"confidence sets must be nested, but this and {other} each have outcomes that the other lacks"
            raise ModelError(message, later, "let each set hold all less likely ones")
        return np.where(around & ~inside, second, first), bool((inside | around).all())

    def _within(self, inner: Ints, outer: Ints) -> tuple[Bools, Bools]:
        """For each pair, whether the inner set is shown to lie in the outer, and whether it is shown not to."""
        columns, region = self.columns, self.region(inner)
        (pair, at), (own_pair, own_at) = (members(self.owner, each, len(self.levels)) for each in (outer, inner))
        rows = self.rows[at]
        open_ = ~_is_implied(columns, rows, pair, self.rows[own_at], own_pair)
        rows, source = unfold(columns, rows[open_])
        pair = pair[open_][source]
        with np.errstate(invalid="ignore"):
            open_ = ~(enclosure(columns, rows, *region.hull)[1] <= tolerances.IN_SET * np.abs(rows.constant) / 1000)
        rows, pair = rows[open_], pair[open_]
        settled, broken = self._searched(region, rows, pair)
        return total(pair, ~settled, len(inner)) == 0, total(pair, broken, len(inner)) > 0

    def _searched(self, region: Region, rows: Affine, pair: Ints) -> tuple[Bools, Bools]:
        """Which rows hold at their maximum over a region, and which are broken somewhere in it."""
        settled, broken = np.zeros((2, rows.size), np.bool_)
        if not rows.size:
            return settled, broken
        columns, count, span = self.columns, self.ambiguity.count, self.facts[0].span
        centre, scale = natural_frame(self.ambiguity)
        reach = _FAR * (scale + np.abs(centre))
        is_endless = ~np.isfinite(region.hull[1] - region.hull[0])
        endless = np.flatnonzero(is_endless)
        box = Relation.interval(endless, (centre - reach)[endless], (centre + reach)[endless], span)
        program, rng = search.program_of([*region.written, box], columns, count), np.random.default_rng(0)
        is_affine, pattern = ~rows.any(rows.column > 0), columns.reach(rows).pattern
        for _ in range(_SEARCHES):
            open_ = np.flatnonzero(~settled & ~flags(pair[broken], int(pair.max()) + 1)[pair])
            if not len(open_):
                break
            chosen = flags(open_[changes(pair[open_])], rows.size)  # the next row of each pair
            along, aside = rows[chosen & is_affine].slope, pattern[chosen & ~is_affine].factor
            slope = total(along.factor, along.value, count)
            slope[aside] = rng.normal(size=len(aside)) / scale[aside]
            if (z := search.maximiser(program, slope)) is None:
                break
            least = (tolerances.IN_SET * scale)[:, None]
            broken |= outside(Relation(rows, False, span), columns, z[:, None], tolerances.IN_SET, least)[:, 0]
            settled |= chosen & is_affine & ~broken
        return settled, broken


def _is_implied(columns: Columns, rows: Affine, pair: Ints, known: Affine, known_pair: Ints) -> Bools:
    """The rows that differ from a known row of their pair only by a smaller constant."""
    both = canonical(columns, Affine.stack([rows, known]))
    shape, leading = both.only((both.factor > 0) | (both.column > 0)).normalised()
    limit: Floats = -both.constant / np.abs(leading)
    first, group = distinct(np.append(pair, known_pair), leading > 0, shape.classes())
    tightest = -largest(group[rows.size :], -limit[rows.size :], len(first))[group[: rows.size]]
    return np.asarray(tightest <= limit[: rows.size] + tolerances.ROUNDED_SUM * np.abs(limit[: rows.size]))
