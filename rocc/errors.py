"""What can go wrong.

An `Error` is for the user: a message, where it points, and what to do about it. `NotApplicable` and `OutOfTime` only
pass between algorithms.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

_EXCERPT = 100  # characters of a long source line shown around the span


@dataclass(frozen=True, eq=False)
class Source:
    """A model's text, and the name that diagnostics call it by."""

    name: str
    text: str = field(repr=False)


class Span(NamedTuple):
    """The characters `start` to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        """The line that it starts on, from 1."""
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        """The column that it starts in, from 1."""
        return self.start - self.source.text.rfind("\n", 0, self.start)

    @property
    def text(self) -> str:
        """Its characters."""
        return self.source.text[self.start : self.end]

    def to(self, other: Span) -> Span:
        """Return the span from its start to the end of another."""
        return Span(self.source, self.start, other.end)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The first line of the span, underlined."""
        text = self.source.text
        first = self.start - self.column + 1
        last = text.find("\n", self.start)
        last = len(text) if last < 0 else last
        left, right = max(first, self.start - _EXCERPT), min(last, self.start + _EXCERPT)
        before = printable(("..." if left > first else "") + text[left : self.start])
        marked = printable(text[self.start : min(self.end, right)])
        after = printable(text[min(self.end, right) : right]) + ("..." if right < last else "")
        gutter = str(self.line)
        underline = " " * width(before) + "^" * max(1, width(marked))
        return f"  {gutter} | {before}{marked}{after}".rstrip() + f"\n  {' ' * len(gutter)} | {underline}"


NOWHERE = Span(Source("", ""), 0, 0)  # of what no model states


class Error(Exception):
    """Anything that rocc reports in place of a result.

    Attributes:
        message: What is wrong.
        hint: What to do about it, or None.
        span: Where in the model's text, or None.
    """

    severity = "error"
    exit_code = 2

    def __init__(self, message: str, span: Span | None = None, hint: str | None = None) -> None:
        super().__init__(message)
        self.message, self.span, self.hint = message, span, hint
        self.others: Sequence[Error] = ()  # further errors found in the same run

    def __str__(self) -> str:
        head = f"{self.severity}: {printable(self.message)}"
        lines = [f"{self.span}: {head}", self.span.excerpt()] if self.span else [head]
        if self.hint:
            lines.append(f"  hint: {printable(self.hint)}")
        return "\n".join([*lines, *map(str, self.others)])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message, self.span, self.hint), {"others": self.others}


class ModelError(Error):
    """The model, its data or the request is at fault."""


class SizeError(ModelError):
    """The model would pass the size limit."""


class TooManyCombinations(SizeError):
    """Listing all outcomes would pass the size limit, which is wider for a decomposition."""


class SolverError(Error):
    """No solver that can take the program is available."""

    exit_code = 3


class LicenceError(SolverError):
    """A solver that seemed to be available refused to solve."""

    solver = ""  # its name


class Notice(Error):
    """A warning: reported, never raised."""

    severity = "warning"


class NotApplicable(Exception):
    """An algorithm cannot take this model, for the reason given. Another may, so this is never the user's error."""


class Obstacle(NotApplicable):
    """A place in the model keeps an algorithm from taking it."""

    def __init__(self, message: str, span: Span | None, hint: str | None = None) -> None:
        super().__init__(message)
        self.span, self.hint = span, hint


class NumericalFailure(NotApplicable):
    """An algorithm cannot vouch for its answer, for the reason given."""


class OutOfTime(Exception):
    """The time limit has come."""


@contextmanager
def located(span: Span | None) -> Iterator[None]:
    """Point any error that has no place of its own at `span`."""
    try:
        yield
    except Error as error:
        error.span = error.span or span
        raise


def suggest(name: str, known: Iterable[str]) -> str | None:
    """A "did you mean" for a misspelt name, if one of `known` is close."""
    from difflib import get_close_matches

    folded = {word.casefold(): word for word in known if word != name}
    close = get_close_matches(name.casefold(), folded, n=1, cutoff=0.6)
    return f"did you mean '{folded[close[0]]}'?" if close else None


def printable(text: str) -> str:
    """Return users' text with nothing left in it that a terminal would act on."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def width(text: str) -> int:
    """The terminal cells that `text` takes."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
