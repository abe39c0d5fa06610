"""Where a given plan breaks the model as written, with an outcome that proves it."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.algorithms import rewrites
from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.model.ir.affine import Affine
from rocc.model.ir.evaluate import Formula
from rocc.model.ir.model import Model
from rocc.model.ir.piecewise import unfold
from rocc.model.uncertainty.outcome_sets import outcome_set
from rocc.plans.policies.decision_rules import numeric
from rocc.plans.second_stage.optimal_recourse import OptimalRecourse
from rocc.plans.sizes import Tolerance
from rocc.reporting.results.solved import Solved

# A row whose terms vanish has only an estimate for its size, and a solve estimates it otherwise. This factor keeps a
# plan that passed the solver's check from failing here.
_ROUGHNESS = 10.0
_PIECES = 256  # the most that a row with maxima is opened into
_TRIED = 200  # the most outcomes at which the recourse is solved afresh
_RANDOM_DIRECTIONS = 24
_CELLS = 4_000_000  # rows times outcomes, evaluated at once


class Breach(NamedTuple):
    """One element that a plan breaks: by how much, and at which outcome."""

    tag: int
    amount: float
    what: str  # bound, integrality, constraint or chance
    outcome: dict[str, float] | None = None  # of the factors that matter; None if no single outcome shows it


def is_hard(model: Model, rows: Affine) -> Bools:
    """The rows without a risk measure."""
    reached = model.columns.reach(rows)
    return ~reached.any(model.columns.is_measure(reached.column))


def of_declarations(solved: Solved) -> list[Breach]:
    """Find values outside their bounds, and fractions where integers belong."""
    columns, own = solved.model.columns, solved.model.variables
    x, whole = solved.plan.x[own], columns.integer[own]
    beyond = np.maximum(columns.lower[own] - x, x - columns.upper[own])
    allowed = tolerances.FEASIBLE * np.maximum(np.abs(x), _ROUGHNESS * solved.sizes.floors(Affine.unit(own))) * ~whole
    fraction = np.abs(x - np.rint(x)) * whole
    return [
        Breach(int(columns.tag[own[at]]), float(amounts[at]), what, {})
        for what, amounts, most in (("bound", beyond, allowed), ("integrality", fraction, 0))
        for at in np.flatnonzero(amounts > most)
    ]


def at_worst(solved: Solved, rows: Affine, over: str | None) -> list[Breach] | None:
    """Find breaches of hard rows without recourse; all of them if the rows are affine. None if the search failed."""
    slopes = _slopes(solved, rows)
    z = _listed(solved, over)
    if z is None:
        z = _extremes(solved, over, _packed(solved.model, over, slopes)) if slopes.nnz else _centre(solved)
    return None if np.isnan(z).any() else _broken(solved, rows, z, None)


def beyond_recourse(solved: Solved, rows: Affine, over: str | None) -> list[Breach]:
    """Find breaches of hard rows that remain when the recourse is chosen freely, for one outcome at a time."""
    model, slopes = solved.model, _slopes(solved, rows)
    own = slopes[np.flatnonzero(np.diff(slopes.indptr))[: _TRIED // 4]].toarray()
    others = np.random.default_rng(0).normal(size=(_RANDOM_DIRECTIONS, slopes.shape[1]))
    directions = np.vstack([own, own.sum(axis=0), np.ones(slopes.shape[1]), others])
    directions = np.vstack([directions, -directions])
    z = _listed(solved, over)
    if z is None:
        z = _extremes(solved, over, directions)
    elif z.shape[1] > _TRIED:
        z = z[:, np.unique([(direction @ z).argmax() for direction in directions])]
    z = z[:, ~np.isnan(z).any(axis=0)]
    alike = [each for each in model.constraints if each.plain or each.over == over]
    bare = replace(model, constraints=alike, chances=(), objective=None, later=())
    best = OptimalRecourse(rewrites.with_foresight(bare), solved.plan.x)
    return _broken(solved, rows, z, best(z)) if z.shape[1] else []


def _listed(solved: Solved, over: str | None) -> Floats | None:
    """Return factors by outcomes, if there are no other outcomes than these."""
    model, ambiguity = solved.model, solved.plan.ambiguity
    is_stated = model.options.samples or model.ambiguity.finite  # a method may have put a few in the place of many
    return ambiguity.scenarios.values.T if is_stated and ambiguity.scenarios and ambiguity.finite and not over else None


def _centre(solved: Solved) -> Floats:
    """Return the central outcome, as a column."""
    return np.append(1, solved.plan.ambiguity.scaling.centre[1:])[:, None]


def _slopes(solved: Solved, rows: Affine) -> sparse.csr_array[np.float64]:
    """The affine pieces of the rows, by factors."""
    model = solved.model
    pieces = numeric(model, unfold(model.columns, rows, _PIECES)[0], solved.plan.x)
    terms = pieces.only((pieces.factor > 0) & (pieces.column == 0))
    return sparse.csr_array((terms.value, (terms.row, terms.factor)), shape=(terms.size, model.ambiguity.count))


def _packed(model: Model, over: str | None, slopes: sparse.csr_array[np.float64]) -> Floats:
    """Return fewer directions with the same maxima: rows whose factors are not tied together share one."""
    group = (model.ambiguity.sets[over] if over else model.ambiguity.support).group
    group = np.where(group >= 0, group + len(group), np.arange(len(group)))  # a factor in a box is tied to none
    directions, taken = list[Floats](), list[set[int]]()
    for row in np.flatnonzero(np.diff(slopes.indptr)):
        entries = slice(slopes.indptr[row], slopes.indptr[row + 1])
        factors, values = slopes.indices[entries], slopes.data[entries]
        groups = set(group[factors].tolist())
        at = next((at for at, others in enumerate(taken) if others.isdisjoint(groups)), len(taken))
        if at == len(taken):
            directions.append(np.zeros(len(group)))
            taken.append(set())
        directions[at][factors] = values / np.abs(values).max()
        taken[at] |= groups
    return np.array(directions)


def _extremes(solved: Solved, over: str | None, directions: Floats) -> Floats:
    """An outcome that lies farthest in each direction, as a column; NaN where none was found."""
    outcomes = outcome_set(solved.model, solved.plan.ambiguity, over)
    z = outcomes.maximisers(directions).T
    return np.where(outcomes.contains(z.T), z, np.nan)


def _broken(solved: Solved, rows: Affine, z: Floats, y: Floats | None) -> list[Breach]:
    """Find each row that is beyond its tolerance at one of these outcomes, with the one where it is worst."""
    model = solved.model
    formula = Formula(model.columns, rows, solved.plan.x, model.recourse.columns)
    tolerance = Tolerance(solved.sizes, rows)
    least = _ROUGHNESS * tolerance.share * tolerance.floors
    amounts, where = np.zeros(rows.size), np.zeros(rows.size, np.int64)
    step = max(1, _CELLS // max(formula.width, 1))
    for first in range(0, z.shape[1], step):
        part = z[:, first : first + step], None if y is None else y[:, first : first + step]
        values = np.nan_to_num(formula(*part), nan=np.inf, posinf=np.inf)
        values = np.where(values > np.fmax(tolerance(*part), least), values, 0)
        worse = values.max(axis=1) > amounts
        amounts[worse], where[worse] = values.max(axis=1)[worse], first + values.argmax(axis=1)[worse]
    broken = np.flatnonzero(amounts)
    everything = np.arange(1, len(z))
    return [
        Breach(
            int(rows.tags[row]),
            float(amounts[row]),
            "constraint",
            _named(model, z[:, where[row]], everything if y is not None else _factors(model, rows, row)),
        )
        for row in broken.tolist()
    ]


def _factors(model: Model, rows: Affine, row: int) -> Ints:
    """List the factors that a row depends on."""
    return np.unique(model.columns.reach(rows[np.array([row])]).slope.factor)


def _named(model: Model, outcome: Floats, factors: Ints) -> dict[str, float]:
    """Return these factors' values by name."""
    return {model.origins.describe(int(model.ambiguity.tags[f])): float(outcome[f]) + 0.0 for f in factors}
