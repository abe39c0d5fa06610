"""The members that sets drop from their files, and which parameters may pass over them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Bools, Ints
from rocc.frontend.elaborate.frames import Index
from rocc.frontend.elaborate.generators import Domain
from rocc.frontend.syntax.tree import FileSource, Node


class Drop(NamedTuple):
    """Some rows of a file, and the codes of the member that each would have given."""

    source: FileSource
    rows: Ints
    keys: Ints


class Drops:
    """The members that each set has dropped from its file."""

    def __init__(self) -> None:
        self._of_set: dict[str, list[Drop]] = {}

    def add(self, name: str, drop: Drop) -> None:
        """Record what a set has dropped."""
        self._of_set[name] = [drop]

    def inherit(self, name: str, body: Node) -> None:
        """A set that is made from others has their drops."""
        if drops := self._within(body):
            self._of_set[name] = drops

    def _within(self, node: Node) -> list[Drop]:
        """List the drops of the sets that an expression names."""
        names = [part.value for part in node.walk() if part.kind == "name"] if self._of_set else []
        return list({id(drop): drop for name in names for drop in self._of_set.get(name, ())}.values())

    def placed(self, entries: Sequence[Node], domain: Domain) -> Iterator[tuple[Drop, range]]:
        """List each drop of a domain's sets, with the indices that its members may fill."""
        ends = np.cumsum([0, *domain.widths]).tolist()
        for entry, first, last in zip(entries, ends, ends[1:], strict=False):
            for drop in self._within(entry):
                width = drop.keys.shape[1]
                yield from ((drop, range(at, at + width)) for at in range(first, last - width + 1))

    def spare_rows(self, source: FileSource, entries: Sequence[Node], domain: Domain) -> list[int]:
        """The dropped rows of this file whose labels no index of the domain has."""
        rows: list[int] = []
        for drop, indices in self.placed(entries, domain):
            if (drop.source.path, drop.source.sheet) == (source.path, source.sheet):
                starts = [0] if source.by_row else range(domain.keys.shape[1] - len(indices) + 1)
                rows += drop.rows[~_is_wanted(drop.keys, domain, starts)].tolist()
        return rows


def _is_wanted(keys: Ints, domain: Domain, starts: Sequence[int]) -> Bools:
    """Mark the keys that the domain has at any of these indices."""
    found = [Index(domain.keys[:, at : at + keys.shape[1]]).find(keys) >= 0 for at in starts]
    return np.asarray(np.logical_or.reduce(found))
