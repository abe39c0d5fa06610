"""Distributions to start from: independent laws that fit the facts, and few outcomes that stand for many."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.algorithms.bracketing import fitting
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.laws.base import Law
from rocc.model.laws.continuous import Uniform
from rocc.model.laws.discrete import Discrete, Poisson
from rocc.model.laws.marginal import Marginal, marginal_of

_PRIMES = (2, 3, 5, 7, 11, 13)


class Product(NamedTuple):
    """Independent laws for all factors. If not `genuine`, some factors stand at the mean of a law that fits."""

    laws: list[Law]
    mean: Floats
    spread: Floats  # roughly, each factor's standard deviation
    genuine: bool


class Design(NamedTuple):
    """A finite distribution."""

    outcomes: Floats  # a row for each
    weights: Floats


def product(ambiguity: AmbiguitySet, mean: Floats, lean: Floats) -> Product:
    """Choose independent laws that fit the facts.

    Each factor with no law gets a wide one with this mean. Where its variance is bounded, that has two points: at
    even distances if its `lean` is 0, and otherwise with one at the end of the support on that side.
    """
    (lower, upper), lawful = ambiguity.support.hull, ambiguity.follows()
    if ambiguity.scenarios:
        return Product(
            list(ambiguity.laws), mean, np.where(lawful, np.minimum(ambiguity.dispersion.std, 1e300), 0), True
        )
    alone = (ambiguity.support.group < 0) & (ambiguity.dispersion.covariance.block < 0) & ~lawful
    with np.errstate(all="ignore"):
        points, masses = _three_points(ambiguity, mean, lean)
        is_endless = ~np.isfinite(points * masses).all(axis=1)
    is_counted = np.isfinite(ambiguity.dispersion.poisson_mgf)
    plain = np.isinf(
        np.minimum.reduce(
            [
                ambiguity.dispersion.std,
                ambiguity.dispersion.mad,
                ambiguity.dispersion.fdev,
                ambiguity.dispersion.bdev,
                upper,
            ]
        )
    )
    poisson = alone & is_counted & plain & (lower <= 0) & (mean >= 0)
    middle = np.where(ambiguity.bounded, lower, 0) / 2 + np.where(ambiguity.bounded, upper, 0) / 2
    even = (
        alone & ambiguity.shape.unimodal & ~is_counted & np.isclose(mean, middle, rtol=tolerances.ROUNDED_SUM, atol=0)
    )
    still = ~alone | is_counted | ambiguity.shape.unimodal | is_endless
    points[still], masses[still] = mean[still, None], [0, 1, 0]

    # A uniform law of this half-width has a standard deviation, and deviations, of it over the root of 3.
    cap = np.minimum.reduce([ambiguity.dispersion.std, ambiguity.dispersion.fdev, ambiguity.dispersion.bdev])
    half = np.where(even, np.minimum.reduce([upper - mean, np.sqrt(3) * cap, 2 * ambiguity.dispersion.mad]), 0)

    # A law that misses a floor is not known to be narrower than one that fits. Its factor stands at its mean.
    gap = np.abs(points - mean[:, None])
    kinds, spreads = [lawful, poisson, even], [ambiguity.dispersion.std, np.sqrt(np.abs(mean)), half / np.sqrt(3)]
    spread = np.select(kinds, spreads, np.sqrt((gap**2 * masses).sum(axis=1)))
    narrow = ~lawful & (spread < ambiguity.dispersion.std_floor * (1 - tolerances.FACTS_AGREE))
    narrow |= ~lawful & ((gap * masses).sum(axis=1) < ambiguity.dispersion.mad_floor * (1 - tolerances.FACTS_AGREE))
    points[narrow], masses[narrow], spread[narrow] = mean[narrow, None], [0, 1, 0], 0
    poisson, even = poisson & ~narrow, even & ~narrow

    rest = ~lawful & ~poisson & ~even & (np.arange(ambiguity.count) > 0)
    each = np.arange(ambiguity.count)
    made = [
        Discrete(each, (points, masses)).select(rest),
        Uniform(each, (mean - half, mean + half)).select(even),
        Poisson(each, (mean,)).select(poisson),
    ]
    laws = [law for law in made if len(law.factors)]
    shaped = (ambiguity.shape.unimodal & ~even) | (ambiguity.dispersion.covariance.block >= 0)
    return Product([*ambiguity.laws, *laws], mean, spread, bool((lawful | (~narrow & ~shaped))[1:].all()))


def _three_points(ambiguity: AmbiguitySet, mean: Floats, lean: Floats) -> tuple[Floats, Floats]:
    """Return for each factor a point below the mean, the mean and a point above; and their masses."""
    (lower, upper), variance = ambiguity.support.hull, ambiguity.dispersion.std**2
    below, above = mean - lower, upper - mean
    # Two points at even distances have that distance as their deviations.
    deviation = np.minimum(ambiguity.dispersion.fdev, ambiguity.dispersion.bdev)
    even = ambiguity.shape.symmetric | np.isfinite(deviation)
    below, above = (np.where(even, np.minimum(np.minimum(below, above), deviation), end) for end in (below, above))
    narrow = variance < below * above
    up = np.where(even | (lean == 0), ambiguity.dispersion.std, np.where(lean > 0, above, variance / below))
    up = np.clip(np.where(np.isfinite(up) & (up > 0), up, ambiguity.dispersion.std), variance / below, above)
    above, below = np.where(narrow, up, above), np.where(narrow, variance / up, below)
    # With no variance to stop it, an endless side is followed a few absolute deviations out.
    reach = np.where(
        np.isfinite(ambiguity.dispersion.mad), 50 * ambiguity.dispersion.mad, 50 * np.minimum(below, above)
    )
    above, below = (np.where(np.isinf(end), reach, end) for end in (above, below))
    half = np.minimum(ambiguity.dispersion.mad / 2, above * below / (above + below))
    masses = np.column_stack([half / below, np.maximum(1 - half / below - half / above, 0), half / above])
    masses[masses < tolerances.ROUNDED_SUM] = 0
    return np.column_stack([mean - below, mean, mean + above]), masses


def partition(laws: Product, importance: Floats, most: int) -> tuple[Design, bool]:
    """Cut the laws into at most `most` cells, first along the important factors. Returns their conditional means, and
    whether those are all the outcomes that the laws have.
    """
    order = np.argsort(-importance, kind="stable")
    moving = order[laws.spread[order] > 0]
    known = {int(f): own for f in moving[: int(np.log2(most))] if (own := marginal_of(laws.laws, int(f)))}
    counts, total = dict.fromkeys(known, 1), 1
    # Cutting a factor's cells finer gains about as much as the square of their width.
    while open_ := [
        f for f in known if _can_grow(known[f], counts[f]) and total // counts[f] * _next(counts[f]) <= most
    ]:
        factor = max(open_, key=lambda f: (importance[f] or tolerances.TINY) / counts[f] ** 2)
        total, counts[factor] = total // counts[factor] * _next(counts[factor]), _next(counts[factor])
    cut = {f: known[f].cells(count) for f, count in counts.items() if count > 1}
    outcomes, weights = grid_of(
        laws.mean, list(cut), [cells for cells, _ in cut.values()], [p for _, p in cut.values()]
    )
    is_complete = len(cut) == len(moving) and all(
        np.isfinite(known[f].upper) and not _can_grow(known[f], counts[f]) for f in cut
    )
    return Design(outcomes, weights / weights.sum()), is_complete


def _next(count: int) -> int:
    """Return the next number of cells to try for one factor."""
    return count + max(1, count // 4)


def _can_grow(own: Marginal, count: int) -> bool:
    """Return whether a law can be cut into more than so many cells."""
    return own.points is None or count < len(own.points)


def grid_of(base: Floats, factors: Sequence[int], axes: Sequence[Floats], masses: Sequence[Floats]) -> Design:
    """List every combination of some factors' points, with the others as in `base`. The last factor runs fastest."""
    outcomes, weights = base[None].copy(), np.ones(1)
    for factor, axis, own in zip(factors, axes, masses, strict=True):
        outcomes, weights = np.repeat(outcomes, len(axis), axis=0), np.outer(weights, own).ravel()
        outcomes[:, factor] = np.tile(axis, len(outcomes) // len(axis))
    return Design(outcomes, weights)


def pairwise(laws: Product, most: int) -> Design | None:
    """Build an orthogonal array: at most `most` equally likely outcomes, in which every two factors are independent.

    Each factor takes the conditional means of as many equally likely cells as the array has levels.
    """
    tables = [law for law in laws.laws if isinstance(law, Discrete)]
    if len(tables) != 1 or len(laws.laws) != 1:
        return None
    moving = laws.spread[tables[0].factors] > 0
    factors, (points, masses) = tables[0].factors[moving], (each[moving] for each in tables[0].parameters)
    best, kept = None, 0.0
    for levels in _PRIMES if len(factors) else ():
        digits = next(k for k in itertools.count(1) if (levels**k - 1) // (levels - 1) >= len(factors))
        edges = np.minimum(np.cumsum(masses, axis=1)[:, :, None], np.arange(levels + 1) / levels)
        shares = np.diff(np.diff(edges, axis=1, prepend=0), axis=2)  # factors by points by cells
        cells = levels * np.einsum("fp,fpc->fc", points, shares)
        share = float((cells.std(axis=1) / laws.spread[factors]).mean())
        if levels**digits <= most and share > kept * 1.01:
            runs = np.array(list(itertools.product(range(levels), repeat=digits)))
            leading = runs[np.arange(len(runs)), (runs > 0).argmax(axis=1)]
            outcomes = np.tile(laws.mean, (len(runs), 1))
            outcomes[:, factors] = cells[np.arange(len(factors)), runs @ runs[leading == 1][: len(factors)].T % levels]
            best, kept = Design(outcomes, np.full(len(runs), 1 / len(runs))), share
    return best


def with_noise(design: Design, covariance: Floats) -> Design:
    """Add independent noise with this covariance, at two points along each of its axes."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    steps = (vectors * np.sqrt(np.maximum(values, 0)))[:, values > tolerances.NO_EFFECT].T * scale
    if not len(steps):
        return design
    steps = np.vstack([steps, -steps]) * np.sqrt(len(steps))
    outcomes = (design.outcomes[:, None] + steps).reshape(-1, len(scale))
    return Design(outcomes, np.repeat(design.weights, len(steps)) / len(steps))


def required_covariance(ambiguity: AmbiguitySet) -> Floats:
    """The least covariance matrix that meets the floors and the stated pairs."""
    least = np.maximum(ambiguity.dispersion.std_floor, ambiguity.dispersion.mad_floor)
    in_block: Bools = ambiguity.dispersion.covariance.block >= 0
    matrix = np.diag(np.where(in_block, ambiguity.dispersion.std, least) ** 2)
    if in_block.any():
        first, second, values = fitting.pairs(ambiguity)
        matrix[first, second] = matrix[second, first] = values
    return matrix
