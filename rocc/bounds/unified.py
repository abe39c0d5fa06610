"""Unify the bounds that apply: split the argument among them, and add their values (infimal convolution).

The result is at least as tight as each alone. To add a kind of knowledge, write a `Bound` and list it in `select`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rocc.arrays import Floats, Ints
from rocc.bounds.base import Bound, Mirror, free, split, widened
from rocc.bounds.covariance import Covariance
from rocc.bounds.deviation import Deviation
from rocc.bounds.mad import MeanAbsoluteDeviation
from rocc.bounds.mgf import MomentGenerating
from rocc.bounds.sdp import Semidefinite
from rocc.bounds.support import Support
from rocc.bounds.worst_case import worst
from rocc.conic.builder import Builder
from rocc.errors import ModelError
from rocc.ir.affine import Affine
from rocc.ir.model import Choice
from rocc.uncertainty.knowledge import Knowledge

ENABLES = {
    "support": "bounds on it, as in 'random z in [low, high]'",
    "covariance": "its mean and 'std(z) <= s', or its covariances",
    "sdp": "its mean and 'std(z) <= s', or its covariances",
    "deviation": "'independent(z)', with a bounded support or with its mean, 'fdev(z) <= p' and 'bdev(z) <= q'",
    "mgf": "a law, a bounded support, or its mean with 'fdev' and 'bdev'",
}
_MIRRORED_TAIL = 0.1  # below this risk the mirror image of the MGF bound is left out; it doubles the cones for little


def select(builder: Builder, knowledge: Knowledge, choice: Choice) -> list[Bound]:
    """The bounds to unify, mirror images included. Later ones take what earlier ones leave, so they cost less."""
    names, bounds = choice.names or {"support", "mad", "deviation", "covariance"}, list[Bound]()
    kinds = (
        Support,
        MeanAbsoluteDeviation,
        Deviation,
        MomentGenerating,
        Semidefinite if "sdp" in names else Covariance,
    )
    if not choice.names and (knowledge.follows("poisson", "exponential") | np.isfinite(knowledge.poisson_mgf)).any():
        names = {*names, "mgf"}
    for kind in kinds:
        if kind.name in names:
            bound = kind(builder, knowledge)
            usable = (bound.up | bound.down) & (knowledge.independent | (kind is not Deviation))
            if choice.names and kind is not Support and not usable[1:].any():
                message = f"the {kind.name} bound needs facts that no factor has"
                raise ModelError(message, choice.span, f"for some factor, state {ENABLES[kind.name]}")
            lopsided = kind is MeanAbsoluteDeviation and not knowledge.mean_known[1:].all()
            bounds += [Mirror(bound), bound] if lopsided or kind in (Support, Deviation, MomentGenerating) else [bound]
    return bounds


class Unified:
    def __init__(self, builder: Builder, knowledge: Knowledge, bounds: Sequence[Bound], automatic: bool) -> None:
        self.builder, self.knowledge, self.bounds, self.automatic = builder, knowledge, bounds, automatic
        self.used: dict[str, None] = {}  # the names of the bounds that took a share

    def _applicable(self, bounds: Sequence[Bound], pattern: Affine) -> list[Bound]:
        at, knowledge = pattern.factor, self.knowledge
        found = [bound for bound in bounds if bound.takes[at].any()]
        if (
            self.automatic
            and not (knowledge.follows("poisson", "exponential") | np.isfinite(knowledge.poisson_mgf))[at].any()
        ):
            found = [bound for bound in found if bound.name != "mgf"]
        if knowledge.count == 2 and any(bound.name == "support" for bound in found):
            # For a lone factor the support bound is already exact for what its mean and support imply.
            stated = {"covariance": knowledge.std, "deviation": np.minimum(knowledge.fdev, knowledge.bdev)}
            found = [
                b
                for b in found
                if b.name not in stated or np.isfinite(stated[b.name][1]) or knowledge.laws or not self.automatic
            ]
        return found or [Support(self.builder, knowledge)]

    def _shares(self, a: Affine, pattern: Affine, bounds: Sequence[Bound], constant: bool) -> list[Affine]:
        self.used |= dict.fromkeys(bound.name for bound in bounds)
        takes = [(bound.takes if constant else bound.up | bound.down)[pattern.factor] for bound in bounds]
        return split(self.builder, a, pattern, takes, constant)

    def positive_part(self, a: Affine, among: Sequence[Bound] | None = None) -> Affine:
        pattern = widened(self.knowledge.group, a)
        bounds = self._applicable(self.bounds if among is None else among, pattern)
        shares = self._shares(a, pattern, bounds, constant=True)
        return Affine.add([bound.positive_part(share) for bound, share in zip(bounds, shares, strict=True)])

    def tail(self, a: Affine, risk: Floats) -> Affine:
        pattern = widened(self.knowledge.group, a)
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
        value = [pieces[sizes[term] == 1].sum(term[sizes[term] == 1], count)]
        if (pair := sizes[term] == 2).any():
            both = np.flatnonzero(pair).reshape(-1, 2)
            sparser = (pieces.count()[both]).argmin(axis=1)
            one, other = (pieces[both[np.arange(len(both)), at]] for at in (sparser, 1 - sparser))
            value.append((one + self.positive_part((other - one).merged())).sum(np.flatnonzero(sizes == 2), count))
        if (many := sizes[term] > 2).any():
            number = (np.cumsum(sizes > 2) - 1)[term[many]]
            value.append(self._many(pieces[many], number, tags[sizes > 2]).sum(np.flatnonzero(sizes > 2), count))
        return Affine.add(value)

    def _many(self, pieces: Affine, term: Ints, tags: Ints) -> Affine:
        """The MGF and semidefinite bounds take a maximum whole. The others share `min E g + sum E max(a_i - g, 0)`."""
        pattern = widened(self.knowledge.group, pieces)
        union = pattern.sum(term, len(tags)).pattern.tagged(tags)
        bounds = self._applicable(self.bounds, pattern)
        whole = [bound for bound in bounds if isinstance(bound, MomentGenerating | Semidefinite)]
        rest = [bound for bound in bounds if bound.name not in ("mgf", "sdp")]
        if any(isinstance(bound, Semidefinite) for bound in whole):
            pattern = union[term].tagged(pieces.tags)
        takes = [(bound.up | bound.down)[pattern.factor] for bound in whole] + [pattern.factor > 0] * bool(rest)
        shares = split(self.builder, pieces, pattern, takes, constant=True)
        value = [bound.expected_maximum(share, term, tags) for bound, share in zip(whole, shares, strict=False)]
        self.used |= dict.fromkeys(bound.name for bound in bounds)
        if rest:
            g = free(self.builder, union, constant=True)
            if all(bound.name == "support" for bound in rest):  # then `g` may as well lie above every piece
                self.builder.nonnegative(-worst(self.builder, self.knowledge.support, shares[-1] - g[term]))
                value.append(g)
            else:
                value.append(g + self.positive_part((shares[-1] - g[term]).merged(), rest).sum(term, len(tags)))
        return Affine.add(value)


def _undominated(bounds: Sequence[Bound], factors: Ints, risk: Floats) -> list[Bound]:
    """Leave out each tail bound that another beats on every entry."""
    kept, radii = list(bounds), {id(bound): bound.radii(factors, risk) for bound in bounds}
    for bound in bounds:
        mine = radii[id(bound)]
        others = [theirs for other in kept if other is not bound and (theirs := radii[id(other)])]
        if mine and any(
            o.norm >= mine.norm and (o.up <= mine.up).all() and (o.down <= mine.down).all() for o in others
        ):
            kept.remove(bound)
    return kept
