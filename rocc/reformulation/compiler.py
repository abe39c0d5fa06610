"""From the elaborated model to the conic program: the passes, then the lowering."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.common.arrays import Bools
from rocc.errors import located
from rocc.model.ir.model import Model
from rocc.model.ir.trace import Trace
from rocc.reformulation.lowering.compiled import Compiled
from rocc.reformulation.lowering.reformulator import Reformulator
from rocc.reformulation.passes.bonferroni import bonferroni
from rocc.reformulation.passes.deflect import deflect
from rocc.reformulation.passes.lift import lift
from rocc.reformulation.passes.linear_rule import linear_rule as shared_rule
from rocc.reformulation.passes.resolve import resolve
from rocc.reformulation.passes.scenario_rule import scenario_rule
from rocc.reformulation.passes.standardise import standardise
from rocc.reformulation.passes.unfold import unfold


def linear_rule(model: Model, trace: Trace) -> Model:
    """Put one linear rule for all outcomes, or one for each scenario, in the place of the recourse."""
    if not model.rule.is_event_wise:
        return shared_rule(model, trace)
    from rocc.reformulation.passes.own_rules import with_own_rules

    return with_own_rules(model, trace)


PASSES: list[Callable[[Model, Trace], Model]] = [
    resolve,
    bonferroni,
    lift,
    unfold,
    standardise,
    deflect,
    linear_rule,
    scenario_rule,
]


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
    return replace(model, ambiguity=model.ambiguity.plain, lifted=model.ambiguity) if model.ambiguity.lifting else model


def lower(model: Model, trace: Trace, sure: Bools | None = None) -> Compiled:
    """Lower a model that has been through the passes to a conic program."""
    with np.errstate(over="ignore", invalid="ignore"):  # the builder refuses what is not finite
        return Reformulator(model, trace).run(sure)
