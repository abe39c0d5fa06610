"""What every part of elaboration works through: the names so far, and values of the type that it needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Array, Bools, Floats, Ints
from rocc.common.origins import TEXT, Origins
from rocc.errors import ModelError
from rocc.frontend.data.labels import LARGEST
from rocc.frontend.elaborate.frames import Frame, Members
from rocc.frontend.elaborate.scope import Scope, Value
from rocc.frontend.elaborate.signs import DeclaredBounds
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import Columns
from rocc.model.ir.facts import Ball
from rocc.model.ir.trace import Trace


class Evaluator(ABC):
    """The names so far, and the conversions between kinds of value. `Expressions` adds the evaluation itself."""

    def __init__(self, scope: Scope, columns: Columns, origins: Origins) -> None:
        self.scope, self.columns, self.origins, self.strings = scope, columns, origins, origins.strings
        self.trace = Trace(origins)
        self.in_facts = False  # where a bare array name stands for each of its elements
        self.products: list[Node] = []  # of a random factor and a recourse decision
        self.declared = DeclaredBounds()
        self.prefers_outcomes = False  # whether some function is exact only on listed outcomes
        self.state_names: dict[int, Ints] = {}  # by factor, of a Markov chain whose values 1, 2, ... stand for labels
        self.distances: list[Ball] = []  # that `fragility` measures take

    @abstractmethod
    def value(self, node: Node, frame: Frame) -> Value:
        """An expression, for all rows of the frame."""

    @abstractmethod
    def members(self, node: Node, frame: Frame) -> Members:
        """A set, for all rows of the frame."""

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
        """Convert a value to numbers, unless it is an expression. Conditions and strings are refused."""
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
        """Evaluate to numbers or to an expression."""
        return self.numeric(self.value(node, frame), node, frame)

    def data(self, value: Value, node: Node, frame: Frame, role: str = "this") -> Array:
        """Refuse a value that depends on decisions or factors, and return it as an array."""
        if not isinstance(value, Affine):
            return value
        value = value.merged()
        hint = "it must be known before solving: build it from numbers, parameters and indices"
        self.require(~value.varies, node, frame, f"{role} cannot depend on decisions or random factors", hint)
        return value.constant

    def numbers(self, node: Node, frame: Frame, role: str = "this", *, finite: bool = False) -> Floats:
        """Evaluate to numbers that are known before solving."""
        values = self.data(self.term(node, frame), node, frame, role)
        if finite:
            self.require(np.isfinite(values), node, frame, f"{role} must be finite")
        return values

    def lift(self, value: Floats | Affine, node: Node, frame: Frame) -> Affine:
        """Turn numbers into a constant expression."""
        if isinstance(value, Affine):
            return value
        self.require(np.isfinite(value), node, frame, "this is infinite", "only a bound can be infinite")
        return Affine.of(value)

    def affine(self, node: Node, frame: Frame) -> Affine:
        """Evaluate to an expression."""
        return self.lift(self.term(node, frame), node, frame)

    def codes(self, value: Value, node: Node, frame: Frame) -> Ints:
        """Convert a value to the codes of labels."""
        array = self.data(value, node, frame, "an index")
        if array.dtype == np.int64:
            return array
        if array.dtype == np.bool_:
            hint = "bind an index with 'for i in I'; each set needs its own 'for'"
            raise ModelError("expected a label, found a condition", node.span, hint)
        rounded = np.rint(array)
        close = (np.abs(array - rounded) <= tolerances.NEAR_INTEGER) & (np.abs(rounded) <= LARGEST)
        self.require(close, node, frame, lambda r: f"an index is an integer or a string, not {array[r]:g}")
        return rounded.astype(np.int64)[:, None]

    def keys(self, nodes: Sequence[Node], frame: Frame) -> Ints:
        """Evaluate indices, side by side. A name bound to a tuple spreads."""
        return self.side_by_side([self.value(node, frame) for node in nodes], nodes, frame)

    def side_by_side(self, values: Sequence[Value], nodes: Sequence[Node], frame: Frame) -> Ints:
        """Convert the values of some indices to keys."""
        parts = [self.codes(value, node, frame) for value, node in zip(values, nodes, strict=True)]
        return parts[0] if len(parts) == 1 else np.hstack([np.zeros((frame.size, 0), np.int64), *parts])

    def condition(self, node: Node, frame: Frame) -> Bools:
        """Evaluate to true or false."""
        value = self.value(node, frame)
        if isinstance(value, Affine) or value.dtype != np.bool_:
            raise ModelError("expected a condition", node.span, "compare it with something, as in 'a != 0'")
        return value

    def mention(self, node: Node) -> None:
        """Count the names in a branch that is not evaluated as used."""
        for part in node.walk():
            if part.kind in ("name", "index") and part.value in self.scope.symbols:
                self.scope.symbols[part.value].used = True

    def join(self, parts: Sequence[tuple[Value, Node, Frame]]) -> Value:
        """Join values one after another, as the most general type among them."""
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
