"""Closed forms for an affine function of normal factors, with mean `m` and standard deviation `s`."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine

_CHORDS = 1000  # they lie within about 1e-6 s of the curve


def quantile(risk: Floats) -> Floats:
    """The standard normal's level that is exceeded with this probability."""
    from statistics import NormalDist

    levels, number = np.unique(risk, return_inverse=True)
    return np.asarray(-np.vectorize(NormalDist().inv_cdf, otypes=[float])(levels)[number])


def density(x: Floats) -> Floats:
    """Return the standard normal density."""
    return np.asarray(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi))


def positive_part(builder: Builder, mean: Affine, std: Affine) -> Affine:
    """Bound `E max(a, 0) = s f(m / s)` for one row, by chords of `f(x) = x cdf(x) + density(x)`."""
    from statistics import NormalDist

    x = -np.sqrt(2) * quantile(np.arange(1, _CHORDS) / _CHORDS)  # close together where `f` bends
    f = x * np.vectorize(NormalDist().cdf)(x) + density(x)
    slopes = np.concatenate([[0], np.diff(f) / np.diff(x), [1]])
    heights, each = np.append(f[0], f - slopes[1:] * x), np.zeros(len(slopes), np.int64)
    m, s = builder.variables(mean.tags), builder.variables(mean.tags)
    builder.nonnegative(Affine.stack([m - mean, s - std]))
    return builder.maximum(m[each] * slopes + s[each] * heights, each, 1)
