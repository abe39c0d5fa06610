"""From the elaborated model to the conic program: the passes, then the lowering."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rocc.arrays import Bools
from rocc.errors import located
from rocc.ir.model import Model
from rocc.ir.trace import Trace
from rocc.lower.compiled import Compiled
from rocc.lower.reformulator import Reformulator
from rocc.passes.bonferroni import bonferroni
from rocc.passes.deflect import deflect
from rocc.passes.lift import lift
from rocc.passes.linear_rule import linear_rule as shared_rule
from rocc.passes.resolve import resolve
from rocc.passes.scenario_rule import scenario_rule
from rocc.passes.standardise import standardise
from rocc.passes.unfold import unfold


def linear_rule(model: Model, trace: Trace) -> Model:
    """One linear rule for all outcomes, or one for each scenario."""
    if not model.rule.startswith("scenario + "):
        return shared_rule(model, trace)
    from rocc.passes.own_rules import with_own_rules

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
    return replace(model, knowledge=model.knowledge.plain, lifted=model.knowledge) if model.knowledge.lifting else model


def lower(model: Model, trace: Trace, sure: Bools | None = None) -> Compiled:
    with np.errstate(over="ignore", invalid="ignore"):  # the builder refuses what is not finite
        return Reformulator(model, trace).run(sure)
