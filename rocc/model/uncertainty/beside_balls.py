"""Facts that stand beside a ball around scenarios. The default leaves them out, and `tighten` prices them."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats
from rocc.errors import Span
from rocc.model.ir.ambiguity import AmbiguitySet, MomentConstraints
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Confidence, Covariances, Fact, Relation, Spread
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import copies, moment_constraints
from rocc.model.uncertainty.moment_constraints import MomentRows

Linear: TypeAlias = Relation | Fact | Covariances | Spread | Confidence


def usable(ambiguity: AmbiguitySet, columns: Columns) -> list[Linear]:
    """List the facts beside the ball that are linear in the distribution, and that its reformulation can take."""
    facts, is_known = ambiguity.facts, ambiguity.mean_known
    if facts.laws or facts.joint_laws or facts.chains or facts.fragility:
        return []
    found: list[Linear] = [
        *facts.means,
        *(facts.moments if moment_constraints.is_linear_in_means(ambiguity, columns) else ()),
    ]
    kinds = {"std", "mad"} if ambiguity.is_wasserstein else moment_constraints.LINEAR - {"uncorrelated"}
    about_mean: list[Linear] = [fact for fact in facts.marginals if fact.kind in kinds]
    about_mean += [fact for fact in facts.spreads if not (fact.equal and ambiguity.is_wasserstein)]
    if not ambiguity.is_wasserstein:
        found, about_mean = [*found, *facts.confidence], [*about_mean, *facts.covariances]
    return found + [fact for fact in about_mean if is_known[copies.factors_of(fact, columns)].all()]


def unused(ambiguity: AmbiguitySet, columns: Columns) -> list[Span]:
    """List the places of the facts that even `tighten` leaves out."""
    taken = usable(ambiguity, columns)
    implied = {fact.span for fact in ambiguity.facts.moments}  # such a fact implies one on the vector of means
    left = [fact for fact in ambiguity.facts.beyond_support if all(fact is not other for other in taken)]
    return [
        fact.span for fact in left if fact.span not in implied or any(fact is each for each in ambiguity.facts.moments)
    ]


def warn_of_unused(ambiguity: AmbiguitySet, columns: Columns, is_tightened: bool, trace: Trace) -> None:
    """Warn of each fact beside the ball that this solve does not use."""
    assert ambiguity.ball is not None
    never, name = unused(ambiguity, columns), ambiguity.ball.kind
    for span in (fact.span for fact in ambiguity.facts.beyond_support):
        if span in never:
            trace.warn(
                f"beside {name}(...) this fact is not used in full",
                span,
                "the result is safe, but may be tighter with it",
            )
        elif not is_tightened:
            trace.warn(
                f"beside {name}(...) only the support is used, not this fact",
                span,
                "the result is safe; --tighten uses it",
            )


def _rows(model: Model, z: Floats) -> MomentRows:
    """State the usable facts on some outcomes."""
    ambiguity = model.ambiguity
    mean = np.where(ambiguity.mean_known, ambiguity.means.lower * ambiguity.scaling.scale + ambiguity.scaling.centre, 0)
    mean[0] = 1
    rows = [moment_constraints.of_fact(fact, model.columns, z, mean) for fact in usable(ambiguity, model.columns)]
    return MomentRows.stack([MomentRows.of(z[:0], 0, 0), *rows])


def on_weights(model: Model) -> MomentConstraints:
    """State the usable facts as constraints on the weights of the scenarios."""
    assert model.ambiguity.scenarios is not None
    return _rows(model, model.ambiguity.scenarios.values.T).constraints()


def fits(model: Model, z: Floats, weights: Floats) -> bool:
    """Return whether some weights on the outcomes `z` meet the usable facts."""
    return not _rows(model, z).missed(weights, tolerances.ROUNDED_SUM).any()
