"""Where rows and columns come from.

Every element of every statement has one integer, its tag. Tags follow expressions through the passes into the
conic program, and `Origins` turns them back into names, labels and source spans.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rocc.common.arrays import NO_INTS, Ints, Label
from rocc.errors import Span

TEXT = 2**62  # a label's code is the integer itself, or TEXT plus the number of the string


@dataclass
class Strings:
    """The strings that a model uses as labels, numbered."""

    texts: list[str] = field(default_factory=list)
    numbers: dict[str, int] = field(default_factory=dict)

    def code(self, label: Label) -> int:
        """Return the integer that stands for a label."""
        if not isinstance(label, str):
            return label
        if label not in self.numbers:
            self.numbers[label] = len(self.texts)
            self.texts.append(label)
        return TEXT + self.numbers[label]

    def labels(self, codes: Ints) -> list[Label]:
        """Return the labels that these codes stand for."""
        plain: list[Label] = codes.tolist()
        if not len(codes) or codes.max() < TEXT:
            return plain
        return [self.texts[code - TEXT] if code >= TEXT else code for code in codes.tolist()]

    def show(self, codes: Sequence[int] | Ints) -> str:
        """Write one index as a model would: `1, "north"`."""
        return ", ".join(f'"{x}"' if isinstance(x, str) else str(x) for x in self.labels(np.asarray(codes, np.int64)))


@dataclass(frozen=True, eq=False)
class Statement:
    """A named family of elements. Element `i` has the label codes `keys[i]` and the tag `tag + i`."""

    name: str
    kind: str  # var, recourse, random, let, constraint or objective
    span: Span
    keys: Ints  # elements by indices; one row and no columns for a scalar
    tag: int

    @property
    def size(self) -> int:
        """The number of elements."""
        return len(self.keys)

    @property
    def tags(self) -> Ints:
        """The tag of each element."""
        return self.tag + np.arange(self.size)


@dataclass
class Origins:
    """All statements of a model, in the order of their tags. The tag -1 belongs to none."""

    strings: Strings = field(default_factory=Strings)
    statements: list[Statement] = field(default_factory=list)
    _firsts: Ints = field(default_factory=lambda: NO_INTS)

    @property
    def size(self) -> int:
        """The number of tags so far."""
        return self.statements[-1].tag + self.statements[-1].size if self.statements else 0

    def add(self, name: str, kind: str, span: Span, keys: Ints) -> Statement:
        """Register a statement, and give its elements the next tags."""
        self.statements.append(Statement(name, kind, span, keys, self.size))
        return self.statements[-1]

    def numbers(self, tags: Ints) -> Ints:
        """The position in `statements` of each tag's statement, or -1."""
        if len(self._firsts) != len(self.statements):
            self._firsts = np.array([s.tag for s in self.statements])
        return np.searchsorted(self._firsts, tags, side="right") - 1

    def statement(self, tag: int) -> Statement | None:
        """Return the statement that a tag belongs to."""
        number = int(self.numbers(np.array([tag]))[0])
        return self.statements[number] if number >= 0 else None

    def span(self, tag: int) -> Span | None:
        """Return the place in the text of a tag's statement."""
        statement = self.statement(tag)
        return statement.span if statement else None

    def indices(self, statement: Statement, elements: Ints | None = None) -> list[tuple[Label, ...]]:
        """The labels of some elements of a statement; of all by default."""
        keys = statement.keys if elements is None else statement.keys[elements]
        if not keys.shape[1]:
            return [()] * len(keys)
        return list(zip(*(self.strings.labels(column) for column in keys.T), strict=True))

    def describe(self, tag: int) -> str:
        """Write one element as a model would: `ship[1, "north"]`."""
        statement = self.statement(tag)
        if statement is None:
            return "the model"
        key = statement.keys[tag - statement.tag]
        return f"{statement.name}[{self.strings.show(key)}]" if len(key) else statement.name
