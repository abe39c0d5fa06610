"""Other models that a method solves in place of the user's. Tags and columns stay, so their plans are its plans."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Choice, Model, Recourse, Rule


def with_rule(model: Model, rule: Rule) -> Model:
    """Return the model under another rule."""
    return replace(model, options=model.options._replace(rule=rule))


def with_bounds(model: Model, choice: Choice) -> Model:
    """Return the model with these bounds on every statement."""
    return replace(
        model,
        constraints=[each._replace(bounds=choice) for each in model.constraints],
        chances=[each._replace(bounds=choice) for each in model.chances],
        objective=model.objective and model.objective._replace(bounds=choice),
    )


def observing(model: Model, stage: Ints, sees: sparse.csr_array[np.float64]) -> Model:
    """Return the model in which recourse element `i` observes the factors in row `stage[i]` of `sees`."""
    return replace(model, recourse=model.recourse._replace(stage=stage, sees=sees))


def with_foresight(model: Model) -> Model:
    """Return the model in which all recourse observes every factor."""
    sees = sparse.csr_array(1 - np.eye(1, model.ambiguity.count))
    return replace(
        model, recourse=model.recourse._replace(stage=np.zeros_like(model.recourse.stage), sees=sees, staged=False)
    )


def listed(values: Floats, weights: Floats | None = None) -> Scenarios:
    """Make a finite distribution of some outcomes, by default with equal weights."""
    weights = np.ones(len(values)) if weights is None else weights
    return Scenarios(values, weights / weights.sum(), np.arange(1, len(values) + 1)[:, None], None)


def on_outcomes(model: Model, scenarios: Scenarios) -> Model:
    """Return the model in which only these scenarios can happen, with a decision at each node of their tree."""
    ambiguity = replace(model.ambiguity, scenarios=scenarios, ball=None, laws=())
    options = model.options._replace(rule=Rule.SCENARIO, samples=0)
    return with_bounds(replace(model, ambiguity=ambiguity, options=options), Choice())


def with_plan(model: Model, x: Floats) -> Model:
    """Return the model with each `var` fixed at its value in `x`."""
    columns, own = model.columns.copy(), model.variables
    columns.lower[own] = columns.upper[own] = x[own]
    columns.integer[own] = False
    return replace(model, columns=columns)


def without_samples(model: Model) -> Model:
    """Return the model under its laws themselves, and not on draws of them."""
    return replace(model, options=model.options._replace(samples=0))


def without_recourse(model: Model) -> Model:
    """Return a model whose statements no longer hold any recourse as one that has none."""
    none = Recourse(NO_INTS, NO_INTS, model.recourse.sees[NO_INTS], NO_FLOATS, NO_FLOATS, staged=False)
    families = [family for family in model.families if family.statement.kind in ("var", "random")]
    options = model.options._replace(rule=Rule.AUTO)
    return replace(model, recourse=none, policy=Affine.zeros(0), products=(), families=families, options=options)
