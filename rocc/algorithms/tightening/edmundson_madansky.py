"""Edmundson-Madansky upper bounds: a decision at each point of a grid over the support, and interpolation between.

Moving each outcome at random to the corners of its cell keeps its mean, and so makes no convex cost lower. A law
becomes weights on the grid (Edmundson and Madansky), and other facts become limits on them. With two points for each
factor this is the tree of a box's vertices; with the mean between them, the three-point laws of Ben-Tal and Hochman.
Those lose nothing, and for laws and variances the loss falls with the square of a cell's width.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms import rewrites
from rocc.algorithms.answer import DualBound
from rocc.algorithms.bracketing import comonotone, discretisation, fitting, relaxation, wait_and_see
from rocc.algorithms.bracketing.quantiles import safe_form
from rocc.algorithms.bracketing.refinement import GROWTH, LARGE, SMALL, Refinement
from rocc.algorithms.bracketing.tracker import BoundsTracker
from rocc.algorithms.column_and_constraint_generation.scenario_pool import SHOWN
from rocc.algorithms.task import Task
from rocc.algorithms.tightening import dual_bound
from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.common.limits import check_size
from rocc.errors import NotApplicable
from rocc.model.ir.ambiguity import AmbiguitySet, Listing, MomentConstraints
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.model.laws.discrete import Discrete
from rocc.model.laws.marginal import marginal_of
from rocc.model.risk.catalogue import mgf_kinds
from rocc.model.uncertainty import moment_constraints
from rocc.model.uncertainty.moment_constraints import MomentRows
from rocc.plans.policies.interpolation import Interpolation
from rocc.plans.policies.tabular import Interpolated, ScenarioTable
from rocc.plans.second_stage import value_function

FACTORS = 20  # past which even two points for each are too many
_REACH = 2000.0  # standard deviations that a grid follows an endless side, in ever longer steps


class GridAxis(NamedTuple):
    """One factor's part of the grid."""

    points: Floats
    weights: Floats | None = None  # where the facts fix them
    rays: tuple[float, float] = (0.0, 0.0)  # with weights: the mean distance below the grid, and above it
    is_lossless: bool = True


