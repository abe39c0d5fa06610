"""The attributes of `var`, `recourse` and `random` declarations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_INTS, Floats, Ints
from rocc.errors import ModelError
from rocc.frontend.elaborate import generators
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.elaborate.observations import observed
from rocc.frontend.syntax.tree import Attribute, Declaration, Node
from rocc.model.ir.affine import Affine

_ALLOWED = {"observes": ("recourse",), "~": ("random",), "stage": ("recourse", "random")}


class Attributes(NamedTuple):
    """The bounds, integrality, observations, law and stage of a declaration."""

    lower: Floats
    upper: Floats
    moving: list[tuple[float, Affine]]  # bounds that are expressions, each after 1 if it is an upper bound, else -1
    integer: bool
    observes: Affine | None  # the factors that each element observes
    law: Node | None
    stage: Floats | None


def attributes(ev: Evaluator, statement: Declaration, frame: Frame) -> Attributes:
    """Evaluate a declaration's attributes."""
    ends = {-1.0: np.full(frame.size, np.inf), 1.0: np.full(frame.size, np.inf)}  # minus the lower bound, and the upper
    moving: list[tuple[float, Affine]] = []
    single: dict[str, Attribute] = {}
    for attribute in statement.attributes:
        if attribute.kind in ("integer", "binary", *_ALLOWED):
            if statement.kind not in _ALLOWED.get(attribute.kind, [statement.kind]):
                owners = " or ".join(f"'{kind}'" for kind in _ALLOWED[attribute.kind])
                raise ModelError(f"only a {owners} declaration takes '{attribute.kind}'", attribute.span)
            if single.setdefault(attribute.kind, attribute) is not attribute:
                raise ModelError(f"'{attribute.kind}' is given twice", attribute.span)
            continue
        for side, node in _bounds(attribute):
            bound = ev.term(node, frame)
            if isinstance(bound, Affine) and statement.kind != "random":
                moving.append((side, bound))
                continue
            bound = side * ev.data(bound, node, frame, "the bound of a random factor")
            ev.require(bound > -np.inf, node, frame, "no number meets this bound")
            ends[side] = np.minimum(ends[side], bound)
    lower, upper = -ends[-1] + 0.0, ends[1]
    if "binary" in single:
        lower, upper = np.maximum(lower, 0), np.minimum(upper, 1)
    observes = observed(ev, single["observes"], frame) if "observes" in single else None
    integer = "integer" in single or "binary" in single
    if integer and statement.kind == "random":
        if "~" in single:
            raise ModelError("a law already says which values a factor takes", single["~"].span, "keep one of the two")
        lower, upper = np.ceil(lower - tolerances.NEAR_INTEGER) + 0.0, np.floor(upper + tolerances.NEAR_INTEGER)
    law = single["~"].arguments[0] if "~" in single else None
    stage = _stage(ev, single["stage"].arguments[0], frame) if "stage" in single else None
    return Attributes(lower, upper, moving, integer, observes, law, stage)


def _stage(ev: Evaluator, node: Node, frame: Frame) -> Floats:
    """Evaluate a stage, which must be an integer."""
    stage = ev.numbers(node, frame, "a stage", finite=True)
    is_integer = np.abs(stage - np.rint(stage)) <= tolerances.NEAR_INTEGER
    ev.require(is_integer, node, frame, lambda row: f"a stage is an integer, not {stage[row]:g}")
    return np.rint(stage)


def _bounds(attribute: Attribute) -> list[tuple[float, Node]]:
    """List the bounds that an attribute states, each with its side."""
    (node,) = attribute.arguments
    if attribute.kind != "in":
        return [(1.0 if attribute.kind == "<=" else -1.0, node)]
    if node.kind != "list" or len(node.children) != 2:
        raise ModelError("expected an interval", node.span, "write in [low, high]; for whole numbers add 'integer'")
    return [(-1.0, node.children[0]), (1.0, node.children[1])]


def factors(ev: Evaluator, value: Floats | Affine, node: Node, frame: Frame) -> Ints:
    """The factor that each row is."""
    expr = ev.lift(value, node, frame).merged()
    plain = (expr.count() == 1) & expr.any((expr.factor > 0) & (expr.column == 0) & (expr.value == 1))
    ev.require(plain, node, frame, "expected a random factor on its own", "name an element of a 'random' declaration")
    return expr.factor


def listed_factors(ev: Evaluator, nodes: Sequence[Node], frame: Frame) -> tuple[Ints, Ints]:
    """The factors that some arguments name, bare arrays included: the row of `frame` for each, and the factor."""
    ev.in_facts, before = True, ev.in_facts
    try:
        owner, parts = generators.items(ev, nodes, frame, spread=True)
    finally:
        ev.in_facts = before
    return owner, np.concatenate([NO_INTS, *(factors(ev, ev.numeric(*part), *part[1:]) for part in parts)])
