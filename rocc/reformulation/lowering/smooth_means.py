"""Means of smooth functions from moments: `E a^2 = (E a)^2 + var a`, `E norm(a) <= sqrt(sum E a_i^2)`, and
`E exp(a)` from the MGF. What these cannot take is left to an affine bound over the support."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, flags, uncancelled
from rocc.model.assembly.epigraphs import epigraph
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.columns import EXP, LOG, NORM, POWER, SQUARE, Columns
from rocc.model.ir.intervals import enclosure
from rocc.model.laws.marginal import marginal_of
from rocc.model.risk.deviations import entries_of
from rocc.reformulation.bounds.covariance import Covariance
from rocc.reformulation.lowering.worst_case_risk import WorstCaseRisk


def by_moments(lowering: WorstCaseRisk, cost: Affine, is_attained: bool) -> tuple[Affine, Affine]:
    """A bound on the mean of some entries of each row, and the other entries.

    `is_attained` says that some distribution has all the variances that the facts allow.
    """
    builder, ambiguity, columns = lowering.builder, lowering.ambiguity, lowering.builder.columns
    entries = np.flatnonzero(columns.is_smooth(cost))
    kind, tags = columns.kind[cost.column[entries]], cost.tags[cost.row[entries]]
    owner, arguments = columns.arguments(cost.column[entries], tags)
    bound, covariance = [Affine.zeros(len(entries))], Covariance(builder, ambiguity)

    def all_are(factors: Bools) -> Bools:
        """Find the functions whose arguments are affine in only these factors."""
        wrong = columns.is_atom(arguments) | ((arguments.factor > 0) & ~factors[arguments.factor])
        return ~flags(owner[arguments.any(wrong)], len(entries))

    has_variance = all_are(covariance.up & covariance.down & _is_tighter_than_support(ambiguity))
    is_lawful, is_endless = all_are(ambiguity.follows()), ~all_are(ambiguity.bounded)
    by_variance = has_variance & ((kind == SQUARE) | ((kind == NORM) & is_endless))
    by_mgf = (kind == EXP) & all_are(ambiguity.tags >= 0) & (is_lawful | is_endless)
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
        logarithms = lowering.log_mgf(exponents, Affine.of(np.ones(exponents.size), own))
        bound.append(
            epigraph(builder, EXP, logarithms, np.arange(len(own)), own).sum(np.flatnonzero(by_mgf), len(entries))
        )
        builder.trace.note(own, "mean of an exponential, from the MGF", "exact" if is_lawful[by_mgf].all() else "safe")
    by_quadrature = (kind == LOG) & is_lawful & _reach_zero(lowering, owner, arguments, len(entries))
    if by_quadrature.any():
        means = _mean_logarithms(ambiguity, arguments[by_quadrature[owner]])
        by_quadrature[by_quadrature] = np.isfinite(means)
        bound.append(Affine.of(means[np.isfinite(means)]).sum(np.flatnonzero(by_quadrature), len(entries)))
        builder.trace.note(tags[by_quadrature], "mean of a logarithm, by quadrature")
    by_cells = np.isin(kind, (SQUARE, POWER)) & ~by_variance
    if by_cells.any():
        from rocc.reformulation.lowering.mean_powers import on_grids

        by_cells[by_cells], powers = on_grids(lowering, cost.column[entries[by_cells]], tags[by_cells])
        bound.append(powers.sum(np.flatnonzero(by_cells), len(entries)))
    value = (Affine.add(bound) * cost.value[entries]).sum(cost.row[entries], cost.size)
    return value, cost.only(~flags(entries[by_variance | by_mgf | by_quadrature | by_cells], len(cost.row)))


def root_mean_by_moments(lowering: WorstCaseRisk, squares: Affine, is_attained: bool) -> Affine | None:
    """Bound the root of the mean of each sum of squares; None unless its terms are affine in factors with variances."""
    builder, ambiguity, columns = lowering.builder, lowering.ambiguity, lowering.builder.columns
    (expr, is_centred, owner, count), covariance = (
        entries_of(columns, squares, one_sided=True),
        Covariance(builder, ambiguity),
    )
    off = np.flatnonzero(~is_centred)
    has_mean = (covariance.up & covariance.down)[expr[off].slope.factor].all()
    if columns.is_atom(expr).any() or not has_mean or np.isinf(ambiguity.std_bound[expr.slope.factor]).any():
        return None
    is_two_sided = not columns.is_atom(entries_of(columns, squares).expr).any()
    is_exact = is_two_sided and (is_attained or ambiguity.follows()[expr.slope.factor].all())
    builder.trace.note(squares.tags, "a deviation, from means and covariances", "exact" if is_exact else "safe")
    ends = covariance.mean(Affine.stack([expr[off], -expr[off]]))
    farthest = builder.maximum(ends, np.tile(np.arange(len(off)), 2), len(off))
    return builder.norm(Affine.stack([farthest, covariance.std(expr)]), np.append(owner[off], owner), count)


def _reach_zero(lowering: WorstCaseRisk, owner: Ints, arguments: Affine, count: int) -> Bools:
    """The functions of one factor whose argument falls to 0. No affine function lies below their logarithm."""
    is_single = (arguments.count(arguments.factor > 0) == 1) & ~arguments.any(arguments.column > 0)
    least = lowest(lowering.builder.columns, arguments[is_single], lowering.ambiguity)
    return flags(owner[is_single][least == 0], count)


def lowest(columns: Columns, arguments: Affine, ambiguity: AmbiguitySet) -> Floats:
    """What each function of the factors is at least, or 0 if that is so but for rounding."""
    least = enclosure(columns, arguments, *ambiguity.support.hull)[0]
    return uncancelled(least, 2 * np.abs(arguments.constant))


def _mean_logarithms(ambiguity: AmbiguitySet, arguments: Affine) -> Floats:
    """Return `E log(a)` where each `a` is a multiple of a factor's distance from an end of its law; NaN if that has
    atoms.

    It is the integral over the law's quantiles, by the tanh-sinh rule, which takes the endless slope at that end.
    """
    steps = np.arange(-3.0, 3.01, 1 / 32)
    levels = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    weights = np.cosh(steps) * levels * (1 - levels)
    slope, means = arguments.slope, np.full(arguments.size, np.nan)
    for factor in np.unique(slope.factor).tolist():
        law, mine = marginal_of(ambiguity.facts.laws, factor), slope.factor == factor
        if law and law.points is None:
            quantiles, rate = law.law.ppf(levels), slope.value[mine] / ambiguity.scaling.scale[factor]
            distances = np.where(rate[:, None] > 0, quantiles - law.lower, law.upper - quantiles)
            means[mine] = np.log(np.abs(rate)) + np.log(distances.clip(tolerances.TINY)) @ weights / weights.sum()
    return means


def _is_tighter_than_support(ambiguity: AmbiguitySet) -> Bools:
    """Find the factors whose variance says more than their support does."""
    (lower, upper), mean = ambiguity.support.hull, ambiguity.means.lower
    with np.errstate(invalid="ignore"):
        is_within = ambiguity.mean_known & (
            ambiguity.std_bound**2 <= (upper - mean) * (mean - lower) * (1 + tolerances.FACTS_AGREE)
        )
    return np.asarray(~ambiguity.bounded | is_within)
