"""What each law implies, and how to draw from it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rocc.common.arrays import Floats
from rocc.common.limits import check_size
from rocc.model.ir.affine import Affine
from rocc.model.ir.facts import Covariances, Fact, Facts, Law, Relation

FURTHER = ("lognormal", "triangular", "gamma", "weibull", "beta", "binomial")  # SciPy is loaded only for these


class Summary(NamedTuple):
    lower: Floats
    upper: Floats
    mean: Floats
    std: Floats
    mad: Floats
    symmetric: Floats  # 1 where it is so about the middle of a bounded support


def frozen(law: Law) -> Any:
    """One of the `FURTHER` laws as SciPy has it, with an entry for each factor."""
    from scipy import stats

    first, second, last = law.parameters[0], law.parameters[1], law.parameters[-1]
    match law.kind:
        case "lognormal":
            return stats.lognorm(second, scale=np.exp(first))
        case "triangular":
            return stats.triang((second - first) / (last - first), first, last - first)
        case "gamma":
            return stats.gamma(first, scale=second)
        case "weibull":
            return stats.weibull_min(first, scale=second)
        case "beta":
            return stats.beta(first, second)
    return stats.binom(first.astype(np.int64), second)


def as_discrete(law: Law) -> Law:
    """A binomial law as a table of values and probabilities. Any other stays as it is."""
    if law.kind != "binomial":
        return law
    count = int(law.parameters[0].max(initial=0)) + 1
    check_size(count * len(law.factors), "terms")
    points = np.arange(count, dtype=np.float64)[:, None] + np.zeros(len(law.factors))
    return law._replace(kind="discrete", parameters=(points.T, frozen(law).pmf(points).T))


def with_moments_of_joint_laws(facts: Facts) -> Facts:
    """The facts, with the means, covariances and deviations that each joint normal law implies."""
    facts = facts.copy()
    for law in facts.joint_laws:
        (mean, root), at, span = law.parameters, law.factors, law.span
        covariance, (first, second) = root @ root.T, np.triu_indices(len(at))
        facts.means.append(Relation(Affine.unit(factors=at) - mean, True, span))
        facts.covariances.append(Covariances(at[first], at[second], covariance[first, second], span))
        facts.marginals += [Fact(kind, at, np.sqrt(covariance.diagonal()), span) for kind in ("fdev", "bdev")]
    return facts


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
        case "joint normal":
            return summary(Law("normal", law.factors, (first, np.sqrt((last**2).sum(axis=1))), law.span))
        case kind if kind in FURTHER:
            known = frozen(law)
            lower, upper = (np.asarray(end, np.float64) + no for end in known.support())
            if kind == "binomial":
                lower, upper = first * (last == 1), first * (last > 0)
            mean = known.mean()
            is_even = np.isclose(mean, (lower + upper) / 2, rtol=0, atol=1e-12 * np.nan_to_num(upper - lower))
            return Summary(lower, upper, mean, known.std(), no + np.nan, 1.0 * is_even)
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
        case "joint normal":
            return np.asarray(first + rng.standard_normal((count, last.shape[1])) @ last.T)
        case kind if kind in FURTHER:
            return np.asarray(frozen(law).rvs(shape, random_state=rng), np.float64)
        case "block":
            return np.asarray(first.T[rng.choice(first.shape[1], count, p=last[0])])
    edges = np.cumsum(last, axis=1)
    edges = edges / edges[:, -1:] + np.arange(len(first))[:, None]  # all factors' cumulative laws, end to end
    picks = np.searchsorted(edges.reshape(-1), rng.random(shape) * (1 - 1e-10) + np.arange(len(first)), side="right")
    return np.asarray(first.reshape(-1)[picks])
