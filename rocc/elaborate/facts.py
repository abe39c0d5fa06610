"""The contents of `ambiguity` and `uncertainty` blocks."""

from __future__ import annotations

import numpy as np

from rocc.arrays import Floats, Ints
from rocc.elaborate import generators, relations, variables
from rocc.elaborate.calls import arguments
from rocc.elaborate.evaluator import Evaluator
from rocc.elaborate.frames import Frame
from rocc.errors import ModelError, Span
from rocc.ir.affine import Affine
from rocc.ir.columns import MEAN
from rocc.ir.facts import Covariances, Fact, Facts, Neighbourhood, Relation, Scenarios
from rocc.limits import check_size
from rocc.syntax.tree import Node

_PROPERTIES = ("independent", "uncorrelated", "symmetric", "unimodal")
_MEASURES = ("std", "mad", "fdev", "bdev", "cov", "mgf")
_FLIPPED = {"<=": ">=", ">=": "<=", "==": "=="}


def support(ev: Evaluator, node: Node) -> list[Relation]:
    """One relation of an `uncertainty` block."""
    if any(
        part.kind == "scenarios" or part.calls("E", "wasserstein", "kl", *_PROPERTIES, *_MEASURES)
        for part in node.walk()
    ):
        raise ModelError(
            "an uncertainty set holds outcomes, not facts about a distribution", node.span, "use 'ambiguity'"
        )
    _, frame, body = generators.each(ev, node, Frame(), spread=True)
    return _relations(ev, body, frame)


def add(ev: Evaluator, node: Node, facts: Facts, factor_tags: Ints) -> None:
    """Add one fact of an `ambiguity` block."""
    if node.kind == "scenarios":
        if facts.scenarios:
            facts.blocks.append(_scenarios(ev, node, factor_tags))
        else:
            facts.scenarios = _scenarios(ev, node, factor_tags)
        return
    body = node.children[0] if node.kind == "generator" else node
    _, frame, body = generators.each(ev, node, Frame(), spread=not body.calls(*_PROPERTIES))
    if body.calls(*_PROPERTIES):
        if not body.children:
            raise ModelError(f"{body.value}(...) needs the factors that it is about", body.span)
        named = variables.listed_factors(ev, body.children, frame)[1]
        facts.marginals.append(Fact(body.value, named, np.ones(len(named)), body.span))
    elif body.calls("wasserstein", "kl"):
        if facts.neighbourhood or frame.size != 1:
            raise ModelError("a model takes one 'wasserstein' or 'kl' fact", body.span)
        facts.neighbourhood = _neighbourhood(ev, body, frame)
    elif body.kind == "call":
        ev.value(body, frame)  # a misspelt fact gets its suggestion
        relations.links(body)
    elif body.kind == "compare" and any(side.calls(*_MEASURES) for side in body.children):
        for left, sign, right in relations.links(body):
            _measure(
                ev, *((left, sign, right) if left.calls(*_MEASURES) else (right, _FLIPPED[sign], left)), frame, facts
            )
    elif any(part.calls("E") for part in body.walk()):
        facts.means += [_of_means(ev, relation) for relation in _relations(ev, body, frame)]
    else:
        facts.support += _relations(ev, body, frame)


def _relations(ev: Evaluator, node: Node, frame: Frame) -> list[Relation]:
    found = []
    for expr, rows, equal, _ in relations.relation(ev, node, frame):
        hint = "a set that moves with the decisions is not convex"
        ev.require(
            ~expr.any(ev.columns.decided[expr.column]), node, frame.take(rows), "a fact cannot hold decisions", hint
        )
        if (ev.columns.kind[ev.columns.reach(expr).column] > MEAN).any():
            raise ModelError("a fact cannot hold CVaR, EVaR or CARA", node.span)
        found.append(Relation(expr, equal, node.span))
    return found


def _of_means(ev: Evaluator, relation: Relation) -> Relation:
    """Turn a relation between expectations into one that the vector of means meets."""
    columns, expr = ev.columns, relation.expr
    means = columns.kind[expr.column] == MEAN
    inside = columns.arguments(expr.column[means])[1]
    if columns.is_random(expr).any() or (columns.is_atom(expr) & ~means).any() or columns.is_atom(inside).any():
        hint = "state spread by std(z) <= s or mad(z) <= d, and the support in a fact of its own"
        raise ModelError("a fact on means must be linear in E(...) of random factors", relation.span, hint)
    return relation._replace(expr=expr.replace(means, inside, np.arange(inside.size)).merged())


