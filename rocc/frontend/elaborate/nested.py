"""The measure `nested(...)`, whose argument mixes the mean, CVaRs and the worst case of one cost."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, flags, total
from rocc.errors import ModelError
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import CVAR, MEAN, NESTED, Mixture
from rocc.model.ir.convexity import joined
from rocc.model.ir.substitution import canonical

_FORM = "write nested(0.5 * E(c) + 0.5 * CVaR(c, 0.9)), with one c; c alone is its worst case"


def of_mixture(ev: Evaluator, node: Node, frame: Frame, is_payoff: bool) -> Affine:
    """Evaluate `nested`. It is of a payoff, and so concave, if its CVaRs are subtracted or if it `is_payoff`."""
    columns, count = ev.columns, frame.size
    mix = ev.affine(node.children[0], frame).merged()
    is_cvar = columns.kind[mix.column] == CVAR
    sign = np.where(mix.any(is_cvar & (mix.value < 0)) | (is_payoff & ~mix.any(is_cvar)), -1.0, 1.0)
    mix = mix * sign
    is_measure = is_cvar | (columns.kind[mix.column] == MEAN)
    is_random = (mix.factor > 0) | columns.random[mix.column]
    worst, rest = mix.only(is_random), mix.only(~is_random & ~is_measure)
    atoms, has_worst = mix.column[is_measure], np.flatnonzero(worst.count())
    terms = Affine.stack([columns.arguments(atoms)[1] * mix.value[is_measure], worst[has_worst]]).merged()
    if columns.has_measure(terms) or columns.has_measure(rest):
        raise ModelError("nested(...) mixes E, CVaR and the worst case, and no other measure", node.span, _FORM)
    owner = np.append(mix.row[is_measure], has_worst)
    risks = np.append(np.where(is_cvar[is_measure], columns.parameter[atoms], 1), np.zeros(len(has_worst)))
    shares = _shares(ev, terms, owner, node, frame)
    written = np.abs(np.append(mix.value[is_measure], shares[len(atoms) :]))
    sums = total(owner, written, count)
    is_mix = (np.abs(sums - 1) <= tolerances.TYPED_DIGITS) | (np.bincount(owner, minlength=count) == 0)
    ev.require(is_mix, node, frame, lambda row: f"the weights in nested(...) add up to {sums[row]:g}, not 1", _FORM)
    cost = joined(columns, terms.sum(owner, count))
    is_averse = flags(owner[(risks < 1) & (shares > 0)], count)
    averse, neutral = np.flatnonzero(is_averse), np.flatnonzero(~is_averse)
    positions = len(columns.mixtures) + np.arange(len(averse))
    for own in (np.flatnonzero((owner == row) & (shares > 0)) for row in averse.tolist()):
        columns.mixtures.append(Mixture(tuple(shares[own].tolist()), tuple(risks[own].tolist())))
    made = columns.atoms(NESTED, cost[averse], np.arange(len(averse)), len(averse), node.span, parameter=positions)
    means = columns.atoms(MEAN, cost[neutral], np.arange(len(neutral)), len(neutral), node.span)
    return (made.sum(averse, count) + means.sum(neutral, count) + rest) * sign


def _shares(ev: Evaluator, terms: Affine, owner: Ints, node: Node, frame: Frame) -> Floats:
    """Return each term's share of the cost that they add up to. All must be multiples of it, where it is random."""
    terms = canonical(ev.columns, terms)
    terms = terms.only((terms.factor > 0) | ev.columns.random[terms.column])
    whole = terms.sum(owner, frame.size).merged()[owner]
    own, sums = (total(each.row, np.abs(each.value), each.size) for each in (terms, whole))
    shares = np.where(sums > 0, own / sums, 1 / np.bincount(owner)[owner])
    left = (terms - whole * shares).merged()
    is_other = total(left.row, np.abs(left.value), left.size) > tolerances.ROUNDED_FORMULA * own
    ev.require(~flags(owner[is_other], frame.size), node, frame, "the terms of nested(...) must be of one cost", _FORM)
    return shares
