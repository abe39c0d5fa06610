"""Judge a solver's point against the program itself, in a way that no change of units can move.

A cone is measured against its own terms at the point. Only where those are all but 0 do the columns' natural units
stand in for them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.backend.conic.centring import Anchored
from rocc.backend.conic.membership import shortfall
from rocc.backend.conic.program import EXPONENTIAL, Program
from rocc.backend.conic.scaling import Units
from rocc.backend.conic.units import natural
from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, largest, total

_SPREAD = 1e2  # a row whose terms vanish keeps its natural size, but at most this many times its least term's
_ROUNDING = 2.0**-50  # a term this far below its row's largest is the rounding of data, as sin(pi) is
_CANCELLED = 0.1  # where the objective's terms cancel, its size is still this share of them
_OBJECTIVE_FLOOR = 1e-2  # where they vanish, it keeps this share of what a row would
_HEADROOM = 4.0  # units err low by this factor, as the natural ones do
_NEAR = 64.0  # a unit within this factor of the fitted one stays
_TOWERS = 1e6  # units, past which a value shows that the units are not to be trusted


class Quality(NamedTuple):
    """How far a point is from feasible and from optimal."""

    violation: float
    error: float  # 0 where there is no dual to estimate it from
    blur: float = 0.0  # the error itself, if it is small only beside the objective's unit, and not beside its terms
    absolute: float = 0.0  # the error itself

    @property
    def excess(self) -> float:
        """The worst defect as a multiple of its tolerance: at most 1 if the point passes."""
        worst = max(self.violation / tolerances.FEASIBLE, self.error / tolerances.ACCURATE)
        return worst if np.isfinite([self.violation, self.error]).all() else np.inf


def quality(
    program: Program, x: Floats, z: Floats | None, unit: Floats | None = None, first_unit: Floats | None = None
) -> Quality:
    """Measure a point's violation and its distance from the optimum.

    `unit` holds the columns' units, where they are known. If those were fitted to an earlier answer, `first_unit`
    holds the natural ones, so that a wild answer cannot lower the demand on the objective.
    """
    with np.errstate(all="ignore"):
        if not np.isfinite(np.asarray(program.A @ x)).all() or not np.isfinite(x).all():
            return Quality(np.inf, np.inf)
        unit = natural(program).columns if unit is None else unit
        if z is None or not program.c.any():
            return Quality(_violation(program, x, unit), 0.0)
        size = objective_size(program, x, unit if first_unit is None else np.minimum(unit, first_unit))
        error = _error(program, x, z, unit)
        blur = error if error > tolerances.ACCURATE * objective_terms(program, x) else 0.0
        return Quality(_violation(program, x, unit), error / size, blur, error)


def floors(
    row: Ints,
    terms: Floats,
    count: int,
) -> Floats:
    """The least size of each row, from the natural size of each of its terms."""
    most = largest(row, terms, count, 0)
    least = -largest(row, np.where(terms > _ROUNDING * most[row], -terms, -np.inf), count)
    return np.asarray(np.minimum(most, _SPREAD * least))


def row_sizes(program: Program, x: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """For each row, the sum of its terms at `x`, and its floor. An integer is exact, so it adds nothing to that."""
    row, column, entries = program.A.indices, program.entry_columns, np.abs(program.A.data)
    terms = total(row, entries * np.abs(x)[column], len(program.b)) + np.abs(program.b)
    natural_terms = entries * (np.maximum(unit, np.abs(x)) * ~program.integer)[column]
    return terms, floors(np.append(row, np.arange(len(terms))), np.append(natural_terms, np.abs(program.b)), len(terms))


def cone_sizes(program: Program, x: Floats, unit: Floats) -> Floats:
    """For each row, the size that its cone is measured against."""
    cones, own = program.cones, np.maximum(*row_sizes(program, x, unit))
    sizes = largest(cones.owner, own, len(cones.lengths), 0)[cones.owner]
    # The last row of an exponential cone may be vast, and says nothing of the other two.
    triples = sizes[cones.rows(EXPONENTIAL)].reshape(-1, 3)
    triples[:, :2] = own[cones.rows(EXPONENTIAL)].reshape(-1, 3)[:, :2].max(axis=1, keepdims=True)
    return sizes


def objective_size(program: Program, x: Floats, unit: Floats) -> float:
    """Return the size against which an error of the objective is measured."""
    return max(objective_terms(program, x), _OBJECTIVE_FLOOR * _objective_floor(program, x, unit))


def _objective_floor(program: Program, x: Floats, unit: Floats) -> float:
    """Return the least size of the objective that its columns' units allow."""
    return float(floors(np.zeros(len(x), np.int64), np.abs(program.c) * np.maximum(unit, np.abs(x)), 1)[0])


def objective_terms(program: Program, x: Floats) -> float:
    """Return the objective's size at `x`, allowing for terms that cancel."""
    terms = float(np.abs(program.c) @ np.abs(x) + abs(program.constant))
    return max(abs(float(program.c @ x + program.constant)), _CANCELLED * terms)


def resolution(program: Program, x: Floats, unit: Floats) -> Floats:
    """For each column, the least move that changes a row, or the objective, by its whole size."""
    signs = (_lengths(program) == 1) & (program.b == 0)  # a sign says nothing of a size
    return _least_move(
        program, np.where(signs, np.inf, cone_sizes(program, x, unit)), objective_size(program, x, unit), unit
    )


