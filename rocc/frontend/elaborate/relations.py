"""Constraints, chance constraints and objectives."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rocc.common import tolerances
from rocc.common.arrays import NO_FLOATS, NO_INTS, Floats, Ints
from rocc.common.origins import Statement
from rocc.errors import ModelError
from rocc.frontend.elaborate import calls, generators
from rocc.frontend.elaborate.convexity import convex
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import SHIFT
from rocc.model.ir.model import Chance, Choice, Constraint, Objective


class Rows(NamedTuple):
    """One link of a chain: `expr` is at most 0, or equal to 0, for these rows of the frame."""

    expr: Affine
    rows: Ints
    equal: bool
    loosens: float  # 1 if raising the link's bound lowers `expr`, else -1


def links(node: Node) -> Iterator[tuple[Node, str, Node]]:
    """The links of a relation, if it is a well-formed one."""
    if node.kind != "compare":
        hints = {
            "in": "write 'a <= e <= b'",
            "and": "state each relation on its own",
            "or": "for a choice, declare a binary var",
        }
        raise ModelError("expected a relation", node.span, hints.get(node.kind, "compare two sides by <=, >= or =="))
    for sign in node.value:
        if sign in ("<", ">", "!="):
            hint = (
                "for a choice of two sides, declare a binary var"
                if sign == "!="
                else f"write '{sign}='; a solver cannot keep it strict"
            )
            raise ModelError(f"a constraint cannot use '{sign}'", node.span, hint)
    if {"<=", ">="} <= set(node.value):
        raise ModelError("a chain must run in one direction", node.span, "write 'a <= e <= b'")
    return zip(node.children, node.value, node.children[1:], strict=False)


def relation(ev: Evaluator, node: Node, frame: Frame) -> list[Rows]:
    """The rows of a relation, checked to be convex. Those with an infinite bound that always holds are left out."""
    chain = list(links(node))
    sides, found = [ev.term(child, frame) for child in node.children], []
    for at, (_, sign, _) in enumerate(chain):
        small, large = (at + 1, at) if sign == ">=" else (at, at + 1)
        idle = np.zeros(frame.size, np.bool_)
        for side, end in ((sides[small], -np.inf), (sides[large], np.inf)):
            idle |= sign != "==" and not isinstance(side, Affine) and side == end
        rows = np.flatnonzero(~idle)
        part = frame.take(rows) if idle.any() else frame
        left, right = (ev.lift(sides[side][rows], node.children[side], part) for side in (small, large))
        expr = finite(ev, left - right, node, part)
        if not expr.varies.all():  # a relation of data alone holds to within their rounding
            expr = (
                expr * (expr.varies | (np.abs(expr.constant) > tolerances.ROUNDED_FORMULA * np.abs(left.constant)))
            ).merged()
        expr = convex(ev, expr, "this relation")
        if sign == "==":
            expr = -convex(
                ev, -expr, "this equality", "an equality must be affine; write '<=' or '>=', whichever binds"
            )
        bound = 0 if at == 0 and len(chain) > 1 else at + 1
        found.append(Rows(expr, rows, sign == "==", 1.0 if bound == large else -1.0))
    return found


def finite(ev: Evaluator, expr: Affine, node: Node, frame: Frame) -> Affine:
    """Merge an expression's terms, and refuse a coefficient that has overflowed."""
    expr = expr.merged()
    ev.require(~expr.any(~np.isfinite(expr.value)), node, frame, "a coefficient here is too large to hold")
    return expr


def constraints(
    ev: Evaluator, node: Node, frame: Frame, statement: Statement, over: str | None, bounds: Choice
) -> list[Constraint]:
    """Elaborate a relation into inequalities and equalities."""
    shifts = _shifts(ev, statement)
    at_most, equal = [], []
    for expr, rows, is_equal, loosens in relation(ev, node, frame):
        shifted = expr - shifts[rows] * loosens
        if is_equal and not ev.columns.is_atom(expr).any():
            equal.append(shifted)
        else:
            at_most += [shifted, -shifted] if is_equal else [shifted]
    groups = ((at_most, False), (equal, True))
    return [Constraint(statement, Affine.stack(parts), flag, over, bounds) for parts, flag in groups if parts]


def _shifts(ev: Evaluator, statement: Statement) -> Affine:
    """Make a column for each element, fixed at 0, whose price is the element's."""
    return Affine.unit(ev.columns.new(SHIFT, statement.tags, lower=0, upper=0, decided=False), tags=statement.tags)


def is_chance(node: Node) -> bool:
    """Whether a relation bounds a probability."""
    return node.kind == "compare" and any(child.calls("P") for child in node.children)


def probability_and_level(node: Node) -> tuple[Node, Node]:
    """Split `P(...) >= level` into its two sides."""
    (left, sign, right), *more = links(node)
    probability, level = (left, right) if sign == ">=" else (right, left)
    if more or sign == "==" or not probability.calls("P"):
        hint = "write 'P(inequalities) >= level'; for 'P(a > b) <= r' write 'P(a <= b) >= 1 - r'"
        raise ModelError("a probability can only be bounded below", node.span, hint)
    return probability, level


def chance(ev: Evaluator, node: Node, frame: Frame, statement: Statement, bounds: Choice) -> Chance:
    """Elaborate a chance constraint."""
    probability, level = probability_and_level(node)
    risk = 1 - calls.level(ev, level, frame)
    expr, owner, loosens = inequalities(ev, probability, frame)
    return Chance(statement, expr - _shifts(ev, statement)[owner] * loosens, owner, risk, bounds)


def inequalities(ev: Evaluator, call: Node, frame: Frame) -> tuple[Affine, Ints, Floats]:
    """The rows in a call such as `P(...)`, the row of the frame that each is for, and which way it loosens."""
    if not call.children:
        raise ModelError(f"{call.value}(...) needs at least one inequality", call.span)
    exprs, owners, signs = [], [NO_INTS], [NO_FLOATS]
    for child in call.children:
        parent, inner, body = generators.each(ev, child, frame, spread=ev.in_facts)
        if body.kind == "compare" and "==" in body.value:
            hint = "state it as a constraint of its own, or give it a tolerance: 'a - d <= e <= a + d'"
            raise ModelError(f"an equality cannot stand in {call.value}(...)", body.span, hint)
        for found in relation(ev, body, inner):
            exprs.append(found.expr)
            owners.append(parent[found.rows])
            signs.append(np.full(len(found.rows), found.loosens))
    return Affine.stack(exprs), np.concatenate(owners), np.concatenate(signs)


def objective(
    ev: Evaluator, node: Node, statement: Statement, sense: int, over: str | None, bounds: Choice
) -> Objective:
    """Elaborate an objective."""
    if node.calls("SMOS", "P"):
        if sense > 0:
            raise ModelError(f"{node.value}(...) can only be maximised", node.span, "write 'maximize'")
        if over:
            raise ModelError(f"{node.value}(...) takes no 'over'", node.span, "it is taken over the ambiguity set")
        kind, expr = node.value, inequalities(ev, node, Frame())[0]
    else:
        if node.calls("nested"):  # whose worst case is on the side that the objective avoids
            value = calls.nested(ev, node, Frame(), is_payoff=sense < 0)
        else:
            value = ev.affine(node, Frame())
        kind, expr = "cost", finite(ev, value * float(sense), node, Frame())
        expr = convex(ev, expr, "this objective")
    return Objective(statement, kind, expr.tagged(np.full(expr.size, statement.tag)), sense, over, bounds)
