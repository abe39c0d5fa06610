"""The product of two expressions. It is bi-affine, or one side is a number at each outcome."""

from __future__ import annotations

import numpy as np

from rocc.frontend.elaborate import atoms
from rocc.frontend.elaborate.evaluator import Evaluator
from rocc.frontend.elaborate.frames import Frame
from rocc.frontend.syntax.tree import Node
from rocc.model.ir.affine import Affine
from rocc.model.ir.columns import RECOURSE, TIMES
from rocc.model.ir.functions import Operation


def product(ev: Evaluator, left: Affine, right: Affine, node: Node, frame: Frame) -> Affine:
    """Multiply two expressions, or refuse their product."""
    columns, left, right = ev.columns, left.merged(), right.merged()
    sides = left, right
    atom = [side.any(columns.is_atom(side)) for side in sides]
    decided = [side.any(side.column > 0) for side in sides]
    random = [side.any(side.factor > 0) for side in sides]
    is_plain = ~(
        (atom[0] & right.varies) | (atom[1] & left.varies) | (decided[0] & decided[1]) | (random[0] & random[1])
    )
    if is_plain.all():
        return _bi_affine(ev, left, right, node)
    is_left, is_right = (~side.any(~columns.is_data(side)) for side in sides)
    hint = "rocc takes convex models: write x^2 for a square, and quad(x, S) for a variance or any other x'Sx"
    of_decisions = np.logical_and.reduce([side.any(columns.decided[side.column]) for side in sides])
    ev.require(~of_decisions, node, frame, "this multiplies two decisions", hint)
    hint = "move the decision inside the measure, as in E(z * x)"
    ev.require(is_plain | is_left | is_right, node, frame, "a risk measure can be multiplied by data only", hint)
    hint = "write z^2 for a square and quad(z, S) for z'Sz, or state a covariance with cov(z, w)"
    ev.require(is_plain | (not ev.in_facts), node, frame, "a fact cannot multiply two random factors", hint)
    rows = np.flatnonzero(~is_plain)
    scale, other = (left * is_left + right * ~is_left)[rows], (right * is_left + left * ~is_left)[rows]
    scaled = _scaled(ev, scale.merged(), other.merged(), node, frame.take(rows)).sum(rows, frame.size)
    return scaled + _bi_affine(ev, (left * is_plain).merged(), (right * is_plain).merged(), node)


def _bi_affine(ev: Evaluator, left: Affine, right: Affine, node: Node) -> Affine:
    """Multiply rows of which at most one side has decisions, and at most one has factors."""
    found = left.times(right)
    if ((found.factor > 0) & (ev.columns.kind[found.column] == RECOURSE)).any():
        ev.products.append(node)
    return found


def _scaled(ev: Evaluator, scale: Affine, other: Affine, node: Node, frame: Frame) -> Affine:
    """Multiply any expression by one that is a number at each outcome."""
    columns, size = ev.columns, other.size
    is_data, is_atom = columns.is_data(other), columns.is_atom(other)
    is_plain = ~is_atom & (other.factor == 0)
    is_plain &= other.any(is_plain & ~is_data)[
        other.row
    ]  # a constant stays with the decisions, whose sign it may settle
    is_data &= ~is_plain
    decisions, given = other.only(is_plain), columns.is_atom(scale)
    parts = [_of_data(ev, scale, other.only(is_data), node, frame), _bi_affine(ev, decisions, scale.only(~given), node)]
    given &= decisions.varies[scale.row]
    made = atoms.times(columns, decisions[scale.row[given]], scale.column[given], node.span)
    parts.append((made * scale.value[given]).sum(scale.row[given], size))

    # Each other term is a decision or an atom, times any function of the factors that it has already.
    rest = other.only(~is_data & ~is_plain)
    ev.prefers_outcomes |= bool(len(rest.row))
    is_product = columns.kind[rest.column] == TIMES
    inner, function = columns.multiplied(rest.column[is_product])
    places, count = np.flatnonzero(is_product), len(rest.row)
    multiplied = Affine.unit(rest.column) * ~is_product + inner.sum(places, count)
    own = Affine.unit(factors=rest.factor) * ~is_product + Affine.unit(function).sum(places, count)
    functions = _of_data(ev, scale[rest.row], own.merged(), node, frame.take(rest.row)).merged()
    is_alone = (functions.count() == 1) & functions.any(columns.is_atom(functions))
    whole = atoms.of_factors(ev, Operation.IDENTITY, [functions * ~is_alone], node, frame.take(rest.row))
    functions = (functions * is_alone + whole).merged()
    made = atoms.times(columns, multiplied[functions.row], functions.column, node.span) * functions.value
    parts.append((made * rest.value[functions.row]).sum(rest.row[functions.row], size))

    found = Affine.add(parts).merged()
    reached = columns.reach(found.only(columns.kind[found.column] == TIMES), lambda column: columns.random[column])
    if (columns.kind[reached.column] == RECOURSE).any():
        ev.products.append(node)
    return found


def _of_data(ev: Evaluator, left: Affine, right: Affine, node: Node, frame: Frame) -> Affine:
    """Multiply two expressions that are numbers at each outcome."""
    varies = right.varies
    both = atoms.of_factors(ev, Operation.PRODUCT, [left * varies, right * varies], node, frame)
    return both + left * np.where(varies, 0, right.constant)
