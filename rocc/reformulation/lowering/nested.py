"""A nested risk measure on a scenario tree: each node's value is the measure of its children's values."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, Ints, distinct, distinct_rows
from rocc.errors import ModelError, Obstacle
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Mixture
from rocc.model.ir.model import Model
from rocc.model.uncertainty.timeline import timeline
from rocc.reformulation.passes.scenario_rule import without_rounding


def on_tree(builder: Builder, model: Model, realised: Affine, mixture: Mixture) -> Affine:
    """Bound the nested measure of some costs. Realised rows run over the costs, and within each over the scenarios."""
    assert model.ambiguity.scenarios is not None
    values, weights, *_ = model.ambiguity.scenarios
    try:
        stages = timeline(model)
    except Obstacle as obstacle:
        raise ModelError(f"nested(...) needs stages, but {obstacle}", obstacle.span, obstacle.hint) from None
    costs, value = realised.size // len(weights), realised[np.tile(weights > 0, realised.size // len(weights))]
    values, weights = without_rounding(values[weights > 0]), weights[weights > 0]
    nodes = [np.zeros(len(weights), np.int64)]  # of each scenario, by stage
    for stage in range(1, stages.last):
        nodes.append(distinct_rows(np.column_stack([nodes[-1], values[:, stages.of_factor == stage]]))[1])
    child = np.arange(len(weights))
    for node in reversed(nodes):
        parent, masses = node[distinct(child)[0]], np.bincount(child, weights)
        count = int(node.max()) + 1
        owner = (count * np.arange(costs)[:, None] + parent).ravel()
        given = np.tile(masses / np.bincount(parent, masses)[parent], costs)
        value, child = _measured(builder, value, owner, given, mixture), node
    return value


def _measured(builder: Builder, children: Affine, owner: Ints, masses: Floats, mixture: Mixture) -> Affine:
    """Bound the mixture at each parent, given its children's values and their conditional probabilities."""
    count, terms = int(owner.max()) + 1, []
    mean = (children * masses).sum(owner, count)
    for share, risk in zip(*mixture, strict=True):
        if risk == 1:
            terms.append(mean * share)
        elif risk == 0:
            terms.append(builder.maximum(children, owner, count) * share)
        else:
            level = builder.variables(mean.tags)
            excess = (builder.positive(children - level[owner]) * masses).sum(owner, count)
            terms.append((level + excess / risk) * share)
    value = builder.variables(mean.tags)  # which keeps the rows of earlier stages short
    builder.nonnegative(value - Affine.add(terms))
    return value
