"""Laws under which several factors move together."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.laws.base import FiniteLaw, Law, UnivariateLaw
from rocc.model.laws.continuous import Normal
from rocc.model.laws.discrete import Discrete


class JointLaw(Law):
    """A law that ties its factors together."""

    @abstractmethod
    def marginals(self) -> UnivariateLaw:
        """Return the law of each factor on its own."""

    def support(self) -> tuple[Floats, Floats]:
        return self.marginals().support()

    def mean(self) -> Floats:
        return self.marginals().mean()

    def std(self) -> Floats:
        return self.marginals().std()

    def mad(self) -> Floats:
        return self.marginals().mad()


class JointNormal(JointLaw):
    """The multivariate normal law. Its parameters are the means, and a matrix `L` with `L L'` the covariance."""

    def marginals(self) -> UnivariateLaw:
        mean, root = self.parameters
        return Normal(self.factors, (mean, np.linalg.norm(root, axis=1)), self.span)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        mean, root = self.parameters
        return np.asarray(mean + rng.standard_normal((count, root.shape[1])) @ root.T)


class ScenarioLaw(JointLaw, FiniteLaw):
    """A `scenarios` block after the first. Column `s` of its table is scenario `s`."""

    def marginals(self) -> UnivariateLaw:
        return Discrete(self.factors, self.parameters, self.span)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        points, masses = self.parameters
        return np.asarray(points.T[rng.choice(points.shape[1], count, p=masses[0])])
