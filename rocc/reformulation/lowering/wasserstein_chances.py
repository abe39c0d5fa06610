"""A chance constraint over a Wasserstein ball, with a binary for each scenario (Chen, Kuhn and Wiesemann).

It holds just if the nearest scenarios, with the probability of the risk, are together at least the radius away from
failing: `risk t - E max(t - distance, 0) >= radius` for some `t`. The binary marks a scenario that fails already.
"""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, flags, largest, total
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Chance
from rocc.reformulation.bounds.base import reach
from rocc.reformulation.lowering.scenarios import FiniteRisk
from rocc.reformulation.lowering.wasserstein import WassersteinRisk


def hold_exactly(ball: WassersteinRisk, samples: FiniteRisk, chance: Chance, limits: Floats) -> None:
    """Lower a chance constraint. `limits` bounds each of its inequalities in each scenario."""
    builder, near, weights, count = ball.builder, ball.ambiguity.ball, samples.weights, samples.count
    assert near is not None
    rows, owner, tags = ball.convex(chance.expr).merged(), chance.owner, chance.statement.tags
    if builder.columns.is_piecewise(rows).any():
        raise ModelError("over a Wasserstein ball, 'using exact' takes affine inequalities and single maxima")
    is_fixed = ~rows.any(rows.factor > 0)  # no move of a scenario changes these, so they simply hold
    builder.nonnegative(-rows[is_fixed])
    chance = chance._replace(expr=chance.expr[~is_fixed], owner=owner[~is_fixed])
    rows, owner, limits = rows[~is_fixed], chance.owner, limits[np.repeat(~is_fixed, count)]
    if not rows.size:
        return
    slope, is_moving = rows.slope, rows.any((rows.factor > 0) & (rows.column > 0))
    sizes = _dual_norms(slope, near.norm)
    sizes = np.where(is_moving | (sizes == 0), 1, sizes)
    _note(ball, chance._replace(expr=rows), is_moving)
    steepness, level = builder.variables(tags, lower=0), builder.variables(tags, lower=0)
    ball.bound_norm(rows / sizes, steepness[owner], near.norm)
    short, fails = (
        builder.variables(np.repeat(tags, count), lower=0),
        builder.variables(np.repeat(tags, count), 0, 1, integer=True),
    )
    element, scale = np.arange(short.size) // count, np.repeat(sizes, count)
    distance, cell = level[element] - short, (owner[:, None] * count + np.arange(count)).ravel()
    builder.nonnegative(fails[cell] * (limits.clip(0) / scale) - samples.realised(rows) / scale - distance[cell])
    farthest = _farthest(samples, chance, sizes, is_moving, near.radius)
    builder.nonnegative((1.0 - fails) * farthest[element] - distance)
    means = (Affine.stack([short, fails]) * np.tile(weights, 2 * len(tags))).sum(
        np.append(element, len(tags) + element), 2 * len(tags)
    )
    lost, failed = means.split([len(tags)] * 2)
    builder.nonnegative(Affine.stack([level * chance.risk - lost - steepness * near.radius, chance.risk - failed]))


def _dual_norms(slope: Affine, norm: float) -> Floats:
    """Return the dual norm of each row's coefficients."""
    if norm == 1:
        return largest(slope.row, np.abs(slope.value), slope.size, 0)
    power = 2 if norm == 2 else 1
    return np.asarray(total(slope.row, np.abs(slope.value) ** power, slope.size) ** (1 / power))


def _farthest(samples: FiniteRisk, chance: Chance, sizes: Floats, is_moving: Bools, radius: float) -> Floats:
    """Bound the `t` of each element: by the room in its inequalities, or by the least rate at which `t` pays."""
    count, elements, columns = samples.count, len(chance.risk), samples.builder.columns
    room, lacking = np.full(chance.expr.size * count, np.inf), None
    if not columns.is_atom(chance.expr).any():
        room, lacking = samples.limits(-chance.expr)
    found = -largest(chance.owner, -room.reshape(-1, count).max(axis=1) / sizes, elements)
    found = np.where(flags(chance.owner, elements), found, 0)
    if np.ptp(samples.weights) <= tolerances.ROUNDING:
        rate = chance.risk - (np.ceil(chance.risk * count - tolerances.NEAR_INTEGER) - 1) / count
        found = np.where(flags(chance.owner[is_moving], elements), found, np.minimum(found, radius / rate))
    if np.isinf(found).any():
        origins = samples.trace.origins
        what = f"{lacking[1]} bound on {origins.describe(lacking[0])}" if lacking else "inequalities that are affine"
        raise ModelError(
            f"'using exact' needs {what}, to derive its big-M values", origins.span(lacking[0]) if lacking else None
        )
    return np.asarray(found.clip(0))


def _note(ball: WassersteinRisk, chance: Chance, is_moving: Bools) -> None:
    """Record the step. It is only safe if the support may stop a move, or joint inequalities have moving slopes."""
    slope, (up, down) = chance.expr.slope, reach(ball.ambiguity.support)
    is_plain = slope.column == 0
    is_stopped = (up[slope.factor] & ~(is_plain & (slope.value < 0))) | (
        down[slope.factor] & ~(is_plain & (slope.value > 0))
    )
    is_joint = is_moving & (np.bincount(chance.owner)[chance.owner] > 1)
    is_exact = not is_stopped.any() and not is_joint.any() and (ball.ambiguity.support.group[slope.factor] < 0).all()
    ball.trace.note(
        chance.expr.tags,
        "the distance of each scenario from failing, with a binary for each",
        "exact" if is_exact else "safe",
    )
