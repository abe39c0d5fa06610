"""Where a model's names are declared. It takes only parsing, so it is there however slow the model is."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rocc.errors import Source, Span
from rocc.frontend.syntax import tokens
from rocc.frontend.syntax.parser import parse
from rocc.frontend.syntax.tree import (
    Broken,
    Declaration,
    Expect,
    Node,
    Requirement,
    Statement,
    expressions,
)
from rocc.lsp.colours import coloured

OBJECTIVES = ("minimize", "maximize")
_INDEX = re.compile(r"(\w+|\([\w\s,]+\))\s+in\b")


class Definition(NamedTuple):
    """Where a name is declared, with its heading and comment."""

    name: str
    kind: str  # a statement's, or `index`
    span: Span  # of the name
    heading: str  # such as `var make[i in Plants]`

    @property
    def comment(self) -> str:
        """The comment on its line."""
        line = self.span.source.text[self.span.start :].partition("\n")[0]
        return next((line[start:].lstrip("# ") for start, _, kind in coloured(line) if kind == "comment"), "")


class Mention(NamedTuple):
    """A word of the text, and what it stands for if that is declared."""

    span: Span
    is_call: bool
    definition: Definition | None


class Outline:
    """The definitions of a model."""

    def __init__(self, source: Source) -> None:
        self.source, self._statements = source, parse(source)
        self.definitions = [found for statement in self._statements if (found := _defined(statement))]

    def at(self, offset: int) -> Mention | None:
        """The word that touches this place, unless it is in a comment or a string."""
        text = self.source.text
        first = text.rfind("\n", 0, offset) + 1
        for start, end, kind in coloured(text[first:].partition("\n")[0]):
            if first + start <= offset <= first + end and kind in ("name", "declared", "function", "keyword"):
                span = Span(self.source, first + start, first + end)
                return Mention(span, kind == "function", None if kind == "function" else self._meaning(span))
        return None

    def indices(self, offset: int) -> list[str]:
        """The indices that the statement at this place binds. It may be half written, so only its text is read."""
        text = self.source.text
        statement = text[text.rfind(";", 0, offset) + 1 :].partition(";")[0]
        return [name for pattern in _INDEX.findall(statement) for name in re.findall(r"[^\W\d]\w*", pattern)]

    def _meaning(self, word: Span) -> Definition | None:
        """Find the definition that a word refers to."""
        named = [each for each in self.definitions if each.name == word.text]
        if itself := next((each for each in named if each.span.start == word.start), None):
            return itself
        statement = next((s for s in self._statements if any(_holds(node, word) for node in expressions(s))), None)
        if statement is None:  # a keyword, or a word of a statement that does not parse
            return named[0] if named and any(isinstance(s, Broken) for s in self._statements) else None
        for pattern, members in _bindings(statement, word):
            for node in pattern.walk():
                if node.kind == "name" and node.value == word.text:
                    return Definition(node.value, "index", node.span, f"{pattern.span.text} in {members.span.text}")
        # Constraints and objectives have a namespace of their own, which only `expect` reads.
        is_indexed = self.source.text[word.end : word.end + 1] == "["
        if isinstance(statement, Expect) and not is_indexed:
            named.sort(key=lambda each: each.kind not in OBJECTIVES)
        else:
            named = [each for each in named if each.kind not in OBJECTIVES]
        return next((each for each in named if each.kind != "constraint"), None)


def _defined(statement: Statement) -> Definition | None:
    """Return what a statement defines, if anything."""
    if statement.name is None or statement.kind in ("ambiguity", "history", "option", "expect"):
        return None
    name, kind, span = statement.name.value, statement.kind, statement.name.span
    if isinstance(statement, Broken):  # its name points at its keyword
        kind, span = span.text, tokens.read(span.source, span.end).span
    heading = f"{'subject to' if kind == 'constraint' else kind} {name}"
    if isinstance(statement, Declaration | Requirement) and statement.domain:
        heading += f"[{', '.join(' '.join(entry.span.text.split()) for entry in statement.domain)}]"
    return Definition(name, kind, span, heading)


def _holds(node: Node, word: Span) -> bool:
    """Whether a node covers a word."""
    return node.span.start <= word.start and word.end <= node.span.end


def _bindings(statement: Statement, word: Span) -> Iterator[Sequence[Node]]:
    """List each pattern and set in force at a word, outermost first: an index that is bound again only selects."""
    for entry in statement.domain if isinstance(statement, Declaration | Requirement) else ():
        binder = entry.children[0] if entry.kind == "generator" else entry
        if binder.kind == "in":
            yield binder.children
    around = [node for node in expressions(statement) if _holds(node, word)]
    while around:
        children = around.pop().children
        yield from (child.children for child in children if child.kind == "for")
        around += [child for child in children if _holds(child, word)]