def _measure(ev: Evaluator, call: Node, sign: str, other: Node, frame: Frame, facts: Facts) -> None:
    name, span = (
        call.value,
        Span(call.span.source, min(call.span.start, other.span.start), max(call.span.end, other.span.end)),
    )
    if not call.calls(*_MEASURES):
        raise ModelError("expected a fact such as std(z) <= s", span)
    named = [
        variables.factors(ev, ev.term(x, frame), x, frame) for x in arguments(call, "z, w" if name == "cov" else "z")
    ]
    if name == "cov":
        if sign != "==":
            raise ModelError("a covariance is stated with '=='", span, "for a bound on one factor write std(z) <= s")
        facts.covariances.append(
            Covariances(named[0], named[1], ev.numbers(other, frame, "a covariance", finite=True), span)
        )
    elif name == "mgf":
        if sign != "<=" or not other.calls("poisson"):
            raise ModelError("an MGF is bounded by that of a Poisson law", span, "write mgf(z) <= poisson(rate)")
        facts.marginals.append(
            Fact("poisson_mgf", named[0], variables.law(ev, other, frame, named[0]).parameters[0], span)
        )
    else:
        if sign == ">=" and name not in ("std", "mad"):
            raise ModelError(f"{name} can only be bounded above", span)
        values = ev.numbers(other, frame, f"the bound on {name}", finite=sign != "<=")
        ev.require(
            (values >= 0) | (sign == ">="), other, frame, lambda r: f"{name} cannot be negative, but is {values[r]:g}"
        )
        kinds = [name] * (sign != ">=") + [f"{name}_floor"] * (sign != "<=" and name in ("std", "mad"))
        facts.marginals += [Fact(kind, named[0], values, span) for kind in kinds]


def _neighbourhood(ev: Evaluator, node: Node, frame: Frame) -> Neighbourhood:
    given = arguments(node, "radius" if node.value == "kl" else "radius, norm")
    radius = ev.numbers(given[0], frame, "a radius", finite=True)
    ev.require(radius >= 0, given[0], frame, f"a radius cannot be negative, but is {radius[0]:g}")
    norm = ev.numbers(given[1], frame, "a norm") if len(given) > 1 else np.ones(1)
    ev.require(np.isin(norm, (1, 2, np.inf)), given[-1], frame, f"the norm is 1, 2 or inf, not {norm[0]:g}")
    return Neighbourhood(node.value, float(radius[0]), float(norm[0]), node.span)


def _scenarios(ev: Evaluator, node: Node, factor_tags: Ints) -> Scenarios:
    clause, weight, *assignments = node.children
    frame = generators.expand(ev, [clause], Frame())[1]
    if not frame.size:
        raise ModelError("there are no scenarios: this set is empty", clause.children[1].span)
    weights = ev.numbers(weight, frame, "a weight", finite=True)
    ev.require(weights >= 0, weight, frame, lambda r: f"a weight cannot be negative, but is {weights[r]:g}")
    if not weights.any():
        raise ModelError("all weights are 0", weight.span)
    check_size(frame.size * len(factor_tags), "terms")
    values = np.full((frame.size, len(factor_tags)), np.nan)
    values[:, 0] = 1
    for assignment in assignments:
        _assign(ev, assignment, frame, values, factor_tags)
    weights = weights / weights.max()
    return Scenarios(values, weights / weights.sum(), ev.keys(clause.children[:1], frame), node.span)


def _assign(ev: Evaluator, node: Node, scenarios: Frame, values: Floats, factor_tags: Ints) -> None:
    hint = "write z[i] == value"
    parent, frame, body = generators.each(ev, node, scenarios, spread=node.kind != "scenarios")
    if body.kind != "compare" or body.value != ["=="]:
        raise ModelError("a scenario gives each factor one value", body.span, hint)
    expr = relations.finite(ev, ev.affine(body.children[0], frame) - ev.affine(body.children[1], frame), body, frame)
    single = (expr.count(expr.factor > 0) == 1) & ~expr.any(expr.column > 0)
    ev.require(single, body, frame, "this must set one random factor to a number", hint)
    slope: Affine = expr.slope
    given, earlier = -expr.constant / slope.value, values[parent, slope.factor]
    values[parent, slope.factor] = given
    agree = (values[parent, slope.factor] == given) & (np.isnan(earlier) | (earlier == given))
    ev.require(agree, body, frame, lambda r: f"{ev.origins.describe(factor_tags[slope.factor[r]])} is given two values")
