"""The MGF bound, in exponential cones. It rests on the worst log-MGF `L(a, k) = sup k log E exp(a / k)`:

`E max(a, 0) <= inf (k / e) exp(L / k)`, `CVaR(a) <= inf L - k ln g`, `E max_i a_i <= inf k log sum_i exp(L_i / k)`.

`L` adds over independent factors. Factors that may depend on each other share out `k` (Hölder's inequality), and so
do several facts about one factor, which share out its coefficient too.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from rocc.common.arrays import NO_INTS, Bools, Floats, Ints, distinct, flags
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.laws.base import MgfForm, ShiftedGamma, SumOfDraws
from rocc.model.laws.continuous import Normal
from rocc.model.laws.joint import JointNormal
from rocc.reformulation.bounds import extremal
from rocc.reformulation.bounds.base import Bound, reach, split, widened
from rocc.reformulation.bounds.deviation import chernoff, directed, quadratic
from rocc.reformulation.bounds.worst_case import worst


class Kind(NamedTuple):
    """One kind of fact. `log_mgf` takes factors, their coefficients and their `k`."""

    up: Bools
    down: Bools
    exact: Bools  # where some distribution that fits attains it
    log_mgf: Callable[[Ints, Affine, Affine], Affine]
    joint: bool = False  # the factors of one statement need not share out `k` among themselves


class MomentGenerating(Bound):
    """The bound from moment generating functions."""

    name = "mgf"
    takes_maxima = True

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet) -> None:
        super().__init__(builder, ambiguity)
        self.kinds = self._kinds()
        self.tied = ambiguity.support.group >= 0
        above, below = reach(ambiguity.support)
        self.up = np.logical_or.reduce([above, *(kind.up for kind in self.kinds)])
        self.down = np.logical_or.reduce([below, *(kind.down for kind in self.kinds)])
        self.independent = ambiguity.shape.independent & np.isinf(ambiguity.dispersion.poisson_mgf)

    def positive_part(self, a: Affine) -> Affine:
        k = self.builder.variables(a.tags, lower=0)
        return chernoff(self.builder, self.log_mgf(a, k), k)

    def tail(self, a: Affine, risk: Floats) -> Affine:
        k = self.builder.variables(a.tags, lower=0)
        return self.log_mgf(a, k) - k * np.log(risk)

    def expected_maximum(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        k = self.builder.variables(tags, lower=0)
        return self.builder.log_sum_exp(self.log_mgf(pieces, k[term]), np.ones(len(term)), term, k)

    def is_exact(self, factors: Ints) -> bool:
        """Whether the bound on the log-MGF of these factors is attained."""
        used = [(kind.up | kind.down)[factors] for kind in self.kinds]
        exact = np.logical_or.reduce([mine & kind.exact[factors] for mine, kind in zip(used, self.kinds, strict=True)])
        loose = ~self.independent[factors] | (self.ambiguity.means.group[factors] >= 0) | self.tied[factors]
        return bool((exact & (np.sum(used, axis=0) == 1) & ~loose).all())

    def log_mgf(self, a: Affine, k: Affine) -> Affine:
        """A bound on `L(a, k)` that holds no factors."""
        builder, a = self.builder, a.merged()
        pattern = a.pattern
        least, most = builder.signs(a.coefficients()[2])
        if self.tied[pattern.factor].any():
            pattern = widened(self.ambiguity.group, a)
            least, most = np.full(len(pattern.row), -np.inf), np.full(len(pattern.row), np.inf)
        at = pattern.factor
        takes = [(kind.up[at] & (most > 0)) | (kind.down[at] & (least < 0)) for kind in self.kinds]
        kinds = [kind for kind, taken in zip(self.kinds, takes, strict=True) if taken.any()]
        takes = [taken for taken in takes if taken.any()]
        by_support = self.tied[at] | ~np.logical_or.reduce([np.zeros(len(at), np.bool_), *takes])
        sure, *shares = split(builder, a, pattern, [by_support, *takes], constant=False)
        entries = [share.coefficients() for share in shares]
        tolerances = self._share_out(k, entries, kinds)
        value = [a.intercept, worst(builder, self.ambiguity.support, sure)]
        for kind, (rows, factors, slope), own in zip(kinds, entries, tolerances, strict=True):
            value.append(self.mean(kind.log_mgf(factors, slope, own).sum(rows, a.size)))
        return Affine.add(value).tagged(a.tags)

    def _share_out(self, k: Affine, entries: list[tuple[Ints, Ints, Affine]], kinds: list[Kind]) -> list[Affine]:
        """A `k` for each entry: the whole of it for each independent factor, and for all others together."""
        rows = np.concatenate([NO_INTS, *(rows for rows, _, _ in entries)])
        factors = np.concatenate([NO_INTS, *(factors for _, factors, _ in entries)])
        sizes = [len(rows) for rows, _, _ in entries]
        kind, joint = np.repeat(np.arange(len(sizes)), sizes), np.repeat([f.joint for f in kinds], sizes)
        budget = np.where(self.independent[factors], factors, 0)
        if len(kinds) == 1 and budget.all():
            return [k[rows]]
        first, slot = distinct(
            rows, budget, kind, np.where(joint, self.ambiguity.dispersion.mgf_fact[factors], factors)
        )
        leader, group = distinct(rows[first], budget[first])
        shared, available = np.bincount(group) > 1, k[rows[first]]
        parts = self.builder.variables(available.tags[shared[group]], lower=0).sum(
            np.flatnonzero(shared[group]), len(first)
        )
        self.builder.zero((parts.sum(group, len(leader)) - available[leader])[shared])
        return (parts + available * ~shared[group])[slot].split(sizes)

    def _kinds(self) -> list[Kind]:
        """List the ways to bound a factor's log-MGF that the facts allow."""
        ambiguity = self.ambiguity
        (lower, upper), (mean_up, mean_down) = ambiguity.support.hull, reach(ambiguity.means)
        forms = [(law.factors, form) for law in ambiguity.laws if (form := law.mgf()) is not None]
        has_form = flags(np.concatenate([NO_INTS, *(factors for factors, _ in forms)]), ambiguity.count)
        plain = ~(has_form | ambiguity.follows(Normal))
        by_mad = np.isfinite(ambiguity.dispersion.mad) & ~ambiguity.follows()
        by_variance = plain & (~by_mad | np.isfinite(ambiguity.dispersion.std) | ambiguity.shape.unimodal)
        stated = ~ambiguity.follows() | ambiguity.follows(Normal, JointNormal)
        up, down, limited = np.isfinite(upper), np.isfinite(lower), np.isfinite(ambiguity.dispersion.poisson_mgf)
        always, never = np.ones(ambiguity.count, np.bool_), np.zeros(ambiguity.count, np.bool_)
        is_attained = ~ambiguity.shape.unimodal & ~ambiguity.follows()
        kinds = [
            Kind(by_variance & up, by_variance & down, is_attained, partial(self._extremal, extremal.by_variance)),
            Kind(by_mad & up, by_mad & down, always, partial(self._extremal, extremal.by_absolute_deviation)),
            Kind(
                stated & np.isfinite(ambiguity.dispersion.fdev) & mean_up,
                stated & np.isfinite(ambiguity.dispersion.bdev) & mean_down,
                ambiguity.follows(Normal),
                self._deviations,
            ),
            Kind(limited, never, never, self._limited, joint=True),
        ]
        for factors, form in forms:
            place = np.full(ambiguity.count, -1)
            place[factors] = np.arange(len(factors))
            kinds.append(Kind(place >= 0, place >= 0, always, partial(self._of_law, form, place)))
        return kinds

    def _finite(self, points: Floats, masses: Floats, slope: Affine, k: Affine) -> Affine:
        """Bound the scaled log-MGF of discrete laws."""
        entry, point = np.nonzero(masses)
        return self.builder.log_sum_exp(slope[entry] * points[entry, point], masses[entry, point], entry, k)

    def _extremal(
        self, law: Callable[[extremal.MarginalFacts], tuple[Floats, Floats]], factors: Ints, slope: Affine, k: Affine
    ) -> Affine:
        """The larger of the two worst laws' log-MGFs, or one alone where the sign is known or they are the same."""
        ambiguity, builder = self.ambiguity, self.builder
        (lower, upper), (least, most) = (end[factors] for end in ambiguity.support.hull), builder.signs(slope)
        builder.nonnegative(Affine.stack([-slope[np.isinf(upper) & (most > 0)], slope[np.isinf(lower) & (least < 0)]]))
        one_law = (
            ambiguity.mean_known & (np.isinf(ambiguity.dispersion.std) | (law is extremal.by_absolute_deviation))
            | ambiguity.shape.symmetric
        )
        rises = np.isfinite(upper) & ((most > 0) | np.isinf(lower))
        falls = np.isfinite(lower) & (~rises | ((least < 0) & ~one_law[factors]))
        values = []
        for sign, side in ((1.0, rises), (-1.0, falls)):
            points, masses = law(extremal.MarginalFacts.of(ambiguity, factors[side], sign))
            values.append(self._finite(points * sign, masses, slope[side], k[side]))
        return builder.maximum(
            Affine.stack(values), np.append(np.flatnonzero(rises), np.flatnonzero(falls)), slope.size
        )

    def _deviations(self, factors: Ints, slope: Affine, k: Affine) -> Affine:
        """Bound the scaled log-MGF by forward and backward deviations."""
        forward, backward, each = (
            self.ambiguity.dispersion.fdev[factors],
            self.ambiguity.dispersion.bdev[factors],
            np.arange(len(factors)),
        )
        return slope.on(factors) + quadratic(
            self.builder, directed(self.builder, slope, forward, backward, each >= 0), each, k
        )

    def _of_law(self, form: MgfForm, place: Ints, factors: Ints, slope: Affine, k: Affine) -> Affine:
        """Return the exact log-MGF of a law, which is of the factors before they were standardised."""
        at, centre, scale = (
            place[factors],
            self.ambiguity.scaling.centre[factors],
            self.ambiguity.scaling.scale[factors],
        )
        if isinstance(form, SumOfDraws):
            copies = form.copies[at]
            points = (form.points[at] - (centre / np.maximum(copies, 1))[:, None]) / scale[:, None]
            return self._finite(points, form.masses[at], slope, k) * copies
        if isinstance(form, ShiftedGamma):
            waiting = self._waiting(factors, slope * (form.scale[at] / scale), k)
            return slope * ((form.shift[at] - centre) / scale) + waiting * form.shape[at]
        return self._growth(slope / scale, k, form.rate[at]) - slope * (centre / scale)

    def _limited(self, factors: Ints, slope: Affine, k: Affine) -> Affine:
        """Bound the scaled log-MGF by that of a Poisson law, for nonnegative slopes."""
        self.builder.nonnegative(slope[self.builder.signs(slope)[0] < 0])
        return self._growth(slope, k, self.ambiguity.dispersion.poisson_mgf[factors])

    def _growth(self, slope: Affine, k: Affine, rate: Floats) -> Affine:
        """Bound `rate (k exp(a / k) - k)`. A rate of 0 gets no cone, whose bound would run away as `k` falls."""
        known, ratio = _ratio(slope * (rate > 0), k)
        open_ = ~known & (rate > 0)
        bound = self.builder.variables(slope.tags[open_])
        self.builder.exponential(slope[open_], k[open_], k[open_] + bound)
        return (bound.sum(np.flatnonzero(open_), slope.size) + k.constant * np.expm1(np.minimum(ratio, 800))) * rate

    def _waiting(self, factors: Ints, slope: Affine, k: Affine) -> Affine:
        """Bound `-k log(1 - a / k)`, for an exponential law with the mean 1."""
        known, ratio = _ratio(slope, k)
        if (ratio >= 1).any():
            origins, at = self.builder.trace.origins, int(ratio.argmax())
            name = origins.describe(int(self.ambiguity.tags[factors[at]]))
            hint = f"an exponential tail needs kappa above {ratio[at] * k.constant[at]:g} here"
            raise ModelError(f"this is infinite: {name} has no finite MGF at this kappa", hint=hint)
        bound = self.builder.variables(slope.tags[~known])
        self.builder.exponential(-bound, k[~known], (k - slope)[~known])
        return bound.sum(np.flatnonzero(~known), slope.size) - k.constant * np.log1p(-ratio)


def _ratio(a: Affine, k: Affine) -> tuple[Bools, Floats]:
    """Where `a / k` is a number, and that number, else 0."""
    known = ~a.merged().varies & ~k.merged().varies & (k.constant > 0)
    return known, a.constant * known / np.where(known, k.constant, 1)
