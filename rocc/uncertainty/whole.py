"""Integer factors: list the whole points of the support, where they are few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.arrays import NO_INTS, Bools, Floats, flags
from rocc.errors import ModelError
from rocc.ir.affine import Affine
from rocc.ir.columns import Columns
from rocc.ir.facts import Relation, Scenarios
from rocc.ir.knowledge import Knowledge, Listing
from rocc.origins import Origins
from rocc.solvers import driver, highs
from rocc.solvers.base import Settings
from rocc.uncertainty import features, search
from rocc.uncertainty.fit import outside

_ROUNDING = 1e-9
_CELLS = 10_000_000  # numbers in a list of partial points
_TRIED = 50_000  # points up to which a search tries them all
_DETOUR = 8  # times as many partial points as whole ones may be kept on the way


def integer(knowledge: Knowledge) -> Bools:
    return flags(np.concatenate([NO_INTS, *(fact.factors for fact in knowledge.facts.whole)]), knowledge.count)


def ends(knowledge: Knowledge) -> tuple[Floats, Floats]:
    """An interval for each factor, with whole ends if it is integer."""
    (lower, upper), is_whole = knowledge.support.hull, integer(knowledge)
    return np.where(is_whole, np.ceil(lower - _ROUNDING), lower), np.where(is_whole, np.floor(upper + _ROUNDING), upper)


def check_scenarios(knowledge: Knowledge, origins: Origins) -> None:
    blocks = [block for block in (knowledge.facts.scenarios, *knowledge.facts.blocks) if block]
    for values, _, keys, span in blocks:
        if (wrong := integer(knowledge)[: values.shape[1]] & (np.abs(values - np.rint(values)) > _ROUNDING)).any():
            scenario, factor = np.argwhere(wrong)[0]
            name, key = origins.describe(int(knowledge.tags[factor])), origins.strings.show(keys[scenario])
            raise ModelError(f"{name} is integer, but is {values[scenario, factor]:g} in scenario {key}", span)


def points(knowledge: Knowledge, columns: Columns, most: int) -> Floats | None:
    """Outcomes by factors; None if they are more than `most`, or some factor that moves is not integer."""
    lower, upper = ends(knowledge)
    moving = np.flatnonzero(lower != upper)
    if not integer(knowledge)[moving].all() or (upper - lower > most).any():
        return None

    # Factors are set one at a time. A point is dropped once the others could not make up for it in a linear row.
    written = knowledge.support.written
    rows = Affine.stack([side for r in written for side in (r.expr, -r.expr)[: 1 + r.equal]]).merged()
    rows = rows[~rows.any(rows.column > 0) & (rows.count(rows.factor > 0) > 1)]
    found, room = np.append(1, lower[1:])[None], min(_DETOUR * most, _CELLS // (knowledge.count + rows.size))
    matrix = sparse.csc_array((rows.value, (rows.row, rows.factor)), shape=(rows.size, knowledge.count))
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
        raise ModelError("the support is empty: it holds no whole point", knowledge.facts.whole[0].span)
    return found if len(found) <= most else None


class WholeSet:
    """The whole points of the support, within any further relations."""

    def __init__(self, knowledge: Knowledge, columns: Columns, within: Sequence[Relation] = ()) -> None:
        self.is_whole, self.span = integer(knowledge), knowledge.facts.whole[0].span
        self.points = points(knowledge, columns, _TRIED)
        self.program = search.program_of([*knowledge.support.written, *within], columns, knowledge.count, self.is_whole)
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
        return np.where(self.is_whole, np.rint(z), z) + 0.0


def listed(knowledge: Knowledge, columns: Columns, most: int, is_measured: bool) -> Knowledge | None:
    """The same knowledge on a list of all outcomes, whose weights vary within the facts if anything `is_measured`."""
    if (is_measured and not _has_linear_facts(knowledge, columns)) or (
        values := points(knowledge, columns, most)
    ) is None:
        return None
    weights: Floats | None = np.full(len(values), 1 / len(values))
    listing, span = Listing(), knowledge.facts.whole[0].span
    if is_measured:
        mean, pinned = np.append(1, np.nan_to_num(knowledge.means.lower[1:], neginf=0)), knowledge.mean_known
        found = list(features.limits(knowledge, columns, values.T, mean, pinned & (knowledge.tags >= 0)))
        if knowledge.count > 2:
            found.append(features.uncorrelated(knowledge.uncorrelated, 0 * knowledge.tags, (values - mean).T))
        rows = [(sparse.csr_array(limit.values), limit.equal) for limit in found]
        listing = features.listing(rows, sparse.csr_array(values[:, :1].T), np.ones(1))
        if (weights := features.fitting(listing)) is None:
            raise ModelError("no distribution on the whole points of the support meets the facts", span)
    assert weights is not None
    scenarios = Scenarios(values, weights / weights.sum(), np.arange(1, len(values) + 1)[:, None], span)
    return replace(knowledge, scenarios=scenarios, listing=listing)


def _has_linear_facts(knowledge: Knowledge, columns: Columns) -> bool:
    facts = knowledge.facts
    kinds = {fact.kind for fact in facts.marginals} - ({"independent"} if knowledge.count == 2 else set())
    is_curved = features.curved(knowledge, columns).any() or not features.is_linear_in_means(knowledge, columns)
    is_centred = knowledge.mean_known[features.centred(knowledge, columns)].all()
    return bool(kinds <= features.LINEAR and is_centred and not (is_curved or knowledge.laws))
