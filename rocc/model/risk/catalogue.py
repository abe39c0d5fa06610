"""The risk measures of the language, by the kind of their columns."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints
from rocc.model.ir.columns import Columns
from rocc.model.risk.base import Periods, RiskMeasure
from rocc.model.risk.cvar import CVaR
from rocc.model.risk.deviations import RootMean
from rocc.model.risk.entropic import Entropic
from rocc.model.risk.evar import EVaR
from rocc.model.risk.expectation import Expectation
from rocc.model.risk.fragility import Fragility
from rocc.model.risk.nested import Nested

MEASURES: dict[int, RiskMeasure] = {
    each.kind: each for each in (Expectation(), CVaR(), EVaR(), Entropic(), Fragility(), Nested(), RootMean())
}


def register(measure: RiskMeasure) -> None:
    """Add a measure to the language, under its `name`."""
    measure.kind = max(MEASURES) + 1
    MEASURES[measure.kind] = measure


def measure_named(name: str) -> RiskMeasure | None:
    """Look up a measure by its name in the language."""
    return next((each for each in MEASURES.values() if each.name == name), None)


def mgf_kinds() -> list[int]:
    """List the kinds of the measures that weigh outcomes exponentially."""
    return [kind for kind, each in MEASURES.items() if each.needs_mgf]


def values_of(columns: Columns, atoms: Ints, arguments: Floats, masses: Floats) -> Floats:
    """Evaluate some risk atoms on a finite distribution, given their arguments by outcomes."""
    arguments, masses = arguments[:, masses > 0], masses[masses > 0]
    owner, shares = np.repeat(np.arange(len(atoms)), columns.arity[atoms]), columns.weights(atoms)
    kinds, values = columns.kind[atoms], np.zeros(len(atoms))
    for kind in np.unique(kinds).tolist():
        chosen = kinds == kind
        own = chosen[owner]
        periods = Periods((np.cumsum(chosen) - 1)[owner[own]], shares[own])
        values[chosen] = MEASURES[kind].value_of_periods(
            arguments[own], masses, columns.parameter[atoms[chosen]], periods
        )
    return values
