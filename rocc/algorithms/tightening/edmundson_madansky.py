"""A decision at each point of a grid over the support, and their interpolation between (`plans/interpolation.py`).

Moving each outcome at random to the corners of its cell keeps its mean, and so makes no convex cost lower. A law
becomes weights on the grid (Edmundson and Madansky), and other facts become limits on them. With two points for each
factor this is the tree of a box's vertices; with the mean between them, the three-point laws of Ben-Tal and Hochman.
Those lose nothing, and for laws and variances the loss falls with the square of a cell's width.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms import rewrites
from rocc.algorithms.base import DualBound
from rocc.algorithms.bracketing import comonotone, discretisation, relaxation, stated, wait_and_see
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation.scenario_pool import SHOWN
from rocc.algorithms.tightening.restatements import safe_form
from rocc.common.arrays import Floats
from rocc.common.limits import check_size
from rocc.model.ir.ambiguity import AmbiguitySet, Listing
from rocc.model.ir.columns import ENTROPIC, EVAR
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.model.uncertainty import marginals
from rocc.plans.policies.decision_rules import ScenarioTable
from rocc.plans.policies.interpolated import Interpolation
from rocc.plans.second_stage import value_function

FACTORS = 20  # past which even two points for each are too many
_FAINTEST = 1e-13  # a weight that rounding can hide, and that an exponential could still make count
_REACH = 2000.0  # standard deviations that a grid follows an endless side, in ever longer steps


class GridAxis(NamedTuple):
    """One factor's part of the grid."""

    points: Floats
    weights: Floats | None = None  # where the facts fix them
    rays: tuple[float, float] = (0.0, 0.0)  # with weights: the mean distance below the grid, and above it
    is_lossless: bool = True


def applies(model: Model) -> bool:
    ambiguity = model.ambiguity
    if ambiguity.scenarios or stated.unhandled(ambiguity) or (ambiguity.support.group >= 0).any():
        return False
    if not value_function.is_linear(model) or any(item.over for item in model.statements):
        return False
    if (model.objective and model.objective.kind == "P") or any(chance.exact for chance in model.chances):
        return False
    if (_tolerances(model) == 0).any():  # the worst outcome that can happen need not be a corner that does
        return False
    moving = ambiguity.support.lower < ambiguity.support.upper
    has_rays = not ambiguity.bounded[moving].all()
    return (0 < moving.sum() <= FACTORS or _is_separable(model)) and not (has_rays and model.recourse.staged)


def _tolerances(model: Model) -> Floats:
    """The parameter of each measure that weighs outcomes exponentially."""
    columns = model.columns
    return columns.parameter[: columns.size][np.isin(columns.kind[: columns.size], (ENTROPIC, EVAR))]


def _is_separable(model: Model) -> bool:
    """Its recourse is then solved afresh at each outcome."""
    return comonotone.is_separable(model) and not (len(model.recourse.columns) and wait_and_see.obstacle(model))


def name(model: Model) -> str:
    ambiguity = model.ambiguity
    if not relaxation.has_distribution(model) or not (
        ambiguity.laws or stated.kinds(ambiguity) - {"independent", "uncorrelated"}
    ):
        return "the tree of vertices" if model.recourse.staged else "the corners of the support"
    if ambiguity.follows("discrete")[1:].all():
        return "listing the outcomes"
    return "three-point laws" if not ambiguity.laws and np.isinf(ambiguity.std).all() else "the corners of a partition"


def solve(tracker: BoundsTracker, most: int) -> int | None:
    """Try a grid of at most `most` points. Returns how many it had if a finer one may do better."""
    (model, same), ambiguity = safe_form(tracker.model), tracker.model.ambiguity
    weighed, is_separable = relaxation.has_distribution(model), _is_separable(tracker.model)
    axes = _axes_apart(model, most) if is_separable else _axes(model, most, weighed)
    count = (sum if is_separable else math.prod)([len(axis.points) for axis in axes])
    if count > most:
        return 0
    check_size(count * relaxation.work(model), "terms")
    is_fixed = not weighed or _is_product(ambiguity, axes)
    points, masses = [axis.points for axis in axes], [_masses(axis, weighed and is_fixed) for axis in axes]
    if is_separable:
        corners, weights = comonotone.rising_together(points, masses)
    else:
        corners, weights = discretisation.grid_of(np.ones(ambiguity.count), range(1, ambiguity.count), points, masses)
    if len(_tolerances(model)) and not all(axis.is_lossless for axis in axes):
        weights = np.maximum(weights, _FAINTEST)
    directions, distances = _rays(tracker, axes)
    values, weights = np.vstack([corners, directions]), np.append(weights, distances)
    scenarios = Scenarios(values, weights, np.arange(1, len(values) + 1)[:, None], None)
    listing = Listing() if is_fixed else _limits(ambiguity, axes, values)
    found = relaxation.solved(relaxation.listed_model(model, scenarios, listing), tracker.session)

    answer, method = found.answer, name(model)
    answer.trace.note(None, f"tightened by {method}: {len(values):,} outcomes", "safe")
    if answer.plan and isinstance(policy := answer.plan.policy, ScenarioTable) and len(model.recourse.columns):
        has_middle = (np.isfinite(ambiguity.mad) & ~ambiguity.follows())[1:].any()
        if is_separable or (weighed and is_fixed and has_middle):
            # The best recourse has a convex cost, so the widest law is the worst for it.
            policy = wait_and_see.policy(model, answer.plan.x, rewrites.listed(corners, weights[: len(corners)]))
        else:
            at_corners, along_rays = np.split(policy.values, [len(corners)], axis=1)
            between = Interpolation(points, at_corners, directions, along_rays)
            policy = policy._replace(kind="interpolated", elsewhere=between)
        answer = replace(answer, plan=answer.plan._replace(policy=policy))
    tracker.offer(answer, method)

    is_lossless = all(axis.is_lossless for axis in axes) and (not weighed or _has_all_facts(model, is_fixed))
    if is_lossless and same and found.cost is not None and not tracker.is_weakened:
        shown = None if is_separable else _shown(model, scenarios, found.weights, is_fixed)
        tracker.bound(DualBound(found.cost, method, shown, weighted=weighed))
    return None if all(axis.is_lossless for axis in axes) else count


