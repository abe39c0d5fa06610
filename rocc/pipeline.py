"""From the elaborated model to the conic program."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rocc.arrays import NO_INTS, Bools, flags
from rocc.conic.builder import Built
from rocc.conic.presolve import Presolved, presolve
from rocc.conic.program import Program
from rocc.errors import located
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.lower.model import Lowering, Scaffold
from rocc.passes.bonferroni import bonferroni
from rocc.passes.deflect import deflect
from rocc.passes.linear_rule import linear_rule
from rocc.passes.resolve import resolve
from rocc.passes.scenario_rule import scenario_rule
from rocc.passes.standardise import standardise
from rocc.passes.unfold import unfold

PASSES: list[Callable[[Model, Trace], Model]] = [
    resolve,
    bonferroni,
    unfold,
    standardise,
    deflect,
    linear_rule,
    scenario_rule,
]


class Compiled(NamedTuple):
    model: Model  # after all passes
    built: Built
    scaffold: Scaffold | None
    protected: Bools  # the columns of the user's own variables
    trace: Trace

    def reduced(self, program: Program) -> Presolved:
        """A program with this one's columns, after presolve."""
        return presolve(program, self.protected, self.model.options.presolve)


def rewrite(model: Model, trace: Trace, until: str | None = None) -> Model:
    """Run the passes, or those up to and including one."""
    largest = max(
        (f.statement for f in model.families if f.statement.kind == "recourse"), key=lambda s: s.size, default=None
    )
    with np.errstate(over="ignore"), located(largest.span if largest else None):
        for step in PASSES:
            model = step(model, trace)
            if step.__name__ == until:
                break
    return model


def lower(model: Model, trace: Trace, sure: Bools | None = None) -> Compiled:
    with np.errstate(over="ignore", invalid="ignore"):  # the builder refuses what is not finite
        built, scaffold = Lowering(model, trace).run(sure)
    own = np.concatenate([NO_INTS, *(f.expr.column for f in model.families if f.statement.kind == "var")])
    return Compiled(model, built, scaffold, flags(own, int(built.columns.max(initial=0)) + 1)[built.columns], trace)
