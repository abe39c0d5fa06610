"""Risk measures from supports, moments, deviations and laws, through the unified bounds."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Bools, Floats, Ints, components, distinct, flags, pack, unique
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Choice
from rocc.model.ir.piecewise import Piecewise
from rocc.model.ir.trace import Code, Guarantee
from rocc.model.laws.continuous import Normal
from rocc.model.uncertainty import attained
from rocc.reformulation.bounds import normal as gaussian
from rocc.reformulation.bounds.base import free, reach, widened
from rocc.reformulation.bounds.covariance import Covariance
from rocc.reformulation.bounds.finiteness import require_finite
from rocc.reformulation.bounds.mgf import MomentGenerating
from rocc.reformulation.bounds.unified import ENABLES, Unified, select
from rocc.reformulation.bounds.worst_case import worst
from rocc.reformulation.lowering.continuous import ContinuousRisk
from rocc.reformulation.lowering.worst_case_risk import Link

_NO_MGF = "its law has no MGF that can be used on this side: use E or CVaR, or draw with 'option samples'"


class MomentRisk(ContinuousRisk):
    """Risk measures from supports, moments and laws."""

    is_strict = True  # whether a cost that is plainly infinite is refused here

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet, choice: Choice, unfold_sums: bool = False) -> None:
        super().__init__(builder, ambiguity, unfold_sums)
        self.choice = choice

    @cached_property
    def unified(self) -> Unified:
        """The bounds that apply, unified."""
        return Unified(
            self.builder, self.ambiguity, select(self.builder, self.ambiguity, self.choice), not self.choice.names
        )

    def _mean(self, a: Affine) -> Affine:
        """Bound the mean of affine rows."""
        return worst(self.builder, self.ambiguity.means, a)

    def expect(self, cost: Piecewise) -> Affine:
        size, tags = cost.base.size, cost.base.tags
        plain = cost.base * (cost.terms == 0)
        if self.is_strict:
            sides = reach(self.ambiguity.means)
            require_finite(self.builder, self.ambiguity, plain, *sides, "no known mean", "E(z) == m, or bounds")
        if not len(cost.row):
            slope = cost.base.slope
            self.trace.note(tags[slope.row], "expectation of an affine function, at the worst mean")
            if not self.ambiguity.mean_known[slope.factor].all():
                limited = slope.row[~attained.every_mean(self.ambiguity)[slope.factor]]
                self.trace.note(tags[limited], "a spread or a shape may rule out that mean", "safe")
            return self._mean(cost.base)
        cost = _common_part_out(_oriented(cost) if self.builder.oriented else cost)
        if self.is_strict:
            self._require_tails(_with_base(cost, ~np.logical_and(*self._tails)))
        value = self.unified.expected_maximum(cost.pieces, cost.term, tags[cost.row])
        self._report(
            tags,
            Code.MAXIMUM_BOUND,
            "expected maximum",
            self._has_one_worst_case(cost),
            int(np.bincount(cost.term).max()),
        )
        return self._mean(cost.base + value.sum(cost.row, size))

    def _has_one_worst_case(self, cost: Piecewise) -> bool:
        """Whether one distribution is the worst for all maxima of a row."""
        return bool(cost.terms.max() <= 1)

    def expectation(self, cost: Affine) -> Affine:
        cost = self.convex(cost)
        if not self.builder.columns.is_smooth(cost).any():
            return super().expectation(cost)
        from rocc.reformulation.lowering.smooth_means import by_moments

        value, rest = by_moments(self, cost, self._only_moments)
        return value + super().expectation(rest)

    def root_mean(self, squares: Affine) -> Affine:
        from rocc.reformulation.lowering.smooth_means import root_mean_by_moments

        found = root_mean_by_moments(self, squares, self._only_moments)
        return super().root_mean(squares) if found is None else found

    def neutral(self, cost: Affine) -> Affine:
        """Bound the limit of `log_mgf` as `k` grows.

        The MGF bound joins the others, so that the limit is no worse than a large `k`.
        """
        if self.choice.names:
            return self.expectation(cost)
        twin, bounds = MomentRisk(self.builder, self.ambiguity, self.choice, self.unfold_sums), self.unified.bounds
        if all(bound.name != "mgf" for bound in bounds):
            bounds = [MomentGenerating(self.builder, self.ambiguity), *bounds]
        twin.unified = Unified(self.builder, self.ambiguity, bounds, automatic=False)
        return twin.expectation(cost)

    def cvar(self, cost: Affine, risk: Floats) -> Affine:
        return self._tail(cost, risk, quantile=False)

    def quantile(self, cost: Affine, risk: Floats) -> Affine:
        return self._tail(cost, risk, quantile=True)

    def _tail(self, expr: Affine, risk: Floats, quantile: bool) -> Affine:
        """Bound a CVaR or a quantile: in closed form for normal factors, and else by the unified bounds."""
        cost, what = self.piecewise(expr), "chance" if quantile else "CVaR"
        base = cost.base.merged()
        affine, random = cost.terms == 0, base.any(base.factor > 0)
        normal = affine & self._is_normal(base)
        value, general = [base * (affine & ~random)], affine & random & ~normal
        if normal.any():
            value.append(self.normal_tail(base[normal], risk[normal], quantile).sum(np.flatnonzero(normal), expr.size))
        if general.any():
            self._require_tails(base[general])
            value.append(
                self._mean(self.unified.tail(base[general], risk[general])).sum(np.flatnonzero(general), expr.size)
            )
            self._report(base.tags[general], Code.TAIL_BOUND, f"{what} bound", not quantile or self._only_moments, 2)
        if not affine.all():
            value.append(
                self.piecewise_cvar(cost.select(~affine), risk[~affine]).sum(np.flatnonzero(~affine), expr.size)
            )
            if quantile:
                self.trace.note(base.tags[~affine], "the chance is bounded through CVaR", "safe")
        return Affine.add(value)

    def _is_normal(self, a: Affine) -> Bools:
        """The rows that take the closed forms."""
        others = a.any((a.factor > 0) & ~self.ambiguity.follows(Normal)[a.factor])
        return a.any(a.factor > 0) & ~others & (not self.choice.names)

    def shortfall(self, losses: Affine, unit: Affine, link: Link | None) -> Affine:
        losses = self.convex(losses).merged()
        if link or self.builder.columns.is_piecewise(losses).any() or not self._is_normal(losses).all():
            return super().shortfall(losses, unit, link)
        self.trace.note(losses.tags, "the shortfall of a normal target, from above to about 1e-6", "safe")
        std = Covariance(self.builder, self.ambiguity).std(losses)
        return gaussian.positive_part(self.builder, self._mean(losses) + unit, std)

    def normal_tail(self, a: Affine, risk: Floats, quantile: bool) -> Affine:
        """Return the CVaR or the quantile of affine rows in normal factors."""
        point = gaussian.quantile(risk)
        self.trace.note(a.tags, f"closed form of a normal {'quantile' if quantile else 'CVaR'}")
        if quantile and (point < 0).any():
            self.trace.note(a.tags[point < 0], "a level below 0.5 has no convex form, so it is raised to 0.5", "safe")
        multiple = np.maximum(point, 0) if quantile else gaussian.density(point) / risk
        return Affine.add([self._mean(a), Covariance(self.builder, self.ambiguity).std(a) * multiple])

    def log_mgf(self, cost: Affine, k: Affine) -> Affine:
        """Bound the log-MGF.

        For maxima, `k` is shared out between an affine part and each maximum, which is bounded by a sum.
        """
        builder, bound = self.builder, MomentGenerating(self.builder, self.ambiguity)
        found = _common_part_out(self.piecewise(cost))
        for part in (found.base * (found.terms == 0), found.pieces):
            require_finite(
                builder, self.ambiguity, part, bound.up, bound.down, "no finite MGF", ENABLES["mgf"], _NO_MGF
            )
        factors = unique(np.concatenate([found.base.slope.factor, found.pieces.slope.factor]))
        if (~bound.independent[factors]).sum() > 1:
            self.trace.note(cost.tags, "factors not stated to be independent share out the tolerance (Hölder)", "safe")
        if not len(found.row):
            exact = bound.is_exact(factors) and not len(self.ambiguity.facts.covariances) and self._means_are_free
            self.trace.note(
                cost.tags, "worst-case log-MGF of each factor", "exact" if exact else "safe", Code.MGF_BOUND
            )
            return bound.log_mgf(found.base, k)
        self.trace.note(
            cost.tags,
            "log-MGF of maxima: the tolerance is shared out, and a maximum bounded by a sum",
            "safe",
            Code.MGF_BOUND,
        )
        parts, row = _independent_parts(
            found, np.where(bound.independent & ~bound.tied, np.arange(self.ambiguity.count), 0)
        )
        shift = free(builder, widened(self.ambiguity.group, parts.pieces.sum(parts.term, len(parts.row))))
        own = builder.variables(cost.tags[row[parts.row]], lower=0)
        rest = k[row] - own.sum(parts.row, len(row))
        builder.nonnegative(rest[parts.terms > 0])
        each = bound.log_mgf(parts.pieces - shift[parts.term], own[parts.term])
        maxima = builder.log_sum_exp(each, np.ones(each.size), parts.term, own).sum(parts.row, len(row))
        return found.base.intercept + (bound.log_mgf(parts.base + shift.sum(parts.row, len(row)), rest) + maxima).sum(
            row, cost.size
        )

    @cached_property
    def _tails(self) -> tuple[Bools, Bools]:
        """The factors on which some bound can take a positive coefficient, and a negative one."""
        bounds = self.unified.bounds
        return np.logical_or.reduce([b.up for b in bounds]), np.logical_or.reduce([b.down for b in bounds])

    def _require_tails(self, a: Affine) -> None:
        """Refuse rows with a factor whose tail no bound takes."""
        (up, down), names = self._tails, self.choice.names
        lacks = f"nothing that the {' or '.join(sorted(names))} bound can use" if names else "no bound on its tail"
        remedy = "; or ".join(dict.fromkeys(ENABLES[name] for name in sorted(names or ("covariance", "support"))))
        require_finite(self.builder, self.ambiguity, a, up, down, lacks, remedy)

    def _report(self, tags: Ints, code: Code, what: str, may_be_exact: bool, pieces: int) -> None:
        """Record which bounds were used, and whether the result is exact."""
        used = list(self.unified.used)
        by_support = self._only_means and "support" in used
        by_moments = self._only_moments and ("sdp" in used or (pieces <= 2 and "covariance" in used))
        guarantee: Guarantee = "exact" if may_be_exact and (by_support or by_moments) else "safe"
        self._note_bounds(tags, code, what, used, guarantee)

    def _note_bounds(self, tags: Ints, code: Code, what: str, names: list[str], guarantee: Guarantee) -> None:
        """Record which bounds were used for `what`."""
        text = f"{what} from {' + '.join(names)}"
        self.trace.note(tags, f"{text}, unified" if len(names) > 1 else text, guarantee, code)
        self.trace.bounds |= set(self.unified.used)
        self.unified.used = {}

    @cached_property
    def _stated(self) -> set[str]:
        """The kinds of fact that the model states beside supports and means."""
        facts = self.ambiguity.facts
        kinds = (
            {fact.kind for fact in facts.marginals} | {"law" for _ in facts.laws} | {"cov" for _ in facts.covariances}
        )
        kinds |= {"law" for _ in facts.joint_laws} | {"general" for _ in facts.general}
        return kinds if self.ambiguity.count > 2 else kinds - {"independent", "uncorrelated"}

    @property
    def _only_means(self) -> bool:
        """Whether supports and means are all that is stated."""
        return not self._stated

    @property
    def _means_are_free(self) -> bool:
        """Whether no lower bound on a spread rules out the worst laws."""
        if "general" in self._stated:
            return False
        return not self._stated & {"std_floor", "mad_floor"} or bool(
            self.ambiguity.mean_known.all() and "mad" not in self._stated and not {"std", "mad_floor"} <= self._stated
        )

    @cached_property
    def _only_moments(self) -> bool:
        """Whether means and all covariances are known, and nothing else."""
        ambiguity = self.ambiguity
        open_ = np.isinf(ambiguity.support.lower) & np.isinf(ambiguity.support.upper) & (ambiguity.support.group < 0)
        loose = ambiguity.dispersion.covariance.block[1:][~ambiguity.shape.uncorrelated[1:]]
        known = (loose >= 0).all() and len(set(loose.tolist())) <= 1
        return bool(
            self._stated <= {"std", "std_floor", "cov", "uncorrelated"}
            and known
            and (open_ & ambiguity.mean_known)[1:].all()
        )


def _common_part_out(cost: Piecewise) -> Piecewise:
    """Move what all pieces of a maximum share of the factors into the base."""
    pieces = cost.pieces.merged()
    term = cost.term[pieces.row]
    first, number = distinct(term, pieces.factor, pieces.column, pieces.value.view(np.int64))
    shared = (np.bincount(number, minlength=len(first))[number] == np.bincount(cost.term)[term]) & (pieces.factor > 0)
    if not shared.any():
        return cost._replace(pieces=pieces)
    common = pieces.only(shared & flags(first, len(term))).sum(cost.row[cost.term], cost.base.size)
    return cost._replace(base=cost.base + common, pieces=pieces.only(~shared))


def _oriented(cost: Piecewise) -> Piecewise:
    """Write `p y + p max(-y, 0)` as `max(0, p y)`. With a vast `p`, a solver would have to make the two terms cancel.

    Each row takes out of its maxima the pieces that cancel terms of its base, and keeps their difference.
    """
    pieces, base = cost.pieces.merged(), cost.base.merged()
    row = cost.row[cost.term]  # by piece
    keys = pack(
        [
            np.append(*pair)
            for pair in ((base.row, row[pieces.row]), (base.factor, pieces.factor), (base.column, pieces.column))
        ],
        len(base.row) + len(pieces.row),
    )
    own, theirs = np.split(keys, [len(base.row)])
    at = np.searchsorted(own, theirs)
    beside = np.where(np.append(own, -1)[at] == theirs, np.append(base.value, 0)[at], 0)
    cancels = (np.abs(beside + pieces.value) < tolerances.FACTS_AGREE * np.abs(beside)) & (pieces.column > 0)
    unfold_sums = np.flatnonzero((pieces.count(cancels) == pieces.count()) & (pieces.count() > 0))
    unfold_sums = unfold_sums[distinct(cost.term[unfold_sums])[0]]
    unfold_sums = unfold_sums[distinct(row[unfold_sums], pieces[unfold_sums].classes())[0]]
    taken = pieces[unfold_sums].sum(cost.term[unfold_sums], len(cost.row))
    return cost._replace(
        base=(base + taken.sum(cost.row, base.size)).merged(), pieces=(pieces - taken[cost.term]).merged()
    )


def _with_base(cost: Piecewise, factors: Bools) -> Affine:
    """Add to each piece what the base has of these factors in its maximum, which may cancel them."""
    base, own = (part.slope.only(factors[part.slope.factor]) for part in (cost.base, cost.pieces))
    base, width = base[cost.row], len(factors)
    shared = np.isin(base.row * width + base.factor, cost.term[own.row] * width + own.factor)
    return cost.pieces + base.only(shared)[cost.term]


def _independent_parts(cost: Piecewise, cluster: Ints) -> tuple[Piecewise, Ints]:
    """Cut each row's random part into sums that share no cluster of factors. Returns them, and the row of each."""
    base, pieces, terms = cost.base.slope, cost.pieces.slope, len(cost.row)
    rows = np.concatenate([base.row, cost.row[cost.term[pieces.row]]])
    first, node = distinct(rows, cluster[np.concatenate([base.factor, pieces.factor])])
    part = components(cost.term[pieces.row], terms + node[len(base.row) :], terms + len(first))
    row = np.zeros(int(part.max()) + 1, np.int64)
    row[part] = np.concatenate([cost.row, rows[first]])
    spread = Affine(
        len(row), part[terms + node[: len(base.row)]], base.factor, base.column, base.value, cost.base.tags[row]
    )
    return cost._replace(base=spread, row=part[:terms]), row
