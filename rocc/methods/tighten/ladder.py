"""The methods that `tighten` tries, from cheap to dear. Each offers plans and bounds to the contest."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.methods import structure
from rocc.methods.base import Task
from rocc.methods.bracket import quantiles, relaxation, sampling
from rocc.methods.bracket.contest import CONFIDENCE, Contest
from rocc.methods.bracket.search import HEAVY, LIGHT, Bounder
from rocc.methods.tighten import afresh, break_points, fewer_facts, generation, grids, restatements, shares
from rocc.plans import value_function

_SMALL, _LARGE = 60_000, 2_500_000  # nonzeros of a grid's program, on the first try and at most
_GROWTH = 6  # of a grid or a sample from one try to the next
_MANY = 4  # factors with laws from which draws may do better than a grid


class Rung(NamedTuple):
    name: Callable[[Model], str]
    applies: Callable[[Model], bool]
    run: Callable[[Bounder], None]


def climb(contest: Contest, bounder: Bounder) -> None:
    for rung in RUNGS:
        if not contest.is_over and rung.applies(contest.model):
            with contest.trying(rung.name(contest.model)):
                rung.run(bounder)


def would_try(model: Model) -> list[str]:
    model = replace(model, options=model.options._replace(samples=0))
    return list(dict.fromkeys(rung.name(model) for rung in RUNGS if rung.applies(model)))


def _is_listed_whole(model: Model) -> bool:
    """Whether listing the outcomes needs more than a grid can do."""
    return restatements.is_listable(model) and (bool(model.chances) or not grids.applies(model))


def _grids(least: int, most: int) -> Callable[[Bounder], None]:
    """Ever finer grids, of so many nonzeros, each followed by a bound of that size."""

    def run(bounder: Bounder) -> None:
        contest, work = bounder.contest, least
        while not contest.is_over and work <= most:
            started = time.monotonic()
            # No solver can be stopped while it sets up, so a grid that is sure to take too long is not begun.
            if started + _GROWTH * contest.grid_seconds > contest.session.clock.deadline:
                contest.skip(grids.name(contest.model), "a finer grid would not end within the time limit")
                return
            points = grids.solve(contest, work // relaxation.work(contest.model))
            contest.grid_seconds = time.monotonic() - started
            if points is None:
                return
            if points and not contest.is_over:
                bounder.run(LIGHT._replace(work=work), draws=False)
            if points and work > _SMALL and contest.answer.method != grids.name(contest.model):
                return  # even a large grid did not give the best plan
            work *= _GROWTH
        if not contest.is_over and most == _LARGE:
            contest.skip(grids.name(contest.model), f"a finer grid would have more than {most:,} nonzeros")

    return run


def _break_points(bounder: Bounder) -> None:
    contest = bounder.contest
    for knots in (1, 3):
        if (knots + 1) ** 2 * contest.answer.size["nonzeros"] > _LARGE:
            contest.skip(break_points.NAME, f"{knots} for each factor would take more than {_LARGE:,} nonzeros")
        elif not contest.is_over:
            break_points.solve(contest, knots)


def _can_sample(model: Model) -> bool:
    knowledge = model.knowledge
    has_laws = knowledge.follows().sum() >= _MANY and (bool(knowledge.scenarios) or bool(knowledge.follows()[1:].all()))
    return has_laws and sampling.can_evaluate(model) and not afresh.obstacle(model)


def _samples(bounder: Bounder) -> None:
    """Plans from ever more draws. Each promises the upper end of its interval on fresh ones."""
    contest, model = bounder.contest, bounder.model
    count = max(_SMALL // relaxation.work(model), 50)
    while not contest.is_over and count * relaxation.work(model) <= _LARGE:
        trace = Trace(model.origins)
        trace.note(None, f"solved on {count:,} stratified draws", "sampled")
        answer = structure.solve(Task(sampling.stratified(model, count, model.options.seed), trace), contest.session)
        if answer.status != "optimal" or answer.plan is None or answer.objective is None:
            return
        if (cost := sampling.from_above(model, answer.plan, count, contest.risk("high"), contest.session)) is not None:
            cost = max(cost, contest.sense * answer.objective)
            answer = replace(answer, objective=contest.sense * cost)
            answer = afresh.with_optimal_recourse(model, answer) if len(model.recourse.columns) else answer
            contest.offer(answer, f"{count:,} draws", cost, CONFIDENCE)
        if side := sampling.from_below(model, answer.plan, count, contest.risk("low"), contest.session):
            contest.bound(side)
        count *= _GROWTH


def _plain(name: str, applies: Callable[[Model], bool], run: Callable[[Contest], None]) -> Rung:
    return Rung(lambda _: name, applies, lambda bounder: run(bounder.contest))


def _has_rule(model: Model) -> bool:
    return len(model.recourse.columns) > 0 and restatements.is_bounded(model) and value_function.is_linear(model)


_OTHER_SIDE = "a bound from the other side"
RUNGS = [
    _plain("the quantiles of single factors", quantiles.applies, restatements.by_quantiles),
    _plain("listing the outcomes", _is_listed_whole, restatements.by_listing),
    Rung(lambda _: _OTHER_SIDE, lambda _: True, lambda bounder: bounder.run(LIGHT, draws=False)),
    Rung(grids.name, grids.applies, _grids(_SMALL // _GROWTH, _SMALL)),
    _plain("deflection", _has_rule, restatements.by_deflection),
    _plain(
        fewer_facts.NAME,
        fewer_facts.applies,
        lambda outer: fewer_facts.solve(outer, lambda inner: climb(inner, Bounder(inner))),
    ),
    _plain(shares.NAME, shares.applies, shares.choose),
    Rung(lambda _: generation.NAME, generation.applies, lambda bounder: generation.Generation(bounder).run()),
    _plain("sums of maxima taken whole", restatements.has_maxima, restatements.by_whole_sums),
    _plain("the mgf bound", restatements.may_use_mgf, restatements.by_mgf),
    _plain("the sdp bound", restatements.may_use_sdp, restatements.by_sdp),
    Rung(lambda _: _OTHER_SIDE, lambda _: True, lambda bounder: bounder.run(LIGHT)),
    Rung(grids.name, grids.applies, _grids(_SMALL * _GROWTH, _LARGE)),
    _plain("more restarts", restatements.has_local_optima, restatements.by_restarts),
    Rung(lambda _: "samples", _can_sample, _samples),
    Rung(lambda _: break_points.NAME, break_points.applies, _break_points),
    Rung(lambda _: _OTHER_SIDE, lambda _: True, lambda bounder: bounder.run(HEAVY)),
]
