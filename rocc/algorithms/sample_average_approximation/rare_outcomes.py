"""What draws may have missed: rare outcomes, at which the cost is far from its mean.

Student's t sees only the spread of the draws. But `n` draws miss an event of probability `log(1 / risk) / n` with a
chance of `risk`, and that event may have the most extreme cost there is. So, as in Bernstein's inequality, a bound gets
that probability times the cost's range. The range is taken at the corners of nested boxes, and each box counts only
with the probability that lies outside the one before. That keeps it finite for laws with endless tails.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.evaluate import fixed
from rocc.model.ir.model import Model
from rocc.model.laws.base import UnivariateLaw
from rocc.model.laws.joint import JointLaw, ScenarioLaw
from rocc.model.laws.marginal import marginals_of

_LEVELS = np.array([1, 1e-1, 1e-2, 1e-4, 1e-6])  # over the number of draws: the probability beyond each side of a box
_RAREST = 1e-11  # the same for the last box
_ROWS = 12  # of the model, that each point to a corner
_RANDOM = 4  # further corners
_PROBED = 300  # factors up to which the slopes are taken


def unseen(model: Model, x: Floats, cost: Callable[[Floats], Floats], draws: int, risk: float) -> float:
    """Bound by how much the mean cost may exceed its mean on so many draws, through outcomes that they lack.

    `cost` is that of the decisions `x`, and takes factors by outcomes.
    Where it is infinite at a corner, so is the result.
    """
    ambiguity = model.ambiguity
    levels = np.append(np.maximum(_LEVELS / draws, _RAREST), _RAREST)
    lower, upper = quantiles(ambiguity, levels), quantiles(ambiguity, 1 - levels)
    bounded = ambiguity.follows() & ambiguity.bounded
    lower[-1, bounded], upper[-1, bounded] = (end[bounded] for end in ambiguity.support.hull)
    centre = np.where(ambiguity.follows(), ambiguity.means.lower, lower[0])
    if ambiguity.scenarios:
        centre = ambiguity.scenarios.weights @ ambiguity.scenarios.values
    signs = _directions(cost, centre, lower[0], upper[0], _row_signs(model, x))
    corners = np.where(signs > 0, upper[:, None], lower[:, None])  # boxes by directions by factors
    _put_scenarios(ambiguity, corners, signs)
    values = cost(np.vstack([centre, corners.reshape(-1, ambiguity.count)]).T)
    if np.isnan(values).any() or np.isposinf(values[1:]).any():
        return np.inf
    boxes = values[1:].reshape(len(levels), -1)
    peaks = np.maximum.accumulate(np.append(min(values[0], boxes[0].mean()), boxes.max(axis=1)))
    outside = 2 * int(ambiguity.follows().sum()) * np.append(np.inf, levels[:-1])
    return float(np.minimum(np.log(1 / risk) / draws, outside) @ np.diff(peaks))


def quantiles(ambiguity: AmbiguitySet, levels: Floats) -> Floats:
    """Return each factor's quantile at each level. A factor of a `scenarios` block is at its least or its most."""
    found, is_low = np.tile(ambiguity.support.lower, (len(levels), 1)), levels[:, None] < 0.5
    if ambiguity.scenarios:
        found = np.where(is_low, ambiguity.scenarios.values.min(axis=0), ambiguity.scenarios.values.max(axis=0))
    for law in ambiguity.laws:
        own = law.marginals() if isinstance(law, JointLaw) else law
        assert isinstance(own, UnivariateLaw)
        if isinstance(law, ScenarioLaw):
            found[:, law.factors] = np.where(is_low, *law.support())
        else:
            found[:, law.factors] = np.transpose([each.law.ppf(levels) for each in marginals_of(own)])
    found[:, 0] = 1
    return found


def _row_signs(model: Model, x: Floats) -> Floats:
    """The corners at which the rows and pieces with most factors are largest. A cost may be flat until one binds."""
    rows = Affine.stack([*(item.expr for item in model.statements), model.columns.all_arguments()])
    slope = fixed(rows, x).slope
    slope = slope[np.argsort(-slope.count(), kind="stable")[: min(_ROWS, int((slope.count() > 0).sum()))]]
    own = sparse.csr_array(
        (slope.value, (slope.row, slope.factor)), shape=(slope.size, model.ambiguity.count)
    ).toarray()
    together = np.sign(own).sum(axis=0, keepdims=True)
    return np.vstack([np.where(own != 0, own, together), together])


def _directions(
    cost: Callable[[Floats], Floats], centre: Floats, lower: Floats, upper: Floats, given: Floats
) -> Floats:
    """The signs of some corners and their opposites: those given, all up, at random, and along the cost's slopes.

    The slopes are taken at the centre, and at the dearest of the other corners.
    """
    count = len(centre)
    signs = np.vstack([given, np.ones(count), np.random.default_rng(0).normal(size=(_RANDOM, count))])
    signs = np.unique(np.vstack([signs > 0, signs < 0]), axis=0)
    corners, is_moved = np.where(signs, upper, lower), np.eye(count, dtype=np.bool_)
    for start in (centre, corners[cost(corners.T).argmax()]) if count <= _PROBED else ():
        up, down = np.split(
            cost(np.hstack([np.where(is_moved, end[:, None], start[:, None]) for end in (upper, lower)])), 2
        )
        signs = np.vstack([signs, up >= down, up < down])
    return np.where(signs, 1.0, -1.0)


def _put_scenarios(ambiguity: AmbiguitySet, corners: Floats, signs: Floats) -> None:
    """Put whole scenarios into the corners.

    The factors of a block move together, so each corner takes the scenario that lies farthest its way.
    """
    blocks = [(law.factors, law.parameters[0].T) for law in ambiguity.laws if isinstance(law, ScenarioLaw)]
    if ambiguity.scenarios:
        own = np.flatnonzero(~ambiguity.follows())
        blocks.append((own, ambiguity.scenarios.values[:, own]))
    for factors, values in blocks:
        scaled = values / np.ptp(values, axis=0).clip(tolerances.TINY)
        corners[:, :, factors] = values[(np.sign(signs[:, factors]) @ (scaled - scaled[0]).T).argmax(axis=1)]
