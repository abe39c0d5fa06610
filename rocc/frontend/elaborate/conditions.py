"""An `if` whose condition depends on the outcome. The condition is a function of the factors that is 1 or 0."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from rocc.frontend.elaborate import atoms
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.elaborate.products import product
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.functions import Operation


def choice(ev: Evaluator, node: Node, frame: Frame) -> Affine | None:
    """Evaluate an `if`, unless its condition is the same at every outcome."""
    holds = _indicator(ev, node.children[0], frame).merged()
    if not holds.varies.any():
        return None
    ev.mention(node)
    return Affine.add(
        [
            _where(ev, holds, node.children[1], frame, ev.affine),
            _where(ev, 1.0 - holds, node.children[2], frame, ev.affine),
        ]
    )


def _where(ev: Evaluator, holds: Affine, node: Node, frame: Frame, value: Callable[[Node, Frame], Affine]) -> Affine:
    """Multiply a value by an indicator. It is evaluated only for the rows where that can be 1."""
    rows = np.flatnonzero(holds.merged().count())
    part = frame.take(rows)
    return product(ev, holds[rows], value(node, part), node, part).sum(rows, frame.size)


def _indicator(ev: Evaluator, node: Node, frame: Frame) -> Affine:
    """Evaluate a condition to 1 or 0 at each outcome."""
    holds = Affine.of(np.ones(frame.size))
    if node.kind == "not":
        return 1.0 - _indicator(ev, node.children[0], frame)
    if node.kind in ("and", "or"):
        for child in node.children:
            operand = child if node.kind == "and" else Node("not", child.span, None, (child,))
            holds = _where(ev, holds, operand, frame, partial(_indicator, ev))
        return holds if node.kind == "and" else 1.0 - holds
    if node.kind != "compare" or not any(isinstance(ev.value(child, frame), Affine) for child in node.children):
        return Affine.of(ev.condition(node, frame).astype(np.float64))
    sides = [ev.affine(child, frame) for child in node.children]
    hint = "it may depend on data and on random factors; for a choice that you make, declare a binary var"
    for side, child in zip(sides, node.children, strict=True):
        ev.require(
            atoms.is_data(ev, side), child, frame, "a condition cannot depend on decisions or risk measures", hint
        )
    for sign, left, right in zip(node.value, sides, sides[1:], strict=False):
        at_most, at_least = (
            atoms.of_factors(ev, Operation.AT_MOST, pair, node, frame) for pair in ([left, right], [right, left])
        )
        links = {"<=": at_most, ">=": at_least, ">": 1.0 - at_most, "<": 1.0 - at_least}
        links |= {"==": at_most + at_least - 1.0, "!=": 2.0 - at_most - at_least}
        holds = product(ev, holds, links[sign], node, frame)
    return holds
