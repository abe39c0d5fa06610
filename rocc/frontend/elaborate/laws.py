"""The law after `~`."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Floats, Ints, runs, total
from rocc.errors import ModelError, suggest
from rocc.frontend.elaborate import generators
from rocc.frontend.elaborate.calls import LAWS, arguments
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import EACH, Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.facts import Law

_FORMS = {
    "normal": "mean, std",
    "uniform": "a, b",
    "poisson": "rate",
    "exponential": "low, mean",
    "lognormal": "mu, sigma",
    "triangular": "low, mode, high",
    "gamma": "shape, scale",
    "weibull": "shape, scale",
    "beta": "a, b",
    "binomial": "n, p",
}
_LARGEST_EXPONENT = 300  # beyond this the variance of a lognormal law is too large to hold
_LEAST_SHAPE = 0.02  # the same for a Weibull law


def law(ev: Evaluator, node: Node, frame: Frame, elements: Ints, keys: Ints | None = None) -> Law:
    """The law of the factor in each row. A bare array stands for its element with that row's `keys`."""
    if not node.calls(*LAWS):
        hint = suggest(str(node.value), LAWS) or "the laws are " + ", ".join(LAWS)
        raise ModelError("expected a law, such as normal(mean, std)", node.span, hint)
    if node.value == "discrete":
        return Law("discrete", elements, _discrete(ev, node, frame), node.span)
    children, keys = arguments(node, _FORMS[node.value]), frame.bound.get(EACH) if keys is None else keys
    if keys is not None and keys.shape[1] and any(generators.elements(ev, x, frame) is not None for x in children):
        frame = frame.bind({EACH: keys})
    if node.value == "normal" and _is_matrix(ev, children[1], frame, keys):
        return _joint_normal(ev, node, frame, elements, keys)
    given = tuple(ev.numbers(child, frame, "the parameter of a law", finite=True) for child in children)
    if node.value in ("normal", "poisson"):
        last = _FORMS[node.value].split(", ")[-1]
        ev.require(given[-1] >= 0, children[-1], frame, f"the {last} of a {node.value} law cannot be negative")
    else:
        holds, rule = _condition(node.value, given)
        ev.require(holds, node, frame, f"in {node.value}({_FORMS[node.value]}), {rule}")
    return Law(node.value, elements, given, node.span)


def _condition(kind: str, given: tuple[Floats, ...]) -> tuple[Bools, str]:
    """Where the parameters of a law are valid, and that in words."""
    first, second, last = given[0], given[1], given[-1]
    match kind:
        case "uniform" | "exponential":
            return second >= first, f"{_FORMS[kind].split(', ')[1]} cannot be the smaller"
        case "lognormal":
            fits = np.abs(first) + second**2 < _LARGEST_EXPONENT
            return (second > 0) & fits, "sigma must be positive, and both are those of the logarithm"
        case "triangular":
            return (first <= second) & (second <= last) & (first < last), "low <= mode <= high, and low < high"
        case "binomial":
            return (first >= 0) & (first % 1 == 0) & (last >= 0) & (last <= 1), "n is whole, and p lies in [0, 1]"
        case "weibull":
            return (first >= _LEAST_SHAPE) & (
                second > 0
            ), f"the shape is at least {_LEAST_SHAPE}, and the scale positive"
    return (first > 0) & (second > 0), "both must be positive"


def _is_matrix(ev: Evaluator, node: Node, frame: Frame, keys: Ints | None) -> bool:
    if node.kind in ("list", "table"):
        return True
    own = generators.elements(ev, node, frame)
    return own is not None and keys is not None and own.shape[1] == 2 * keys.shape[1]


def _joint_normal(ev: Evaluator, node: Node, frame: Frame, elements: Ints, keys: Ints | None) -> Law:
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
        return Law("normal", elements, (mean, np.sqrt(variances.clip(0))), node.span)
    return Law("joint normal", elements, (mean, root), node.span)


def _discrete(ev: Evaluator, node: Node, frame: Frame) -> tuple[Floats, Floats]:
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
            np.abs(sums - 1) <= 1e-6, rest[0], frame, lambda r: f"the probabilities add up to {sums[r]:g}, not 1"
        )
        masses = masses / sums[owner]
    tables = np.zeros((2, frame.size, int(counts.max(initial=1))))
    tables[(slice(None), *runs(counts))] = values, masses
    return tables[0], tables[1]
