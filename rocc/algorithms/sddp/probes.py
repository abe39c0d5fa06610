"""Importance sampling of the places where a stage's cost leaves the tangents at its cells' means.

A kink in a rare cell is seldom met by chance, and may hold all that the cells leave out. So a third of the draws go to
the cells at which the values bend, and a third to the endless ones.
"""

from __future__ import annotations

import numpy as np

from rocc.algorithms.sddp.expansion import Expansion
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, chosen
from rocc.plans.multistage.lattice import Outcomes

_DEPTH = 16.0  # to which an endless cell is probed, as the logarithm of a share of its probability


def probes(expansion: Expansion, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
    """Draw an outcome for each visit, and a level within its cell on each axis. Also returns their weights."""
    outcomes, count = expansion.outcomes, len(expansion.visits.nodes)
    is_endless, masses, each = _endless_cells(outcomes), outcomes.masses[expansion.visits.nodes], np.arange(count)
    parts = np.array([masses, masses * _bends(expansion), (masses > 0) & is_endless.any(axis=(0, 2))])
    drawn_with = (parts / parts.sum(axis=2, keepdims=True).clip(tolerances.TINY)).sum(axis=0)
    drawn_with /= drawn_with.sum(axis=1, keepdims=True)
    outcome = chosen(drawn_with, rng.random(count))
    sides, axes = is_endless[:, outcome].transpose(0, 2, 1), len(outcomes.axes)
    shares = sides / (axes + 1.0) / sides.sum(axis=0).clip(1)  # of the draws that go deep into each side
    levels, kind, depths = rng.random((3, axes, count))
    deep = np.exp(-_DEPTH * depths)
    levels = np.select([kind < shares[0], kind < shares.sum(axis=0)], [deep, 1 - deep], levels)
    distances = np.array([levels, 1 - levels]).clip(tolerances.TINY)
    densities = 1 - shares.sum(axis=0) + (shares * (distances >= np.exp(-_DEPTH)) / (_DEPTH * distances)).sum(axis=0)
    return outcome, levels, masses[each, outcome] / drawn_with[each, outcome] / densities.prod(axis=0)


def _bends(expansion: Expansion) -> Floats:
    """Return visits by outcomes: the change of slope around each cell times its width, added up over the axes."""
    cells = expansion.outcomes.cells
    is_cell = cells[:, 0, 2] > 0  # and no corner
    grids = [np.unique(each, axis=0)[:, 0] for each in cells[is_cell].transpose(1, 0, 2)]
    values = expansion.values[:, is_cell].reshape(len(expansion.values), -1, *map(len, grids))
    bends, found = np.zeros(values.shape), np.zeros(expansion.values.shape)
    for axis, grid in enumerate(grids, 2):
        if len(grid) > 2:
            slopes = np.diff(np.moveaxis(values, axis, -1)) / np.diff(grid).clip(tolerances.ROUNDED_SUM * np.ptp(grid))
            inner = np.abs(np.diff(slopes)) * (grid[2:] - grid[:-2])
            np.moveaxis(bends, axis, -1)[:] += inner[..., np.arange(-1, len(grid) - 1).clip(0, len(grid) - 3)]
    found[:, is_cell] = bends.reshape(len(values), -1)
    return found


def _endless_cells(outcomes: Outcomes) -> Bools:
    """Find the cells that have no lower end, and those that have no upper end. Each is outcomes by axes."""
    ends = np.array([[axis.marginal.lower, axis.marginal.upper] for axis in outcomes.axes]).reshape(-1, 2)
    _, start, end = outcomes.cells.transpose(2, 0, 1)
    is_outer = np.array([start <= tolerances.ROUNDED_SUM, end >= 1 - tolerances.FACTS_AGREE]) & (end > start)
    return np.asarray(is_outer & np.isinf(ends.T)[:, None])
