"""Linear decision rules: each recourse element becomes `y0 + sum of Y[f] z[f]` over the factors it observes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from rocc.common.arrays import Ints, pack
from rocc.common.limits import check_size
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import VAR, Columns
from rocc.model.ir.model import Constraint, Model, Rule
from rocc.model.ir.trace import Trace
from rocc.reformulation.passes.running_sums import find_running_sums


def linear_rule(model: Model, trace: Trace) -> Model:
    """Replace each recourse element by an affine function of what it observes."""
    if model.rule is Rule.SCENARIO or not len(model.recourse.columns):
        return model
    sees = observed(model)
    note_rule(model, trace)
    model = replace(model, columns=model.columns.copy())
    return with_rules(model, affine(model.columns, sees[model.recourse.stage], model.policy.tags), sees, trace)


def observed(model: Model) -> sparse.csr_array[np.float64]:
    """The factors that each stage observes. One that cannot move is not worth a coefficient."""
    regions = model.ambiguity.support, *model.ambiguity.sets.values()
    sees = sparse.csr_array(model.recourse.sees * np.logical_or.reduce([r.lower < r.upper for r in regions]))
    sees.eliminate_zeros()
    return sees


def note_rule(model: Model, trace: Trace) -> None:
    """Check the rules' size, and note it in the trace."""
    counts = np.diff(observed(model).indptr)[model.recourse.stage]
    check_size(float(counts.sum()), "terms", "let the rules observe fewer factors")
    if counts.any():
        text = f"{model.rule} rule; the most factors that an element observes is {counts.max():,}"
        trace.note(model.policy.tags[counts > 0], text, "safe")


def with_rules(model: Model, rules: Affine, sees: sparse.csr_array[np.float64], trace: Trace) -> Model:
    """Put `rules` in the place of the recourse. They hold no factor beyond those that each stage `sees`."""
    tags, identities = model.policy.tags, list[Affine]()

    def substitute(expr: Affine) -> Affine:
        """Put the rules in the place of the recourse."""
        found, element = model.element(expr.column)
        return expr.replace(found, rules, element)

    def with_states(expr: Affine) -> Affine:
        """Substitute the rules, with a state for each running sum so that rows stay short."""
        found, _ = model.element(expr.column)
        sums = find_running_sums(expr.only(found))
        if sums is None:
            return substitute(expr)
        stage = model.recourse.stage[model.element(sums.totals.column)[1]]
        stages = sparse.csr_array(
            (np.ones(len(stage)), (sums.totals.row, stage)), shape=(sums.totals.size, sees.shape[0])
        )
        own, steps = np.where(sums.totals.tags >= 0, sums.totals.tags, tags[0]), substitute(sums.steps)
        states = _states(model.columns, sparse.csr_array(stages @ sees), steps, sums.previous, own)
        gap = states - states[np.maximum(sums.previous, 0)] * (sums.previous >= 0) - steps
        identities.extend([gap.intercept, gap.coefficients()[2]])
        trace.note(own, "running sums of recourse are stated by their differences")
        rest = expr.only(~(found & (sums.state >= 0)[expr.row]))
        return substitute(rest) + states[np.maximum(sums.state, 0)].tagged(expr.tags) * (sums.scale * (sums.state >= 0))

    model = model.mapped(with_states if "running_sums" in model.options.presolve else substitute)
    owner = model.origins.statement(int(tags[0]))
    assert owner is not None
    extra = [Constraint(owner, Affine.stack(identities), equal=True)] if identities else []
    return replace(model, constraints=[*model.constraints, *extra], policy=substitute(model.policy))


def affine(columns: Columns, pattern: sparse.csr_array[np.float64], tags: Ints) -> Affine:
    """A new affine function of these factors for each row."""
    row, factor = _entries(pattern)
    return Affine(len(tags), row, factor, columns.new(VAR, tags[row]), np.ones(len(row)), tags).merged()


def _entries(pattern: sparse.csr_array[np.float64]) -> tuple[Ints, Ints]:
    """The row and factor of each coefficient, with the constant first in each row."""
    pattern.sort_indices()
    row = np.repeat(np.arange(len(pattern.indptr) - 1), np.diff(pattern.indptr) + 1)
    return row, np.insert(pattern.indices.astype(np.int64), pattern.indptr[:-1], 0)


def _states(
    columns: Columns, pattern: sparse.csr_array[np.float64], steps: Affine, previous: Ints, tags: Ints
) -> Affine:
    """Make the rules of running sums. A coefficient that its step leaves alone keeps the column of the state before."""
    row, factor = _entries(pattern)
    keys = pack([np.append(row, steps.row), np.append(factor, steps.factor)], len(row) + len(steps.row))
    is_new, order = np.isin(keys[: len(row)], keys[len(row) :]), np.argsort(factor, kind="stable")
    follows = (np.diff(factor[order], prepend=-1) == 0) & (np.roll(row[order], 1) == previous[row[order]])
    is_new[order] |= ~follows
    column = np.zeros(len(row), np.int64)
    column[is_new] = columns.new(VAR, tags[row[is_new]])
    column[order] = column[order][np.maximum.accumulate(np.arange(len(row)) * is_new[order])]
    return Affine(len(tags), row, factor, column, np.ones(len(row)), tags).merged()
