"""Whether the tails of the laws are light enough for statistics from draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.model.ir.columns import EXP, FUNCTION, POWER, SQUARE, TIMES
from rocc.model.ir.functions import Operation
from rocc.model.ir.model import Model
from rocc.model.laws.base import FiniteLaw, Law


def has_variance(model: Model, laws: Sequence[Law]) -> bool:
    """Return whether the costs are sure to have a finite variance, as a confidence interval needs.

    Under a heavy tail that takes a law with a variance, and costs that grow no faster than its factors.
    """
    index = min((law.tail_index().min(initial=np.inf) for law in laws), default=np.inf)
    columns = model.columns
    is_faster = (
        np.isin(columns.kind[: columns.size], (SQUARE, POWER, EXP, TIMES, FUNCTION)) & columns.random[: columns.size]
    )
    is_quotient = (columns.kind[: columns.size] == FUNCTION) & (columns.parameter[: columns.size] == Operation.POWER)
    if is_quotient.any() and not all(isinstance(law, FiniteLaw) for law in laws):  # a divisor may come near 0
        return False
    return bool(index == np.inf or (index > 2 and not is_faster.any() and not model.products))
