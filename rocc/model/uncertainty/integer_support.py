"""Integer factors: list the whole points of the support, where they are few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.backend.solvers import driver, highs
from rocc.backend.solvers.base import Settings
from rocc.common.arrays import NO_INTS, Bools, Floats, flags
from rocc.common.origins import Origins
from rocc.errors import ModelError
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet, Listing
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Relation, Scenarios
from rocc.model.uncertainty import moment_constraints, search
from rocc.model.uncertainty.fit import outside

_ROUNDING = 1e-9
_CELLS = 10_000_000  # numbers in a list of partial points
_TRIED = 50_000  # points up to which a search tries them all
_DETOUR = 8  # times as many partial points as whole ones may be kept on the way


def integer(ambiguity: AmbiguitySet) -> Bools:
    return flags(np.concatenate([NO_INTS, *(fact.factors for fact in ambiguity.facts.integer)]), ambiguity.count)


def ends(ambiguity: AmbiguitySet) -> tuple[Floats, Floats]:
    """An interval for each factor, with whole ends if it is integer."""
    (lower, upper), is_integer = ambiguity.support.hull, integer(ambiguity)
    return np.where(is_integer, np.ceil(lower - _ROUNDING), lower), np.where(
        is_integer, np.floor(upper + _ROUNDING), upper
    )


def check_scenarios(ambiguity: AmbiguitySet, origins: Origins) -> None:
    blocks = [block for block in (ambiguity.facts.scenarios, *ambiguity.facts.blocks) if block]
    for values, _, keys, span in blocks:
        if (wrong := integer(ambiguity)[: values.shape[1]] & (np.abs(values - np.rint(values)) > _ROUNDING)).any():
            scenario, factor = np.argwhere(wrong)[0]
            name, key = origins.describe(int(ambiguity.tags[factor])), origins.strings.show(keys[scenario])
            raise ModelError(f"{name} is integer, but is {values[scenario, factor]:g} in scenario {key}", span)


def points(ambiguity: AmbiguitySet, columns: Columns, most: int) -> Floats | None:
    """Outcomes by factors; None if they are more than `most`, or some factor that moves is not integer."""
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
    slack = _ROUNDING * (abs(matrix) @ np.maximum(np.abs(found[0]), np.abs(upper)))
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


class WholeSet:
    """The whole points of the support, within any further relations."""

    def __init__(self, ambiguity: AmbiguitySet, columns: Columns, within: Sequence[Relation] = ()) -> None:
        self.is_integer, self.span = integer(ambiguity), ambiguity.facts.integer[0].span
        self.points = points(ambiguity, columns, _TRIED)
        self.program = search.program_of(
            [*ambiguity.support.written, *within], columns, ambiguity.count, self.is_integer
        )
        self._needs_no_units = self.program.is_linear and self.program.integer.all()

    def maximiser(self, slope: Floats, settings: Settings) -> Floats:
        """An outcome at which a linear function is largest."""
        if self.points is not None:
            return np.asarray(self.points[(self.points @ slope).argmax()])
        program = search.toward(self.program, slope / (np.abs(slope[1:]).max() or 1))
        with driver.quietly():
            solve = highs.solve if self._needs_no_units else driver.solve
            found = solve(program, replace(settings, solver="auto", gap=_ROUNDING))
        if found.status == "infeasible":
            raise ModelError("the support is empty: it holds no whole point", self.span)
        if found.status != "optimal" or found.x is None:
            raise ModelError("the search for an outcome did not end", self.span)
        z = np.append(1, found.x[: len(slope) - 1])
        return np.where(self.is_integer, np.rint(z), z) + 0.0


def listed(ambiguity: AmbiguitySet, columns: Columns, most: int, is_measured: bool) -> AmbiguitySet | None:
    """The same knowledge on a list of all outcomes, whose weights vary within the facts if anything `is_measured`."""
    if (is_measured and not _has_linear_facts(ambiguity, columns)) or (
        values := points(ambiguity, columns, most)
    ) is None:
        return None
    weights: Floats | None = np.full(len(values), 1 / len(values))
    listing, span = Listing(), ambiguity.facts.integer[0].span
    if is_measured:
        mean, pinned = np.append(1, np.nan_to_num(ambiguity.means.lower[1:], neginf=0)), ambiguity.mean_known
        found = list(moment_constraints.limits(ambiguity, columns, values.T, mean, pinned & (ambiguity.tags >= 0)))
        if ambiguity.count > 2:
            found.append(moment_constraints.uncorrelated(ambiguity.uncorrelated, 0 * ambiguity.tags, (values - mean).T))
        rows = [(sparse.csr_array(limit.values), limit.equal) for limit in found]
        listing = moment_constraints.listing(rows, sparse.csr_array(values[:, :1].T), np.ones(1))
        if (weights := moment_constraints.fitting(listing)) is None:
            raise ModelError("no distribution on the whole points of the support meets the facts", span)
    assert weights is not None
    scenarios = Scenarios(values, weights / weights.sum(), np.arange(1, len(values) + 1)[:, None], span)
    return replace(ambiguity, scenarios=scenarios, listing=listing)


def _has_linear_facts(ambiguity: AmbiguitySet, columns: Columns) -> bool:
    facts = ambiguity.facts
    kinds = {fact.kind for fact in facts.marginals} - ({"independent"} if ambiguity.count == 2 else set())
    is_curved = moment_constraints.curved(ambiguity, columns).any() or not moment_constraints.is_linear_in_means(
        ambiguity, columns
    )
    is_centred = ambiguity.mean_known[moment_constraints.centred(ambiguity, columns)].all()
    return bool(kinds <= moment_constraints.LINEAR and is_centred and not (is_curved or ambiguity.laws))
