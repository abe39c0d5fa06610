"""The outcomes of each stage, and the nodes that they lead to.

A *node* holds the finite factors that a later stage still needs and no linear state can carry: the last step of a
Markov chain, or a price that multiplies a later decision. A law with many values is cut into cells. A cost that is
convex in it is lower at the cells' means (Jensen), and higher at their ends (Edmundson and Madansky).
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, distinct_rows, flags, largest, total
from rocc.errors import Obstacle
from rocc.model.laws.marginal import Marginal
from rocc.plans.multistage.sources import Axis, Step, Table
from rocc.plans.multistage.staging import Staging

_LISTED = 1024  # combinations of a stage's finite laws, up to which all are listed
_MOST_NODES, _MOST_OUTCOMES = 500, 20_000  # of one stage
_MOST_CORNERS = 6  # axes, up to which every corner of their box is checked for feasibility
_REACH = 1e3  # spreads from the mean, at which an endless law is checked


class Side(Enum):
    """What a discretisation is for."""

    LOWER = auto()
    UPPER = auto()
    MEANS = auto()  # of the cells, whatever the curvature


class Outcomes(NamedTuple):
    """The outcomes of one stage."""

    factors: Ints
    values: Floats  # outcomes by those factors
    z: Floats  # of the stage problem
    masses: Floats  # nodes of the stage before, by outcomes
    possible: Bools  # the same; a plan must be feasible at some outcomes of probability 0
    counts: Bools  # those that a worst case takes
    node: Ints  # that each leads to
    axes: Sequence[Axis]  # that are cut into cells
    cells: Floats  # outcomes by axes: its point, and the levels at which its cell starts and ends
    is_far: Bools  # whether it stands for an endless tail


class Lattice:
    """The nodes of a staging, and its outcomes at any resolution. Raises `Obstacle` if there are too many."""

    def __init__(self, staging: Staging) -> None:
        self.staging, self.sources, stage = staging, staging.sources, staging.timeline.of_factor
        self.until, self.in_rows, self.in_costs, self.is_bent = self._uses()
        self.kept = [
            np.flatnonzero((stage > 0) & (stage <= at) & (at < self.until)) for at in range(len(staging.stages))
        ]
        self.nodes, self.finite = [np.zeros((1, 0))], [self._start(0)]
        self.cut: list[list[Axis]] = [[]]
        for number in range(1, len(staging.stages)):
            self._add_stage(number)

    def _uses(self) -> tuple[Ints, Bools, Bools, Bools]:
        """Return for each factor its last stage, and whether it is on a right side, in a cost, or anywhere else."""
        staging = self.staging
        until, places = np.zeros(staging.needs.size, np.int64), np.zeros((3, staging.needs.size), np.bool_)
        for number, (problem, coefficients, *_) in enumerate(staging.stages):
            until[coefficients] = number
            for place, terms in zip(places, (problem.links, problem.cost, problem.matrix), strict=True):
                place[coefficients[terms.factor]] = True
        places[2, staging.count :] = True
        needs = staging.needs
        last = largest(needs.factor, until[needs.row], staging.count, 0)
        for number, steps in enumerate(self.sources.steps):
            for step in steps:
                last[[step.previous, step.factor]] = np.maximum(last[[step.previous, step.factor]], number)
        in_rows, in_costs, is_bent = (flags(needs.factor[place[needs.row]], staging.count) for place in places)
        return last, in_rows, in_costs, is_bent

    def _start(self, number: int) -> _Paths:
        """Return one row for each node of the stage before."""
        before = self.kept[number - 1] if number else NO_INTS
        nodes = self.nodes[number - 1] if number else np.zeros((1, 0))
        factors = np.append(before, np.flatnonzero((self.staging.timeline.of_factor == number) & (number > 0)))
        values = np.tile(self.sources.base[factors], (len(nodes), 1))
        values[:, : len(before)] = nodes
        return _Paths(factors, values, np.arange(len(nodes)), np.ones(len(nodes)))

    def _add_stage(self, number: int) -> None:
        """List the finite part of a stage's outcomes, and the nodes that they lead to."""
        paths, sources = self._start(number), self.sources
        for step in sources.steps[number]:
            paths = self._checked(number, paths.stepped(step, sources.base))
        tables = [table for table in sources.tables[number] if self.until[table.factors].any()]
        axes = [axis for axis in sources.axes[number] if self.until[axis.factors].any()]
        room = _LISTED / np.prod([len(table.masses) for table in tables], dtype=np.float64)
        cut = []
        for axis in sorted(axes, key=lambda axis: not self._needs_listing(number, axis)):
            points = axis.marginal.points if np.isfinite(axis.marginal.upper) else None
            if points is not None and (len(points) <= room or self._needs_listing(number, axis)):
                means, masses = axis.marginal.cells(len(points))
                tables.append(Table(axis.factors, means[:, None], masses))
                room /= len(points)
            elif (self.until[axis.factors] > number).any():
                raise self._unforgettable(axis.factors, "has no finite law")
            else:
                cut.append(axis)
        for table in tables:
            self._checked(number, paths, len(table.masses))
            paths = paths.joined(table)
        kept = paths.of(self.kept[number])
        self.nodes.append(kept[distinct_rows(kept)[0]])
        self.finite.append(paths)
        self.cut.append(cut)
        if len(self.nodes[-1]) > _MOST_NODES:
            raise self._unforgettable(self.kept[number], f"and the like take more than {_MOST_NODES} values together")

    def _needs_listing(self, number: int, axis: Axis) -> bool:
        """Return whether cells of a law would bound nothing, or lose what a later stage needs."""
        return bool((self.until[axis.factors] > number).any()) or self.curvature(axis) == 0

    def _checked(self, number: int, paths: _Paths, times: int = 1) -> _Paths:
        """Refuse a stage that has too many outcomes."""
        if len(paths.masses) * times > _MOST_OUTCOMES:
            span = self.staging.model.origins.span(int(self.staging.model.ambiguity.tags[paths.factors[-1]]))
            raise Obstacle(f"stage {number} has more than {_MOST_OUTCOMES:,} outcomes", span)
        return paths

    def _unforgettable(self, factors: Ints, why: str) -> Obstacle:
        """Name a factor that a later stage needs, and that no node can hold."""
        origins, tag = self.staging.model.origins, int(self.staging.model.ambiguity.tags[factors[0]])
        name = origins.describe(tag)
        message = (
            f"{name} multiplies a decision of a later stage, or is in a function with a later factor, but {name} {why}"
        )
        return Obstacle(message, origins.span(tag), "for a price that depends on the past, use markov(...)")

    def curvature(self, axis: Axis) -> int:
        """Return 1 if the cost is convex along an axis, -1 if it is concave, and 0 if neither is known."""
        own = axis.factors[axis.direction != 0]
        if self.is_bent[own].any() or (self.in_rows[own].any() and self.in_costs[own].any()):
            return 0
        return -1 if self.in_costs[own].any() else 1

    @property
    def axes(self) -> list[Axis]:
        """All axes that are cut into cells."""
        return [axis for own in self.cut for axis in own]

    def path_count(self) -> float:
        """Bound the number of paths of the scenario tree. It is infinite if some law is cut into cells."""
        counts = [np.bincount(paths.origin).max() for paths in self.finite]
        return np.inf if self.axes else float(np.exp(min(np.log(counts).sum(), 700)))

    def outcomes(self, side: Side, cells: int) -> list[Outcomes]:
        """Return each stage's outcomes, with about so many cells of its other laws for each finite outcome."""
        return [self._outcomes(number, side, cells) for number in range(len(self.finite))]

    def _outcomes(self, number: int, side: Side, most: int) -> Outcomes:
        """Join a stage's finite outcomes with the cells of its other laws, and with the corners of those."""
        paths, axes = self.finite[number], self.cut[number]
        cells, masses, is_far = self._grid(axes, side, min(most, _MOST_OUTCOMES // len(paths.masses)))
        moves = np.zeros((len(axes), len(paths.factors)))
        for move, axis in zip(moves, axes, strict=True):
            is_own = np.isin(axis.factors, paths.factors)
            move[paths.places(axis.factors[is_own])] = axis.direction[is_own]
        is_used = (self.until[paths.factors] >= number) & (number > 0)
        is_used &= np.isin(paths.factors, [*self.kept[number], *self._factors_in(number)])
        first, finite = distinct_rows(paths.values[:, is_used])
        nodes, count = int(paths.origin.max()) + 1, len(first)
        listed = total(paths.origin * count + finite, paths.masses, nodes * count).reshape(nodes, count)
        possible = np.repeat(flags(paths.origin * count + finite, nodes * count).reshape(nodes, count), len(masses), 1)
        values = (paths.values[first, None] + cells[:, :, 0] @ moves).reshape(count * len(masses), len(paths.factors))
        node = np.repeat(distinct_rows(paths.of(self.kept[number]))[1][first], len(masses))
        counts = possible if self.staging.form.is_robust else np.repeat(listed > 0, len(masses), axis=1)
        z = self.staging.coefficients(number, self.completed(paths.factors, values))
        joint = (listed[:, :, None] * masses).reshape(nodes, -1)
        return Outcomes(
            paths.factors,
            values,
            z,
            joint,
            possible,
            counts,
            node,
            axes,
            np.tile(cells, (count, 1, 1)),
            np.tile(is_far, count),
        )

    def _factors_in(self, number: int) -> Ints:
        """List the factors that a stage's coefficients depend on."""
        return self.staging.needs[self.staging.stages[number].coefficients].factor

    def completed(self, factors: Ints, values: Floats) -> Floats:
        """Return outcomes of the model, one in each row, in which these factors have these values."""
        outcomes = np.tile(self.sources.base, (len(values), 1))
        outcomes[:, factors] = values
        return outcomes

    def _grid(self, axes: Sequence[Axis], side: Side, most: int) -> tuple[Floats, Floats, Bools]:
        """Return the cells of some axes together, their probabilities, and which stand for endless tails."""
        cells, masses = np.zeros((1, 0, 3)), np.ones(1)
        for at, axis in enumerate(axes):
            count = max(int((most / len(masses)) ** (1 / (len(axes) - at)) + 0.5), 1)
            is_spread = side is not Side.MEANS and self.curvature(axis) == (1 if side is Side.UPPER else -1)
            points, own = _ends(axis.marginal, count) if is_spread else _means(axis.marginal, count)
            levels = np.cumsum(own)
            new = np.tile(np.column_stack([points, levels - own, levels]), (len(masses), 1))
            cells = np.concatenate([np.repeat(cells, len(own), axis=0), new[:, None]], axis=1)
            masses = np.outer(masses, own).ravel()
            if len(masses) > _MOST_OUTCOMES:
                raise Obstacle("a stage has too many laws to put each on a grid", axis.marginal.law.span)
        corners, is_far = self._corners(axes)
        cells = np.concatenate([cells, np.pad(corners[:, :, None], ((0, 0), (0, 0), (0, 2)))])
        return cells, np.append(masses, np.zeros(len(corners))), np.append(np.zeros(len(masses), np.bool_), is_far)

    def _corners(self, axes: Sequence[Axis]) -> tuple[Floats, Bools]:
        """Return extreme points of the axes that stand in rows, and which of them are far out in an endless tail."""
        own = [at for at, axis in enumerate(axes) if (self.in_rows | self.is_bent)[axis.factors].any()]
        if not own:
            return np.zeros((0, len(axes))), np.zeros(0, np.bool_)
        if len(own) <= _MOST_CORNERS:
            signs = 2 * np.indices([2] * len(own)).reshape(len(own), -1).T - 1
        else:
            signs = np.vstack([np.ones(len(own)), 1 - 2 * np.eye(len(own))])
            signs = np.vstack([signs, -signs])
        corners = np.tile([axis.marginal.mean for axis in axes], (len(signs), 1))
        is_far = np.zeros(len(signs), np.bool_)
        for sign, at in zip(signs.T, own, strict=True):
            marginal = axes[at].marginal
            far = marginal.mean + sign * _REACH * _spread(marginal)
            if self.curvature(axes[at]) == 0:  # such as its exponential, which would overflow out there
                far = marginal.law.ppf(np.where(sign > 0, 1 - tolerances.FAR_TAIL, tolerances.FAR_TAIL))
            ends = np.where(sign > 0, marginal.upper, marginal.lower)
            corners[:, at], is_far = np.where(np.isinf(ends), far, ends), is_far | np.isinf(ends)
        return corners, is_far

    def node_of(self, number: int, outcomes: Floats) -> Ints:
        """Return the node that each outcome of the model is at after a stage, or else the nearest."""
        kept, nodes = self.kept[number], self.nodes[number]
        if len(nodes) == 1:
            return np.zeros(len(outcomes), np.int64)
        first, own = distinct_rows(outcomes[:, kept])
        distances = np.abs(outcomes[first[:, None], kept][:, None] - nodes) @ (1 / self.staging.sizes[kept])
        return np.asarray(distances.argmin(axis=1)[own])


class _Paths(NamedTuple):
    """Ways on from the nodes of one stage, with the values of some factors along each."""

    factors: Ints
    values: Floats
    origin: Ints
    masses: Floats  # given the origin

    def places(self, factors: Ints) -> Ints:
        """Return the columns of these factors."""
        order = np.argsort(self.factors)
        return order[np.searchsorted(self.factors[order], factors)]

    def of(self, factors: Ints) -> Floats:
        """Return the values of these factors."""
        return self.values[:, self.places(factors)]

    def joined(self, table: Table) -> _Paths:
        """Follow each way with each outcome of a table."""
        way, outcome = np.indices((len(self.masses), len(table.masses))).reshape(2, -1)
        return self._extended(way, table.factors, table.points[outcome], table.masses[outcome])

    def stepped(self, step: Step, base: Floats) -> _Paths:
        """Follow each way with each step that a chain can take from it."""
        states, transition, first = step.chain.parameters
        masses = np.tile(first, (len(self.masses), 1))
        if step.previous:
            is_held = step.previous in self.factors
            before = self.of(np.array([step.previous])) if is_held else np.full((len(masses), 1), base[step.previous])
            masses = transition[(before == states).argmax(axis=1)]
        way, state = np.nonzero(masses)
        return self._extended(way, np.array([step.factor]), states[state, None], masses[way, state])

    def _extended(self, way: Ints, factors: Ints, points: Floats, masses: Floats) -> _Paths:
        """Return these ways, each with values for more factors."""
        values = self.values[way]
        values[:, self.places(factors)] = points
        return _Paths(self.factors, values, self.origin[way], self.masses[way] * masses)


def _spread(marginal: Marginal) -> float:
    """Return a law's mean absolute deviation."""
    return 2 * float(marginal.excess(np.array([marginal.mean]))[0])


def _means(marginal: Marginal, count: int) -> tuple[Floats, Floats]:
    """Return the mean and the probability of each of so many cells."""
    return marginal.cells(count) if count > 1 else (np.array([marginal.mean]), np.ones(1))


def _ends(marginal: Marginal, count: int) -> tuple[Floats, Floats]:
    """Return the ends of so many cells, with the probabilities that keep each cell's mean."""
    far = marginal.law.ppf(np.array([tolerances.FAR_TAIL, 1 - tolerances.FAR_TAIL]))
    grid = np.unique(np.append(marginal.grid(count + 1), far[np.isinf([marginal.lower, marginal.upper])]))
    masses, below, above = marginal.corners(grid)
    if below + above > tolerances.LOST_TAIL * _spread(marginal):
        raise Obstacle("the tail of this law is too heavy for a grid", marginal.law.span)
    return grid, masses
