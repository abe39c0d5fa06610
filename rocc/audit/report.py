"""What an audit found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple


class Refutation(NamedTuple):
    """A claim that does not hold."""

    statement: str  # the element that does not hold, such as `demand[3]`
    reason: str

    def __str__(self) -> str:
        return f"{self.statement} {self.reason}"


class Audit(NamedTuple):
    """The numbers of statements that were checked and skipped, and what was refuted."""

    checked: int
    skipped: int
    refuted: Sequence[Refutation] = ()

    @property
    def ok(self) -> bool:
        """Whether nothing was refuted."""
        return not self.refuted

    def record(self) -> dict[str, Any]:
        """The JSON `audit`."""
        refuted = [each._asdict() for each in self.refuted]
        return {"ok": self.ok, "checked": self.checked, "skipped": self.skipped, "refuted": refuted}
