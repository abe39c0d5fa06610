"""Scenarios with facts inside (the event-wise sets of Chen, Sim and Xiong).

Each scenario gets its own copy of the factors, and all copies are derived as one `AmbiguitySet`. A row that is restated
for a scenario has only that one's copies, so every bound applies to it, and serves all scenarios at once.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, flags, members
from rocc.common.limits import check_size
from rocc.errors import ModelError, located
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Events
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import AnyFact, Facts, Relation, Scenarios
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import copies, finite
from rocc.model.uncertainty.beside_balls import usable
from rocc.model.uncertainty.derive import derive
from rocc.model.uncertainty.stated_facts import with_moments_of_joint_laws


def with_events(
    facts: Facts, sets: Mapping[str, Sequence[Relation]], columns: Columns, tags: Ints, trace: Trace
) -> AmbiguitySet:
    """What holds over all scenarios together, with what holds in each as its `events`."""
    near = facts.ball or facts.reweighting or facts.fragility
    if near and near.kind == "wasserstein":
        hint = "pin every factor in every scenario, or state a ball around each: norm2(z - sample) <= radius"
        raise ModelError("a Wasserstein distance is measured from scenarios that are single outcomes", near.span, hint)
    finite.refuse_ball_around_several(facts)
    assert facts.scenarios is not None
    overall = facts.copy()
    overall.scenarios, overall.blocks, overall.ball, overall.reweighting = None, [], None, None
    stated = derive(overall, {}, columns, tags, Trace(trace.origins))  # its errors are not those of one scenario
    with located(facts.scenarios.span):
        events = _events(facts, stated, columns.copy(), trace)

    # The factors stay within the scenarios' ranges, and their means within what the scenarios' means allow.
    free, span = np.flatnonzero(~stated.follows())[1:], facts.scenarios.span
    assert span is not None
    is_moved, own = bool(near and near.radius > 0), events.copy[:, free]
    lower, upper = (end[own] for end in events.given.support.hull)
    overall.support.append(Relation.interval(free, lower.min(axis=0), upper.max(axis=0), span))
    least, most = (end[own] for end in events.given.means.hull)
    least, most = (least.min(axis=0), most.max(axis=0)) if is_moved else (_mean(events, least), _mean(events, most))
    overall.means.append(Relation.interval(free, least, most, span))
    ambiguity = derive(overall, sets, columns, tags, trace)
    return replace(ambiguity, facts=facts, events=events, ball=near if is_moved else None)


def around_scenarios(ambiguity: AmbiguitySet, columns: Columns, trace: Trace, with_facts: bool) -> AmbiguitySet:
    """A Wasserstein ball as events: in each, the factors range over the whole support.

    The facts beside the ball stay only `with_facts`.
    """
    assert ambiguity.scenarios is not None
    facts, (values, weights, keys, span) = Facts(), ambiguity.scenarios
    facts.bounds = list(ambiguity.support.written)
    beside, taken = facts.copy(), usable(ambiguity, columns) if with_facts else []
    for field in ("means", "moments", "marginals", "spreads"):
        setattr(
            beside, field, [fact for fact in getattr(ambiguity.facts, field) if any(fact is each for each in taken)]
        )
    overall = derive(beside, {}, columns, ambiguity.tags, trace)
    facts.scenarios = Scenarios(values * np.nan, weights, keys, span)
    events = _events(facts, overall, columns.copy(), trace)
    return replace(overall, sets=ambiguity.sets, events=events)


def _mean(events: Events, values: Floats) -> Floats:
    """Average values over the scenarios that can happen."""
    possible = events.weights > 0
    return np.asarray(events.weights[possible] @ values[possible])


def _events(facts: Facts, stated: AmbiguitySet, columns: Columns, trace: Trace) -> Events:
    """Copy the factors and their facts for each scenario, and derive them together."""
    assert facts.scenarios is not None
    blocks, count, span = [facts.scenarios, *facts.blocks], stated.count, facts.scenarios.span
    assert span is not None
    sizes = [len(block.weights) for block in blocks]
    if facts.blocks:
        check_size(math.prod(sizes), "combinations", "use fewer blocks or scenarios")
    check_size(math.prod(sizes) * count * 16, "terms", "use fewer scenarios")
    digits = np.indices(sizes).reshape(len(blocks), -1)  # blocks by combinations
    offsets, given = np.arange(digits.shape[1]) * (count - 1), Facts()
    is_apart = _independent(facts, count) & ~_factors_in_blocks(facts, blocks, stated, columns, trace)

    for field, fact in _everywhere(facts, is_apart):
        getattr(given, field).append(copies.for_each(fact, columns, offsets))
    for block, digit in zip(blocks, digits, strict=True):
        scenario, factor = np.nonzero(~np.isnan(block.values[digit, 1:]))
        pins = Affine.unit(factors=offsets[scenario] + factor + 1) - block.values[digit[scenario], factor + 1]
        given.support.append(Relation(pins, True, block.span or span))
    for field, fact, number, scenario in facts.conditional:
        combination, elements = members(scenario, digits[number], sizes[number])
        getattr(given, field).append(copies.copied(fact, columns, elements, offsets[combination]))

    keys = np.hstack([block.keys[digit] for block, digit in zip(blocks, digits, strict=True)])
    weights = np.prod([block.weights[digit] for block, digit in zip(blocks, digits, strict=True)], axis=0)
    scenario = np.append(0, np.repeat(np.arange(len(offsets)), count - 1))

    def place(factor: int) -> str:
        """Name the scenario that a copy belongs to."""
        return f" in scenario {trace.origins.strings.show(keys[scenario[factor]])}"

    tags = np.append(-1, np.tile(stated.tags[1:], len(offsets)))
    ambiguity = derive(given, {}, columns, tags, trace, place=place)
    if facts.blocks:
        trace.note(None, "the blocks are independent in their scenarios, but not taken to be so within them", "safe")
    copy = (offsets[:, None] + np.arange(count)) * (np.arange(count) > 0)
    return Events(weights, keys, copy, scenario, ambiguity, columns, is_apart, span)


def _independent(facts: Facts, count: int) -> Bools:
    """The factors that are stated to be independent of all else."""
    return flags(np.concatenate([NO_INTS, *(f.factors for f in facts.marginals if f.kind == "independent")]), count)


def _everywhere(facts: Facts, apart: Bools) -> list[tuple[str, AnyFact]]:
    """What holds in each scenario too: supports, laws, and the facts on factors that are `apart` from all blocks."""
    implied = Facts()
    implied.joint_laws = facts.joint_laws
    implied = with_moments_of_joint_laws(implied)
    for relation in facts.means:
        alone = (relation.expr.count(relation.expr.factor > 0) == 1) & relation.expr.any(apart[relation.expr.factor])
        implied.means.append(relation._replace(expr=relation.expr[alone]))
    for fact in facts.marginals:
        own = apart[fact.factors]
        if own.any():
            implied.marginals.append(fact._replace(factors=fact.factors[own], values=fact.values[own]))
    implied.bounds, implied.support, implied.laws = facts.bounds, facts.support, facts.laws
    fields = ("bounds", "support", "laws", "means", "marginals", "covariances")
    return [(field, fact) for field in fields for fact in getattr(implied, field)]


def _factors_in_blocks(
    facts: Facts, blocks: Sequence[Scenarios], stated: AmbiguitySet, columns: Columns, trace: Trace
) -> Bools:
    """The factors that some block is about. Blocks and laws are independent, so they share none."""
    lawful, taken = stated.follows(), np.zeros(stated.count, np.bool_)
    for number, block in enumerate(blocks):
        named = [copies.factors_of(each.fact, columns) for each in facts.conditional if each.block == number]
        pinned = 1 + np.flatnonzero(~np.isnan(block.values[:, 1:]).all(axis=0))
        own = flags(np.concatenate([NO_INTS, pinned, *named]), stated.count)
        if (clash := own & (lawful | taken)).any():
            name = trace.origins.describe(int(stated.tags[clash.argmax()]))
            both = "both a law and scenarios" if lawful[clash.argmax()] else "facts in two 'scenarios' blocks"
            raise ModelError(f"{name} has {both}", block.span, "keep one of them")
        taken |= own
    return taken
