"""Confidence sets as levels.

If `P(C_j) >= p_j` with `p_1 <= p_2 <= ...`, a distribution splits into a share `p_j - p_(j-1)` within each `C_j` and a
rest anywhere in the support. Where the sets are nested, every such mixture fits too, so nothing is lost. Sets that
share factors form a *chain*, which must be nested. Each chain splits the distribution in its own way.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, changes, components, distinct, flags, largest, members, runs, total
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
    ties: Ints  # for each factor in a set, its chain; else -1
    chains: Ints  # for each factor, the chain whose levels it goes with
    is_exact: bool  # whether each chain has been shown to be nested, and nothing ties it to another


def nest(ambiguity: AmbiguitySet, columns: Columns, scenario: Ints, terms: Affine) -> Nest:
    """Turn the confidence sets into levels. `scenario` is that of each factor, and `terms` tie factors together."""
    sets, count = _Sets(ambiguity, columns), ambiguity.count
    ties, cluster = sets.chains(terms)
    named = np.flatnonzero(ties >= 0)
    if not len(named):
        return Nest([], ties, scenario, True)
    # A factor in no set goes with a chain that it is tied to, or else with one of its scenario.
    by_cluster, by_scenario = (
        largest(each[named], ties[named], int(each.max()) + 1, -1)[each] for each in (cluster, scenario)
    )
    chains = np.select(
        [ties >= 0, by_cluster >= 0, by_scenario >= 0], [ties, by_cluster, by_scenario], count + scenario
    )
    # Chains that are tied take their turns, as the levels of one must not cut those of another.
    leaders, size = named[distinct(cluster[named], ties[named])[0]], int(chains.max()) + 1
    turn = np.zeros(size, np.int64)
    turn[ties[leaders]] = runs(np.bincount(cluster[leaders]))[1]
    levels, is_exact = list[ConfidenceLevel](), not turn.any()
    for number in range(int(turn.max()) + 1):
        own, is_proven = _levels(sets, chains, turn == number)
        levels, is_exact = levels + own, is_exact and is_proven
    return Nest([level for level in levels if level.share.any()], ties, chains, is_exact)


def _levels(sets: _Sets, chains: Ints, is_chosen: Bools) -> tuple[list[ConfidenceLevel], bool]:
    """Return the levels of some chains, and whether those have been shown to be nested."""
    chain, size = chains[sets.first_factor], len(is_chosen)
    order = np.flatnonzero((sets.levels > 0) & (sets.first_factor > 0) & is_chosen[chain])
    order = order[np.lexsort((-sets.levels[order], chain[order]))]
    rank = runs(np.bincount(chain[order], minlength=size))[1]

    # From the likeliest set down. One that holds a likelier set adds nothing.
    current, above = np.full(size, -1), is_chosen.astype(np.float64)
    levels, region, is_proven = [], sets.ambiguity.support, True
    for step in range(int(rank.max(initial=-1)) + 1):
        new, level = order[rank == step], np.zeros(size)
        level[chain[new]] = sets.levels[new]
        levels.append(ConfidenceLevel(region, (above - level)[chains]))
        if step:
            new, proven = sets.smaller(new, current[chain[new]])
            is_proven &= proven
        current[chain[new]], above = new, level
        region = sets.region(new)
    return [*levels, ConfidenceLevel(region, above[chains])], is_proven


def likely_region(ambiguity: AmbiguitySet, columns: Columns, rows: Affine, risks: Floats) -> Region | None:
    """Find a region that the factors of each row leave with at most its risk, by Bonferroni's inequality.

    It takes the least likely set of each chain that will do. Returns None if no chain that matters has one.
    """
    sets = _Sets(ambiguity, columns)
    (ties, cluster), slope = sets.chains(Affine.zeros(0)), rows.slope
    leaders = np.flatnonzero(ties >= 0)[distinct(ties[ties >= 0])[0]]
    once = distinct(slope.row, cluster[slope.factor])[0]
    met = total(
        slope.row[once],
        np.bincount(cluster[leaders], minlength=cluster.max() + 1)[cluster[slope.factor[once]]],
        rows.size,
    )
    level = 1 - (risks / np.maximum(met, 1)).min(initial=1) - tolerances.ROUNDED_SUM
    matters = (sets.first_factor > 0) & np.isin(cluster[sets.first_factor], cluster[slope.factor])
    able = np.flatnonzero((sets.levels >= level) & matters)
    able = able[np.argsort(sets.levels[able], kind="stable")]
    return sets.region(able[distinct(ties[sets.first_factor[able]])[0]]) if len(able) else None


class _Sets:
    """All confidence sets of a model. Those that are handled together belong to different chains."""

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

    def chains(self, terms: Affine) -> tuple[Ints, Ints]:
        """Number each factor's chain, or give it -1; and the clusters that sets, the support and `terms` tie."""
        count, support = self.ambiguity.count, self.ambiguity.support
        in_sets = self.columns.reach(self.rows).sum(self.owner, len(self.levels)).slope
        grouped = np.flatnonzero(support.group >= 0)
        groups = Affine.unit(factors=grouped).sum(support.group[grouped], int(support.group.max()) + 1)
        links = in_sets, Affine.stack([in_sets, groups, self.columns.reach(terms).slope])
        chain, cluster = (components(each.factor, count + each.row, count + each.size)[:count] for each in links)
        return np.where(flags(in_sets.factor, count), np.unique(chain, return_inverse=True)[1], -1), cluster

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
            message = f"confidence sets on the same factors must be nested, but this and {other} overlap"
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
