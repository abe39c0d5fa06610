"""Refuse general facts that no distribution meets. A promise over an empty set would be worth nothing."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import flags, largest, total
from rocc.errors import ModelError
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Relation, Spread
from rocc.model.ir.region import Region
from rocc.model.ir.substitution import with_factors
from rocc.model.uncertainty import attained
from rocc.model.uncertainty.region import region_of


def met(relations: Sequence[Relation], columns: Columns, count: int, is_solid: bool | np.bool_ = False) -> Region:
    """Return the region of some relations, and refuse them if nothing meets them all."""

    def empty(at: int, *_: object) -> ModelError:
        """Word the error for an empty region."""
        return ModelError("no distribution meets this together with the other facts", relations[at].span)

    return region_of(relations, columns, count, empty, bool(is_solid))


def check_spread(ambiguity: AmbiguitySet, spread: Spread) -> None:
    """Refuse a bound on a standard deviation that other facts contradict.

    Stated covariances, laws and lower bounds put a floor under the standard deviation of a sum.
    """
    if spread.kind != "std":
        return
    expr, blocks, floor = spread.expr, ambiguity.dispersion.covariance, attained.least_std(ambiguity)
    in_block, is_apart = blocks.block[expr.factor] >= 0, ambiguity.shape.uncorrelated[expr.factor]
    white = with_factors(expr.only(in_block), blocks.root).merged()
    least, most = (np.abs(expr.value) * each[expr.factor] for each in (floor, ambiguity.dispersion.std))

    # Uncorrelated parts add in squares. Of the others, the largest is offset at most by all the rest.
    is_loose = ~in_block & ~is_apart
    several = largest(expr.row, blocks.block[expr.factor], expr.size, -1) > -largest(
        expr.row[in_block], -blocks.block[expr.factor][in_block], expr.size, -len(floor)
    )
    rest = total(expr.row[is_loose], most[is_loose], expr.size)
    with np.errstate(invalid="ignore"):
        own = np.nan_to_num(least + most - rest[expr.row], posinf=0)
    joint = np.sqrt(total(white.row, white.value**2, expr.size)) * ~several - rest
    loose = np.where(
        flags(expr.row[in_block], expr.size), joint, largest(expr.row[is_loose], own[is_loose], expr.size, 0)
    )
    lowest = np.sqrt(total(expr.row, least**2 * (is_apart & ~in_block), expr.size) + loose.clip(0) ** 2)
    if (
        wrong := lowest
        > spread.values * (1 + tolerances.TYPED_DIGITS) + tolerances.TYPED_DIGITS * total(expr.row, least, expr.size)
    ).any():
        message = f"the other facts make this standard deviation at least {lowest[wrong][0]:g}"
        raise ModelError(f"{message}, but it is stated to be at most {spread.values[wrong][0]:g}", spread.span)
