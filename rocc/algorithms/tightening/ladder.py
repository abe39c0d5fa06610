"""The methods that `tighten` tries, from cheap to dear. Each offers plans and bounds to the contest."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from rocc.algorithms import registry
from rocc.algorithms.base import Task
from rocc.algorithms.bracketing import quantiles, relaxation, wait_and_see
from rocc.algorithms.bracketing.tracker import CONFIDENCE, BoundsTracker
from rocc.algorithms.column_and_constraint_generation import two_stage
from rocc.algorithms.sample_average_approximation import confidence_bounds
from rocc.algorithms.tightening import (
    edmundson_madansky,
    fewer_facts,
    piecewise_linear_rules,
    restatements,
    risk_allocation,
)
from rocc.algorithms.tightening.dual_bound import HEAVY, LIGHT, Bounder
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.plans.second_stage import value_function

_SMALL, _LARGE = 60_000, 2_500_000  # nonzeros of a grid's program, on the first try and at most
_GROWTH = 6  # of a grid or a sample from one try to the next
_MANY = 4  # factors with laws from which draws may do better than a grid


class Rung(NamedTuple):
    name: Callable[[Model], str]
    applies: Callable[[Model], bool]
    run: Callable[[Bounder], None]


def climb(tracker: BoundsTracker, bounder: Bounder) -> None:
    for rung in RUNGS:
        if not tracker.is_over and rung.applies(tracker.model):
            with tracker.trying(rung.name(tracker.model)):
                rung.run(bounder)


def would_try(model: Model) -> list[str]:
    model = replace(model, options=model.options._replace(samples=0))
    return list(dict.fromkeys(rung.name(model) for rung in RUNGS if rung.applies(model)))


def _is_listed_whole(model: Model) -> bool:
    """Whether listing the outcomes needs more than a grid can do."""
    return restatements.is_listable(model) and (bool(model.chances) or not edmundson_madansky.applies(model))


def _grids(least: int, most: int) -> Callable[[Bounder], None]:
    """Ever finer grids, of so many nonzeros, each followed by a bound of that size."""

    def run(bounder: Bounder) -> None:
        tracker, work = bounder.tracker, least
        while not tracker.is_over and work <= most:
            started = time.monotonic()
            # No solver can be stopped while it sets up, so a grid that is sure to take too long is not begun.
            if started + _GROWTH * tracker.grid_seconds > tracker.session.clock.deadline:
                tracker.skip(edmundson_madansky.name(tracker.model), "a finer grid would not end within the time limit")
                return
            points = edmundson_madansky.solve(tracker, work // relaxation.work(tracker.model))
            tracker.grid_seconds = time.monotonic() - started
            if points is None:
                return
            if points and not tracker.is_over:
                bounder.run(LIGHT._replace(work=work), draws=False)
            if points and work > _SMALL and tracker.answer.method != edmundson_madansky.name(tracker.model):
                return  # even a large grid did not give the best plan
            work *= _GROWTH
        if not tracker.is_over and most == _LARGE:
            tracker.skip(edmundson_madansky.name(tracker.model), f"a finer grid would have more than {most:,} nonzeros")

    return run


def _break_points(bounder: Bounder) -> None:
    tracker = bounder.tracker
    for knots in (1, 3):
        if (knots + 1) ** 2 * tracker.answer.size["nonzeros"] > _LARGE:
            tracker.skip(
                piecewise_linear_rules.NAME, f"{knots} for each factor would take more than {_LARGE:,} nonzeros"
            )
        elif not tracker.is_over:
            piecewise_linear_rules.solve(tracker, knots)


def _can_sample(model: Model) -> bool:
    ambiguity = model.ambiguity
    has_laws = ambiguity.follows().sum() >= _MANY and (bool(ambiguity.scenarios) or bool(ambiguity.follows()[1:].all()))
    return has_laws and confidence_bounds.can_evaluate(model) and not wait_and_see.obstacle(model)


def _samples(bounder: Bounder) -> None:
    """Plans from ever more draws. Each promises the upper end of its interval on fresh ones."""
    tracker, model = bounder.tracker, bounder.model
    count = max(_SMALL // relaxation.work(model), 50)
    while not tracker.is_over and count * relaxation.work(model) <= _LARGE:
        trace = Trace(model.origins)
        trace.note(None, f"solved on {count:,} stratified draws", "sampled")
        answer = registry.solve(
            Task(confidence_bounds.stratified(model, count, model.options.seed), trace), tracker.session
        )
        if answer.status != "optimal" or answer.plan is None or answer.objective is None:
            return
        if (
            cost := confidence_bounds.from_above(model, answer.plan, count, tracker.risk("high"), tracker.session)
        ) is not None:
            cost = max(cost, tracker.sense * answer.objective)
            answer = replace(answer, objective=tracker.sense * cost)
            answer = wait_and_see.with_optimal_recourse(model, answer) if len(model.recourse.columns) else answer
            tracker.offer(answer, f"{count:,} draws", cost, CONFIDENCE)
        if side := confidence_bounds.from_below(model, answer.plan, count, tracker.risk("low"), tracker.session):
            tracker.bound(side)
        count *= _GROWTH


def _plain(name: str, applies: Callable[[Model], bool], run: Callable[[BoundsTracker], None]) -> Rung:
    return Rung(lambda _: name, applies, lambda bounder: run(bounder.tracker))


def _has_rule(model: Model) -> bool:
    return len(model.recourse.columns) > 0 and restatements.is_bounded(model) and value_function.is_linear(model)


_OTHER_SIDE = "a bound from the other side"
RUNGS = [
    _plain("the quantiles of single factors", quantiles.applies, restatements.by_quantiles),
    _plain("listing the outcomes", _is_listed_whole, restatements.by_listing),
    Rung(lambda _: _OTHER_SIDE, lambda _: True, lambda bounder: bounder.run(LIGHT, draws=False)),
    Rung(edmundson_madansky.name, edmundson_madansky.applies, _grids(_SMALL // _GROWTH, _SMALL)),
    _plain("deflection", _has_rule, restatements.by_deflection),
    _plain(
        fewer_facts.NAME,
        fewer_facts.applies,
        lambda outer: fewer_facts.solve(outer, lambda inner: climb(inner, Bounder(inner))),
    ),
    _plain(risk_allocation.NAME, risk_allocation.applies, risk_allocation.choose),
    Rung(lambda _: two_stage.NAME, two_stage.applies, lambda bounder: two_stage.Generation(bounder).run()),
    _plain("sums of maxima taken whole", restatements.has_maxima, restatements.by_whole_sums),
    _plain("the mgf bound", restatements.may_use_mgf, restatements.by_mgf),
    _plain("the sdp bound", restatements.may_use_sdp, restatements.by_sdp),
    Rung(lambda _: _OTHER_SIDE, lambda _: True, lambda bounder: bounder.run(LIGHT)),
    Rung(edmundson_madansky.name, edmundson_madansky.applies, _grids(_SMALL * _GROWTH, _LARGE)),
    _plain("more restarts", restatements.has_local_optima, restatements.by_restarts),
    Rung(lambda _: "samples", _can_sample, _samples),
    Rung(lambda _: piecewise_linear_rules.NAME, piecewise_linear_rules.applies, _break_points),
    Rung(lambda _: _OTHER_SIDE, lambda _: True, lambda bounder: bounder.run(HEAVY)),
]
