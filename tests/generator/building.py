"""The model of a recipe. Where two features cannot meet, the later one gives way to a plainer choice."""

import numpy as np

from generator.expressions import call, number, symbol
from generator.recipes import stream
from generator.spec import Block, Chance, Decision, Fact, Row, Spec
from generator.uncertainty import add_uncertainty, typed

x = symbol("x")
_BOUNDED_LAWS = ("discrete", "binomial", "uniform")
_OPTIONS = {
    "decomposed": {"method": "decomposed"},
    "no presolve": {"presolve": "none"},
    "second order": {"exponential": "second_order"},
}


def build(recipe):
    return _Builder(recipe).spec


class _Builder:
    def __init__(self, recipe):
        self.recipe, self.spec = recipe, Spec(recipe["unit"])
        add_uncertainty(spec := self.spec, recipe)
        self._take_stock()
        self.penalty = self.price("penalty", 3, 9) if recipe["penalty"] == 1 else recipe["penalty"]
        spec.decisions.append(Decision("x", 0, integer=recipe["integer"] and self.spread >= 1))
        loss = self._function() + self._recourse()
        spec.cost = self.price("x", 0.8, 2) * x + self._measured(loss)
        self._constraint()
        self._chance()
        self._objective(loss)
        self._idle_bound()
        self._options()
        spec.unit = self.mean

    def _take_stock(self):
        """The load that the factors make, and what the kinds of factor allow."""
        spec, factors = self.spec, self.spec.factors[:2]
        shares = {"sum": (1, 1), "mix": (0.7, 0.3), "difference": (1, -0.4)}[self.recipe["load"]][: len(factors)]
        self.load = call("add", *(share * symbol(f.name) for share, f in zip(shares, factors, strict=True)))
        self.mean = typed(sum(abs(share) * f.centre for share, f in zip(shares, factors, strict=True)))
        self.spread = typed(sum(abs(share) * f.spread for share, f in zip(shares, factors, strict=True)))
        self.a, self.b = symbol("a"), symbol(factors[-1].name)
        in_blocks = {name for block in spec.blocks for name in block.values}
        others = [factor for factor in spec.factors if factor.name not in in_blocks]
        self.laws = {factor.law[0] for factor in others if factor.law}
        self.is_bounded = all(f.law[0] in _BOUNDED_LAWS if f.law else np.isfinite(f.high) for f in others)
        self.is_ball = bool(spec.ball) and spec.ball[0] == "wasserstein"
        is_pinned = not self.is_ball and not any(block.radius for block in spec.blocks)
        self.is_drawable = is_pinned and all(factor.law for factor in others)
        self.is_finite = self.is_drawable and self.laws <= {"discrete", "binomial"}
        self.has_mgf = (
            not self.is_ball
            and not self.laws & {"lognormal", "pareto", "student"}
            and (self.is_bounded or self.is_drawable)
        )
        self.rule = self.recipe["rule"]

    def price(self, name, low, high):
        return round(float(stream(self.recipe["seed"], "price " + name).uniform(low, high)), 1)

    def declare(self, name, low=0, high=np.inf, **more):
        self.spec.decisions.append(Decision(name, low, high, **more))
        return symbol(name)

    def _function(self):
        kind, short, penalty, spread = self.recipe["function"], self.load - x, self.penalty, self.spread
        if kind == "none" and self.recipe["recourse"] != "none":
            return call("add", 0)
        if kind == "abs":
            return self.price("abs", 2, 5) * call("abs", short)
        if kind == "pieces":
            return call("max", -0.3 * short, 2.1 * short, (penalty + 3) * (short - spread))
        if kind == "maxima":
            return penalty * call("max", self.a - 0.6 * x, 0) + 2.7 * call("max", self.b - 0.4 * x, 0)
        if kind == "sales":
            return -self.price("sales", 3, 9) * call("min", x, self.load)
        if kind == "square" and (self.is_bounded or self.is_drawable):
            return typed(1 / spread) * call("square", short)
        if kind == "norm" and self.is_bounded:
            return 3 * call("norm2", self.a - 0.5 * x, self.b - 0.8 * x)
        if kind == "exp" and self.is_bounded:
            return spread * call("exp", typed(0.3 / spread) * short)
        if kind == "product":
            share = self.declare("v", 0, 1)
            return 4 * call("max", share * self.a + self.b - 0.9 * (share * self.b) - x, 0)
        return penalty * call("max", short, 0)

    def _recourse(self):
        kind, rows, load, penalty = self.recipe["recourse"], self.spec.rows, self.load, self.penalty
        if kind == "none":
            return 0
        if kind in ("lots", "yield") and not self.is_finite:
            kind = "cover"
        y = self.declare("y", -np.inf if kind == "sales" else 0, is_recourse=True)
        if kind == "cover":
            rows.append(Row(load - x - y))
            return penalty * y
        if kind == "sales":
            rows += [Row(y - x), Row(y - load)]
            return -self.price("sales", 3, 9) * y
        if kind == "balance":
            left = self.declare("u", is_recourse=True)
            rows.append(Row(x + y - left - load, equal=True))
            return penalty * y + 0.3 * left
        shed = self.declare("u", is_recourse=True)
        if kind == "dispatch":
            reserve = self.declare("h", is_recourse=True)
            rows += [Row(y - typed(0.8 * self.mean)), Row(reserve - x), Row(load - y - reserve - shed)]
            return 2 * y + 2.5 * reserve + (penalty + 3) * shed
        if kind == "stages":
            self.spec.decisions[-2].observes = ("a",)
            rows.append(Row(load - x - y - shed))
            return 2.4 * y + penalty * shed
        self.rule = "scenario" if self.rule != "optimal" else self.rule
        if kind == "lots":
            self.spec.decisions[-2].integer = True
            rows.append(Row(load - x - self.spread * y - shed))
            return typed(2.5 * self.spread) * y + penalty * shed
        rows.append(Row(load - x - typed(1 / self.spec.factors[0].centre) * (self.a * y) - shed))
        return 2.5 * y + penalty * shed

    def _measured(self, loss):
        kind, tail = self.recipe["measure"], [0.05, 0.1, 0.4][self.recipe["seed"] % 3]
        mean, cvar = call("E", loss), call("CVaR", loss, detail=tail)
        if kind in ("worst", "kappa 0", "E and worst") and not self.is_bounded:
            kind = "E"
        if kind in ("EVaR", "CARA") and not (self.has_mgf and self.is_bounded):
            kind = "CVaR"
        deviation = call("E", call("abs", self.a - call("E", self.a)))
        return {
            "E": mean,
            "worst": loss,
            "CVaR": cvar,
            "mix": 0.7 * mean + 0.3 * cvar,
            "EVaR": call("EVaR", loss, detail=tail),
            "CARA": call("entropic", loss, detail=typed(5 * self.spread)),
            "kappa 0": call("entropic", loss, detail=0),
            "floor": 1.5 * call("max", mean, typed(self.price("floor", -4, 1) * self.mean)),
            "E and worst": mean + 0.2 * call("max", self.load - x, 0),
            "nested": mean + deviation,
        }[kind]

    def _constraint(self):
        kind, spec, short = self.recipe["constraint"], self.spec, self.load - x
        if kind == "E":
            spec.rows.append(Row(call("E", call("max", short, 0)) - typed(0.1 * self.spread)))
        elif kind == "CVaR":
            spec.rows.append(Row(call("CVaR", short, detail=0.2)))
        elif kind == "named set":
            spec.named_set = {f.name: (typed(f.centre - f.spread), typed(f.centre + f.spread)) for f in spec.factors}
            spec.rows.append(Row(short, over_set=True))
        elif kind == "robust" and self.is_bounded:
            spec.rows.append(Row(short - self.spread))
        elif kind == "maxima" and self.is_bounded:
            spec.rows.append(Row(call("max", 0.5 * self.b - 0.9 * x, self.a - 0.7 * x) - self.spread))
        elif kind == "too tight" and self.is_bounded:
            spec.rows += [Row(short), Row(x - typed(self.mean + self.price("cap", -1, 2) * self.spread))]
        elif kind == "twins" and self.is_bounded:  # two functions that differ only in their signs
            k, m = self.declare("k"), self.declare("m")
            spec.rows.append(Row(self.mean - k * (call("abs", self.a + self.b) + self.spread)))
            spec.rows.append(Row(self.mean - m * (call("abs", self.a - self.b) + self.spread)))
            spec.cost += self.spread * (k + m)
        elif kind == "concave" and self.is_bounded:  # its worst outcome lies inside the support
            k = self.declare("k")
            spec.rows.append(Row(self.spread - k * (call("abs", self.a - spec.factors[0].centre) + self.spread / 4)))
            spec.cost += self.spread * k

    def _chance(self):
        kind, spec = self.recipe["chance"], self.spec
        risk = 1e-8 if kind == "tiny" else [0.05, 0.1, 0.3][self.recipe["seed"] % 3]
        if kind == "on a decision":
            row = symbol("y") - 2 * self.mean if spec.recourse and self.is_bounded else self.load - x
            spec.chances.append(Chance([row], risk))
        elif kind != "none":
            is_exact = kind == "exact" and self.is_finite
            cover = self.declare("t", 0, 50 * self.mean if is_exact else np.inf)
            rows = [self.load - cover]
            if kind == "joint":  # with a row that fails at the same outcomes, or at the opposite ones
                rows.append([1.1 * self.b, 2 * self.mean - self.load][self.recipe["seed"] % 2] - cover)
            spec.chances.append(Chance(rows, risk, "t", is_exact))
            spec.cost += 0.5 * cover

    def _objective(self, loss):
        kind, spec = self.recipe["objective"], self.spec
        if kind == "maximize":
            spec.sense = -1
        elif kind == "two":
            spec.second_cost = call("E", loss)
        elif kind == "SMOS" or (kind == "P" and self.is_finite):
            for decision in spec.decisions:
                decision.high = typed(20 * self.mean + 50) if np.isinf(decision.high) and kind == "P" else decision.high
            spec.success, spec.sense = kind, -1
            spec.cost = call("abs", self.load - x) - self.spread

    def _idle_bound(self):
        where, *bound = self.recipe["idle"].split()
        if where == "row":
            self.spec.rows.append(Row(call("add", *(symbol(d.name) for d in self._capped())) - float(bound[0])))
        first = self.spec.factors[0]
        if where == "support" and np.isinf(first.high) and not first.law and not self.spec.blocks:
            first.declared = first.centre - 1e5 * first.spread, float(bound[0])
        for decision in self._capped():
            if where == ("recourse" if decision.is_recourse else "var") and np.isinf(decision.high):
                decision.high = float(bound[0])

    def _capped(self):
        """The decisions that no outcome drives to a vast value."""
        return [decision for decision in self.spec.decisions if self.is_bounded or not decision.is_recourse]

    def _options(self):
        spec, rule, mode, option = self.spec, self.rule, self.recipe["mode"], self.recipe["option"]
        is_one_cost = not (spec.second_cost or spec.success)
        is_allowed = {
            "scenario": self.is_finite,
            "scenario + linear": bool(spec.blocks) and self.is_bounded,
            "linear": self.is_bounded,
            "optimal": is_one_cost and self.recipe["recourse"] != "stages",
        }.get(rule, True)
        if spec.recourse and rule != "auto" and is_allowed:
            spec.options["rule"] = rule
        if mode == "tighten" and not spec.second_cost:
            spec.options["tighten"] = 0.001
        if mode == "samples" and self.is_drawable and self.laws:
            spec.options |= {"samples": 60, "seed": self.recipe["seed"]}
        has_std = any(fact.text.startswith("std") for fact in spec.facts)
        if not spec.blocks and ((option == "mgf" and self.has_mgf) or (option == "sdp" and has_std)):
            spec.options["bounds"] = f"support + {option}"
        spec.options |= _OPTIONS.get(option, {})


def changed(recipe):
    """The model with the recipe's change, which must not matter; None if that does not apply."""
    spec, change = build(recipe), recipe["change"]
    first = spec.factors[0]
    if change == "implied fact" and np.isfinite(first.high) and not spec.blocks:
        spec.facts.append(Fact(f"E(max(a - {number(first.centre)}, 0)) <= {number(50 * first.high)}"))
    elif change == "idle bound":
        spec.decisions[0].high = min(spec.decisions[0].high, 1e15)
    elif change == "units":
        spec.var_unit = [1e-6, 1e3, 1e7][recipe["seed"] % 3]
    elif change == "order":
        spec.is_reversed = True
    elif change == "repeated scenario" and spec.blocks and not spec.ball:
        values, weights, radius = vars(spec.blocks[0]).values()
        halves = [weights[0] / 2, *weights[1:], weights[0] / 2]
        spec.blocks[0] = Block({name: [*each, each[0]] for name, each in values.items()}, halves, radius)
    elif change == "max for min" and not spec.success:
        spec.sense = -spec.sense
    else:
        return None
    return spec
