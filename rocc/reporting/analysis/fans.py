"""How a staged rule spreads out over time."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Floats, Ints, distinct, largest
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Family
from rocc.plans.policies.decision_rules import DecisionRules
from rocc.reporting.analysis.draws import Draws
from rocc.reporting.results import paths, ranges
from rocc.reporting.results.digests import Digest, Digests, PathDigest, RuleDigest, ScenarioDigest
from rocc.reporting.results.panels import largest_few
from rocc.reporting.results.solved import Solved

SHARES = (0.05, 0.95)  # the quantiles of the inner band
_FAMILIES, _STRANDS = 4, 6  # the most that are drawn
_DRAWS, _CELLS = 2_000, 10_000_000


class FanBand(NamedTuple):
    """The elements that differ only in time."""

    title: str
    times: list[str]
    typical: Floats
    least: Floats
    most: Floats
    likely: Floats | None  # a row for each of `SHARES`, if there is a distribution


class Fan(NamedTuple):
    """The spread of one family over time, with a strand for each of its other indices."""

    name: str
    word: str  # what `FanBand.typical` is
    strands: list[FanBand]
    left_out: int


def fans(solved: Solved) -> Iterator[Fan]:
    """Make a fan for each recourse family that observes more as an index goes on, and each `let` beside it."""
    if not solved.model.recourse.staged:
        return
    digests, clocks, drawn = Digests(solved), list[set[int]](), 0
    for family in [*solved.families("recourse"), *filter(solved.is_random, solved.families("let"))]:
        keys = family.statement.keys
        if family.statement.kind == "recourse":
            axis = _time_axis(solved, family)
            clocks += [] if axis is None else [set(keys[:, axis].tolist())]
        else:
            axis = next((at for at in range(keys.shape[1])[::-1] if _follows(keys[:, at], clocks)), None)
        if axis is not None and drawn < _FAMILIES and (digest := digests.of(family)) and digest.varies.any():
            drawn += 1
            yield _fan(solved, digest, axis)
    if solved.plan.policy.follows_paths:
        yield from _of_states(solved)
        yield from itertools.islice(_of_prices(solved, clocks), _FAMILIES)


def _of_states(solved: Solved) -> Iterator[Fan]:
    """Make a fan of the states of a policy from SDDP, with a strand for each position among a stage's states."""
    policy, strands = paths.policy_of(solved), []
    counts = np.array([len(each) for each in policy.sample.states])
    for position in range(min(counts.max(), _STRANDS)):
        stages = np.flatnonzero(counts > position)
        values = np.array([policy.sample.states[stage][position] for stage in stages.tolist()])
        middle = int(stages[len(stages) // 2])
        title = f"the state that is {policy.staging.state_names(middle, 2)[position]} at stage {middle}"
        likely = np.quantile(values, SHARES, axis=1)
        strands.append(
            FanBand(title, list(map(str, stages)), values.mean(axis=1), values.min(axis=1), values.max(axis=1), likely)
        )
    if strands:
        yield Fan("The state", "mean", strands, int(counts.max()) - len(strands))


def _of_prices(solved: Solved, clocks: list[set[int]]) -> Iterator[Fan]:
    """Make a fan of the marginal price of each constraint that runs over the times of a rule."""
    for statement, means in solved.prices():
        keys = statement.keys
        axis = next((at for at in range(keys.shape[1])[::-1] if _follows(keys[:, at], clocks)), None)
        if axis is not None and means.any():
            family = Family(replace(statement, name=f"price of {statement.name}"), Affine.zeros(statement.size))
            digest = PathDigest(family, paths.prices_of(solved, statement), np.full(len(means), np.abs(means).max()))
            yield _fan(solved, digest, axis)


def _time_axis(solved: Solved, family: Family) -> int | None:
    """The index along which the number of observed factors changes most."""
    recourse, keys = solved.model.recourse, family.statement.keys
    stage = recourse.stage[np.searchsorted(recourse.columns, family.expr.column)]
    seen, spreads = np.diff(recourse.sees.indptr)[stage], []
    for column in keys.T if len(keys) else ():
        place = distinct(column)[1]
        spreads.append(np.ptp(np.bincount(place, seen) / np.bincount(place)))
    return int(np.argmax(spreads)) if spreads and max(spreads) > 0 else None


def _follows(codes: Ints, clocks: list[set[int]]) -> bool:
    """Whether an index runs over the times of a rule, give or take a first or a last one."""
    own = set(codes.tolist())
    return len(own) > 1 and any(len(own ^ clock) <= 1 for clock in clocks)


def _fan(solved: Solved, digest: Digest, axis: int) -> Fan:
    """Make the fan of one family along this index."""
    statement, strings = digest.family.statement, solved.model.origins.strings
    others = np.delete(statement.keys, axis, axis=1)
    first, strand = distinct(np.zeros(statement.size, np.int64), *others.T)
    strands = []
    for each in largest_few(largest(strand, digest.magnitudes, len(first)), _STRANDS).tolist():
        elements = np.flatnonzero(strand == each)
        index = [strings.show([code]) for code in others[first[each]].tolist()]
        index.insert(axis, "·")
        times = list(map(str, strings.labels(statement.keys[elements, axis])))
        least, most, _ = digest.reach(elements)
        title = f"{statement.name}[{', '.join(index)}]" if len(index) > 1 else statement.name
        strands.append(FanBand(title, times, digest.typical[elements], least, most, _likely(solved, digest, elements)))
    return Fan(statement.name, digest.word, strands, len(first) - len(strands))


def _likely(solved: Solved, digest: Digest, elements: Ints) -> Floats | None:
    """Return the quantiles of these elements, if they have a distribution."""
    if isinstance(digest, PathDigest):
        return np.asarray(np.quantile(digest.values[elements], SHARES, axis=1))
    if isinstance(digest, ScenarioDigest):
        if digest.is_listed:
            return None
        values = digest.values[elements]
        weights = np.broadcast_to(digest.weights, values.shape)
        return np.asarray(np.quantile(values, SHARES, axis=1, weights=weights, method="inverted_cdf"))
    assert isinstance(digest, RuleDigest)
    draws, rules = Draws(solved.model, (), None), ranges.some(digest.rules, elements)
    if draws.lacking().any():
        return None
    return np.asarray(np.quantile(_drawn(solved, draws, rules), SHARES, axis=1))


def _drawn(solved: Solved, draws: Draws, rules: DecisionRules) -> Floats:
    """Evaluate rules at seeded draws."""
    step = max(1, _CELLS // max(solved.model.ambiguity.count, len(rules.owner)))
    return np.hstack([rules(z) for z in draws.chunks(_DRAWS, step, solved.model.options.seed)])
