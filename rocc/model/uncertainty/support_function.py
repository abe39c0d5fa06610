"""The largest value of many linear functions over a box with norm balls, all at once."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, distinct, total
from rocc.model.ir.affine import Affine
from rocc.model.ir.region import Region

_BISECTIONS = 48


def is_separable(region: Region) -> bool:
    """Return whether a set is bounded, and only balls tie its factors."""
    return not region.joint.parts and bool(np.isfinite(region.hull[1] - region.hull[0]).all())


def support_function(region: Region, slopes: Affine) -> Floats:
    """Bound each row, which has only factors, from above over a separable set. The bound is tight.

    Each ball gets a Lagrange multiplier for each row, found by bisection. Any multiplier gives a true bound.
    """
    balls, (lower, upper), slopes = region.balls, region.hull, slopes.merged()
    place = np.full(len(lower), -1)
    place[balls.factor] = np.arange(len(balls.factor))
    boxed, own = (slopes.only((place[slopes.factor] >= 0) == each) for each in (False, True))
    found = total(
        boxed.row, boxed.value * np.where(boxed.value > 0, upper[boxed.factor], lower[boxed.factor]), slopes.size
    )
    at, rises = place[own.factor], own.value > 0
    first, cell = distinct(own.row, balls.ball[at])
    radius, gauge = balls.radius[balls.ball[at]], np.where(rises, balls.rise[at], balls.fall[at])
    # Each factor moves from the centre by a share of the radius, up to its `room`, and gains at its `rate`.
    room = np.where(rises, upper[own.factor] - balls.centre[at], balls.centre[at] - lower[own.factor]) * gauge / radius
    rate, is_round = np.abs(own.value) * radius / gauge, balls.norm[balls.ball[at]] == 2

    def relaxed(price: Floats) -> tuple[Floats, Floats]:
        """Return the Lagrangian of each row and ball at its best, and how much of the ball that takes."""
        share = np.where(is_round, np.minimum(rate / (2 * price[cell]), room), room * (rate > price[cell]))
        taken = total(cell, np.where(is_round, share**2, share), len(first))
        return total(cell, rate * share, len(first)) + price * (1 - taken), taken

    high = total(cell, rate, len(first))
    low = np.zeros_like(high)
    for _ in range(_BISECTIONS):
        is_over = relaxed(middle := (low + high) / 2)[1] > 1
        low, high = np.where(is_over, middle, low), np.where(is_over, high, middle)
    centres = total(own.row, own.value * balls.centre[at], slopes.size)
    return np.asarray(found + centres + total(own.row[first], relaxed(high)[0], slopes.size))
