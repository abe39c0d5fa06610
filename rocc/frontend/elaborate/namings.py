"""The names that a model has for each index of a set or a domain, which a table's headings are matched with."""

from __future__ import annotations

from collections.abc import Sequence

from rocc.frontend.data.tables import Naming
from rocc.frontend.syntax.tree import Node


class Namings:
    """The names of the indices of each set."""

    def __init__(self) -> None:
        self._sets: dict[str, list[Naming]] = {}

    def declare(self, name: str, parts: Sequence[Naming], width: int) -> None:
        """Record the names of a set's indices."""
        parts = _sized(parts, width)
        self._sets[name] = [parts[0]._replace(likely=(*parts[0].likely, name))] if width == 1 else parts

    def of_domain(self, entries: Sequence[Node], widths: Sequence[int]) -> list[Naming]:
        """Return the names of each index of a domain."""
        found = []
        for entry, width in zip(entries, widths, strict=True):
            head = entry.children[0] if entry.kind == "generator" else entry
            pattern, collection = head.children if head.kind == "in" else (None, head)
            parts = _sized(self.of_set(collection), width)
            if pattern and len(indices := _parts(pattern)) == width:
                parts = [
                    part._replace(stated=(*part.stated, index.value)) if index.kind == "name" else part
                    for part, index in zip(parts, indices, strict=True)
                ]
            found += parts
        return found

    def of_set(self, node: Node) -> list[Naming]:
        """What a set expression inherits from the sets in it; nothing if that cannot be told."""
        if node.kind == "name":
            return self._sets.get(node.value, [])
        if node.kind == "sets":
            operands = [self.of_set(child) for child in node.children]
            if node.value[0] == "cross":
                return [part for parts in operands for part in parts] if all(operands) else []
            return operands[0]
        if node.kind == "set" and len(node.children) == 1 and node.children[0].kind == "generator":
            body, *clauses = node.children[0].children
            bound: dict[str, list[Naming]] = {}
            for pattern, collection in (clause.children for clause in clauses if clause.kind == "for"):
                parts, indices = self.of_set(collection), _parts(pattern)
                if pattern.kind == "name":
                    bound[pattern.value] = parts
                elif len(parts) == len(indices):
                    bound |= {i.value: [part] for i, part in zip(indices, parts, strict=True) if i.kind == "name"}
            # Parts in a new order, as in reversed arcs, no longer mean what their columns are called.
            if [part.value if part.kind == "name" else None for part in _parts(body)] == list(bound):
                return [part for parts in bound.values() for part in parts]
        return []


def _parts(pattern: Node) -> Sequence[Node]:
    """List the parts of a pattern."""
    return pattern.children if pattern.kind == "tuple" else [pattern]


def _sized(parts: Sequence[Naming], width: int) -> list[Naming]:
    """Return the names if there is one for each index, and otherwise none."""
    return list(parts) if len(parts) == width else [Naming()] * width
