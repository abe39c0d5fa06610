"""The worst distribution for a cost that is the largest of some affine pieces.

Give each piece a cell with a probability `p` and a point `z`. In `p` and `d = p (z - origin)`, the support, the
moments and the distance moved are all convex, so it is one conic program. Its points only suggest outcomes: whoever
uses them checks that they fit.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.algorithms.bracketing import discretisation, fitting
from rocc.backend.conic.program import EXPONENTIAL, NONNEGATIVE, SECOND_ORDER, ZERO, Program
from rocc.backend.solvers import continuous
from rocc.backend.solvers.base import Settings
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, runs
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import moment_constraints


class Suggestion(NamedTuple):
    """A distribution that solves a moment problem. It has not been checked against the facts."""

    outcomes: Floats  # a row for each
    weights: Floats
    sample: Ints  # under a Wasserstein ball, the one that each is moved from
    in_tail: Floats  # the share of each weight that lies in the tail


class Cells(NamedTuple):
    """A row of `pieces` is the cost in a cell."""

    pieces: Floats
    sample: Ints
    is_paired: bool = False  # whether to take the stated covariances, at a semidefinite cone for each cell


def worst_distribution(
    model: Model,
    support: Program,
    means: Program | None,
    mean: Floats,
    cells: Cells,
    risk: float | None,
    settings: Settings,
) -> Suggestion | None:
    """Find the distribution with the largest mean cost, or with `risk` the largest mean over a tail of that size.

    The first columns of `support` and `means` are the factors. The `fitting.pinned` ones have this `mean`.
    """
    ambiguity, (pieces, sample, is_paired) = model.ambiguity, cells
    origins = ambiguity.scenarios.values if ambiguity.scenarios else mean[None]
    tail = np.ones(len(pieces), np.bool_)
    if risk is not None:  # the rest of each sample's weight has a cell too, which costs nothing
        pieces, sample = np.vstack([pieces, np.zeros_like(origins)]), np.append(sample, np.arange(len(origins)))
        tail = np.arange(len(pieces)) < len(tail)
    builder, (count, width) = Builder(model.columns, Trace(model.origins), frozenset()), pieces[:, 1:].shape
    cell = np.arange(count * width) // width
    p, d = builder.variables(np.full(count, -1), lower=0), builder.variables(np.full(count * width, -1))
    masses = ambiguity.scenarios.weights if ambiguity.scenarios else np.ones(1)
    builder.zero(p.sum(sample, len(masses)) - masses)
    if risk is not None:
        builder.zero(p[tail].sum(np.zeros(tail.sum(), np.int64), 1) - risk)
    _within(builder, support, p, d, origins[sample, 1:])
    if ambiguity.scenarios:
        _near(builder, ambiguity, d, cell)
    else:
        _first_moments(builder, model, means, mean, p, d)
        (_second_moments if is_paired else _variances)(builder, ambiguity, p, d)
    gain = Affine.stack([p * (pieces * origins[sample]).sum(axis=1), d * pieces[:, 1:].ravel()])
    program, layout = builder.finish(-gain.sum(np.zeros(gain.size, np.int64), 1), np.append(p.column, d.column))
    found = continuous.quietly_solved(program, settings)
    if found.x is None or found.status not in ("optimal", "inaccurate"):
        return None
    weights, moves = (found.x[np.searchsorted(layout.columns, each.column)] for each in (p, d))
    kept = weights > tolerances.NO_WEIGHT
    outcomes = origins[sample[kept]].copy()
    outcomes[:, 1:] += moves.reshape(count, width)[kept] / weights[kept, None]
    outcomes[:, 1:] = np.clip(outcomes[:, 1:], ambiguity.support.lower[1:], ambiguity.support.upper[1:])
    points = Suggestion(outcomes, weights[kept] / weights[kept].sum(), sample[kept], tail[kept].astype(np.float64))
    return points if ambiguity.scenarios else _with_stated_covariance(ambiguity, points, is_paired)


def _within(builder: Builder, region: Program, p: Affine, d: Affine, origins: Floats) -> None:
    """Keep each cell's point in a set. `origins` is cells by factors."""
    (count, width), entries, cones = origins.shape, region.A.tocoo(), region.cones
    height, helpers = len(region.b), len(region.c) - width
    own = Affine.stack([d, builder.variables(np.full(count * helpers, -1))])
    cell, is_helper = np.arange(count)[:, None], entries.col >= width
    column = np.where(is_helper, count * width + cell * helpers + entries.col - width, cell * width + entries.col)
    terms = own[column.ravel()] * np.tile(entries.data, count)
    room = region.b - (region.A[:, :width] @ origins.T).T  # cells by rows
    rows: Affine = p[np.repeat(cell, height)] * room.ravel() - terms.sum(
        (cell * height + entries.row).ravel(), count * height
    )

    def of_kind(kind: int) -> Affine:
        """Return the rows of one kind of cone, for all cells."""
        return rows[(cell * height + np.arange(height)[cones.rows(kind)]).ravel()]

    builder.zero(of_kind(ZERO))
    builder.nonnegative(of_kind(NONNEGATIVE))
    owner, place = runs(np.tile(cones.second_order, count))
    builder.second_order(of_kind(SECOND_ORDER)[place == 0], of_kind(SECOND_ORDER)[place > 0], owner[place > 0])
    builder.exponential(*(of_kind(EXPONENTIAL)[np.arange(i, 3 * count * cones.exponential, 3)] for i in range(3)))


