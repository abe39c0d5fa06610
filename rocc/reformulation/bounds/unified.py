"""Unify the bounds that apply: split the argument among them, and add their values (infimal convolution).

The result is at least as tight as each alone. To add a kind of fact, write a `Bound` and list it in `select`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints
from rocc.errors import ModelError
from rocc.model.assembly.builder import Builder
from rocc.model.ir.affine import Affine
from rocc.model.ir.ambiguity import AmbiguitySet
from rocc.model.ir.model import Choice
from rocc.model.laws.base import FiniteLaw
from rocc.reformulation.bounds.base import Bound, Mirror, free, split, widened
from rocc.reformulation.bounds.covariance import Covariance
from rocc.reformulation.bounds.deviation import Deviation
from rocc.reformulation.bounds.mad import MeanAbsoluteDeviation
from rocc.reformulation.bounds.mgf import MomentGenerating
from rocc.reformulation.bounds.sdp import Semidefinite
from rocc.reformulation.bounds.support import Support
from rocc.reformulation.bounds.worst_case import worst

ENABLES = {
    "support": "bounds on it, as in 'random z in [low, high]'",
    "covariance": "its mean and 'std(z) <= s', or its covariances",
    "sdp": "its mean and 'std(z) <= s', or its covariances",
    "deviation": "'independent(z)', with a bounded support or with its mean, 'fdev(z) <= p' and 'bdev(z) <= q'",
    "mgf": "a law, a bounded support, or its mean with 'fdev' and 'bdev'",
}
_MIRRORED_TAIL = 0.1  # below this risk the mirror image of the MGF bound is left out; it doubles the cones for little


_AUTOMATIC = frozenset({"support", "mad", "deviation", "covariance"})
_MIRRORED = (Support, Deviation, MomentGenerating)  # these differ from their mirror images; the others are even


def select(builder: Builder, ambiguity: AmbiguitySet, choice: Choice) -> list[Bound]:
    """The bounds to unify, mirror images included. Later ones take what earlier ones leave, so they cost less."""
    names = choice.names or _AUTOMATIC | ({"mgf"} if _needs_mgf(ambiguity).any() else set())
    by_variance = Semidefinite if "sdp" in names else Covariance
    bounds: list[Bound] = []
    for kind in (Support, MeanAbsoluteDeviation, Deviation, MomentGenerating, by_variance):
        if kind.name in names:
            bound = kind(builder, ambiguity)
            if choice.names:
                _require_facts(bound, choice)
            lopsided = kind is MeanAbsoluteDeviation and not ambiguity.mean_known[1:].all()
            bounds += [Mirror(bound), bound] if lopsided or kind in _MIRRORED else [bound]
    return bounds


def _needs_mgf(ambiguity: AmbiguitySet) -> Bools:
    """Find the factors whose tails no other bound takes well: those with an MGF and no end."""
    found = np.isfinite(ambiguity.dispersion.poisson_mgf)
    for law in ambiguity.laws:
        found[law.factors] = not isinstance(law, FiniteLaw) and law.mgf() is not None
    return found


def _require_facts(bound: Bound, choice: Choice) -> None:
    """Refuse a bound that was asked for, but applies to no factor."""
    usable = (bound.up | bound.down) & (bound.ambiguity.shape.independent | (not isinstance(bound, Deviation)))
    if not isinstance(bound, Support) and not usable[1:].any():
        message = f"the {bound.name} bound needs facts that no factor has"
        raise ModelError(message, choice.span, f"for some factor, state {ENABLES[bound.name]}")


class Unified:
    """The best split of an argument among all bounds that apply."""

    def __init__(self, builder: Builder, ambiguity: AmbiguitySet, bounds: Sequence[Bound], automatic: bool) -> None:
        self.builder, self.ambiguity, self.bounds, self.automatic = builder, ambiguity, bounds, automatic
        self.used: dict[str, None] = {}  # the names of the bounds that took a share

    def _applicable(self, bounds: Sequence[Bound], pattern: Affine) -> list[Bound]:
        """The bounds that are worth a share of rows with these factors."""
        found = [bound for bound in bounds if bound.takes[pattern.factor].any()]
        if self.automatic and not _needs_mgf(self.ambiguity)[pattern.factor].any():
            found = [bound for bound in found if bound.name != "mgf"]
        if self.automatic and any(bound.name == "support" for bound in found):
            found = [bound for bound in found if not self._adds_nothing_to_support(bound)]
        return found or [Support(self.builder, self.ambiguity)]

    def _adds_nothing_to_support(self, bound: Bound) -> bool:
        """Whether a bound can be left out beside the support bound.

        For a lone factor, the support bound is already exact for all that its mean and support imply.
        """
        ambiguity = self.ambiguity
        stated = {
            "covariance": ambiguity.dispersion.std,
            "deviation": np.minimum(ambiguity.dispersion.fdev, ambiguity.dispersion.bdev),
        }.get(bound.name)
        return ambiguity.count == 2 and not ambiguity.laws and stated is not None and bool(np.isinf(stated[1]))

    def _shares(self, a: Affine, pattern: Affine, bounds: Sequence[Bound], constant: bool) -> list[Affine]:
        """Split each row among these bounds."""
        self.used |= dict.fromkeys(bound.name for bound in bounds)
        takes = [(bound.takes if constant else bound.up | bound.down)[pattern.factor] for bound in bounds]
        return split(self.builder, a, pattern, takes, constant)

    def positive_part(self, a: Affine, among: Sequence[Bound] | None = None) -> Affine:
        """Bound `E max(a, 0)`. A mirror image adds `a` and takes it off again, which swamps a vast penalty."""
        bounds = self.bounds if among is None else among
        is_vast = a.any((np.abs(a.value) > self.builder.penalty) & (a.column > 0))
        if not is_vast.any():
            return self._positive_part(a, bounds, one_sided=False)
        self.builder.trace.note(a.tags[is_vast], "a vast penalty is bounded without mirror images", "safe")
        vast = self._positive_part(
            a[is_vast], [each for each in bounds if not isinstance(each, Mirror)], one_sided=True
        )
        rest = self._positive_part(a[~is_vast], bounds, one_sided=False)
        return vast.sum(np.flatnonzero(is_vast), a.size) + rest.sum(np.flatnonzero(~is_vast), a.size)

    def _positive_part(self, a: Affine, among: Sequence[Bound], one_sided: bool) -> Affine:
        """Bound `E max(a, 0)` by the sum of these bounds on their shares."""
        pattern = widened(self.ambiguity.group, a)
        bounds = self._applicable(among, pattern)
        shares = zip(bounds, self._shares(a, pattern, bounds, constant=True), strict=True)
        return Affine.add(
            [bound.one_sided(share) if one_sided else bound.positive_part(share) for bound, share in shares]
        )

    def tail(self, a: Affine, risk: Floats) -> Affine:
        """Bound the CVaR of each row."""
        pattern = widened(self.ambiguity.group, a)
        bounds = self._applicable([b for b in self.bounds if (b.up | b.down)[pattern.factor].any()], pattern)
        if "dominated_bounds" in self.builder.steps:
            bounds = _undominated(bounds, pattern.factor, risk[pattern.row])
        if risk.max(initial=0) < _MIRRORED_TAIL:
            bounds = [bound for bound in bounds if not (isinstance(bound, Mirror) and bound.name == "mgf")] or bounds
        shares = self._shares(a, pattern, bounds, constant=False)
        return Affine.add(
            [a.intercept, *(bound.tail(share, risk) for bound, share in zip(bounds, shares, strict=True))]
        )

    def expected_maximum(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        """Bound the expected largest piece of each term. `term` is sorted."""
        sizes, count = np.bincount(term, minlength=len(tags)), len(tags)
        single, pair, many = sizes[term] == 1, sizes[term] == 2, sizes[term] > 2  # by piece
        value = [pieces[single].sum(term[single], count)]
        if pair.any():
            value.append(
                self._pairs(pieces, np.flatnonzero(pair).reshape(-1, 2)).sum(np.flatnonzero(sizes == 2), count)
            )
        if many.any():
            number = (np.cumsum(sizes > 2) - 1)[term[many]]
            value.append(self._many(pieces[many], number, tags[sizes > 2]).sum(np.flatnonzero(sizes > 2), count))
        return Affine.add(value)

    def _pairs(self, pieces: Affine, pairs: Ints) -> Affine:
        """Bound expected maxima of two by `max(a, b) = a + max(b - a, 0)`, with `a` the sparser. `pairs` has a row of
        two pieces for each term.
        """
        sparser, each = pieces.count()[pairs].argmin(axis=1), np.arange(len(pairs))
        a, b = pieces[pairs[each, sparser]], pieces[pairs[each, 1 - sparser]]
        return a + self.positive_part((b - a).merged())

    def _many(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        """The MGF and semidefinite bounds take a maximum whole. The others share `min E g + sum E max(a_i - g, 0)`."""
        pattern = widened(self.ambiguity.group, pieces)
        union = pattern.sum(term, len(tags)).pattern.tagged(tags)
        bounds = self._applicable(self.bounds, pattern)
        at_once = [bound for bound in bounds if bound.takes_maxima]
        rest = [bound for bound in bounds if not bound.takes_maxima and bound.name != "mgf"]
        if any(bound.is_joint for bound in at_once):
            pattern = union[term].tagged(pieces.tags)
        takes = [(bound.up | bound.down)[pattern.factor] for bound in at_once] + ([pattern.factor > 0] if rest else [])
        shares = split(self.builder, pieces, pattern, takes, constant=True)
        value = [bound.expected_maximum(share, term, tags) for bound, share in zip(at_once, shares, strict=False)]
        self.used |= dict.fromkeys(bound.name for bound in bounds)
        if rest:
            value.append(self._around_affine(shares[-1], term, union, rest))
        return Affine.add(value)

    def _around_affine(self, pieces: Affine, term: Ints, pattern: Affine, bounds: Sequence[Bound]) -> Affine:
        """Bound expected maxima by `g + sum max(piece - g, 0)`, for a free affine `g` with each term's pattern."""
        g = free(self.builder, pattern, constant=True)
        if all(bound.name == "support" for bound in bounds):  # then `g` may as well lie above every piece
            self.builder.nonnegative(-worst(self.builder, self.ambiguity.support, pieces - g[term]))
            return g
        return g + self.positive_part((pieces - g[term]).merged(), bounds).sum(term, pattern.size)


def _undominated(bounds: Sequence[Bound], factors: Ints, risk: Floats) -> list[Bound]:
    """Leave out each tail bound that another beats on every entry."""
    kept, radii = list(bounds), {id(bound): bound.radii(factors, risk) for bound in bounds}
    for bound in bounds:
        mine = radii[id(bound)]
        others = (radii[id(other)] for other in kept if other is not bound)
        if mine and any(theirs and theirs.beats(mine) for theirs in others):
            kept.remove(bound)
    return kept
