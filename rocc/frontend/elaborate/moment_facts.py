"""Facts on the moments of functions of the factors, and confidence sets."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Ints
from rocc.errors import ModelError
from rocc.frontend.elaborate import relations
from rocc.frontend.elaborate.calls import arguments
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import FUNCTION, LOOKUP, MEAN, NORM, TIMES
from rocc.model.ir.facts import AnyFact, Confidence, Relation, SecondMoments
from rocc.model.ir.substitution import inlined


class Stated(NamedTuple):
    """One elaborated fact, with the list of `Facts` that it goes into."""

    field: str  # the list of `Facts` that it belongs in
    fact: AnyFact
    rows: Ints  # of the frame, for each of its elements


def refuse_decisions(ev: Evaluator, expr: Affine, node: Node, frame: Frame) -> None:
    """Refuse a fact that holds a decision or a risk measure."""
    hint = "write the outcome as a factor plus a function of the decisions, as in let demand = z + 2 * price;"
    ev.require(~expr.any(ev.columns.decided[expr.column]), node, frame, "a fact cannot hold decisions", hint)
    kinds = ev.columns.kind[ev.columns.reach(expr).column]
    if (kinds == LOOKUP).any():
        raise ModelError("a fact cannot index data by a factor", node.span)
    if np.isin(kinds, (TIMES, FUNCTION)).any():
        raise ModelError("a fact must be convex in the factors, and rocc cannot tell that this is", node.span)
    if (kinds > MEAN).any():
        raise ModelError("a fact cannot hold CVaR, EVaR or CARA", node.span)


def affine_in_factors(ev: Evaluator, expr: Affine, node: Node, frame: Frame) -> Affine:
    """Refuse an expression that is not affine in the factors alone."""
    expr = relations.finite(ev, expr, node, frame)
    refuse_decisions(ev, expr, node, frame)
    hint = "for a convex function f, state E(f) <= b"
    ev.require(~expr.any(expr.column > 0), node, frame, "expected an affine expression of random factors", hint)
    return expr


def of_means(ev: Evaluator, relation: Relation, rows: Ints) -> Iterator[Stated]:
    """A relation between expectations. By Jensen's inequality the vector of means meets it with each `E` left out."""
    columns, expr = ev.columns, relation.expr
    reached = columns.reach(expr)
    means = reached.only(columns.kind[reached.column] == MEAN)
    inside = columns.arguments(means.column)[1]
    if columns.is_random(expr).any() or columns.has_measure(inside):
        hint = "write one relation on means, such as E((z - m)^2) <= v, and another on outcomes, such as z <= 10"
        raise ModelError("in a fact on means, each factor must stand in exactly one E(...)", relation.span, hint)
    is_general = means.any(inside.any(columns.is_atom(inside)))
    at_mean = inlined(columns, expr, MEAN)
    is_curved = at_mean.any(columns.is_atom(at_mean))
    for field, rows_of, chosen in (
        ("means", at_mean, ~is_curved),
        ("mean_sets", at_mean, is_curved),
        ("moments", expr, is_general),
    ):
        if chosen.any():
            yield Stated(field, relation._replace(expr=rows_of[chosen]), rows[chosen])


def second_moments(ev: Evaluator, node: Node, frame: Frame) -> Iterator[Stated]:
    """Elaborate a bound on second moments.

    `moment2(e) <= M` is kept as `E v v' <= I` for `v = W e`. It holds the mean of `v` in the unit ball.
    """
    from rocc.frontend.elaborate import matrices

    (left, sign, right), *more = relations.links(node)
    call, bound = (left, right) if sign == "<=" else (right, left)
    if more or sign == "==" or not call.calls("moment2"):
        hint = "write moment2(z - mu) <= M; for exact covariances write cov(z[i], z[j]) == S[i, j]"
        raise ModelError("second moments can only be bounded above", node.span, hint)
    if not frame.size:
        return
    (argument,) = arguments(call, "vector")
    entries, order, labels = matrices.vector(ev, argument, frame)
    owner = np.repeat(np.arange(frame.size), order)
    entries = affine_in_factors(ev, entries, argument, frame.take(owner))
    found = matrices.spectrum(ev, matrices.matrix(ev, bound, frame, order, labels), bound, frame)
    white, live = matrices.product(found.whitening, entries), found.live.ravel()
    yield Stated("second_moments", SecondMoments(white, found.live, node.span), np.arange(frame.size))
    radii = ev.columns.atoms(NORM, white, owner, frame.size, node.span, lower=0)
    yield Stated("mean_sets", Relation(radii - 1.0, False, node.span), np.arange(frame.size))
    if not live.all():
        yield Stated("mean_sets", Relation(white[~live], True, node.span), owner[~live])


def confidence_set(ev: Evaluator, node: Node, frame: Frame) -> Stated:
    """Elaborate a fact `P(...) >= level`."""
    probability, level = relations.probability_and_level(node)
    levels = ev.numbers(level, frame, "a probability")
    valid, hint = (levels >= 0) & (levels <= 1), "write 0.95 for 95%"
    ev.require(valid, level, frame, lambda r: f"a probability lies in [0, 1], not {levels[r]:g}", hint)
    expr, owner, _ = relations.inequalities(ev, probability, frame)
    refuse_decisions(ev, expr, probability, frame.take(owner))
    if ev.columns.has_measure(expr):
        raise ModelError("a confidence set holds outcomes, not means", probability.span)
    return Stated("confidence", Confidence(expr, owner, levels, node.span), np.arange(frame.size))
