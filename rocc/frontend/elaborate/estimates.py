"""What a model estimates from its history, found from the names that its statements use.

Validation takes members out of the history's set and elaborates the model again. That hides the held-out rows only if
they are reached through that set alone, which `check_for_leaks` makes sure of.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence, Set
from itertools import chain

import numpy as np

from rocc.common.arrays import unique
from rocc.errors import ModelError, Notice
from rocc.frontend.elaborate.replay import Replay
from rocc.frontend.elaborate.statements import Elaborator
from rocc.frontend.syntax.tree import Block, Declaration, FileSource, Node, Statement, expressions

_NEEDED = "add 'history d in Days { demand == sold[d]; }', which says what was seen on each day"


def _names(nodes: Iterable[Node]) -> set[str]:
    """Return the names in some expressions, with an index or without."""
    return {part.value for node in nodes for part in node.walk() if part.kind in ("name", "index")}


def _sets_in(node: Node) -> set[str]:
    """Return the names from which a set takes its members, and not merely its size."""
    if node.kind in ("range", "call"):
        return set()
    return {node.value} if node.kind == "name" else set().union(*map(_sets_in, node.children))


class Estimates:
    """The parts of an elaborated model that depend on the members of its history."""

    def __init__(self, elaborator: Elaborator) -> None:
        self.elaborator, self.symbols = elaborator, elaborator.scope.symbols
        self.statements = [self._as_given(each) for each in elaborator.statements if each.kind != "expect"]
        self.declared = {each.name.value: each for each in self.statements if isinstance(each, Declaration)}
        self.blocks = self._blocks()
        self.name = self._set_name()
        self.moving = {self.name}  # the names whose values change with its members
        self.keyed = {self.name}  # and those of them that have a member or an element for each
        for name, each in self.declared.items():
            own = each.domain if each.kind != "set" else expressions(each)
            if any(_sets_in(node) & self.keyed for node in own):
                self.keyed.add(name)
            if _names(expressions(each)) & self.moving:
                self.moving.add(name)
        self.sources = _names(self.blocks)  # the names that the outcomes are made from
        for name, each in reversed(self.declared.items()):
            if name in self.sources and each.kind != "random":
                self.sources |= _names(expressions(each))

    def _as_given(self, statement: Statement) -> Statement:
        """Return a statement with any definition from outside in the place of its own."""
        if not isinstance(statement, Declaration) or statement.name.value not in self.elaborator.given:
            return statement
        given = self.elaborator.given[statement.name.value]
        return statement._replace(body=given if isinstance(given, Node) else None)

    def _blocks(self) -> list[Node]:
        """List the `scenarios` nodes that make up the history."""
        kind = "history" if any(each.kind == "history" for each in self.statements) else "ambiguity"
        facts = (
            fact for each in self.statements if isinstance(each, Block) and each.kind == kind for fact in each.facts
        )
        return [part for fact in facts for part in fact.walk() if part.kind == "scenarios"]

    def _set_name(self) -> str:
        """Return the name of the history's set, or say why the model has none."""
        if not self.blocks:
            source = next((each.name.span.source.name for each in self.statements if each.name), "the model")
            raise ModelError(f"{source} has no history to validate on", hint=_NEEDED)
        sets = [block.children[0].children[1] for block in self.blocks]
        if other := next((each for each in sets if each.span.text != sets[0].span.text), None):
            raise ModelError("the model has 'scenarios' over several sets, so none is its history", other.span, _NEEDED)
        if sets[0].kind != "name" or sets[0].value not in self.declared:
            hint = "declare it, as in 'set Days = 1..60;', and declare the data over it"
            raise ModelError("this set has no name, so its members cannot be held out", sets[0].span, hint)
        return str(sets[0].value)

    @property
    def in_history(self) -> list[str]:
        """The estimates that the outcomes themselves are computed from."""
        found = (self.sources & self.moving) - self.keyed
        return [name for name, each in self.declared.items() if name in found and each.kind == "param"]

    def replay(self) -> Replay:
        """Return the data that came from files, from outside or from plain lists."""
        sets, params = {self.name: self.symbols[self.name].index.keys}, {}
        for name, each in self.declared.items():
            body, symbol = each.body, self.symbols[name]
            is_listed = isinstance(body, Node) and body.kind in ("list", "table") and not _names([body]) & self.moving
            if each.kind == "set" and not isinstance(body, Node):
                sets[name] = symbol.index.keys
            elif each.kind == "param" and (is_listed or not isinstance(body, Node)):
                values = np.array(symbol.value)
                if name in self.elaborator.loader.defaulted:  # a default may be an estimate
                    values[self.elaborator.loader.defaulted[name]] = np.nan
                params[name] = symbol.index.keys, values
        return Replay(list(self.elaborator.origins.strings.texts), sets, params)

    def check_for_leaks(self) -> None:
        """Refuse a model whose factors depend on the members, or that would see rows which are held out."""
        for name, factor in self.declared.items():
            if factor.kind == "random" and any(_sets_in(node) & self.keyed for node in factor.domain):
                message = f"'{self.name}' is no history: the factor '{name}' has an element for each of its members"
                raise ModelError(message, factor.name.span, "a history has one whole outcome for each member")
        carriers = self._carriers()
        for each in self.statements:
            if each.kind == "history" or (isinstance(each, Declaration) and each.name.value in carriers):
                continue
            for node, members in self._scoped(expressions(each)):
                if node.kind in ("name", "index") and node.value in carriers and not _names(node.children) & members:
                    raise self._leak(node)
        self._check_estimates_are_named()

    def _leak(self, node: Node) -> ModelError:
        """Make the error for a use of data that keep the held-out rows."""
        message = f"this would see held-out rows: '{node.value}' keeps them, as it is not over '{self.name}'"
        if self.declared[node.value].kind == "set":
            return ModelError(message, node.span, f"read that column as a parameter over '{self.name}'")
        hint = f"declare it over '{self.name}', or write {node.value}[d] for d in {self.name}"
        return ModelError(message, node.span, hint)

    def _check_estimates_are_named(self) -> None:
        """Refuse outcomes that are measured against an estimate without a name, as a run could not hold it fixed."""
        facts = [fact for block in self.blocks for fact in (block.children[0], *block.children[2:])]
        groups, used = [facts], _names(facts)
        for name, each in reversed(self.declared.items()):
            if name in used and (each.kind == "let" or (each.kind == "param" and name in self.keyed)):
                groups.append(expressions(each))
                used |= _names(expressions(each))
        for node, members in chain.from_iterable(map(self._scoped, groups)):
            inner = _names(node.children) if node.kind == "call" else set()
            bound = {name for part in node.walk() if part.kind == "for" for name in part.children[0].names()}
            if inner & self.keyed and not (inner - bound) & members:
                message = "the history is computed from this estimate, which must be each run's own"
                raise ModelError(message, node.span, f"give it a name: 'param estimate = {node.span.text};'")

    def _scoped(self, nodes: Sequence[Node], members: Set[str] = frozenset()) -> Iterator[tuple[Node, Set[str]]]:
        """Yield sibling nodes and all below them, each with the indices that run over the history's members there."""
        members = set(members)
        conditions = [part for node in nodes if node.kind in ("where", "and") for part in node.walk()]
        for binding in (node for node in (*nodes, *conditions) if node.kind in ("for", "in")):
            pattern, over = binding.children
            if _sets_in(over) & self.keyed:
                members |= pattern.names()
            elif binding.kind == "for":
                members -= pattern.names()
        for node in nodes:
            yield node, members
            yield from self._scoped(node.children, members)

    def _carriers(self) -> set[str]:
        """Find the data that hold rows of the history, and keep them when members are taken out."""
        statements = [self.declared[name] for name in self.sources & self.keyed if name in self.declared]
        nodes = chain.from_iterable(map(self._scoped, [self.blocks, *map(expressions, statements)]))
        found = {node.value for node, members in nodes if node.kind == "index" and _names(node.children) & members}
        for name, each in reversed(self.declared.items()):
            if name in found and self._spans_members(name):
                found |= _names(expressions(each))
        own = [self.declared[name].body for name in self.declared if name in self.keyed or name in found]
        files = {(body.path, body.sheet) for body in own if isinstance(body, FileSource)}
        for name, each in self.declared.items():
            if isinstance(each.body, FileSource) and (each.body.path, each.body.sheet) in files:
                found.add(name)
        found = set(filter(self._spans_members, found))
        for name, each in self.declared.items():  # what is computed from them row by row keeps the rows too
            if self._spans_members(name) and _names(expressions(each)) & found and name in self.sources:
                found.add(name)
        return found | self._sets_of_values(found | self.keyed)

    def _sets_of_values(self, params: Set[str]) -> set[str]:
        """Find the sets whose members are read from a column that gives one of these parameters its values."""
        read = {
            name: {(body.path, body.sheet, column) for column in body.columns or [name]}
            for name, each in self.declared.items()
            if isinstance(body := each.body, FileSource)
        }
        values = set().union(*(read[name] for name in params & read.keys() if self.declared[name].kind == "param"))
        return {name for name in read.keys() - self.keyed if self.declared[name].kind == "set" and read[name] & values}

    def _spans_members(self, name: str) -> bool:
        """Return whether a parameter that is not declared over the history has an index as long as it."""
        if name in self.keyed or name not in self.declared or self.declared[name].kind != "param":
            return False
        longest = max((len(unique(column)) for column in self.symbols[name].index.keys.T), default=0)
        return longest >= max(len(unique(column)) for column in self.symbols[self.name].index.keys.T)

    def fixed_counts(self) -> Iterator[Notice]:
        """Warn where an estimate divides by the number of members, written so that it stays the same in each run."""
        count = len(self.symbols[self.name].index.keys)
        for each in self.statements:
            for node in (part for top in expressions(each) for part in top.walk() if part.kind == "product"):
                divisors = [child for sign, child in zip(node.value, node.children[1:], strict=True) if sign == "/"]
                for divisor in divisors if _names(expressions(each)) & self.keyed else ():
                    if any(self._number(part) == count for part in divisor.walk()):
                        message = (
                            f"this stays the same in each run, though '{self.name}' has fewer than {count} members"
                        )
                        yield Notice(message, divisor.span, f"if it counts them, write card({self.name})")

    def _number(self, node: Node) -> float | None:
        """Return the value of a literal, or of a single parameter that is no estimate."""
        if node.kind == "name" and node.value in self.declared and node.value not in self.moving:
            symbol = self.symbols[node.value]
            return float(np.asarray(symbol.value).flat[0]) if symbol.kind == "param" and not symbol.arity else None
        return float(node.value) if node.kind == "number" else None
