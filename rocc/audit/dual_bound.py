"""The audit of the outcomes behind a bound: they must fit every fact as written.

These tests are necessary, and not all are sufficient: a law is known by its mean and variance alone.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rocc.audit.outcomes import Membership
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats
from rocc.errors import Span
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.model.uncertainty import attained, fit, integer_support
from rocc.model.uncertainty.frame import natural_frame
from rocc.model.uncertainty.membership import distances

_COMPARED = 2_000_000  # pairs of an outcome and a scenario, times factors


def misfit(model: Model, outcomes: Scenarios, is_weighted: bool) -> str | None:
    """The first fact that some outcomes break, if any. If they are not weighted, any may lie in a named set instead."""
    with np.errstate(all="ignore"):
        z, weights = outcomes.values.T, outcomes.weights
        if not is_weighted:
            return None if _is_possible(model, z[:, z[0] != 0]).all() else "an outcome lies outside every set"
        if not _in_support(model, z).all():
            return "an outcome lies outside the support"
        if (weights < 0).any() or abs(weights.sum() - 1) > tolerances.AUDIT_FITS:
            return "the weights are no distribution"
        broken = next(_broken_facts(model, outcomes), None)
        return None if broken is None else f"the distribution does not meet the fact on line {broken.line}"


def _sizes(model: Model, z: Floats) -> Floats:
    """Return the magnitude of each factor."""
    centre, scale = natural_frame(model.ambiguity)
    return np.abs(z).max(axis=1) if model.ambiguity.scenarios else np.abs(centre) + scale


def _is_possible(model: Model, z: Floats) -> Bools:
    """Find the outcomes that lie in the support or in a named set."""
    sets = [Membership(each.written, model.columns, _sizes(model, z)) for each in model.ambiguity.sets.values()]
    return np.asarray(
        np.logical_or.reduce([_in_support(model, z), *(each.holds(z, tolerances.AUDIT_FITS) for each in sets)])
    )


def _in_support(model: Model, z: Floats) -> Bools:
    """Find the outcomes that can happen."""
    ambiguity = model.ambiguity
    inside = Membership(ambiguity.support.written, model.columns, _sizes(model, z)).holds(z, tolerances.AUDIT_FITS)
    inside &= (np.abs(z - np.rint(z)) <= tolerances.AUDIT_FITS)[integer_support.integer(ambiguity)].all(axis=0)
    if (within := _within_scenarios(model, z)) is not None:
        inside &= within.any(axis=0)
    return inside


def _within_scenarios(model: Model, z: Floats) -> Bools | None:
    """Return which outcomes lie in which scenario; None if others can happen too, or they are too many to compare."""
    ambiguity = model.ambiguity
    if events := ambiguity.events:
        return (
            np.asarray(distances(events, events.copies(z)) <= tolerances.AUDIT_FITS)
            if len(events.weights) * z.size <= _COMPARED
            else None
        )
    is_moved = ambiguity.is_wasserstein
    if not ambiguity.scenarios or is_moved or (gaps := _gaps(model, z)) is None:
        return None
    return np.asarray((np.abs(gaps) <= tolerances.AUDIT_FITS * _sizes(model, z)[:, None]).all(axis=1))


def _gaps(model: Model, z: Floats) -> Floats | None:
    """Return each outcome's difference from each scenario, as scenarios by factors by outcomes."""
    scenarios = model.ambiguity.scenarios
    if scenarios is None or len(scenarios.weights) * z.size > _COMPARED:
        return None
    return np.asarray((z - scenarios.values[:, :, None]) * ~model.ambiguity.follows()[:, None])


def _broken_facts(model: Model, given: Scenarios) -> Iterator[Span]:
    """Yield the place of each fact that a distribution breaks."""
    ambiguity, facts, z, weights = model.ambiguity, model.ambiguity.facts, given.values.T, given.weights
    mean = z @ weights
    gap, sizes = z - mean[:, None], np.abs(z) @ weights + tolerances.AUDIT_FITS * _sizes(model, z)
    spread = {"std": np.sqrt(gap**2 @ weights), "mad": np.abs(gap) @ weights}
    for relation in (*facts.means, *facts.mean_sets):
        if not Membership([relation], model.columns, sizes).holds(mean[:, None], tolerances.AUDIT_FITS)[0]:
            yield relation.span
    for fact in facts.marginals:
        kind, _, floor = fact.kind.partition("_")
        if kind in spread:
            excess = (spread[kind][fact.factors] - fact.values) * (-1 if floor else 1)
            if (excess > tolerances.AUDIT_FITS * sizes[fact.factors]).any():
                yield fact.span
        elif kind in ("independent", "uncorrelated") and not ambiguity.scenarios and z.size * len(z) <= _COMPARED:
            covariances = gap[fact.factors] * weights @ gap.T
            covariances[np.arange(len(fact.factors)), fact.factors] = 0
            if (
                np.abs(covariances)
                > tolerances.AUDIT_FITS
                * np.outer((spread["std"] + sizes)[fact.factors], spread["std"] + tolerances.AUDIT_FITS * sizes)
            ).any():
                yield fact.span
    for first, second, values, span in facts.covariances:
        allowed = (
            tolerances.AUDIT_FITS
            * (spread["std"] + tolerances.AUDIT_FITS * sizes)[first]
            * (spread["std"] + sizes)[second]
        )
        if (np.abs(gap[first] * gap[second] @ weights - values) > allowed).any():
            yield span
    for law in facts.laws:
        off = np.abs(mean - ambiguity.means.lower) + np.abs(spread["std"] - attained.least_std(ambiguity))
        if (off > 100 * tolerances.AUDIT_FITS * (sizes + ambiguity.dispersion.std))[law.factors].any():
            yield law.span
    yield from (
        fact.span for fact in facts.general if not fit.holds(fact, model.columns, given, 10 * tolerances.AUDIT_FITS)
    )
    if facts.scenarios and facts.scenarios.span and not _weighs_scenarios(model, z, weights):
        yield facts.scenarios.span


def _weighs_scenarios(model: Model, z: Floats, weights: Floats) -> bool:
    """Whether each scenario can have its weight; under a Wasserstein ball, whether the outcomes are near enough."""
    ambiguity, ball = model.ambiguity, model.ambiguity.ball
    if ball and ball.kind == "wasserstein":
        gaps = _gaps(model, z)
        distance = 0 if gaps is None else np.linalg.norm(gaps, ball.norm, axis=1).min(axis=0) @ weights
        return bool(
            distance
            <= ball.radius * (1 + tolerances.AUDIT_FITS)
            + tolerances.AUDIT_FITS * tolerances.AUDIT_FITS * _sizes(model, z).max()
        )
    stated, within = ambiguity.events or ambiguity.scenarios, _within_scenarios(model, z)
    return bool(
        ball or stated is None or within is None or (within @ weights >= stated.weights - tolerances.AUDIT_FITS).all()
    )
