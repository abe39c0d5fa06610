"""The names that a model has declared so far."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rocc.common.arrays import Array, Ints
from rocc.common.origins import Statement
from rocc.errors import ModelError, Span, suggest
from rocc.frontend.elaborate.frames import Frame, Index
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine

# Numbers are floats and conditions booleans, one for each row. Labels are integer codes, one column for each part.
Value: TypeAlias = Array | Affine

NOUNS = {"set": "a set", "param": "a parameter", "var": "a variable", "recourse": "a recourse decision"}
NOUNS |= {"random": "a random factor", "let": "a named expression", "uncertainty": "an uncertainty set"}


class Skip(Exception):
    """The statement uses a name whose own declaration failed, which has been reported."""


@dataclass(eq=False)
class Symbol:
    """A declared name, with its domain and its value."""

    name: str
    kind: str
    span: Span
    index: Index  # a set's members, or the domain of anything else
    value: Value
    used: bool = False
    reader: Callable[[Ints, Node, Frame], Value] | None = None  # gives its elements while it is being defined

    @property
    def arity(self) -> int:
        """The number of indices."""
        return int(self.index.keys.shape[1])


class Scope:
    """The declared names."""

    def __init__(self, declared: dict[str, Span]) -> None:
        self.symbols: dict[str, Symbol] = {}
        self.failed: set[str] = set()
        self.later: list[Symbol] = []  # the objectives after the first, each as the column that holds its value
        self._hidden: dict[str, Symbol] = {}
        self._declared = declared  # every name in the file, to tell "too early" from "unknown"

    def check_free(self, name: Node) -> None:
        """Refuse a name that is already declared."""
        if other := self.symbols.get(name.value):
            raise ModelError(
                f"'{name.value}' is already {NOUNS[other.kind]}, declared on line {other.span.line}",
                name.span,
                "choose another name",
            )

    def declare(self, name: Node, kind: str, index: Index, value: Value) -> Symbol:
        """Add a name."""
        symbol = self.symbols[name.value] = Symbol(name.value, kind, name.span, index, value)
        return symbol

    @contextmanager
    def with_objective(self, objective: Statement | None, value: float) -> Iterator[None]:
        """Let each objective's name stand for its value. With an index, it is still whatever else has that name."""
        before = dict(self.symbols)
        if objective:
            self.symbols[objective.name] = Symbol(
                objective.name, "param", objective.span, Index(objective.keys), np.array([value])
            )
            self.symbols |= {symbol.name: symbol for symbol in self.later}
            self._hidden = {name: symbol for name, symbol in before.items() if self.symbols[name] is not symbol}
        try:
            yield
        finally:
            self.symbols, self._hidden = before, {}

    def mentions(self, name: str) -> bool:
        """Whether the model declares this name anywhere."""
        return name in self.symbols or name in self.failed or name in self._declared

    def lookup(self, node: Node, bound: Iterable[str] = ()) -> Symbol:
        """Find a name and mark it as used, or refuse it with a suggestion."""
        name = node.value
        if name in self._hidden and node.kind == "index":
            return self._hidden[name]
        if symbol := self.symbols.get(name):
            symbol.used = True
            return symbol
        if name in self.failed:
            raise Skip
        span = Span(node.span.source, node.span.start, node.span.start + len(name)) if node.children else node.span
        if name in self._declared:
            line = self._declared[name].line
            hint = "a declaration cannot use itself" if line == span.line else f"move the declaration on line {line} up"
            raise ModelError(f"'{name}' is used before it is declared", span, hint)
        binding = f"if it is an index, bind it: 'for {name} in Set', or '[{name} in Set]' after the statement's name"
        hint = suggest(name, [*self.symbols, *bound]) or (binding if node.kind == "name" else "declare it first")
        raise ModelError(f"unknown name '{name}'", span, hint)
