"""What each recourse element observes, from `observes` and from `stage`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints, distinct, largest, runs
from rocc.common.layout import counted
from rocc.errors import ModelError, Span
from rocc.frontend.elaborate import generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.elaborate.scope import Value
from rocc.frontend.syntax.tree import Attribute, Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.model import Recourse
from rocc.model.ir.trace import Trace


class Declared(NamedTuple):
    """One `recourse` declaration."""

    columns: Ints
    lower: Floats
    upper: Floats
    observes: Affine | None  # the factors that each element names
    stage: Floats | None
    span: Span


def observed(ev: Evaluator, attribute: Attribute, frame: Frame) -> Affine:
    """Return the factors that each element observes. It may name expressions whose values determine them."""
    ev.in_facts, before = True, ev.in_facts
    try:
        owner, parts = generators.items(ev, attribute.arguments, frame, spread=True)
    finally:
        ev.in_facts = before
    rows = Affine.stack([_affine_in_factors(ev, *part) for part in parts]).slope
    if (rows.count() > 1).any():
        _check_determined(ev, rows, owner, attribute, frame)
    return rows.sum(owner, frame.size).pattern


def _affine_in_factors(ev: Evaluator, value: Value, node: Node, frame: Frame) -> Affine:
    """Refuse to observe anything but an affine expression of factors."""
    expr = ev.lift(ev.numeric(value, node, frame), node, frame).merged()
    hint = "observe the factors that it depends on"
    ev.require(~expr.any(ev.columns.decided[expr.column]), node, frame, "a decision cannot be observed", hint)
    ev.require(~expr.any(expr.column > 0), node, frame, "only an affine expression of factors can be observed", hint)
    if frame.size and not expr.varies.any():
        raise ModelError("expected a random factor, or a 'let' of some", node.span, "this is known from the start")
    return expr


def _check_determined(ev: Evaluator, rows: Affine, owner: Ints, attribute: Attribute, frame: Frame) -> None:
    """Refuse an element whose observed rows do not determine the factors in them."""
    rows, owner = rows[rows.varies], owner[rows.varies]
    needed = rows.sum(owner, frame.size).pattern.count()
    last = largest(rows.row, rows.factor, rows.size, 0)
    is_triangular = np.bincount(owner[distinct(owner, last)[0]], minlength=frame.size) == needed
    doubtful = np.flatnonzero(~is_triangular)
    sets = Affine(frame.size, owner, np.zeros_like(owner), rows.classes(), np.ones(len(owner))).classes()
    for element in np.sort(doubtful[distinct(sets[doubtful])[0]]).tolist():
        own = rows[owner == element]
        matrix = np.zeros((own.size, needed[element]))
        matrix[own.row, distinct(own.factor)[1]] = own.value
        matrix /= np.abs(matrix).max(axis=0)
        if (rank := np.linalg.matrix_rank(matrix / np.abs(matrix).max(axis=1, keepdims=True))) < needed[element]:
            what = f"{counted(int(rank), 'independent value')} cannot determine the {needed[element]} factors in them"
            raise ModelError(
                f"a decision observes factors, and {what}{frame.at(element, ev.strings)}",
                attribute.span,
                "observe the earlier values too, or the factors themselves",
            )


def gather_recourse(declared: Sequence[Declared], stages: Floats, tags: Ints, trace: Trace) -> Recourse:
    """Put all recourse elements in one table. Those that observe the same factors share a stage.

    `stages` has the stated stage of each factor, or NaN, and `tags` its tag.
    """
    count = len(stages) - 1
    views = [Affine.unit(factors=np.arange(1, count + 1)).sum(np.zeros(count, np.int64), 1)]  # of everything
    rows, offset = [NO_INTS], 1
    for each in declared:
        own, row = each.observes, np.arange(len(each.columns))
        if each.stage is not None:
            _check_stages(stages, tags, each.span, trace)
            known, row = _known_at(each.stage, stages)
            own, row = (known, row) if own is None else ((own + known[row]).pattern, np.arange(len(row)))
        rows.append(np.zeros_like(row) if own is None else offset + row)
        if own is not None:
            views.append(own)
            offset += own.size
    view, every = np.concatenate(rows), Affine.stack(views)
    first, stage = distinct(every.classes()[view])
    sees = every[view[first]]
    return Recourse(
        np.concatenate([NO_INTS, *(each.columns for each in declared)]),
        stage,
        sparse.csr_array((sees.value, (sees.row, sees.factor)), shape=(len(first), count + 1)),
        np.concatenate([NO_FLOATS, *(each.lower for each in declared)]),
        np.concatenate([NO_FLOATS, *(each.upper for each in declared)]),
        offset > 1,
    )


def _known_at(decided: Floats, stages: Floats) -> tuple[Affine, Ints]:
    """Return the factors that are known at each distinct stage of some decisions, and each decision's row there."""
    first, row = distinct(decided)
    order = np.argsort(stages)  # NaN comes last
    view, place = runs(np.searchsorted(stages[order], decided[first], "right"))
    return Affine.unit(factors=order[place]).sum(view, len(first)), row


def _check_stages(stages: Floats, tags: Ints, span: Span, trace: Trace) -> None:
    """Refuse a decision with a stage if no factor has one, and warn of a factor without one."""
    if not (lacking := np.isnan(stages[1:])).any():
        return
    tag, hint = int(tags[1 + lacking.argmax()]), "declare it as 'random z[t in T] ..., stage t;'"
    if lacking.all():
        raise ModelError("this decision has a stage, but no random factor has one", span, hint)
    message = f"{trace.origins.describe(tag)} has no stage, so no decision with a stage observes it"
    trace.warn(message, trace.origins.span(tag), hint)
