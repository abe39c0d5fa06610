"""The mean of a power of a piecewise affine function `g` of one factor with a law, such as `E max(z - x, 0)^2`.

Between the points of a grid, a convex function lies below its chords (Edmundson and Madansky). Past the last point `u`,
`g` rises at most at its final slope `r`. So by Minkowski's inequality that tail adds at most
`(P(z > u)^(1/p) g(u) + r E[max(z - u, 0)^p]^(1/p))^p`. All terms together are the `p`th power of one norm.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Ints, distinct, largest
from rocc.common.limits import check_size
from rocc.model.assembly.epigraphs import epigraph
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import MAX, NORM, PNORM, POWER, SQUARE, Columns
from rocc.model.ir.evaluate import leaves
from rocc.model.ir.substitution import substituted
from rocc.model.laws.marginal import Marginal, marginal_of
from rocc.reformulation.bounds.base import reach
from rocc.reformulation.lowering.worst_case_risk import WorstCaseRisk

_POINTS = 400
_RATIO = 1.02  # of the steps by which a tail is summed from above


def on_grids(lowering: WorstCaseRisk, atoms: Ints, tags: Ints) -> tuple[Bools, Affine]:
    """Bound the mean of those squares and powers that this takes. Returns which they are, and their bounds."""
    columns, ambiguity = lowering.builder.columns, lowering.ambiguity
    arguments = columns.arguments(atoms, tags)[1]
    reached = columns.reach(arguments, lambda column: columns.random[column])
    factor = largest(reached.row, reached.factor, len(atoms), 0)
    is_other = (reached.factor > 0) & (reached.factor != factor[reached.row])
    taken = ~reached.any(is_other | (columns.random[reached.column] & (columns.kind[reached.column] != MAX)))
    is_square = columns.kind[atoms] == SQUARE
    taken &= ~is_square | (arguments.any(columns.is_atom(arguments)) & _grow_without_end(columns, ambiguity, arguments))
    exponents, bounds = np.where(is_square, 2, columns.parameter[atoms]), [Affine.zeros(len(atoms))]
    first, group = distinct(factor, distinct(exponents)[1])
    for number, at in enumerate(first.tolist()):
        mine, law = taken & (group == number), marginal_of(ambiguity.facts.laws, int(factor[at]))
        if law is None or not ambiguity.follows()[factor[at]] or law.law.tail_index()[0] <= exponents[at] + 0.5:
            taken &= ~mine
        elif mine.any():
            frame = float(ambiguity.scaling.centre[factor[at]]), float(ambiguity.scaling.scale[factor[at]])
            means = _means(lowering, arguments[mine], law, frame, float(exponents[at]))
            bounds.append(means.sum(np.flatnonzero(mine), len(atoms)))
    lowering.trace.note(tags[taken], f"mean of a power, on a grid of up to {_POINTS} points", "safe")
    return taken, Affine.add(bounds)[taken]


def _grow_without_end(columns: Columns, ambiguity: AmbiguitySet, arguments: Affine) -> Bools:
    """Find the arguments that rise toward an endless side of the support, so that no line lies above their square."""
    (up, down), terms = reach(ambiguity.support), leaves(columns, arguments).slope
    return terms.any((terms.column == 0) & np.where(terms.value > 0, ~up[terms.factor], ~down[terms.factor]))


def _means(lowering: WorstCaseRisk, arguments: Affine, law: Marginal, frame: tuple[float, float], p: float) -> Affine:
    """Bound the mean of the positive part of each argument, to the power `p`."""
    builder, grid, (centre, scale) = lowering.builder, law.grid(_POINTS), frame
    tails = _lower_tail(law, grid[0], p), _upper_tail(law, grid[-1], p)
    masses, moments = np.array(tails).T
    weights = law.corners(grid)[0]
    weights[[0, -1]] -= masses
    # A point is a constant and a factor, scaled by its weight. The last two are the directions of the tails.
    ones = np.concatenate([weights.clip(0), masses, [0, 0]]) ** (1 / p)
    z = np.append(ones[:-2] * (np.append(grid, grid[[0, -1]]) - centre), moments ** (1 / p) * [-1, 1]) / scale
    row, point = np.indices((arguments.size, len(ones))).reshape(2, -1)
    check_size(len(row) * 8, "terms")
    known = builder.columns.size

    def at_points(rows: Affine, point: Ints) -> Affine:
        """Put each row's point in the place of the factor. The maxima have been scaled already."""
        own = point[rows.row]
        value = rows.value * np.select([rows.factor > 0, rows.column < known], [z[own], ones[own]], 1)
        return Affine(rows.size, rows.row, np.zeros_like(rows.factor), rows.column, value, rows.tags)

    rows = substituted(builder.columns, arguments[row], point, at_points, builder.columns.is_piecewise)
    term = np.where(point < len(ones) - 2, point, point - 2)
    terms = builder.positive(lowering.convex(rows)).sum(row * (len(ones) - 2) + term, arguments.size * (len(ones) - 2))
    owner, each = np.arange(terms.size) // (len(ones) - 2), np.arange(arguments.size)
    outer, inner = (SQUARE, NORM) if p == 2 else (POWER, PNORM)
    norms = epigraph(builder, inner, terms, owner, arguments.tags, np.full(len(each), p))
    return epigraph(builder, outer, norms, each, arguments.tags, np.full(len(each), p))


def _upper_tail(law: Marginal, end: float, p: float) -> tuple[float, float]:
    """Return the probability above `end`, and a bound on the mean distance there to the power `p`."""
    if end >= law.upper:
        return 0.0, 0.0
    steps = np.append(0, float(law.excess(np.array([law.mean]))[0]) * _RATIO ** np.arange(-400, 3500))
    masses = law.law.sf(end + steps[:-1])
    with np.errstate(over="ignore", invalid="ignore"):
        return float(masses[0]), float(np.where(masses > 0, masses * np.diff(steps**p), 0).sum())


def _lower_tail(law: Marginal, end: float, p: float) -> tuple[float, float]:
    """Do as `_upper_tail` below `end`."""
    if end <= law.lower:
        return 0.0, 0.0
    levels = (1 - float(law.law.sf(np.array([end]))[0])) * _RATIO ** -np.arange(8000.0)
    return float(levels[0]), float(-np.diff(levels) @ (end - law.law.ppf(levels[1:])).clip(0) ** p)
