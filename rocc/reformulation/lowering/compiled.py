"""What compiling a model gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.backend.conic.presolve import Presolved, presolve
from rocc.backend.conic.program import EXPONENTIAL, Program
from rocc.common.arrays import Bools, Floats, Ints, flags, total
from rocc.model.assembly.builder import Layout
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace


class Scaffold(NamedTuple):
    """Where the parts of an S-MOS program are. It minimises `E max(0, unit + u_i loss_i)`, with all `u_i` at 1."""

    unit: int  # the column
    unit_row: int  # which keeps it from being negative
    links: Ints  # the rows that say `copy = u_i * expression`
    target: Ints  # the `i` of each
    factor: Ints  # that each is the coefficient of, or 0
    copies: int  # the first copy's column; it and all later ones serve only the expectation


@dataclass(frozen=True, eq=False)
class Compiled:
    """A conic program, with the model that it came from and what maps its solution back."""

    model: Model  # after all passes
    program: Program
    layout: Layout
    trace: Trace
    scaffold: Scaffold | None = None

    @cached_property
    def protected(self) -> Bools:
        """The columns of the user's own variables, which presolve leaves."""
        columns = self.layout.columns
        return flags(self.model.variables, int(columns.max(initial=0)) + 1)[columns]

    def reduced(self, program: Program) -> Presolved:
        """A program with this one's columns, after presolve."""
        return presolve(program, self.protected, self.model.options.presolve)

    @cached_property
    def presolved(self) -> Presolved:
        """The program after presolve."""
        return self.reduced(self.program)

    def steps(self) -> Trace:
        """Return the steps that made the program, and the one that `exponential = second_order` adds."""
        trace = self.trace.copy()
        if self.model.options.exponential == "second_order":
            tags = self.program.row_tags[self.program.cones.rows(EXPONENTIAL)]
            trace.note(tags, "exponential cones are approximated from the inside by second-order ones", "safe")
        return trace

    def values(self, x: Floats) -> Floats:
        """The value of each column of `model` at a solution; NaN for recourse and for atoms."""
        table, own = self.model.columns, self.layout.columns
        values = np.where(table.is_plain(), np.clip(0, table.lower[: table.size], table.upper[: table.size]), np.nan)
        own = own[own < table.size]
        values[own] = np.clip(x[: len(own)], table.lower[own], table.upper[own]) + 0.0
        return values

    def prices(self, z: Floats, weight: float = 1.0) -> Floats:
        """For each tag, the slope of the model's objective in that right side. `weight` is the program's in it."""
        rates = self.program.sense * (self.layout.shifts.T @ np.append(-z, weight)) + 0.0
        return total(self.layout.shifted, rates, self.model.origins.size)

    def scenario_prices(self, z: Floats) -> sparse.csr_array[np.float64] | None:
        """Return the part of each tag's price that the rows of each scenario hold, if there are such rows."""
        if not (blocks := self.layout.by_scenario):
            return None
        scenario = np.full(len(z) + 1, -1)
        for kind, first, constraints, count in blocks:
            first += self.program.cones.rows(kind).start
            scenario[first : first + constraints * count] = np.tile(np.arange(count), constraints)
        shifts = self.layout.shifts.tocoo()
        at = scenario[shifts.row] >= 0
        rates, places = (
            shifts.data[at] * z[shifts.row[at]],
            (self.layout.shifted[shifts.col[at]], scenario[shifts.row[at]]),
        )
        return sparse.csr_array((-self.program.sense * rates, places), (self.model.origins.size, blocks[0].scenarios))
