"""Cut a history into the members that each run is solved on, and those that it is tried on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rocc.api.arguments import integer_argument
from rocc.common.arrays import Ints
from rocc.common.layout import counted
from rocc.errors import ModelError, Span

_FOLDS = 5


class Split(NamedTuple):
    """Positions in the history, each in its own order."""

    train: Ints
    test: Ints


class Scheme(NamedTuple):
    """K-fold cross-validation, or with `walk` a rolling window."""

    folds: int
    walk: tuple[int, int] | None
    shuffle: bool

    @staticmethod
    def checked(folds: Any, walk: Any, shuffle: Any) -> Scheme:
        """Make a scheme from a caller's arguments."""
        if walk is None:
            return Scheme(integer_argument("folds", folds, 2) or _FOLDS, None, bool(shuffle))
        if folds is not None or shuffle:
            raise ModelError("a walk keeps the history's order, and takes neither folds nor shuffle")
        if not isinstance(walk, list | tuple) or len(walk) != 2 or None in walk:
            raise ModelError(f"walk is the numbers of members to solve on and to try, such as (20, 5), not {walk!r}")
        train, test = (integer_argument("each part of walk", each, 1) or 1 for each in walk)
        return Scheme(0, (train, test), False)

    def splits(self, count: int, seed: int, name: str, span: Span | None) -> list[Split]:
        """Cut the `count` members of the set `name`, or say that they are too few."""
        every = np.arange(count)
        if count < (least := self.walk[0] + 1 if self.walk else self.folds):
            hint = "solve on fewer members" if self.walk else "take fewer folds"
            message = f"too little history: '{name}' has {counted(count, 'member')}, and these runs need {least:,}"
            raise ModelError(message, span, hint if count > 1 else "validation needs at least two outcomes")
        if self.walk:
            train, test = self.walk
            return [Split(every[at - train : at], every[at : at + test]) for at in range(train, count, test)]
        order = np.random.default_rng(seed).permutation(count) if self.shuffle else every
        return [Split(np.setdiff1d(every, test), np.sort(test)) for test in np.array_split(order, self.folds)]

    def record(self) -> dict[str, Any]:
        """Return the scheme as JSON holds it."""
        return {"folds": self.folds or None, "walk": self.walk and list(self.walk), "shuffle": self.shuffle}
