"""What the compiler did to each statement. The guarantee and `rocc explain` are both read from here."""

from __future__ import annotations

from enum import Enum, auto
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from rocc.common.arrays import Ints
from rocc.common.origins import Origins
from rocc.errors import Notice, Span

Guarantee: TypeAlias = Literal["exact", "safe", "sampled"]
_ORDER: tuple[Guarantee, ...] = ("exact", "safe", "sampled")


class Code(Enum):
    """What a step did, for those steps that later code asks about. Their text is only for people."""

    INTEGERS_RELAXED = auto()  # integer factors range over their interval
    STOPPED_EARLY = auto()  # a search ended with a gap, which the answer states
    TAIL_BOUND = auto()  # a CVaR or a chance is bounded from moments
    MAXIMUM_BOUND = auto()  # an expected maximum is
    MGF_BOUND = auto()  # a log-MGF is
    SEES_THE_FUTURE = auto()  # the scenarios share no past
    TESTED_ON_DRAWS = auto()  # fresh draws show that the risk constraints hold


class Step(NamedTuple):
    """One thing that was done to a statement, and the guarantee that it leaves."""

    statement: int  # position in `Origins.statements`, or -1 for the whole model
    text: str
    guarantee: Guarantee
    code: Code | None = None


class Trace:
    """The steps and warnings of one compilation."""

    def __init__(self, origins: Origins) -> None:
        self.origins = origins
        self.steps: dict[Step, None] = {}
        self.warnings: list[Notice] = []
        self.bounds: set[str] = set()  # the names of the bounds that were used

    def note(self, tags: Ints | None, text: str, guarantee: Guarantee = "exact", code: Code | None = None) -> None:
        """Record a step for the statements that these tags belong to."""
        numbers = [-1] if tags is None else np.flatnonzero(np.bincount(self.origins.numbers(tags) + 1)) - 1
        self.steps |= {Step(int(number), text, guarantee, code): None for number in numbers}

    def note_stop(self) -> None:
        """Record that a search ended before its gap had closed."""
        self.note(None, "the search stopped before it proved this point the best", "safe", Code.STOPPED_EARLY)

    def has(self, *codes: Code) -> bool:
        """Return whether some step has one of these codes."""
        return any(step.code in codes for step in self.steps)

    def warn(self, message: str, span: Span | None, hint: str | None = None) -> None:
        """Record a warning, once."""
        if all((w.message, w.span) != (message, span) for w in self.warnings):
            self.warnings.append(Notice(message, span, hint))

    def guarantee(self, statement: int | None = None) -> Guarantee:
        """The weakest guarantee among the steps of one statement, or of all."""
        found = [step.guarantee for step in self.steps if statement in (None, step.statement)]
        return max(found, key=_ORDER.index, default="exact")

    def copy(self) -> Trace:
        """Return a twin that can grow on its own."""
        twin = Trace(self.origins)
        twin.steps, twin.warnings = dict(self.steps), list(self.warnings)
        twin.bounds = set(self.bounds)
        return twin
