"""Means of smooth functions from moments: `E a^2 = (E a)^2 + var a`, `E norm(a) <= sqrt(sum E a_i^2)`, and
`E exp(a)` from the MGF. What these cannot take is left to an affine bound over the support."""

from __future__ import annotations

import numpy as np

from rocc.arrays import Bools, flags
from rocc.assembly.epigraphs import epigraph
from rocc.bounds.covariance import Covariance
from rocc.ir.affine import Affine
from rocc.ir.columns import EXP, NORM, SQUARE
from rocc.ir.knowledge import Knowledge
from rocc.lower.distribution import Distribution


def by_moments(distribution: Distribution, cost: Affine, is_attained: bool) -> tuple[Affine, Affine]:
    """A bound on the mean of some entries of each row, and the other entries.

    `is_attained` says that some distribution has all the variances that the facts allow.
    """
    builder, knowledge, columns = distribution.builder, distribution.knowledge, distribution.builder.columns
    entries = np.flatnonzero(columns.is_smooth(cost))
    kind, tags = columns.kind[cost.column[entries]], cost.tags[cost.row[entries]]
    owner, arguments = columns.arguments(cost.column[entries], tags)
    bound, covariance = [Affine.zeros(len(entries))], Covariance(builder, knowledge)

    def all_are(factors: Bools) -> Bools:
        wrong = columns.is_atom(arguments) | ((arguments.factor > 0) & ~factors[arguments.factor])
        return ~flags(owner[arguments.any(wrong)], len(entries))

    has_variance = all_are(covariance.up & covariance.down & _is_tighter_than_support(knowledge))
    is_lawful, is_endless = all_are(knowledge.follows()), ~all_are(knowledge.bounded)
    by_variance = has_variance & ((kind == SQUARE) | ((kind == NORM) & is_endless))
    by_mgf = (kind == EXP) & all_are(knowledge.tags >= 0) & (is_lawful | is_endless)
    for mine, form in ((by_variance & (kind == SQUARE), SQUARE), (by_variance & (kind == NORM), NORM)):
        if mine.any():
            a, number = arguments[mine[owner]], (np.cumsum(mine) - 1)[owner[mine[owner]]]
            both = np.tile(np.arange(a.size), 2)
            farthest = builder.maximum(covariance.mean(Affine.stack([a, -a])), both, a.size)
            size = builder.norm(Affine.stack([farthest, covariance.std(a)]), np.tile(number, 2), int(mine.sum()))
            size = epigraph(builder, SQUARE, size, np.arange(size.size), tags[mine]) if form == SQUARE else size
            bound.append(size.sum(np.flatnonzero(mine), len(entries)))
            is_exact = form == SQUARE and (is_attained or is_lawful[mine].all())
            text = "mean of a square or norm, from means and covariances"
            builder.trace.note(tags[mine], text, "exact" if is_exact else "safe")
    if by_mgf.any():
        exponents, own = arguments[by_mgf[owner]], tags[by_mgf]
        logarithms = distribution.log_mgf(exponents, Affine.of(np.ones(exponents.size), own))
        bound.append(
            epigraph(builder, EXP, logarithms, np.arange(len(own)), own).sum(np.flatnonzero(by_mgf), len(entries))
        )
        builder.trace.note(own, "mean of an exponential, from the MGF", "exact" if is_lawful[by_mgf].all() else "safe")
    value = (Affine.add(bound) * cost.value[entries]).sum(cost.row[entries], cost.size)
    return value, cost.only(~flags(entries[by_variance | by_mgf], len(cost.row)))


def _is_tighter_than_support(knowledge: Knowledge) -> Bools:
    (lower, upper), mean = knowledge.support.hull, knowledge.means.lower
    with np.errstate(invalid="ignore"):
        is_within = knowledge.mean_known & (knowledge.spread**2 <= (upper - mean) * (mean - lower) * (1 + 1e-9))
    return np.asarray(~knowledge.bounded | is_within)
