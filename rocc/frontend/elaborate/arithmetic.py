"""Sums and chains of products."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Floats, uncancelled
from rocc.frontend.elaborate import atoms, powers
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.elaborate.products import product
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import EXP
from rocc.model.ir.functions import Operation


def defined(ev: Evaluator, result: Floats, operands: list[Floats], node: Node, frame: Frame) -> Floats:
    """Return `result`, or refuse it if it is NaN or has become infinite."""
    if not np.isfinite(result).all():

        def shown(row: int) -> str:
            """Write the operands in one row, for a message."""
            return " and ".join(f"{operand[row]:g}" for operand in operands[:3])

        ev.require(~np.isnan(result), node, frame, lambda row: f"this is not a number (NaN) for {shown(row)}")
        given = np.logical_or.reduce([np.isinf(operand) for operand in operands])
        ev.require(np.isfinite(result) | given, node, frame, lambda row: f"this is infinite for {shown(row)}")
    return result


def add(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate a chain of `+` and `-`."""
    signed = zip(["+", *node.value], node.children, strict=True)
    terms = [(ev.term(child, frame) if sign == "+" else -ev.term(child, frame), child) for sign, child in signed]
    numbers = [term for term, _ in terms if not isinstance(term, Affine)]
    if len(numbers) == len(terms):
        result = defined(ev, sum(numbers[1:], numbers[0]), numbers, node, frame)
        terms_added = sum(map(np.abs, numbers[1:]), np.abs(numbers[0]))
        return uncancelled(result, terms_added, float(np.finfo(float).eps * np.sqrt(len(numbers) - 1)))
    return Affine.add([ev.lift(term, child, frame) for term, child in terms])


def multiply(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate a chain of `*` and `/`."""
    left = ev.term(node.children[0], frame)
    for sign, child in zip(node.value, node.children[1:], strict=True):
        both = Node("product", node.children[0].span.to(child.span))
        right = ev.term(child, frame)
        if sign == "%" and (_varies(left) or _varies(right)):
            operands = [ev.lift(left, both, frame), ev.lift(right, child, frame)]
            left = atoms.of_factors(ev, Operation.REMAINDER, operands, both, frame)
            continue
        if sign == "/" and isinstance(right, Affine) and _varies(right):
            left = product(ev, ev.lift(left, both, frame), powers.reciprocal(ev, right, child, frame), both, frame)
            continue
        if sign != "*":
            right = ev.data(right, child, frame, "a divisor")
            ev.require(right != 0, child, frame, "division by zero")
        if sign == "%":
            left = ev.data(left, both, frame, "a remainder")
        if not isinstance(left, Affine) and not isinstance(right, Affine):
            result = left * right if sign == "*" else left / right if sign == "/" else np.mod(left, right)
            left = defined(ev, result, [left, right], both, frame)
        elif isinstance(left, Affine) and isinstance(right, Affine):
            left = product(ev, left, right, both, frame)
        else:
            expr, scale = (left, right) if isinstance(left, Affine) else (right, left)
            assert isinstance(expr, Affine) and not isinstance(scale, Affine)
            scale = scale if sign == "*" else 1 / scale
            ev.require(np.isfinite(scale), both, frame, "a coefficient is infinite", "only a bound can be infinite")
            left = expr * scale
    return left


def _varies(value: Floats | Affine) -> bool:
    """Return whether a value depends on decisions or factors."""
    return isinstance(value, Affine) and bool(value.merged().varies.any())


def power(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `^`."""
    base, exponent = (ev.term(child, frame) for child in node.children)
    if not isinstance(base, Affine) and not isinstance(exponent, Affine):
        return defined(ev, base**exponent, [base, exponent], node, frame)
    if not isinstance(base, Affine):
        ev.require((base > 0) & np.isfinite(base), node, frame, "the base of this power must be positive and finite")
        assert isinstance(exponent, Affine)
        return atoms.smooth(ev, EXP, exponent * np.log(base), node, frame)
    if isinstance(exponent, Affine) and _varies(exponent):
        return atoms.of_factors(ev, Operation.POWER, [base, exponent], node, frame)
    return powers.constant_power(ev, base, ev.data(exponent, node.children[1], frame), node, frame)
