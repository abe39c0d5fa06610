"""What each law implies, and how to draw from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rocc.arrays import Floats
from rocc.ir.facts import Law


class Summary(NamedTuple):
    lower: Floats
    upper: Floats
    mean: Floats
    std: Floats
    mad: Floats
    symmetric: Floats  # 1 where it is so about the middle of a bounded support


def summary(law: Law) -> Summary:
    first, last = law.parameters[0], law.parameters[-1]
    endless, no = np.full(len(first), np.inf), np.zeros(len(first))
    match law.kind:
        case "normal":
            reach = np.where(last > 0, endless, 0)
            return Summary(first - reach, first + reach, first, last, last * np.sqrt(2 / np.pi), no)
        case "uniform":
            return Summary(first, last, (first + last) / 2, (last - first) / np.sqrt(12), (last - first) / 4, no + 1)
        case "poisson":
            return Summary(no, np.where(first > 0, endless, 0), first, np.sqrt(first), no + np.nan, no)
        case "exponential":
            return Summary(
                first, np.where(last > first, endless, first), last, last - first, 2 * (last - first) / np.e, no
            )
    lower, upper = np.where(last > 0, first, np.inf).min(axis=1), np.where(last > 0, first, -np.inf).max(axis=1)
    mean = np.clip((first * last).sum(axis=1), lower, upper)
    gap = first - mean[:, None]
    odd = np.abs((gap**3 * last).sum(axis=1)) + np.abs(mean - (lower + upper) / 2) ** 3
    std = np.sqrt((gap**2 * last).sum(axis=1))
    return Summary(lower, upper, mean, std, (np.abs(gap) * last).sum(axis=1), 1.0 * (odd <= 1e-9 * std**3))


def draw(law: Law, count: int, rng: np.random.Generator) -> Floats:
    """`count` independent outcomes, one in each row."""
    first, last, shape = law.parameters[0], law.parameters[-1], (count, len(law.factors))
    match law.kind:
        case "normal":
            return first + last * rng.standard_normal(shape)
        case "uniform":
            return first + (last - first) * rng.random(shape)
        case "poisson":
            return rng.poisson(first, shape).astype(np.float64)
        case "exponential":
            return first + (last - first) * rng.standard_exponential(shape)
        case "block":
            return np.asarray(first.T[rng.choice(first.shape[1], count, p=last[0])])
    edges = np.cumsum(last, axis=1)
    edges = edges / edges[:, -1:] + np.arange(len(first))[:, None]  # all factors' cumulative laws, end to end
    picks = np.searchsorted(edges.reshape(-1), rng.random(shape) * (1 - 1e-10) + np.arange(len(first)), side="right")
    return np.asarray(first.reshape(-1)[picks])
