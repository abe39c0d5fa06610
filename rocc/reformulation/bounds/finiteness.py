"""Refuse a risk measure that the facts leave infinite, and say which fact would help."""

from __future__ import annotations

from rocc.common.arrays import Bools, total
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet


def require_finite(
    builder: Builder,
    ambiguity: AmbiguitySet,
    a: Affine,
    up: Bools,
    down: Bools,
    lacks: str,
    remedy: str,
    for_laws: str = "",
) -> None:
    """Refuse a row whose risk measure is infinite, or keep its coefficients to the signs that make it finite.

    `up` and `down` mark the factors on which a positive, or negative, coefficient has a finite bound.

    A coefficient that decisions can bring to 0 is held there, with a warning, if the row has other factors.
    """
    if (up & down)[a.factor[a.factor > 0]].all():
        return
    rows, factors, slope = a.coefficients()
    least, most = builder.columns.interval(slope)
    infinite = ((least > 0) & ~up[factors]) | ((most < 0) & ~down[factors])
    held = (~up[factors] | (most <= 0)) & (~down[factors] | (least >= 0)) & ((least < 0) | (most > 0))
    infinite |= held & (total(rows, ~held, a.size) == 0)[rows]
    origins = builder.trace.origins
    if (infinite | held).any():
        at = int((infinite if infinite.any() else held).argmax())
        name, tag = origins.describe(int(ambiguity.tags[factors[at]])), int(a.tags[rows[at]])
        hint = f"for {name}, state {remedy}"
        if for_laws and ambiguity.follows()[factors[at]]:
            hint = for_laws
        if infinite.any():
            message = f"the facts leave {origins.describe(tag)} infinite: {name} has {lacks}"
            raise ModelError(message, hint=hint)
        message = f"{name} has {lacks}, so its coefficient in {origins.describe(tag)} is held at 0"
        builder.trace.warn(message, origins.span(tag), hint)
