"""The stated facts as linear limits on the weights of listed outcomes.

Any weights within these limits are a distribution that fits, so a bound from them is proven. `TAKES` names the kinds of
fact that are stated here, or that the distributions built on this module keep.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.ir.ambiguity import AmbiguitySet, Listing
from rocc.model.ir.model import Model
from rocc.model.uncertainty.fit import outside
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
        "neighbourhood",
        "reweighting",
        "smooth",
    }
    | {"independent", "symmetric", "unimodal", "fdev", "bdev", "poisson_mgf"}
    | LINEAR
)
_SLACK = 1e-6  # of a fact's terms, by which a solver's weights may miss it


class Feature(NamedTuple):
    """Some functions of the outcome, whose means lie between `low` and `high`."""

    values: Floats  # functions by outcomes
    low: Floats
    high: Floats


def unhandled(ambiguity: AmbiguitySet) -> str | None:
    """Why no outcome or distribution can be shown to fit, if so."""
    facts = ambiguity.facts
    if not ambiguity.kinds <= TAKES:
        return "no distribution is known to fit this kind of fact"
    others = facts.means or facts.marginals or facts.covariances or facts.laws or facts.joint_laws
    if (facts.ball or facts.reweighting) and others:
        return "no distribution is known to fit both the ball and the other facts"
    if facts.ball and facts.ball.kind not in ("wasserstein", "kl"):
        return "no distribution is known to fit this kind of ball"
    return None


def kinds(ambiguity: AmbiguitySet) -> set[str]:
    """The kinds of fact that are stated of single factors. Independence says nothing of a lone one."""
    found = {fact.kind for fact in ambiguity.facts.marginals}
    return found if ambiguity.count > 2 else found - {"independent", "uncorrelated"}


def is_linear(ambiguity: AmbiguitySet) -> bool:
    """Whether `limits` states all the facts."""
    return not ambiguity.laws and kinds(ambiguity) <= LINEAR and (not ambiguity.finite)


def floor(ambiguity: AmbiguitySet, kind: str) -> Floats:
    """The least `std` or `mad` of each factor."""
    values = np.zeros(ambiguity.count)
    for fact in ambiguity.facts.marginals:
        if fact.kind == f"{kind}_floor":
            np.maximum.at(values, fact.factors, fact.values)
    for first, second, stated, _ in ambiguity.facts.covariances if kind == "std" else ():
        np.maximum.at(values, first[first == second], np.sqrt(stated[first == second]))
    return values


def has_floors(ambiguity: AmbiguitySet) -> bool:
    """Whether some factor must vary."""
    return bool((floor(ambiguity, "std") + floor(ambiguity, "mad")).any())


def pairs(ambiguity: AmbiguitySet) -> tuple[Ints, Ints, Floats]:
    """The pairs of different factors whose covariance is stated, and its value."""
    moving = np.flatnonzero((ambiguity.support.lower < ambiguity.support.upper) & (ambiguity.std > 0))
    known = np.full((len(moving), len(moving)), np.nan)
    apart = ambiguity.uncorrelated[moving]
    known[apart] = known[:, apart] = 0
    for first, second, values, _ in ambiguity.facts.covariances:
        both = np.isin(first, moving) & np.isin(second, moving)
        i, j = np.searchsorted(moving, first[both]), np.searchsorted(moving, second[both])
        known[i, j] = known[j, i] = values[both]
    i, j = np.nonzero(np.triu(~np.isnan(known), 1))
    return moving[i], moving[j], known[i, j]


def has_pairs(ambiguity: AmbiguitySet) -> bool:
    return ambiguity.count > 2 and bool(ambiguity.uncorrelated[1:].any() or (ambiguity.covariance.block >= 0).any())


def pinned(ambiguity: AmbiguitySet) -> Bools:
    """The factors whose facts are linear in the weights only once their mean is chosen."""
    spread = (
        np.isfinite(ambiguity.std)
        | np.isfinite(ambiguity.mad)
        | (floor(ambiguity, "std") + floor(ambiguity, "mad") > 0)
    )
    return np.asarray(spread | has_pairs(ambiguity) | ambiguity.mean_known)


def features(ambiguity: AmbiguitySet, outcomes: Floats, mean: Floats, sample: Ints) -> list[Feature]:
    """`outcomes` has a row for each; one whose constant is 0 is a ray. Under a Wasserstein ball, each is moved from
    its `sample`. Otherwise the `pinned` factors have this `mean`."""
    mass = outcomes[:, 0]
    if ambiguity.scenarios and ambiguity.ball:
        history, (_, radius, norm, _) = ambiguity.scenarios.values, ambiguity.ball
        distance = np.linalg.norm((outcomes - mass[:, None] * history[sample])[:, 1:], norm, axis=1)
        return [Feature(distance[None], np.full(1, -np.inf), np.full(1, radius))]
    gap, fixed = (outcomes - mass[:, None] * mean).T, pinned(ambiguity)
    low, high = (np.where(fixed, 0, end - mean)[1:] for end in (ambiguity.means.lower, ambiguity.means.upper))
    found = [Feature(mass[None], np.ones(1), np.ones(1)), Feature(gap[1:], low, high)]
    for kind, power, most in (("std", 2, ambiguity.std), ("mad", 1, ambiguity.mad)):
        least = floor(ambiguity, kind)
        found.append(Feature(np.abs(gap) ** power, np.where(least > 0, least**power, -np.inf), most**power))
    if has_pairs(ambiguity):
        first, second, values = pairs(ambiguity)
        found.append(Feature(gap[first] * gap[second], values, values))
    return found


def limits(ambiguity: AmbiguitySet, outcomes: Floats, sample: Ints, found: list[Feature]) -> Listing:
    values, low, high = map(np.concatenate, zip(*found, strict=True))
    told = np.isfinite(low) | np.isfinite(high)
    matrix, low, high = sparse.csr_array(values[told]), low[told], high[told]
    if ambiguity.scenarios:  # each sample's weight is spread over the outcomes that it moves to
        weights = ambiguity.scenarios.weights
        moved = sparse.csr_array((outcomes[:, 0], (sample, np.arange(len(sample)))), shape=(len(weights), len(sample)))
        return Listing(
            sparse.csr_array(sparse.vstack([matrix, moved])), np.append(low, weights), np.append(high, weights)
        )
    return Listing(matrix, low, high, ambiguity.means if (ambiguity.means.group >= 0).any() else None)


def fits(model: Model, outcomes: Floats, weights: Floats, sample: Ints) -> bool:
    """Whether a distribution meets the support, the means, the spreads, the covariances and any ball."""
    ambiguity, mean = model.ambiguity, weights @ outcomes
    if (weights < 0).any() or not outcomes[:, 0].all() or abs(mean[0] - 1) > _SLACK:
        return False
    size = np.abs(outcomes).max(axis=0)[:, None]
    for region, points in ((ambiguity.support, outcomes.T), (ambiguity.means, mean[:, None] / mean[0])):
        if any(outside(relation, model.columns, points, _SLACK, size).any() for relation in region.written):
            return False
    found = features(ambiguity, outcomes, mean, sample)
    listing = limits(ambiguity, outcomes, sample, found if ambiguity.scenarios else found[2:])
    assert listing.features is not None
    value, slack = listing.features @ weights, _SLACK * (abs(listing.features) @ weights)
    return bool(((value >= listing.low - slack) & (value <= listing.high + slack)).all())
