"""What the parser builds for each rule of the grammar. Each method gets the rule's tokens and subtrees."""

from __future__ import annotations

import math
from typing import Any, TypeAlias

from rocc.errors import ModelError, Span
from rocc.frontend.syntax.tokens import Word
from rocc.frontend.syntax.tree import Attribute, Block, Declaration, Expect, FileSource, Node, Option, Requirement

Parts: TypeAlias = list[Any]

_CHAINS = {"+": "sum", "-": "sum", "*": "product", "/": "product", "%": "product", "^": "power", "..": "range"}
_CHAINS |= {"and": "and", "or": "or"} | dict.fromkeys(("union", "diff", "inter", "cross"), "sets")


def _span(parts: Parts) -> Span:
    """Return the place that these parts cover."""
    span: Span = parts[0].span
    return span.to(parts[-1].span)


def _name(word: Word) -> Node:
    """Make the node of a name."""
    return Node("name", word.span, word.text)


class Actions:
    """A method for each rule of the grammar, named after it, that builds the rule's node."""

    def set_statement(self, parts: Parts) -> Declaration:
        if isinstance(source := parts[2], FileSource) and (source.keys or source.by_row):
            raise ModelError("'key' and 'by row' are for parameters", source.span, 'a set takes column "a", "b"')
        return Declaration("set", _name(parts[1]), body=parts[2])

    def param_statement(self, parts: Parts) -> Declaration:
        if isinstance(source := parts[3], FileSource) and (source.headings or source.drops):
            hint = "write it where the set is read; parameters over that set follow it"
            raise ModelError("'headings' and 'drop' are for sets", source.span, hint)
        return Declaration("param", _name(parts[1]), parts[2] or (), parts[3], parts[4])

    def variable_statement(self, parts: Parts) -> Declaration:
        return Declaration(parts[0].text, _name(parts[1]), parts[2] or (), attributes=parts[3])

    def let_statement(self, parts: Parts) -> Declaration:
        return Declaration("let", _name(parts[1]), parts[2] or (), parts[3])

    def constraint_statement(self, parts: Parts) -> Requirement:
        return Requirement("constraint", _name(parts[2]), parts[3] or (), parts[5], *parts[6])

    def objective_statement(self, parts: Parts) -> Requirement:
        return Requirement(parts[0].text, _name(parts[1]), (), parts[3], *parts[4])

    def uncertainty_statement(self, parts: Parts) -> Block:
        return Block("uncertainty", _name(parts[1]), parts[2])

    def ambiguity_statement(self, parts: Parts) -> Block:
        return Block("ambiguity", _name(parts[0]), parts[1])

    def history_statement(self, parts: Parts) -> Block:
        return Block("history", _name(parts[0]), [self.scenarios([*parts[:4], None, parts[4], None])])

    def option_statement(self, parts: Parts) -> Option:
        if not parts[3]:
            raise ModelError(f"the option '{parts[1].text}' needs a value", parts[4].span)
        return Option("option", _name(parts[1]), self.value([parts[3]]))

    def expect_statement(self, parts: Parts) -> Expect:
        return Expect("expect", Node("name", _span(parts), "expect"), parts[1], parts[2], parts[3] or ())

    def definition(self, parts: Parts) -> Any:
        return parts[1]

    default = domain = weight = within = definition

    def source(self, parts: Parts) -> FileSource:
        given: dict[str, list[str]] = {}
        for part in parts[2:]:
            word, *rest = part[1:] if part[0].text == "drop" else part
            if word.text in given:
                raise ModelError(f"'{word.text}' stands twice after this file's name", word.span)
            given[word.text] = [string.unquoted() for string in rest[::2]]
            if word.text == "decimal" and given["decimal"][0] not in (".", ","):
                raise ModelError('the decimal mark is "." or ","', rest[0].span)
            if "key" in given and "by" in given:
                raise ModelError("'by row' is for a file with no key column", word.span, "keep 'key' or 'by row'")
        sheet, decimal = (given[word][0] if word in given else None for word in ("sheet", "decimal"))
        columns, keys = given.get("column", []), given.get("key", [])
        drops = {word: named for word, named in given.items() if word in ("gaps", "summaries")}
        if "headings" in given and (columns or drops):
            message = "'headings' takes every column of numbers, and no rows"
            raise ModelError(message, parts[1].span, "leave out 'column' and 'drop', and remove members with 'diff'")
        span, path = parts[1].span, parts[1].unquoted()
        return FileSource(span, path, sheet, columns, decimal, keys, "by" in given, "headings" in given, drops)

    def source_part(self, parts: Parts) -> Parts:
        return parts

    def items(self, parts: Parts) -> Parts:
        return parts[::2]

    attributes = items

    def attribute(self, parts: Parts) -> Attribute:
        return Attribute(_span(parts), parts[0].text, parts[2] if parts[0].text == "observes" else parts[1:])

    def qualifiers(self, parts: Parts) -> tuple[Node | None, list[Node]]:
        over = [names[0] for word, names in parts if word == "over"]
        if len(over) > 1:
            raise ModelError("only one set can follow 'over'", over[1].span, "put both relations in one set")
        return over[0] if over else None, [name for word, names in parts if word == "using" for name in names]

    def qualifier(self, parts: Parts) -> tuple[str, list[Node]]:
        return parts[0].text, [_name(word) for word in parts[1::2]]

    def facts(self, parts: Parts) -> Parts:
        return parts[1:-1]

    def fact(self, parts: Parts) -> Any:
        return parts[0]

    def scenarios(self, parts: Parts) -> Node:
        weight = parts[4] or Node("number", parts[0].span, 1.0)
        block = Node("scenarios", _span(parts[:4]), None, [self.clause(parts[:4]), weight, *parts[5]])
        return Node("generator", block.span, None, [block, *parts[6]]) if parts[6] else block

    def repeats(self, parts: Parts) -> list[Node]:
        return [self.clause(parts[:4]), *parts[4:-1]]

    def status(self, parts: Parts) -> Node:
        if parts[0].text != "status":
            raise ModelError(f"expected a comparison after '{parts[0].text}'", parts[1].span)
        return Node("status", parts[1].span, parts[1].text)

    def settings(self, parts: Parts) -> Parts:
        return parts[1::2]

    def setting(self, parts: Parts) -> Option:
        return Option("option", _name(parts[0]), parts[2])

    def value(self, parts: Parts) -> Node:
        nodes: list[Node] = parts[0]
        if not nodes:
            raise ModelError("a value is missing")
        return nodes[0] if len(nodes) == 1 else Node("tuple", _span(nodes), None, nodes)

    def law(self, parts: Parts) -> Node:
        return Node("law", _span(parts), None, parts[::2])

    def chain(self, parts: Parts) -> Any:
        if len(parts) == 1:
            return parts[0]
        operators = [word.text for word in parts[1::2]]
        return Node(_CHAINS.get(operators[0], "compare"), _span(parts), operators, parts[::2])

    def prefix(self, parts: Parts) -> Any:
        sign, operand = parts
        if sign.text == "+":
            return operand
        if sign.text == "-" and operand.kind == "number":
            return Node("number", _span(parts), -operand.value)
        return Node("negate" if sign.text == "-" else "not", _span(parts), None, [operand])

    def membership(self, parts: Parts) -> Node:
        node = Node("in", _span(parts), None, [parts[0], parts[-1]])
        return Node("not", node.span, None, [node]) if len(parts) == 4 else node

    def conditional(self, parts: Parts) -> Node:
        return Node("if", _span(parts), None, parts[1::2])

    def number(self, parts: Parts) -> Node:
        value = float(parts[0].text.replace("−", "-"))
        if math.isinf(value):
            raise ModelError("this number is too large", parts[0].span, "write 'inf' for no bound")
        return Node("number", parts[0].span, value)

    def string(self, parts: Parts) -> Node:
        return Node("string", parts[0].span, parts[0].unquoted())

    def table(self, parts: Parts) -> Node:
        return Node("table" if parts[0].text == "[" else "members", parts[0].span, parts[0].value)

    def name(self, parts: Parts) -> Node:
        return _name(parts[0])

    def index(self, parts: Parts) -> Node:
        return Node("index", _span(parts), parts[0].text, parts[2])

    def call(self, parts: Parts) -> Node:
        return Node("call", _span(parts), parts[0].text, parts[2])

    def parenthesis(self, parts: Parts) -> Node:
        if len(parts) > 3:
            return Node("tuple", _span(parts), None, parts[1::2])
        return Node(parts[1].kind, _span(parts), parts[1].value, parts[1].children)

    def list_literal(self, parts: Parts) -> Node:
        return Node("list", _span(parts), None, parts[1])

    def set_literal(self, parts: Parts) -> Node:
        return Node("set", _span(parts), None, parts[1])

    def item(self, parts: Parts) -> Any:
        return parts[0] if len(parts) == 1 else Node("generator", _span(parts), None, parts)

    def clause(self, parts: Parts) -> Node:
        return Node("where" if parts[0].text == "if" else "for", _span(parts), None, parts[1::2])
