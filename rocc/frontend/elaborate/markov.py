"""The law `markov(P, start)`."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, distinct
from rocc.common.origins import TEXT
from rocc.errors import ModelError
from rocc.frontend.elaborate import matrices
from rocc.frontend.elaborate.calls import arguments
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame, Index
from rocc.frontend.syntax.tree import Node
from rocc.model.laws.markov import MarkovChain


def chains(ev: Evaluator, node: Node, frame: Frame, factors: Ints, keys: Ints) -> list[MarkovChain]:
    """Elaborate a Markov chain along the last index, and an independent one for each value of the other indices."""
    matrix, start = arguments(node, "P, start")
    if not frame.size:
        return []
    labels, transitions = matrices.labelled(ev, matrix, frame)
    _check_probabilities(ev, transitions, labels, matrix, frame)
    before = Index(labels[:, None]).find(ev.codes(ev.value(start, frame), start, frame)[:, :1])
    ev.require(before >= 0, start, frame, "the start must be one of the states that index the matrix")
    values = labels.astype(np.float64)
    if (labels >= TEXT).any():
        values = np.arange(1.0, len(labels) + 1)
        ev.state_names |= dict.fromkeys(factors.tolist(), labels)
    first, chain = distinct(np.zeros(frame.size, np.int64), *keys.T[:-1])
    is_same = (transitions == transitions[first[chain]]).all(axis=(1, 2)) & (before == before[first[chain]])
    ev.require(is_same, node, frame, "a chain has one matrix and one start for all its steps")
    return [
        MarkovChain(factors[chain == own], (values, transitions[at], transitions[at, before[at]]), node.span)
        for own, at in enumerate(first.tolist())
    ]


def _check_probabilities(ev: Evaluator, transitions: Floats, labels: Ints, node: Node, frame: Frame) -> None:
    """Refuse rows that are not distributions, and scale away what typing leaves of their sums."""
    ev.require(np.asarray((transitions >= 0).all(axis=(1, 2))), node, frame, "a probability cannot be negative")
    sums = transitions.sum(axis=2)
    if (is_off := np.abs(sums - 1) > tolerances.TYPED_DIGITS).any():
        row, state = np.argwhere(is_off)[0]
        message = f"the probabilities from {ev.strings.show([labels[state]])} add up to {sums[row, state]:g}, not 1"
        raise ModelError(message, node.span, "P[i, j] is the probability of a step from i to j")
    transitions /= sums[:, :, None]