class CoarseGrids(Refinement):
    """Ever finer grids, each followed by a lower bound of the same size."""

    name = "grids"
    least, most = SMALL // GROWTH, SMALL  # nonzeros of their programs

    def title(self, model: Model) -> str:
        return name(model)

    def refusal(self, task: Task) -> str | None:
        return obstacle(task.model)

    def refine(self, tracker: BoundsTracker) -> None:
        model, work, last = tracker.model, self.least, tracker.shared(_LastGrid)
        while not tracker.is_over and work <= self.most:
            started = time.monotonic()
            # No solver can be stopped while it sets up, so a grid that is sure to take too long is not begun.
            if started + GROWTH * last.seconds > tracker.session.clock.deadline:
                raise NotApplicable("a finer grid would not end within the time limit")
            points = solve(tracker, work // relaxation.work(model))
            last.seconds = time.monotonic() - started
            if points is None:
                return
            if points and not tracker.is_over:
                dual_bound.raise_bound(tracker, dual_bound.LIGHT._replace(work=work), draws=False)
            if points and work > SMALL and not isinstance(tracker.leader, CoarseGrids):
                return  # even a large grid did not give the best plan
            work *= GROWTH
        if not tracker.is_over and self.most == LARGE:
            raise NotApplicable(f"a finer grid would have more than {LARGE:,} nonzeros")


class FineGrids(CoarseGrids):
    """The same, up to the largest size."""

    least, most = SMALL * GROWTH, LARGE


class _LastGrid:
    """How long the last grid of one tracker took."""

    def __init__(self, tracker: BoundsTracker) -> None:
        self.seconds = 0.0


def obstacle(model: Model) -> str | None:
    """Say why no grid gives a safe plan, if so."""
    ambiguity = model.ambiguity
    if ambiguity.scenarios or (ambiguity.support.group >= 0).any() or any(item.over for item in model.statements):
        return "its outcomes do not fill a box"
    if not value_function.is_linear(model):
        return "its recourse is integer, or a factor multiplies it"
    if (model.objective and model.objective.kind == "P") or any(chance.exact for chance in model.chances):
        return "an exact chance is not convex in the outcome"
    if (_risk_tolerances(model) == 0).any():
        return "the worst outcome that can happen need not be a corner"
    moving = ambiguity.support.lower < ambiguity.support.upper
    if model.recourse.staged and not ambiguity.bounded[moving].all():
        return "it has many stages and an endless support"
    if why := fitting.obstacle(ambiguity):
        return why
    return None if 0 < moving.sum() <= FACTORS or _is_separable(model) else "it has no factor, or too many"


def _risk_tolerances(model: Model) -> Floats:
    """The parameter of each measure that weighs outcomes exponentially."""
    columns = model.columns
    return columns.parameter[: columns.size][np.isin(columns.kind[: columns.size], mgf_kinds())]


def _is_separable(model: Model) -> bool:
    """Return whether each factor can have a grid of its own, with the recourse solved afresh at each outcome."""
    return comonotone.is_separable(model) and not (len(model.recourse.columns) and wait_and_see.obstacle(model))


def name(model: Model) -> str:
    """Name the grid that this model gets."""
    ambiguity = model.ambiguity
    if not relaxation.has_distribution(model) or not (
        ambiguity.laws or ambiguity.marginal_kinds - {"independent", "uncorrelated"}
    ):
        return "the tree of vertices" if model.recourse.staged else "the corners of the support"
    if ambiguity.follows(Discrete)[1:].all():
        return "listing the outcomes"
    return (
        "three-point laws"
        if not ambiguity.laws and np.isinf(ambiguity.dispersion.std).all()
        else "the corners of a partition"
    )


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
    if len(_risk_tolerances(model)) and not all(axis.is_lossless for axis in axes):
        weights = np.maximum(weights, tolerances.FAINTEST_WEIGHT)
    directions, distances = _rays(tracker, axes)
    values, weights = np.vstack([corners, directions]), np.append(weights, distances)
    scenarios = Scenarios(values, weights, np.arange(1, len(values) + 1)[:, None], None)
    listing = Listing() if is_fixed else Listing(_limits(model, axes, values))
    found = relaxation.solved(relaxation.listed_model(model, scenarios, listing), tracker.session)

    answer, method = found.answer, name(model)
    answer.trace.note(None, f"tightened by {method}: {len(values):,} outcomes", "safe")
    if answer.plan and isinstance(policy := answer.plan.policy, ScenarioTable) and len(model.recourse.columns):
        has_middle = (np.isfinite(ambiguity.dispersion.mad) & ~ambiguity.follows())[1:].any()
        if is_separable or (weighed and is_fixed and has_middle):
            # The best recourse has a convex cost, so the widest law is the worst for it.
            policy = wait_and_see.policy(model, answer.plan.x, rewrites.listed(corners, weights[: len(corners)]))
        else:
            at_corners, along_rays = np.split(policy.values, [len(corners)], axis=1)
            between = Interpolation(points, at_corners, directions, along_rays)
            policy = Interpolated.of(policy, between)
        answer = replace(answer, plan=answer.plan._replace(policy=policy))
    tracker.offer(answer, method)

    is_lossless = all(axis.is_lossless for axis in axes) and (not weighed or _has_all_facts(model, is_fixed))
    if is_lossless and same and found.cost is not None and not tracker.is_weakened:
        shown = None if is_separable else _shown(model, scenarios, found.weights, is_fixed)
        tracker.bound(DualBound(found.cost, method, shown, weighted=weighed))
    return None if all(axis.is_lossless for axis in axes) else count


def _masses(axis: GridAxis, is_fixed: bool) -> Floats:
    """Return the weights of an axis; equal ones if the facts do not fix them."""
    return axis.weights if is_fixed and axis.weights is not None else np.full(len(axis.points), 1 / len(axis.points))


def _axes_apart(model: Model, most: int) -> list[GridAxis]:
    """Make an axis for each factor of a separable model, with about `most` points in all."""
    factors = range(1, model.ambiguity.count)
    return [_axis(model, factor, max(most // len(factors), 2), weighed=True) for factor in factors]


def _axes(model: Model, most: int, weighed: bool) -> list[GridAxis]:
    """Make an axis for each factor. Those that gain from a finer grid share what the others leave of `most` points."""
    factors = range(1, model.ambiguity.count)
    coarse = [_axis(model, factor, 2, weighed) for factor in factors]
    growing = [factor for factor, axis in zip(factors, coarse, strict=True) if not axis.is_lossless]
    room = most / np.prod([float(len(axis.points)) for axis in coarse if axis.is_lossless])
    for at, factor in enumerate(growing):
        coarse[factor - 1] = _axis(
            model, factor, max(int(room ** (1 / (len(growing) - at)) + tolerances.NEAR_INTEGER), 2), weighed
        )
        room /= len(coarse[factor - 1].points)
    return coarse


def _axis(model: Model, factor: int, count: int, weighed: bool) -> GridAxis:
    """Choose about `count` points for one factor, from its law or its moments."""
    ambiguity = model.ambiguity
    lower, upper = ambiguity.support.lower[factor], ambiguity.support.upper[factor]
    ends = np.unique([end for end in (lower, upper) if np.isfinite(end)] or [0.0])
    if weighed and (own := marginal_of(ambiguity.laws, factor)):
        points = own.grid(count)
        weights, *rays = own.corners(points)
        is_complete = own.points is not None and len(points) == len(own.points) and np.isfinite(own.upper)
        return GridAxis(points, weights, (rays[0], rays[1]), bool(is_complete))
    if not weighed or not ambiguity.mean_known[factor] or lower == upper:
        return GridAxis(ends, np.ones(1) if lower == upper else None)
    mean, std, mad = ambiguity.means.lower[factor], ambiguity.dispersion.std[factor], ambiguity.dispersion.mad[factor]
    if np.isfinite(std) and 0 < std**2 < (upper - mean) * (mean - lower) * (1 - tolerances.FACTS_AGREE):
        first, last = np.arcsinh(np.clip([(lower - mean) / std, (upper - mean) / std], -_REACH, _REACH))
        inner = mean + std * np.sinh(np.linspace(first, last, max(count - 1, 2)))
        inner = inner[np.isfinite(lower) * 1 : len(inner) - np.isfinite(upper)]
        return GridAxis(
            np.unique(np.concatenate([ends[np.isin(ends, (lower, upper))], inner, [mean]])), is_lossless=False
        )
    points = np.unique(
        np.append(ends[np.isin(ends, (lower, upper))], ([mean] if np.isfinite(mad) or len(ends) < 2 else []))
    )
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
    return all(axis.weights is not None for axis in axes) and bool(ambiguity.shape.independent[moving].all())


def _rays(tracker: BoundsTracker, axes: list[GridAxis]) -> tuple[Floats, Floats]:
    """A direction for each endless side, and the mean distance along it."""
    support, scale = tracker.model.ambiguity.support, tracker.frame.scaling.scale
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


def _limits(model: Model, axes: list[GridAxis], values: Floats) -> MomentConstraints:
    """State what the facts leave of the grid's weights. Independence is set aside, and so are floors on spreads."""
    ambiguity, z, mass = model.ambiguity, values.T, values[:, 0]
    means, known, dispersion = ambiguity.means, ambiguity.mean_known, ambiguity.dispersion
    mean = np.append(1, np.where(known, means.lower, 0)[1:])
    gap = moment_constraints.gaps(z, mean)
    rows = [MomentRows.of(z[:1], 1, 1), MomentRows.of(gap[1:], (means.lower - mean)[1:], (means.upper - mean)[1:])]
    for fact in ambiguity.facts.means:
        tied = fact._replace(expr=fact.expr[fact.expr.any(means.group[fact.expr.factor] >= 0)])
        rows.append(moment_constraints.of_fact(tied, model.columns, z, mean))
    laws = []  # that each factor's points have the weights of its law
    for factor, axis in enumerate(axes, 1):
        if ambiguity.follows()[factor] and axis.weights is not None:
            at = np.flatnonzero(mass)
            places = np.searchsorted(axis.points, values[at, factor]), at
            marks = sparse.csr_array((mass[at], places), shape=(len(axis.points), len(mass)))
            laws.append(MomentConstraints(marks, axis.weights, axis.weights))
            along_rays = np.maximum(np.outer([-1, 1], z[factor]), 0) * (1 - mass)
            rows.append(MomentRows.of(along_rays, -np.inf, np.array(axis.rays)))
        elif known[factor] and (mean[factor] in axis.points or np.isinf(dispersion.mad[factor])):
            spreads = np.array([np.abs(gap[factor]), _below_square(axis.points - mean[factor], gap[factor], mass)])
            rows.append(
                MomentRows.of(spreads, -np.inf, np.array([dispersion.mad[factor], dispersion.std[factor] ** 2]))
            )
    if ambiguity.has_pairs and mass.all() and known.all():  # factors move to their corners independently
        first, second, covariances = fitting.pairs(ambiguity)
        rows.append(MomentRows.of(gap[first] * gap[second], covariances, covariances))
    return reduce(MomentConstraints.joined, laws, MomentRows.stack(rows).constraints())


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
    unlimited = np.isinf(ambiguity.dispersion.std) | ambiguity.follows()
    roomy = (
        ambiguity.mean_known & ambiguity.bounded & (ambiguity.dispersion.std > 0)
    )  # such a variance did not refine the grid
    allowed = {"mad", "std"} | ({"independent", "uncorrelated"} if is_fixed else set())
    spreads = (unlimited | roomy) & (np.isinf(ambiguity.dispersion.mad) | ambiguity.mean_known)
    return ambiguity.marginal_kinds <= allowed and bool(spreads[1:].all()) and (is_fixed or not ambiguity.laws)


def _shown(model: Model, scenarios: Scenarios, worst: Floats | None, is_fixed: bool) -> Scenarios | None:
    """Return the worst distribution on a grid, if it is small and fits the facts."""
    weights = scenarios.weights if is_fixed else worst
    if weights is None or (kept := weights > tolerances.NO_WEIGHT).sum() > SHOWN:
        return None
    values, weights = scenarios.values[kept], weights[kept] / weights[kept].sum()
    fits = not relaxation.has_distribution(model) or fitting.fits(model, values, weights)
    return Scenarios(values, weights, scenarios.keys[kept], None) if fits and values[:, 0].all() else None
