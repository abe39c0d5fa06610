"""The contents of `ambiguity` and `uncertainty` blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints
from rocc.common.limits import check_size
from rocc.errors import ModelError, Span, located
from rocc.frontend.elaborate import generators, laws, moment_facts, relations, variables
from rocc.frontend.elaborate.calls import BALLS, arguments, norm_of_distance
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.elaborate.moment_facts import Stated
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CASEWISE, FUNCTION, LOOKUP, MAX, NESTED, TIMES, Columns
from rocc.model.ir.facts import Ball, Conditional, Covariances, Fact, Facts, Relation, Scenarios, Spread
from rocc.model.ir.functions import Operation
from rocc.model.ir.model import Chance, Constraint, Objective

_PROPERTIES = ("independent", "uncorrelated", "symmetric", "unimodal")
_MEASURES = ("std", "mad", "fdev", "bdev", "cov", "mgf")
_PROBABILITIES = (0.5, 1.5)  # the sums at which weights below 1 are taken to be meant as probabilities
_FLIPPED = {"<=": ">=", ">=": "<=", "==": "=="}


def support(ev: Evaluator, node: Node) -> list[Relation]:
    """Elaborate one relation of an `uncertainty` block."""
    words = ("E", "P", "moment2", *BALLS, *_PROPERTIES, *_MEASURES)
    if any(part.kind == "scenarios" or part.calls(*words) for part in node.walk()):
        raise ModelError(
            "an uncertainty set holds outcomes, not facts about a distribution", node.span, "use 'ambiguity'"
        )
    _, frame, body = generators.each(ev, node, Frame(), spread=True)
    return [relation for relation, _ in _relations(ev, body, frame)]


def add(ev: Evaluator, node: Node, facts: Facts, factor_tags: Ints) -> None:
    """Add one fact of an `ambiguity` block."""
    if _body(node).kind == "scenarios":
        _, outer, block = generators.each(ev, node, Frame())
        for row in np.arange(outer.size)[:, None]:  # each block is a fact of its own
            _add_scenarios(ev, block, outer.take(row), facts, factor_tags)
    elif _body(node).calls(*BALLS):
        _, frame, body = generators.each(ev, node, Frame(), spread=True)
        if facts.ball or facts.reweighting or frame.size != 1:
            raise ModelError("a model takes one 'wasserstein', 'kl' or 'reweight' fact", body.span)
        ball = _neighbourhood(ev, body, frame)
        facts.ball, facts.reweighting = (None, ball) if ball.kind == "reweight" else (ball, None)
    else:
        for field, fact, _ in _read(ev, node, Frame()):
            getattr(facts, field).append(fact)


def add_from_statements(ev: Evaluator, facts: Facts, statements: Sequence[Constraint | Chance | Objective]) -> None:
    """Record what the statements ask of the ambiguity set."""
    columns = ev.columns
    for other in ev.distances:
        facts.fragility = facts.fragility or other
        near = facts.ball or facts.reweighting or facts.fragility
        if near.kind != "wasserstein":
            raise ModelError(f"fragility(...) is measured from fixed weights, not from {near.kind}(...)", other.span)
        if other.norm != near.norm:
            raise ModelError("a model takes one norm for all distances between distributions", other.span)
    kinds = columns.kind[: columns.size]
    for item in statements if np.isin(kinds, (LOOKUP, NESTED, FUNCTION, CASEWISE)).any() else ():
        _record_need_of_outcomes(columns, facts, item)
    if ((kinds > MAX) & columns.random[: columns.size]).any():
        for item in statements:
            reached = columns.reach(item.expr)
            if columns.is_smooth(reached).any():
                facts.smooth.append(item.statement.span)
            if np.isin(kinds[reached.column], (TIMES, FUNCTION, CASEWISE)).any():
                facts.products.append(item.statement.span)


def _record_need_of_outcomes(columns: Columns, facts: Facts, item: Constraint | Chance | Objective) -> None:
    """Record what a statement holds that has a meaning only on listed outcomes."""
    atoms = columns.reach(item.expr).column
    kind, parameter = columns.kind[atoms], columns.parameter[atoms]
    is_affine = (parameter == Operation.IDENTITY) & (columns.depth[atoms] == 1)
    needs = [(kind == LOOKUP, facts.lookups), ((kind == FUNCTION) & ~is_affine, facts.functions)]
    needs += [((kind == CASEWISE) & (parameter > 0), facts.casewise), (kind == NESTED, facts.nested)]
    for found, spans in needs:
        if found.any():
            spans.append(columns.span(int(atoms[found.argmax()])) or item.statement.span)
        if found.any() and item.over and spans is not facts.nested:
            what = "data indexed by a factor" if spans is facts.lookups else "this function of the factors"
            raise ModelError(
                f"{what} has no value at the outcomes in '{item.over}'", item.statement.span, "drop 'over'"
            )


def _body(node: Node) -> Node:
    """Return a fact without its generator."""
    return node.children[0] if node.kind == "generator" else node


def _read(ev: Evaluator, node: Node, outer: Frame) -> list[Stated]:
    """What one fact states, for each row of a frame."""
    body = _body(node)
    has_matrix = any(side.calls("moment2") for side in body.children)
    parent, frame, _ = generators.each(ev, node, outer, spread=not (has_matrix or body.calls(*_PROPERTIES)))
    return [stated._replace(rows=parent[stated.rows]) for stated in _statements(ev, body, frame)]


def _statements(ev: Evaluator, body: Node, frame: Frame) -> Iterator[Stated]:
    """Yield what one fact states."""

    def compares(*names: str) -> bool:
        """Whether the fact compares a call of one of these names."""
        return body.kind == "compare" and any(side.calls(*names) for side in body.children)

    if body.calls(*_PROPERTIES):
        if not body.children:
            raise ModelError(f"{body.value}(...) needs the factors that it is about", body.span)
        rows, named = variables.listed_factors(ev, body.children, frame)
        yield Stated("marginals", Fact(body.value, named, np.ones(len(named)), body.span), rows)
    elif body.kind == "call":
        ev.value(body, frame)  # a misspelt fact gets its suggestion
        relations.links(body)
    elif compares(*_MEASURES):
        for left, sign, right in relations.links(body):
            link = (left, sign, right) if left.calls(*_MEASURES) else (right, _FLIPPED[sign], left)
            yield from _measure(ev, *link, frame)
    elif compares("moment2"):
        yield from moment_facts.second_moments(ev, body, frame)
    elif compares("P"):
        yield moment_facts.confidence_set(ev, body, frame)
    else:
        for relation, rows in _relations(ev, body, frame):
            if ev.columns.has_measure(relation.expr) or any(part.calls("E") for part in body.walk()):
                yield from moment_facts.of_means(ev, relation, rows)
            else:
                yield Stated("support", relation, rows)


def _relations(ev: Evaluator, node: Node, frame: Frame) -> Iterator[tuple[Relation, Ints]]:
    """Yield the relations of a comparison of factors."""
    for expr, rows, equal, _ in relations.relation(ev, node, frame):
        moment_facts.refuse_decisions(ev, expr, node, frame.take(rows))
        yield Relation(expr, equal, node.span), rows


def _measure(ev: Evaluator, call: Node, sign: str, other: Node, frame: Frame) -> Iterator[Stated]:
    """Elaborate a bound on a spread, such as `std(z) <= s`."""
    name, rows = call.value, np.arange(frame.size)
    span = Span(call.span.source, min(call.span.start, other.span.start), max(call.span.end, other.span.end))
    if not call.calls(*_MEASURES):
        raise ModelError("expected a fact such as std(z) <= s", span)
    given = arguments(call, "z, w" if name == "cov" else "z")
    if name in ("std", "mad"):
        yield from _spread(ev, call, sign, _bound(ev, name, sign, other, frame), frame, span)
        return
    named = [variables.factors(ev, ev.term(x, frame), x, frame) for x in given]
    if name == "cov":
        if sign != "==":
            raise ModelError("a covariance is stated with '=='", span, "for a bound on one factor write std(z) <= s")
        values = ev.numbers(other, frame, "a covariance", finite=True)
        yield Stated("covariances", Covariances(named[0], named[1], values, span), rows)
    elif name == "mgf":
        if sign != "<=" or not other.calls("poisson"):
            raise ModelError("an MGF is bounded by that of a Poisson law", span, "write mgf(z) <= poisson(rate)")
        (rates,) = laws.law(ev, other, frame, named[0]).parameters
        yield Stated("marginals", Fact("poisson_mgf", named[0], rates, span), rows)
    elif sign == ">=":
        raise ModelError(f"{name} can only be bounded above", span)
    else:
        yield Stated("marginals", Fact(name, named[0], _bound(ev, name, sign, other, frame), span), rows)


def _bound(ev: Evaluator, name: str, sign: str, node: Node, frame: Frame) -> Floats:
    """Evaluate the number that bounds a spread."""
    values = ev.numbers(node, frame, f"the bound on {name}", finite=sign != "<=")
    valid = (values >= 0) | (sign == ">=")
    ev.require(valid, node, frame, lambda r: f"{name} cannot be negative, but is {values[r]:g}")
    return values


def _spread(ev: Evaluator, call: Node, sign: str, values: Floats, frame: Frame, span: Span) -> Iterator[Stated]:
    """The spread of a multiple of one factor is a fact about that factor."""
    (argument,), name = call.children, call.value
    expr = moment_facts.affine_in_factors(ev, ev.affine(argument, frame), argument, frame).slope
    ev.require(expr.varies, argument, frame, "expected an expression of random factors")
    single = expr.count() == 1
    alone = expr[single]
    for kind in ([name] if sign != ">=" else []) + ([f"{name}_floor"] if sign != "<=" else []):
        if single.any():
            fact = Fact(kind, alone.factor, values[single] / np.abs(alone.value), span)
            yield Stated("marginals", fact, np.flatnonzero(single))
    if (several := ~single & np.isfinite(values)).any():
        if sign == ">=":
            raise ModelError(f"the {name} of several factors can only be bounded above", span)
        yield Stated(
            "spreads", Spread(name, expr[several], values[several], sign == "==", span), np.flatnonzero(several)
        )


def _neighbourhood(ev: Evaluator, node: Node, frame: Frame) -> Ball:
    """Elaborate a Wasserstein or Kullback-Leibler ball."""
    given = arguments(node, "radius" if node.value == "kl" else "radius, norm")
    radius = ev.numbers(given[0], frame, "a radius", finite=True)
    ev.require(radius >= 0, given[0], frame, f"a radius cannot be negative, but is {radius[0]:g}")
    norm = norm_of_distance(ev, given[1], frame) if len(given) > 1 else 1.0
    return Ball(node.value, float(radius[0]), norm, node.span)


def _add_scenarios(ev: Evaluator, node: Node, outer: Frame, facts: Facts, factor_tags: Ints) -> None:
    """Elaborate a `scenarios` block."""
    clause, weight, *inner = node.children
    frame = generators.expand(ev, [clause], outer)[1]
    if not frame.size:
        raise ModelError("there are no scenarios: this set is empty", clause.children[1].span)
    weights = ev.numbers(weight, frame, "a weight", finite=True)
    ev.require(weights >= 0, weight, frame, lambda r: f"a weight cannot be negative, but is {weights[r]:g}")
    if not weights.any():
        raise ModelError("all weights are 0", weight.span)
    _warn_of_odd_sum(ev, weights, weight)
    check_size(frame.size * len(factor_tags), "terms")
    values, block = np.full((frame.size, len(factor_tags)), np.nan), len(facts.blocks) + bool(facts.scenarios)
    values[:, 0] = 1
    for each in inner:
        if _body(each).kind == "scenarios" or _body(each).calls(*BALLS):
            raise ModelError("this cannot stand inside a scenario", each.span, "put it beside the 'scenarios' block")
        with located(each.span):
            stated = _read(ev, each, frame)
        for field, fact, rows in stated:
            if field == "support" and isinstance(fact, Relation) and fact.equal:
                open_ = ~_pin(ev, fact.expr, rows, _body(each), frame, values, factor_tags)
                fact, rows = fact._replace(expr=fact.expr[open_]), rows[open_]
            if len(rows):
                facts.conditional.append(Conditional(field, fact, block, rows))
    weights = weights / weights.max()
    found = Scenarios(values, weights / weights.sum(), ev.keys(clause.children[:1], frame), node.span)
    facts.scenarios, facts.blocks = (facts.scenarios, [*facts.blocks, found]) if block else (found, [])


def _warn_of_odd_sum(ev: Evaluator, weights: Floats, node: Node) -> None:
    """Warn of weights that look like probabilities, but do not add up to 1."""
    whole = float(weights.sum())
    is_near = _PROBABILITIES[0] <= whole <= _PROBABILITIES[1]
    if weights.max() < 1 and is_near and abs(whole - 1) > tolerances.TYPED_WEIGHTS:
        hint = "they are scaled to add up to 1; if they are probabilities, check them"
        ev.trace.warn(f"these weights add up to {whole:.6g}, not 1", node.span, hint)


def _pin(ev: Evaluator, expr: Affine, scenario: Ints, node: Node, frame: Frame, values: Floats, tags: Ints) -> Bools:
    """Enter the equalities that set one factor to a number into `values`, and say which those are."""
    single = (expr.count(expr.factor > 0) == 1) & ~expr.any(expr.column > 0)
    expr, scenario = expr[single], scenario[single]
    slope = expr.slope
    given, earlier = -expr.constant / slope.value, values[scenario, slope.factor]
    values[scenario, slope.factor] = given
    agree = (values[scenario, slope.factor] == given) & (np.isnan(earlier) | (earlier == given))
    if not agree.all():
        name = ev.origins.describe(tags[slope.factor[agree.argmin()]])
        ev.require(agree, node, frame.take(scenario), f"{name} is given two values")
    return np.asarray(single)
