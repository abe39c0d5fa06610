"""Sums, products and powers, and the rules that keep them bi-affine."""

from __future__ import annotations

import numpy as np

from rocc.common.arrays import Bools, Floats, uncancelled
from rocc.errors import ModelError
from rocc.frontend.elaborate import atoms
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import EXP, RECOURSE, SQRT, SQUARE, Columns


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
        if sign != "*":
            right = ev.data(right, child, frame, "a divisor")
            ev.require(right != 0, child, frame, "division by zero")
        if sign == "%":
            left = ev.data(left, both, frame, "a remainder")
        if not isinstance(left, Affine) and not isinstance(right, Affine):
            result = left * right if sign == "*" else left / right if sign == "/" else np.mod(left, right)
            left = defined(ev, result, [left, right], both, frame)
        elif isinstance(left, Affine) and isinstance(right, Affine):
            left = _product(ev, left.merged(), right.merged(), both, frame)
        else:
            expr, scale = (left, right) if isinstance(left, Affine) else (right, left)
            assert isinstance(expr, Affine) and not isinstance(scale, Affine)
            scale = scale if sign == "*" else 1 / scale
            ev.require(np.isfinite(scale), both, frame, "a coefficient is infinite", "only a bound can be infinite")
            left = expr * scale
    return left


def _scales_function(columns: Columns, scale: Affine, function: Affine) -> Bools:
    """The rows that multiply an affine expression of decisions by a function of the factors alone."""
    of_vars = scale.varies & ~scale.any((scale.factor > 0) | (columns.kind[scale.column] > RECOURSE))
    given = columns.is_given(function)
    return of_vars & function.any(given) & ~function.any((function.column > 0) & ~given)


def _product(ev: Evaluator, left: Affine, right: Affine, node: Node, frame: Frame) -> Affine:
    """Multiply two expressions, or refuse a product that is not bi-affine."""
    columns, sides = ev.columns, (left, right)
    atom = [side.any(columns.is_atom(side)) for side in sides]
    decided = [side.any(side.column > 0) for side in sides]
    random = [side.any(side.factor > 0) for side in sides]
    if (scaled := _scales_function(columns, left, right) | _scales_function(columns, right, left)).any():
        swap = scaled & atom[0]
        function = (left * swap + right * (scaled & ~swap)).merged()
        scale = (right * swap + left * (scaled & ~swap)).merged()
        at = columns.is_atom(function)
        made = atoms.times(columns, scale[function.row[at]], function.column[at], node.span) * function.value[at]
        if (columns.kind[scale.column] == RECOURSE).any():
            ev.products.append(node)
        rest = _product(ev, (left * ~scaled).merged(), (right * ~scaled).merged(), node, frame)
        return rest + scale.times(function.only(~at)) + made.sum(function.row[at], frame.size)
    ev.require(
        ~(atom[0] & right.varies | atom[1] & left.varies),
        node,
        frame,
        "a function such as max, abs or E can be multiplied by data only",
        "a product with a decision or factor must be inside it, as in E(z * x); others are not convex",
    )
    hint = "rocc takes convex models: write x^2 for a square, and quad(x, S) for a variance or any other x'Sx"
    ev.require(~(decided[0] & decided[1]), node, frame, "this multiplies two decisions", hint)
    hint = "declare the product as a random factor of its own, or write z^2 for a square and quad(z, S) for z'Sz"
    ev.require(~(random[0] & random[1]), node, frame, "this multiplies two random factors", hint)
    product = left.times(right)
    if ((product.factor > 0) & (columns.kind[product.column] == RECOURSE)).any():
        ev.products.append(node)
    return product


def power(ev: Evaluator, node: Node, frame: Frame) -> Floats | Affine:
    """Evaluate `^`."""
    base, exponent = (ev.term(child, frame) for child in node.children)
    if not isinstance(base, Affine) and not isinstance(exponent, Affine):
        return defined(ev, base**exponent, [base, exponent], node, frame)
    if not isinstance(base, Affine):
        ev.require((base > 0) & np.isfinite(base), node, frame, "the base of this power must be positive and finite")
        assert isinstance(exponent, Affine)
        return atoms.smooth(ev, EXP, exponent * np.log(base), node, frame)
    exponent = ev.data(exponent, node.children[1], frame, "an exponent")
    for value, kind in ((2, SQUARE), (0.5, SQRT)):
        if (exponent == value).all():
            return atoms.smooth(ev, kind, base, node, frame)
    if (exponent == 1).all():
        return base
    raise ModelError(
        "a decision or random factor can only be squared", hint="the other functions are sqrt, exp and log"
    )
