"""Evaluate an expression for all rows of a frame at once."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rocc.arrays import Array, Bools, Floats, Ints
from rocc.data.labels import LARGEST
from rocc.elaborate import arithmetic, calls, sets
from rocc.elaborate.frames import EACH, Frame
from rocc.elaborate.scope import NOUNS, Scope, Symbol, Value
from rocc.errors import ModelError, located, suggest
from rocc.ir.affine import Affine
from rocc.ir.columns import Columns
from rocc.ir.trace import Trace
from rocc.origins import TEXT, Origins
from rocc.syntax.tree import Node

_CONSTANTS = {"inf": np.inf, "pi": np.pi}
_COMPARISONS: dict[str, Callable[[Any, Any], Bools]] = {"==": operator.eq, "!=": operator.ne, "<": operator.lt}
_COMPARISONS |= {"<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Evaluator:
    def __init__(self, scope: Scope, columns: Columns, origins: Origins) -> None:
        self.scope, self.columns, self.origins, self.strings = scope, columns, origins, origins.strings
        self.trace = Trace(origins)
        self.in_facts = False  # where a bare array name stands for each of its elements
        self.products: list[Node] = []  # of a random factor and a recourse decision

    def value(self, node: Node, frame: Frame) -> Value:
        method = getattr(self, f"_{node.kind}", self._misplaced)
        with located(node.span):
            result: Value = method(node, frame)
        return result

    def require(
        self, holds: Bools, node: Node, frame: Frame, message: str | Callable[[int], str], hint: str = ""
    ) -> None:
        """Raise an error for the first row where something does not hold."""
        if not holds.all():
            row = int(holds.argmin())
            text = message if isinstance(message, str) else message(row)
            raise ModelError(text + frame.at(row, self.strings), node.span, hint or None)

    # Conversions

    def numeric(self, value: Value, node: Node, frame: Frame) -> Floats | Affine:
        if isinstance(value, Affine) or value.dtype == np.float64:
            return value
        if value.dtype == np.bool_:
            raise ModelError("expected a number, found a condition", node.span, "write 'if condition then 1 else 0'")
        if value.shape[1] > 1:
            raise ModelError("expected a number, found a tuple", node.span, "name its parts: 'for (i, j) in ...'")
        codes = value
        self.require(
            value[:, 0] < TEXT, node, frame, lambda r: f"expected a number, found {self.strings.show(codes[r])}"
        )
        return value[:, 0].astype(np.float64)

    def term(self, node: Node, frame: Frame) -> Floats | Affine:
        return self.numeric(self.value(node, frame), node, frame)

    def data(self, value: Value, node: Node, frame: Frame, role: str = "this") -> Array:
        if not isinstance(value, Affine):
            return value
        value = value.merged()
        hint = "it must be known before solving: build it from numbers, parameters and indices"
        self.require(~value.varies, node, frame, f"{role} cannot depend on decisions or random factors", hint)
        return value.constant

    def numbers(self, node: Node, frame: Frame, role: str = "this", *, finite: bool = False) -> Floats:
        values = self.data(self.term(node, frame), node, frame, role)
        if finite:
            self.require(np.isfinite(values), node, frame, f"{role} must be finite")
        return values

    def lift(self, value: Floats | Affine, node: Node, frame: Frame) -> Affine:
        if isinstance(value, Affine):
            return value
        self.require(np.isfinite(value), node, frame, "this is infinite", "only a bound can be infinite")
        return Affine.of(value)

    def affine(self, node: Node, frame: Frame) -> Affine:
        return self.lift(self.term(node, frame), node, frame)

    def codes(self, value: Value, node: Node, frame: Frame) -> Ints:
        array = self.data(value, node, frame, "an index")
        if array.dtype == np.int64:
            return array
        if array.dtype == np.bool_:
            hint = "bind an index with 'for i in I'; each set needs its own 'for'"
            raise ModelError("expected a label, found a condition", node.span, hint)
        whole = np.rint(array)
        close = (np.abs(array - whole) <= 1e-9) & (np.abs(whole) <= LARGEST)
        self.require(close, node, frame, lambda r: f"an index is an integer or a string, not {array[r]:g}")
        return whole.astype(np.int64)[:, None]

    def keys(self, nodes: Sequence[Node], frame: Frame) -> Ints:
        """Indices side by side. A name bound to a tuple spreads."""
        parts = [self.codes(self.value(node, frame), node, frame) for node in nodes]
        return parts[0] if len(parts) == 1 else np.hstack([np.zeros((frame.size, 0), np.int64), *parts])

    def condition(self, node: Node, frame: Frame) -> Bools:
        value = self.value(node, frame)
        if isinstance(value, Affine) or value.dtype != np.bool_:
            raise ModelError("expected a condition", node.span, "compare it with something, as in 'a != 0'")
        return value

    # One method for each kind of node

    def _misplaced(self, node: Node, frame: Frame) -> Value:
        if node.kind == "generator":
            raise ModelError("a generator cannot stand here", hint="put it in a call, such as sum(...)")
        if node.kind in ("list", "table"):
            raise ModelError("expected a single value, found a list", hint="a parameter needs a domain to hold a list")
        raise ModelError("expected a single value, found a set", hint="run over it with 'for i in ...'")

    def _number(self, node: Node, frame: Frame) -> Value:
        return np.full(frame.size, node.value)

    def _string(self, node: Node, frame: Frame) -> Value:
        return np.full((frame.size, 1), self.strings.code(node.value))

    def _tuple(self, node: Node, frame: Frame) -> Value:
        return self.keys(node.children, frame)

    def _name(self, node: Node, frame: Frame) -> Value:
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
        if node.value in frame.bound:
            raise ModelError(f"'{node.value}' is an index, and takes none", hint="name its parts: 'for (i, j) in ...'")
        return self._element(self._readable(node, frame), self.keys(node.children, frame), node, frame)

    def _readable(self, node: Node, frame: Frame) -> Symbol:
        if node.kind == "index" and node.value in calls.NAMES and node.value not in self.scope.symbols:
            raise ModelError(f"unknown name '{node.value}'", hint=f"a call takes round brackets: {node.value}(...)")
        symbol = self.scope.lookup(node, frame.bound)
        if symbol.kind in ("set", "uncertainty"):
            hint = f"run over it with 'for i in {symbol.name}', or count it with card({symbol.name})"
            raise ModelError(
                f"'{symbol.name}' is {NOUNS[symbol.kind]}, not a value", hint=hint * (symbol.kind == "set")
            )
        return symbol

    def _element(self, symbol: Symbol, keys: Ints, node: Node, frame: Frame) -> Value:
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
        return symbol.value[found]

    def _nearest(self, symbol: Symbol, key: Ints) -> str:
        for code, column in zip(key.tolist(), symbol.index.keys.T, strict=True):
            if len(column) and code not in column:
                if column.max() < TEXT:
                    return f"that index runs from {column.min()} to {column.max()}; guard it with 'if'"
                labels = [str(x) for x in self.strings.labels(np.unique(column)[:2000])]
                close = suggest(str(self.strings.labels(np.array([code]))[0]), labels)
                return close or "that index takes " + ", ".join(labels[:6]) + ", ..." * (len(labels) > 6)
        return "run over the members of its domain, or guard it with 'if'"

    def _call(self, node: Node, frame: Frame) -> Value:
        return calls.call(self, node, frame)

    def _sum(self, node: Node, frame: Frame) -> Value:
        return arithmetic.add(self, node, frame)

    def _product(self, node: Node, frame: Frame) -> Value:
        return arithmetic.multiply(self, node, frame)

    def _power(self, node: Node, frame: Frame) -> Value:
        return arithmetic.power(self, node, frame)

    def _negate(self, node: Node, frame: Frame) -> Value:
        return -self.term(node.children[0], frame)

    def _not(self, node: Node, frame: Frame) -> Value:
        return ~self.condition(node.children[0], frame)

    def _and(self, node: Node, frame: Frame) -> Value:
        """Also `or`. Each operand is evaluated only for the rows that are still open."""
        decisive = node.kind == "or"
        result, rows = np.full(frame.size, not decisive), np.arange(frame.size)
        for child in node.children:
            settled = self.condition(child, frame.take(rows)) == decisive
            result[rows[settled]] = decisive
            rows = rows[~settled]
        return result

    _or = _and

    def _in(self, node: Node, frame: Frame) -> Value:
        return sets.contains(self, node, frame)

    def _compare(self, node: Node, frame: Frame) -> Value:
        sides = [self.data(self.value(child, frame), child, frame, "a condition") for child in node.children]
        result = np.ones(frame.size, np.bool_)
        for sign, left, right in zip(node.value, sides, sides[1:], strict=False):
            result &= self._compared(sign, left, right, node, frame)
        return result

    def _compared(self, sign: str, left: Array, right: Array, node: Node, frame: Frame) -> Bools:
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

    def _if(self, node: Node, frame: Frame) -> Value:
        chosen = self.condition(node.children[0], frame)
        branches = [(np.flatnonzero(chosen), node.children[1]), (np.flatnonzero(~chosen), node.children[2])]
        if not all(len(rows) for rows, _ in branches):
            self.mention(node)
            return self.value(node.children[1 if len(branches[0][0]) else 2], frame)
        frames = [frame.take(rows) for rows, _ in branches]
        parts = [(self.value(child, part), child, part) for (_, child), part in zip(branches, frames, strict=True)]
        return self.join(parts)[np.argsort(np.concatenate([rows for rows, _ in branches]))]

    def mention(self, node: Node) -> None:
        """Count the names in a branch that is not evaluated as used."""
        for part in node.walk():
            if part.kind in ("name", "index") and part.value in self.scope.symbols:
                self.scope.symbols[part.value].used = True

    def join(self, parts: Sequence[tuple[Value, Node, Frame]]) -> Value:
        """Values one after another, as the most general type among them."""
        values = [value for value, _, _ in parts]
        if len(values) == 1:
            return values[0]
        if any(isinstance(value, Affine) for value in values):
            return Affine.stack([self.lift(self.numeric(*part), *part[1:]) for part in parts])
        arrays = [value for value in values if not isinstance(value, Affine)]
        if len({array.dtype for array in arrays}) > 1:
            labelled = any(a.dtype == np.int64 and (a.shape[1] > 1 or (a >= TEXT).any()) for a in arrays)
            arrays = [self.codes(*part) if labelled else self.data(self.numeric(*part), *part[1:]) for part in parts]
        filled = [array for array in arrays if len(array)] or arrays[:1]
        for array, (_, node, _) in zip(arrays, parts, strict=True):
            if len(array) and array.shape[1:] != filled[0].shape[1:]:
                raise ModelError(f"this has {array.shape[1]} parts, but the first has {filled[0].shape[1]}", node.span)
        return np.concatenate(filled) if filled else np.zeros(0)


def _indices(count: int) -> str:
    return "no index" if not count else "1 index" if count == 1 else f"{count} indices"