def _masses(axis: GridAxis, is_fixed: bool) -> Floats:
    return axis.weights if is_fixed and axis.weights is not None else np.full(len(axis.points), 1 / len(axis.points))


def _axes_apart(model: Model, most: int) -> list[GridAxis]:
    factors = range(1, model.ambiguity.count)
    return [_axis(model, factor, max(most // len(factors), 2), weighed=True) for factor in factors]


def _axes(model: Model, most: int, weighed: bool) -> list[GridAxis]:
    """The factors that gain from a finer grid share what the others leave."""
    factors = range(1, model.ambiguity.count)
    coarse = [_axis(model, factor, 2, weighed) for factor in factors]
    growing = [factor for factor, axis in zip(factors, coarse, strict=True) if not axis.is_lossless]
    room = most / np.prod([float(len(axis.points)) for axis in coarse if axis.is_lossless])
    for at, factor in enumerate(growing):
        coarse[factor - 1] = _axis(model, factor, max(int(room ** (1 / (len(growing) - at)) + 1e-9), 2), weighed)
        room /= len(coarse[factor - 1].points)
    return coarse


def _axis(model: Model, factor: int, count: int, weighed: bool) -> GridAxis:
    ambiguity = model.ambiguity
    lower, upper = ambiguity.support.lower[factor], ambiguity.support.upper[factor]
    ends = np.unique([end for end in (lower, upper) if np.isfinite(end)] or [0.0])
    if weighed and (own := marginals.marginal(ambiguity.laws, factor)):
        points = own.grid(count)
        weights, *rays = own.corners(points)
        is_complete = own.points is not None and len(points) == len(own.points) and np.isfinite(own.upper)
        return GridAxis(points, weights, (rays[0], rays[1]), bool(is_complete))
    if not weighed or not ambiguity.mean_known[factor] or lower == upper:
        return GridAxis(ends, np.ones(1) if lower == upper else None)
    mean, std, mad = ambiguity.means.lower[factor], ambiguity.std[factor], ambiguity.mad[factor]
    if np.isfinite(std) and 0 < std**2 < (upper - mean) * (mean - lower) * (1 - 1e-9):
        first, last = np.arcsinh(np.clip([(lower - mean) / std, (upper - mean) / std], -_REACH, _REACH))
        inner = mean + std * np.sinh(np.linspace(first, last, max(count - 1, 2)))
        inner = inner[np.isfinite(lower) * 1 : len(inner) - np.isfinite(upper)]
        return GridAxis(
            np.unique(np.concatenate([ends[np.isin(ends, (lower, upper))], inner, [mean]])), is_lossless=False
        )
    points = np.unique(np.append(ends[np.isin(ends, (lower, upper))], [mean] * bool(np.isfinite(mad) or len(ends) < 2)))
    if not ambiguity.bounded[factor] or (
        np.isfinite(mad) and len(model.recourse.columns) and wait_and_see.obstacle(model)
    ):
        return GridAxis(points)
    half = min(mad / 2, (upper - mean) * (mean - lower) / (upper - lower))
    low, high = (half / room if room else 0.0 for room in (mean - lower, upper - mean))
    weights = (points == lower) * low + (points == upper) * high
    return GridAxis(points, weights + (points == mean) * max(1 - weights.sum(), 0))


def _is_product(ambiguity: AmbiguitySet, axes: list[GridAxis]) -> bool:
    """Whether the facts fix one worst distribution on the grid."""
    moving = ambiguity.support.lower < ambiguity.support.upper
    return all(axis.weights is not None for axis in axes) and bool(ambiguity.independent[moving].all())


def _rays(tracker: BoundsTracker, axes: list[GridAxis]) -> tuple[Floats, Floats]:
    """A direction for each endless side, and the mean distance along it."""
    support, scale = tracker.model.ambiguity.support, tracker.frame.scale
    sides = [
        (factor, side)
        for factor in range(1, len(scale))
        for side in (0, 1)
        if np.isinf((support.lower, support.upper)[side][factor])
    ]
    directions = np.zeros((len(sides), len(scale)))
    for at, (factor, side) in enumerate(sides):
        directions[at, factor] = (2 * side - 1) * scale[factor]
    return directions, np.array([axes[factor - 1].rays[side] / scale[factor] for factor, side in sides])


def _limits(ambiguity: AmbiguitySet, axes: list[GridAxis], values: Floats) -> Listing:
    """What the facts leave of the grid's weights. Independence is set aside, and so are floors on spreads."""
    mass, known = values[:, 0], ambiguity.mean_known
    mean = np.where(known, ambiguity.means.lower, 0)
    gap = (values - mass[:, None] * mean).T
    found = [stated.Feature(mass[None], np.ones(1), np.ones(1))]
    found.append(stated.Feature(gap[1:], (ambiguity.means.lower - mean)[1:], (ambiguity.means.upper - mean)[1:]))

    marks, masses = [], []  # of each law: which outcomes stand at each of its points, and the weights of those

    def at_most(feature: Floats, limit: float) -> None:
        found.append(stated.Feature(feature[None], np.full(1, -np.inf), np.full(1, limit)))

    for factor, axis in enumerate(axes, 1):
        if ambiguity.follows()[factor] and axis.weights is not None:
            at = np.flatnonzero(mass)
            places = np.searchsorted(axis.points, values[at, factor]), at
            marks.append(sparse.csr_array((mass[at], places), shape=(len(axis.points), len(mass))))
            masses.append(axis.weights)
            for side, distance in zip((-1, 1), axis.rays, strict=True):
                at_most(np.maximum(side * values[:, factor], 0) * (1 - mass), distance)
        elif known[factor] and (mean[factor] in axis.points or np.isinf(ambiguity.mad[factor])):
            at_most(np.abs(gap[factor]), ambiguity.mad[factor])
            at_most(_below_square(axis.points - mean[factor], gap[factor], mass), ambiguity.std[factor] ** 2)
    if stated.has_pairs(ambiguity) and mass.all() and known.all():  # factors move to their corners independently
        first, second, covariances = stated.pairs(ambiguity)
        found.append(stated.Feature(gap[first] * gap[second], covariances, covariances))
    listing = stated.limits(ambiguity, values, np.zeros(len(values), np.int64), found)
    assert listing.features is not None
    low, high = (np.concatenate([end, *masses]) for end in (listing.low, listing.high))
    return listing._replace(features=sparse.csr_array(sparse.vstack([listing.features, *marks])), low=low, high=high)


def _below_square(points: Floats, gap: Floats, mass: Floats) -> Floats:
    """A function on the grid whose interpolation lies below the square. Along a ray it follows the last tangent."""
    widths = np.diff(points, prepend=points[0], append=points[-1])
    sag = (np.maximum(widths[:-1], widths[1:]) / 2) ** 2
    return np.where(mass > 0, gap**2 - np.interp(gap, points, sag), 2 * gap * np.where(gap > 0, points[-1], points[0]))


def _has_all_facts(model: Model, is_fixed: bool) -> bool:
    """Whether every distribution on the grid that was allowed also fits, or is a limit of some that do."""
    ambiguity = model.ambiguity
    if ambiguity.facts.covariances or (relaxation.shares_a_distribution(model) and not is_fixed):
        return False
    unlimited = np.isinf(ambiguity.std) | ambiguity.follows()
    roomy = ambiguity.mean_known & ambiguity.bounded & (ambiguity.std > 0)  # such a variance did not refine the grid
    allowed = {"mad", "std"} | ({"independent", "uncorrelated"} if is_fixed else set())
    spreads = (unlimited | roomy) & (np.isinf(ambiguity.mad) | ambiguity.mean_known)
    return stated.kinds(ambiguity) <= allowed and bool(spreads[1:].all()) and (is_fixed or not ambiguity.laws)


def _shown(model: Model, scenarios: Scenarios, worst: Floats | None, is_fixed: bool) -> Scenarios | None:
    weights = scenarios.weights if is_fixed else worst
    if weights is None or (kept := weights > 1e-9).sum() > SHOWN:
        return None
    values, weights = scenarios.values[kept], weights[kept] / weights[kept].sum()
    fits = not relaxation.has_distribution(model) or stated.fits(
        model, values, weights, np.zeros(len(values), np.int64)
    )
    return Scenarios(values, weights, scenarios.keys[kept], None) if fits and values[:, 0].all() else None
