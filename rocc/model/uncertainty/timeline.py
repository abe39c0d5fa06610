"""The stages of a model: the order in which its factors become known, read from what the recourse observes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from rocc.common.arrays import Ints, distinct_rows, largest
from rocc.errors import Obstacle
from rocc.model.ir.model import Model


class Timeline(NamedTuple):
    """A stage begins when its factors become known, and ends with its decisions. Stage 0 knows nothing."""

    of_factor: Ints  # 0 for the constant, and for a factor that cannot vary
    of_recourse: Ints
    last: int


def timeline(model: Model) -> Timeline:
    """Number the stages. Raises `Obstacle` if some decision forgets what an earlier one has observed."""
    recourse, (lower, upper) = model.recourse, model.ambiguity.support.hull
    varies = (lower < upper) & (np.arange(len(lower)) > 0)
    seen = recourse.sees.tocoo()
    view, factor = (each[varies[seen.col]].astype(np.int64) for each in (seen.row, seen.col))
    unseen = -np.bincount(factor, minlength=len(varies))  # the fewer observe a factor, the later it comes
    stated = np.zeros(len(varies)) if model.stages is None else np.nan_to_num(model.stages, nan=np.inf)
    of_factor = np.zeros(len(varies), np.int64)
    of_factor[varies] = 1 + distinct_rows(np.column_stack([unseen, stated])[varies])[1]
    of_view = largest(view, of_factor[factor], seen.shape[0], 0)
    known = np.cumsum(np.bincount(of_factor[varies], minlength=1))
    if (known[of_view] != np.bincount(view, minlength=len(of_view))).any():
        raise _forgetting(model, sparse.csr_array((np.ones(len(view)), (view, factor)), seen.shape))
    return Timeline(of_factor, of_view[recourse.stage], int(of_factor.max()))


def _forgetting(model: Model, sees: sparse.csr_array[np.float64]) -> Obstacle:
    """Name two decisions of which neither observes all that the other does."""
    order = np.argsort(np.diff(sees.indptr), kind="stable")
    lost = (sees[order[:-1]] > sees[order[1:]]).tocoo()
    at = int(lost.row.argmin())
    views = order[lost.row[at]], order[lost.row[at] + 1]
    earlier, later = (int(model.policy.tags[(model.recourse.stage == view).argmax()]) for view in views)
    name, factor = model.origins.describe, int(model.ambiguity.tags[lost.col[at]])
    return Obstacle(
        f"{name(later)} does not observe {name(factor)}, though {name(earlier)} does",
        model.origins.span(later),
        "to remember the past, write 'stage t' or 'observes(z[s] for s in 1..t)'",
    )
