"""Coefficients so small that a solver would take them for zero."""

from __future__ import annotations

import logging

import numpy as np

from rocc.backend.conic.program import Program
from rocc.common import tolerances

log = logging.getLogger("rocc.solvers")


def smallest_coefficient(program: Program, threshold: float, costs: bool = True) -> float:
    """The smallest coefficient up to `threshold` that can have an effect, or infinity."""
    sizes = np.abs(np.append(program.A.data, program.c * costs))
    small = np.flatnonzero((sizes > 0) & (sizes <= threshold))
    if not len(small):
        return np.inf
    lower, upper, _ = program.bounds()
    each = np.arange(len(program.c))
    column = np.append(np.repeat(each, np.diff(program.A.indptr)), each)[small]
    reach = np.maximum(np.abs(lower), np.abs(upper))[column]
    return float(sizes[small][sizes[small] * reach > tolerances.ROUNDED_SUM].min(initial=np.inf))


def note_dropped(smallest: float, threshold: float, solver: str) -> None:
    """Warn that a solver may take the smallest coefficient for zero."""
    if smallest <= threshold:
        log.warning("note: %s may take a coefficient of %.0e for zero", solver, smallest)
