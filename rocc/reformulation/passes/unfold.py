"""Write a worst-case constraint on `max(a, b)` as one on `a` and one on `b`. This is exact."""

from __future__ import annotations

from dataclasses import replace

from rocc.model.ir import piecewise
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace


def unfold(model: Model, trace: Trace) -> Model:
    """Split each hard constraint on a maximum into one for each piece."""
    constraints = []
    for constraint in model.constraints:
        expr = constraint.expr.merged()
        if model.columns.is_piecewise(expr).any():
            # Over scenarios a sum of maxima is exact as it stands, so only lone ones are worth opening.
            listed = model.ambiguity.finite and not constraint.over
            expr = piecewise.unfold(model.columns, expr, 1 if listed else piecewise.PIECES)[0]
            if expr.size > constraint.expr.size:
                trace.note(expr.tags, f"maxima unfolded into {expr.size:,} affine rows")
        constraints.append(constraint._replace(expr=expr))
    return replace(model, constraints=constraints)
