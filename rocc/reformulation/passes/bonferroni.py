"""Split a joint chance constraint: `m` inequalities all hold but for a risk `g` if each does but for `g / m`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace


def bonferroni(model: Model, trace: Trace) -> Model:
    """Split each joint chance constraint into single ones that share its risk."""
    chances = []
    for chance in model.chances:
        if chance.exact:
            chances.append(chance)
            continue
        count = np.bincount(chance.owner, minlength=len(chance.risk))[chance.owner]
        share = chance.risk[chance.owner] / count
        if (count > 1).any():
            at = count.argmax()
            risk = chance.risk[chance.owner[at]]
            text = f"Bonferroni split: {count[at]} inequalities share the risk {risk:.4g}, {share[at]:.4g} each"
            trace.note(chance.expr.tags, text, "safe")
        chances.append(chance._replace(owner=np.arange(len(share)), risk=share))
    return replace(model, chances=chances)
