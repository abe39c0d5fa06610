"""The law after `~`."""

from __future__ import annotations

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import Floats, Ints, runs, total
from rocc.errors import ModelError, suggest
from rocc.frontend.elaborate import generators
from rocc.frontend.elaborate.calls import arguments
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import EACH, Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.laws.base import Law
from rocc.model.laws.catalogue import LAWS
from rocc.model.laws.continuous import Normal
from rocc.model.laws.discrete import Discrete
from rocc.model.laws.joint import JointNormal


def law(ev: Evaluator, node: Node, frame: Frame, elements: Ints, keys: Ints | None = None) -> Law:
    """Read the law of the factor in each row. A bare array stands for its element with that row's `keys`."""
    if not node.calls(*LAWS):
        hint = suggest(str(node.value), LAWS) or "the laws are " + ", ".join(LAWS)
        if node.calls("markov") or suggest(str(node.value), ["markov"]):
            hint = "a Markov chain is declared as 'random k[T] ~ markov(P, start)'"
        raise ModelError("expected a law, such as normal(mean, std)", node.span, hint)
    kind = LAWS[node.value]
    if kind is Discrete:
        return Discrete(elements, _discrete(ev, node, frame), node.span)
    children, keys = arguments(node, kind.signature), frame.bound.get(EACH) if keys is None else keys
    if keys is not None and keys.shape[1] and any(generators.elements(ev, x, frame) is not None for x in children):
        frame = frame.bind({EACH: keys})
    if kind is Normal and _is_matrix(ev, children[1], frame, keys):
        return _joint_normal(ev, node, frame, elements, keys)
    given = tuple(ev.numbers(child, frame, "the parameter of a law", finite=True) for child in children)
    found = kind(elements, given, node.span)
    holds, rule, parameter = found.condition()
    if parameter is None:
        ev.require(holds, node, frame, f"in {kind.name}({kind.signature}), {rule}")
    else:
        ev.require(holds, children[parameter], frame, rule)
    return found


def _is_matrix(ev: Evaluator, node: Node, frame: Frame, keys: Ints | None) -> bool:
    """Whether an argument of `normal` is a covariance matrix."""
    if node.kind in ("list", "table"):
        return True
    own = generators.elements(ev, node, frame)
    return own is not None and keys is not None and own.shape[1] == 2 * keys.shape[1]


def _joint_normal(ev: Evaluator, node: Node, frame: Frame, elements: Ints, keys: Ints | None) -> Law:
    """Elaborate a normal law with a covariance matrix."""
    from rocc.frontend.elaborate import matrices

    centre, spread = node.children
    if centre.kind in ("list", "table"):
        mean = generators.listed_numbers(ev, centre, Frame(), "a mean")[1]
        if len(mean) != frame.size:
            raise ModelError(f"there are {len(mean)} means for {frame.size} factors", centre.span)
    else:
        mean = ev.numbers(centre, frame, "a mean", finite=True)
    covariance = matrices.matrix(ev, spread, Frame(), frame.size, keys)
    root, variances = matrices.spectrum(ev, covariance, spread, Frame()).root[0], covariance[0].diagonal()
    if np.count_nonzero(covariance) == np.count_nonzero(variances):
        return Normal(elements, (mean, np.sqrt(variances.clip(0))), node.span)
    return JointNormal(elements, (mean, root), node.span)


def _discrete(ev: Evaluator, node: Node, frame: Frame) -> tuple[Floats, Floats]:
    """Evaluate the values and probabilities of discrete laws, padded to one length."""
    points, *rest = arguments(node, "[values]", "[values], [probabilities]")
    owner, values = generators.listed_numbers(ev, points, frame, "a value")
    counts = np.bincount(owner, minlength=frame.size)
    ev.require(counts > 0, points, frame, "a discrete law needs at least one value")
    masses = 1 / counts[owner]
    if rest:
        weighed, masses = generators.listed_numbers(ev, rest[0], frame, "a probability")
        have = np.bincount(weighed, minlength=frame.size)
        ev.require(
            have == counts, rest[0], frame, lambda r: f"there are {have[r]} probabilities for {counts[r]} values"
        )
        ev.require(masses >= 0, rest[0], frame.take(owner), "a probability cannot be negative")
        sums = total(owner, masses, frame.size)
        ev.require(
            np.abs(sums - 1) <= tolerances.TYPED_DIGITS,
            rest[0],
            frame,
            lambda r: f"the probabilities add up to {sums[r]:g}, not 1",
        )
        masses = masses / sums[owner]
    tables = np.zeros((2, frame.size, int(counts.max(initial=1))))
    tables[(slice(None), *runs(counts))] = values, masses
    return tables[0], tables[1]
