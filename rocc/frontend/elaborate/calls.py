"""The functions and risk measures of the language."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, largest, net, total
from rocc.errors import ModelError, suggest
from rocc.frontend.elaborate import atoms, generators, sets
from rocc.frontend.elaborate.arithmetic import defined
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, ENTROPIC, EXP, FRAGILITY, LOG, MEAN, PNORM, SQRT, SUM_LARGEST
from rocc.model.ir.convexity import joined
from rocc.model.ir.facts import Ball
from rocc.model.ir.functions import Operation
from rocc.model.laws.catalogue import LAWS
from rocc.model.risk.base import RiskMeasure
from rocc.model.risk.catalogue import MEASURES, measure_named

FACTS = ("std", "mad", "cov", "fdev", "bdev", "mgf", "independent", "uncorrelated", "symmetric", "unimodal")
BALLS = ("wasserstein", "kl", "reweight")
_OF_DATA = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs}
_OF_DATA_ONLY = {"sin": np.sin, "cos": np.cos, "floor": np.floor, "ceil": np.ceil}
_OPERATIONS = {"sin": Operation.SIN, "cos": Operation.COS, "floor": Operation.FLOOR, "ceil": Operation.FLOOR}
_ELSEWHERE = {
    "P": "it is a whole constraint, 'P(inequalities) >= level', a whole fact, or a whole objective",
    "SMOS": "it stands alone: 'maximize a: SMOS(inequalities)'",
    "markov": "a law follows '~' in a 'random' declaration",
    **dict.fromkeys((*FACTS, "moment2", *BALLS), "state it alone, as one fact in an 'ambiguity' block"),
}
_HABITS = {
    "len": "card",
    "ln": "log",
    "stdev": "std",
    "Pr": "P",
    "prob": "P",
    "var": "variance",
    "VaR": "CVaR",
}


def call(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate a call of a function or a risk measure."""
    name = node.value
    if name in _CALLS:
        return _CALLS[name](ev, node, frame)
    if measure := measure_named(name):
        return _measure(ev, node, frame, measure)
    if name in _ELSEWHERE:
        raise ModelError(f"{name}(...) cannot stand here", hint=_ELSEWHERE[name])
    if name in LAWS:
        raise ModelError(f"{name}(...) cannot stand here", hint="a law follows '~' in a 'random' declaration")
    if name in ev.scope.symbols:
        raise ModelError(f"unknown function '{name}'", hint=f"an index takes square brackets: {name}[...]")
    hint = "write 1..n for a range" if name == "range" else suggest(name, names())
    raise ModelError(f"unknown function '{name}'", hint=f"did you mean '{_HABITS[name]}'?" if name in _HABITS else hint)


def arguments(node: Node, *forms: str) -> Sequence[Node]:
    """The call's arguments, if they are as many as in one of its forms, such as "loss, level"."""
    if not any(len(node.children) == len(form.split(",")) for form in forms):
        usage = " or ".join(f"{node.value}({form})" for form in forms)
        count = len(node.children)
        raise ModelError(
            f"{node.value} cannot take {count} argument{'s' if count != 1 else ''}", node.span, f"write {usage}"
        )
    return node.children


