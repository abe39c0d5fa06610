"""Data that a model has read once, to elaborate it again on a part of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import Array, Ints
from rocc.errors import ModelError
from rocc.frontend.elaborate.frames import Index


class Replay(NamedTuple):
    """Sets and parameters that take the place of their definitions. Labels are codes into `texts`."""

    texts: Sequence[str] = ()
    sets: Mapping[str, Ints] = {}
    params: Mapping[str, tuple[Ints, Array]] = {}  # the keys and their values; NaN where the default applies

    def values(self, name: str, keys: Ints) -> Array:
        """Return a parameter's values at these keys. A number that it lacks is NaN."""
        known, values = self.params[name]
        position = Index(known).find(keys) if keys.shape[1] else np.zeros(len(keys), np.int64)
        if (position >= 0).all():
            return values[position]
        if values.dtype != np.float64:
            raise ModelError(f"on a part of the history, '{name}' has elements that it lacks on the whole")
        return np.append(values, np.nan)[position]
