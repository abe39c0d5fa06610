"""The adversary for a policy of many stages: whole paths of the one distribution."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rocc.audit.adversary import Loss, Weights
from rocc.common.arrays import Floats
from rocc.errors import ModelError
from rocc.model.ir.facts import Scenarios
from rocc.model.ir.model import Model
from rocc.model.laws.base import UnivariateLaw
from rocc.model.uncertainty import finite
from rocc.plans.multistage.policy import StagePolicy
from rocc.plans.policies.base import Policy

_LISTED = 2500  # paths, up to which all are followed


class Paths:
    """Every path of a small tree; or else the paths that the policy has drawn, and some made of extreme outcomes."""

    def __init__(self, model: Model, policy: Policy) -> None:
        assert isinstance(policy, StagePolicy)
        self.weights: Floats | None = None
        self.z, self.extremes = policy.sample.z, np.zeros((model.ambiguity.count, 0))
        if policy.lattice.path_count() <= _LISTED and (listed := _listed(model)):
            self.z, self.weights = listed.values.T, listed.weights
        else:
            self.extremes = extreme_paths(model, self.z)

    def distributions(self, losses: Sequence[Loss]) -> Iterator[Weights]:
        """Yield the distribution itself, if its paths are listed."""
        if self.weights is not None:
            yield Weights(self.weights)

    def draws(self, count: int) -> None:
        """Draw nothing more."""


def _listed(model: Model) -> Scenarios | None:
    """List the paths, unless factors that the policy ignores make them too many."""
    try:
        found = finite.enumerated(model.ambiguity, model.origins, "", None)
    except ModelError:
        return None
    return found if len(found.weights) <= _LISTED else None


def extreme_paths(model: Model, drawn: Floats) -> Floats:
    """Return paths on which each independent factor keeps to the least, or to the greatest, value that was drawn."""
    is_free = model.ambiguity.follows(UnivariateLaw)
    low, high = drawn.min(axis=1), drawn.max(axis=1)
    is_odd = np.arange(len(low)) % 2 == 1
    ends = np.column_stack([low, high, np.where(is_odd, low, high), np.where(is_odd, high, low)])
    return np.where(is_free[:, None], ends, drawn[:, :4])
