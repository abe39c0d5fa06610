"""Centre the factors and scale them to about unit size.

Centring makes closed forms sparse, and scaling keeps the program well conditioned. Scales are powers of 2, so they
round nothing.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.ir.affine import Affine
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.uncertainty.frame import natural_frame


def standardise(model: Model, trace: Trace) -> Model:
    if model.knowledge.scenarios or model.knowledge.count == 1:
        return model
    centre, scale = natural_frame(model.knowledge)
    table = Affine.unit(factors=np.arange(len(centre))) * scale + centre

    def change(expr: Affine) -> Affine:
        moved = (expr.factor > 0) & ((centre != 0) | (scale != 1))[expr.factor]
        return expr.replace(moved, table, expr.factor[moved], factors=True)

    changed = model.mapped(change) if centre.any() or (scale != 1).any() else model
    knowledge = model.knowledge.standardised(centre, scale)
    if events := knowledge.events:
        given = events.given.standardised(*natural_frame(events.given))
        knowledge = replace(knowledge, events=events._replace(given=given))
    return replace(changed, knowledge=knowledge)
