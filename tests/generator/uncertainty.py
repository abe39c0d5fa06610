"""The factors and the facts of a recipe. The facts always fit together."""

from functools import partial

import numpy as np

from generator.expressions import call, number, symbol
from generator.recipes import stream
from generator.spec import Block, Fact, Factor, Row

_BLOCKS = ("scenarios", "events", "events with overall mean")
_WEIGHTS = ([0.3, 0.3, 0.4], [0.7, 0.2, 0.1], [1, 1, 1], [0.1, 0.6, 0.3], [0.6, 0.399999999, 1e-9])


def typed(value):
    return float(f"{value:.3g}")


def add_uncertainty(spec, recipe):
    first = recipe["first"]
    second = first if recipe["second"] == "same" else recipe["second"]
    sources = {"a": first} if second == "none" else {"a": first, "b": second}
    if recipe["tie"] == "shares" and first in ("interval", "mean", "mean range", "std", "mad"):
        _add_shares(spec, stream(recipe["seed"], "shares"), first != "interval")
        return
    if recipe["tie"] == "correlated" and first in ("normal", "lognormal", "uniform", "exponential", "poisson"):
        sources, spec.correlation = {"a": "normal", "b": "normal"}, [0.6, -0.4][recipe["seed"] % 2]
    for name, source in sources.items():
        rng = stream(recipe["seed"], name)
        centre, spread = (typed(spec.unit * rng.uniform(*ends)) for ends in ((6, 12), (1, 2)))
        spec.factors.append(factor := Factor(name, centre, spread))
        if source in _BLOCKS:
            _add_to_block(spec, factor, source, rng, is_apart=recipe["tie"] == "two blocks")
        elif law := _law(factor, source, rng):
            factor.law = _with_tails(law, factor, recipe["tails"]) if not spec.correlation else law
        else:
            _add_facts(spec, factor, source, rng)
    if len(sources) == 2 and not spec.blocks and not any(f.law or f.witness for f in spec.factors):
        _tie(spec, recipe["tie"], set(sources.values()))
    _add_ball(spec, recipe["ball"], stream(recipe["seed"], "radius"))


def _law(factor, source, rng):
    centre, spread = factor.centre, factor.spread
    if source in ("binomial", "poisson", "lognormal"):
        factor.centre, factor.spread = (3.0, 1.5) if source != "lognormal" else (centre, centre / 2)
    rare = float(rng.choice([5e-4, 1e-6, 1e-9]))
    points = [typed(centre + step * spread) for step in (-2, 0.3, 2.5)]
    return {
        "discrete": ("discrete", points, _WEIGHTS[rng.choice([0, 1, 3])]),
        "rare": ("discrete", [centre, typed(3 * centre)], [1 - rare, rare]),
        "binomial": ("binomial", 10, 0.3),
        "poisson": ("poisson", 3),
        "uniform": ("uniform", points[0], points[2]),
        "normal": ("normal", centre, spread),
        "lognormal": ("lognormal", typed(np.log(centre)), float(rng.choice([0.3, 0.8]))),
        "exponential": ("exponential", typed(centre - spread), centre),
    }.get(source)


def _with_tails(law, factor, tails):
    """A normal law becomes Student's, and a lognormal or an exponential one Pareto's."""
    index = {"heavy": 4, "no variance": 1.8}.get(tails)
    if index and law[0] == "normal":
        return "student", index, factor.centre, factor.spread
    return ("pareto", index, typed(factor.centre / 2)) if index and law[0] in ("lognormal", "exponential") else law


def _add_facts(spec, factor, source, rng):
    if source.startswith("integer"):
        factor.centre, factor.spread, factor.low, factor.high, factor.integer = 2.6, 1.0, 0, 6, True
    elif source != "endless std":
        factor.low, factor.high = (typed(factor.centre + factor.spread * rng.uniform(*e)) for e in ((-3, -2), (2, 4)))
    name, z, mean, spread = factor.name, symbol(factor.name), factor.centre, factor.spread
    factor.marks = (mean,)
    if source in ("mean range", "std and mean range"):
        spec.mean_fact(z, "<=", mean)
        spec.mean_fact(-z, "<=", -typed(mean - spread / 2))
    elif source == "symmetric":
        middle = (factor.low + factor.high) / 2  # the worst law for a convex cost is on both ends, and so symmetric
        spec.facts.append(Fact(f"symmetric({name})", lambda at: at[name], middle, middle))
        factor.centre, factor.marks, spec.is_described = middle, (middle,), False
    elif source == "unimodal":
        spec.facts.append(Fact(f"unimodal({name})"))
        factor.witness, spec.is_described = ("uniform", (factor.low + factor.high) / 2, factor.high), False
    elif source == "deviations":
        stated = [f"E({name}) == {number(mean)}", *(f"{kind}({name}) <= {number(spread)}" for kind in ("fdev", "bdev"))]
        spec.facts += map(Fact, stated)
        factor.witness, spec.is_described = ("discrete", [mean - spread, mean + spread], [0.5, 0.5]), False
    elif source not in ("interval", "integer"):
        spec.mean_fact(z, "==", mean)
    if "std" in source:
        sign, least = ("==", spread**2) if source == "exact std" else ("<=", -np.inf)
        stated = f"std({name}) {sign} {number(spread)}"
        spec.facts.append(Fact(stated, lambda at: (at[name] - mean) ** 2, least, spread**2))
        spec.is_described &= source != "std and mean range"
    elif source == "mad":
        spec.facts.append(Fact(f"mad({name}) <= {number(spread)}", lambda at: abs(at[name] - mean), high=spread))
    elif source == "partial moment":
        spec.mean_fact(call("max", z - mean, 0), "<=", typed(spread / 3))
    elif source == "confidence":
        low, high = typed(mean - spread), typed(mean + spread)
        stated = f"P({number(low)} <= {name} <= {number(high)}) >= 0.8"
        spec.facts.append(Fact(stated, lambda at: 1.0 * ((low <= at[name]) & (at[name] <= high)), 0.8))
        factor.marks = (low, mean, high)


