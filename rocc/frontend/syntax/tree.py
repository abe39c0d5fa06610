"""The syntax tree: one node class for expressions, and a record for each kind of statement."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from rocc.common.limits import NESTING
from rocc.errors import ModelError, Span


class Node:
    """An expression.

    | kind | value | children |
    |---|---|---|
    | number, string, table, members, name, status | the literal or the name | |
    | index, call | the name | arguments |
    | sum, product, power, compare, range, sets, and, or | the operators | operands |
    | negate, not, in, if, tuple, list, set, law | | operands |
    | generator | | the body, then `for` (pattern, set) and `where` (condition) nodes |
    | scenarios | | a `for` node, the weight, then facts |
    """

    __slots__ = ("children", "depth", "kind", "span", "value")

    def __init__(self, kind: str, span: Span, value: Any = None, children: Sequence[Node] = ()) -> None:
        self.kind, self.span, self.value, self.children = kind, span, value, children
        self.depth: int = 1 + max([child.depth for child in children], default=0)
        if self.depth > NESTING:
            raise too_deep(span)

    def walk(self) -> Iterator[Node]:
        """Yield this node and all below it, in the order of the text."""
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack.extend(reversed(node.children))

    def names(self) -> set[str]:
        """The bare names in this expression."""
        return {node.value for node in self.walk() if node.kind == "name"}

    def calls(self, *names: str) -> bool:
        """Whether this is a call of one of these names."""
        return self.kind == "call" and self.value in names


def too_deep(span: Span) -> ModelError:
    """Make the error for too much nesting."""
    return ModelError(f"this is nested more than {NESTING} levels deep", span, "name its parts with 'let' or 'param'")


class FileSource(NamedTuple):
    """A `from "file"` clause."""

    span: Span
    path: str
    sheet: str | None
    columns: list[str]
    decimal: str | None
    keys: Sequence[str] = ()
    by_row: bool = False
    headings: bool = False  # whether a set takes the headings, and not a column
    drops: Mapping[str, Sequence[str]] = {}  # `gaps`, with any columns that count, and `summaries`


class Attribute(NamedTuple):
    """A bound, a law or another attribute of a declaration."""

    span: Span
    kind: str  # >=, <=, in, ~, integer, binary or observes
    arguments: Sequence[Node]


class Declaration(NamedTuple):
    """A `set`, `param`, `var`, `recourse`, `random` or `let` statement."""

    kind: str  # set, param, var, recourse, random or let
    name: Node
    domain: Sequence[Node] = ()
    body: Node | FileSource | None = None
    default: Node | None = None
    attributes: Sequence[Attribute] = ()


class Requirement(NamedTuple):
    """A constraint or an objective."""

    kind: str  # constraint, minimize or maximize
    name: Node
    domain: Sequence[Node]
    body: Node
    over: Node | None
    using: Sequence[Node]


class Block(NamedTuple):
    """An `ambiguity` or `uncertainty` block; or a `history`, whose one fact is a `scenarios` node."""

    kind: str  # uncertainty, ambiguity or history
    name: Node
    facts: Sequence[Node]


class Option(NamedTuple):
    """An `option` statement, or a setting of an `expect`."""

    kind: str
    name: Node
    value: Node


class Expect(NamedTuple):
    """An `expect` statement."""

    kind: str
    name: Node  # spans the whole statement
    claim: Node  # a comparison, or the name of a status
    within: Node | None
    settings: Sequence[Option]


class Broken(NamedTuple):
    """A statement that did not parse. Its name, if it got that far, is not reported as unknown later."""

    kind: str
    name: Node | None
    error: ModelError


Statement: TypeAlias = Declaration | Requirement | Block | Option | Expect | Broken


def expressions(statement: Statement) -> list[Node]:
    """List the expressions that a statement holds."""
    parts: list[Node | FileSource | None] = []
    match statement:
        case Declaration():
            arguments = [node for attribute in statement.attributes for node in attribute.arguments]
            parts = [*statement.domain, statement.body, statement.default, *arguments]
        case Requirement():
            parts = [*statement.domain, statement.body, statement.over]
        case Block():
            parts = [*statement.facts]
        case Option():
            parts = [statement.value]
        case Expect():
            parts = [statement.claim, statement.within, *(node for each in statement.settings for node in each[1:])]
    return [part for part in parts if isinstance(part, Node)]