def _elementwise(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate a function of one argument."""
    name, (argument,) = node.value, arguments(node, "x")
    value = ev.term(argument, frame)
    if isinstance(value, Affine) and name == "abs":
        return atoms.absolute(ev.columns, value, node.span)
    if isinstance(value, Affine) and name in _OF_DATA:
        return atoms.smooth(ev, {"sqrt": SQRT, "exp": EXP, "log": LOG}[name], value, node, frame)
    if isinstance(value, Affine) and value.merged().varies.any():
        sign = -1.0 if name == "ceil" else 1.0
        return atoms.of_factors(ev, _OPERATIONS[name], [value * sign], node, frame) * sign
    numbers = ev.data(value, argument, frame)
    return defined(ev, (_OF_DATA | _OF_DATA_ONLY)[name](numbers), [numbers], node, frame)


def _norm(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `norm(v, p)`."""
    vector, exponent = arguments(node, "v, p")
    p = ev.numbers(exponent, frame, "the p of a norm")
    ev.require(p >= 1, exponent, frame, lambda r: f"the p of a norm is at least 1, not {p[r]:g}")
    for value, name in ((1, "norm1"), (2, "norm2"), (np.inf, "norminf")):
        if (p == value).all():
            return _aggregate(ev, Node("call", node.span, name, (vector,)), frame)
    ev.require(np.isfinite(p), exponent, frame, "the p of a norm must be inf for all elements, or for none")
    owner, values = generators.terms(ev, [vector], frame, spread=True)
    sizes = atoms.absolute(ev.columns, ev.lift(values, vector, frame.take(owner)), node.span)
    return _of_vectors(ev, PNORM, sizes, owner, p, node)


def _sum_largest(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `sum_largest(v, k)`."""
    vector, count = arguments(node, "v, k")
    (owner, values), k = generators.terms(ev, [vector], frame, spread=True), ev.numbers(count, frame, "k")
    most = np.bincount(owner, minlength=frame.size)
    ev.require((k > 0) & (k <= most), count, frame, lambda r: f"k must be above 0 and at most {most[r]}, not {k[r]:g}")
    return _of_vectors(ev, SUM_LARGEST, ev.lift(values, vector, frame.take(owner)), owner, k, node)


def _of_vectors(
    ev: Evaluator, kind: int, entries: Affine, owner: Ints, parameter: Floats, node: Node
) -> Floats | Affine:
    """Apply a function of vectors, and return numbers if it has only those."""
    found = atoms.of_vectors(ev.columns, kind, entries, owner, parameter, node.span).merged()
    ev.prefers_outcomes |= bool(ev.columns.is_random(found).any())
    return found if found.varies.any() else found.constant


def _statistic(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `mean`, `quantile`, `std`, `variance` or `mad`."""
    from rocc.frontend.elaborate import statistics

    if node.value == "quantile":
        vector, share = arguments(node, "v, p")
        return statistics.quantile(ev, vector, share, frame)
    if node.value == "mean":
        return statistics.mean(ev, node, frame)
    if ev.in_facts:
        raise ModelError(f"{node.value}(...) cannot stand here", hint="state a spread alone, as in std(z) <= s")
    return statistics.deviation(ev, arguments(node, "e")[0], node, frame)


def _aggregate(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `sum`, `max`, `min` or a norm over its items."""
    name, count = node.value, frame.size
    owner, values = generators.terms(
        ev, node.children, frame, spread=name not in ("max", "min") or len(node.children) == 1
    )
    if name in ("max", "min"):
        ev.require(np.bincount(owner, minlength=count) > 0, node, frame, f"the {name} of nothing has no value")
    sign = -1.0 if name == "min" else 1.0
    if not isinstance(values, Affine):
        if name in ("max", "min"):
            return sign * largest(owner, sign * values, count)
        if name == "norminf":
            return largest(owner, np.abs(values), count, empty=0)
        result = total(owner, values if name == "sum" else np.abs(values) ** (2 if name == "norm2" else 1), count)
        ev.require(~np.isnan(result), node, frame, "this adds inf and -inf")
        if name == "sum" and (values < 0).any():
            result = np.where(np.isfinite(result), net(owner, values, count), result)
        return np.sqrt(result) if name == "norm2" else result
    if name == "sum":
        return values.sum(owner, count)
    if name == "norm1":
        return atoms.absolute(ev.columns, values, node.span).sum(owner, count)
    if name == "norm2":
        return atoms.norm(ev, values, owner, node, frame)
    if name == "norminf":
        empty = np.flatnonzero(np.bincount(owner, minlength=count) == 0)
        pieces = Affine.stack([atoms.absolute(ev.columns, values, node.span), Affine.zeros(len(empty))])
        return atoms.maximum(ev.columns, pieces, np.concatenate([owner, empty]), count, node.span)
    return atoms.maximum(ev.columns, values * sign, owner, count, node.span) * sign


def _card(ev: Evaluator, node: Node, frame: Frame) -> Floats:
    """Count the members of a set."""
    if len(node.children) == 1 and node.children[0].kind != "generator":
        members = sets.evaluate(ev, node.children[0], frame)
    else:
        members = sets.evaluate(ev, Node("set", node.span, None, node.children), frame)
    if members.owner is None:
        return np.full(frame.size, float(len(members.keys)))
    return np.bincount(members.owner, minlength=frame.size).astype(np.float64)


def level(ev: Evaluator, node: Node, frame: Frame) -> Floats:
    """Evaluate a level, which must lie in (0, 1)."""
    values = ev.numbers(node, frame, "a level")
    hint = "write 0.95 for 95%; for certainty, leave out the risk measure to take the worst case"
    ev.require((values > 0) & (values < 1), node, frame, lambda r: f"a level lies in (0, 1), not {values[r]:g}", hint)
    return values


def _measure(ev: Evaluator, node: Node, frame: Frame, measure: RiskMeasure) -> Affine:
    """Apply a risk measure to its loss, with its parameter if it has one."""
    loss, *rest = arguments(node, measure.signature)
    parameter = np.zeros(frame.size)
    if measure.parameter_name == "level":
        parameter = 1 - level(ev, rest[0], frame)
    elif rest:
        parameter = ev.numbers(rest[0], frame, measure.parameter_name)
        ev.require(measure.admits(parameter), rest[0], frame, f"in {measure.name}({measure.signature}), {measure.rule}")
    argument = joined(ev.columns, ev.affine(loss, frame))
    return ev.columns.atoms(measure.kind, argument, np.arange(frame.size), frame.size, node.span, parameter=parameter)


def norm_of_distance(ev: Evaluator, node: Node, frame: Frame) -> float:
    """Evaluate the norm of a Wasserstein distance: 1, 2 or `inf`."""
    norm = ev.numbers(node, frame, "a norm")
    ev.require(np.isin(norm, (1, 2, np.inf)), node, frame, lambda r: f"the norm is 1, 2 or inf, not {norm[r]:g}")
    ev.require(norm == norm[:1], node, frame, "the norm must be the same for all elements")
    return float(norm.max(initial=1))


def _fragility(ev: Evaluator, node: Node, frame: Frame) -> Affine:
    """Evaluate `fragility`. Its argument is the loss whose mean, or CVaR, is to be at most 0."""
    (claim, norm), columns = arguments(node, "target, norm"), ev.columns
    hint = "write fragility(E(gain) >= target, 1), or fragility(CVaR(loss, 0.95) <= target, 1)"
    if claim.kind != "compare" or claim.value not in (["<="], [">="]):
        raise ModelError("expected a target for a risk measure", claim.span, hint)
    left, right = (ev.affine(side, frame) for side in claim.children)
    miss = (left - right if claim.value == ["<="] else right - left).merged()
    kind = columns.kind[miss.column]
    measure = (kind == MEAN) | ((kind == CVAR) & (miss.value > 0))
    rest = miss.only(~measure)
    plain = (miss.count(measure) == 1) & ~columns.is_random(rest) & (not columns.has_measure(rest))
    ev.require(plain, claim, frame, "expected one E or CVaR, with a target that is not random", hint)
    inner, rows = miss.column[measure], np.arange(frame.size)
    loss = columns.arguments(inner)[1] * miss.value[measure] + rest
    tail = np.where(kind[measure] == MEAN, 1, columns.parameter[inner])
    ev.distances.append(Ball("wasserstein", 0.0, norm_of_distance(ev, norm, frame), node.span))
    return columns.atoms(FRAGILITY, loss, rows, frame.size, node.span, parameter=tail, lower=0)


def _quad(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `quad(x, S)`."""
    from rocc.frontend.elaborate import matrices

    x, weights = arguments(node, "x, S")
    return matrices.quadratic_form(ev, x, weights, node, frame)


def nested(ev: Evaluator, node: Node, frame: Frame, is_payoff: bool = False) -> Affine:
    """Evaluate `nested(measure)`, of a cost unless it `is_payoff`."""
    from rocc.frontend.elaborate.nested import of_mixture

    arguments(node, "measure")
    return of_mixture(ev, node, frame, is_payoff)


def _inverse(ev: Evaluator, node: Node, frame: Frame) -> Floats:
    """Evaluate `inv(S)`."""
    from rocc.frontend.elaborate import matrices

    arguments(node, "S")
    return matrices.inverse(ev, node, frame)


def _cara(ev: Evaluator, node: Node, frame: Frame) -> Affine:
    """Evaluate `CARA`, of one payoff or of a stream of them."""
    payoff, tolerance, *rest = arguments(node, "payoff, kappa", "[payoffs], kappa, [weights]")
    kappa = ev.numbers(tolerance, frame, "kappa")
    ev.require(
        kappa >= 0, tolerance, frame, lambda r: f"the risk tolerance kappa cannot be negative, but is {kappa[r]:g}"
    )
    if not rest:
        if payoff.kind in ("list", "generator"):
            raise ModelError(
                "several payoffs need their weights", payoff.span, "write CARA([payoffs], kappa, [weights])"
            )
        owner, payoffs, weights = np.arange(frame.size), ev.affine(payoff, frame), np.ones(frame.size)
    else:
        owner, values = generators.listed(ev, payoff, frame)
        payoffs = ev.lift(values, payoff, frame.take(owner))
        weighed, weights = generators.listed_numbers(ev, rest[0], frame, "a weight")
        have, need = (np.bincount(rows, minlength=frame.size) for rows in (weighed, owner))
        ev.require(have == need, rest[0], frame, lambda r: f"there are {have[r]} weights for {need[r]} payoffs")
        ev.require(weights >= 0, rest[0], frame.take(owner), "a weight cannot be negative")
        sums = total(owner, weights, frame.size)
        hint = "divide each by their sum"
        ev.require(
            np.abs(sums - 1) <= tolerances.TYPED_DIGITS,
            rest[0],
            frame,
            lambda r: f"the weights add up to {sums[r]:g}, not 1",
            hint,
        )
        owner, payoffs, weights = owner[weights > 0], payoffs[weights > 0], (weights / sums[owner])[weights > 0]
    losses = joined(ev.columns, -payoffs)
    return -ev.columns.atoms(ENTROPIC, losses, owner, frame.size, node.span, weights, parameter=kappa)


_CALLS: dict[str, Callable[[Evaluator, Node, Frame], Floats | Affine]] = {
    **dict.fromkeys([*_OF_DATA, *_OF_DATA_ONLY], _elementwise),
    **dict.fromkeys(("sum", "max", "min", "norm1", "norm2", "norminf"), _aggregate),
    **dict.fromkeys(("mean", "quantile", "std", "variance", "mad"), _statistic),
    **{"card": _card, "CARA": _cara, "norm": _norm, "sum_largest": _sum_largest},
    **{"quad": _quad, "inv": _inverse, "fragility": _fragility, "nested": nested},
}


def names() -> tuple[str, ...]:
    """Return the name of every function, measure, fact and law of the language."""
    return tuple(
        dict.fromkeys(
            [*_CALLS, *(each.name for each in MEASURES.values() if each.name.isidentifier()), *_ELSEWHERE, *LAWS]
        )
    )
