"""Centre the factors and scale them to about unit size.

Centring makes closed forms sparse, and scaling keeps the program well conditioned. Scales are powers of 2, so they
round nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.arrays import Floats, power_of_two
from rocc.ir.affine import Affine
from rocc.ir.knowledge import Knowledge
from rocc.ir.model import Model
from rocc.ir.trace import Trace


def standardise(model: Model, trace: Trace) -> Model:
    if model.knowledge.scenarios or model.knowledge.count == 1:
        return model
    centre, scale = _frame(model.knowledge)
    table = Affine.unit(factors=np.arange(len(centre))) * scale + centre

    def change(expr: Affine) -> Affine:
        moved = (expr.factor > 0) & ((centre != 0) | (scale != 1))[expr.factor]
        return expr.replace(moved, table, expr.factor[moved], factors=True)

    changed = model.mapped(change) if centre.any() or (scale != 1).any() else model
    return replace(changed, knowledge=model.knowledge.standardised(centre, scale))


def _frame(knowledge: Knowledge) -> tuple[Floats, Floats]:
    centre, size = np.zeros(knowledge.count), np.full(knowledge.count, np.inf)
    for region in (knowledge.support, *knowledge.sets.values()):
        low, high = np.isfinite(region.lower), np.isfinite(region.upper)
        lower, upper = np.where(low, region.lower, 0), np.where(high, region.upper, 0)
        tied = region.joint.part[: knowledge.count] >= 0  # duality is sparsest with 0 at an end of the interval
        own = np.where(low & high & ~tied, lower / 2 + upper / 2, np.where(low, lower, np.where(high, upper, centre)))
        own[region.balls.factor] = region.balls.centre
        least, most = region.hull
        width, near = (most - least) / 2, np.clip(own, least, most)
        own = np.where(np.isfinite(width) & (np.abs(own - near) > 4 * width), near, own)
        tightest = np.where(width > 0, width <= size, np.isinf(size))
        centre, size = np.where(tightest, own, centre), np.where(tightest & (width > 0), width, size)
    means = knowledge.means
    stated = np.isfinite(means.upper - means.lower) & (
        means.upper - means.lower < knowledge.support.upper - knowledge.support.lower
    )
    centre[stated] = means.lower[stated] / 2 + means.upper[stated] / 2
    for spread in (knowledge.std, knowledge.mad, knowledge.fdev, knowledge.bdev):
        size = np.where(spread > 0, np.minimum(size, spread), size)
    size = np.where(np.isfinite(size), size, np.abs(centre))
    scale = power_of_two(size, size > 1e-100)
    counts = knowledge.follows("poisson") | np.isfinite(knowledge.poisson_mgf)
    counts[0] = True
    return np.where(counts, 0, centre), np.where(counts, 1, scale)
