"""Linear decision rules: each recourse element becomes `y0 + sum of Y[f] z[f]` over the factors it observes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.arrays import Ints
from rocc.ir.affine import Affine
from rocc.ir.columns import VAR, Columns
from rocc.ir.model import Constraint, Model
from rocc.ir.trace import Trace
from rocc.limits import check_size
from rocc.passes.running_sums import find_running_sums


def linear_rule(model: Model, trace: Trace) -> Model:
    recourse, knowledge = model.recourse, model.knowledge
    if model.rule == "scenario" or not len(recourse.columns):
        return model
    model = replace(model, columns=model.columns.copy())
    # A factor that cannot move is not worth a coefficient.
    moves = np.logical_or.reduce(
        [region.lower < region.upper for region in (knowledge.support, *knowledge.sets.values())]
    )
    sees = sparse.csr_array(recourse.sees * moves)
    sees.eliminate_zeros()
    tags = model.policy.tags
    check_size(float(np.diff(sees.indptr)[recourse.stage].sum()), "terms", "let the rules observe fewer factors")
    rules = _affine(model.columns, sees[recourse.stage], tags)
    if (adapts := rules.count() > 1).any():
        trace.note(
            tags[adapts],
            f"{model.rule} rule; the most factors that an element observes is {rules.count().max() - 1:,}",
            "safe",
        )
    identities: list[Affine] = []

    def substitute(expr: Affine) -> Affine:
        found, element = model.element(expr.column)
        return expr.replace(found, rules, element)

    def with_states(expr: Affine) -> Affine:
        found, _ = model.element(expr.column)
        sums = find_running_sums(expr.only(found))
        if sums is None:
            return substitute(expr)
        stage = recourse.stage[model.element(sums.totals.column)[1]]
        stages = sparse.csr_array(
            (np.ones(len(stage)), (sums.totals.row, stage)), shape=(sums.totals.size, sees.shape[0])
        )
        own = np.where(sums.totals.tags >= 0, sums.totals.tags, tags[0])
        states = _affine(model.columns, sparse.csr_array(stages @ sees), own)
        gap = states - states[np.maximum(sums.previous, 0)] * (sums.previous >= 0) - substitute(sums.steps)
        identities.extend([gap.intercept, gap.coefficients()[2]])
        trace.note(own, "running sums of recourse are stated by their differences")
        rest = expr.only(~(found & (sums.state >= 0)[expr.row]))
        return substitute(rest) + states[np.maximum(sums.state, 0)].tagged(expr.tags) * (sums.scale * (sums.state >= 0))

    model = model.mapped(with_states if "running_sums" in model.options.presolve else substitute)
    owner = model.origins.statement(int(tags[0]))
    assert owner is not None
    extra = [Constraint(owner, Affine.stack(identities), equal=True)] if identities else []
    return replace(model, constraints=[*model.constraints, *extra], policy=substitute(model.policy))


def _affine(columns: Columns, pattern: sparse.csr_array[np.float64], tags: Ints) -> Affine:
    """A new affine function of these factors for each row."""
    pattern.sort_indices()
    row = np.repeat(np.arange(len(tags)), np.diff(pattern.indptr) + 1)
    factor = np.insert(pattern.indices.astype(np.int64), pattern.indptr[:-1], 0)
    return Affine(len(tags), row, factor, columns.new(VAR, tags[row]), np.ones(len(row)), tags).merged()
