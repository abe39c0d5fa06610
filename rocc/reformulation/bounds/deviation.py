"""The deviation bound. With `u = max(p a, -q a)`, the log-MGF is at most `L(a, k) = E a + norm(u)^2 / (2 k)`.

`CVaR(a) <= E a + sqrt(-2 ln g) norm(u)` takes a second-order cone, and `E max(a, 0)` an exponential one as well.
The entries of factors that are not independent add outright, by Hölder's inequality.
"""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, total
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.uncertainty import deviations
from rocc.reformulation.bounds.base import Bound, Radii, reach


class Deviation(Bound):
    """The bound from forward and backward deviations."""

    name = "deviation"

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        (up, down), (self.forward, self.backward) = reach(ambiguity.means), deviations.known(ambiguity)
        self.up, self.down = up & np.isfinite(self.forward), down & np.isfinite(self.backward)

    def _entries(self, a: Affine) -> tuple[Affine, Ints]:
        """Return entries whose norm bounds the deviation of each row, and the row of each."""
        rows, factors, slope = a.coefficients()
        loose = ~self.ambiguity.shape.independent[factors]
        u = directed(self.builder, slope, self.forward[factors], self.backward[factors], signed=~loose)
        added = np.unique(rows[loose])
        return Affine.stack([u[~loose], u[loose].sum(rows[loose], a.size)[added]]), np.append(rows[~loose], added)

    def positive_part(self, a: Affine) -> Affine:
        k = self.builder.variables(a.tags, lower=0)
        return chernoff(self.builder, self.mean(a) + quadratic(self.builder, *self._entries(a), k), k)

    def tail(self, a: Affine, risk: Floats) -> Affine:
        return a + self.builder.norm(*self._entries(a), a.size) * _omega(risk)

    def radii(self, factors: Ints, risk: Floats) -> Radii | None:
        omega = _omega(risk)
        radii = Radii(self.forward[factors] * omega, self.backward[factors] * omega, 2)
        return radii if self.ambiguity.shape.independent[factors].all() else None


def _omega(risk: Floats) -> Floats:
    """Return the multiple of the deviation that is exceeded with at most this risk."""
    return np.asarray(np.sqrt(-2 * np.log(risk)))


def directed(builder: Builder, slope: Affine, forward: Floats, backward: Floats, signed: Bools) -> Affine:
    """Bound `max(forward * slope, -backward * slope)`, or minus that where it may be `signed`."""
    least, most = builder.signs(slope)
    builder.nonnegative(Affine.stack([-slope[np.isinf(forward) & (most > 0)], slope[np.isinf(backward) & (least < 0)]]))
    rises, falls = np.isinf(backward) | (least >= 0), np.isinf(forward) | (most <= 0)
    forward, backward = (np.where(np.isinf(each), 0, each) for each in (forward, backward))
    unsure = ~rises & ~falls & ~(signed & (forward == backward))
    u = builder.variables(slope.tags[unsure])
    builder.nonnegative(Affine.stack([u - (slope * forward)[unsure], u + (slope * backward)[unsure]]))
    return Affine.add(
        [slope * (np.where(falls, -backward, forward) * ~unsure), u.sum(np.flatnonzero(unsure), slope.size)]
    )


def quadratic(builder: Builder, entries: Affine, owner: Ints, k: Affine) -> Affine:
    """Bound `norm(entries)^2 / (2 k)` for each owner."""
    k, entries = k.merged(), entries.merged()
    fixed = ~k.varies & (k.constant > 0)
    unit = np.where(fixed, k.constant, 1)  # a known k moves under the norm, which keeps the cone's sides alike in size
    entries = entries / np.sqrt(2 * unit)[owner]
    needed = ~fixed | (total(owner, entries.varies, k.size) > 0)
    bound, live = builder.variables(k.tags[needed]), needed[owner]
    builder.rotated(bound, (k / unit)[needed], entries[live], (np.cumsum(needed) - 1)[owner[live]])
    return bound.sum(np.flatnonzero(needed), k.size) + total(owner, entries.constant**2, k.size) * ~needed


def chernoff(builder: Builder, log_mgf: Affine, k: Affine) -> Affine:
    """Bound `(k / e) exp(L / k)`, which is at least `E max(a, 0)` for every `k`."""
    bound = builder.variables(k.tags)
    builder.exponential(log_mgf - k, k, bound)
    return bound
