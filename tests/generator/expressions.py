"""Expression trees, with their text in the `.rom` language and their value at given outcomes."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

MEASURES = ("E", "CVaR", "EVaR", "entropic")
FUNCTIONS = {
    "add": lambda *terms: reduce(np.add, terms),
    "mul": np.multiply,
    "max": lambda *pieces: reduce(np.maximum, pieces),
    "min": lambda *pieces: reduce(np.minimum, pieces),
    "abs": np.abs,
    "square": np.square,
    "norm2": lambda *entries: reduce(np.hypot, entries),
    "exp": np.exp,
    "log": np.log,
}


@dataclass(frozen=True, eq=False)
class Node:
    """`detail` is a number's value, a symbol's name, the tail of a CVaR or EVaR, or the kappa of an entropic risk."""

    op: str
    args: tuple = ()
    detail: object = None

    def __add__(self, other):
        return call("add", self, other)

    def __radd__(self, other):
        return call("add", other, self)

    def __mul__(self, other):
        return call("mul", self, other)

    def __rmul__(self, other):
        return call("mul", other, self)

    def __neg__(self):
        return -1 * self

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return other + -self

    def walk(self):
        yield self
        for arg in self.args:
            yield from arg.walk()

    @property
    def names(self):
        return {node.detail for node in self.walk() if node.op == "symbol"}

    @property
    def has_measure(self):
        return any(node.op in MEASURES for node in self.walk())


def symbol(name):
    return Node("symbol", (), name)


def call(op, *args, detail=None):
    return Node(op, tuple(arg if isinstance(arg, Node) else Node("number", (), float(arg)) for arg in args), detail)


def number(value):
    """As a person would type it."""
    return f"{value:.12g}"


def text(node, spelling):
    """`spelling` maps some names to the text that stands for them."""
    args = [text(arg, spelling) for arg in node.args]
    match node.op:
        case "number":
            return number(node.detail) if node.detail >= 0 else f"({number(node.detail)})"
        case "symbol":
            return spelling.get(node.detail, node.detail)
        case "add":
            return f"({' + '.join(args)})"
        case "mul":
            return f"(-{args[1]})" if args[0] == "(-1)" else " * ".join(args)
        case "square":
            return f"({args[0]})^2"
        case "CVaR" | "EVaR":
            return f"{node.op}({args[0]}, {number(1 - node.detail)})"
        case "entropic":
            return f"(-CARA(-({args[0]}), {number(node.detail)}))"
    return f"{node.op}({', '.join(args)})"


def value(node, values, measure=None):
    """`values` maps each name to a number, or to an array by outcome. `measure(node, values)` values a risk measure."""
    if node.op == "number":
        return node.detail
    if node.op == "symbol":
        return values[node.detail]
    if node.op in MEASURES:
        return measure(node, values)
    with np.errstate(over="ignore", divide="ignore"):
        return FUNCTIONS[node.op](*(value(arg, values, measure) for arg in node.args))
