"""Laws whose tails fall like a power. They have no moment-generating function, and may have no variance."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.laws.base import Condition, UnivariateLaw


class Pareto(UnivariateLaw):
    """The Pareto law: `P(z > t) = (scale / t)^shape`, from `scale` on."""

    name, signature = "pareto", "shape, scale"

    def condition(self) -> Condition:
        shape, scale = self.parameters
        return Condition((shape > 1) & (scale > 0), "the shape is above 1, or there is no mean; the scale is positive")

    def support(self) -> tuple[Floats, Floats]:
        return self.parameters[1], self.filled(np.inf)

    def mean(self) -> Floats:
        shape, scale = self.parameters
        return scale * shape / (shape - 1)

    def std(self) -> Floats:
        shape, scale = self.parameters
        ratio = np.divide(shape, shape - 2, out=self.filled(np.inf), where=shape > 2)
        return np.asarray(scale / (shape - 1) * np.sqrt(ratio))

    def mad(self) -> Floats:
        shape, scale = self.parameters
        return 2 * scale / (shape - 1) * np.exp((shape - 1) * np.log1p(-1 / shape))

    def deviations(self) -> tuple[Floats, Floats]:
        return self.filled(np.inf), self.filled(np.nan)

    def tail_index(self) -> Floats:
        return self.parameters[0]

    def sf(self, a: Floats) -> Floats:
        shape, scale = self.parameters
        return (scale / np.maximum(a, scale)) ** shape

    def partial_mean(self, a: Floats) -> Floats:
        shape, scale = self.parameters
        return self.mean() * (scale / np.maximum(a, scale)) ** (shape - 1)

    def ppf(self, level: Floats) -> Floats:
        shape, scale = self.parameters
        return scale * np.exp(-np.log1p(-level) / shape)


class Student(UnivariateLaw):
    """Student's t law with `df` degrees of freedom, times `scale`, plus `centre`."""

    name, signature = "student", "df, centre, scale"

    def condition(self) -> Condition:
        df, _, scale = self.parameters
        return Condition((df > 1) & (scale > 0), "df is above 1, or there is no mean; the scale is positive")

    def support(self) -> tuple[Floats, Floats]:
        return self.filled(-np.inf), self.filled(np.inf)

    def mean(self) -> Floats:
        return self.parameters[1]

    def std(self) -> Floats:
        df, _, scale = self.parameters
        return np.asarray(scale * np.sqrt(np.divide(df, df - 2, out=self.filled(np.inf), where=df > 2)))

    def mad(self) -> Floats:
        from scipy import special

        df, _, scale = self.parameters
        return np.asarray(2 * scale * np.sqrt(df / np.pi) * special.poch(df / 2, 0.5) / (df - 1))

    def deviations(self) -> tuple[Floats, Floats]:
        return self.filled(np.inf), self.filled(np.inf)

    def tail_index(self) -> Floats:
        return self.parameters[0]

    def sf(self, a: Floats) -> Floats:
        from scipy import special

        df, centre, scale = self.parameters
        return special.stdtr(df, (centre - a) / scale)

    def partial_mean(self, a: Floats) -> Floats:
        df, centre, scale = self.parameters
        decay = np.exp((1 - df) / 2 * np.log1p(((a - centre) / scale) ** 2 / df))
        return centre * self.sf(a) + self.mad() / 2 * decay

    def ppf(self, level: Floats) -> Floats:
        from scipy import special

        df, centre, scale = self.parameters
        return centre + scale * special.stdtrit(df, level)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        df, centre, scale = self.parameters
        return centre + scale * rng.standard_t(df, (count, len(self.factors)))
