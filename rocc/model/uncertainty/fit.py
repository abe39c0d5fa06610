"""Whether a finite distribution meets the stated facts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Floats, runs, total, unique
from rocc.common.origins import Origins
from rocc.errors import ModelError
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import MEAN, Columns
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.facts import Confidence, Covariances, Fact, Relation, Scenarios, SecondMoments, Spread
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty import moment_constraints
from rocc.model.uncertainty.membership import outside


def check_inside(ambiguity: AmbiguitySet, blocks: Sequence[Scenarios], columns: Columns, origins: Origins) -> None:
    """Refuse a scenario that lies outside the support."""
    values, sizes = np.vstack([block.values for block in blocks]), np.array([len(block.weights) for block in blocks])
    for relation in ambiguity.support.written:
        if relation.expr.size and (broken := outside(relation, columns, values.T)).any():
            row, at = np.argwhere(broken)[0]
            block, scenario = (int(each[at]) for each in runs(sizes))
            factors = np.unique(columns.reach(relation.expr[np.array([row])]).slope.factor)
            shown = [f"{origins.describe(int(ambiguity.tags[f]))} = {values[at, f]:g}" for f in factors[:3]]
            listing = ", ".join(shown + (["..."] if len(factors) > 3 else []))
            message = (
                f"scenario {origins.strings.show(blocks[block].keys[scenario])} lies outside the support: {listing}"
            )
            raise ModelError(message, blocks[block].span, f"the support is stated on line {relation.span.line}")


def check_against_scenarios(
    ambiguity: AmbiguitySet, blocks: Sequence[Scenarios], mean: Floats, columns: Columns, trace: Trace
) -> None:
    """Refuse a fact that the scenarios contradict, unless a ball lets them move."""
    facts = ambiguity.facts
    if ambiguity.ball:
        if facts.beyond_support:
            trace.note(None, "some facts are not used", "safe")
        return
    # A factor leaves its mean only in its own block, so the blocks' moments about the mean add up.
    z, weights = np.vstack([block.values for block in blocks]).T, np.concatenate([block.weights for block in blocks])
    stated: list[Relation | Fact | Covariances] = [*facts.means]
    for fact in facts.marginals:
        own = ~ambiguity.follows()[fact.factors]
        if fact.kind in ("independent", "uncorrelated") and ambiguity.count > 2 and own.any():
            trace.warn("the scenarios fix the joint distribution, so this fact is not used", fact.span)
        elif fact.kind in moment_constraints.LINEAR - {"uncorrelated"}:
            stated.append(fact._replace(factors=fact.factors[own], values=fact.values[own]))
    for pairs in facts.covariances:
        own = ~(ambiguity.follows()[pairs.first] & ambiguity.follows()[pairs.second])  # the laws check their own
        stated.append(pairs._replace(first=pairs.first[own], second=pairs.second[own], values=pairs.values[own]))
    wrong = [fact.span for fact in stated if not _meets(fact, columns, z, weights, mean, tolerances.TYPED_DIGITS)]
    wrong += [
        fact.span for fact in facts.mean_sets if outside(fact, columns, mean[:, None], tolerances.TYPED_DIGITS).any()
    ]
    for general in facts.general:
        if len(blocks) > 1 or ambiguity.follows()[columns.reach(general.expr).factor].any():
            trace.warn("the scenarios and laws fix the distribution, so this fact is not used", general.span)
        elif not holds(general, columns, blocks[0]):
            wrong.append(general.span)
    if wrong:
        raise ModelError("the scenarios contradict this fact", wrong[0], "they fix the distribution, so leave it out")


def holds(
    fact: Relation | Spread | SecondMoments | Confidence,
    columns: Columns,
    given: Scenarios,
    slack: float = tolerances.TYPED_DIGITS,
) -> bool:
    """Whether a finite distribution meets one of the general facts, but for this share of its size."""
    z, weights, x = given.values.T, given.weights, np.append(1, np.full(columns.size - 1, np.nan))
    if isinstance(fact, Spread | Confidence):
        return _meets(fact, columns, z, weights, z @ weights, slack)
    if isinstance(fact, Relation):
        reached = unique(columns.reach(fact.expr).column)
        means = reached[columns.kind[reached] == MEAN]
        x[means] = Formula(columns, columns.arguments(means)[1], x, NO_INTS)(z) @ weights
        excess = Formula(columns, fact.expr, x, NO_INTS)(z[:, :1])[:, 0]
        terms = total(fact.expr.row, np.abs(fact.expr.value * np.nan_to_num(x[fact.expr.column])), fact.expr.size)
        return bool((excess <= slack * terms).all())
    values = Formula(columns, fact.expr, x, NO_INTS)(z)
    vectors = values.reshape(*fact.live.shape, -1)
    moments = (vectors * weights) @ vectors.transpose(0, 2, 1)
    room = np.eye(fact.live.shape[1]) * fact.live[:, None, :] - moments
    return bool(np.linalg.eigvalsh(room).min(initial=0) >= -slack)


def _meets(
    fact: Relation | Fact | Covariances | Spread | Confidence,
    columns: Columns,
    z: Floats,
    weights: Floats,
    mean: Floats,
    slack: float,
) -> bool:
    """Return whether weights meet a fact that is linear in them, but for this share of its size as typed."""
    rows, gap = moment_constraints.of_fact(fact, columns, z, mean), z - mean[:, None]
    sizes: Floats | float = 0.25  # the most that a probability can vary
    if isinstance(fact, Relation):
        size = np.maximum(np.abs(mean), np.abs(gap) @ weights)
        sizes = total(fact.expr.row, np.abs(fact.expr.value) * size[fact.expr.factor], fact.expr.size)
    elif isinstance(fact, Covariances):
        variances = gap**2 @ weights
        sizes = np.maximum(variances[fact.first], variances[fact.second])
    elif not isinstance(fact, Confidence):
        sizes = np.where(np.isfinite(rows.high), rows.high, rows.low.clip(0))
    return not rows.missed(weights, slack, sizes).any()