def fitted(program: Program, x: Floats, z: Floats | None, unit: Floats, blur: float = 0.0) -> Units:
    """Fit units to a point.

    Units that suit this point, and the moves that its dual failed to price. In them a solver sees what it missed.

    With `blur`, they are so small that a change of the objective by that much is plain.
    """
    centred, stretch = _centred(program, x, unit)
    (terms, floor), lengths, size = row_sizes(centred, x, unit), _lengths(centred), objective_size(program, x, unit)
    size = max(objective_terms(program, x), blur) if blur else size
    # Small terms in a row with no constant may be a solver's noise around 0, which tells nothing of its size.
    telling = (centred.b != 0) | (terms > floor) | (_violations(centred, x, unit) > _NEAR * tolerances.FEASIBLE)
    shares = np.where(telling, terms / (_HEADROOM * np.maximum(lengths, 1)), floor)
    shares = largest(program.cones.owner, shares, len(program.cones.lengths), 0)[program.cones.owner]
    shares[(lengths == 1) & (centred.b <= 0) & program.is_inequality] = np.inf  # a floor sets no unit
    columns = np.maximum(_least_move(centred, shares, size, unit), np.abs(x) / _HEADROOM)
    if z is not None:
        residual, reach = _mispriced(program, x, _in_dual_cone(program, z), unit)
        hidden = (reach > np.maximum(unit, np.abs(x))) & (residual * reach > tolerances.ACCURATE * size)
        columns = np.where(hidden, np.maximum(columns, reach / _HEADROOM), columns)
    columns = _unless_near(columns, unit)
    by_shadow_price = float((np.abs(program.c) * np.where(program.integer, 1, columns)).max(initial=0))
    return Units(columns, _unless_near(min(size / _HEADROOM, by_shadow_price) or 1.0, 1.0).item(), stretch)


def _unless_near(new: Floats | float, old: Floats | float) -> Floats:
    """A unit that is about right stays, since one point says less than all the votes did."""
    return np.where(np.abs(np.log(new / old)) > np.log(_NEAR), new, old)


def _lengths(program: Program) -> Ints:
    """Count the entries of each row."""
    return np.bincount(program.A.indices, minlength=len(program.b))


def _least_move(program: Program, rows: Floats, objective: float, otherwise: Floats) -> Floats:
    """How far each column must move to change one of its rows, or the objective, by these amounts."""
    rates = np.abs(program.A.data) / np.where(rows > 0, rows, np.inf)[program.A.indices]
    effect = np.maximum(largest(program.entry_columns, rates, len(otherwise), 0), np.abs(program.c) / (objective or 1))
    return np.where(effect > 0, 1 / np.where(effect > 0, effect, 1), otherwise)


def _farthest(program: Program, terms: Floats) -> Floats:
    """How far each column could move: to the size of the largest row that it is in, but not past its bounds."""
    lower, upper, is_bound = program.bounds()
    row, column = program.A.indices, program.entry_columns
    within_rows = largest(column, (terms * ~is_bound)[row] / np.abs(program.A.data), len(lower), 0)
    return np.where(within_rows > 0, np.minimum(within_rows, upper - lower), np.nan_to_num(upper - lower, posinf=0))


def _centred(program: Program, x: Floats, unit: Floats) -> tuple[Program, Floats]:
    """The program with its squares and exponentials stretched to `x`, and that stretch."""
    anchored = Anchored(program)
    if not anchored.count:
        return program, np.zeros(0)
    stretch = anchored.suited(program.b - program.A @ x, row_sizes(program, x, unit)[1])
    stretch = np.where(stretch > 0, stretch, 1)
    return anchored.stretched(stretch)[0], stretch


def _violation(program: Program, x: Floats, unit: Floats) -> float:
    """Return the largest relative violation of a cone or of integrality."""
    cones = _violations(_centred(program, x, unit)[0], x, unit)
    return max(float(cones.max(initial=0)), float(np.abs(x - np.rint(x))[program.integer].max(initial=0)))


def _violations(program: Program, x: Floats, unit: Floats) -> Floats:
    """Return each row's violation, relative to the size of its terms."""
    step = np.abs(shortfall(program.cones, program.b - program.A @ x))
    return np.asarray(
        np.divide(step, cone_sizes(program, x, unit), out=np.zeros(len(step)), where=step > tolerances.LOG_FLOOR)
    )


def _in_dual_cone(program: Program, z: Floats) -> Floats:
    """Project `z` into the dual cone."""
    return z + shortfall(program.cones, z, dual=True)


def _mispriced(program: Program, x: Floats, z: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """How far each column's reduced cost is off, and how far the column could move to gain by that."""
    residual, reach = np.abs(program.c + program.A.T @ z), np.maximum(unit, np.abs(x))
    terms = np.abs(program.c) + abs(program.A).T @ np.abs(z)
    misjudged = bool((np.abs(x) > _TOWERS * unit).any())  # then the units of columns with no cost may be wrong too
    unpriced = ((program.c != 0) | misjudged) & (residual > tolerances.UNPRICED * terms)
    if unpriced.any():
        far = _farthest(program, row_sizes(program, x, unit)[0])
        reach = np.where(unpriced, np.maximum(reach, far), reach)
    return residual, reach


def _error(program: Program, x: Floats, z: Floats, unit: Floats) -> float:
    """Estimate the error of the objective.

    To first order. The value may be too good by each violation times its price, and too bad by the duality gap
    plus what the columns could gain from their reduced costs.
    """
    slack, z = program.b - program.A @ x, _in_dual_cone(program, z)
    too_good = float(np.abs(z) @ np.abs(shortfall(program.cones, slack)))
    residual, reach = _mispriced(program, x, z, unit)
    too_bad = abs(float(z @ slack)) + float(residual @ np.abs(x)) + float(np.linalg.norm(residual * reach))
    return max(too_good, too_bad)
