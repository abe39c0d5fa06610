"""Centre the factors and scale them to about unit size.

Centring makes closed forms sparse, and scaling keeps the program well conditioned. Scales are powers of 2, so they
round nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.model.uncertainty.frame import natural_frame


def standardise(model: Model, trace: Trace) -> Model:
    """Restate the model in centred factors of about unit size."""
    if model.ambiguity.scenarios or model.ambiguity.count == 1:
        return model
    centre, scale = natural_frame(model.ambiguity)
    table = Affine.unit(factors=np.arange(len(centre))) * scale + centre

    def change(expr: Affine) -> Affine:
        """Restate an expression in the new factors."""
        moved = (expr.factor > 0) & ((centre != 0) | (scale != 1))[expr.factor]
        return expr.replace(moved, table, expr.factor[moved], factors=True)

    changed = model.mapped(change) if centre.any() or (scale != 1).any() else model
    ambiguity = model.ambiguity.standardised(centre, scale)
    if events := ambiguity.events:
        given = events.given.standardised(*natural_frame(events.given))
        ambiguity = replace(ambiguity, events=events._replace(given=given))
    return replace(changed, ambiguity=ambiguity)
