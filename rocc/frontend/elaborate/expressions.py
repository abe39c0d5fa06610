"""Evaluate an expression for all rows of a frame at once."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from rocc.common.arrays import Array, Bools, Ints
from rocc.common.origins import TEXT
from rocc.errors import ModelError, located, suggest
from rocc.frontend.elaborate import arithmetic, calls, sets
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import EACH, Frame, Members
from rocc.frontend.elaborate.scope import NOUNS, Symbol, Value
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine

_CONSTANTS = {"inf": np.inf, "pi": np.pi}
_COMPARISONS: dict[str, Callable[[Any, Any], Bools]] = {"==": operator.eq, "!=": operator.ne, "<": operator.lt}
_COMPARISONS |= {"<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Expressions(Evaluator):
    """The evaluator, with a method for each kind of node."""

    def value(self, node: Node, frame: Frame) -> Value:
        method = getattr(self, f"_{node.kind}", self._misplaced)
        with located(node.span):
            result: Value = method(node, frame)
        return result

    def members(self, node: Node, frame: Frame) -> Members:
        return sets.evaluate(self, node, frame)

    # One method for each kind of node

    def _misplaced(self, node: Node, frame: Frame) -> Value:
        """Refuse a set or a generator where a value belongs."""
        if node.kind == "generator":
            raise ModelError("a generator cannot stand here", hint="put it in a call, such as sum(...)")
        if node.kind in ("list", "table"):
            raise ModelError("expected a single value, found a list", hint="a parameter needs a domain to hold a list")
        raise ModelError("expected a single value, found a set", hint="run over it with 'for i in ...'")

    def _number(self, node: Node, frame: Frame) -> Value:
        """Evaluate a number."""
        return np.full(frame.size, node.value)

    def _string(self, node: Node, frame: Frame) -> Value:
        """Evaluate a string."""
        return np.full((frame.size, 1), self.strings.code(node.value))

    def _tuple(self, node: Node, frame: Frame) -> Value:
        """Evaluate a tuple of labels."""
        return self.keys(node.children, frame)

    def _name(self, node: Node, frame: Frame) -> Value:
        """Evaluate a bound index, a constant or a declared name."""
        name = node.value
        if name in frame.bound:
            return frame.bound[name]
        if name in _CONSTANTS and name not in self.scope.symbols:
            return np.full(frame.size, _CONSTANTS[name])
        symbol = self._readable(node, frame)
        if not symbol.arity:
            return symbol.value[np.zeros(frame.size, np.int64)]
        if EACH not in frame.bound:
            example = f"{name}[{', '.join('ijklmn'[: symbol.arity])}]"
            hint = f"write {example}, with the index bound by a 'for' or by the statement's domain"
            raise ModelError(f"'{name}' needs {_indices(symbol.arity)}", hint=hint)
        return self._element(symbol, frame.bound[EACH], node, frame)

    def _index(self, node: Node, frame: Frame) -> Value:
        """Evaluate `name[...]`."""
        if node.value in frame.bound:
            raise ModelError(f"'{node.value}' is an index, and takes none", hint="name its parts: 'for (i, j) in ...'")
        symbol, indices = self._readable(node, frame), [self.value(child, frame) for child in node.children]
        if any(isinstance(index, Affine) for index in indices):
            from rocc.frontend.elaborate import lookups

            if any(lookups.is_random_index(self, index) for index in indices):
                return lookups.element(self, symbol, indices, node, frame)
        return self._element(symbol, self.side_by_side(indices, node.children, frame), node, frame)

    def _readable(self, node: Node, frame: Frame) -> Symbol:
        """Look up a name that has values, or refuse it."""
        if node.kind == "index" and node.value in calls.names() and node.value not in self.scope.symbols:
            raise ModelError(f"unknown name '{node.value}'", hint=f"a call takes round brackets: {node.value}(...)")
        symbol = self.scope.lookup(node, frame.bound)
        if symbol.kind in ("set", "uncertainty"):
            hint = f"run over it with 'for i in {symbol.name}', or count it with card({symbol.name})"
            raise ModelError(
                f"'{symbol.name}' is {NOUNS[symbol.kind]}, not a value", hint=hint if symbol.kind == "set" else None
            )
        return symbol

    def _element(self, symbol: Symbol, keys: Ints, node: Node, frame: Frame) -> Value:
        """Return the elements of a family at these keys."""
        if keys.shape[1] != symbol.arity:
            if not frame.size or (not len(symbol.index.keys) and symbol.arity):  # an empty set has any arity
                keys = np.zeros((frame.size, symbol.arity), np.int64)
            else:
                raise ModelError(f"'{symbol.name}' takes {_indices(symbol.arity)}, not {keys.shape[1]}")
        found = symbol.index.find(keys)
        if (found < 0).any():
            key = keys[found.argmin()]
            message = f"{symbol.name}[{self.strings.show(key)}] is outside the domain of '{symbol.name}'"
            self.require(found >= 0, node, frame, message, self._nearest(symbol, key))
        return symbol.reader(found, node, frame) if symbol.reader else symbol.value[found]

    def _nearest(self, symbol: Symbol, key: Ints) -> str:
        """Suggest what to do about a key that is not in a domain."""
        for code, column in zip(key.tolist(), symbol.index.keys.T, strict=True):
            if len(column) and code not in column:
                if column.max() < TEXT:
                    return f"that index runs from {column.min()} to {column.max()}; guard it with 'if'"
                labels = [str(x) for x in self.strings.labels(np.unique(column)[:2000])]
                close = suggest(str(self.strings.labels(np.array([code]))[0]), labels)
                return close or "that index takes " + ", ".join(labels[:6]) + (", ..." if len(labels) > 6 else "")
        return "run over the members of its domain, or guard it with 'if'"

    def _call(self, node: Node, frame: Frame) -> Value:
        """Evaluate a call."""
        return calls.call(self, node, frame)

    def _sum(self, node: Node, frame: Frame) -> Value:
        """Evaluate a sum."""
        return arithmetic.add(self, node, frame)

    def _product(self, node: Node, frame: Frame) -> Value:
        """Evaluate a product."""
        return arithmetic.multiply(self, node, frame)

    def _power(self, node: Node, frame: Frame) -> Value:
        """Evaluate a power."""
        return arithmetic.power(self, node, frame)

    def _negate(self, node: Node, frame: Frame) -> Value:
        """Evaluate a minus sign."""
        return -self.term(node.children[0], frame)

    def _not(self, node: Node, frame: Frame) -> Value:
        """Evaluate `not`."""
        return ~self.condition(node.children[0], frame)

    def _and(self, node: Node, frame: Frame) -> Value:
        """Evaluate `and` or `or`. Each operand is evaluated only for the rows that are still open."""
        decisive = node.kind == "or"
        result, rows = np.full(frame.size, not decisive), np.arange(frame.size)
        for child in node.children:
            settled = self.condition(child, frame.take(rows)) == decisive
            result[rows[settled]] = decisive
            rows = rows[~settled]
        return result

    _or = _and

    def _in(self, node: Node, frame: Frame) -> Value:
        """Evaluate `in`."""
        return sets.contains(self, node, frame)

    def _compare(self, node: Node, frame: Frame) -> Value:
        """Evaluate a chain of comparisons of data."""
        sides = [self.data(self.value(child, frame), child, frame, "a condition") for child in node.children]
        result = np.ones(frame.size, np.bool_)
        for sign, left, right in zip(node.value, sides, sides[1:], strict=False):
            result &= self._compared(sign, left, right, node, frame)
        return result

    def _compared(self, sign: str, left: Array, right: Array, node: Node, frame: Frame) -> Bools:
        """Compare two numbers or labels in each row."""
        if np.bool_ in (left.dtype, right.dtype):
            raise ModelError("conditions cannot be compared", hint="join them with 'and' or 'or'")
        widths = [side.shape[1] if side.ndim == 2 else 1 for side in (left, right)]
        if widths[0] != widths[1] or (widths[0] > 1 and sign not in ("==", "!=")):
            raise ModelError("a tuple can only be equal or unequal to a tuple of the same length")
        if left.dtype == right.dtype == np.int64 and sign in ("==", "!="):
            return np.asarray((left == right).all(axis=1) == (sign == "=="))
        left, right = left.reshape(-1), right.reshape(-1)
        texts = [side >= TEXT if side.dtype == np.int64 else np.zeros(frame.size, np.bool_) for side in (left, right)]
        if sign not in ("==", "!=") and (texts[0] | texts[1]).any():
            self.require(texts[0] == texts[1], node, frame, "a string and a number have no order")
            rank = np.argsort(np.argsort(np.array(self.strings.texts, object)))
            left, right = (np.where(texts[0], rank[np.maximum(side - TEXT, 0)], side) for side in (left, right))
        return _COMPARISONS[sign](left, right)

    def _may_vary(self, node: Node) -> bool:
        """Return whether a node names something that is no plain data."""
        symbol = self.scope.symbols.get(node.value) if node.kind in ("name", "index") else None
        return symbol is not None and (
            isinstance(symbol.value, Affine) or (symbol.kind == "let" and bool(symbol.reader))
        )

    def _if(self, node: Node, frame: Frame) -> Value:
        """Evaluate each branch of `if` for the rows that take it."""
        if not self.in_facts and any(self._may_vary(part) for part in node.children[0].walk()):
            from rocc.frontend.elaborate import conditions

            if (found := conditions.choice(self, node, frame)) is not None:
                return found
        chosen = self.condition(node.children[0], frame)
        branches = [(np.flatnonzero(chosen), node.children[1]), (np.flatnonzero(~chosen), node.children[2])]
        if not all(len(rows) for rows, _ in branches):
            self.mention(node)
            return self.value(node.children[1 if len(branches[0][0]) else 2], frame)
        frames = [frame.take(rows) for rows, _ in branches]
        parts = [(self.value(child, part), child, part) for (_, child), part in zip(branches, frames, strict=True)]
        return self.join(parts)[np.argsort(np.concatenate([rows for rows, _ in branches]))]


def _indices(count: int) -> str:
    """Write a number of indices."""
    return "no index" if not count else "1 index" if count == 1 else f"{count} indices"