def _near(builder: Builder, ambiguity: AmbiguitySet, d: Affine, cell: Ints) -> None:
    """Keep the mean distance from the samples within the Wasserstein ball."""
    assert ambiguity.ball is not None
    (_, radius, norm, _), count = ambiguity.ball, int(cell.max()) + 1
    if norm == 2:
        distances = builder.norm(d, cell, count)
    else:
        owner = np.arange(d.size) if norm == 1 else cell
        distances = builder.maximum(Affine.stack([d, -d]), np.tile(owner, 2), int(owner.max()) + 1)
    builder.nonnegative(radius - distances.sum(np.zeros(distances.size, np.int64), 1))


def _first_moments(builder: Builder, model: Model, means: Program | None, mean: Floats, p: Affine, d: Affine) -> None:
    """State the facts on means and mean absolute deviations."""
    ambiguity, pinned = model.ambiguity, moment_constraints.centred(model.ambiguity, model.columns)
    width = ambiguity.count - 1
    factor = np.arange(d.size) % width
    shift, mad = d.sum(factor, width), ambiguity.dispersion.mad[1:]
    builder.zero(shift[pinned[1:]])
    if means is not None:
        _within(builder, means, Affine.of(np.ones(1)), shift, mean[None, 1:])
    bounded = np.isfinite(mad)[factor]
    sizes = builder.norm(d[bounded], np.arange(bounded.sum()), int(bounded.sum()))
    builder.nonnegative((np.nan_to_num(mad, posinf=0) - sizes.sum(factor[bounded], width))[np.isfinite(mad)])


def _variances(builder: Builder, ambiguity: AmbiguitySet, p: Affine, d: Affine) -> None:
    """State the bounds on variances.

    Each square is taken in units of its factor's variance, which keeps the sides of its cone alike.
    """
    width, std = ambiguity.count - 1, ambiguity.dispersion.std[1:]
    cell, factor = np.divmod(np.arange(d.size), width)
    bounded = (np.isfinite(std) & (std > 0))[factor]
    squares = builder.variables(np.full(bounded.sum(), -1))
    builder.rotated(squares, p[cell[bounded]], d[bounded] / std[factor[bounded]], np.arange(squares.size))
    builder.nonnegative(1.0 - squares.sum(factor[bounded], width))
    builder.zero(d[(std == 0)[factor]])


