"""Integer factors: list the whole points of the support, where they are few."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Bools, Floats, flags
from rocc.common.origins import Origins
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Listing
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Scenarios
from rocc.model.uncertainty import moment_constraints
from rocc.model.uncertainty.membership import outside
from rocc.model.uncertainty.weights import feasible_weights

_CELLS = 10_000_000  # numbers in a list of partial points
_DETOUR = 8  # times as many partial points as whole ones may be kept on the way


def integer(ambiguity: AmbiguitySet) -> Bools:
    """Find the integer factors."""
    return flags(np.concatenate([NO_INTS, *(fact.factors for fact in ambiguity.facts.integer)]), ambiguity.count)


def ends(ambiguity: AmbiguitySet) -> tuple[Floats, Floats]:
    """An interval for each factor, with whole ends if it is integer."""
    (lower, upper), is_integer = ambiguity.support.hull, integer(ambiguity)
    return np.where(is_integer, np.ceil(lower - tolerances.NEAR_INTEGER), lower), np.where(
        is_integer, np.floor(upper + tolerances.NEAR_INTEGER), upper
    )


def check_scenarios(ambiguity: AmbiguitySet, origins: Origins) -> None:
    """Refuse a scenario that gives an integer factor a fraction."""
    blocks = [block for block in (ambiguity.facts.scenarios, *ambiguity.facts.blocks) if block]
    for values, _, keys, span in blocks:
        if (
            wrong := integer(ambiguity)[: values.shape[1]]
            & (np.abs(values - np.rint(values)) > tolerances.NEAR_INTEGER)
        ).any():
            scenario, factor = np.argwhere(wrong)[0]
            name, key = origins.describe(int(ambiguity.tags[factor])), origins.strings.show(keys[scenario])
            raise ModelError(f"{name} is integer, but is {values[scenario, factor]:g} in scenario {key}", span)


def points(ambiguity: AmbiguitySet, columns: Columns, most: int) -> Floats | None:
    """List the integer points of the support; None if they are more than `most`, or some factor that moves is not
    integer.
    """
    lower, upper = ends(ambiguity)
    moving = np.flatnonzero(lower != upper)
    if not integer(ambiguity)[moving].all() or (upper - lower > most).any():
        return None

    # Factors are set one at a time. A point is dropped once the others could not make up for it in a linear row.
    written = ambiguity.support.written
    rows = Affine.stack([side for r in written for side in (r.expr, -r.expr)[: 1 + r.equal]]).merged()
    rows = rows[~rows.any(rows.column > 0) & (rows.count(rows.factor > 0) > 1)]
    found, room = np.append(1, lower[1:])[None], min(_DETOUR * most, _CELLS // (ambiguity.count + rows.size))
    matrix = sparse.csc_array((rows.value, (rows.row, rows.factor)), shape=(rows.size, ambiguity.count))
    rises = matrix @ sparse.diags_array(upper - lower)
    least = (matrix @ found[0] + rises.minimum(0).sum(axis=1))[None]
    slack = tolerances.NEAR_INTEGER * (abs(matrix) @ np.maximum(np.abs(found[0]), np.abs(upper)))
    for factor in moving.tolist():
        steps, slope = np.arange(upper[factor] - lower[factor] + 1), matrix[:, [factor]].toarray().ravel()
        if len(found) * len(steps) > room:
            return None
        after = least[:, None] + steps[:, None] * slope - np.minimum(steps[-1] * slope, 0)
        point, step = np.nonzero((after <= slack).all(axis=2))
        found, least = found[point], after[point, step]
        found[:, factor] += steps[step]
    for relation in written if len(found) else ():
        found = found[~outside(relation, columns, found.T).any(axis=0)] if len(found) else found
    if not len(found):
        raise ModelError("the support is empty: it holds no whole point", ambiguity.facts.integer[0].span)
    return found if len(found) <= most else None


def listed(ambiguity: AmbiguitySet, columns: Columns, most: int, is_measured: bool) -> AmbiguitySet | None:
    """Restate the facts on a list of all outcomes, whose weights vary within the facts if anything `is_measured`."""
    if (is_measured and not _has_linear_facts(ambiguity, columns)) or (
        values := points(ambiguity, columns, most)
    ) is None:
        return None
    weights: Floats | None = np.full(len(values), 1 / len(values))
    listing, span = Listing(), ambiguity.facts.integer[0].span
    if is_measured:
        mean = np.append(1, np.nan_to_num(ambiguity.means.lower[1:], neginf=0))
        listing = Listing(moment_constraints.on_outcomes(ambiguity, columns, values.T, mean, NO_INTS))
        assert listing.constraints is not None
        if (weights := feasible_weights(listing.constraints)) is None:
            raise ModelError("no distribution on the whole points of the support meets the facts", span)
    assert weights is not None
    scenarios = Scenarios(values, weights / weights.sum(), np.arange(1, len(values) + 1)[:, None], span)
    return replace(ambiguity, scenarios=scenarios, listing=listing)


def _has_linear_facts(ambiguity: AmbiguitySet, columns: Columns) -> bool:
    """Return whether moment constraints state all the facts, with nothing lost."""
    facts = ambiguity.facts
    kinds = {fact.kind for fact in facts.marginals} - ({"independent"} if ambiguity.count == 2 else set())
    is_curved = moment_constraints.curved(ambiguity, columns).any() or not moment_constraints.is_linear_in_means(
        ambiguity, columns
    )
    is_centred = ambiguity.mean_known[moment_constraints.centred(ambiguity, columns)].all()
    return bool(kinds <= moment_constraints.LINEAR and is_centred and not (is_curved or ambiguity.laws))