def _add_to_block(spec, factor, source, rng, is_apart):
    values = [typed(factor.centre + factor.spread * step) for step in rng.uniform(-2, 2, 3)]
    if is_apart or not spec.blocks:
        spec.blocks.append(Block({}, _WEIGHTS[rng.integers(len(_WEIGHTS))]))
    block = spec.blocks[-1]
    block.values[factor.name] = values
    if source != "scenarios" and len(spec.blocks) == 1:
        block.radius = block.radius or typed(factor.spread)
    if source == "events with overall mean" and block.radius:
        mean = float(np.average(values, weights=block.weights))
        if abs(float(number(mean)) - mean) < 1e-14 * mean:  # the scenarios imply it
            spec.facts.append(Fact(f"E({factor.name}) == {number(mean)}"))


def _add_shares(spec, rng, has_means):
    """Three shares that add up to 1, with means that do so in decimals but not in binary."""
    means = [(0.7, 0.2, 0.1), (0.1, 0.2, 0.7), (0.6, 0.3, 0.1), (0.35, 0.35, 0.3)][rng.integers(4)]
    spec.unit = 0.05
    spec.factors = [Factor(name, mean, 0.2, 0, 1, marks=(mean,)) for name, mean in zip("abc", means, strict=True)]
    spec.support.append(Row(symbol("a") + symbol("b") + symbol("c") - 1, equal=True))
    for factor in spec.factors if has_means else ():
        spec.mean_fact(symbol(factor.name), "==", factor.centre)


def _tie(spec, tie, sources):
    (a, b), is_bounded = spec.factors, "endless std" not in sources
    first, second = (typed(1 / f.spread) * (symbol(f.name) - f.centre) for f in spec.factors)
    has_means = not sources & {"interval", "integer", "mean range", "std and mean range"}
    has_room = is_bounded and not sources & {"exact std", "symmetric", "confidence"}
    if tie == "budget" and has_room:
        spec.support.append(Row(call("abs", first) + call("abs", second) - 2.5))
    elif tie == "ellipse" and has_room:
        spec.support.append(Row(call("norm2", first, second) - 2))
    elif tie == "independent":
        spec.independent, spec.is_described = True, False
    elif tie == "uncorrelated" and has_means:
        spec.facts.append(Fact("uncorrelated(a, b)", partial(_product, a, b), 0, 0))
    elif tie == "correlated" and sources <= {"std", "endless std", "exact std", "mean"}:
        for one, other, share in ((a, a, 1), (a, b, 0.5), (b, b, 1)):
            covariance = float(number(share * one.spread * other.spread))
            stated = f"cov({one.name}, {other.name}) == {number(covariance)}"
            spec.facts.append(Fact(stated, partial(_product, one, other), covariance, covariance))
    elif tie == "mean of sum" and not has_means:
        spec.mean_fact(symbol("a") + symbol("b"), "<=", a.centre + b.centre)


def _product(one, other, z):
    return (z[one.name] - one.centre) * (z[other.name] - other.centre)


def _add_ball(spec, ball, rng):
    kind, *norm = ball.split()
    if kind == "none" or len(spec.blocks) != 1:
        return
    block = spec.blocks[0]
    is_whole = len(block.values) == len(spec.factors)
    if kind == "wasserstein" and is_whole and not block.radius:
        for factor in spec.factors:
            factor.low, factor.high = (typed(factor.centre + step * factor.spread) for step in (-3, 4))
            factor.marks = tuple(block.values[factor.name])
        spec.ball = kind, typed(spec.unit * rng.uniform(0.05, 0.6)), float(norm[0])
    elif kind == "kl" and is_whole and not block.radius:
        spec.ball = kind, typed(rng.uniform(0.01, 0.3))
    elif kind == "reweight":
        spec.ball = kind, typed(rng.uniform(0.05, 0.3)), float(norm[0])
        implied = tuple(f"E({name}) ==" for name in block.values)  # but no longer, as the weights may move
        spec.facts = [fact for fact in spec.facts if not fact.text.startswith(implied)]
