"""Which facts a distribution can be shown to fit. A bound from such a distribution is proven.

`TAKES` names the kinds of fact that are linear in the weights, or that the distributions of `discretisation` keep.
"""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, total
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Model
from rocc.model.uncertainty import moment_constraints
from rocc.model.uncertainty.membership import outside
from rocc.model.uncertainty.moment_constraints import LINEAR

TAKES = frozenset(
    {
        "bounds",
        "support",
        "means",
        "covariances",
        "laws",
        "joint_laws",
        "scenarios",
        "blocks",
        "ball",
        "reweighting",
        "smooth",
    }
    | {"independent", "symmetric", "unimodal", "fdev", "bdev", "poisson_mgf"}
    | LINEAR
)


def obstacle(ambiguity: AmbiguitySet) -> str | None:
    """Say why no outcome or distribution can be shown to fit, if so."""
    facts = ambiguity.facts
    if not ambiguity.fact_kinds <= TAKES:
        return "no distribution is known to fit this kind of fact"
    others = facts.means or facts.marginals or facts.covariances or facts.laws or facts.joint_laws
    if (facts.ball or facts.reweighting) and others:
        return "no distribution is known to fit both the ball and the other facts"
    if facts.ball and facts.ball.kind not in ("wasserstein", "kl"):
        return "no distribution is known to fit this kind of ball"
    return None


def is_linear(ambiguity: AmbiguitySet) -> bool:
    """Return whether all the facts are linear constraints on weights."""
    return not ambiguity.laws and ambiguity.marginal_kinds <= LINEAR and (not ambiguity.finite)


def pairs(ambiguity: AmbiguitySet) -> tuple[Ints, Ints, Floats]:
    """The pairs of different factors whose covariance is stated, and its value."""
    moving = np.flatnonzero((ambiguity.support.lower < ambiguity.support.upper) & (ambiguity.dispersion.std > 0))
    known = np.full((len(moving), len(moving)), np.nan)
    apart = ambiguity.shape.uncorrelated[moving]
    known[apart] = known[:, apart] = 0
    for first, second, values, _ in ambiguity.facts.covariances:
        both = np.isin(first, moving) & np.isin(second, moving)
        i, j = np.searchsorted(moving, first[both]), np.searchsorted(moving, second[both])
        known[i, j] = known[j, i] = values[both]
    i, j = np.nonzero(np.triu(~np.isnan(known), 1))
    return moving[i], moving[j], known[i, j]


def fits(model: Model, outcomes: Floats, weights: Floats, sample: Ints | None = None) -> bool:
    """Return whether a distribution meets the support, the means, the spreads, the covariances and any ball.

    Under a Wasserstein ball, each outcome has been moved from its `sample`.
    """
    ambiguity, z, slack = model.ambiguity, outcomes.T, tolerances.FACT_HOLDS
    if (weights < 0).any() or not z[0].all() or abs(weights.sum() - 1) > slack:
        return False
    weights = weights / weights.sum()
    mean, size = np.append(1, z[1:] @ weights), np.abs(z).max(axis=1, keepdims=True)
    for region, points in ((ambiguity.support, z), (ambiguity.means, mean[:, None])):
        if any(outside(relation, model.columns, points, slack, size).any() for relation in region.written):
            return False
    if not ambiguity.scenarios:
        rows = moment_constraints.moments(ambiguity, model.columns, z, mean, np.ones(len(z), np.bool_))
        return not rows.missed(weights, slack).any()
    stated, sample = ambiguity.scenarios.weights, np.zeros(len(weights), np.int64) if sample is None else sample
    is_near = not ambiguity.ball or not moment_constraints.transport(ambiguity, z, sample).missed(weights, slack).any()
    return is_near and bool(np.allclose(total(sample, weights, len(stated)), stated, rtol=slack, atol=0))