def _second_moments(builder: Builder, ambiguity: AmbiguitySet, p: Affine, d: Affine) -> None:
    """State the variances and covariances.

    Each cell has a matrix of second moments that is at least that of its point, and those add up as stated.
    """
    width, (lower, upper) = ambiguity.count - 1, ambiguity.support.hull
    unit = np.where(
        np.isfinite(ambiguity.dispersion.std), ambiguity.dispersion.std, np.nan_to_num((upper - lower) / 2, posinf=1)
    )[1:]
    unit = np.where(unit > 0, unit, 1)
    row, column = np.triu_indices(width)
    cell, entry = np.divmod(np.arange(p.size * len(row)), len(row))
    moments, (own, factor) = builder.variables(np.full(len(cell), -1)), np.divmod(np.arange(d.size), width)
    last = np.full(p.size, width)
    builder.semidefinite(
        Affine.stack([moments, d / unit[factor], p]),
        np.concatenate([cell, own, np.arange(p.size)]),
        np.concatenate([row[entry], factor, last]),
        np.concatenate([column[entry], np.full(d.size, width), last]),
        last + 1,
        p.tags,
    )
    sums, place = moments.sum(entry, len(row)), np.zeros((width, width), np.int64)
    place[row, column] = np.arange(len(row))
    builder.nonnegative((1.0 - sums[np.diag(place)])[np.isfinite(ambiguity.dispersion.std[1:])])
    first, second, values = fitting.pairs(ambiguity)
    builder.zero(sums[place[first - 1, second - 1]] - values / (unit[first - 1] * unit[second - 1]))


def _with_stated_covariance(ambiguity: AmbiguitySet, found: Suggestion, is_paired: bool) -> Suggestion:
    """Add the noise that makes up for what the points lack of the stated covariances and floors."""
    least = discretisation.required_covariance(ambiguity)
    if not (least.any() or is_paired):
        return found
    gap = found.outcomes - found.weights @ found.outcomes
    have = gap.T @ (gap * found.weights[:, None])
    lacking = np.diag(np.maximum(np.diag(least - have), 0))
    if ambiguity.has_pairs:
        first, second, values = fitting.pairs(ambiguity)
        lacking = np.diag(
            np.where(
                np.isfinite(ambiguity.dispersion.std),
                np.maximum(ambiguity.dispersion.std**2 - np.diag(have), 0),
                np.diag(have),
            )
        )
        lacking[first, second] = lacking[second, first] = values - have[first, second]
        scale = np.sqrt(np.diag(lacking + have)).clip(tolerances.SOLVERS_DROP)
        if -tolerances.SOLVER_ROUGH < (lowest := np.linalg.eigvalsh(lacking / scale / scale[:, None])[0]) < 0:
            # The solver's points spread a little too far for any noise to make up for it.
            found = found._replace(outcomes=found.outcomes - gap * (1 - np.sqrt(1 + lowest)))
            lacking -= lowest * have
    # The tail's points stay sharp, so all the noise goes to the others if there are any.
    rest = found.in_tail == 0 if (found.in_tail == 0).any() else found.in_tail > 0
    noisy = discretisation.with_noise(
        discretisation.Design(found.outcomes[rest], found.weights[rest]), lacking / found.weights[rest].sum()
    )
    outcomes, weights = (
        np.vstack([found.outcomes[~rest], noisy.outcomes]),
        np.append(found.weights[~rest], noisy.weights),
    )
    in_tail = np.append(found.in_tail[~rest], np.full(len(noisy.weights), found.in_tail[rest][0]))
    return Suggestion(_on_flat(ambiguity, outcomes, weights, least), weights, np.zeros(len(weights), np.int64), in_tail)


def _on_flat(ambiguity: AmbiguitySet, outcomes: Floats, weights: Floats, covariance: Floats) -> Floats:
    """Take out each direction in which the stated covariances allow no variance.

    A variance that passes for 0 within a tolerance of 1e-6 still moves outcomes by a thousandth.
    """
    block, outcomes = ambiguity.dispersion.covariance.block, outcomes.copy()
    for own in (
        np.flatnonzero((block == number) & (ambiguity.dispersion.std > 0)) for number in np.unique(block[block >= 0])
    ):
        scale = ambiguity.dispersion.std[own]
        values, vectors = np.linalg.eigh(covariance[np.ix_(own, own)] / scale / scale[:, None])
        flat, gaps = vectors[:, values < tolerances.ROUNDED_SUM], (outcomes - weights @ outcomes)[:, own] / scale
        outcomes[:, own] -= gaps @ flat @ flat.T * scale
    return outcomes
