"""Bad outcomes for a plan. The recourse's cost is convex in the outcome, so moving to the extreme point along its
slope never lowers it (the mountain climbing of Konno)."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.uncertainty.outcome_sets import Outcomes
from rocc.plans.second_stage.value_function import Tangents, ValueFunction

_STEPS = 12
_GAIN = 1e-9  # relative; a step that gains less is the last


def directions(outcomes: Outcomes, count: int, rng: np.random.Generator) -> Floats:
    """All factors up, all down, and then at random, each in proportion to its range."""
    width = np.append(1, outcomes.upper - outcomes.lower)
    random = rng.normal(size=(count, len(width))) + rng.normal(size=(count, 1))
    return np.asarray(np.vstack([np.ones(len(width)), -np.ones(len(width)), random]) / np.where(width > 0, width, 1))


def extremes(outcomes: Outcomes, slopes: Floats) -> Floats:
    """The distinct outcomes at which these are largest."""
    points = outcomes.maximisers(slopes)
    return np.asarray(np.unique(points[outcomes.holds(points.T)], axis=0))


def climb(function: ValueFunction, outcomes: Outcomes, starts: Floats) -> tuple[Floats, Floats]:
    """Where each start ends, and the value there; the highest first."""
    points, (values, slopes) = starts.copy(), function(starts)
    active = np.flatnonzero(np.isfinite(values))
    for _ in range(_STEPS):
        if not len(active):
            break
        moved = outcomes.maximisers(slopes[active])
        inside = outcomes.holds(moved.T)
        active, moved = active[inside], moved[inside]
        found: Tangents = function(moved)
        higher = found.values > values[active] + _GAIN * np.abs(values[active])
        active = active[higher]
        points[active], values[active], slopes[active] = moved[higher], found.values[higher], found.slopes[higher]
        active = active[np.isfinite(values[active])]
    first = np.unique(points, axis=0, return_index=True)[1]
    order = first[np.argsort(-np.nan_to_num(values[first], nan=-np.inf), kind="stable")]
    return points[order], values[order]
