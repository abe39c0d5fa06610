"""A generated model as plain data, and its text."""

from dataclasses import dataclass, field

import numpy as np

from generator.expressions import Node, call, number, text, value


@dataclass
class Factor:
    """One with no law and in no block ranges over its interval."""

    name: str
    centre: float
    spread: float
    low: float = -np.inf
    high: float = np.inf
    law: tuple = ()  # its kind and parameters
    declared: tuple = ()  # an idle interval, which the text states in place of none
    witness: tuple = ()  # a law that fits its facts, where the reference cannot state those
    integer: bool = False
    marks: tuple = ()  # points that every grid holds


@dataclass
class Fact:
    """It says that the mean of `function` lies between `low` and `high`. With no function, the reference ignores it."""

    text: str
    function: object = None  # of the factors' values by name
    low: float = -np.inf
    high: float = np.inf


@dataclass
class Block:
    """Scenarios. With a `radius`, each factor ranges that far around its value, which is its mean."""

    values: dict
    weights: list
    radius: float = 0.0


@dataclass
class Decision:
    name: str
    low: float = -np.inf
    high: float = np.inf
    integer: bool = False
    is_recourse: bool = False
    observes: tuple | None = None


@dataclass
class Row:
    """It is at most 0, or equal to 0."""

    expr: Node
    equal: bool = False
    over_set: bool = False


@dataclass
class Chance:
    """The rows are all at most 0, but for the risk. With a `threshold`, each is a function of the factors less that var."""

    rows: list
    risk: float
    threshold: str | None = None
    exact: bool = False


@dataclass
class Spec:
    unit: float  # the size of a quantity
    factors: list = field(default_factory=list)
    support: list = field(default_factory=list)  # of rows
    named_set: dict = field(default_factory=dict)  # an interval for each factor
    facts: list = field(default_factory=list)
    blocks: list = field(default_factory=list)
    ball: tuple = ()  # its kind, radius and norm
    independent: bool = False
    correlation: float = 0.0  # of two factors with one joint normal law
    decisions: list = field(default_factory=list)
    rows: list = field(default_factory=list)
    chances: list = field(default_factory=list)
    cost: Node | None = None
    second_cost: Node | None = None
    success: str = ""  # `P` or `SMOS`, which is then maximised: the chance that `cost` is at most 0
    sense: int = 1
    options: dict = field(default_factory=dict)
    is_described: bool = True  # whether the reference's distributions come near all that fit
    var_unit: float = 1.0  # the text states each continuous `var` in a unit this many times smaller
    is_reversed: bool = False  # the text lists its facts and constraints backwards

    def __str__(self):
        spelling = {d.name: f"({d.name} / {number(self.var_unit)})" for d in self.decisions if self.unit_of(d) != 1}
        order = -1 if self.is_reversed else 1
        lines = [_random(factor) for factor in self.factors]
        if self.correlation:
            spelling |= {"a": "r[1]", "b": "r[2]"}
            lines = [_joint_normal(*self.factors, self.correlation)]
        facts = [_relation(row, {}) for row in self.support] + [fact.text for fact in self.facts]
        if self.independent:
            facts.append(f"independent({', '.join(factor.name for factor in self.factors)})")
        if self.ball:
            facts.append(f"{self.ball[0]}({', '.join(map(number, self.ball[1:]))})")
        lines += [_block(block, at) for at, block in enumerate(self.blocks)]
        lines += [f"ambiguity {{ {fact}; }}" for fact in facts[::order]]
        if self.named_set:
            ends = (
                f"{number(low)} <= {spelling.get(name, name)} <= {number(high)};"
                for name, (low, high) in self.named_set.items()
            )
            lines.append(f"uncertainty Near {{ {' '.join(ends)} }}")
        lines += [_decision(decision, self.unit_of(decision), spelling) for decision in self.decisions]
        statements = [_relation(row, spelling) + (" over Near" if row.over_set else "") for row in self.rows]
        statements += [_chance(chance, spelling) for chance in self.chances]
        lines += [f"subject to c{at}: {statement};" for at, statement in enumerate(statements)][::order]
        if self.success:
            lines.append(f"maximize o: {self.success}({text(self.cost, spelling)} <= 0);")
        elif self.sense > 0:
            lines.append(f"minimize o: {text(self.cost, spelling)};")
        else:
            lines.append(f"maximize o: {text(-self.cost, spelling)};")
        if self.second_cost:
            lines.append(f"minimize o2: {text(self.second_cost, spelling)};")
        return "\n".join(lines + [f"option {name} = {given};" for name, given in self.options.items()]) + "\n"

    def unit_of(self, decision):
        return 1.0 if decision.is_recourse or decision.integer else self.var_unit

    @property
    def recourse(self):
        return [decision for decision in self.decisions if decision.is_recourse]

    def mean_fact(self, expr, sign, bound):
        """State `E(expr)` to be at most, or equal to, a number."""
        bound = float(number(bound))
        stated = f"{text(call('E', expr), {})} {sign} {number(bound)}"
        self.facts.append(Fact(stated, lambda z: value(expr, z), bound if sign == "==" else -np.inf, bound))


def _bounds(low, high, integer):
    ends = [f"{sign} {number(end)}" for sign, end in ((">=", low), ("<=", high)) if np.isfinite(end)]
    return [*ends, "integer"] if integer else ends


def _random(factor):
    if not factor.law:
        return (
            f"random {factor.name} {', '.join(_bounds(*factor.declared or (factor.low, factor.high), factor.integer))};"
        )
    kind, *parameters = factor.law
    return f"random {factor.name} ~ {kind}({', '.join(map(_numbers, parameters))});"


def _joint_normal(a, b, correlation):
    both = correlation * a.spread * b.spread
    matrix = f"[{_numbers([a.spread**2, both])}, {_numbers([both, b.spread**2])}]"
    return f"param mu[1..2] = {_numbers([a.centre, b.centre])};\nparam S[1..2, 1..2] = {matrix};\nrandom r[1..2] ~ normal(mu, S);"


def _numbers(given):
    return f"[{', '.join(map(number, given))}]" if isinstance(given, list) else number(given)


def _block(block, at):
    members = f"1..{len(block.weights)}"
    lines = [f"param w{at}[{members}] = {_numbers(block.weights)};"]
    lines += [f"param {name}_at[{members}] = {_numbers(values)};" for name, values in block.values.items()]
    radius = number(block.radius)
    inside = "{0}_at[s] - {1} <= {0} <= {0}_at[s] + {1}; E({0}) == {0}_at[s];" if block.radius else "{0} == {0}_at[s];"
    facts = " ".join(inside.format(name, radius) for name in block.values)
    return "\n".join([*lines, f"ambiguity {{ scenarios s in {members} weight w{at}[s] {{ {facts} }} }}"])


def _decision(decision, unit, spelling):
    attributes = _bounds(decision.low * unit, decision.high * unit, decision.integer)
    if decision.observes is not None:
        attributes.append(f"observes({', '.join(spelling.get(name, name) for name in decision.observes)})")
    return f"{'recourse' if decision.is_recourse else 'var'} {decision.name} {', '.join(attributes)};"


def _relation(row, spelling):
    return f"{text(row.expr, spelling)} {'==' if row.equal else '<='} 0"


def _chance(chance, spelling):
    rows = ", ".join(f"{text(row, spelling)} <= 0" for row in chance.rows)
    return f"P({rows}) >= {number(1 - chance.risk)}" + (" using exact" if chance.exact else "")
